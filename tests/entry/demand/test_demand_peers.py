"""Demand without a correction, and Bertrand prices, against PyBLP on its car and cereal data."""

from functools import cache

import numpy as np
import pandas as pd
import pyblp
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl

pyblp.options.verbose = False
pytestmark = pytest.mark.filterwarnings(
    "ignore:The instruments (are weak|disagree)|.* of the implied marginal|The observed prices fail"
)

X = "hpwt + air + mpd + space"
CARS = {
    "market": "market_ids",
    "product": "car_ids",
    "owner": "firm_ids",
    "demand": f"shares ~ {X}",
    "price": "prices",
    "instruments": " + ".join(f"demand_instruments{k}" for k in range(8)),
    "correction": "none",
}
EXACT = pyblp.Optimization("return")
RULE = pyblp.Integration("product", 5)


@cache
def cars():
    return pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION).sort_values(["market_ids", "car_ids"])


def nested(nests):
    return cars().assign(nesting_ids=1 if nests is None else cars()[nests])


def secant(start, bounds, objective, callback):
    """PyBLP's gradient is linear in the nesting parameter, so two points give its root."""
    low, high = (objective(np.array([rho]))[1] for rho in (0.0, 0.5))
    return 0.5 * low / (low - high), True


def linear_peer(data, method="1s", absorb=None, **options):
    terms = pyblp.Formulation(f"{0 if absorb else 1} + {X} + prices", absorb=absorb)
    if "nesting_ids" in data:
        options |= {
            "rho": 0.5,
            "optimization": pyblp.Optimization(secant),
            "check_optimality": "gradient",
        }
    return pyblp.Problem(terms, data).solve(method=method, **options)


@cache
def pair(model):
    """Our fit, and PyBLP's at the same nonlinear parameters."""
    if model == "logit":
        return sl.entry_demand(cars(), **CARS, model="logit"), linear_peer(cars())
    if model == "nested":
        return sl.entry_demand(cars(), **CARS, nests="region"), linear_peer(nested("region"))
    fit = sl.entry_demand(cars(), **CARS, model="random", random="prices + hpwt", nodes=5)
    return fit, random_peer().solve(np.diag(fit.params["random"]), method="1s", optimization=EXACT)


@cache
def random_peer():
    terms = pyblp.Formulation(f"1 + {X} + prices"), pyblp.Formulation("0 + prices + hpwt")
    return pyblp.Problem(terms, cars(), integration=RULE)


@pytest.mark.filterwarnings("ignore:The nesting parameter")
@pytest.mark.parametrize(("method", "steps"), [("2sls", "1s"), ("gmm", "2s")])
@pytest.mark.parametrize("nests", ["no", None, "region"])
def test_logit_and_nested_logit(method, steps, nests):
    options = {"model": "logit"} if nests == "no" else {"nests": nests}
    fit = sl.entry_demand(cars(), **CARS, **options, method=method)
    peer = linear_peer(cars() if nests == "no" else nested(nests), steps)
    assert_allclose(fit.params, np.append(peer.beta, peer.rho), atol=1e-8, rtol=0)
    assert_allclose(fit.bse, np.append(peer.beta_se, peer.rho_se), rtol=1e-6)
    if method == "gmm":
        assert_allclose(fit.objective, peer.objective.item(), rtol=1e-7)


def test_absorbed_effects_clusters_and_classical_errors():
    fit = sl.entry_demand(cars(), **CARS, model="logit", absorb="firm_ids", cov="hessian")
    peer = linear_peer(cars(), absorb="C(firm_ids)", se_type="unadjusted")
    assert_allclose(fit.params, peer.beta.ravel(), atol=1e-8, rtol=0)
    assert_allclose(fit.bse, peer.beta_se.ravel(), rtol=1e-6)
    fit = sl.entry_demand(cars(), **CARS, model="logit", cluster="clustering_ids")
    peer, groups = linear_peer(cars(), se_type="clustered"), cars()["clustering_ids"].nunique()
    assert_allclose(fit.bse, peer.beta_se.ravel() * np.sqrt(groups / (groups - 1)), rtol=1e-6)


def test_random_coefficients_reach_pyblps_optimum():
    fit, peer = pair("random")
    assert fit.converged
    assert (np.linalg.eigvalsh(peer.hessian) > 0).all()
    newton_step = np.linalg.solve(peer.hessian, peer.gradient).ravel()
    assert_allclose(newton_step / fit.bse["random"], 0, atol=1e-4)
    assert_allclose(fit.params["demand"], peer.beta.ravel(), rtol=1e-6)
    assert_allclose(fit.bse, np.append(peer.beta_se, np.diag(peer.sigma_se)), rtol=1e-5)
    assert_allclose(fit.objective, peer.objective.item(), rtol=1e-9)


@pytest.mark.parametrize("model", ["logit", "nested", "random"])
def test_elasticities_diversion_and_costs(model):
    fit, peer = pair(model)
    matrices = peer.compute_elasticities()
    assert_allclose(fit.elasticities(), peer.extract_diagonals(matrices).ravel(), rtol=1e-6)
    assert_allclose(fit.elasticities(cross=True), matrices[~np.isnan(matrices)], rtol=1e-6)
    assert_allclose(fit.marginal_costs(), peer.compute_costs().ravel(), atol=1e-5)
    assert_allclose(fit.lerner_indices(), peer.compute_markups().ravel(), rtol=1e-6)
    theirs, ours = peer.compute_diversion_ratios(market_id=1971), fit.diversion_ratios()[1971]
    assert_allclose(ours.xs("(outside)", level="to"), np.diag(theirs), rtol=1e-6)
    others = theirs[~np.eye(len(theirs), dtype=bool)]
    assert_allclose(ours.drop("(outside)", level="to"), others, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Consumers with a weight")
@pytest.mark.parametrize("model", ["logit", "nested", "random"])
def test_prices_and_surplus_after_a_merger(model):
    (fit, peer), year = pair(model), (cars()["market_ids"] == 1985).to_numpy()
    merger = fit.counterfactual(owners={18: 19})
    owners, costs = cars()["firm_ids"].replace(18, 19)[year], peer.compute_costs()[year]
    prices = peer.compute_prices(firm_ids=owners, costs=costs, market_id=1985)
    ours = merger.products.loc[1985]
    assert (ours["price"] > cars()["prices"][year].to_numpy() + 0.1).any()
    assert_allclose(ours["price"], prices.ravel(), rtol=1e-6)
    assert_allclose(ours["share"], peer.compute_shares(prices, market_id=1985).ravel(), rtol=1e-5)
    # A consumer who likes higher prices gets a negative surplus from PyBLP, and none from us.
    each = peer.compute_consumer_surpluses(prices, keep_all=True, market_id=1985).ravel()
    weights = pyblp.build_integration(RULE, 2).weights.ravel() if model == "random" else [1]
    assert_allclose(merger.markets["consumer_surplus"][1985], each.clip(0) @ weights, rtol=1e-5)


@cache
def cereals():
    data = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION).sort_values(["market_ids", "product_ids"])
    data["demand_instruments20"] = data.groupby(["market_ids", "mushy"])["shares"].transform("size")
    return data


def cereal_pair(model):
    instruments = " + ".join(f"demand_instruments{k}" for k in range(21))
    options = CARS | {"product": "product_ids", "demand": "shares ~ 0 + sugar", "model": model}
    options |= {"nested": {"nests": "mushy"}, "random": {"random": "sugar", "nodes": 5}}.get(
        model, {}
    )
    fit = sl.entry_demand(cereals(), **options | {"instruments": instruments})
    terms = pyblp.Formulation("0 + sugar + prices")
    if model == "random":
        peer = pyblp.Problem((terms, pyblp.Formulation("0 + sugar")), cereals(), integration=RULE)
        return fit, peer.solve(np.diag(fit.params["random"]), method="1s", optimization=EXACT)
    if model == "nested":
        peer = pyblp.Problem(terms, cereals().eval("nesting_ids = mushy"))
        return fit, peer.solve(rho=fit.params["nesting", "sigma"], method="1s", optimization=EXACT)
    return fit, pyblp.Problem(terms, cereals()).solve(method="1s")


@pytest.mark.parametrize("model", ["logit", "nested", "random"])
@pytest.mark.parametrize(
    ("source", "fits", "mergers"),
    [(cars, pair, [(16, 19), (18, 7), (9, 16)]), (cereals, cereal_pair, [(1, 2), (3, 4), (6, 1)])],
    ids=["cars", "cereals"],
)
def test_every_price_after_each_merger_is_pyblps(source, fits, mergers, model):
    data, (fit, peer) = source(), fits(model)
    costs, markets = peer.compute_costs(), data["market_ids"].to_numpy()
    exact = pyblp.Iteration("simple", {"atol": 1e-15, "max_evaluations": 500})
    for seller, buyer in mergers:
        found, owners = fit.counterfactual(owners={seller: buyer}), data["firm_ids"]
        ours, owners = found.products["price"].to_numpy(), owners.replace(seller, buyer)
        theirs = peer.compute_prices(owners, costs=costs).ravel()
        # PyBLP's tolerance is on errors times shares, which is loose for a car that hardly sells.
        for market in set(markets[np.abs(ours / theirs - 1) > 1e-6]):
            rows, options = markets == market, {"iteration": exact, "market_id": market}
            theirs[rows] = peer.compute_prices(owners[rows], costs=costs[rows], **options).ravel()
        assert found.converged and found.markets["second_order"].all()
        assert_allclose(ours, theirs, rtol=1e-6)
        assert np.abs(ours / data["prices"] - 1).max() > 0.001


def test_the_second_order_conditions_are_those_of_pyblps_hessians():
    fit, peer = pair("random")
    with pytest.warns(sl.EstimationWarning, match="second-order conditions") as heard:
        same = fit.counterfactual()
    assert any("so they are not an equilibrium" in str(each.message) for each in heard)
    for year in (1971, 1972, 1973, 1974):
        owners = cars().query("market_ids == @year")["firm_ids"].to_numpy()
        hessians = peer.compute_profit_hessians(market_id=year)
        own = (
            hessians[rows].sum(axis=0)[rows][:, rows]
            for rows in np.unique(owners)[:, None] == owners
        )
        concave = all(np.linalg.eigvalsh(hessian).max() < 0 for hessian in own)
        assert same.markets["second_order"][year] == concave == (year < 1973)


def test_prices_that_are_no_equilibrium_are_not_reported_as_one():
    """Some of these consumers like high prices, so profit has no peak."""
    data = cereals().assign(quality=0.0, cost=0.08).iloc[: 24 * 3]
    ids = {"market": "market_ids", "product": "product_ids", "owner": "firm_ids"}
    tastes = {"alpha": -30, "random": {"price": 30}, "nodes": 3}
    with pytest.warns(sl.EstimationWarning, match="did not converge in 3|conditions fail in 3"):
        sl.bertrand_prices(data, **ids, quality="quality", cost="cost", **tastes)


def test_negative_marginal_costs_are_reported():
    fit = pair("logit")[0]
    for ask in (fit.marginal_costs, lambda: fit.counterfactual(owners={18: 19})):
        with pytest.warns(
            sl.EstimationWarning, match="% of the implied marginal costs are negative"
        ):
            ask()


def test_prices_with_nests_and_random_coefficients_together():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"market_ids": np.arange(30) // 6, "j": np.arange(30) % 6})
    data["firm_ids"], data["nesting_ids"] = rng.integers(3, size=30), rng.integers(2, size=30)
    data["x"], data["c"] = rng.normal(2, 1, 30), rng.uniform(1, 2, 30)
    terms = pyblp.Formulation("0 + x + prices"), pyblp.Formulation("0 + prices + x")
    tastes = {"beta": [1, -2], "sigma": np.diag([0.3, 0.5]), "rho": 0.4, "xi": np.zeros(30)}
    peer = pyblp.Simulation(terms, data, **tastes, integration=RULE).replace_endogenous(data["c"])
    ids = {"market": "market_ids", "product": "j", "owner": "firm_ids", "nests": "nesting_ids"}
    ours = {"alpha": -2, "sigma": 0.4, "random": {"price": 0.3, "x": 0.5}, "nodes": 5}
    found = sl.bertrand_prices(data, **ids, quality="x", cost="c", **ours)
    assert_allclose(found["price"], peer.product_data["prices"].ravel(), rtol=1e-8)
    assert_allclose(found["share"], peer.product_data["shares"].ravel(), rtol=1e-7)
