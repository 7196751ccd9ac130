"""Each place where we do by hand what a library already does, against that library."""

import math
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.testing import assert_allclose

from benchmarks.harness import Race, Timed
from selection_lab.core.numerics import compiler  # noqa: F401 (it teaches numba our kernels)
from selection_lab.core.numerics.arrays import Floats
from selection_lab.core.numerics.cross_products import cross_products
from selection_lab.core.numerics.special import quick_exp, quick_log


def in_a_loop(function: Callable[[float], float]) -> Callable[[Floats], Floats]:
    @numba.njit(fastmath={"contract"}, error_model="numpy")
    def loop(values: Floats) -> Floats:
        out = np.empty_like(values)
        for i in range(len(values)):
            out[i] = function(values[i])
        return out

    return loop


def positive(*shape: int) -> Floats:
    return np.asfortranarray(np.random.default_rng(0).exponential(size=shape))


FITS = """import sys, time, numpy as np, pandas as pd
if sys.argv[1] == "without":
    empty = np.empty
    np.empty = lambda shape, *a, **k: empty(0 if shape == 4_000_000 else shape, *a, **k)
import selection_lab.core.numerics.arrays, selection_lab as sl
np.empty = empty if sys.argv[1] == "without" else np.empty
x, z, v, e = np.random.default_rng(0).normal(size=(4, 50_000))
data, times = pd.DataFrame({"d": x + z + v > 0, "y": x + v + e, "x": x, "z": z}), []
for _ in range(20):
    start = time.perf_counter()
    fit = sl.heckman(data, selection="d ~ x + z", outcome="y ~ x", search="none")
    times.append(time.perf_counter() - start)
print(fit.llf, min(times))"""


def fits(setting: str, _: Any) -> Timed:
    return Timed(
        *map(float, subprocess.check_output([sys.executable, "-c", FITS, setting]).split())
    )


CASES = [
    *(
        Race(
            f"Shortcut: {ours.__name__}",
            f"the system's {theirs.__name__}",
            1.5,
            partial(positive, 100_000),
            in_a_loop(ours),
            in_a_loop(theirs),
            assert_allclose,
        )
        for ours, theirs in [(quick_exp, math.exp), (quick_log, math.log)]
    ),
    Race(
        "Shortcut: weighted cross products, 12 columns",
        "BLAS",
        1.5,
        partial(positive, 200_000, 12),
        lambda x: cross_products(x, x[:, 0]),
        lambda x: (x.T * x[:, 0]) @ x,
        assert_allclose,
    ),
    Race(
        "Shortcut: memory kept between fits",
        "the allocator's default",
        1.1,
        lambda: None,
        partial(fits, "with"),
        partial(fits, "without"),
        assert_allclose,
    ),
]
