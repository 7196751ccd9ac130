"""All the classical models on simulated data: coverage, invariances, warnings and bad input."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from peers import mroz87

import selection_lab as sl

# The search for other peaks is switched off for speed, in the two-step models too.
pytestmark = pytest.mark.filterwarnings("ignore:search= had no effect")

CHOICE = "d ~ x + z"
heckman = partial(sl.heckman, selection=CHOICE, outcome="roy ~ x")
roy = partial(sl.switching_regression, selection=CHOICE, outcome0="roy ~ x", outcome1="roy ~ x")
treatment = partial(sl.treatment_regression, treatment=CHOICE, outcome="y ~ d * x")
MODELS = {
    "heckman": heckman,
    "series": partial(heckman, method="series"),
    "roy": roy,
    "roy two-step": partial(roy, method="twostep"),
    "treatment": treatment,
    "treatment two-step": partial(treatment, method="twostep"),
    "probit_selection": partial(sl.probit_selection, selection=CHOICE, outcome="b ~ x"),
    "biprobit": partial(sl.biprobit, treatment=CHOICE, outcome="b ~ d + x"),
}
TREATMENTS = {name: "roy" if "roy" in name else "y" for name in list(MODELS)[2:6]}
TREATMENTS["biprobit"] = "b"
every_model = pytest.mark.parametrize("name", MODELS)
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def draw(seed, n=1500, rho=0.5):
    "Each outcome comes with its gain from treatment, which no estimator is shown."
    rng = np.random.default_rng(seed)
    x, z, v, e, f = rng.normal(size=(5, n))
    d = 0.2 + 0.5 * x + z + v > 0
    u = rho * v + np.sqrt(1 - rho**2) * e
    potential = {
        "roy": (0.5 * x + 0.8 * (0.8 * f - 1.2 * rho * v), 1 + 2 * x + 1.5 * u),
        "y": (x + 1.5 * u, 1 + 3 * x + 1.5 * u),
        "b": (1 * (-0.6 + 0.6 * x + u > 0), 1 * (0.6 * x + u > 0)),
    }
    data = {"d": 1 * d, "x": x, "z": z, "v": v}
    for name, (without, given) in potential.items():
        data |= {name: np.where(d, given, without), f"{name}_gain": given - without}
    return pd.DataFrame(data)


@cache
def population():
    return draw(0, 2_000_000)


def effects(fit):
    return pd.concat([fit.ate(), fit.att(), fit.atu()])


def assert_cover(tables, truth):
    "Within three Monte Carlo errors, intervals cover and standardised errors have spread one."
    tables = list(tables)
    scores = [(table["estimate"] - truth) / table["std_error"] for table in tables]
    assert_allclose(np.std(scores, axis=0), 1, atol=3 / np.sqrt(2 * len(tables)))
    hits = [(table["lower"] < truth) & (truth < table["upper"]) for table in tables]
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / len(hits)))


@quiet
@pytest.mark.parametrize("name", TREATMENTS)
def test_effects_cover(name):
    gain, treated = population()[f"{TREATMENTS[name]}_gain"], population()["d"] == 1
    truth = [gain.mean(), gain[treated].mean(), gain[~treated].mean()]
    fits = [MODELS[name](draw(seed), search="none") for seed in range(1, 101)]
    assert_cover(map(effects, fits), truth)
    if "roy" in name:
        margin = gain[(population()["v"] - 0.8416).abs() < 0.03]  # a resistance of 0.2
        assert_cover((fit.mte(0.2) for fit in fits), margin.mean())


@quiet
def test_probit_selection_covers():
    fits = (MODELS["probit_selection"](draw(seed), search="none") for seed in range(120))
    assert_cover((fit.tidy() for fit in fits), [0.2, 0.5, 1, 0, 0.6, 0.5])


@quiet
def test_series_covers_where_the_normal_two_step_fails():
    def skewed(seed, n=2000):
        rng = np.random.default_rng(seed)
        x, z, e = rng.exponential(size=n) - 1, rng.uniform(-1.5, 1.5, n), rng.normal(size=n)
        v = (rng.chisquare(5, n) - 5) / np.sqrt(10)
        return pd.DataFrame({"d": z - 1.5 * x + v > 0, "roy": 2 * x + v**2 + e, "x": x, "z": z})

    keys = [("selection", "z"), ("outcome", "x")]
    fits = (MODELS["series"](skewed(seed)) for seed in range(120))
    assert_cover(
        (fit.tidy().set_index(["equation", "term"]).loc[keys] for fit in fits), [1 / 1.5, 2]
    )
    large = skewed(120, 100_000)
    assert heckman(large, method="twostep").wald_test({keys[1]: 2}).pvalue < 0.001
    assert MODELS["series"](large).wald_test({keys[1]: 2}).pvalue > 0.001


def test_the_shortest_series_is_heckmans_two_step():
    data = draw(1)
    series = MODELS["series"](data, degree=1, link_degree=1)
    normal = heckman(data, method="twostep", cov="robust")
    assert_allclose(series.tidy().iloc[-3, 2:4].tolist(), normal.tidy().iloc[4, 2:4].tolist())
    for kind in ("conditional", "probability"):
        ours, theirs = (fit.marginal_effects(kind=kind) for fit in (series, normal))
        assert_allclose(ours, theirs, rtol=1e-5)
    assert "not identified" in str(series)
    with pytest.raises(sl.IdentificationError, match="intercept"):
        series.mean()


@quiet
@pytest.mark.parametrize("name", ["roy", "roy two-step", "series"])
def test_rho_test_has_its_size_and_power(name):
    fits = [MODELS[name](draw(seed, 800, rho=0), search="none") for seed in range(80)]
    for method in (None, "wald"):
        assert abs(np.mean([fit.rho_test(method).pvalue < 0.4 for fit in fits]) - 0.4) < 0.165
    assert MODELS[name](draw(1, 5000)).rho_test().pvalue < 1e-4


@every_model
def test_covariances_agree_when_the_model_holds(name):
    data = draw(2, 4000).assign(pair=np.arange(4000) // 2)
    fit = partial(MODELS[name], data, search="none")
    plain = fit(cov="hessian")
    free = (plain.bse > 0).to_numpy()
    options = [{"cov": "robust"}, {"cluster": "pair"}, {"cov": "bootstrap", "n_boot": 100}]
    for other in (fit(**option) for option in options + [{"cov": "opg"}] * (plain.llf is not None)):
        assert not other.bse.equals(plain.bse)
        assert_allclose(other.bse[free], plain.bse[free], rtol=0.25)


def test_two_step_regimes_covary_through_the_probit():
    data = draw(3, 200_000)
    model, robust = (roy(data, method="twostep", cov=cov) for cov in ("hessian", "robust"))
    scale = np.outer(model.bse, model.bse)
    assert_allclose(model.cov_params() / scale, robust.cov_params() / scale, atol=0.04)
    assert (model.cov_params() / scale).loc["outcome0", "outcome1"].abs().max(axis=None) > 0.05


@every_model
def test_row_order_labels_and_units_do_not_matter(name):
    data = draw(4)
    other = data.sample(frac=1, random_state=0).set_axis(np.zeros(len(data)))
    other = other.assign(x=other["x"] * 1e6, d=other["d"].map({0: "no", 1: "yes"}))
    before = other.copy()
    first, second = MODELS[name](data), MODELS[name](other)
    assert_allclose(*(np.sort(fit.tvalues.dropna()) for fit in (first, second)), rtol=1e-5)
    if name in TREATMENTS:
        assert_allclose(effects(first), effects(second), rtol=1e-5)
    assert_frame_equal(other, before)


@every_model
@pytest.mark.parametrize("cov", ["hessian", "robust"])
def test_frequency_weights_repeat_rows(name, cov):
    data = draw(5).assign(w=np.arange(1500) % 3 + 1)
    weighted = MODELS[name](data, weights="w", weight_type="frequency", cov=cov)
    repeated = MODELS[name](data.loc[data.index.repeat(data["w"])], cov=cov)
    assert_frame_equal(weighted.tidy(), repeated.tidy())
    assert_allclose(weighted.rho_test().statistic, repeated.rho_test().statistic)
    if name in TREATMENTS:
        assert_frame_equal(effects(weighted), effects(repeated))


@every_model
def test_a_pickled_fit_predicts_new_rows(name):
    data = draw(6)
    fit = MODELS[name](data)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    for kind in fit._model.predictions():
        row = copy.predict_interval(data.loc[[7], ["z", "x", "d"]], kind=kind).iloc[0]
        assert_allclose(row["estimate"], fit.predict(kind=kind)[7])
        assert row["std_error"] > 0


@pytest.mark.parametrize("name", TREATMENTS)
def test_predictions_match_the_means_they_name(name):
    data, column = draw(7, 60_000), TREATMENTS[name]
    fit, gain = MODELS[name](data, search="none"), data[f"{column}_gain"]
    targets = {"mean": data[column], "effect": gain, "probability": data["d"]}
    for d in (0, 1):
        targets[f"outcome{d}"] = data[column] + (d - data["d"]) * gain
        targets[f"conditional{d}"] = data[column][data["d"] == d]
        targets[f"effect{d}"] = gain[data["d"] == d]
    for kind, target in targets.items():
        table = fit.predict_interval(kind=kind).loc[target.index]
        gap = target - table["estimate"]
        assert abs(gap.mean()) < 4 * (gap.sem() + table["std_error"].mean()), kind


@quiet
@pytest.mark.parametrize("name", ["roy", "treatment", "probit_selection", "biprobit"])
@pytest.mark.parametrize("seed", range(3))
def test_perfect_correlation_is_no_ordinary_fit(name, seed):
    data = draw(seed, 300, rho=1.0)
    with pytest.warns(sl.EstimationWarning, match=r"rho ran to \+1|the boundary"):
        MODELS[name](data)


@quiet
def test_an_empty_cell_sends_rho_to_the_boundary():
    data = draw(8).assign(b=lambda t: t["b"] * t["d"])
    with pytest.warns(sl.EstimationWarning, match=r"rho ran to \+1"):
        assert not sl.biprobit(data, treatment="d ~ 1", outcome="b ~ 1").converged
    with pytest.warns(sl.EstimationWarning, match=r"interval passes \+1"):
        MODELS["biprobit"](data, outcome="b ~ x + z")


def test_a_higher_peak_is_found_in_a_large_sample():
    data = pd.concat([mroz87()] * 20)
    model = {"selection": "lfp ~ age + I(age**2) + faminc + kids + educ"}
    with pytest.warns(sl.EstimationWarning, match="higher peak at rho = 0.993"):
        sl.heckman(data, **model, outcome="wage ~ exper + I(exper**2) + educ + city")


@pytest.mark.parametrize("name", ["treatment", "probit_selection", "biprobit"])
def test_no_exclusion_fits_with_a_warning(name):
    outcome = {"treatment": "y ~ d * x", "probit_selection": "b ~ x", "biprobit": "b ~ d + x"}[name]
    with pytest.warns(sl.EstimationWarning, match="normality"):
        MODELS[name](draw(9, 5000), outcome=outcome + " + z", search="none")


def test_a_regime_needs_only_its_own_columns():
    data = draw(9).assign(w=lambda t: t["x"].where(t["d"] == 1))
    fit = roy(data, outcome1="roy ~ w")
    assert_allclose(fit.params, roy(data).params)
    with pytest.warns(sl.EstimationWarning, match="leaves out"):
        fit.ate()


def test_a_treatment_may_be_an_expression():
    data = draw(10).assign(years=lambda t: 10 + 4 * t["d"] + (t["x"] > 0))
    model = {"treatment": "I(years > 12) ~ x + z", "outcome": "y ~ I(years > 12) * x"}
    assert_allclose(effects(treatment(data, **model)), effects(treatment(data)), rtol=1e-6)
    with pytest.raises(sl.DataError, match="'years' for more than"):
        treatment(data, **model | {"outcome": "y ~ years + x"})


def test_questions_without_an_answer_are_refused():
    data = draw(11)
    with pytest.raises(sl.IdentificationError, match="does not contain the treatment"):
        MODELS["biprobit"](data, outcome="b ~ x + z").ate()
    with pytest.raises(ValueError, match="likelihood-ratio test needs"):
        roy(data, cov="robust").rho_test("lr")
    with pytest.raises(ValueError, match="strictly between"):
        roy(data).mte([0.5, 1])


@pytest.mark.parametrize(
    ("name", "change", "options", "error", "message"),
    [
        ("biprobit", {}, {"treatment": "d ~ b + z"}, sl.DataError, "'b'.*incoherent"),
        (
            "biprobit",
            {"b": lambda t: t["b"] * t["d"]},
            {},
            sl.IdentificationError,
            "'b'.* by .*'d'",
        ),
        ("biprobit", {}, {"outcome": "y ~ d"}, sl.DataError, "'y' must be 0/1"),
        ("probit_selection", {"b": lambda t: t["d"]}, {}, sl.IdentificationError, "one value"),
        ("treatment", {}, {"outcome": "y ~ x"}, sl.DataError, "add 'd'"),
        ("treatment", {}, {"method": "series"}, ValueError, "not an option"),
        (
            "roy",
            {},
            {"outcome0": "roy ~ d + x"},
            sl.IdentificationError,
            "'d' is constant.*regime 0",
        ),
        ("roy two-step", {}, {"cov": "opg"}, ValueError, "not an option"),
        ("series", {}, {"outcome": "roy ~ x + z"}, sl.IdentificationError, "excludes"),
        ("series", {}, {"degree": 50}, ValueError, "limited to 6"),
        ("series", {}, {"outcome": "roy ~ 0 + x"}, sl.DataError, "keep its own"),
        (
            "series",
            {"x": lambda t: t["x"] > 0, "z": lambda t: t["z"] > 0},
            {},
            sl.IdentificationError,
            "too few values",
        ),
    ],
)
def test_bad_input_is_named(name, change, options, error, message):
    with pytest.raises(error, match=message):
        MODELS[name](draw(12).assign(**change), **options)
