"""The two-part model, levels that settle a choice, and replicate weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from estimators import CASES, people
from numpy.testing import assert_allclose
from scipy import optimize, stats

import selection_lab as sl
from selection_lab.classical.laws.copulas import Copula


def test_the_two_part_model_is_a_probit_and_a_regression():
    data = people()
    fit = sl.heckman(data, selection="d ~ x", outcome="y ~ x", copula="independence")
    whether, amount = (
        smf.probit("d ~ x", data).fit(disp=0),
        smf.ols("y ~ x", data.query("d == 1")).fit(),
    )
    assert_allclose(fit.params[:4], [*whether.params, *amount.params], rtol=1e-7)
    assert_allclose(fit.llf, whether.llf + amount.llf)
    assert_allclose(
        fit.predict(kind="expected"), whether.predict(data) * amount.predict(data), 1e-6
    )
    assert not fit.warnings and str(fit).startswith("Two-part model")
    assert_allclose(fit.conf_int(method="profile")[:2], fit.conf_int()[:2], atol=0.01)
    with pytest.raises(sl.IdentificationError, match="assumes independent"):
        fit.rho_test()


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("name", ["probit_selection", "biprobit", "switching"])
def test_independence_gives_the_plain_probit_in_the_other_models(name):
    fit = CASES[name].fit(copula="independence")
    assert_allclose(fit.params[:3], smf.probit("d ~ x + z", people()).fit(disp=0).params, 1e-6)
    assert "Covariance" in str(fit) and np.isfinite(fit.population()).all(axis=None)


def spenders(copula="gaussian", theta=0.5, skew=0.0, n=20_000):
    rng = np.random.default_rng(0)
    (v, u), (x, z) = Copula(copula).draw(rng, n, theta), rng.normal(size=(2, n))
    logs = 1 + 0.4 * x + 0.8 * u - skew * rng.exponential(size=n) ** 2
    return pd.DataFrame({"pay": np.exp(logs) * (x + z + v > 0), "lnpay": logs, "x": x, "z": z})


@pytest.mark.parametrize(("copula", "theta"), [("gaussian", 0.5), ("frank", -4.0)])
def test_the_expected_amount_counts_the_zeros_in_levels(copula, theta):
    data, model = (
        spenders(copula, theta),
        {"selection": "I(pay > 0) ~ x + z", "copula": copula, "search": "none"},
    )
    fit, other = (sl.heckman(data, **model, outcome=f"{y} ~ x") for y in ("np.log(pay)", "lnpay"))
    bands = data.assign(fitted=fit.predict(kind="expected")).groupby(data["z"] > 0).mean()
    assert_allclose(bands["fitted"], bands["pay"], rtol=0.04)
    assert_allclose(other.predict(kind="expected_exp"), fit.predict(kind="expected"), rtol=1e-6)
    with pytest.warns(sl.EstimationWarning, match="'lnpay' looks like a log"):
        other.predict(kind="expected")


def test_a_mean_in_levels_that_misses_the_data_warns():
    model = {"selection": "I(pay > 0) ~ x + z", "outcome": "log(pay) ~ x", "copula": "independence"}
    with pytest.warns(sl.EstimationWarning, match="off the data's mean"):
        sl.heckman(spenders(skew=0.3), **model).predict(kind="expected")


def interviews(levels=6, n=1500):
    """Interviewer 0, who is the base, and 3 always get an answer. Interviewer 1 never does."""
    rng = np.random.default_rng(0)
    (x, v, e), who = rng.normal(size=(3, n)), rng.integers(levels, size=n)
    skill = np.r_[99, -99, 0, 99, np.linspace(-0.6, 0.6, levels - 4)]
    return pd.DataFrame(
        {"d": 1 * (skill[who] + 0.5 * x + v > 0), "y": x + 0.5 * v + e, "x": x, "who": who}
    )


def test_the_limit_is_that_of_a_literal_likelihood():
    data, model = (
        interviews(),
        {"selection": "d ~ x + C(who)", "outcome": "y ~ x", "search": "none"},
    )
    with pytest.raises(sl.IdentificationError, match="separation='limit'"):
        sl.heckman(data, **model)
    fit = sl.heckman(data, **model, separation="limit")
    d, y, x, who = data.to_numpy().T

    def loss(p):
        a, r = (
            np.r_[np.inf, -np.inf, p[0], np.inf, p[1:3]][who.astype(int)] + p[3] * x,
            (y - p[4] - p[5] * x) / p[6],
        )
        seen = (
            stats.norm.logpdf(r)
            - np.log(p[6])
            + stats.norm.logcdf((a + p[7] * r) / np.sqrt(1 - p[7] ** 2))
        )
        return -np.where(d == 1, seen, stats.norm.logcdf(-a)).sum()

    peak = optimize.minimize(
        loss,
        [0, 0, 0, 0, 0, 1, 1, 0],
        bounds=[(None, None)] * 6 + [(0.5, 2), (-0.9, 0.9)],
        tol=1e-13,
    )
    assert_allclose(fit.llf, -peak.fun, atol=1e-5)
    assert_allclose(fit.params[-4:], peak.x[-4:], atol=1e-3)
    assert fit.nobs == len(data) and f"{np.isin(who, [0, 1, 3]).sum()} rows" in str(fit)
    chances = fit.predict(pd.DataFrame({"x": 5.0, "who": [0, 1]}), kind="probability")
    assert_allclose(chances, [1, 0], atol=1e-12)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize(
    "name",
    [
        "twostep",
        "copula",
        "student",
        "quantiles",
        "switching",
        "treatment",
        "probit_selection",
        "biprobit",
        "count",
        "rating",
        "endogenous",
        "marginal",
    ],
)
def test_every_probit_choice_takes_its_limit(name):
    case = replace(
        CASES[name],
        model=CASES[name].model | {"method": "normal"} if name == "marginal" else CASES[name].model,
    )
    data = case.data().assign(
        never=lambda t: (1 - t["d"]) * (t.index % 40 == 0),
        always=lambda t: t["d"] * (t.index % 40 == 1),
    )
    fit = case.fit(data, **case.plus("always + never"), separation="limit")
    assert fit.converged and f"{data['always'].sum()} always, {data['never'].sum()} never" in str(
        fit
    )
    others = case.fit(data.query("always + never == 0"))
    assert (np.abs(fit.params - others.params) <= others.bse.where(others.bse > 0, np.inf)).all()
    assert np.isfinite(fit.ate() if name == "marginal" else fit.population(among="unselected")).all(
        axis=None
    )


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_many_interviewers_are_kept_as_codes():
    data = interviews(60, 4000)
    fit = sl.heckman(
        data, selection="d ~ x + C(who)", outcome="y ~ x", method="twostep", separation="limit"
    )
    rest = smf.probit("d ~ x + C(who)", data.query("who not in [0, 1, 3]")).fit(disp=0)
    assert_allclose(
        fit.predict(kind="probability")[rest.model.data.row_labels], rest.predict(), atol=1e-6
    )


def replicated():
    data, rows = sl.load_data("mroz").reset_index(drop=True), np.arange(753)
    factors = {
        f"w{k}": np.where((rows // 3 + 1) * (k + 1) % 23 < 11.5, 1.5, 0.5) for k in range(20)
    }
    return data.assign(w=1 + rows % 4, **{name: (1 + rows % 4) * x for name, x in factors.items()})


FAY = {"selection": "inlf ~ educ + kidslt6", "outcome": "log(wage) ~ educ", "weights": "w"}


def test_replicate_errors_match_r():
    """survey 4.1-1: svrepdesign(scale = 4 / 20, mse = TRUE), with a probit and a regression."""
    fit = sl.heckman(
        replicated(), **FAY, copula="independence", replicates="w", replicate_scale=0.2
    )
    assert_allclose(
        fit.params[:5], [-1.12442431, 0.117032588, -0.568031342, -0.0577322, 0.09728334], 1e-4
    )
    assert_allclose(
        fit.bse[:5], [0.201003264, 0.017184271, 0.0592085353, 0.168406606, 0.01322506], 1e-4
    )
    assert_allclose(fit.population(among="selected")["std_error"], 0.0323782177, rtol=0.05)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_replicates_reach_the_bootstraps_and_the_bounds():
    data, design = (
        replicated(),
        {"replicates": [f"w{k}" for k in range(20)], "replicate_scale": 0.2},
    )
    fits = [sl.heckman(data, **FAY, **design, method="twostep", cov=x) for x in (None, "bootstrap")]
    assert_allclose(fits[0].bse, fits[1].bse)
    data["w3"] = data["w3"].mask(data.index == 0, -0.2)  # the ACS has negative ones
    assert_allclose(
        sl.heckman(data, **FAY, **design, method="twostep").bse[:5], fits[0].bse[:5], 0.1
    )
    bounds = sl.selection_bounds(data, selection="inlf", outcome="wage", weights="w", **design)
    assert (
        bounds.conf_int()["lower"] <= bounds.quantile([0.1, 0.25, 0.5, 0.75, 0.9])["lower"]
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicate_scale": None}, "4 / R for the ACS"),
        ({"weights": None}, "needs weights="),
        ({"cluster": "age"}, "Leave out cluster="),
        ({"replicates": "rep"}, "gives 0 columns"),
        ({"replicates": ["w1", "wage"]}, "'wage' is missing"),
        ({"replicates": ["w1", "faminc"]}, "'faminc' is not on the scale"),
        ({"cov": "hessian"}, "ignores replicates"),
    ],
)
def test_a_design_that_cannot_be_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sl.heckman(replicated(), **FAY | {"replicates": "w", "replicate_scale": 0.2} | options)
