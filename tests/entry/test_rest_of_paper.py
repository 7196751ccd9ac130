"""Averages, moving types, the choice of degree, returns to scale, the tables and market size."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl
from selection_lab.entry.replication.designs import MODEL

FIRST = {k: MODEL[k] for k in ("market", "product", "entry")}
PANEL = FIRST | {"period": "period", "rivals": "none", "starts": 1, "type_process": "markov"}


@cache
def markets():
    return sl.simulate_entry(5, n=1500)


@cache
def fit():
    return sl.entry_demand(markets(), **MODEL, starts=1, correction="posterior")


def test_the_errors_of_averages_are_those_of_the_printed_formulas():
    sold, keys = markets().query("active == 1"), [("demand", "price"), ("nesting", "sigma")]
    within = sold["share"] / sold.groupby("market")["share"].transform("sum")
    sums = [(sold["price"] * x)[sold["firm"] == "B"].mean() for x in (1, within, sold["share"])]
    alpha, sigma = fit().params[keys]
    inside = (sums[0] - sigma * sums[1]) / (1 - sigma) - sums[2]
    slopes = np.array([inside, alpha * (sums[0] - sums[1]) / (1 - sigma) ** 2])
    error = np.sqrt(slopes @ fit().cov_params().loc[keys, keys].to_numpy() @ slopes)
    found = fit().averages(by="firm").loc["elasticity", "B"]
    assert_allclose(found[["estimate", "std_error"]], [alpha * inside, error], rtol=1e-5)
    overall = fit().averages()
    assert_allclose(overall["estimate"]["marginal_cost"], fit().marginal_costs().mean())
    assert_allclose(overall["estimate"]["lerner"], fit().lerner_indices().mean())
    assert f"{overall['lower']['elasticity']:.2f} to" in str(fit().summary())
    assert fit().averages(by=["firm", "type"]).index.names == ["quantity", "firm", "type"]


def test_frequency_weights_count_in_averages_as_copies_do():
    data = markets().assign(times=1 + markets()["market"] % 2)
    copies = pd.concat([data, data.query("times == 2").eval("market = market + 5000")])
    model = MODEL | {"correction": "none"}
    weighted = sl.entry_demand(data, **model, weights="times", weight_type="frequency")
    assert_allclose(
        weighted.averages("firm"), sl.entry_demand(copies, **model).averages("firm"), rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_a_markup_has_no_upper_limit_if_price_may_not_matter():
    table = sl.entry_demand(markets()[:90], **MODEL, correction="none").averages(alpha=1e-9)
    assert table["upper"]["elasticity"] > 0 < table["lower"]["markup"]
    assert table["upper"]["markup"] == np.inf == -table["lower"]["marginal_cost"]


def test_compare_markups_shows_the_intervals():
    table, means = sl.compare_markups({"a": fit()})["a"], fit().averages()
    assert table["markup lower", "(all)"] == means["lower"]["markup"]
    assert_allclose(table["elasticity"][1:], fit().elasticities().groupby("firm").mean())
    every = sl.compare_markups({"a": fit()}, intervals="all")["a"]
    assert every["lerner upper", "C"] == fit().averages("firm")["upper"]["lerner", "C"]
    assert len(sl.compare_markups({"a": fit()}, intervals="none")) == 16


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_instrumented_costs_are_two_stage_least_squares():
    plain = sl.entry_demand(markets(), **MODEL, correction="none", cov="hessian")
    sold = markets().query("active == 1").assign(mc=plain.marginal_costs().to_numpy())
    peer = IV2SLS.from_formula("mc ~ 1 + x + w + [share ~ rival_x + rival_w]", sold).fit(
        cov_type="unadjusted"
    )
    for formula in ("x + w", "x + share + w"):
        costs = plain.cost_function(formula, endogenous="share", instruments="rival_x + rival_w")
        assert_allclose(costs.params["cost"][peer.params.index], peer.params, rtol=1e-8)
        assert_allclose(costs.bse["cost"][peer.params.index], peer.std_errors, rtol=1e-6)
        assert_allclose(costs.predict(), peer.fitted_values.iloc[:, 0], rtol=1e-8)


def test_instruments_for_output_are_checked():
    with pytest.raises(ValueError, match="Give both"):
        fit().cost_function("x", endogenous="share")
    with pytest.raises(sl.IdentificationError, match="0 excluded instruments"):
        fit().cost_function("x + w", endogenous="share", instruments="w")
    with pytest.warns(sl.EstimationWarning, match="weak for 'share'"):
        fit().cost_function("x + w", endogenous="share", instruments="I(market % 2)")


def test_bic_takes_a_higher_degree_only_where_entry_is_curved():
    data, rng = markets(), np.random.default_rng(0)
    curved = data.assign(active=1 * (data["x"] ** 2 - 1 > rng.logistic(size=len(data))))
    model = FIRST | {"types": 1, "rivals": "none"}
    fit = sl.entry_model(curved, **model, degree=[1, 2, 3])
    alone = sl.entry_model(curved, **model, degree=2)
    assert fit.degree == 2 and fit.params.equals(alone.params)
    assert fit.criteria()["bic"].idxmin() == (2, 1) and "2, of 1, 2, 3" in str(fit.summary())
    demand = sl.entry_demand(data, **MODEL, degree=[1, 2], rivals="sum", starts=1, types=2)
    assert demand.first_step().degree == 1
    with pytest.raises(ValueError, match="degree=6 exceeds"):
        sl.entry_model(data, **FIRST, degree=[1, 6])


def test_the_default_of_two_types_says_when_the_data_prefer_three():
    data, rng = sl.simulate_many_products(n=200, products=30), np.random.default_rng(0)
    third = (data["market"] % 3 == 0) & (rng.random(len(data)) < special.expit(-3 * data["x"] - 2))
    gone = (data["market"] % 3 == 0) & ~third
    data = data.assign(active=data["active"].mask(gone, 0), share=data["share"].mask(gone))
    model = MODEL | {"product": "product", "instruments": "w + size", "demand": "share ~ x"}
    model |= {"pool": True, "starts": 1, "model": "logit"}
    with pytest.warns(sl.EstimationWarning):
        default, asked = (
            sl.entry_demand(data, **model),
            sl.entry_demand(data, **model, types=2, n_boot=9),
        )
    assert "prefer 3 types" in str(default.warnings) and "prefer 3" not in str(asked.warnings)
    assert default.params.equals(asked.params) and not fit().warnings


@cache
def panel():
    return sl.simulate_entry(2, n=600, design="markov")


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_a_chain_predicts_period_by_period_what_its_likelihood_says():
    """With one firm, the chances of its decisions given the past multiply to the likelihood."""
    data = panel().query("firm == 'A' and not (market < 50 and period == 1)")
    chain = sl.entry_model(data, **PANEL, penalty=0.5)
    chances = np.where(data["active"] == 1, chain.predict(), 1 - chain.predict())
    assert_allclose(np.log(chances).sum(), chain.llf)
    assert_allclose(chain.predict(data), chain.predict())


def test_a_chains_transitions_have_errors_by_formula_and_by_bootstrap():
    model = PANEL | {"pool": True, "rivals": "sum"}
    chain = sl.entry_model(panel(), **model)
    drawn = sl.entry_model(panel(), **model, cov="bootstrap", n_boot=25)
    assert_allclose(chain.transitions().loc[2], chain.params["transition[type 2]"])
    assert_allclose(drawn.bse["transition[type 1]"], chain.bse["transition[type 1]"], rtol=0.4)
    truth = panel().groupby(["market", "period"])["type"].first()
    assert (chain.posteriors().idxmax(axis=1) == truth).mean() > 0.8
    demand = sl.entry_demand(panel(), **MODEL | model, types=2)
    assert_allclose(demand.first_step().transitions(), chain.transitions())
    assert np.isfinite(demand.cost_function("x + w").bse).all()


def test_what_a_chain_refuses_or_doubts():
    with pytest.raises(sl.IdentificationError, match="three periods"):
        sl.entry_model(panel().query("period < 2"), **PANEL)
    with pytest.raises(sl.IdentificationError, match="type_process='markov'"):
        fit().first_step().transitions()
    lasting = sl.simulate_many_products(n=40, products=120).eval("period = product // 40")
    lasting = lasting.assign(firm=lasting["product"] % 40)
    with pytest.warns(sl.EstimationWarning, match="Hardly any market moves"):
        chain = sl.entry_model(lasting, **PANEL, pool=True)
    assert chain.converged and np.diag(chain.transitions()).min() > 0.99


def test_the_tables_count_an_entry_market_once_and_leave_out_the_fringe():
    rows = [("r1", 0, "A", 1, 2.0), ("r1", 1, "A", 0, 4.0), ("r1", 0, "B", 1, 6.0)]
    rows += [("r2", 0, "A", 0, 1.0), ("r2", 0, "Z", 1, 9.0), ("r3", 0, "A", 1, 5.0)]
    data = pd.DataFrame(rows, columns=["route", "way", "firm", "in it", "hub"])
    ids = {"market": "route", "submarket": "way", "product": "firm", "active": "in it"}
    ids |= {"fringe": "Z", "columns": "hub"}
    third = 1 / 3
    expected = [[1, third, 1], [1, third, 5], [1, third, 4.5], [3, 1, 3.5]]
    assert_allclose(sl.entry_table(data, **ids), expected)
    assert_allclose(
        sl.entry_table(data, **ids, by="product"), [[2, 2 / 3, 2 / 3, 4], [1, third, 1, 6]]
    )
    assert sl.entry_table(data, **ids, bins=[1])["markets"].to_dict() == {
        "0": 1,
        "1+": 2,
        "(all)": 3,
    }
    weighted = sl.entry_table(data.assign(n=[2, 2, 2, 1, 1, 1]), **ids, weights="n")
    assert_allclose(weighted["share"], [0.25, 0.25, 0.5, 1])
    with pytest.warns(sl.EstimationWarning, match="'hub' leave out"):
        sl.entry_table(data.assign(hub=data["hub"].mask(data["route"] == "r3")), **ids)


def test_market_size_scales_totals_and_leaves_prices():
    grown = fit().counterfactual(market_size=1.1)
    totals = grown.totals().loc[["sales", "profit", "consumer_surplus"]]
    assert_allclose(totals["counterfactual"], 1.1 * totals["baseline"])
    assert_allclose(grown.products["price"], grown.baseline_products["price"])
    markup = fit().averages().loc["markup"]
    profit = grown.conf_int().loc["profit"]
    assert_allclose(
        profit["std_error"] / profit["estimate"], markup["std_error"] / markup["estimate"], rtol=0.5
    )
    one = fit().counterfactual(
        market_size=pd.Series({grown.markets.index[3]: 2.0}).rename_axis("market")
    )
    assert_allclose((one.markets["profit"] / one.baseline_markets["profit"])[:5], [1, 1, 1, 2, 1])
    for bad in (0, {"A": 1.1}):
        with pytest.raises(sl.DataError, match="one positive factor for each market"):
            fit().counterfactual(market_size=bad)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_larger_markets_draw_entry_as_a_change_in_their_column_does():
    data = sl.simulate_entry_game(1, n=400, draws=4)
    demand = sl.entry_demand(data, **MODEL, market_size="consumers", starts=1, types=2)
    options = {"entry": "equilibrium", "game": demand.entry_game(draws=4, markets=60, n_boot=0)}
    grown = demand.counterfactual(market_size=1.2, **options).totals()
    column = demand.counterfactual(
        characteristics={"consumers": lambda d: 1.2 * d["consumers"]}, **options
    )
    assert_allclose(grown, column.totals())
    assert grown["change"]["products"] > 0
