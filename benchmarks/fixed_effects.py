"""What hundreds of dummies cost, in time and in memory."""

import resource
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import selection_lab as sl
from benchmarks.classical import CHOICE, TERMS, X, Z
from benchmarks.harness import Row, best_time
from selection_lab.entry.replication.designs import HIGH_SHARE, MODEL

LIMITS = [-1.0, 0.0, 1.0]


def classical(effects: str) -> dict[str, Callable[[Any], Any]]:
    """Some estimators, with these `effects` added to each formula."""
    choice, outcome = CHOICE + effects, f"y ~ {TERMS}{effects}"
    plain = partial(sl.heckman, selection=choice, outcome=outcome)
    return {
        "Heckman ML": plain,
        "Heckman two-step": partial(plain, method="twostep"),
        "Series": partial(plain, method="series"),
        "Brackets": partial(
            sl.ordered_selection,
            selection=choice,
            outcome=f"bracket ~ {TERMS}{effects}",
            limits=LIMITS,
        ),
        "Marginal effects": partial(
            sl.marginal_treatment_effects, treatment=choice, outcome=f"both ~ {TERMS}{effects}"
        ),
        "Quantile selection": partial(sl.quantile_selection, selection=choice, outcome=outcome),
    }


def grouped(n: int, levels: int) -> pd.DataFrame:
    """The people of the other benchmarks, in groups that shift both the choice and the outcome."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 12)), columns=[f"x{k}" for k in range(1, 13)])
    group, (v, e) = rng.integers(levels, size=n), rng.normal(size=(2, n))
    pull, level = rng.normal(0, 0.2, (2, levels))[:, group]
    d = 0.2 + 0.3 * data[Z].sum(axis=1) + pull + v > 0
    y = 0.3 * data[X].sum(axis=1) + level + 0.5 * v + e
    return data.assign(
        d=d * 1, y=y.where(d), both=y + d, bracket=np.digitize(y, LIMITS), group=group
    )


def shoppers(n: int, levels: int, smooth: bool = False) -> pd.DataFrame:
    """Two shops, whose prices move with `z`. The groups differ in their taste for the second."""
    rng = np.random.default_rng(0)
    group, z = rng.integers(levels, size=n), rng.random(n) if smooth else rng.integers(2, size=n)
    prices = np.outer(z - 0.5, [0.5, -0.5]) + rng.normal(0, 0.3, (n, 2))
    tastes = np.outer(rng.normal(0, 0.2, levels)[group], [0, 1]) + rng.gumbel(size=(n, 2))
    shop = (tastes - prices).argmax(axis=1)
    return pd.DataFrame({"group": group, "z": z, "shop": shop, "price": prices[range(n), shop]})


def markets(n: int, levels: int) -> pd.DataFrame:
    """Three firms in each of `n` markets, whose groups have no effect."""
    return sl.simulate_entry(n=n).assign(group=lambda data: data["market"] % levels)


@dataclass(frozen=True)
class Model:
    """An estimator, its data, and the `truth` of some of its coefficients."""

    fit: Callable[[Any], Any]
    data: Callable[[int, int], pd.DataFrame]
    truth: dict[tuple[str, str], float]

    def check(self, data: pd.DataFrame) -> None:
        fit, keys = self.fit(data), list(self.truth)
        errors = (fit.params[keys] - list(self.truth.values())) / fit.bse[keys]
        assert fit.converged and errors.abs().max() < 4


def models(effects: str) -> dict[str, Model]:
    """The classical estimators and the papers', with these `effects` in their formulas."""
    found = {}
    for name, fit in classical(effects).items():
        equation = {"Marginal effects": "outcome1", "Quantile selection": "q0.5"}.get(
            name, "outcome"
        )
        found[name] = Model(fit, grouped, {(equation, x): 0.3 for x in X})
    shops = {"choice": "shop", "outcome": "price", "given": "z", "link": "logit"}
    ids = {"market": "market", "product": "firm"}
    contraction = partial(sl.offered_distribution, **shops, utility="1" + effects)
    entry = partial(sl.entry_model, **ids, entry=MODEL["entry"] + effects, starts=8)
    demand = partial(sl.entry_demand, **MODEL | {"demand": MODEL["demand"] + effects})
    return found | {
        "Contraction": Model(contraction, shoppers, {("utility", "price"): -1}),
        "Contraction, smooth": Model(
            contraction, partial(shoppers, smooth=True), {("utility", "price"): -1}
        ),
        "Entry first step": Model(entry, markets, {("types", "type 1"): HIGH_SHARE}),
        "Demand": Model(demand, markets, {("demand", "price"): -2}),
    }


@dataclass(frozen=True)
class Dummies:
    """A fit with `levels` groups, over the plain fit or, if `fewer` rows are named, over those.

    `limits` are the targets for that ratio and for the process's megabytes, if it has any.
    """

    model: str
    n: int
    levels: int
    limits: tuple[float, float] | None = None
    fewer: int | None = None

    @property
    def name(self) -> str:
        return f"{self.model}, n = {self.n:,}, {self.levels:,} levels"

    def measure(self) -> Row:
        plain, absorbing = (models(effects)[self.model] for effects in ("", " + C(group)"))
        absorbing.check(absorbing.data(20_000, 50))
        data = absorbing.data(self.n, self.levels)
        absorbing.check(data)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6  # Linux counts KiB
        seconds = best_time(lambda: absorbing.fit(data).converged).seconds
        small = absorbing.data(self.fewer, self.levels) if self.fewer else data
        base = best_time(lambda: (absorbing if self.fewer else plain).fit(small).converged).seconds
        against = f"{self.fewer:,} rows" if self.fewer else "no dummies"
        row = {"against": against, "seconds": seconds, "ratio": seconds / base, "peak (MB)": peak}
        if self.limits is None:
            return row
        met = bool(seconds / base <= self.limits[0] and peak <= self.limits[1])
        return row | {"limit": self.limits[0], "limit (MB)": self.limits[1], "met": met}


CASES = [
    Dummies("Heckman ML", 100_000, 500, (30, 500)),
    Dummies("Heckman ML", 1_000_000, 2000, (15, 2000), 100_000),
    *(Dummies(name, 100_000, 500) for name in list(classical(""))[1:-1]),
    Dummies("Quantile selection", 20_000, 100),
    Dummies("Contraction", 100_000, 500),
    Dummies("Contraction, smooth", 50_000, 500),
    Dummies("Entry first step", 30_000, 100),
    Dummies("Demand", 30_000, 500),
]
