"""What hundreds of dummies in both equations cost, in time and in memory."""

import resource
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.classical import CHOICE, TERMS, X, Z, heckman
from benchmarks.harness import Row, best_time

absorbing = partial(heckman, selection=f"{CHOICE} + C(group)", outcome=f"y ~ {TERMS} + C(group)")


def grouped(n: int, levels: int) -> pd.DataFrame:
    """The people of the other benchmarks, in groups that shift both the choice and the outcome."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 12)), columns=[f"x{k}" for k in range(1, 13)])
    group, (v, e) = rng.integers(levels, size=n), rng.normal(size=(2, n))
    pull, level = rng.normal(0, 0.2, (2, levels))[:, group]
    d = 0.2 + 0.3 * data[Z].sum(axis=1) + pull + v > 0
    y = 0.3 * data[X].sum(axis=1) + level + 0.5 * v + e
    return data.assign(d=d * 1, y=y.where(d), group=group)


def check(fit: Any) -> None:
    """The outcome's slopes are all 0.3."""
    errors = (fit.params["outcome"][X] - 0.3) / fit.bse["outcome"][X]
    assert fit.converged and errors.abs().max() < 4


@dataclass(frozen=True)
class Dummies:
    """A fit with `levels` groups, over the plain fit or, if `fewer` rows are named, over those."""

    name: str
    n: int
    levels: int
    limit: float
    megabytes: float
    fewer: int | None = None

    def measure(self) -> Row:
        check(absorbing(grouped(20_000, 50)))
        data = grouped(self.n, self.levels)
        check(absorbing(data))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6  # Linux counts KiB
        seconds = best_time(lambda: absorbing(data).converged).seconds
        small = grouped(self.fewer, self.levels) if self.fewer else data
        base = best_time(lambda: (absorbing if self.fewer else heckman)(small).converged).seconds
        return {
            "against": f"{self.fewer:,} rows" if self.fewer else "no dummies",
            "seconds": seconds,
            "ratio": seconds / base,
            "limit": self.limit,
            "peak (MB)": peak,
            "limit (MB)": self.megabytes,
            "met": bool(seconds / base <= self.limit and peak <= self.megabytes),
        }


CASES = [
    Dummies("Heckman ML, n = 100,000, 500 levels", 100_000, 500, 30, 500),
    Dummies("Heckman ML, n = 1,000,000, 2,000 levels", 1_000_000, 2000, 15, 2000, 100_000),
]
