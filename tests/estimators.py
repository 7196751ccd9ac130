"""A small problem for every estimator, in one shape, so that one set of tests runs over them all.

Each data set has a binary choice `d` (where the model has one) and a continuous regressor `x`.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np
import pandas as pd
from docs.pages import cells_of

import selection_lab as sl

COLUMN_OPTIONS = {"choice", "outcome", "price", "market", "product"}
NOT_COLUMNS = {"method", "model", "correction", "cov", "copula", "errors", "search"}


@cache
def people(n=700):
    rng = np.random.default_rng(0)
    x, z, v, e = (rng.normal(size=(4, n)) * 64).round() / 64  # exact in float32
    age = rng.integers(20, 60, n)
    d = 0.2 + 0.5 * x + z + v > 0
    y = x + 0.5 * d + 0.02 * age + 0.5 * v + e
    frame = pd.DataFrame({"d": d * 1, "y": y, "yes": (y > 1) * 1, "x": x, "z": z, "age": age})
    return frame.assign(y=(y * 64).round() / 64, w=(0.5 * z * 64 + e * 20).round() / 64)


@cache
def shaped():
    """The people, with a count, a rating, a choice among three, and an endogenous regressor."""
    data, rng = people(), np.random.default_rng(1)
    q, taste = (rng.normal(size=(2, len(data))) * 64).round() / 64
    return data.assign(
        visits=rng.poisson(np.exp(0.7 * data["y"] - 0.5)),
        rating=np.digitize(data["y"], [0.5, 1.5, 2.5]),
        job=np.digitize(data["z"] + 0.5 * data["x"] + taste, [-0.5, 0.5]),
        q=q,
        w=data["w"] + q,
    )


@cache
def waves():
    return people().assign(market=lambda t: t.index // 5, wave=lambda t: t.index % 5)


@cache
def markets():
    return sl.simulate_entry(n=1200)


# The guide's own models, as a reader would copy them into a module.
GUIDE_CELLS = [
    c["source"] for c in cells_of("guide/new_model.ipynb") if "(sl.Model)" in c["source"]
]
guide = sys.modules.setdefault("guide_models", ModuleType("guide_models"))
exec("\n".join(GUIDE_CELLS), vars(guide))


@cache
def censored():
    return people().assign(y=lambda t: t["y"].clip(lower=0))


@dataclass(frozen=True)
class Case:
    function: Callable
    model: dict
    data: Callable = people
    # The formula that holds x, and what the estimator does not offer.
    formula: str = "selection"
    lacks: frozenset = frozenset()

    def fit(self, data=None, **options):
        return self.function(self.data() if data is None else data, **self.model | options)

    def plus(self, term):
        """Options that add a term beside x."""
        return {self.formula: f"{self.model[self.formula]} + {term}"}

    def renamed(self, names):
        """Options for data whose columns were renamed."""

        def quoted(match):
            name = names.get(match[0])
            if name is None or "`" not in name:
                return match[0] if name is None else f"`{name}`"
            return f"Q({name!r})".replace("`", r"\x60")

        def plain(key, text):
            return key in COLUMN_OPTIONS and "~" not in text

        return {
            key: names.get(text, text) if plain(key, text) else re.sub(r"\w+", quoted, text)
            for key, text in self.model.items()
            if isinstance(text, str) and key not in NOT_COLUMNS
        }


SELECTED = {"selection": "d ~ x + z", "outcome": "y ~ x + age"}
TREATED = {"treatment": "d ~ x + z", "outcome": "y ~ d + x + age"}
BINARY = {"treatment": "d ~ z + x", "outcome": "yes ~ age + x + d"}
ENTRY = {"market": "market", "product": "firm", "entry": "active ~ size + x + w", "starts": 2}
DEMAND = {"demand": "share ~ x", "price": "price", "instruments": "w + rival_x + rival_w"}
NO_CHOICE = frozenset({"choice"})
NO_PEOPLE = frozenset({"choice", "age", "predict"})
OFFERS = {"choice": "d", "outside": 0, "outcome": "w", "utility": "x", "given": "z"}
CASES = {
    "heckman": Case(sl.heckman, SELECTED),
    "twostep": Case(sl.heckman, SELECTED | {"method": "twostep"}),
    "series": Case(sl.heckman, SELECTED | {"method": "series"}),
    "copula": Case(sl.heckman, SELECTED | {"copula": "gumbel", "search": "none"}),
    "student": Case(
        sl.heckman,
        SELECTED | {"errors": "t", "scale": "age", "search": "none"},
        lambda: people().assign(
            y=lambda t: t["y"] + 3 * (t.index % 20 == 0) - 3 * (t.index % 20 == 1)
        ),
    ),
    "quantiles": Case(
        sl.quantile_selection,
        SELECTED | {"quantiles": [0.3, 0.6]},
        lacks=frozenset({"hessian", "smooth criterion"}),
    ),
    "weighting": Case(sl.weighting, SELECTED, lacks=frozenset({"hessian"})),
    "tobit": Case(sl.tobit, {"outcome": "y ~ x + age"}, censored, "outcome", NO_CHOICE),
    "own tobit": Case(guide.tobit, {"outcome": "y ~ x + age"}, censored, "outcome", NO_CHOICE),
    "own two steps": Case(guide.two_step, SELECTED),
    "switching": Case(
        sl.switching_regression,
        {"selection": "d ~ x + z", "outcome0": "y ~ x", "outcome1": "y ~ age"},
    ),
    "treatment": Case(sl.treatment_regression, TREATED, formula="treatment"),
    "probit_selection": Case(sl.probit_selection, SELECTED | {"outcome": "yes ~ x + age"}),
    "biprobit": Case(sl.biprobit, TREATED | {"outcome": "yes ~ d + x"}, formula="treatment"),
    "count": Case(
        sl.count_selection, SELECTED | {"outcome": "visits ~ x", "search": "none"}, shaped
    ),
    "rating": Case(
        sl.ordered_selection, SELECTED | {"outcome": "rating ~ x", "search": "none"}, shaped
    ),
    "regimes": Case(
        sl.switching_regression,
        {"selection": "job ~ x + z", "outcomes": "y ~ x", "search": "none"},
        shaped,
        lacks=frozenset({"choice"}),
    ),
    "multinomial": Case(
        sl.multinomial_selection,
        {"choice": "job ~ x + z", "outcome": "y ~ x"},
        shaped,
        "choice",
        frozenset({"choice"}),
    ),
    "endogenous": Case(
        sl.heckman,
        SELECTED
        | {"outcome": "y ~ x + w", "endogenous": "w", "instruments": "q", "method": "twostep"},
        shaped,
    ),
    "panel": Case(
        sl.panel_selection,
        SELECTED | {"entity": "market", "time": "wave"},
        waves,
        lacks=frozenset({"robust"}),  # it has no other covariance
    ),
    "marginal": Case(
        sl.marginal_treatment_effects,
        {"treatment": "d ~ x + z", "outcome": "y ~ x + age", "method": "local"},
        formula="treatment",
    ),
    "contraction": Case(
        sl.offered_distribution,
        OFFERS,
        lambda: people().assign(x=lambda t: np.sign(t["x"] - 0.001), z=lambda t: (t["z"] > 0) * 1),
        formula="utility",
    ),
    "smooth": Case(sl.offered_distribution, OFFERS, formula="utility"),
    "auction": Case(
        sl.auction,
        {"auction": "market", "bid": "bid", "bidders": "n", "rule": "lowest", "covariates": "x"},
        lambda: people().assign(
            market=lambda t: t.index,
            n=lambda t: 2 + t.index % 7,
            bid=lambda t: (np.exp(0.1 * t["y"]) * 1024).round(),
        ),
        "covariates",
        NO_CHOICE,
    ),
    "independence": Case(
        sl.nonseparable_regression,
        {"formula": "y ~ x", "degree": 1, "cov": "hessian"},
        formula="formula",
        lacks=frozenset({"choice", "smooth criterion"}),
    ),
    "mixture": Case(sl.factor_binary, BINARY | {"components": 1}, formula="treatment"),
    "rank": Case(
        sl.factor_binary,
        BINARY | {"method": "rank", "n_boot": 3},
        formula="treatment",
        lacks=frozenset({"robust", "exact errors", "predict"}),
    ),
    "entry": Case(sl.entry_model, ENTRY, markets, "entry", NO_PEOPLE),
    "demand": Case(sl.entry_demand, ENTRY | DEMAND, markets, "demand", NO_PEOPLE),
    "buyers": Case(
        sl.perceived_returns,
        {"choice": "d ~ x", "price": "w", "instruments": "z", "prices": "buyers", "tastes": "x"},
        lambda: people().eval("w = -w"),
        formula="choice",
    ),
    "returns": Case(
        sl.perceived_returns,
        {"choice": "d ~ x", "price": "w", "instruments": "z"},
        lambda: people().eval("w = -w"),
        formula="choice",
    ),
}
