"""One small result of every kind, and the questions that a user may put to it after unpickling.

At a release, `python -m release.kinds COMMIT`, run in `tests/`, pickles each result together with
its answers into `release/pickles/COMMIT/`. Those files are never rewritten.
"""

import inspect
import lzma
import pickle
import sys
import warnings
from functools import cache
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from scipy import special

import selection_lab as sl

PICKLES = Path(__file__).with_name("pickles")


@cache
def people():
    rng = np.random.default_rng(0)
    x, z, v, e = (rng.normal(size=(4, 300)) * 32).round() / 32
    d, town = 0.2 + 0.5 * x + z + v > 0, rng.choice(["east", "north", "west"], 300)
    y = 2 + x + 0.5 * d + 0.5 * v + e
    columns = {"d": d * 1, "y": y, "yes": (y > 2) * 1, "x": x, "z": z, "town": town}
    columns |= {"kids": rng.integers(3, size=300), "age": rng.integers(20, 60, 300)}
    return pd.DataFrame(columns).assign(w=rng.integers(1, 4, 300), cost=-z / 2 + e / 3)


def own_rule(outcomes, covariates, params):
    return special.ndtr(params["level"] + params["slope"] * outcomes)


def own_model(x, h, params):
    return h + params["slope"] * x["x"]


SELECTED = {"selection": "d ~ x + z + C(kids)", "outcome": "y ~ x + town + poly(age, 2)"}
PLAIN = {"selection": "d ~ x + z", "outcome": "y ~ x"}
TREATED = {"treatment": "d ~ z + x", "outcome": "y ~ x + d + np.log(age)"}
BINARY = {"treatment": "d ~ z + x", "outcome": "yes ~ x + d"}
FACTOR = {"treatment": "y2 ~ x", "outcome": "y1 ~ x1 + y2"}
OFFERS = {"choice": "d", "outside": 0, "outcome": "cost"}
ENTRY = {"market": "market", "product": "firm", "entry": "active ~ size + x + w", "starts": 2}
DEMAND = ENTRY | {"demand": "share ~ x + C(firm)", "price": "price"}
DEMAND |= {"instruments": "w + rival_x + rival_w"}
PRICED = {"choice": "s ~ 1", "price": "price", "instruments": "z"}


@cache
def demand():
    return sl.entry_demand(sl.simulate_entry_game(1, n=250, draws=4), **DEMAND)


@cache
def bounds():
    return sl.returns_bounds(sl.simulate_returns(n=600), **PRICED, n_draws=200)


@cache
def shaped():
    """The people, with a count, a rating, a choice among three, ids and hidden outcomes."""
    data, rng = people(), np.random.default_rng(1)
    return data.assign(
        visits=rng.poisson(np.exp(0.5 * data["y"] - 0.5)),
        rating=np.digitize(data["y"], [1.5, 2.5, 3.5]),
        job=np.digitize(data["z"] + 0.5 * data["x"] + rng.normal(size=300), [-0.5, 0.5]),
        q=(q := rng.normal(size=300)),
        spent=data["cost"] + q,
        person=data.index // 3,
        wave=data.index % 3,
        seen=data["y"].where(data["d"] == 1),
        arm=rng.integers(2, size=300),
    )


@cache
def ladder():
    return sl.sensitivity(shaped(), **PLAIN, target="mean")


def markets():
    return sl.simulate_entry(n=150)


def signs():
    return people().assign(z=lambda t: np.sign(t["z"]).astype(int) % 3 // 2, x=lambda t: t["x"] > 0)


def duopoly():
    return people().iloc[:120]


KINDS = {
    "heckman": lambda: sl.heckman(people(), **SELECTED, weights="w", cluster="age"),
    "twostep": lambda: sl.heckman(people(), **SELECTED, method="twostep"),
    "series": lambda: sl.heckman(people(), selection="d ~ x + z", outcome="y ~ x", method="series"),
    "switching": lambda: sl.switching_regression(
        people(), selection="d ~ x + z", outcome0="y ~ x", outcome1="y ~ center(x) + town"
    ),
    "treatment": lambda: sl.treatment_regression(people(), **TREATED, cov="bootstrap", n_boot=9),
    "probit_selection": lambda: sl.probit_selection(people(), **SELECTED | {"outcome": "yes ~ x"}),
    "biprobit": lambda: sl.biprobit(people(), **BINARY),
    "cells": lambda: sl.offered_distribution(signs(), **OFFERS, utility="x", given="z"),
    "smooth": lambda: sl.offered_distribution(people(), **OFFERS, utility="x + town", given="z"),
    "own_rule": lambda: sl.offered_distribution(
        signs(),
        **OFFERS,
        given="z + x",
        selection_function=own_rule,
        start={"level": 0, "slope": 0},
    ),
    "random_utility": lambda: sl.RandomUtility(-1.0, [0, 0.3]),
    "inversion": lambda: sl.invert_selection(
        {1: people()["x"][:60], 2: people()["z"][:60]}, sl.RandomUtility(-0.3)
    ),
    "independence": lambda: sl.nonseparable_regression(
        duopoly(), formula="y ~ np.log(age)", degree=1, n_boot=9
    ),
    "own_model": lambda: sl.nonseparable_regression(
        duopoly(), formula="y ~ x", model=own_model, start={"slope": 0.5}, degree=1, cov="hessian"
    ),
    "independence_test": lambda: KINDS["own_model"]().specification_test(n_boot=9),
    "mixture": lambda: sl.factor_binary(people(), **BINARY, components=1),
    "measured": lambda: sl.factor_binary(
        sl.simulate_factor(n=300, measurements=2), **FACTOR, measurements=["y3", "y4"], components=1
    ),
    "rank": lambda: sl.factor_binary(sl.simulate_factor(n=300), **FACTOR, method="rank", n_boot=3),
    "factor_series": lambda: sl.factor_binary(
        sl.simulate_factor(n=600), **FACTOR, method="series", n_boot=3
    ),
    "support": lambda: sl.factor_support(sl.simulate_factor(n=300), **FACTOR),
    "entry": lambda: sl.entry_model(markets(), **ENTRY, types=range(1, 3)),
    "demand": demand,
    "random_demand": lambda: sl.entry_demand(
        markets(), **DEMAND, model="random", random="x", correction="none", nodes=5
    ),
    "costs": lambda: demand().cost_function("x + w", absorb="firm"),
    "game": lambda: demand().entry_game(draws=4, markets=60),
    "counterfactual": lambda: demand().counterfactual(owners={"A": "M", "B": "M"}),
    "probit_returns": lambda: sl.perceived_returns(people(), choice="d ~ x + town", price="cost"),
    "returns": lambda: sl.perceived_returns(sl.simulate_returns(n=300), **PRICED),
    "bounds": bounds,
    "inequality_test": lambda: bounds().test(bounds().points.iloc[0]),
    "hypothesis_test": lambda: KINDS["biprobit"]().rho_test(),
    "report": lambda: KINDS["biprobit"]().summary(),
    "comparison": lambda: sl.compare([KINDS["twostep"](), KINDS["series"]()]),
    "monte_carlo": lambda: sl.monte_carlo(
        lambda rng: rng.normal(size=9), {"mean": np.mean}, truth=0, reps=5, n_jobs=1, progress=False
    ),
    "replication": lambda: sl.replicate("returns/coverage", reps=2, n_jobs=1, progress=False),
    # First released in 8232671.
    "copula": lambda: sl.heckman(people(), **SELECTED, copula="clayton", rotation=180),
    "chosen_copula": lambda: sl.heckman(people(), **PLAIN, copula="auto"),
    "student": lambda: sl.heckman(
        people().eval("y = y + 4 * (age == 30) - 4 * (age == 40)"), **PLAIN, errors="t", scale="x"
    ),
    "survey": lambda: sl.heckman(people(), **PLAIN, weights="w", strata="town"),
    "two_way": lambda: sl.heckman(people(), **PLAIN, cluster=["age", "cost"]),
    "coded": lambda: sl.heckman(
        pd.concat([people()] * 4, ignore_index=True).assign(g=lambda t: t.index % 47),
        selection="d ~ x + z + C(g)",
        outcome="y ~ x + C(g)",
    ),
    "conditioned": lambda: sl.heckman(
        people(), selection="d ~ x + z", outcome="y ~ I(kids + 2015) + I((kids + 2015)**2)"
    ),
    "endogenous": lambda: sl.heckman(
        shaped(),
        selection="d ~ x + z + q",
        outcome="y ~ x + spent",
        endogenous="spent",
        instruments="q + z",
        method="twostep",
    ),
    "quantiles": lambda: sl.quantile_selection(people(), **PLAIN, quantiles=[0.3, 0.6]),
    "selection_bounds": lambda: sl.selection_bounds(
        shaped(), outcome="seen ~ kids", selection="d ~ kids + z", assume="exclusion", n_boot=20
    ),
    "lee": lambda: sl.lee_bounds(shaped(), outcome="seen", treatment="arm", cells="town"),
    "count": lambda: sl.count_selection(shaped(), **PLAIN | {"outcome": "visits ~ x"}),
    "rating": lambda: sl.ordered_selection(shaped(), **PLAIN | {"outcome": "rating ~ x"}),
    "brackets": lambda: sl.ordered_selection(
        shaped(), **PLAIN | {"outcome": "rating ~ x"}, limits=[1.5, 2.5, 3.5]
    ),
    "regimes": lambda: sl.switching_regression(shaped(), selection="job ~ x + z", outcomes="y ~ x"),
    "multinomial": lambda: sl.multinomial_selection(
        shaped(), choice="job ~ x + z", outcome="y ~ x"
    ),
    "panel": lambda: sl.panel_selection(shaped(), **PLAIN, entity="person", time="wave"),
    "marginal": lambda: sl.marginal_treatment_effects(
        people(), treatment="d ~ x + z", outcome="y ~ x"
    ),
    "local_marginal": lambda: sl.marginal_treatment_effects(
        people(), treatment="d ~ x + z", outcome="y ~ x", method="local"
    ),
    "offer_regression": lambda: KINDS["smooth"]().regression("cost ~ z"),
    "correlation_path": lambda: sl.offered_distribution(
        signs(), choice="d", outcome="cost", utility="x", given="z"
    ).vary_correlation([0, 0.3]),
    "sensitivity": ladder,
    "weighting": lambda: ladder().fits["weighting"],
    "breakdown": lambda: ladder().breakdown(above=2.0),
}

# Arguments for the methods that need some, or that would be slow with their defaults.
OFFERED = {"cdf": [1, [0.0]], "quantile": [1, [0.5]], "mean": [1], "pdf": [1, [0.0]]}
OFFERED |= {f"{name}_band": OFFERED[name] for name in ("cdf", "quantile", "pdf")}
ARGUMENTS = {
    "ContractionResult": OFFERED | {"regression": ["cost ~ z"]},
    "Inversion": OFFERED,
    "NonseparableResult": {"counterfactual": [{}]},
    "DemandResult": {"cost_function": ["w"]},
    "MarginalTreatmentResult": {"policy_effect": [{"z": 1.0}]},
    "Sensitivity": {"ask": ["median"]},
    "EntryResult": {"with_types": [1]},
    "ReturnsBounds": {"grid": [4], "policy": [1.0]},
    "ReturnsResult": {"policy": [1.0]},
    None: {"cdf": [[0.5]], "pdf": [[0.5]], "quantile": [[0.5]], "factor_function": [[0.0]]},
}
KEYWORDS = {"n_boot": 5, "draws": 2, "markets": 40}


def numbers_in(answer):
    """The numbers that an answer holds; of a report, the estimates as they are printed."""
    if hasattr(answer, "as_text"):
        return list(answer.table.get("estimate", []))
    for name in ("params", "statistic", "products"):
        if not isinstance(answer, pd.DataFrame | pd.Series) and hasattr(answer, name):
            return numbers_in(getattr(answer, name))
    if isinstance(answer, pd.DataFrame):
        answer = answer.select_dtypes(["number", "bool"])
        return {str(name): numbers_in(answer[name]) for name in answer}
    if isinstance(answer, pd.Series | np.ndarray | Real):
        return np.ravel(answer).astype(float).tolist()
    return []


def ask(result, name, new_rows=False):
    """A member's answer in plain lists; "refused" if it says that it has none."""
    try:
        member = getattr(result, name)
        if inspect.ismethod(member):
            given = (ARGUMENTS[None] | ARGUMENTS.get(type(result).__name__, {})).get(name, [])
            signature = inspect.signature(member)
            keywords = {k: v for k, v in KEYWORDS.items() if k in signature.parameters}
            member = member(people().iloc[:7]) if new_rows else member(*given, **keywords)
        return numbers_in(member)
    except (sl.DataError, sl.IdentificationError):
        return "refused"
    finally:
        plt.close("all")


def questions(result):
    """Every public member that needs no argument of the user's, and predictions for new rows."""
    needy = {"delta_method", "wald_test", "save", "test", "explore", "tipping_point"}
    names = [name for name in dir(result) if name[0] != "_" and name not in needy]
    return [(name, False) for name in names] + [("predict", True)] * ("predict" in names)


if __name__ == "__main__":
    from release import kinds  # so that the pickles name this module, and not __main__

    warnings.simplefilter("ignore", sl.EstimationWarning)
    folder = PICKLES / sys.argv[1]
    folder.mkdir(parents=True)
    for kind, make in kinds.KINDS.items():
        stored = pickle.dumps(make())
        result = pickle.loads(stored)
        answers = {question: ask(result, *question) for question in questions(result)}
        (folder / f"{kind}.xz").write_bytes(lzma.compress(pickle.dumps((stored, answers))))
