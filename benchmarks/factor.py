"""The rank criterion against the compiled double sum, and the estimators as the sample grows."""

from functools import partial
from typing import Any

import numpy as np
from numba import njit
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Growth, Race
from selection_lab.factor.rank import RankCriterion
from selection_lab.factor.replication.designs import MODEL

ALPHA = 0.1


def sample(n: int = 100_000) -> Any:
    return np.random.default_rng(0).random((3, n))


def ours(data: Any) -> float:
    """One value, sorting included."""
    ones = np.ones(data.shape[1])
    return RankCriterion(data[0], data[1], ones, ones)(data[2], np.array([ALPHA]))[0]


@njit
def double_sum(data: Any) -> float:
    """The number of pairs whose chances and indices are in the same order."""
    a, b, s, total = data[0], data[1], data[2], 0
    for i in range(len(s)):
        for j in range(len(s)):
            total += (a[i] >= b[j]) == (s[i] + ALPHA >= s[j])
        total -= a[i] >= b[i]
    return total


def people(n: int) -> Any:
    return sl.simulate_factor(n=n)


fit = partial(sl.factor_binary, **MODEL)
CASES = [
    Race(
        "Rank criterion, n = 100,000",
        "the compiled double sum",
        50,
        sample,
        ours,
        double_sum,
        assert_allclose,
    ),
    Growth("Factor mixture", 1600, people, fit),
    *(
        Growth(f"Factor {method}", 1600, people, partial(fit, method=method, n_boot=5))
        for method in ("rank", "wls", "series", "matching")
    ),
]
