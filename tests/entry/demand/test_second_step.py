"""Corrected demand: against literal versions, its influence against refits, and awkward data."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selection_lab as sl
from selection_lab.entry.replication.designs import MODEL

QUICK = MODEL | {"rivals": "sum", "starts": 1}
KEYS = [("demand", "price"), ("nesting", "sigma")]
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


@cache
def markets(n=2500, design="slopes"):
    return sl.simulate_entry(5, n=n, design=design)


@cache
def usual(correction="mixture"):
    starts = {} if correction in ("mixture", "posterior") else {"starts": None}
    return sl.entry_demand(markets(), **QUICK | starts, correction=correction)


def assert_near(fit, truth):
    assert fit.converged
    for key, value in truth.items():
        assert abs(fit.params[key] - value) < 3 * fit.bse[key] < 0.5


@pytest.mark.parametrize("correction", ["mixture", "posterior", "heckman", "cubic"])
def test_each_correction_is_2sls_on_its_printed_controls(correction):
    fit, data = usual(correction), markets()
    first, active = fit.first_step(), data["active"].to_numpy() == 1
    f, latent = first.type_probabilities().to_numpy(), first.entry_probabilities().to_numpy()
    score = latent @ f
    mills = np.log(score) + (1 - score) / score * np.log(1 - score)
    posterior = first.posteriors().to_numpy().repeat(3, axis=0)
    controls = {
        "mixture": [f[0] * (latent[:, 0] - latent[:, -1]) / score],
        "posterior": [posterior[:, 0] - posterior[:, -1] * f[0] / f[-1]],
        "heckman": [mills],
        "cubic": [mills, mills**2, mills**3],
    }[correction]
    firms = pd.get_dummies(data["firm"]).to_numpy(float)
    by_firm = [firms[:, j] * control for j in range(3) for control in controls]
    exogenous = np.column_stack([np.ones(len(data)), data["x"], firms[:, 1:], *by_firm])
    inside = data.groupby("market")["share"].transform("sum")
    endogenous = np.column_stack([data["price"], np.log(data["share"] / inside)])
    excluded = data[["w", "rival_x", "rival_w"]].to_numpy()
    parts = (np.log(data["share"] / (1 - inside)).to_numpy(), exogenous, endogenous, excluded)
    peer = IV2SLS(*(part[active] for part in parts)).fit().params.to_numpy()
    assert_allclose(fit.params, [*peer[:4], *peer[-2:], *peer[4:-2]], atol=1e-8)


@pytest.mark.filterwarnings("ignore:The instruments are weak")
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("slopes", {}),
        ("slopes", {"correction": "posterior", "absorb": "firm", "demand": "share ~ x"}),
        ("slopes", {"correction": "cubic"}),
        ("portfolios", {"product": "product", "owner": "firm"}),
        ("panel", {"period": "period"}),
    ],
)
def test_the_errors_match_what_reweighting_does_to_both_steps(design, options):
    """With two clusters, the clustered error is half the effect of tilting weight between them."""
    data = markets(1500, design).assign(half=lambda t: t["market"] % 2)
    typed = {"starts": None} if options.get("correction") == "cubic" else {"bias_allowance": False}
    options = QUICK | options | typed | {"instruments": "w + rival_x"}  # exactly identified

    def estimates(tilt, **more):
        tilted = data.assign(n=1 + tilt * (2 * data["half"] - 1))
        fit = sl.entry_demand(tilted, **options, weights="n", **more)
        return fit, fit.cost_function("x + w + C(firm)")

    with pytest.warns(sl.EstimationWarning, match="too few"):
        fits = estimates(0, cluster="half")
    for fit, up, down in zip(fits, estimates(0.002), estimates(-0.002), strict=True):
        slopes = (up.params - down.params).abs() / 0.004
        assert_allclose(fit.bse / up.bse, slopes / up.bse, atol=0.005)


def test_the_bootstrap_and_gmm_agree_with_the_analytic_errors():
    data, analytic = markets(6000), sl.entry_demand(markets(6000), **QUICK)
    model = MODEL | {"entry": analytic.first_step()}
    drawn = sl.entry_demand(data, **model, cov="bootstrap", n_boot=100)
    assert_allclose(drawn.bse[KEYS], analytic.bse[KEYS], rtol=0.2)
    costs = [fit.cost_function("x + w").bse["cost"] for fit in (drawn, analytic)]
    assert_allclose(*costs, rtol=0.2)
    efficient = sl.entry_demand(data, **model, method="gmm")
    assert (efficient.bse <= analytic.bse * 1.01).all()
    assert "Hansen's test" in str(efficient)
    assert_near(efficient, dict(zip(KEYS, [-2, 0.5], strict=True)))


def test_clusters_see_through_copied_markets():
    data = markets().assign(route=lambda t: t["market"])
    copied = pd.concat([data, data.eval("market = -1 - market")])
    assert_allclose(sl.entry_demand(copied, **QUICK, cluster="route").bse, usual().bse, rtol=1e-3)
    drawn = sl.entry_demand(copied, **QUICK, cluster="route", cov="bootstrap", n_boot=100)
    assert_allclose(drawn.bse[KEYS], usual().bse[KEYS], rtol=0.3)


def resold(data, **tastes):
    """The same entrants and unobservables, facing other consumers."""
    active = data.query("active == 1").eval("quality = 2 + x + xi")
    ids = {"market": "market", "product": "firm", "quality": "quality", "cost": "cost"}
    found = sl.bertrand_prices(active, **ids, alpha=-2, **tastes)
    return data.drop(columns=["price", "share"]).join(found, on=["market", "firm"])


def test_the_correction_recovers_random_coefficients_and_several_nests():
    data = resold(markets(6000), random={"x": 0.8})
    options = QUICK | {
        "instruments": "w + rival_x + I(x**2) + x:rival_x",
        "correction": "posterior",
    }
    fit = sl.entry_demand(data, **options, model="random", random="x", method="gmm")
    assert_near(fit, {("demand", "price"): -2, ("random", "x"): 0.8})
    assert_allclose(fit.cost_function("x + w").params["cost"][["x", "w"]], [0.1, 0.3], atol=0.02)
    data = resold(markets(6000).assign(g=lambda t: t["firm"] == "C"), sigma=0.6, nests="g")
    data = sl.rival_instruments(
        data.drop(columns="rival_x"), market="market", columns="x", nests="g"
    )
    fit = sl.entry_demand(data, **options | {"instruments": "w + nest_x"}, nests="g")
    assert_near(fit, {("demand", "price"): -2, ("nesting", "sigma"): 0.6})


@pytest.mark.filterwarnings("ignore:The instruments disagree")
def test_a_spread_of_zero_is_reported_as_fixed():
    data = markets().query("active == 1")
    odds = np.exp(data["x"] - 0.1 * data["x"] ** 2 - data["price"])  # concave, as no spread can be
    data = data.assign(share=odds / (1 + odds.groupby(data["market"]).transform("sum")))
    options = MODEL | {"entry": None, "correction": "none", "instruments": "w + I(x**2)"}
    with pytest.warns(sl.EstimationWarning, match="'x' is at its bound"):
        fit = sl.entry_demand(data, **options, model="random", random="x")
    assert fit.converged
    assert fit.params["random", "x"] == fit.bse["random", "x"] == 0


def test_two_directions_and_a_fringe():
    data = sl.simulate_airlines(routes=700, quarters=3).sample(frac=1, random_state=0)
    options = {"market": ["route", "quarter"], "product": "carrier", "submarket": "direction"}
    options |= {
        "fringe": "Others",
        "entry": "active ~ size + wage + I(hub_origin + hub_destination)",
    }
    options |= {
        "price": "price",
        "instruments": "wage",
        "model": "logit",
        "rivals": "none",
        "starts": 1,
    }
    terms = "share ~ distance + hub_origin"
    fit = sl.entry_demand(data, **options, demand=terms, absorb="carrier:quarter")
    dummies = sl.entry_demand(data, **options, demand=f"{terms} + C(carrier):C(quarter)")
    assert_allclose(
        fit.tidy().iloc[:, 2:],
        dummies.tidy().set_index(["equation", "term"]).loc[fit.params.index],
        atol=1e-6,
    )
    assert_allclose(fit.predict(), dummies.predict(), atol=1e-7)
    assert fit.nobs == data["active"].sum()
    assert fit.first_step().nobs == data.groupby(["route", "quarter"]).ngroups
    assert fit.elasticities().index.names == ["route", "quarter", "direction", "carrier"]
    bias = fit.selection_bias()
    assert (bias.xs("Others", level="carrier") == 0).all()
    assert_allclose(bias.xs(0, level="direction"), bias.xs(1, level="direction"))
    assert (bias != 0).sum() == data.query("carrier != 'Others'")["active"].sum()


@quiet
def test_both_criteria_are_shown_and_either_chooses():
    first = sl.entry_model(
        markets(),
        market="market",
        product="firm",
        entry=MODEL["entry"],
        types=[1, 2, 3],
        rivals="sum",
        starts=1,
    )
    fit = sl.entry_demand(markets(), **MODEL | {"entry": first})
    table = fit.criteria()
    assert fit.n_types == table["bic"].idxmin() == 2
    other = sl.entry_demand(markets(), **MODEL | {"entry": first}, criterion="demand")
    assert other.n_types == table["bic_demand"].idxmin()
    inside = markets().groupby("market")["share"].transform("sum")
    outcome = np.log(markets()["share"] / (1 - inside)) - table["sigma"][2] * np.log(
        markets()["share"] / inside
    )
    residuals = outcome.dropna().to_numpy() - fit.predict() - fit.selection_bias()
    assert_allclose(table["bic_demand"][2], 7500 * np.log(np.mean(residuals**2)) + 3 * np.log(7500))
    assert_allclose(table["price"][1], usual("none").params["demand", "price"])
    with pytest.raises(sl.DataError, match="fitted to other"):
        sl.entry_demand(markets().eval("w = -w"), **MODEL | {"entry": first})


def test_order_labels_and_units_do_not_matter_and_the_data_stay():
    data = markets().sample(frac=1, random_state=0).eval("price = price * 1e6").eval("x = x / 1e6")
    data = data.assign(market=data["market"].astype(str)).set_axis(np.zeros(len(data), int))
    before = data.copy()
    fit = pickle.loads(pickle.dumps(sl.entry_demand(data, **QUICK)))
    assert_frame_equal(data, before)
    assert_allclose(fit.tvalues, usual().tvalues, atol=1e-4)
    costs = fit.marginal_costs().rename(int, level="market").sort_index()
    assert_allclose(costs, 1e6 * usual().marginal_costs(), rtol=1e-6)


def test_a_nesting_parameter_above_one_is_returned_with_a_warning():
    rng, data = np.random.default_rng(0), markets().query("active == 1")
    inner = np.exp((data["x"] - data["price"] + rng.normal(0, 0.01, len(data))) / (1 - 1.2))
    total = inner.groupby(data["market"]).transform("sum")
    data = data.assign(share=inner / total * total**-0.2 / (1 + total**-0.2))
    with pytest.warns(sl.EstimationWarning, match="utility maximisation"):
        fit = sl.entry_demand(data, **MODEL | {"entry": None}, correction="none")
    assert_allclose(fit.params["nesting", "sigma"], 1.2, atol=0.01)


def test_a_gap_in_demand_leaves_the_first_step_and_the_other_shares_alone():
    data = markets()
    crowded = data.index[data.groupby("market")["active"].transform("sum") == 3]
    for column in ["rival_x", "price"]:
        gappy = data.assign(**{column: data[column].mask(data.index == crowded[0])})
        with pytest.warns(sl.EstimationWarning, match="Dropped"):
            fit = sl.entry_demand(gappy, **QUICK)
        assert fit.nobs == usual().nobs - 1
        assert fit.first_step().llf == usual().first_step().llf
        assert fit.elasticities().count() == usual().nobs - (column == "price")
        with pytest.raises(sl.DataError, match=f"'{column}' in 1"):
            sl.entry_demand(gappy, **QUICK, missing="raise")
    with pytest.warns(sl.EstimationWarning, match="A price is missing"):
        merged = fit.counterfactual(cost_change=0.1).products
    assert len(merged) == merged["price"].count() == usual().nobs - 3


@quiet
def test_controls_that_demand_already_spans_are_left_out_with_a_warning():
    data = markets().assign(hub=lambda t: 1 * (t["size"] > 0))
    options = {
        "entry": "active ~ hub",
        "demand": "share ~ x + C(firm) * hub",
        "correction": "heckman",
    }
    fit = sl.entry_demand(data, **QUICK | options)
    assert "3 of them are left out" in str(fit).replace("\n", " ")
    assert_allclose(
        fit.params, sl.entry_demand(data, **QUICK | options | {"correction": "none"}).params
    )


def in_market_one(column, value):
    return lambda t: t.assign(
        **{
            column: t[column].mask(t["market"] == 1, value),
            "active": t["active"].mask(t["market"] == 1, 1),
        }
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (in_market_one("share", 1 / 3), {}, r"sums to one or more in 1 market \(1\).*outside good"),
        (in_market_one("share", 0), {}, r"not positive for an active product in 1 market \(1\)"),
        (lambda t: t.eval("share = 100 * share"), {}, "percentages"),
        (lambda t: t.fillna({"share": 0.01}), {}, "positive for an inactive"),
        (lambda t: t.eval("v = 2 * w"), {"instruments": "w + rival_x + v"}, "'v' is collinear"),
        (lambda t: t, {"demand": "share ~ x + active"}, "'active' is constant"),
        (lambda t: t, {"demand": "share ~ x + size", "absorb": "market"}, "'size' is collinear"),
        (lambda t: t.assign(price=1.0), {}, "'price' is not identified"),
        (lambda t: t, {"nests": "firm"}, "within-nest share' is not identified"),
        (lambda t: t, {"instruments": "w"}, "at least 2 excluded"),
        (lambda t: t, {"demand": "share ~ x + price"}, "Leave 'price' out"),
        (lambda t: t, {"model": "random", "random": "np.log(price)"}, "only on its own"),
        (lambda t: t, {"model": "random", "random": "x", "nodes": 10**6}, "limit"),
        (lambda t: t, {"entry": None, "correction": "mixture"}, "needs entry="),
        (lambda t: t, {"price": "Price"}, "Did you mean 'price'"),
    ],
)
def test_faults_are_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        sl.entry_demand(change(markets()), **MODEL | {"correction": "none"} | options)


def test_the_saved_evidence_meets_its_targets():
    from selection_lab.entry.replication.studies import STUDIES

    tables = {study.name: study.saved().table.sort_index() for study in STUDIES}
    large = tables["entry/bias"].loc["T=20000"]
    assert (large.loc["mixture", "bias"].abs() < 0.02).all()
    assert large.loc["mixture", "coverage"].between(0.90, 0.98).all()
    assert (large.loc[["2SLS", "Heckman", "cubic"], "bias"].abs() > 0.2).all()
    small = tables["entry/small_samples"].loc["T=1000", "coverage"]
    assert small[["mixture", "posterior"]].between(0.92, 0.98).all()
    empty = tables["entry/empty_markets"].loc["T=5000"].xs("price", level="parameter")["coverage"]
    assert empty["some entry, ignored"] < 0.5 and empty["some entry, allowed for"] >= 0.92
    costs = tables["entry/fixed_costs"].loc["profits as basis, twice"]
    assert (costs["bias"] / costs["truth"]).abs().max() < 0.05
    appendices = tables["entry/appendices"]["bias"].abs()
    assert appendices.xs("mixture", level=1).max() < 0.05
    assert appendices.xs("2SLS", level=1).min() > 0.2
