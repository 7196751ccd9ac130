"""The default measure for several regressors: invariance, real data, the test, and size."""

import pickle
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import selection_lab as sl

pytestmark = pytest.mark.filterwarnings("ignore:The specification test rejects")
fit_quickly = partial(sl.nonseparable_regression, cov="hessian")
REAL = {
    "hprice2": "lprice ~ lnox + dist + rooms + stratio + crime + lowstat",
    "wage1": "lwage ~ educ + exper + tenure + female + married + nonwhite",
    "card": "lwage ~ educ + exper + expersq + black + south + smsa",
}


def years(seed, n=500):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"t": rng.integers(-15, 16, n), "x": rng.normal(size=n)})
    shock = np.exp(data["x"] / 5) * rng.normal(size=n)
    return data.assign(year=2005 + data["t"], y=data["x"] + 0.003 * data["t"] ** 2 + shock)


def linear(x, h, params):
    return h + sum(params[term] * x[term] for term in params)


def assert_same_function(fit, other, within=1e-6):
    band = fit.structural(u=0.8)
    assert fit.converged and other.converged
    assert (abs(other.predict(u=0.8) - band["estimate"]) < within * band["std_error"]).all()
    assert abs(fit.params.iloc[0] - other.params.iloc[0]) < within * fit.bse.iloc[0]
    assert_allclose(fit.bse.iloc[0], other.bse.iloc[0], rtol=within)


@pytest.mark.parametrize("name", REAL)
def test_real_fits_ignore_the_coding_and_rival_quantile_regression(name):
    data, formula = sl.load_data(name), REAL[name]
    outcome, _, *controls = formula.replace("~", "+").split(" + ")
    fit = fit_quickly(data, formula=formula)
    recoded = data.assign(**{x: 1 - 10.0**k * data[x] for k, x in enumerate(controls[::2])})
    assert_same_function(fit, fit_quickly(recoded, formula=formula))
    rejected = fit.specification_test().pvalue < 0.005
    assert ["test rejects" in text for text in fit.warnings] == [True] * rejected
    for u in (0.1, 0.5, 0.9):
        errors = [data[outcome] - fit.predict(u=u), smf.quantreg(formula, data).fit(u).resid]
        ours, theirs = (np.mean(each * (u - (each < 0))) for each in errors)
        assert ours < 1.05 * theirs


@pytest.mark.parametrize("options", [{"degree": 3}, {"degree": 2, "sieve": "polynomial"}])
def test_a_year_need_not_be_centred(options):
    formulas = (f"y ~ x + {t} + I({t}**2)" for t in ("t", "year"))
    assert_same_function(*(fit_quickly(years(0), formula=f, **options) for f in formulas))


def test_nor_in_a_model_of_ones_own():
    fits = [
        fit_quickly(
            years(1),
            formula=f"y ~ x + {t} + I({t}**2)",
            model=linear,
            start=dict.fromkeys(["x", t, f"I({t} ** 2)"], 0.0),
            degree=1,
        )
        for t in ("t", "year")
    ]
    assert_same_function(*fits, within=1e-3)


def test_the_slope_of_a_derived_regressor_is_in_its_own_units():
    data = years(2)
    fit = fit_quickly(data, formula="y ~ x + year + I(year**2)", degree=1)
    medians = smf.ols("m ~ x + year + I(year**2)", data.assign(m=fit.predict())).fit()
    assert_allclose(fit.params["index"], medians.params.iloc[1:], rtol=1e-4)


def test_the_papers_measure_is_there_by_name_and_its_wild_deciles_are_named():
    with pytest.warns(sl.EstimationWarning, match="decile of 'lprice' is implausible"):
        fit = fit_quickly(sl.load_data("hprice2"), formula=REAL["hprice2"], measure="orthants")
    assert fit.predict(u=0.9).max() > 12


def test_a_dummy_for_three_people_does_not_send_their_spread_away():
    data = years(3).assign(rare=np.arange(500) < 3)
    fit = fit_quickly(data, formula="y ~ x + rare", degree=2)
    assert fit.converged and fit.warnings == [] and np.isfinite(fit.bse).all()


def test_a_large_sample_has_no_limit_and_its_errors_agree():
    data = years(4, 101_000)
    fits = [
        sl.nonseparable_regression(data, formula="y ~ x + t", degree=1, **errors)
        for errors in ({"n_boot": 99}, {"cov": "robust"})
    ]
    assert abs(fits[0].params["index", "x"] - 1) < 3 * fits[0].bse["index", "x"]
    assert_allclose(fits[0].bse, fits[1].bse, rtol=0.25)
    with pytest.raises(sl.DataError, match="default measure has no limit"):
        fit_quickly(data, formula="y ~ x + t", measure="orthants")


def test_the_test_holds_its_size_and_finds_a_missing_square():
    def pvalue(data):
        return fit_quickly(data, formula="y ~ x + t", degree=1).specification_test().pvalue

    true = [pvalue(years(seed, 300).eval("y = y - 0.003 * t**2")) for seed in range(100, 130)]
    assert 0.34 < np.mean(true) < 0.66  # three Monte Carlo errors around a half
    assert pvalue(years(5, 1000)) <= 0.01


def test_weights_and_clusters_stand_for_repeated_rows():
    data, fit = years(6), partial(fit_quickly, formula="y ~ x + t", degree=1, cov="robust")
    twice = pd.concat([data, data]).reset_index()
    weighted = fit(data.assign(count=2), weights="count", weight_type="frequency")
    assert_allclose(weighted.bse, fit(twice).bse, rtol=1e-6)
    single, twins = fit(data), fit(twice, cluster="index")
    assert_allclose(twins.bse["index"], single.bse["index"], rtol=0.02)
    assert abs(twins.specification_test().pvalue - single.specification_test().pvalue) < 0.15


def test_a_lambda_pickles_or_says_why_not():
    fit = partial(fit_quickly, years(7, 100), formula="y ~ x", start={"b": 0.0}, degree=1)
    plain, lock = fit(model=lambda x, h, p: h + p["b"] * x["x"]), threading.Lock()
    assert pickle.loads(pickle.dumps(plain)).predict().equals(plain.predict())
    with pytest.raises(pickle.PicklingError, match="its model= cannot"):
        pickle.dumps(fit(model=lambda x, h, p: h + p["b"] * x["x"] + lock.locked()))
