"""Marginal and local effects, their intervals, and the models with other laws."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import selection_lab as sl
from selection_lab.factor.components import climb
from selection_lab.factor.fitting.data import read_factor_data
from selection_lab.factor.replication.designs import MODEL
from selection_lab.factor.semiparametric import PairOptions, Stages

PEOPLE = sl.simulate_factor(3, factor="exponential").assign(half=np.arange(1600) % 2)
WALD = {"method": "wald"}


@pytest.fixture(scope="module")
def fit():
    return sl.factor_binary(PEOPLE, **MODEL, components=2)


@pytest.mark.filterwarnings("ignore:.*common support")
def test_with_normal_laws_the_effects_and_their_errors_have_closed_forms():
    normal = sl.factor_binary(PEOPLE, **MODEL, components=1)

    def curve(p, levels):
        rho, index = p["error", "rho"], p["outcome", "Intercept"] + PEOPLE["x1"].to_numpy()[:, None]
        law = stats.norm(
            rho * p["error", "sigma_u"] * stats.norm.ppf(levels),
            p["error", "sigma_u"] * np.sqrt(1 - rho**2),
        )
        return (law.cdf(index + p["outcome", "y2"]) - law.cdf(index)).mean(axis=0)

    literal = normal.delta_method(lambda p: curve(p, np.array([0.2, 0.7])))
    assert_allclose(normal.mte([0.2, 0.7], **WALD).iloc[:, :2], literal.iloc[:, :2], rtol=0.02)
    literal = normal.delta_method(lambda p: curve(p, np.arange(0.205, 0.6, 0.01)).mean())
    assert_allclose(normal.late(0.2, 0.6, **WALD).iloc[:, :2], literal.iloc[:, :2], rtol=0.02)
    assert_allclose(normal.late(0, 1, **WALD), normal.ate(**WALD))


def test_a_local_effect_is_the_ratio_that_an_instrument_identifies(fit):
    low, high = (PEOPLE.assign(x=x) for x in (0.0, 1.0))
    rise, moved = (
        (fit.predict(high, kind=kind) - fit.predict(low, kind=kind)).mean()
        for kind in ("mean", "probability")
    )
    late = fit.late({"x": 0}, {"x": 1}, **WALD)
    assert_allclose(late["estimate"], rise / moved)
    assert_allclose(fit.late({"x": 1}, {"x": 0}, **WALD), late)


def test_groups_may_be_any_column_and_add_up(fit):
    for effect in (fit.ate, lambda **options: fit.mte(0.5, **options)):
        halves = effect(by="half", **WALD)["estimate"]
        assert_allclose(halves.mean(), effect(**WALD)["estimate"])
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(copy.late(by="x1", **WALD), fit.late(by="x1", **WALD))
    with pytest.raises(sl.DataError, match="once pickled"):
        copy.ate(by="half")


def test_the_profile_is_followed_only_where_it_disagrees():
    plain = sl.factor_binary(sl.simulate_factor(0, n=6000), **MODEL)
    assert plain.ate().attrs["profiled"] == [] and "profile" not in str(plain)
    assert_allclose(plain.ate(method="profile"), plain.ate(), atol=0.002)
    small = sl.factor_binary(sl.simulate_factor(1, n=300), **MODEL)
    auto, wald = (small.mte(0.05, method=method) for method in ("auto", "wald"))
    assert auto.attrs["profiled"] == [0.05]
    assert_allclose(auto, small.mte(0.05, method="profile"))
    assert abs(auto["upper"].item() - wald["upper"].item()) > 0.3 * wald["std_error"].item()


@pytest.mark.filterwarnings("ignore:.*gamma is near zero", "ignore:The standard errors and")
def test_an_effect_beyond_the_support_is_flagged():
    narrow = sl.factor_binary(PEOPLE.query("0 < x < 1"), **MODEL, components=1)
    with pytest.warns(sl.EstimationWarning, match="beyond the common support"):
        narrow.mte(0.01, **WALD)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.mte(50), "between 0 and 1"),
        (lambda fit: fit.mte([]), "between 0 and 1"),
        (lambda fit: fit.late(0.2), "both resistances"),
        (lambda fit: fit.late(0.2, {"x": 1}), "both resistances"),
        (lambda fit: fit.late(0.2, 0.2), "nobody lies between"),
        (lambda fit: fit.late({"x": 0}, {"x": 0}), "same index"),
        (lambda fit: fit.late({"x": 0}, {"x": np.nan}), "missing"),
        (lambda fit: fit.late({"x1": 0}, {"x1": 1}), "'x1' is not an instrument"),
        (lambda fit: fit.ate(method="best"), "not an option"),
        (lambda _: sl.factor_binary(PEOPLE, **MODEL, shocks=1, shock_law="laplace"), "shocks=1"),
        (lambda _: sl.factor_binary(PEOPLE, **MODEL, shock_law="normal"), "not an option"),
        (lambda _: sl.factor_binary(PEOPLE, **MODEL, measurement_errors="mixture"), "needs meas"),
        (lambda _: sl.factor_binary(PEOPLE, **MODEL, method="rank", trim="edge"), "not an option"),
    ],
)
def test_bad_input_is_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def mixed(law, function, values):
    return sum(w * function(values, mean, sd) for w, mean, sd in law.to_numpy())


def chances(people, fit, w, treated):
    """Each person's chance of her treatment and outcome at each value `w` of the factor."""
    p, (y1, y2, x1, x) = fit.params, people[["y1", "y2", "x1", "x"]].to_numpy().T[..., None]
    index = p["outcome", "Intercept"] + x1 + p["outcome", "y2"] * y2 - p["error", "gamma"] * w
    first = treated(p["treatment", "Intercept"] + x - w)
    second = mixed(fit.laws.loc["eta1"], stats.norm.cdf, index)
    return np.where(y2, first, 1 - first) * np.where(y1, second, 1 - second)


def test_mixed_measurement_errors_give_the_likelihood_by_quadrature():
    people = sl.simulate_factor(4, n=1000, measurements=2, measurement_error="exponential")
    options = {"measurements": ["y3", "y4"], "measurement_errors": "mixture"}
    fit = sl.factor_binary(people, **MODEL, **options, components=range(1, 3))
    w, step = np.linspace(-6, 6, 401, retstep=True)
    heights = chances(people, fit, w, lambda x: mixed(fit.laws.loc["eta2"], stats.norm.cdf, x))
    for name in ("y3", "y4"):
        level, loading, _ = fit.params[label := f"measurement[{name}]"]
        law = fit.laws.loc[label]
        assert len(law) == 2
        heights *= mixed(law, stats.norm.pdf, people[[name]].to_numpy() - level - loading * w)
    density = mixed(fit.laws.loc["W"], stats.norm.pdf, w)
    assert_allclose(np.log(heights @ density * step).sum(), fit.llf, atol=1e-4)


def test_a_laplace_shock_gives_the_likelihood_of_scipys_law():
    people = sl.simulate_factor(1, n=3000, shocks=2, shock="laplace")
    fit = sl.factor_binary(people, **MODEL, shock_law="laplace", components=1)
    error, (w, step) = fit.params["error"], np.linspace(-6, 6, 401, retstep=True)
    kappas = np.geomspace(0.1, 10, 4001)
    kappa = np.interp(
        -error["skewness"], -stats.laplace_asymmetric.stats(kappas, moments="s"), kappas
    )
    law, sd = (
        stats.laplace_asymmetric(kappa),
        np.sqrt(error["sigma_v"] ** 2 - error["sigma_w"] ** 2),
    )
    heights = chances(people, fit, w, lambda x: law.cdf(law.mean() + x * law.std() / sd))
    density = stats.norm.pdf(w, 0, error["sigma_w"])
    assert_allclose(np.log(heights @ density * step).sum(), fit.llf, atol=0.05)


@pytest.mark.parametrize("design", [{}, {"dgp": 4}])
def test_merging_close_rows_hardly_moves_a_resample(design):
    data, options = (
        read_factor_data(sl.simulate_factor(n=8000, **design), **MODEL),
        PairOptions("rank"),
    )
    whole, merged, exact = Stages(data, options, data.sample.weights), [], []
    for weights in np.random.default_rng(0).poisson(size=(8, 8000)):
        again = Stages(data, options, 1.0 * weights, whole)
        merged.append(again.estimate(options).values)
        again.merges = False
        exact.append(again.estimate(options).values)
    assert (np.median(np.abs(np.subtract(merged, exact)), axis=0) < 0.15 * np.std(exact, 0)).all()


def test_trimming_to_the_overlap_mends_gamma_at_an_edge():
    people, options = sl.simulate_factor(0, n=3000, factor="exponential"), {"cov": "none"}
    with pytest.warns(sl.EstimationWarning, match="trim='overlap'"):
        plain = sl.factor_binary(people, **MODEL, **options, method="rank")
    trimmed = sl.factor_binary(people, **MODEL, **options, method="rank", trim="overlap")
    assert trimmed.warnings == []
    assert trimmed.params["error", "gamma"] > plain.params["error", "gamma"]


def test_a_search_for_other_peaks_survives_a_start_with_no_likelihood(fit):
    likelihood, wild = fit._peak.likelihood, fit._peak.params.copy()
    wild[-6:] = [0.03, -11.3, -5.3, 1.5, 8.8, 7.1]
    wild[[1, 4, 5]] = 1.9, 1.8, -1.5
    with np.errstate(all="ignore"):
        assert not np.isfinite(likelihood.information(wild)).all()
        assert climb(likelihood, wild, 0.05).value == -np.inf


@pytest.mark.filterwarnings("ignore:No continuous regressor")
def test_a_measurement_without_error_does_not_inflate_the_likelihood():
    """The search for rival peaks goes there, and rounding must not pass for a higher peak."""
    pupils = sl.load_data("catholic").dropna(subset="hsgrad").iloc[::4]
    model = {"treatment": "cathhs ~ parcath + lfaminc", "outcome": "hsgrad ~ lfaminc + cathhs"}
    scores = ["read12 ~ lfaminc", "math12 ~ lfaminc"]
    peak = sl.factor_binary(pupils, **model, measurements=scores, components=1)._peak
    values = [peak.likelihood(np.r_[peak.params[:-1], log])[0] for log in np.linspace(-12, -24, 25)]
    assert_allclose(values, values[0], rtol=1e-6)
    assert values[0] < peak.value
