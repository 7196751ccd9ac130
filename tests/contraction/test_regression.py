"""The equation for offers, against statsmodels, finite differences and the truth."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.contraction.masses import offered_masses
from selection_lab.contraction.regression import fit_line, moment_influence
from selection_lab.contraction.replication.designs import (
    MODEL,
    continuous_offers,
    four_shops,
    wage_offers,
)

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
WAGES = {"choice": "works", "outside": False, "outcome": "wage"}
WAGES |= {"utility": "age + child", "given": "school"}


@pytest.fixture(scope="module")
def wages():
    data = wage_offers(np.random.default_rng(0), 3000)
    data["town"] = np.array(["east", "west"])[np.arange(3000) % 2]
    return data, sl.offered_distribution(data, **WAGES)


def test_it_recovers_the_line_and_stands_beside_heckmans(wages):
    data, fit = wages
    line = fit.regression("wage ~ school + age")
    assert (abs(line.params - [0, 0.3, 0.1]) < 3 * line.bse).all()
    assert fit.mean(True, selected=True) - data.eval("0.3 * school").mean() > 6 * line.bse.iloc[0]
    normal = sl.heckman(
        data, selection="works ~ school + age + child", outcome="wage ~ school + age"
    )
    table = sl.compare({"Heckman": normal, "ours": line}, equations="outcome").as_frame()
    assert table.shape == (3, 6) and table.notna().all(axis=None)
    again = pickle.loads(pickle.dumps(line))
    assert_allclose(
        again.predict(), data.assign(one=1)[["one", "school", "age"]] @ line.params.values
    )
    assert_allclose(again.predict(data.iloc[[4]]), line.predict().iloc[[4]])


def test_a_constant_alone_gives_the_mean_and_the_quantile(wages):
    fit = wages[1]
    assert_allclose(fit.regression("wage ~ 1").params, fit.mean(True))
    assert_allclose(fit.regression("wage ~ 1", quantile=0.3).params, fit.quantile(True, 0.3))


@pytest.mark.parametrize("level", [None, 0.2, 0.5])
def test_the_line_is_statsmodels(level):
    rng = np.random.default_rng(1)
    x, weights = sm.add_constant(rng.normal(size=(300, 2)) * [1, 1e5]), rng.exponential(size=300)
    y = x @ [1, 2, 1e-5] + rng.standard_t(4, 300)
    if level is None:
        expected = sm.WLS(y, x, weights).fit().params
    else:
        unit = np.array([1, 1, 1e5])
        peer = sm.QuantReg(y * weights, x / unit * weights[:, None])
        expected = peer.fit(level, p_tol=1e-9, max_iter=5000).params / unit
    assert_allclose(fit_line(x, y, weights, level), expected, rtol=1e-4)


@pytest.mark.parametrize("step", ["cells", "smooth"])
def test_influence_is_the_derivative_in_a_weight(step):
    rng = np.random.default_rng(2)
    if step == "cells":
        data, model = four_shops(rng, 800, "logit"), {"choice": "shop", "outcome": "price"}
        model |= {"given": "region", "link": "logit"}
    else:
        data, model = continuous_offers(rng, 800), MODEL
    point = sl.offered_distribution(data, **model, debias=False, outliers="keep")._point
    own = point.step.choices.chosen == 1
    moments = (point.step.choices.outcomes * own)[:, None]
    slopes = moment_influence(point, False, offered_masses(point) * own, moments)[:, 0]

    def total(h, person):
        weights = 1 + h * (np.arange(800) == person)
        moved = point.at(point.theta + h * point.influence()[person]).with_weights(weights)
        return offered_masses(moved) @ moments[:, 0]

    people = [*np.argsort(-np.abs(slopes))[[0, 30, 200]], np.argmin(own)]
    numerical = [(total(0.01, k) - total(-0.01, k)) / 0.02 for k in people]
    assert_allclose(slopes[people], numerical, rtol=0.02, atol=0.01)


@pytest.mark.parametrize("level", [None, 0.5])
def test_the_bootstrap_agrees(level):
    fit = sl.offered_distribution(sl.simulate_offers(3, n=1500, dispersion=2), **MODEL)
    usual, drawn = (
        fit.regression("log_price ~ x2", 2, level, cov=cov, n_boot=80)
        for cov in ("robust", "bootstrap")
    )
    assert_allclose(usual.bse, drawn.bse, rtol=0.3)


def test_frequency_weights_equal_repeated_rows():
    data = sl.simulate_offers(4, dispersion=2).assign(count=lambda t: 1 + t.index % 3)
    weighted = sl.offered_distribution(data, **MODEL, weights="count", weight_type="frequency")
    repeated = sl.offered_distribution(data.loc[data.index.repeat(data["count"])], **MODEL)
    one, other = (
        fit.regression("log_price ~ x2", 1).tidy().iloc[:, 2:] for fit in (weighted, repeated)
    )
    assert_allclose(one, other, rtol=1e-6)


def test_other_columns_come_from_the_table_and_stay_out_of_a_pickle(wages):
    data, fit = wages
    line, stored = fit.regression("np.exp(wage) ~ school + town"), pickle.dumps(fit)
    assert b"west" not in stored
    with pytest.raises(sl.DataError, match=r"town.*data="):
        pickle.loads(stored).regression("wage ~ town")
    again = pickle.loads(stored).regression("np.exp(wage) ~ school + town", data=data)
    assert again.params.equals(line.params)
    with pytest.raises(sl.DataError, match="table that was fitted"):
        fit.regression("wage ~ town", data=data.iloc[::-1])


def test_dropped_rows_stay_aligned_and_are_counted(wages):
    data = wages[0].assign(copy=wages[0]["school"], gappy=lambda t: t["age"].mask(t.index > 2900))
    data.loc[:9, "age"] = np.nan
    fit = sl.offered_distribution(data.set_axis([0] * 3000), **WAGES)
    assert_allclose(fit.regression("wage ~ copy").params, fit.regression("wage ~ school").params)
    assert f"Dropped {data['works'].iloc[2901:].sum()} rows" in str(fit.regression("wage ~ gappy"))
    with pytest.raises(sl.DataError, match="'gappy'"):
        fit.regression("wage ~ gappy", missing="raise")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age ~ school", {}, "must be on the left"),
        ("wage ~ schol", {}, "Did you mean 'school'"),
        ("wage ~ school", {"quantile": 50}, "between 0 and 1"),
        ("wage ~ school", {"alternative": False}, "no outcome for the alternative"),
        ("wage ~ school", {"cov": "hessian"}, "not an option"),
        ("np.round(wage) ~ 1", {"quantile": 0.5}, "all lie exactly on it"),
    ],
)
def test_bad_input_is_named(wages, formula, options, message):
    with pytest.raises(ValueError, match=message):
        wages[1].regression(formula, **options)


def test_several_alternatives_need_a_label():
    fit = sl.offered_distribution(sl.simulate_offers(5), **MODEL)
    with pytest.raises(ValueError, match="alternative= one of 1, 2"):
        fit.regression("log_price ~ x2")
