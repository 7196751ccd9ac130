"""Wild records, weak shifters, strong selection and shared shocks: right, or warned of."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats

import selection_lab as sl
from selection_lab.contraction.likelihood import climb
from selection_lab.contraction.replication.designs import (
    MODEL,
    four_shops,
    shared_shock,
    wage_offers,
    weak_towns,
)
from selection_lab.contraction.robustness.bias import first_step_noise
from selection_lab.core.numerics.optimize import jacobian

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
TOWNS = {"choice": "works", "outside": False, "outcome": "wage", "given": "C(town)"}
WAGES = TOWNS | {"utility": "age + child", "given": "school"}
SHOPS = {"choice": "shop", "outcome": "price", "given": "region", "link": "logit"}
PAPERS = {"outliers": "keep", "debias": False}


def warned(fit, text):
    return any(text in warning for warning in fit.warnings)


def test_the_three_cent_wage_does_not_decide_cps91():
    women = sl.load_data("cps91").rename(index="woman {}".format)
    shared = "age + I(age**2) + black + hispanic"
    model = {"choice": "working", "outside": 0, "outcome": "lwage", "given": f"educ + {shared}"}
    model["utility"] = f"kidlt6 + kidge6 + nwifeinc + huseduc + {shared}"
    lowest = women["lwage"].idxmin()
    fit, without = (sl.offered_distribution(d, **model) for d in (women, women.drop(lowest)))
    assert abs(fit.quantile(1, 0.5) - without.quantile(1, 0.5)) < 0.03
    assert abs(fit.params.iloc[0] - without.params.iloc[0]) < 0.1 * without.bse.iloc[0]
    assert fit.influential["action"].to_dict() == {lowest: "set aside"}
    assert warned(fit, f"Set aside 1 outcome (row {lowest!r}")
    assert fit.nobs == len(women)


@pytest.mark.parametrize("typos", [[-9.0], [300.0], [-1e6, -7.0, -7.0]])
@pytest.mark.parametrize("step", ["cells", "smooth"])
def test_typos_in_either_direction_are_set_aside(step, typos):
    data = wage_offers(np.random.default_rng(0), 1500)
    if step == "cells":
        data = data.assign(school=data["school"].round().clip(-1, 1), age=data["age"] > 0)
    rows = data.index[data["works"]][: len(typos)]
    clean = sl.offered_distribution(data, **WAGES)
    data.loc[rows, "wage"] = typos
    fit = sl.offered_distribution(data.sample(frac=1, random_state=0), **WAGES)
    assert fit.first_step == step
    assert set(fit.influential.query("action == 'set aside'").index) == set(rows)
    assert (abs(fit.params - clean.params) < 0.3 * clean.bse).all()
    assert abs(fit.mean(True) - clean.mean(True)) < 0.01


def test_a_typo_among_several_alternatives_in_any_units():
    data = four_shops(np.random.default_rng(1), 2000, "logit")
    data.loc[7, "price"] *= 100
    fit, cents = (
        sl.offered_distribution(data.assign(price=data["price"] * unit), **SHOPS)
        for unit in (1, 100)
    )
    assert list(fit.influential.index) == list(cents.influential.index) == [7]
    assert_allclose(fit.tvalues, cents.tvalues, rtol=1e-5)
    kept = sl.offered_distribution(data, **SHOPS, outliers="keep")
    assert abs(fit.params.iloc[0] + 1) < 3 * fit.bse.iloc[0] < abs(kept.params.iloc[0] + 1)


def test_a_heavy_mass_is_capped_and_named():
    data = wage_offers(np.random.default_rng(2), 1000)
    data.loc[0] = [True, 0.6, -1.0, 14.0, 1]  # an ordinary residual, at an age when none works
    data.loc[1:60, ["works", "wage", "age"]] = [False, np.nan, 9.0]
    fit, kept = (sl.offered_distribution(data, **WAGES, outliers=k) for k in ("limit", "keep"))
    assert fit.influential.loc[0, "action"] == "capped"
    assert kept.influential.loc[0, "action"] == "kept"
    jump, whole = (np.diff(f.cdf(True, [0.6 - 1e-9, 0.6])).item() for f in (fit, kept))
    assert_allclose(whole, kept.influential.loc[0, "share"])
    assert jump < min(whole, 1.2 / np.sqrt(data["works"].sum()))
    assert "Capped the mass of 1 outcome (row 0" in " ".join(str(fit).split())


@pytest.mark.parametrize("dgp", range(1, 6))
def test_the_papers_designs_get_the_papers_estimate(dgp):
    data = sl.simulate_offers(dgp, n=2000, dgp=dgp)
    fit, paper = (sl.offered_distribution(data, **MODEL, **options) for options in ({}, PAPERS))
    assert_allclose(fit.params, paper.params, atol=1e-6)
    assert fit.influential.empty and not fit.debiased
    for line in ("Shifter F", "Specification test", "Effective sample size", "mass visible"):
        assert line in str(fit)


def test_the_bias_of_many_weak_cells_is_removed_and_warned_of():
    samples = [weak_towns(rng, 5) for rng in np.random.default_rng(3).spawn(30)]
    ours = [sl.offered_distribution(data, **TOWNS) for data in samples]
    papers = [sl.offered_distribution(data, **TOWNS, **PAPERS) for data in samples]
    assert all(warned(fit, "shifter is weak") and fit.debiased for fit in ours)
    assert abs(np.mean([fit.params.iloc[0] for fit in ours]) - 1) < 0.1
    assert np.mean([fit.params.iloc[0] for fit in papers]) < 0.8
    drawn = sl.offered_distribution(samples[0], **TOWNS, cov="bootstrap", n_boot=60)
    assert_allclose(drawn.bse, ours[0].bse, rtol=0.35)


def test_the_bias_of_the_score_is_that_of_resampled_outcomes():
    rng = np.random.default_rng(4)
    point = sl.offered_distribution(four_shops(rng, 900, "logit"), **SHOPS, **PAPERS)._point
    vars(point)["counts"] = counts = point.expected  # so that the score is zero
    laws, scores = point.laws, []
    for _ in range(150):
        shock = rng.normal(size=laws.weights.shape) * np.sqrt(laws.weights / counts[..., None])
        shock = 0.01 * (shock - laws.weights * shock.sum(axis=2, keepdims=True))
        for sign in (1, -1):
            moved = replace(point, laws=replace(laws, weights=laws.weights + sign * shock))
            vars(moved)["counts"] = counts
            scores.append(moved.objective()[1][0] / 0.01**2)
    noise = first_step_noise(point, 1 / (counts + 1))
    assert_allclose(noise.pull[0] + noise.curvature[0], np.mean(scores), rtol=0.25)


def test_strong_selection_is_warned_of_and_the_visible_share_is_about_right():
    for rng in np.random.default_rng(5).spawn(5):
        fit = sl.offered_distribution(sl.simulate_offers(rng, n=20_000, dispersion=8), **MODEL)
        assert warned(fit, "never accepted")
    found, true = [], []
    for rng in np.random.default_rng(6).spawn(20):
        wage = rng.normal(0, 0.9, 1000)
        data = pd.DataFrame({"works": wage + rng.normal(size=1000) > 0, "wage": wage})
        fit = sl.offered_distribution(data, **TOWNS | {"given": None}, outcome_coefficient=1)
        found.append(1 - fit.diagnostics.visible_share.item())
        true.append(np.mean(wage < wage[data["works"]].min()))
    assert_allclose(np.mean(found), np.mean(true), rtol=0.35)


def test_the_effective_size_is_kishs():
    data = weak_towns(np.random.default_rng(7), 40)
    fit = sl.offered_distribution(data, **TOWNS)
    masses = np.diff(fit.cdf(True, np.sort(data["wage"].dropna())), prepend=0)
    assert_allclose(fit.diagnostics.effective_size, 1 / (masses @ masses))


def test_with_no_selection_the_specification_test_is_pearsons():
    data = four_shops(np.random.default_rng(8), 1000, "logit")
    fit = sl.offered_distribution(data, **SHOPS, outcome_coefficient=0)
    pearson = stats.chi2_contingency(pd.crosstab(data["region"], data["shop"]))
    test = fit.specification_test()
    assert_allclose([test.statistic, test.df], [pearson.statistic, pearson.dof], rtol=1e-6)
    assert warned(fit, "specification test rejects")


@pytest.mark.parametrize("step", ["cells", "smooth"])
def test_clusters_undo_repeated_rows_in_the_diagnostics(step):
    data = four_shops(np.random.default_rng(9), 3000, "logit").assign(id=range(3000))
    model = SHOPS | PAPERS | {"utility": {1: "x"}, "first_step": step}
    once = sl.offered_distribution(data, **model).diagnostics
    naive, clustered = (
        sl.offered_distribution(pd.concat([data] * 3), **model, cluster=k).diagnostics
        for k in (None, "id")
    )
    assert_allclose(clustered.specification.statistic, once.specification.statistic, rtol=0.2)
    assert_allclose(clustered.shifter_f, naive.shifter_f / 3, rtol=1e-3)


def test_a_shifter_of_every_price_alike_is_weak():
    data = shared_shock(np.random.default_rng(10), 3000, 0).query("region == 0")
    data = data.assign(region=np.arange(len(data)) % 5).eval("price = price + region")
    assert sl.offered_distribution(data, **SHOPS).diagnostics.shifter_f < 3


@pytest.fixture(scope="module")
def shocked():
    data = shared_shock(np.random.default_rng(11), 12_000, 0.6)
    return data, *(sl.offered_distribution(data, **SHOPS, correlation=r) for r in (0, 0.6))


def test_a_stated_correlation_recovers_the_offers(shocked):
    data, ignored, stated = shocked
    assert all(abs(stated.mean(j) - 0.5) < 0.04 < 0.15 < ignored.mean(j) - 0.5 for j in range(3))
    assert_allclose(np.ptp(stated.quantile(0, [0.16, 0.84], {"region": 0})), 1.4, atol=0.1)
    assert_allclose(pickle.loads(pickle.dumps(stated)).predict(data), stated.predict())
    assert "bootstrap" in stated.regression("price ~ region", 0, n_boot=5).cov_type


def test_the_path_is_the_fit_under_each_correlation(shocked):
    _, ignored, stated = shocked
    for fit in (ignored, stated):
        path = fit.vary_correlation([0, 0.6])
        expected = [[each.mean(j) for j in range(3)] for each in (ignored, stated)]
        assert_allclose(path.table["mean"], expected, atol=1e-4)
    ax = path.plot("median")
    assert_allclose(ax.lines[0].get_ydata(), path.table["median", 0])
    plt.close(ax.figure)
    assert "selected" in str(path)


def test_influence_under_a_correlation_is_the_derivative_in_a_weight(shocked):
    point = shocked[2]._point
    person = np.arange(len(point.weights)) == point.step.choices.outcomes.argmax()
    slope = jacobian(lambda h: climb(point.with_weights(1 + h * person))[0].theta, np.zeros(1), 0.2)
    assert_allclose(point.influence(robust=True)[person].T, slope, rtol=0.01, atol=1e-6)


def test_a_coefficient_that_runs_off_is_named():
    """People respond to x itself, which the utility leaves out. No weight on a yes can match it."""
    x, z, v, e = np.random.default_rng(0).normal(size=(4, 1500))
    data = pd.DataFrame({"x": x, "z": z, "d": x + z + v > 0, "yes": 1.0 * (0.3 * x + e > 0)})
    data["yes"] = data["yes"].where(data["d"])
    model = {"choice": "d", "outside": False, "outcome": "yes", "utility": "z", "given": "x"}
    fit = sl.offered_distribution(data, **model)
    assert not fit.converged and warned(fit, "ran off to infinity")
