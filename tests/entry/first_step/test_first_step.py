"""The mixture of entry logits: against literal versions and peers, and on awkward data."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from threadpoolctl import threadpool_limits

import selection_lab as sl
from selection_lab.core.numerics.optimize import jacobian
from selection_lab.entry.first_step.mixture import Mixture

MODEL = {"market": "market", "product": "firm", "entry": "active ~ size + x + w"}
QUICK = MODEL | {"rivals": "sum", "starts": 1}
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


@cache
def markets(n=2000):
    return sl.simulate_entry(3, n=n).astype({"firm": object})


@cache
def usual():
    return sl.entry_model(markets(), **QUICK)


def literal(params, data):
    """Equation (46) by market, from the reported coefficients, with absent firms left out."""
    total = 0
    for k in (1, 2):
        index = pd.Series(0.0, data.index)
        for firm in "ABC":
            b = params[f"entry[{firm}, type {k}]"]
            value = b["Intercept"] + b["size"] * data["size"] + b[f"x[{firm}]"] * data["x"]
            index = index.mask(data["firm"] == firm, value + b[f"w[{firm}]"] * data["w"])
        logs = special.log_expit(index * (2 * data["active"] - 1)).groupby(data["market"]).sum()
        share = params["types", "type 1"]
        total += np.exp(logs) * (share if k == 1 else 1 - share)
    return np.log(total).to_numpy()


def test_the_fit_is_the_peak_of_the_printed_likelihood_when_some_firms_are_absent():
    data = markets().query("firm != 'C' or market % 4 > 0")
    fit = sl.entry_model(data, **MODEL, rivals="none", cov="opg")
    assert_allclose(fit.llf, literal(fit.params, data).sum(), rtol=1e-12)
    labelled = fit.params.index
    scores = jacobian(lambda x: literal(pd.Series(x, labelled), data), fit.params.to_numpy(), 1e-5)
    scores = np.delete(scores, 1, axis=1)  # the second type's share is one less the first's
    assert_allclose(scores.sum(axis=0), 0, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert_allclose(fit.bse.drop(("types", "type 2")), errors, rtol=1e-5)
    assert len(fit.predict()) == len(data)


def test_one_type_is_a_logit_on_everyones_terms():
    fit, data = sl.entry_model(markets(), **MODEL, types=1), markets()
    wide = data.pivot(index="market", columns="firm")
    terms = np.column_stack([np.ones(len(wide)), wide["size"]["A"], wide["x"], wide["w"]])
    peers = {firm: sm.Logit(wide["active"][firm], terms).fit(disp=0) for firm in "ABC"}
    assert_allclose(fit.llf, sum(peer.llf for peer in peers.values()), rtol=1e-12)
    assert_allclose(fit.params["entry[B]"], peers["B"].params, atol=1e-6)
    assert_allclose(fit.bse["entry[B]"], peers["B"].bse, rtol=1e-6)
    assert_allclose(fit.predict().xs("B", level="firm"), peers["B"].predict(), atol=1e-7)


def test_a_portfolio_without_types_is_a_multinomial_logit():
    data = sl.simulate_entry(n=1000, design="portfolios")
    ids = {"market": "market", "product": "product", "owner": "firm"}
    fit = sl.entry_model(data, **ids, entry="active ~ x", types=1, rivals="none")
    wide = data.pivot(index="market", columns="product")
    chosen = wide["active"]["A1"] + 2 * wide["active"]["A2"]
    peer = sm.MNLogit(chosen, sm.add_constant(wide["x"][["A1", "A2"]].to_numpy())).fit(disp=0)
    assert_allclose(fit.params["entry[A1+A2]"], peer.params[2], atol=1e-6)
    holding = peer.predict()[:, [1, 3]].sum(axis=1)
    assert_allclose(fit.predict().xs("A1", level="product"), holding, atol=1e-7)


def test_a_polynomial_basis_spans_the_written_one():
    options = MODEL | {"types": 1, "rivals": "none"}
    written = sl.entry_model(markets(), **options | {"entry": "active ~ x*w + I(x**2) + I(w**2)"})
    sieve = sl.entry_model(markets(), **options | {"entry": "active ~ x + w"}, degree=2)
    assert_allclose(sieve.llf, written.llf, rtol=1e-12)
    assert_allclose(sieve.predict(markets().iloc[:6]), written.predict().iloc[:6], atol=1e-7)


def test_order_labels_and_units_do_not_matter():
    data = markets().sample(frac=1, random_state=0).eval("x = 1e6 * x + 1e7")
    data = data.assign(
        market=data["market"].astype(str), firm=data["firm"].map({"A": 3, "B": 2, "C": 1})
    )
    data.index = np.zeros(len(data), int)
    fit = sl.entry_model(data, **QUICK)
    assert_allclose(fit.llf, usual().llf, rtol=1e-11)
    assert_allclose(fit.posteriors().loc["10"], usual().posteriors().loc[10], atol=1e-5)
    assert_allclose(fit.predict()["10", 3], usual().predict()[10, "A"], atol=1e-5)


def test_frequency_weights_repeat_markets():
    data = markets().assign(count=lambda t: 1 + t["market"] % 2)
    twice = pd.concat([data, data.query("count == 2").eval("market = -market")])
    weighted = sl.entry_model(data, **QUICK, weights="count", weight_type="frequency")
    repeated = sl.entry_model(twice, **QUICK)
    assert weighted.nobs == repeated.nobs == 3000
    assert_allclose(weighted.params, repeated.params, atol=1e-5)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-4)
    assert_allclose(weighted.criteria()["bic"], repeated.criteria()["bic"])


def test_threads_do_not_change_the_answer():
    fits = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fits.append(sl.entry_model(markets(10_000), **QUICK | {"starts": 3}))
    assert_allclose(fits[0].start_values, fits[1].start_values, rtol=1e-12)
    assert "3 of 3 reached the best" in str(fits[1])


@quiet
def test_spare_types_are_flagged_and_never_lower_the_likelihood():
    fit = sl.entry_model(markets(), **QUICK | {"starts": 3}, types=range(1, 5))
    table = fit.criteria()
    assert fit.n_types == 2
    assert table["llf"].is_monotonic_increasing
    assert table["parameters"].tolist() == [18, 37, 56, 75]
    assert_allclose(table["bic"], table["parameters"] * np.log(2000) - 2 * table["llf"])
    said = " ".join(fit.with_types(4).warnings)
    assert "duplicates" in said
    assert "too few for 4 types" in said


@quiet
def test_an_empty_type_and_a_diverging_one_are_flagged():
    data = sl.simulate_entry(n=150)
    fit = sl.entry_model(data, **MODEL, types=4, starts=1)
    assert "added to keep the entry coefficients finite" in " ".join(str(fit).split())
    assert "duplicates" in str(fit)
    held = sl.entry_model(data, **MODEL, types=4, starts=1, penalty=0.05)
    assert fit.converged and held.converged
    assert np.isfinite(fit.bse).all()
    loose = sl.entry_model(data, **MODEL, types=4, starts=1, penalty=1e-6)
    assert not loose.converged
    assert "is diverging" in str(loose)
    one_market = markets().assign(guess=lambda t: t["market"] == 0)
    crushed = sl.entry_model(one_market, **QUICK, start="guess", penalty=1e4)
    assert "nearly empty" in str(crushed)


def test_the_bootstrap_keeps_equally_likely_types_apart():
    data = sl.simulate_entry(n=6000, design="intercepts")
    data = data[(data["type"] == 1) | (data["market"] % 3 > 0)]
    options = QUICK | {"rivals": "none"}
    drawn = sl.entry_model(data, **options, cov="bootstrap", n_boot=40)
    assert abs(drawn.params["types", "type 1"] - 0.5) < 3 * drawn.bse["types", "type 1"]
    assert_allclose(drawn.bse, sl.entry_model(data, **options, cov="robust").bse, rtol=0.4)


def test_new_markets_are_predicted_as_in_the_sample():
    fit, rows = pickle.loads(pickle.dumps(usual())), markets().iloc[[5, 4, 3]]
    again = fit.entry_probabilities(rows[["w", "x", "size", "firm", "market"]])
    assert_allclose(again, fit.entry_probabilities().loc[[1]])
    with pytest.raises(sl.DataError, match="needs a row for 'A'"):
        fit.predict(rows.iloc[:2])
    with pytest.raises(sl.DataError, match="'Z'"):
        fit.predict(rows.assign(firm=list("ABZ")))


def test_a_gap_costs_its_market_and_says_so():
    data = markets().copy()
    data.loc[0, "x"] = np.nan
    with pytest.warns(sl.EstimationWarning) as heard:
        fit = sl.entry_model(data, **QUICK)
    assert "Dropped 1 row" in str(heard[0].message)
    assert "2 more rows" in str(heard[1].message)
    assert_allclose(fit.llf, sl.entry_model(data.iloc[3:], **QUICK).llf)


def test_a_panel_uses_its_history_and_reports_its_gaps():
    data = sl.simulate_entry(n=1500, design="panel").query("period != 2 or market % 5 > 0")
    with pytest.warns(sl.EstimationWarning, match="300 gaps"):
        fit = sl.entry_model(data, **QUICK, period="period")
    for term, truth in {"lag[A]": 1.5, "lag[rivals]": -0.3}.items():
        key = ("entry[A, type 2]", term)
        assert abs(fit.params[key] - truth) < 3 * fit.bse[key] < 0.6
    # The chance of entry in the last period weights types by the periods before it.
    early = data.query("market == 1 and period < 4")
    chances = fit.entry_probabilities(early).to_numpy()
    odds = np.where(early[["active"]] == 1, chances, 1 - chances).prod(axis=0)
    odds = odds * fit.type_probabilities().to_numpy()
    assert_allclose(fit.predict()[1, 4], fit.entry_probabilities().xs((1, 4)) @ odds / odds.sum())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.query("active == 1"), {}, "active in all of its"),
        (lambda t: pd.concat([t, t.iloc[:1]]), {}, r"more than one row for \(0, 'A'\)"),
        (lambda t: t.assign(market=t["market"].mask(t["market"] == 1)), {}, "'market' is missing"),
        (lambda t: t.assign(v=t["active"] * (t["x"] > 1)), {"entry": "active ~ x + v"}, "'v' = 1"),
        (lambda t: t.assign(v=2 * t["x"]), {"entry": "active ~ x + v"}, "'v' is collinear"),
        (lambda t: t.assign(id=range(len(t))), {"product": "id"}, "limit is 100"),
        (lambda t: t.replace({"firm": {"C": ""}}), {}, "'firm' is missing in 2,000 rows"),
        (lambda t: t.iloc[:30], {}, "only 10 markets"),
        (lambda t: t.assign(n=t["x"].abs()), {"weights": "n"}, "'n' must be the same"),
        (lambda t: t, {"cluster": "firm"}, "'firm' must be the same"),
        (lambda t: t, {"fringe": "a"}, "Did you mean 'A'"),
        (lambda t: t, {"degree": 50}, "limit of 5"),
        (lambda t: t, {"degree": 5}, "limit is 3,000"),
        (lambda t: t, {"types": range(1, 10**12)}, "limit of 12"),
        (lambda t: t, {"types": 0}, "whole number"),
        (lambda t: t, {"rivals": "all"}, "not an option"),
    ],
)
def test_faults_are_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        sl.entry_model(change(markets()), **MODEL | options)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("slopes", {"weights": "count", "weight_type": "frequency"}),
        ("panel", {"period": "period", "penalty": 0.05}),
        ("portfolios", {"product": "product", "owner": "firm"}),
    ],
)
def test_a_climb_in_single_precision_ends_where_one_in_double_does(design, options, monkeypatch):
    data = sl.simulate_entry(n=3000, design=design).eval("count = 1000 * (1 + market % 3)")
    if "owner" in options:  # only a firm with one product works in single precision
        data = data.query("product != 'C2'")
    fits = []
    for large in (False, True):
        monkeypatch.setattr(Mixture, "large", large)
        fits.append(sl.entry_model(data, **QUICK | options))
    double, single = fits
    assert single.converged and not single.params.equals(double.params)
    assert_allclose((single.params - double.params) / double.bse, 0, atol=1e-3)
    assert_allclose(single.bse, double.bse, rtol=1e-4)
    assert_allclose(single.llf, double.llf, rtol=1e-12)
