"""The search for Harris's bounds against a plain grid, and both estimators as the sample grows."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import selection_lab as sl
from benchmarks.harness import Growth, Race, Timed

MODEL = {"choice": "s ~ x1 + x2", "price": "price", "instruments": "z"}
bounds = partial(sl.returns_bounds, **MODEL)
# The search finds each end to about 1% of the interval's width, so an equal grid has 100 steps.
STEPS, SAMPLED = 100, 6


def people(n: int = 10_000) -> pd.DataFrame:
    return sl.simulate_returns(n=n, design="D.7")


def problem() -> tuple[pd.DataFrame, Any]:
    return people(), bounds(people())


def grid(problem: tuple[pd.DataFrame, Any]) -> Timed:
    """The accepted points of a coarse grid round the set, and the time scaled to the full grid."""
    start, points = time.perf_counter(), problem[1].grid(SAMPLED)
    seconds = (time.perf_counter() - start) / len(points) * STEPS ** (points.shape[1] - 1)
    return Timed(points[points["accepted"]].to_numpy(float)[:, :-1], seconds)


def contains(ours: Any, accepted: Any) -> None:
    lower, upper = ours.conf_int().to_numpy().T
    assert len(accepted) and np.all((lower <= accepted) & (accepted <= upper))


CASES = [
    Race(
        "Bounds with two controls, N = 10,000",
        "a grid of 100 steps a side, timed on a sample",
        100,
        problem,
        lambda problem: bounds(problem[0]),
        grid,
        contains,
    ),
    Growth("Perceived returns", 10_000, people, partial(sl.perceived_returns, **MODEL)),
    Growth("Bounds", 10_000, people, partial(bounds, choice="s ~ 1")),
]
