"""Minimum distance from independence: the minimum, the normalisation, and what follows a fit."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import selection_lab as sl
from selection_lab.independence.replication.designs import log_odds

fit_quickly = partial(sl.nonseparable_regression, formula="y ~ x", degree=2, cov="hessian")
both_sieves = pytest.mark.parametrize("sieve", ["normal", "polynomial"])


@both_sieves
def test_the_criterion_is_equation_2_5_at_the_fitted_function(sieve):
    data = sl.simulate_duopoly(0, n=150)
    fit, steps = fit_quickly(data, sieve=sieve, measure=(-1, 1)), (np.arange(400) + 0.5) / 400
    below = np.array([(data["y"] <= fit.predict(u=u)) - u for u in steps])
    gaps = below @ (data[["x"]].to_numpy() <= 2 * steps - 1) / len(data)
    assert_allclose(fit.criterion, np.mean(gaps**2), rtol=0.01)


@both_sieves
def test_no_nearby_increasing_function_is_much_better(sieve):
    fit = fit_quickly(sl.simulate_duopoly(1), sieve=sieve)._fit
    shifts = np.random.default_rng(0).normal(0, 0.02, (300, len(fit.names))) @ fit.search.axes
    values = [fit.problem.objective(fit.search.params + shift)[0] for shift in shifts]
    assert min(values) > 0.995 * fit.search.value


def test_the_duopolys_function_and_its_derivatives_are_recovered():
    fit = fit_quickly(sl.simulate_duopoly(2, n=10_000), degree=3)
    points, u = pd.DataFrame({"x": [-0.5, 0, 0.6]}), np.array([0.25, 0.5, 0.8])
    truth = log_odds(-1.5 * points["x"] + special.ndtri(u))
    response = 1 / (1 + 2 * np.cosh(truth))
    for found, true in [
        (fit.structural(points, u), truth),
        (fit.derivative(points, u, column="x"), -1.5 * response),
        (fit.derivative(points, u), response / stats.norm.pdf(special.ndtri(u))),
    ]:
        assert (abs(found["estimate"] - true) < 3.5 * found["std_error"]).all()
        assert (found["std_error"] < 0.05).all()


def test_the_normalisation_only_relabels_unless_a_level_is_set():
    data = sl.simulate_duopoly(3)
    usual, moved = fit_quickly(data), fit_quickly(data, anchor={"x": 0.5}, slope=1)
    at = pd.DataFrame({"x": [0.5]})
    slope = usual.derivative(at, column="x").iloc[0]
    assert_allclose(
        moved.params["index", "x"] + 1, slope["estimate"], atol=0.2 * slope["std_error"]
    )
    pinned = fit_quickly(data, anchor=0.5, slope=1, level=0.5)
    assert_allclose(pinned.predict(at) - 0.5 * pinned.params["index", "x"], 0.5)


@both_sieves
def test_ranks_and_counterfactuals(sieve):
    data = sl.simulate_duopoly(4, n=2000).set_axis(np.arange(2000)[::-1])
    fit, shock = fit_quickly(data, sieve=sieve), data.eval("y + 2 * sinh(y) + 1.5 * x")
    assert np.corrcoef(fit.ranks(), special.ndtr(shock))[0, 1] > 0.99
    assert_allclose(fit.counterfactual({}), data["y"])
    assert np.abs(fit.counterfactual({"x": 0.3}) - log_odds(shock - 0.45)).mean() < 0.025
    assert_allclose(fit.counterfactual(data.assign(x=0.3)), fit.counterfactual({"x": 0.3}))
    fan = [fit.predict(u=u) for u in np.linspace(0.01, 0.99, 20)]
    assert (np.diff(fan, axis=0) > 0).all()


def test_several_regressors():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(
        {"a": rng.normal(size=900), "b": rng.random(900), "g": rng.choice(["x", "y"], 900)}
    )
    shock = rng.gamma(3, size=900) - stats.gamma.median(3)
    data["y"] = data["a"] + 2 * data["b"] + 0.5 * (data["g"] == "y") + (0.5 + data["b"]) * shock / 2
    fit = fit_quickly(data, formula="y ~ a + b + g")
    assert (abs(fit.params["index"] - [1, 2, 0.5]) < 3 * fit.bse["index"]).all()
    assert stats.kstest(fit.ranks(), "uniform").pvalue > 0.1


def test_the_degree_rises_when_the_data_ask():
    rng = np.random.default_rng(6)
    x = rng.uniform(-1, 1, 1000)
    cubic = pd.DataFrame({"x": x, "y": 3 * x**3 + 0.5 * rng.normal(size=1000)})
    assert fit_quickly(cubic, degree="auto").degree >= 3


def test_intervals_and_bands_cover():
    points, hits = pd.DataFrame({"x": [-0.6, 0, 0.6]}), []
    truth = points["x"] + np.exp(points["x"] / 2) * special.ndtri(0.75)
    for rng in np.random.default_rng(7).spawn(120):
        x = rng.uniform(-1, 1, 400)
        data = pd.DataFrame({"x": x, "y": x + np.exp(x / 2) * rng.normal(size=400)})
        fit = fit_quickly(data, degree=1, cov="robust")
        ends, band = fit.conf_int().iloc[0], fit.structural(points, 0.75, uniform=True)
        hits.append(
            [ends["lower"] < 1 < ends["upper"], truth.between(band["lower"], band["upper"]).all()]
        )
    assert (np.mean(hits, axis=0) >= 0.89).all()  # three Monte Carlo errors below 0.95


def test_the_bootstrap_agrees_with_the_sandwiches_and_sees_clusters():
    data = sl.simulate_duopoly(8, n=600)
    fits = [
        fit_quickly(data, degree=1, **errors)
        for errors in ({"cov": "bootstrap", "n_boot": 99}, {"cov": "robust"}, {"cov": "hessian"})
    ]
    assert_allclose([fit.bse for fit in fits[:2]], [fits[2].bse] * 2, rtol=0.3)
    bands = [fit.structural(data.head(3))["std_error"] for fit in fits]
    assert_allclose(bands[0], bands[2], rtol=0.3)
    twins = fit_quickly(
        pd.concat([data, data]).reset_index(), degree=1, cov="robust", cluster="index"
    )
    assert_allclose(twins.bse, fits[1].bse, rtol=0.05)
    assert abs(twins.specification_test().pvalue - fits[1].specification_test().pvalue) < 0.1


def test_a_mass_point_is_pointed_out():
    with pytest.warns(sl.EstimationWarning) as caught:
        fit_quickly(sl.simulate_duopoly(9).assign(y=lambda t: t["y"].clip(-0.3)), degree=1)
    assert "equals -0.3" in str(caught[0].message)


def shifted(x, h, params):
    return params["a"] + h


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"degree": 50}, ValueError, "limit of 6"),
        (
            {"degree": 6, "formula": "y ~ x + price1 + price2"},
            sl.IdentificationError,
            "limit is 300",
        ),
        ({"formula": "y ~ 1"}, sl.DataError, "at least one regressor"),
        ({"formula": "I(2 * x) ~ x"}, sl.IdentificationError, "fitted exactly"),
        ({"anchor": [1, 2]}, ValueError, "does not fit the regressors"),
        ({"slope": {"X": 1}}, sl.DataError, "Did you mean 'x'"),
        ({"measure": (5, 6)}, sl.DataError, "must overlap"),
        ({"sieve": None}, ValueError, "not an option"),
        ({"model": shifted}, ValueError, "needs start="),
        (
            {"model": shifted, "start": {"a": 0}},
            sl.IdentificationError,
            "cannot be told from 'model: a'",
        ),
        ({"model": lambda x, h, p: -h * p["a"], "start": {"a": 1}}, sl.DataError, "must rise"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        fit_quickly(sl.simulate_duopoly(10), **options)
