"""Heckman's model on simulated data: coverage, invariances, predictions and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import selection_lab as sl

MODEL = {"selection": "d ~ x + z", "outcome": "y ~ x"}
both_methods = pytest.mark.parametrize("method", ["ml", "twostep"])


def draw(seed, n=600, rho=0.5, strength=1.0):
    rng = np.random.default_rng(seed)
    x, z, v, e = rng.normal(size=(4, n))
    d = 0.3 + 0.5 * x + strength * z + v > 0
    y = 1 + 2 * x + 1.5 * (rho * v + np.sqrt(1 - rho**2) * e)
    groups = rng.choice(["a", "b", "c"], n)
    return pd.DataFrame({"d": d * 1, "y": np.where(d, y, np.nan), "x": x, "z": z, "g": groups})


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize(
    ("method", "cov"), [("ml", "hessian"), ("twostep", "hessian"), ("twostep", "robust")]
)
def test_intervals_cover(method, cov):
    truth = np.array([0.3, 0.5, 1, 1, 2, *[0.75] * (method == "twostep"), 1.5, 0.5])
    hits = []
    for seed in range(250):
        ends = sl.heckman(
            draw(seed, 1500), **MODEL, method=method, cov=cov, search="none"
        ).conf_int()
        hits.append((ends["lower"] < truth) & (truth < ends["upper"]))
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.041)  # three Monte Carlo errors


@both_methods
def test_bootstrap_repeats_and_agrees_with_the_formula(method):
    data = draw(1, 2000)
    first, again = (
        sl.heckman(data, **MODEL, method=method, cov="bootstrap", n_boot=150) for _ in range(2)
    )
    assert first.bse.equals(again.bse)
    assert_allclose(first.bse, sl.heckman(data, **MODEL, method=method).bse, rtol=0.25)


def test_marginal_effects_follow_the_textbook_formulas():
    data = draw(2)
    fit = sl.heckman(data, **MODEL)

    def effects(p):
        index = p["selection"] @ np.array([np.ones(len(data)), data["x"], data["z"]])
        ratio = stats.norm.pdf(index) / stats.norm.cdf(index)
        shrink = p["error"].prod() * np.mean(ratio * (ratio + index))
        slope = p["selection", "x"]
        return [slope * stats.norm.pdf(index).mean(), p["outcome", "x"] - slope * shrink]

    ours = [fit.marginal_effects(kind=kind).loc["x"] for kind in ("probability", "conditional")]
    assert_allclose(ours, fit.delta_method(effects), rtol=1e-4)


def test_prediction_reuses_the_encoding():
    data = draw(3)
    fit = sl.heckman(data, selection="d ~ scale(x) + z + g", outcome="y ~ x + C(g)")
    row = data.loc[[7], ["z", "g", "x"]]
    assert_allclose(fit.predict(row, kind="conditional"), fit.predict(kind="conditional")[7])
    with pytest.raises(sl.DataError, match="'g' has 'q'"):
        fit.predict(row.assign(g="q"))


def test_a_result_survives_pickling():
    fit = sl.heckman(draw(4), selection="d ~ x + z + C(g)", outcome="y ~ x")
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    assert copy.predict(kind="probability").equals(fit.predict(kind="probability"))


@both_methods
@pytest.mark.parametrize("filler", [0.0, -np.inf])
def test_unselected_rows_need_no_outcome_columns(method, filler):
    data = draw(5).assign(w=lambda t: t["x"])
    clean = sl.heckman(data, selection="d ~ x + z", outcome="y ~ w", method=method)
    data = data.assign(y=data["y"].fillna(filler), w=data["w"].where(data["d"] == 1))
    before = data.copy()
    fit = sl.heckman(data, selection="d ~ x + z", outcome="y ~ w", method=method)
    assert fit.nobs == len(data)
    assert_allclose(fit.params, clean.params)
    assert_frame_equal(data, before)


@pytest.mark.filterwarnings("ignore:The excluded terms")
def test_a_wild_row_is_kept_in_logs():
    data = draw(6, 300)
    data.loc[300] = {"d": 0, "y": np.nan, "x": 0.0, "z": 60.0, "g": "a"}
    with pytest.warns(sl.EstimationWarning, match="truncated"):
        fit = sl.heckman(data, **MODEL, method="twostep")
    assert fit.converged
    assert np.isfinite(fit.bse).all()


@pytest.mark.filterwarnings("ignore:The excluded terms")
def test_a_two_step_rho_beyond_one_is_truncated_aloud():
    samples = (draw(seed, 100, rho=0.95, strength=0.1) for seed in range(20))
    with pytest.warns(sl.EstimationWarning, match="truncated"):
        fits = [sl.heckman(data, **MODEL, method="twostep") for data in samples]
    assert all(abs(fit.params["error", "rho"]) <= 1 for fit in fits)
    assert all(np.isfinite(fit.bse).all() for fit in fits)


def test_rho_at_the_boundary_is_no_ordinary_fit():
    with pytest.warns(sl.EstimationWarning) as caught:
        fit = sl.heckman(draw(7, 200, rho=1.0), **MODEL)
    assert not fit.converged
    assert "rho ran to +1" in str(caught[0].message)
    assert "rho ran to +1" in str(fit)


def test_no_exclusion_fits_with_a_warning():
    with pytest.warns(sl.EstimationWarning, match="normality"):
        sl.heckman(draw(8, 3000), selection="d ~ x + z", outcome="y ~ x + z")


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({}, {"outcome": "y ~ X"}, sl.DataError, "Did you mean 'x'"),
        ({"d": lambda t: t["d"] + 1}, {}, sl.DataError, "'d' must be 0/1"),
        ({"d": 1, "y": 1.0}, {}, sl.IdentificationError, "one value"),
        ({"z": lambda t: t["d"] * (t["x"] > 0)}, {}, sl.IdentificationError, "Separation.*'z'"),
        ({"z": lambda t: 2 * t["x"]}, {}, sl.IdentificationError, "'z' is collinear with 'x'"),
        ({"w": lambda t: t["d"]}, {"outcome": "y ~ w"}, sl.IdentificationError, "'w' is constant"),
        ({"y": 0.0}, {"outcome": "np.log(y) ~ x"}, sl.DataError, "log of zero"),
        ({"id": 1}, {"cluster": "id"}, sl.DataError, "one cluster"),
        ({"w": -1.0}, {"weights": "w"}, sl.DataError, "negative weights"),
        ({}, {"cov": "sandwich"}, ValueError, "not an option"),
    ],
)
def test_bad_input_is_named(change, options, error, message):
    with pytest.raises(error, match=message):
        sl.heckman(draw(9).assign(**change), **MODEL | options)
