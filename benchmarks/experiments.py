"""An attrition table beside the calls that it is made of. It may take twice their time."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Race

OUTCOMES, TERMS = [f"y{k}" for k in range(10)], "x + z"


def experiment(n: int = 20_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    (x, z), arm = rng.normal(size=(2, n)), rng.integers(3, size=n)
    y, keen = x + 0.2 * arm + rng.normal(size=(2, 10, n))
    outcomes = dict(zip(OUTCOMES, np.where(keen > -0.8, y, np.nan), strict=True))
    return pd.DataFrame({"x": x, "z": z, "arm": arm, **outcomes})


def apart(data: pd.DataFrame) -> list[pd.Series]:
    """Lee's bounds for each outcome and arm, and each arm's weighted mean."""
    bounds = []
    for y in OUTCOMES:
        for _, own in data.assign(seen=data[y].notna()).groupby("arm"):
            sl.weighting(own, selection=f"seen ~ {TERMS}", outcome=f"{y} ~ {TERMS}").population()
        for arm in (1, 2):
            pair = data[data["arm"].isin([0, arm])].assign(treated=lambda t: t["arm"] > 0)
            bounds.append(
                sl.lee_bounds(pair, outcome=y, treatment="treated", covariates=TERMS).params
            )
    return bounds


CASES = [
    Race(
        "attrition, ten outcomes and three arms",
        "the separate calls",
        0.5,
        experiment,
        lambda data: sl.attrition(data, outcomes=OUTCOMES, treatment="arm", covariates=TERMS),
        apart,
        lambda ours, peer: assert_allclose(
            ours.table.xs("lee", level="method")[["bound_lower", "bound_upper"]], peer
        ),
    )
]
