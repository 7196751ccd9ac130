"""The papers' likelihoods give the same answers whether dummies are coded or written out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.contraction.smooth import TiltTerms
from selection_lab.core.data import encoding
from selection_lab.core.numerics.factor_matrices import FactorMatrix
from selection_lab.entry.replication.designs import MODEL
from selection_lab.lab.sensitivity.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def people(n=3000):
    rng = np.random.default_rng(0)
    (x, z, w, u, v, e1, e2), g = rng.normal(size=(7, n)), rng.integers(42, size=n)
    price, d = z + 0.5 * w + 0.3 * np.cos(g), z + 0.3 * np.sin(g) + w > 0
    columns = {"x": x, "z": z, "g": g, "price": price, "d": 1 * d, "m1": w + e1, "m2": w + e2}
    answers = {"s": x + w + 0.3 * np.sin(g) + v > price, "y": x + 0.5 * (d + w) + u > 0}
    return pd.DataFrame(columns | answers).assign(firm=np.arange(n) // 10)


def both_ways(monkeypatch, estimator, data=None, rows=None, /, **model):
    data = people() if data is None else data
    rows = data[:9].assign(g=[np.nan, *range(8)]) if rows is None else rows
    coded = pickle.loads(pickle.dumps(estimator(data, **model)))
    monkeypatch.setattr(encoding, "MANY_DUMMIES", 10**9)
    plain = estimator(data, **model)
    assert coded.converged and coded.warnings == plain.warnings
    free = plain.bse > 0
    assert_allclose(((coded.params - plain.params) / plain.bse)[free], 0, atol=1e-4)
    assert_allclose(coded.bse[free], plain.bse[free], rtol=1e-4)
    assert coded.summary().facts == plain.summary().facts
    assert_allclose(coded.predict(rows), plain.predict(rows), atol=1e-6)
    return coded, plain


@pytest.mark.parametrize("options", [{"cov": "opg"}, {"instruments": "z", "cluster": "firm"}])
def test_perceived_returns(monkeypatch, options):
    model = {"choice": "s ~ x + C(g)", "price": "price"} | options
    coded, plain = both_ways(monkeypatch, sl.perceived_returns, **model)
    assert coded._purchases.choice.encoding.plain and not plain._purchases.choice.encoding.plain
    assert_allclose(coded.take_up(0.5, change=True), plain.take_up(0.5, change=True), rtol=1e-6)
    assert_allclose(coded.willingness_to_pay(), plain.willingness_to_pay(), rtol=1e-6)


@pytest.mark.parametrize("options", [{"cluster": "firm"}, {"measurements": ["m1", "m2"]}])
def test_the_factor_mixture(monkeypatch, options):
    model = {"treatment": "d ~ z + C(g)", "outcome": "y ~ x + d + C(g)", "components": 1} | options
    if "measurements" in options:  # this model gives the treatment a shock of its own
        model["treatment"], model["outcome"] = "s ~ z + C(g)", "y ~ x + s + C(g)"
    coded, plain = both_ways(monkeypatch, sl.factor_binary, **model)
    assert coded._chances.model.encodings["outcome"].plain
    assert_allclose(coded.att(), plain.att(), rtol=1e-4)


def test_the_factor_models_pairs(monkeypatch):
    model = {"treatment": "d ~ z + C(g)", "outcome": "y ~ x + d + C(g)", "n_boot": 4}
    coded, _ = both_ways(monkeypatch, sl.factor_binary, method="wls", **model)
    assert coded._model.encodings["outcome"].plain


def shoppers(n=20_000, shops=2):
    rng = np.random.default_rng(0)
    g, z, x = rng.integers(42, size=n), rng.integers(3, size=n), rng.normal(size=n)
    prices = 0.5 * np.outer(z - 1, np.cos(np.pi * np.arange(shops))) + rng.normal(
        0, 0.3, (n, shops)
    )
    tastes = 0.3 * np.sin(np.outer(g, range(shops))) + rng.gumbel(size=(n, shops))
    shop, weight = (tastes - prices).argmax(axis=1), rng.uniform(1, 2, n)
    columns = {"g": g, "z": z, "x": x, "shop": shop, "price": prices[np.arange(n), shop]}
    return pd.DataFrame(columns).assign(w=weight, firm=np.arange(n) // 10, year=np.arange(n) % 30)


@pytest.mark.parametrize(
    ("shops", "options"),
    [
        (2, {}),
        (2, {"cov": "opg", "outcome_coefficient": -1.0}),
        (2, {"weights": "w", "outside": 0}),
        (2, {"utility": "C(g, contr.sum)", "correlation": 0.2}),
        (2, {"first_step": "smooth", "cluster": "firm"}),
        (3, {"cluster": ["firm", "year"]}),
    ],
)
def test_the_contraction(monkeypatch, shops, options):
    model = {"choice": "shop", "outcome": "price", "utility": "C(g)", "given": "z"} | options
    data = shoppers(shops=shops)
    coded, plain = both_ways(monkeypatch, sl.offered_distribution, data, link="logit", **model)
    assert isinstance(coded._point.slopes, FactorMatrix) and plain._point.rule.design.ndim == 3
    assert_allclose(*(fit.cdf_band(1, [0.0], n_boot=3) for fit in (coded, plain)), rtol=1e-5)
    lines = [fit.regression("price ~ z", 1, n_boot=3).bse for fit in (coded, plain)]
    assert_allclose(*lines, rtol=1e-4)


@pytest.mark.parametrize(
    ("shops", "options"), [(2, {}), (2, {"weights": "w", "outside": 0}), (3, {"cluster": "firm"})]
)
def test_the_smooth_first_step(monkeypatch, shops, options):
    data, fits = shoppers(5000 - 1000 * shops, shops), []
    data["price"] *= np.exp(data["x"] / 10 + np.sin(data["g"]) / 2)
    model = {"choice": "shop", "outcome": "price", "utility": "C(g)", "given": "z + x"} | options
    for coded in (True, False):
        if not coded:
            monkeypatch.setattr(encoding, "MANY_DUMMIES", 10**9)
            monkeypatch.setattr(
                TiltTerms, "effects", property(lambda x: np.zeros(x.linear - 1, bool))
            )
        fit = sl.offered_distribution(data, link="logit", **model)
        step = fit._point.step
        assert isinstance(step.sieve.matrix(step.table, step.sieve.linear), FactorMatrix) == coded
        line, test = fit.regression("price ~ x + C(g)", 1), fit.specification_test().statistic
        shares = fit.predict(data[:9]).to_numpy().ravel()
        fits.append(np.r_[fit.params, fit.bse, line.bse, test, fit.diagnostics.shifter_f, shares])
    assert_allclose(*fits, rtol=1e-5, atol=1e-7)


def test_the_smooth_first_step_takes_hundreds_of_levels_and_still_curves():
    rng, n = np.random.default_rng(0), 20_000
    g, x = rng.integers(320, size=n), rng.uniform(-1.5, 1.5, n)
    prices = np.outer(x**2 - x, [0.5, -0.5]) + rng.normal(0, 0.3, (n, 2))
    shop = (np.outer(0.3 * np.sin(g), [0, 1]) + rng.gumbel(size=(n, 2)) - prices).argmax(axis=1)
    data = pd.DataFrame({"g": g, "x": x, "shop": shop, "price": prices[range(n), shop]})
    model = {"choice": "shop", "outcome": "price", "utility": "C(g)", "given": "x", "link": "logit"}
    fit = sl.offered_distribution(data, **model)
    assert all(mean > 321 for mean, *_ in fit._point.step.lengths)
    assert abs(fit.params["utility", "price"] + 1) < 3 * fit.bse["utility", "price"] < 0.1


@pytest.mark.parametrize("quantile", [None, 0.3])
@pytest.mark.parametrize("utility", ["1", "C(g)"])
def test_a_regression_of_offers(monkeypatch, utility, quantile):
    data = shoppers()
    model = {"choice": "shop", "outcome": "price", "utility": utility, "given": "z", "weights": "w"}
    fit = sl.offered_distribution(data, link="logit", **model)

    def line(rows):
        return fit.regression("price ~ x + C(g)", 1, quantile, data=rows)

    coded, plain = both_ways(monkeypatch, line, data)
    assert coded._encoding.plain and not plain._encoding.plain


def markets(design="slopes", n=3000):
    data = sl.simulate_entry(n=n, design=design)
    return data.assign(g=data["market"] % 42, hub=(data["market"] + data["firm"].cat.codes) % 42)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("slopes", {"entry": "active ~ size + x + w + C(g)", "cov": "opg"}),
        ("slopes", {"entry": "active ~ x + C(hub)", "rivals": "none", "cluster": "g"}),
        ("slopes", {"entry": "active ~ x + C(g)", "empty_markets": "absent", "cov": "robust"}),
        ("slopes", {"entry": "active ~ x + C(g)", "rivals": "none", "degree": 2}),
        ("panel", {"entry": "active ~ x + C(g)", "period": "period", "cov": "robust"}),
        (
            "portfolios",
            {
                "entry": "active ~ size + C(g)",
                "product": "product",
                "owner": "firm",
                "cov": "robust",
            },
        ),
    ],
)
def test_the_entry_model(monkeypatch, design, options):
    data = markets(design)
    if "empty_markets" in options:
        data = data[data.groupby("market")["active"].transform("any")]
    model = {"market": "market", "product": "firm", "starts": 1, "penalty": 1.0, "rivals": "sum"}
    rows = data[data["market"] < 9]
    coded, plain = both_ways(monkeypatch, sl.entry_model, data, rows, **model | options)
    assert coded._point.mixture.coded and not plain._point.mixture.coded


@pytest.mark.parametrize(
    "options",
    [
        {"entry": "active ~ size + x + w + C(g)", "method": "gmm"},
        {"cluster": "hub0", "instruments": "w + rival_x + rival_w + C(g)"},
        {"model": "random", "random": "x", "cov": "bootstrap", "n_boot": 9},
        {"correction": "none"},
    ],
)
def test_demand_and_costs(monkeypatch, options):
    data = markets().assign(hub0=lambda data: data["market"] // 5)
    model = MODEL | {"demand": "share ~ x + C(g)", "starts": 1, "penalty": 1.0} | options
    coded, plain = both_ways(monkeypatch, sl.entry_demand, data, data[data["market"] < 9], **model)
    assert isinstance(coded._step.products.exogenous, FactorMatrix)
    written = plain.cost_function("w + C(g)")
    monkeypatch.undo()
    costs = coded.cost_function("w + C(g)")
    assert costs._equation.design.encoding.plain and not written._equation.design.encoding.plain
    assert_allclose(costs.tidy()["estimate"], written.tidy()["estimate"], atol=1e-5)
    assert_allclose(costs.bse, written.bse, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"instruments": "w + rival_x + rival_w + C(g)"},
        {"instruments": "w + rival_x + rival_w + C(g)", "absorb": "area", "method": "gmm"},
        {"demand": "share ~ x + C(g)", "absorb": "firm + area", "cluster": "area"},
    ],
)
def test_dummies_among_instruments_and_beside_absorbed_effects(monkeypatch, options):
    data = markets().assign(area=lambda data: data["market"] // 10)
    model = MODEL | {"demand": "share ~ x", "starts": 1} | options
    coded, plain = both_ways(monkeypatch, sl.entry_demand, data, data[data["market"] < 9], **model)
    assert not isinstance(coded._step.equation.regression.moments.instruments, np.ndarray)
    written = plain.cost_function("w + C(g)", absorb="area")
    monkeypatch.undo()
    costs = coded.cost_function("w + C(g)", absorb="area")
    assert costs._equation.design.encoding.plain and not written._equation.design.encoding.plain
    assert_allclose(costs.params, written.params, atol=1e-5)
    assert_allclose(costs.bse, written.bse, rtol=1e-4)


@pytest.mark.parametrize("absorb", ["market", "part"])
def test_coded_dummies_that_absorbed_effects_span_are_refused(absorb):
    data = markets(n=600).assign(part=lambda data: data["g"] // 2)
    model = MODEL | {"demand": "share ~ x + C(g)", "correction": "none", "absorb": absorb}
    with pytest.raises(sl.IdentificationError, match=r"C\(g\).* is collinear"):
        sl.entry_demand(data, **model)


@pytest.mark.parametrize(
    ("design", "options"), [("slopes", {}), ("portfolios", {"product": "product", "owner": "firm"})]
)
def test_fixed_costs_of_entry(monkeypatch, design, options):
    fit = sl.entry_demand(markets(design, 1200), **MODEL | {"starts": 1} | options)
    games = []
    for many in (40, 10**9):
        monkeypatch.setattr(encoding, "MANY_DUMMIES", many)
        games.append(fit.entry_game(fixed_cost="x + C(g)", integrate=False, n_boot=0))
    coded, plain = games
    assert coded._encoding.plain and not plain._encoding.plain
    assert_allclose(coded.params, plain.params, rtol=1e-6, atol=1e-9)
    assert_allclose(coded.fixed_costs(), plain.fixed_costs(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("target", ["median", "x"])
def test_the_sensitivity_ladder(monkeypatch, target):
    data = people().assign(wage=lambda data: (data["x"] + data["m1"]).where(data["d"] == 1))
    model = {"selection": "d ~ x + z + C(g)", "outcome": "wage ~ x + C(g)", "support": (-9, 9)}
    ladders = []
    quick = {k: v for k, v in METHODS.items() if k not in ("t", "copula", "quantile")}
    monkeypatch.setattr("selection_lab.lab.sensitivity.methods.METHODS", quick)
    for many in (40, 10**9):
        monkeypatch.setattr(encoding, "MANY_DUMMIES", many)
        ladders.append(sl.sensitivity(data, **model, target=target))
    assert_allclose(*(x.table[["estimate", "lower", "upper"]] for x in ladders), rtol=1e-5)
    assert ladders[0].table["upper"].drop("series").notna().all()  # a series has no median


def test_small_groups_are_counted_in_each_type_and_not_among_the_firms():
    model = {"market": "market", "product": "firm", "starts": 1, "penalty": 1.0, "rivals": "none"}

    def warned(data, types, entry="active ~ x + C(g)"):
        fit = sl.entry_model(data, entry=entry, types=types, **model)
        return any("for each fixed effect" in text for text in fit.warnings)

    assert warned(markets(n=1200), 2) and not warned(markets(n=1200), 1)
    many = markets(n=300).assign(firm=np.arange(900) % 30, market=np.arange(900) // 30)
    assert not warned(many, 1, "active ~ x + C(firm)")


def test_the_contraction_warns_of_small_groups():
    model = {"choice": "shop", "outcome": "price", "utility": "C(g)", "given": "z"}
    data = shoppers().groupby(["g", "shop"]).head(8)
    fit = sl.offered_distribution(data, **model, first_step="smooth")
    assert any("16.4 rows for each fixed effect" in text for text in fit.warnings)
