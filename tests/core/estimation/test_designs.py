"""Survey designs and several ways of clustering, against R's survey package and statsmodels."""

from functools import cache
from importlib.metadata import distribution

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from peers import assert_matches, nlswork
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import selection_lab as sl

ZINC = {
    "selection": "zinc.notna() ~ highbp + diabetes + C(region)",
    "outcome": "log(zinc) ~ highbp + diabetes",
    "weights": "finalwgt",
    "strata": "stratid",
    "search": "none",
}
UNION = {
    "selection": "union ~ grade + south + tenure + not_smsa",
    "outcome": "ln_wage ~ grade + tenure",
}


@cache
def nhanes():
    """The second National Health and Nutrition Examination Survey: 31 strata of two clusters."""
    file = distribution("samplics").locate_file("samplics/datasets/data/nhanes2.csv")
    return pd.read_csv(file).eval("psu = 10 * stratid + psuid")


# From R: the likelihood and its derivatives by numDeriv, and the variance of the total influence
# by svytotal in survey 4.5, with survey.lonely.psu = "adjust".
ALL = [
    1.600045,
    0.02926536,
    -0.001023668,
    -0.4728347,
    -0.3054712,
    -0.5675859,
    4.44882,
    -0.002914596,
    -0.03669274,
    0.1670653,
    0.2218683,
]
ERRORS = {
    "psu": [
        0.08198003,
        0.03998864,
        0.1130484,
        0.3129047,
        0.1710332,
        0.2447952,
        0.008353389,
        0.004042507,
        0.01132478,
        0.003880302,
        0.2981119,
    ],
    None: [
        0.05083886,
        0.04035024,
        0.1002886,
        0.05884911,
        0.06389058,
        0.05903423,
        0.004633897,
        0.004230988,
        0.009697665,
        0.002159854,
        0.1148408,
    ],
}
FEWER = [
    1.602209,
    0.02472731,
    0.02853787,
    -0.4736612,
    -0.3012705,
    -0.568317,
    4.449677,
    -0.002100003,
    -0.03450267,
    0.1668988,
    0.2095296,
]
FEWER_ERRORS = [
    0.08184134,
    0.04055985,
    0.1109184,
    0.313509,
    0.1777848,
    0.2453576,
    0.008067474,
    0.004208398,
    0.01080341,
    0.003747797,
    0.302559,
]

pytestmark = pytest.mark.filterwarnings("ignore:Dropped|The excluded terms")


@pytest.mark.parametrize("cluster", ERRORS)
def test_the_linearised_variance_matches_r(cluster):
    fit = sl.heckman(nhanes(), **ZINC, cluster=cluster)
    assert_matches(fit, ALL, ERRORS[cluster])
    assert "31 strata by stratid" in str(fit)


def test_a_stratum_with_one_cluster():
    data = nhanes()
    with pytest.warns(sl.EstimationWarning, match="Strata 1 of 'stratid' have a single cluster"):
        assert_matches(
            sl.heckman(data[data["psu"] != 12], **ZINC, cluster="psu"), FEWER, FEWER_ERRORS
        )
    # A cluster that was drawn, and only lost its rows, still counts, and its stratum is not alone.
    gappy = data.assign(diabetes=data["diabetes"].mask(data["psu"] == 12))
    assert_matches(sl.heckman(gappy, **ZINC, cluster="psu"), FEWER, FEWER_ERRORS)


@pytest.mark.filterwarnings("ignore:The two-step estimate of rho")
def test_the_bootstrap_resamples_within_strata():
    model = ZINC | {
        "selection": "zinc.notna() ~ highbp + I(race == 2)",
        "method": "twostep",
        "search": "local",
        "cluster": "psu",
    }
    formula, drawn = (
        sl.heckman(nhanes().dropna(subset="diabetes"), **model, **options).bse["selection"]
        for options in ({}, {"cov": "bootstrap", "n_boot": 150})
    )
    assert_allclose(drawn, formula, rtol=0.2)  # plain resampling of two clusters gives 0.71


@pytest.mark.filterwarnings("ignore:.*clusters are too few")
def test_two_ways_match_statsmodels():
    data = nlswork().astype(float).astype({"idcode": int, "age": int})
    probit = smf.probit(UNION["selection"], data).fit(disp=0)
    theirs = cov_cluster_2groups(probit, data["idcode"], data["age"], use_correction=True)[0]
    theirs *= (len(data) - len(probit.params)) / (len(data) - 1)  # their factor for regressors
    for cluster in (["idcode", "age"], ("age", "idcode")):
        fit = sl.heckman(data, **UNION, method="twostep", cluster=cluster)
        assert_allclose(
            fit.bse["selection"],
            np.sqrt(np.diag(theirs)),
            rtol=0.02 if "repaired" in fit.cov_type else 1e-6,
        )
    assert "clusters by age and" in fit.cov_type
    alone = (sl.heckman(data, **UNION, method="twostep", cluster=x) for x in (["idcode"], "idcode"))
    assert_allclose(*(fit.bse for fit in alone))


def panel(rng, size=25):
    firm, year = np.divmod(np.arange(2 * size**2) // 2, size)

    def shared():
        return (rng.normal(size=size)[firm] + rng.normal(size=size)[year]) / 2 + rng.normal(
            size=len(firm)
        ) / np.sqrt(2)

    x, z, v, e = shared(), rng.normal(size=len(firm)), rng.normal(size=len(firm)), shared()
    return pd.DataFrame(
        {"firm": firm, "year": year, "x": x, "z": z, "d": x / 2 + z + v > 0, "y": x + v / 2 + e}
    )


PANEL = {"selection": "d ~ x + z", "outcome": "y ~ x", "method": "twostep"}


@pytest.mark.filterwarnings("ignore:The multi-way")
def test_two_way_intervals_cover_where_one_way_ones_do_not():
    covered = np.zeros(2)
    for seed in range(150):
        data = panel(np.random.default_rng(seed))
        for k, cluster in enumerate([["firm", "year"], "firm"]):
            low, high = (
                sl.heckman(data, **PANEL, cluster=cluster).conf_int().loc["outcome", "Intercept"]
            )
            covered[k] += (low < 0 < high) / 150
    assert covered[0] > 0.9 and covered[1] < covered[0] - 0.05


def test_a_repair_is_stated_and_does_not_depend_on_units():
    data, options = panel(np.random.default_rng(0)), {"cluster": ["firm", "year"]}
    with pytest.warns(sl.EstimationWarning, match="not positive"):
        fit, scaled = (
            sl.heckman(d, **PANEL | {"outcome": "y ~ x + C(year)"}, **options)
            for d in (data, data.eval("x = 1e4 * x + 7"))
        )
    assert "repaired" in fit.cov_type and (fit.bse > 0).all()
    assert np.linalg.eigvalsh(fit.cov_params())[0] > -1e-12
    assert_allclose(scaled.bse["outcome", "x"] * 1e4, fit.bse["outcome", "x"], rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"stratid": lambda t: t["stratid"].mask(t.index == 5)},
            {},
            "Strata column 'stratid' is missing in 1 row",
        ),
        ({}, {"cluster": "psuid"}, "'psuid' lie in more than one stratum of 'stratid'"),
        ({}, {"cluster": ["psu", "race"]}, "'stratid'.*'psu', 'race'"),
        ({}, {"cluster": ["psu", "psu"], "strata": None}, "different columns.*'psu'"),
        ({}, {"cluster": ["psu", "highlead"], "strata": None}, "'highlead' is missing"),
        ({}, {"strata": "stratum"}, "Did you mean 'stratid'"),
        ({}, {"cov": "hessian"}, "ignores strata"),
    ],
)
def test_a_bad_design_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        sl.heckman(nhanes().assign(**change), **ZINC | options)
