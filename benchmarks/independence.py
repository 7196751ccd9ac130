"""The criterion against the compiled double sum, and the estimator as the sample grows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Footprint, Growth, Race
from selection_lab.independence.criterion import measure_of


def sample(n: int = 100_000) -> Any:
    return np.random.default_rng(0).random((2, n))


def ours(data: Any) -> float:
    """The value and the gradient, sorting included."""
    x, ranks = data[:, np.argsort(data[0])]
    masses = np.full(len(x), 1 / len(x))
    measure = measure_of(x[:, None], masses, np.array([[0.0, 1.0]]))
    return measure.criterion(ranks, masses, measure.spread(masses[:, None])[:, 0])[0]


@njit(fastmath=True)
def double_sum(data: Any) -> float:
    """The value alone, over each pair once."""
    x, u, total = data[0], data[1], 0.0
    for i in range(len(x)):
        row = (1 - x[i]) * (1 / 3 - u[i] + u[i] ** 2) / 2
        for j in range(i):
            row += (1 - max(x[i], x[j])) * (1 / 3 - max(u[i], u[j]) + (u[i] ** 2 + u[j] ** 2) / 2)
        total += 2 * row
    return total / len(x) ** 2


def six_regressors(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 6)), columns=list("abcdef"))
    return data.assign(y=data.sum(axis=1) + np.exp(data["a"] / 4) * rng.gamma(9, 1 / 3, n))


fit_six = partial(
    sl.nonseparable_regression, formula="y ~ a + b + c + d + e + f", degree=2, cov="hessian"
)
fit = partial(sl.nonseparable_regression, formula="y ~ x", degree=2, cov="robust")
CASES = [
    Race(
        "Independence criterion, n = 100,000",
        "the compiled double sum",
        50,
        sample,
        ours,
        double_sum,
        partial(assert_allclose, rtol=1e-6),
    ),
    Growth("Independence, one regressor", 2000, lambda n: sl.simulate_duopoly(n=n), fit),
    Growth("Independence, six regressors", 20_000, six_regressors, fit_six),
    Growth(
        "Independence, a control and an instrument",
        20_000,
        lambda n: sl.simulate_endogenous(n=n),
        partial(fit, linear="w", endogenous="x", instruments="z"),
    ),
    Footprint("Independence, six regressors", six_regressors, fit_six),
]
