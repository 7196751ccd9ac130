"""The confidence set: against Appendix B written out, against a grid, and on awkward data."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, special, stats

import selection_lab as sl
from selection_lab.core.data.sample import Sampling
from selection_lab.returns.bounds import inequality_test
from selection_lab.returns.demand.purchases import read_purchases
from selection_lab.returns.replication.designs import DESIGNS

MODEL = {"choice": "s ~ 1", "price": "price", "instruments": "z"}
# In these designs rho is exactly 0 or 1, so its estimate sometimes falls outside by chance.
pytestmark = pytest.mark.filterwarnings("ignore:The control function's rho")


def draw(name, seed=0, n=2000):
    return DESIGNS[name].simulate(np.random.default_rng(seed), n)


@cache
def fitted(name):
    return sl.returns_bounds(draw(name), **MODEL | {"choice": DESIGNS[name].choice})


def assert_same_ends(one, other, share):
    """The ends agree within a share of each interval's width."""
    one, other = np.asarray(one), np.asarray(other)
    assert_allclose((one - other) / np.diff(one), 0, atol=share)


def appendix_b(data, constant, sigma, rng):
    s, v = data["s"].to_numpy(), (constant - data["price"].to_numpy()) / sigma
    pdf, cdf, tail = stats.norm.pdf(v), stats.norm.cdf(v), stats.norm.sf(v)
    conditional = [
        s * v + (1 - s) * pdf / tail,
        -(1 - s) * v + s * pdf / cdf,
        s * tail / cdf - (1 - s),
        (1 - s) * cdf / tail - s,
    ]
    quartile = pd.qcut(data["z"], 4, labels=False).to_numpy()
    m = np.column_stack([moment * (quartile == q) for moment in conditional for q in range(4)])
    t = np.sqrt(len(m)) * m.mean(axis=0) / m.std(axis=0)
    normal = rng.normal(size=(40_000, 16)) @ linalg.sqrtm(np.corrcoef(m.T)).real
    simulated = np.minimum(normal, 0) ** 2 @ (t <= np.sqrt(np.log(len(m))))
    return np.sum(np.minimum(t, 0) ** 2), np.quantile(simulated, 0.95)


def test_the_papers_method_is_appendix_b():
    data, rng = draw("D.1"), np.random.default_rng(1)
    bounds = sl.returns_bounds(data, **MODEL, method="paper", n_draws=40_000)
    for point in [(1, 2), (0.7, 1.5), (1.4, 2.6)]:
        statistic, critical = appendix_b(data, *point, rng)
        assert_allclose(bounds.test(point).statistic, statistic, rtol=1e-9)
        assert_allclose(bounds.test(point).critical_value, critical, rtol=0.04)


def test_the_default_covers_where_the_papers_method_does_not():
    hits = []
    for seed in range(200):
        purchases = read_purchases(draw("D.1", seed, 10_000), "s ~ 1", "price", "z", Sampling())
        rules = (inequality_test(purchases, method) for method in ("stable", "paper"))
        hits.append([rule.accepts(np.array([1.0, 2.0])) for rule in rules])
    stable, paper = np.mean(hits, axis=0)
    assert stable >= 0.92
    assert paper < 0.9


@pytest.mark.parametrize(("name", "size"), [("D.1", 40), ("D.5", 40), ("D.6", 14), ("D.7", 9)])
def test_the_search_contains_the_grid(name, size):
    bounds = fitted(name)
    grid, ends = bounds.grid(size), bounds.conf_int().to_numpy()
    values = grid.drop(columns="accepted", level=0).to_numpy()
    inside, step = values[grid["accepted"]], np.ptp(values, axis=0) / (size - 1)
    assert (ends[:, 0] <= inside.min(axis=0)).all() and (inside.max(axis=0) <= ends[:, 1]).all()
    assert (np.ptp(inside, axis=0) > np.ptp(ends, axis=1) - 4 * step).all()
    assert not any(bounds.test(point).rejected for _, point in bounds.points.iterrows())


def test_five_controls_with_real_effects_are_bounded():
    data = replace(DESIGNS["D.5"], n_controls=5).simulate(np.random.default_rng(2), 1500)
    data["x2"] += 0.5 * data["x1"]
    data["price"] += 0.5 * data["x1"] - data["x3"]  # the same choices at other prices
    bounds = sl.returns_bounds(data, **MODEL | {"choice": "s ~ x1 + x2 + x3 + x4 + x5"})
    ends, truth = bounds.conf_int(), [1, 0.5, 0, -1, 0, 0, 3]
    assert bounds.converged
    assert ((ends["lower"] < truth) & (truth < ends["upper"])).all()


def test_units_row_order_and_labels_do_not_matter():
    data, ends = draw("D.6"), fitted("D.6").conf_int()
    other = pd.DataFrame(
        {
            "went": np.where(data["s"], "yes", "no"),
            "fee": 1e6 * data["price"],
            "age": 1e-3 * data["x1"],
            "z": 50 * data["z"] + 1000,
        }
    ).sample(frac=1, random_state=0)
    before = other.copy()
    bounds = sl.returns_bounds(other, choice="went ~ age", price="fee", instruments="z")
    assert_same_ends(ends, bounds.conf_int().div([1e6, 1e9, 1e6], axis=0), 1e-3)
    assert_frame_equal(other, before)


def test_frequency_weights_are_repeated_rows():
    data = draw("D.5", n=800).assign(w=np.random.default_rng(0).integers(1, 4, 800))
    weighted = sl.returns_bounds(data, **MODEL, weights="w", weight_type="frequency")
    repeated = sl.returns_bounds(data.loc[data.index.repeat(data["w"])], **MODEL)
    assert weighted.nobs == repeated.nobs
    assert_same_ends(weighted.conf_int(), repeated.conf_int(), 1e-3)


def test_clusters_undo_duplicated_rows():
    data = draw("D.5", n=1000).assign(person=range(1000))
    once = sl.returns_bounds(data, **MODEL, method="paper", seed=1).test([3, 5])
    thrice = sl.returns_bounds(
        pd.concat([data] * 3), **MODEL, method="paper", cluster="person", seed=1
    )
    assert once.statistic > 0
    assert_allclose(thrice.test([3, 5]).statistic, once.statistic * 999 / 1000)
    assert_allclose(thrice.test([3, 5]).critical_value, once.critical_value)


def test_an_empty_set_says_so():
    data = draw("D.1")
    data["s"] = np.where(data["z"].abs() > 1.3, 1 - data["s"], data["s"])
    with pytest.warns(sl.EstimationWarning) as caught:
        bounds = sl.returns_bounds(data, **MODEL)
    assert "set is empty" in str(caught[-1].message) and "set is empty" in repr(bounds)
    assert bounds.empty and not bounds.converged and bounds.conf_int().isna().all(axis=None)
    assert not bounds.grid(15, {"Intercept": (-20, 20), "sigma": (0.5, 40)})["accepted"].any()
    with pytest.raises(sl.IdentificationError, match="is empty"):
        bounds.cdf(0)


def test_a_set_that_reaches_the_limit_says_so():
    data = draw("D.1").assign(s=np.arange(2000) % 3 > 0)
    with pytest.warns(sl.EstimationWarning) as caught:
        bounds = sl.returns_bounds(data, **MODEL)
    assert any("search limit for" in str(warning.message) for warning in caught)
    assert bounds.at_limit and not bounds.converged and not bounds.empty
    assert (bounds.conf_int()["upper"] == np.inf).all()


def test_a_negative_rho_warns_and_a_valid_one_does_not():
    with pytest.warns(sl.EstimationWarning) as caught:
        sl.returns_bounds(draw("D.4"), **MODEL)
    assert any("outside [0, 1]" in str(warning.message) for warning in caught)
    with pytest.warns(sl.EstimationWarning, match="lower search limit for sigma"):
        valid = sl.returns_bounds(draw("2"), **MODEL | {"instruments": "z2"})
    assert valid.conf_int().loc[("error", "sigma"), "lower"] == 0
    assert not any("rho" in message for message in valid.warnings)


def test_distribution_bounds_are_the_envelope_of_a11_over_a_grid():
    data, bounds, values = draw("D.5"), fitted("D.5"), np.array([-6, -2, 0, 1, 4, 8])
    grid = bounds.grid(30)
    expected = np.polyval(np.polyfit(data["z"], data["price"], 1), data["z"])
    curves = [
        stats.norm.cdf(values[:, None], constant - price, sigma).mean(axis=1)
        for constant, sigma, _ in grid[grid["accepted"]].to_numpy()
        for price in expected + np.outer([0, 0.5, 1], data["price"] - expected)
    ]
    band = bounds.cdf(values)
    for slack in (np.min(curves, axis=0) - band["lower"], band["upper"] - np.max(curves, axis=0)):
        assert slack.between(-0.002, 0.04).all()
    assert_allclose(bounds.cdf(bounds.quantile(0.3)["lower"])["upper"], 0.3)
    assert_allclose(bounds.mean(), bounds.conf_int().iloc[0] - data["price"].mean(), atol=0.02)
    centres, rows = bounds.control_function.predict(), bounds.predict()
    assert centres.between(rows["lower"], rows["upper"]).all()
    assert_allclose(bounds.predict(data.loc[[5], ["z", "price"]]), rows.loc[[5]])


def test_the_result_pickles_draws_and_nests():
    bounds = pickle.loads(pickle.dumps(fitted("D.5")))
    wide, narrow = bounds.conf_int(), bounds.conf_int(alpha=0.3)
    assert_frame_equal(wide, fitted("D.5").conf_int())
    assert (wide["lower"] < narrow["lower"]).all() and (narrow["upper"] < wide["upper"]).all()
    assert not bounds.test(bounds.control_function.params).rejected
    for kind in ("cdf", "set"):
        assert bounds.plot(kind, ax=Figure().subplots()).has_data()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.grid(10**6), "over the limit of 1,000,000"),
        (lambda b: b.grid(5, {"sigma": (-1, 2)}), "sigma > 0"),
        (lambda b: b.test({"Intercept": 1}), "finite value for each"),
        (lambda b: b.test({"Intercept": 1, "sigam": 2}), "'sigam' must name"),
        (lambda b: b.cdf(0, phi=2), "phi must lie"),
        (lambda b: b.conf_int(0.95), "alpha must lie"),
        (lambda _: sl.returns_bounds(draw("D.5"), **MODEL, cells=10**6), "over the limit of 250"),
        (lambda _: sl.returns_bounds(draw("D.5"), **MODEL, method="exact"), "not an option"),
        (lambda _: sl.returns_bounds(draw("D.1", n=80), **MODEL), "Lower cells="),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted("D.5"))


def test_a_small_sigma_beside_a_widely_varying_price_is_found():
    data = draw("D.1").assign(x=np.random.default_rng(1).normal(size=2000))
    data["price"] += 1000 * data["x"]  # the same choices, since x raises returns as much
    bounds = sl.returns_bounds(data, **MODEL | {"choice": "s ~ x"})
    ends, truth = bounds.conf_int(), [1, 1000, 2]
    assert ((ends["lower"] < truth) & (truth < ends["upper"])).all()
    assert (ends["upper"] - ends["lower"] < 1.5).all()
    grid = bounds.grid(12)
    inside = grid[grid["accepted"]].iloc[:, :3].to_numpy()
    assert (
        len(inside)
        and ((ends["lower"].to_numpy() <= inside) & (inside <= ends["upper"].to_numpy())).all()
    )


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_an_unbounded_set_says_what_would_bound_it():
    data = draw("D.1").assign(s=np.arange(2000) % 3 > 0)
    bounds = sl.returns_bounds(data, **MODEL)
    assert any("instruments do not move take-up" in message for message in bounds.warnings)
    assert not bounds.test([1e9 * special.ndtri(2 / 3), 1e9]).rejected
    assert np.isfinite(bounds.conf_int().loc[("returns", "Intercept"), "lower"])
