"""Demographics, correlated tastes and nests with random coefficients, against PyBLP."""

from functools import cache

import numpy as np
import pandas as pd
import pyblp
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl

pyblp.options.verbose = False
pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")

TERMS = ["Intercept", "prices", "sugar", "mushy"]
TRAITS = ["income", "income_squared", "age", "child"]
NEVO = dict.fromkeys(["Intercept", "sugar", "mushy"], "income + age")
NEVO["prices"] = "income + income_squared + child"
MODELS = {
    "nevo": {"demographics": NEVO},
    "correlated": {"demographics": {"prices": "income"}, "correlated": ["Intercept", "prices"]},
    "nested": {"demographics": NEVO, "nests": "mushy"},
}


@cache
def cereals():
    data = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)
    return data.sort_values(["market_ids", "product_ids"], ignore_index=True)


@cache
def agents():
    return pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)


def ours(data=None, **options):
    model = {"market": "market_ids", "product": "product_ids", "owner": "firm_ids"}
    model |= {"demand": "shares ~ 1", "absorb": "product_ids", "price": "prices"}
    model |= {"instruments": " + ".join(f"demand_instruments{k}" for k in range(20))}
    model |= {"model": "random", "random": "1 + prices + sugar + mushy", "correction": "none"}
    return sl.entry_demand(
        cereals() if data is None else data, **model | {"agents": agents()} | options
    )


def matrices(values):
    """Estimates or errors, laid out as PyBLP's sigma and pi."""
    sigma, pi = np.diag(values["random"]), np.zeros((4, 4))
    for name, value in values.get("cholesky", {}).items():
        sigma[tuple(TERMS.index(term) for term in name.split(", "))] = value
    for name, value in values["demographics"].items():
        term, trait = name.split(":")
        pi[TERMS.index(term), TRAITS.index(trait)] = value
    return sigma, pi


@pytest.mark.parametrize("name", MODELS)
def test_estimates_errors_and_merger_prices_are_pyblps(name):
    """PyBLP is started at our estimates. Its own Gauss-Newton step from there must be nil."""
    fit, nested = ours(**MODELS[name]), name == "nested"
    terms = (
        pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
        pyblp.Formulation("1 + prices + sugar + mushy"),
    )
    data = cereals().assign(nesting_ids=cereals()["mushy"]) if nested else cereals()
    problem = pyblp.Problem(terms, data, pyblp.Formulation("0 + " + " + ".join(TRAITS)), agents())
    peer = problem.solve(
        *matrices(fit.params),
        fit.params["nesting", "sigma"] if nested else None,
        optimization=pyblp.Optimization("return"),
        method="1s",
        check_optimality="gradient",
    )
    slopes, weights = peer.moments_jacobian, peer.W
    step = np.linalg.solve(slopes.T @ weights @ slopes, slopes.T @ weights @ peer.moments)
    assert fit.converged
    assert_allclose(step / peer.parameters, 0, atol=1e-6)
    assert_allclose(fit.params["demand", "prices"], peer.beta.item(), rtol=1e-6)
    assert_allclose(fit.objective, peer.objective.item(), rtol=1e-7)
    errors = np.nan_to_num([peer.sigma_se, peer.pi_se])
    assert_allclose(matrices(fit.bse), errors, rtol=1e-5)
    own = peer.extract_diagonals(peer.compute_elasticities()).ravel()
    assert_allclose(fit.elasticities(), own, rtol=1e-6)
    covariance = fit.taste_covariance()
    assert_allclose(covariance["estimate"], peer.sigma_squared.ravel(), rtol=1e-9)
    assert_allclose(covariance["std_error"].iloc[5], peer.sigma_squared_se[1, 1], rtol=1e-4)
    merger = fit.counterfactual(owners={2: 1}).products["price"]
    for market, rows in list(cereals().groupby("market_ids"))[:: 1 if name == "nevo" else 10]:
        costs, owners = peer.compute_costs(market_id=market), rows["firm_ids"].replace(2, 1)
        prices = peer.compute_prices(owners, costs=costs, market_id=market).ravel()
        assert_allclose(merger[market], prices, rtol=1e-6)
        assert (prices / rows["prices"]).max() > 1.01


SMALL = {"random": "prices", "demographics": {"prices": "income", "sugar": "age"}}


def test_the_order_and_the_number_of_agents_do_not_matter():
    fit, people = ours(**SMALL), agents()
    split = people[people["market_ids"] < "C20"].iloc[::3]
    halves = split.assign(weights=split["weights"] / 2)
    more = pd.concat([people.drop(split.index), halves, halves]).sample(frac=1, random_state=0)
    again = ours(**SMALL, agents=more.assign(weights=7 * more["weights"]))
    assert list(fit.params["random"].index) == ["prices"]
    assert_allclose(again.params, fit.params, rtol=1e-7)
    prices = [each.counterfactual(owners={2: 1}).products["price"] for each in (fit, again)]
    assert_allclose(*prices, rtol=1e-7)


def test_agents_without_draws_meet_every_node_and_without_ids_live_everywhere():
    people = agents().loc[:4, ["income", "age"]]
    points, mass = np.polynomial.hermite_e.hermegauss(3)
    crossed = people.merge(pd.DataFrame({"nodes0": points, "weights": mass}), how="cross")
    crossed = crossed.merge(cereals()[["market_ids"]].drop_duplicates(), how="cross")
    options = {"random": "1", "demographics": {"sugar": "age"}}
    short, full = ours(**options, agents=people, nodes=3), ours(**options, agents=crossed)
    assert_allclose(short.objective, full.objective, rtol=1e-8)
    assert_allclose(short.params.abs(), full.params.abs(), rtol=1e-4, atol=1e-4)


def test_correlated_tastes_do_not_depend_on_the_sign_of_the_start():
    options = {"agents": None, "random": "1 + prices", "correlated": True, "nodes": 3}
    fit = ours(**options)
    turned = ours(**options, start={"Intercept": -0.5})
    assert fit.converged and turned.params["random"].min() >= 0
    assert_allclose(turned.params, fit.params, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"agents": a[a["market_ids"] != "C01Q1"]}, "no consumer for 1 market"),
        (lambda a: {"agents": a.assign(income=a["income"].mask(a.index == 3))}, "income"),
        (lambda a: {"agents": a.assign(weights=-a["weights"])}, "'weights' of agents"),
        (lambda a: {"agents": a.drop(columns="nodes1"), "random": "1 + prices"}, "nodes1"),
        (lambda a: {"agents": a[:0]}, "no rows"),
        (lambda a: {"agents": None}, "needs agents="),
        (lambda a: {"agents": a[["income"]], "demographics": None}, "to have an effect"),
        (lambda a: {"nodes": 5}, "its own draws"),
        (lambda a: {"demographics": {"suger": "age"}}, "suger"),
        (lambda a: {"demographics": {"prices": "wealth"}}, "wealth"),
        (lambda a: {"correlated": True}, "two or more"),
        (lambda a: {"start": {"prices:income": 1e9}}, "must lie between"),
    ],
)
def test_bad_consumers_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ours(**SMALL | change(agents()))
