"""The factor estimators against the bivariate probit, quadrature, and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import selection_lab as sl
from selection_lab.factor.replication.designs import (
    GENERAL,
    GENERAL_TRUTH,
    MODEL,
    several_regressors,
)
from selection_lab.factor.replication.studies import STUDIES, _five_estimates
from selection_lab.factor.semiparametric import SHARE_RECOVERED

ALPHA = ("outcome", "y2")
SAVED = {study.name.removeprefix("factor/"): study for study in STUDIES}


@pytest.mark.parametrize("cov", ["hessian", "opg", "robust"])
@pytest.mark.parametrize("shocks", [1, 2])
def test_one_component_is_the_bivariate_probit(cov, shocks):
    people = several_regressors(1, 1500)
    ours = sl.factor_binary(people, **GENERAL, components=1, cov=cov, shocks=shocks)
    peer = sl.biprobit(people, **GENERAL, cov=cov, search="none")
    assert_allclose(ours.llf, peer.llf, atol=1e-7)
    for equation, anchor in [("treatment", "z"), ("outcome", "w")]:
        scaled = peer.delta_method(lambda p, e=equation, a=anchor: p[e] / abs(p[e, a]))
        assert_allclose(ours.params[equation], scaled["estimate"], atol=1e-5)
        assert_allclose(ours.bse[equation], scaled["std_error"], rtol=1e-3)
    assert_allclose(ours.bse["error", "rho"], peer.bse["error", "rho"], rtol=1e-3)
    for name in ("ate", "att", "atu"):
        assert_allclose(getattr(ours, name)(method="wald"), getattr(peer, name)(), atol=2e-5)
    assert_allclose(ours.marginal_effects(), peer.marginal_effects(), atol=2e-5)
    for kind in ("unconditional", "probability", "mean", "effect", "p01", "p10"):
        assert_allclose(ours.predict(kind=kind), peer.predict(kind=kind), atol=1e-5)


def mixed(law, function, values):
    return sum(w * function(values, mean, sd) for w, mean, sd in law.to_numpy())


def columns(people, fit):
    """Each person's indices and signs, as columns."""
    p = fit.params
    x = p["treatment", "Intercept"] + p["treatment", "x"] * people["x"]
    x1 = p["outcome", "Intercept"] + p["outcome", "x1"] * people["x1"] + p[ALPHA] * people["y2"]
    return (c.to_numpy()[:, None] for c in (x, x1, people["y2"], people["y1"]))


@pytest.mark.filterwarnings("ignore:A model with fewer components")
def test_the_reported_laws_give_the_likelihood_by_quadrature():
    people = sl.simulate_factor(2, n=1500, factor="exponential", shock="bimodal")
    fit = sl.factor_binary(people, **MODEL, components=2)
    x, x1, y2, y1 = columns(people, fit)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    v = x - (2 * y2 - 1) * 10 * (nodes + 1)
    success = mixed(fit.laws.loc["Pi"], stats.norm.cdf, x1 - fit.params["error", "gamma"] * v)
    heights = np.where(y1, success, 1 - success) * mixed(fit.laws.loc["V"], stats.norm.pdf, v)
    assert_allclose(np.log(heights @ (10 * weights)).sum(), fit.llf, atol=1e-4)


@pytest.mark.filterwarnings("ignore:A model with fewer components")
def test_the_measured_model_gives_the_likelihood_by_quadrature():
    people = sl.simulate_factor(3, n=1200, factor="bimodal", shock="exponential", measurements=3)
    people["y4"] *= -10
    fit = sl.factor_binary(people, **MODEL, measurements=["y3", "y4", "y5"], components=2)
    (x, x1, y2, y1), (w, step) = columns(people, fit), np.linspace(-6, 6, 601, retstep=True)
    treated = mixed(fit.laws.loc["eta2"], stats.norm.cdf, x - w)
    success = mixed(fit.laws.loc["eta1"], stats.norm.cdf, x1 - fit.params["error", "gamma"] * w)
    heights = np.where(y2, treated, 1 - treated) * np.where(y1, success, 1 - success)
    for name, truth in [("y3", 1), ("y4", -8), ("y5", 0.64)]:
        level, loading, sigma = fit.params[f"measurement[{name}]"]
        heights *= stats.norm.pdf(people[[name]], level + loading * w, sigma)
        assert abs(loading - truth) < 3 * fit.bse[f"measurement[{name}]", "loading"]
    density = mixed(fit.laws.loc["W"], stats.norm.pdf, w)
    assert_allclose(np.log(heights @ density * step).sum(), fit.llf, atol=1e-4)


def test_two_shocks_recover_alpha_and_the_correlation_of_dgp_2():
    fit = sl.factor_binary(sl.simulate_factor(4, n=3000, dgp=2), **MODEL, shocks=2)
    for key, truth in [(ALPHA, -0.25), (("error", "rho"), 12 / 13)]:
        assert abs(fit.params[key] - truth) < 3 * fit.bse[key] < 0.3
    assert list(fit.params["error"].index) == ["sigma_v", "sigma_u", "rho"]


def test_the_likelihood_rises_with_the_components():
    people = sl.simulate_factor(5, n=1200, factor="bimodal", shock="exponential")
    with pytest.warns(sl.EstimationWarning, match="duplicate component"):
        tried = sl.factor_binary(people, **MODEL, components=3).candidates
    assert tried["llf"].is_monotonic_increasing
    assert tried["chosen"].tolist() == [False, False, True]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.filterwarnings("ignore:gamma is understated")
def test_the_rank_estimator_takes_the_general_model(discrete):
    people = several_regressors(6, 40_000, discrete)
    fit = sl.factor_binary(people, **GENERAL, method="rank", cov="none")
    assert fit.params["treatment", "z"] == fit.params["outcome", "w"] == -1
    assert_allclose(fit.params[list(GENERAL_TRUTH)], list(GENERAL_TRUTH.values()), atol=0.15)


def test_matching_needs_no_factor():
    people = sl.simulate_factor(7, n=20_000, dgp=1)
    fit = sl.factor_binary(people, **MODEL, method="matching", cov="none")
    assert_allclose(fit.params[ALPHA], -0.25, atol=0.1)


def test_the_series_finds_a_curved_factor_function():
    people = sl.simulate_factor(8, n=200_000, gamma=0, latent=True)
    curve = 0.8 * people["v"] + 0.3 * people["v"] ** 2
    people["y1"] = people["x1"] + 0.5 * people["y2"] > curve + people["u"]
    with pytest.warns(sl.EstimationWarning, match="shrunk towards zero"):
        fit = sl.factor_binary(people, **MODEL, method="series", degree=2, cov="none")
    assert 0.35 < fit.params[ALPHA] < 0.6
    assert_allclose(fit.factor_function([-1, 0, 1]), [-0.5, 0, 1.1], atol=0.2)


def test_bootstrap_errors_agree_with_the_formula():
    people = sl.simulate_factor(9, n=800, dgp=1)
    formula, resampled = (
        sl.factor_binary(people, **MODEL, components=1, **options)
        for options in ({"cov": "robust"}, {"cov": "bootstrap", "n_boot": 80})
    )
    assert_allclose(resampled.bse, formula.bse, rtol=0.25)
    assert_allclose(resampled.att()["std_error"], formula.att()["std_error"], rtol=0.25)


@pytest.mark.filterwarnings("ignore:gamma is understated")
def test_the_tables_use_the_public_estimators():
    people, box = sl.simulate_factor(10, dgp=4), {"alpha": (-1.25, 0.75), "gamma": (0, 2)}
    pairs = [{"method": "rank", "bounds": box}, {"method": "rank"}, {"method": "matching"}]
    public = [sl.factor_binary(people, **MODEL, **o, cov="none").params[ALPHA] for o in pairs]
    mixture, normal = sl.factor_binary(people, **MODEL), sl.biprobit(people, **MODEL).params
    public += [mixture.params[ALPHA], normal[ALPHA] / normal["outcome", "x1"]]
    found = list(_five_estimates(box, None, people).values())
    assert found[:3] == public[:3]
    assert_allclose(found[3:], public[3:], atol=0.1 * mixture.bse[ALPHA])


def test_saved_the_mixture_beats_the_rank_estimator_in_every_design():
    tables = [SAVED[name].saved().table for name in ("table1", "table2", "table3", "laws")]
    rmse = pd.concat(tables).xs((1600, "rmse"), level=("N", "score"))
    assert len(rmse) == 14
    assert (rmse["mixture"] < rmse.filter(like="rank").min(axis=1)).all()


def test_saved_the_mixture_removes_the_probits_bias():
    table = SAVED["skewed"].saved().table
    z = (table["bias"] / table["bias_mcse"]).abs()
    assert z["mixture"] < 2.5 and z["biprobit"] > 8


def test_saved_shrinkage_is_what_the_summary_states():
    shares = SAVED["shrinkage"].saved().table.loc["alpha=0.5, N=1600", "share"]
    assert shares.xs("y2", level="term").round(2).to_dict() == SHARE_RECOVERED


def test_profile_intervals_with_normal_laws_are_the_bivariate_probits():
    people = sl.simulate_factor(5, n=500)
    fit, peer = sl.factor_binary(people, **MODEL, components=1), sl.biprobit(people, **MODEL)
    ratio = peer.delta_method(lambda p: p["outcome", "y2"] / p["outcome", "x1"], method="profile")
    ours = fit.conf_int(method="profile", params=("outcome", "y2"))
    assert_allclose(ours, ratio[["lower", "upper"]], atol=0.003)
    assert_allclose(fit.ate(method="profile"), peer.ate(method="profile"), atol=0.002)
    assert_allclose(fit.aic, peer.aic)


def test_a_noise_instrument_is_called_weak_and_points_to_the_profile():
    people = sl.simulate_factor(6, n=600).assign(noise=np.random.default_rng(7).normal(size=600))
    with pytest.warns(sl.EstimationWarning) as caught:
        fit = sl.factor_binary(
            people, treatment="y2 ~ x + noise", outcome="y1 ~ x1 + x + y2", components=1
        )
    assert any(
        "instrument is weak" in str(w.message) and "profile" in str(w.message) for w in caught
    )
    assert "F = " in str(fit)
