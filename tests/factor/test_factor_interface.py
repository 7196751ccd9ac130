"""What holds for every method: invariances, the result's members, warnings and refusals."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.factor.replication.designs import GENERAL, MODEL, several_regressors

matplotlib.use("Agg")

METHODS = ["mixture", "rank", "wls", "series", "matching"]
pytestmark = pytest.mark.filterwarnings("ignore:method=.* is shrunk", "ignore:gamma is understated")
PEOPLE = several_regressors(0, 1200)


def quick(data, method, **options):
    own = {"components": range(1, 3)} if method == "mixture" else {"cov": "none"}
    return sl.factor_binary(data, **GENERAL | own | options, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_order_labels_and_units_do_not_matter(method):
    fit = quick(PEOPLE, method)
    other = PEOPLE.sample(frac=1, random_state=0).set_axis([7] * len(PEOPLE))
    other = other.assign(d=np.where(other["d"], "yes", "no"), y=other["y"] == 1, b=other["b"] * 1e6)
    before = other.copy()
    again = quick(other, method)
    units = np.where(fit.params.index.get_level_values("term") == "b", 1e6, 1)
    assert_allclose(again.params * units, fit.params, atol=1e-4)
    pd.testing.assert_frame_equal(other, before)


@pytest.mark.parametrize("method", ["mixture", "rank", "wls", "matching"])
def test_the_anchors_set_the_scale(method):
    fit = quick(PEOPLE, method)
    moved = quick(PEOPLE.assign(z=50 - 100 * PEOPLE["z"], w=PEOPLE["w"] / 1000), method)
    assert moved.params["treatment", "z"] == 1
    assert_allclose(moved.params["outcome", "d"] * 1000, fit.params["outcome", "d"], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:.*far from quadratic")
def test_frequency_weights_equal_repeated_rows(method):
    counted = PEOPLE.assign(count=np.random.default_rng(0).integers(1, 3, len(PEOPLE)))
    weighted = quick(counted, method, weights="count", weight_type="frequency")
    repeated = quick(counted.loc[counted.index.repeat(counted["count"])], method)
    assert weighted.nobs == repeated.nobs
    assert_allclose(weighted.params, repeated.params, atol=1e-4)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-3)


@pytest.mark.parametrize("method", ["mixture", "wls"])
def test_clustering_undoes_duplicated_rows(method):
    people = PEOPLE.assign(id=range(len(PEOPLE)))
    own = {"components": 1, "cov": "robust"} if method == "mixture" else {"cov": "bootstrap"}
    own |= {} if method == "mixture" else {"bandwidth": 0.4, "match_width": 0.05, "n_boot": 8}
    model = {"treatment": "d ~ z", "outcome": "y ~ w + d"}
    once = quick(people, method, **own, **model)
    twice = quick(pd.concat([people, people]), method, **own, **model, cluster="id")
    assert_allclose(twice.bse, once.bse, rtol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_complete_and_pickles(method):
    options = {} if method == "mixture" else {"cov": "bootstrap", "n_boot": 4}
    fit = quick(PEOPLE, method, outcome="y ~ d + w + C(b)", **options)
    copy = pickle.loads(pickle.dumps(fit))
    assert fit.converged and (fit.llf is None) == (method != "mixture")
    assert fit.bse["outcome", "w"] == 0 < fit.bse["outcome", "d"]
    for table in (fit.bse, fit.pvalues, fit.cov_params(), fit.conf_int()):
        assert table.index.equals(fit.params.index)
    assert repr(copy) == repr(fit) and "<table" in fit._repr_html_()
    assert ("shrunk towards zero" in repr(fit)) == (method in ("wls", "series"))
    assert_allclose(copy.predict(PEOPLE[["b", "w", "d"]].iloc[[5]]), fit.predict().iloc[[5]])
    assert len(fit.plot().get_yticks()) >= 6
    matplotlib.pyplot.close("all")


def test_pairs_give_percentile_intervals_and_no_average_effect():
    fit = quick(PEOPLE, "rank", cov="bootstrap", n_boot=5)
    ends = np.quantile(fit.draws["outcome", "d"], [0.05, 0.95])
    assert_allclose(fit.conf_int(0.1).loc["outcome", "d"], ends)
    assert_allclose(fit.predict(), PEOPLE[["w", "b", "d"]] @ fit.params["outcome"])
    with pytest.raises(sl.IdentificationError, match="method='mixture'"):
        fit.ate()


@pytest.mark.filterwarnings("ignore:.*far from quadratic")
def test_the_mixture_takes_interactions():
    fit = quick(PEOPLE, "mixture", outcome="y ~ w + b * d")
    gains = fit.predict(PEOPLE.assign(d=1)) - fit.predict(PEOPLE.assign(d=0))
    assert_allclose(fit.ate(method="wald")["estimate"], gains.mean())


@pytest.mark.filterwarnings("ignore:.*gamma is near zero")
def test_a_far_outlier_is_not_clipped():
    people = sl.simulate_factor(1)
    people.loc[0, ["x", "y2"]] = 60.0, 0
    fit = sl.factor_binary(people, **MODEL, components=1)
    assert_allclose(fit.llf, sl.biprobit(people, **MODEL).llf, atol=1e-6)


PAPER = sl.simulate_factor(0)
NO_FACTOR = sl.simulate_factor(1, gamma=0)
MEASURED = sl.simulate_factor(0, n=300, measurements=2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (NO_FACTOR, {}, "gamma is near zero"),
        (NO_FACTOR, {"method": "rank", "n_boot": 15}, "gamma is near zero"),
        (PAPER, {"treatment": "y2 ~ I(x > 0)"}, "no instrument is continuous"),
        (PAPER, {"outcome": "y1 ~ x1 + x + y2", "components": 1}, "No regressor .* is excluded"),
        (PAPER, {"outcome": "y1 ~ noise + x1 + y2", "components": 1}, "'noise' sets the scale"),
        (PAPER, {"components": 2}, "fewer components"),
        (PAPER, {"method": "matching", "cov": "none"}, "matching does not identify"),
        (PAPER, {"method": "rank", "cov": "none", "bounds": {"alpha": (-2, -1)}}, "'y2' is at"),
        (PAPER.assign(x=PAPER["x"].mask(PAPER.index < 3)), {}, "Dropped 3 rows"),
    ],
)
def test_warnings_are_given_and_repeated(data, options, message):
    data = data.assign(noise=np.arange(len(data)) % 2)
    with pytest.warns(sl.EstimationWarning) as heard:
        fit = sl.factor_binary(data, **MODEL | options)
    assert [str(warning.message) for warning in heard] == fit.warnings
    assert pd.Series(fit.warnings).str.contains(message).any()


def test_a_continuous_regressor_makes_gamma_irrelevant():
    people = sl.simulate_factor(2, gamma=0, latent=True)
    people["x1"] = np.random.default_rng(3).normal(size=len(people))
    people["y1"] = people["x1"] + 0.5 * people["y2"] > people["u"]
    assert sl.factor_binary(people, **MODEL).warnings == []


def test_a_boundary_is_not_convergence():
    people = sl.simulate_factor(0, n=300, dgp=2, latent=True)
    people["y1"] = people["x1"] + 0.5 * people["y2"] > people["v"]
    with pytest.warns(sl.EstimationWarning) as heard:
        fit = sl.factor_binary(people, **MODEL)
    assert not fit.converged and "ran to ±1" in str(heard[0].message)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "ranks"}, ValueError, "not an option"),
        ({"method": "rank", "measurements": ["y3", "y4"]}, ValueError, "option of method='mix"),
        ({"method": "rank", "cov": "robust"}, ValueError, "'bootstrap', 'none'"),
        ({"method": "series", "degree": 50}, ValueError, "limit of 10"),
        ({"method": "rank", "bandwidth": 1e-12}, ValueError, "bandwidth must be"),
        ({"method": "rank", "bounds": {"alpha": (1, 0)}}, ValueError, "lower, upper"),
        ({"method": "rank", "bounds": {"beta": (0, 1)}}, ValueError, "not an option"),
        ({"method": "rank", "treatment": "y2 ~ I(x > 0)"}, sl.IdentificationError, "derivatives"),
        ({"method": "rank", "outcome": "y1 ~ x + y2"}, sl.IdentificationError, "excludes"),
        ({"method": "rank", "outcome": "y1 ~ x1 * y2"}, sl.DataError, "no interaction"),
        ({"components": 50}, ValueError, "limit of 6"),
        ({"components": 0}, ValueError, "at least 1"),
        ({"shocks": 1, "measurements": ["y3", "y4"]}, ValueError, "shocks=1"),
        ({"measurements": ["y3"]}, sl.IdentificationError, "two or more"),
        ({"measurements": ["y3", "y3"]}, sl.IdentificationError, "two or more"),
        ({"measurements": ["y3", "I(2 * y3) ~ 1"]}, sl.IdentificationError, "linear function"),
        ({"measurements": ["y3", "I(y4 > 0) ~ 1"]}, sl.DataError, "must be continuous"),
        ({"measurements": ["y3", "y4 ~ y2"]}, sl.DataError, "'y2' depends on the factor"),
        ({"measurements": ["y3", "Y4"]}, sl.DataError, "Did you mean 'y4'"),
        ({"measurements": ["y3", "y4"], "outcome": "y1 ~ y3 + y2"}, sl.DataError, "measures"),
        ({"outcome": "y1 ~ y2"}, sl.IdentificationError, "sets the scale"),
        ({"outcome": "y1 ~ x1"}, sl.DataError, "needs the treatment"),
        ({"treatment": "y2 ~ x - 1"}, sl.DataError, "needs its constant"),
        ({"treatment": "y2 ~ x + y1"}, sl.DataError, "incoherent"),
        ({"treatment": "y2 ~ x + I(2 * x)"}, sl.IdentificationError, "collinear"),
    ],
)
def test_bad_input_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        sl.factor_binary(MEASURED, **MODEL | options)


def bounded(alpha, gamma, n=3000):
    """x1 spans 1 and x spans 2, so the reach is 1 without the factor and 1 + 2|gamma| with it."""
    rng = np.random.default_rng(0)
    x1, x, (v, shock) = rng.random(n), rng.uniform(-1, 1, n), rng.normal(size=(2, n))
    y1 = x1 - 0.5 + alpha * ((x > v) - 0.5) > gamma * v + shock
    return pd.DataFrame({"y1": y1, "y2": x > v, "x1": x1, "x": x})


@pytest.mark.filterwarnings("ignore:.*gamma is near zero")
@pytest.mark.parametrize(
    ("alpha", "gamma", "identified"),
    [(0.5, 0.5, [True, True]), (-1.8, -1, [False, True]), (-2.5, 0.2, [False, False])],
)
def test_the_diagnostic_finds_the_regions_of_figure_1(alpha, gamma, identified):
    people = bounded(alpha, gamma)
    found = pickle.loads(pickle.dumps(sl.factor_support(people, **MODEL)))
    table = found.table
    assert found.sign == np.sign(alpha) and table["identified"].tolist() == identified
    assert_allclose(table["reach"], [1, np.ptp(people["x1"] - found.gamma * people["x"])], 0.01)
    for row in table[~table["identified"]].itertuples():
        assert (row.lower, row.upper) == (-np.inf, -row.reach)
    assert "identified set" in repr(found)


def test_no_effect_has_no_sign():
    found = sl.factor_support(bounded(0, 1), **MODEL)
    assert found.sign == 0 and not found.table["identified"].any()
    assert "do not show the sign" in str(found)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize(("treatment", "identified"), [("y2 ~ x", True), ("y2 ~ x + x1", False)])
def test_a_binary_instrument_needs_a_regressor_that_the_treatment_excludes(treatment, identified):
    rng = np.random.default_rng(1)
    x, (x1, v, shock) = rng.choice([-1, 1], 1500), rng.normal(size=(3, 1500))
    people = pd.DataFrame({"y1": x1 + (x > v) > v + shock, "y2": x > v, "x1": x1, "x": x})
    found = sl.factor_support(people, **MODEL | {"treatment": treatment})
    assert found.sign == 1 and found.table["identified"].tolist() == [identified] * 2
    assert found.table["reach"].nunique() == 1


def test_ranks_warn_of_an_edge_in_the_factors_law_and_only_of_that():
    assert "gamma is understated" in quick(PEOPLE, "rank").warnings[0]
    assert sl.factor_binary(PAPER, **MODEL, method="rank", cov="none").warnings == []


def test_errors_carry_the_choice_of_components():
    chosen, fixed = (quick(PEOPLE, "mixture", components=k) for k in (range(1, 3), 2))
    normal, key = quick(PEOPLE, "mixture", components=1), ("error", "gamma")
    assert_allclose(chosen.params[key], fixed.params[key], rtol=1e-4)
    gap = fixed.params[key] - normal.params[key]
    assert_allclose(chosen.bse[key], np.hypot(fixed.bse[key], gap), rtol=0.02)
    assert (chosen.ate()["std_error"] > fixed.ate()["std_error"]).all()


def test_the_bounds_nest_hold_the_truth_and_ignore_the_coding():
    people = sl.simulate_factor(2, n=4000, latent=True)
    truth, fit = (
        (people["u"] - people["x1"]).between(0, 0.5).mean(),
        quick(people, "mixture", **MODEL),
    )
    bounds = fit.ate_bounds()
    assert bounds["lower"].is_monotonic_increasing and bounds["upper"].is_monotonic_decreasing
    assert ((bounds["ci_lower"] < truth) & (truth < bounds["ci_upper"])).all()
    assert_allclose(bounds.loc["Manski", "upper"] - bounds.loc["Manski", "lower"], 1)
    assert "Shaikh-Vytlacil" in str(fit)
    flipped = quick(people.eval("y1 = 1 - y1").eval("x = 5 - 3 * x"), "rank", **MODEL).ate_bounds()
    assert_allclose(flipped, -bounds.iloc[:, [1, 0, 3, 2]], atol=1e-8)


def test_an_effect_beyond_all_reach_is_flagged():
    with pytest.warns(sl.EstimationWarning, match="and so is the instrument"):
        sl.factor_binary(bounded(-3.2, -0.6, n=6000), **MODEL, components=1)


def test_fits_stand_beside_the_bivariate_probit():
    fits = {method: quick(PEOPLE, method) for method in ("mixture", "rank")}
    assert "gamma" in repr(sl.compare(fits | {"probit": sl.biprobit(PEOPLE, **GENERAL)}))
