"""Properties that tie the other shapes to each other, their warnings, and bad input."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import selection_lab as sl
from selection_lab.classical.choices.probit import fit_probit
from selection_lab.classical.replication.shapes import (
    simulate_options,
    simulate_panel,
    simulate_people,
)

PEOPLE = simulate_people(np.random.default_rng(1), 600)
OPTIONS = simulate_options(np.random.default_rng(2), 600)
WAVES = simulate_panel(np.random.default_rng(3), 1000)
CHOICE, LIMITS = "d ~ x + z", [-0.5, 0.3, 1.0]


def on(table, estimator, **model):
    return lambda data=table, **options: estimator(data, **model | options)


count = on(PEOPLE, sl.count_selection, selection=CHOICE, outcome="count ~ x", search="none")
rating = on(PEOPLE, sl.ordered_selection, selection=CHOICE, outcome="rating ~ x", search="none")
regimes = on(
    PEOPLE, sl.switching_regression, selection="level ~ x + z", outcomes="regime ~ x", search="none"
)
jobs = on(OPTIONS, sl.multinomial_selection, choice="job ~ x + z1 + z2", outcome="free ~ x")
instrumented = on(
    PEOPLE,
    partial(sl.heckman, method="twostep", endogenous="w", instruments="q1 + q2"),
    selection=CHOICE,
    outcome="structural ~ x + w",
)
panel = on(WAVES, sl.panel_selection, selection=CHOICE, outcome="y ~ x", entity="id", time="year")
marginal = on(PEOPLE, sl.marginal_treatment_effects, treatment=CHOICE, outcome="normal ~ x")
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def warns(text):
    return pytest.warns(sl.EstimationWarning, match=text)


def test_two_categories_are_a_probit_with_selection():
    ours = rating(outcome="I(rating > 1) ~ x")
    theirs = sl.probit_selection(PEOPLE, selection=CHOICE, outcome="I(rating > 1) ~ x")
    assert_allclose(ours.llf, theirs.llf)
    assert_allclose(ours.params["cuts"], -theirs.params["outcome", "Intercept"], rtol=1e-5)
    assert_allclose(ours.marginal_effects(), theirs.marginal_effects(), rtol=1e-4)


def test_exact_and_narrow_brackets_are_heckman():
    data = PEOPLE.eval("y = structural - 0.5 * w").eval("low = y - 1e-4").eval("high = y + 1e-4")
    theirs = sl.heckman(data, selection=CHOICE, outcome="y ~ x")
    for limits in [("y", "y"), ("low", "high")]:
        ours = rating(data, outcome="x", limits=limits)
        assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-5)


def test_limits_in_columns_equal_a_list_of_them():
    edges = np.array([np.nan, *LIMITS, np.nan])
    data = PEOPLE.assign(low=edges[PEOPLE["rating"]], high=edges[PEOPLE["rating"] + 1])
    assert_allclose(
        rating(data, outcome="x", limits=("low", "high")).params, rating(limits=LIMITS).params
    )
    data.loc[data.index[data["d"]][:2], ["low", "high"]] = np.nan
    with warns("Dropped 2 rows.*'low or high'"):
        rating(data, outcome="x", limits=("low", "high"))


def test_an_empty_bracket_keeps_its_place():
    data = PEOPLE.assign(rating=PEOPLE["rating"].replace(3, 4))
    fit = rating(data, limits=[*LIMITS, 1 + 1e-9], order=range(5))
    assert_allclose(fit.params, rating(limits=LIMITS).params, rtol=1e-6)


@pytest.mark.parametrize("method", ["ml", "twostep"])
def test_two_ordered_regimes_are_the_roy_model(method):
    options = {"selection": CHOICE, "method": method, "cov": "robust"}
    data = PEOPLE.eval("y = normal + 0.7 * q1")
    ours = regimes(data, outcomes="y ~ x", search="local", **options)
    theirs = sl.switching_regression(data, outcome0="y ~ x", outcome1="y ~ x", **options)
    for effect in ("ate", "att"):
        assert_allclose(getattr(ours, effect)(), getattr(theirs, effect)(), rtol=1e-4)
    if method == "twostep":
        curve = marginal(data, outcome="y ~ x")
        assert_allclose(curve.mte([0.3, 0.6]), theirs.mte([0.3, 0.6]), rtol=1e-5)
        for kind in ("mean", "effect0", "effect1"):
            assert_allclose(
                curve.predict_interval(kind=kind), theirs.predict_interval(kind=kind), atol=1e-4
            )


def test_words_take_the_order_that_is_given():
    words = ["poor", "fair", "good", "best"]
    data = PEOPLE.assign(rating=np.array(words)[PEOPLE["rating"]])
    fit = rating(data, order=words)
    assert_allclose(fit.params, rating().params)
    assert list(fit.predict(kind="category")) == words
    assert_allclose(fit.predict(kind="conditional").sum(axis=1), 1)
    declared = data.astype({"rating": pd.CategoricalDtype(words, ordered=True)})
    assert_allclose(rating(declared).params, fit.params)


@pytest.mark.parametrize(
    ("fit", "key", "kind"),
    [(rating, "outcome", "category[1]"), (regimes, "selection", "conditional[1]")],
)
def test_cuts_survive_a_regressor_far_from_zero(fit, key, kind):
    data = PEOPLE.assign(t=np.arange(600) % 9)
    formula = {key: {"outcome": "rating ~ x", "selection": "level ~ x + z"}[key] + " + t + I(t**2)"}
    near, far = fit(data, **formula), fit(data.eval("t = t + 2015"), **formula)
    assert_allclose(far.predict_interval(kind=kind), near.predict_interval(kind=kind), atol=1e-5)
    assert sl.lr_test(fit(data), far).df == 2


def test_exposure_is_a_regressor_with_a_slope_of_one():
    fit, doubled = count(exposure="time"), count(PEOPLE.eval("time = 2 * time"), exposure="time")
    assert_allclose((fit.params - doubled.params)["outcome"], [np.log(2), 0], atol=1e-6)
    rates = fit.predict_interval(kind="rate").mul(PEOPLE["time"], axis=0)
    assert_allclose(fit.predict_interval(), rates, rtol=1e-6)
    assert sl.lr_test(fit, count(outcome="count ~ x + q1", exposure="time")).df == 1
    with pytest.raises(sl.DataError, match="different exposures"):
        sl.lr_test(fit, count(outcome="count ~ x + q1"))


def test_huge_counts_approach_heckman_on_their_logs():
    data = PEOPLE.eval("y = structural - 0.5 * w")
    data["count"] = np.random.default_rng(0).poisson(1e11 * np.exp(data["y"]))
    theirs = sl.heckman(data, selection=CHOICE, outcome="y ~ x")
    ours = count(data.assign(time=1e11), exposure="time")
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], atol=1e-5)


@quiet
def test_counts_that_do_not_suit_the_model_are_flagged():
    rng = np.random.default_rng(0)
    assert "hardly more spread" in str(count(PEOPLE.assign(count=rng.binomial(4, 0.5, 600))))
    assert "hurdle" in str(count(selection="I(count > 0) ~ x + time"))


def test_the_base_does_not_matter_and_an_option_may_lack_an_outcome():
    fit = jobs()
    assert_allclose(jobs(base=2).means(), fit.means(), rtol=1e-6)
    assert_allclose(fit.predict(kind="probability").mean(), np.bincount(OPTIONS["job"]) / 600)
    hidden = OPTIONS.assign(free=OPTIONS["free"].where(OPTIONS["job"] > 0))
    for other in (jobs(hidden), jobs(outside=0), jobs(outcome=dict.fromkeys([1, 2], "free ~ x"))):
        assert_allclose(other.means(), fit.means()[1:])
        assert "no outcome" in str(other)


def test_dahl_warns_of_levels_and_not_of_slopes():
    fit = jobs(method="dahl")
    slope = fit.marginal_effects(kind="outcome[0]").loc["x", "estimate"]
    assert_allclose(slope, fit.params["outcome[0]", "x"])
    for level in (fit.means, fit.ate, partial(fit.predict, kind="outcome")):
        with warns("extrapolating"):
            level()


def test_terms_that_read_an_endogenous_column_are_instrumented():
    data = PEOPLE.eval("ww = w * x").eval("qq = q1 * x")
    fit = instrumented(outcome="structural ~ x + w + w:x", instruments="q1 + q2 + q1:x")
    plain = instrumented(
        data, outcome="structural ~ x + w + ww", endogenous=["w", "ww"], instruments="q1 + q2 + qq"
    )
    assert list(fit.first_stage().index) == ["w", "w:x"]
    assert_allclose(fit.first_stage(), plain.first_stage())
    assert_allclose(fit.params, plain.params)


@quiet
def test_instruments_that_mislead_are_flagged():
    twin = PEOPLE.eval("w2 = w + 0.3 * normal")  # the instruments move both alike
    assert "weak for 'w2'" in str(
        instrumented(twin, outcome="structural ~ x + w + w2", endogenous="w + w2")
    )
    assert "weak for 'w'" in str(instrumented(instruments="time"))
    assert "'z' predict selection" in str(
        instrumented(selection="d ~ x + time", instruments="q1 + z")
    )
    assert "'w' is endogenous and is in the selection" in str(
        instrumented(selection="d ~ x + z + w")
    )
    assert "only the assumption" in str(instrumented(selection="d ~ x + q1", instruments="q1"))
    invalid = instrumented(PEOPLE.eval("structural = structural + q2"))
    assert invalid.overidentification_test().pvalue < 0.001


def test_a_panel_is_blind_to_labels_and_to_shifts_that_its_effects_absorb():
    fit = panel()
    labelled = WAVES.assign(
        id=[f"0{k}" for k in WAVES["id"]],
        year=pd.to_datetime(WAVES["year"].map("200{}-06-30".format)),
    )
    again = pickle.loads(pickle.dumps(panel(labelled)))
    assert_allclose([again.params, again.bse], [fit.params, fit.bse], rtol=1e-6)
    assert_allclose(again.predict(labelled[:3]), fit.predict()[:3], rtol=1e-6)
    shifted = WAVES.assign(
        y=WAVES["y"] + WAVES["year"] ** 2 + WAVES.groupby("id")["x"].transform("mean")
    )
    for other in (panel(shifted), panel(outcome="y ~ x + C(year)")):
        assert_allclose(
            other.marginal_effects().loc["x"], fit.marginal_effects().loc["x"], rtol=1e-6
        )
    with warns("'age' changes within an entity only with the period"):
        aged = panel(
            WAVES.eval("age = 20 + id % 7 / 3 + year").astype({"age": "float32"}),
            outcome="y ~ x + age",
        )
    assert aged.bse["outcome", "age"] < 1
    strangers = WAVES.eval("id = id + 10000")
    assert_allclose(fit.predict(strangers, kind="conditional"), fit.predict(kind="conditional"))


def test_a_wave_may_be_wholly_selected_or_wholly_unselected():
    data = WAVES.assign(d=(WAVES["d"] | (WAVES["year"] == 0)) & (WAVES["year"] < 4))
    fit = panel(data)
    assert list(fit.params["correction"].index) == ["lambda[1]", "lambda[2]", "lambda[3]"]
    assert (fit.predict(kind="probability")[data["year"] == 0] == 1).all()
    assert fit.predict().isna().equals(data["year"] == 4)


def test_a_panel_warns_of_what_its_means_cannot_mend():
    with warns("'q' is missing in some unselected rows"):
        panel(WAVES.assign(q=WAVES["q"].where(WAVES["d"])), outcome="y ~ x + q")
    with warns("changes within entities is excluded"):
        panel(WAVES.assign(z=WAVES.groupby("id")["z"].transform("mean")))
    assert panel().selection_test().pvalue < 0.05


@pytest.mark.parametrize("sure", [True, False])
def test_a_dummy_that_settles_one_period_is_taken_to_its_limit(sure):
    data = WAVES.assign(g=1 * (WAVES["id"] % 12 == 0))
    settled = (data["g"] == 1) & (data["year"] == 2)
    data["d"] = data["d"].mask(settled, sure)
    with warns(f"perfectly by 'g' in {settled.sum()} rows, at 'year' = 2"):
        fit = panel(data, selection=f"{CHOICE} + g", outcome="y ~ x + g")
    assert_allclose(fit.predict(kind="probability")[settled], sure, atol=1e-300)
    assert fit.predict(kind="conditional").isna().equals(settled & (not sure))

    # A probit that is left to run off has the same limit.
    means = data.groupby("id")[["x", "z"]].transform("mean").add_prefix("m")
    years = pd.get_dummies(data["year"], dtype=float)
    table = data.join(means).assign(one=1.0)
    index = pd.Series(0.0, data.index)
    for _, rows in table.groupby("year"):
        z = rows[["one", "x", "z", "g", "mx", "mz"]].to_numpy(float)
        index[rows.index] = z @ fit_probit(z, rows["d"].to_numpy(bool), np.ones(len(z))).x
    ratios = years.mul(stats.norm.pdf(index) / stats.norm.cdf(index), axis=0)
    shares = years.groupby(data["id"]).transform("mean").iloc[:, 1:]
    w = np.hstack([table[["x", "g", "mx", "mz"]], years, shares, ratios])[data["d"]]
    slopes = np.linalg.lstsq(w, data["y"][data["d"]], rcond=None)[0]
    assert_allclose(fit.params["outcome"][["x", "g"]], slopes[:2], atol=1e-5)
    assert_allclose(fit.params["correction"], slopes[-5:], atol=1e-5)
    assert np.isfinite(fit.marginal_effects(kind="probability")).all(axis=None)


def test_instruments_give_no_distribution_of_outcomes():
    fit = instrumented()
    for call in (lambda: fit.quantile(0.5), lambda: fit.normality_test()):
        with pytest.raises(sl.IdentificationError, match="endogenous regressor"):
            call()


def test_kendall_tau_needs_a_joint_law():
    fit = jobs(outcome="lee ~ x", method="lee")
    rhos = fit.params["error"].filter(like="rho")
    assert_allclose(fit.kendall_tau()["estimate"], np.arcsin(rhos) * 2 / np.pi)
    for other in (jobs(), panel()):
        with pytest.raises(sl.IdentificationError, match="no Kendall's tau"):
            other.kendall_tau()


def test_a_binary_instrument_cannot_bend_the_curve():
    model = {"data": PEOPLE.eval("high = z > 0"), "treatment": "d ~ x + high"}
    with warns("take only 2 values"):
        marginal(**model, method="local")
    assert "rests on linear" in str(marginal(**model, method="polynomial"))
    assert "rests on linear" not in str(marginal(**model, method="polynomial", degree=1))


@pytest.mark.parametrize("fit", [jobs, panel, partial(marginal, method="local")])
def test_the_bootstrap_agrees_with_the_formula(fit):
    slopes = (found := fit(cov="bootstrap", n_boot=60)).params.index.get_level_values("term") == "x"
    assert_allclose(found.bse[slopes], fit().bse[slopes], rtol=0.35)


@pytest.mark.parametrize("method", ["normal", "polynomial", "local"])
@quiet
def test_the_averages_are_areas_under_the_curve(method):
    fit = marginal(method=method)
    share = fit.predict(kind="probability").mean()
    ate, att, atu = (x["estimate"].item() for x in (fit.ate(), fit.att(), fit.atu()))
    assert_allclose(ate, share * att + (1 - share) * atu)
    assert_allclose(fit.policy_effect(lambda p: 1), fit.atu())
    assert_allclose(fit.policy_effect({"z": -1e3}), fit.att())
    assert_frame_equal(
        fit.policy_effect({"z": lambda t: t["z"] + 1}), fit.policy_effect(PEOPLE.eval("z = z + 1"))
    )
    low, high = fit.support
    curve = fit.mte(low + (high - low) * (np.arange(2000) + 0.5) / 2000)["estimate"]
    assert_allclose(fit.ate(within_support=True)["estimate"], curve.mean(), atol=1e-4)
    assert_allclose(
        fit.mte(0.5, at={"x": PEOPLE["x"].mean()})["estimate"], fit.mte(0.5)["estimate"]
    )


@pytest.mark.parametrize("method", ["polynomial", "local"])
def test_extrapolation_is_announced(method):
    fit = marginal(
        PEOPLE.eval("blurred = z + 2 * q1"),
        treatment="d ~ blurred",
        outcome="normal ~ 1",
        method=method,
    )
    low, high = fit.support
    with warns("ATE needs extrapolation"):
        assert_allclose(fit.ate().attrs["extrapolated"], 1 - high + low)
    with warns("beyond the common support"):
        assert fit.mte([0.01, 0.5])["estimate"].isna().tolist() == [method == "local", False]
    (
        fit.ate(within_support=True),
        fit.mte(),
        fit.policy_effect({"blurred": lambda t: t["blurred"] + 0.1}),
    )


RARE = np.arange(600) % 10 == 0
FAULTS = [
    (count, PEOPLE.eval("count = count / 2"), {}, "'count' is a count"),
    (count, PEOPLE.eval("time = time - 1"), {"exposure": "time"}, "'time' is the exposure"),
    (count, PEOPLE, {"exposure": "tim"}, "Did you mean 'time'"),
    (count, PEOPLE.assign(count=0), {}, "'count' is 0 in every"),
    (
        count,
        PEOPLE.assign(g=RARE & (PEOPLE["count"] == 0)),
        {"outcome": "count ~ x + g"},
        "zero.* by 'g'",
    ),
    (
        rating,
        PEOPLE.assign(g=RARE & (PEOPLE["rating"] == 3)),
        {"outcome": "rating ~ x + g"},
        "Separation.* by 'g'",
    ),
    (
        rating,
        PEOPLE.assign(g=RARE & (PEOPLE["rating"] == 0)),
        {"outcome": "rating ~ x + g", "limits": LIMITS},
        "Separation.* by 'g'",
    ),
    (rating, PEOPLE, {"outcome": "normal ~ x"}, "'normal' has .* categories; the limit"),
    (rating, PEOPLE.assign(rating=np.where(RARE, "low", "high")), {}, "have no order"),
    (rating, PEOPLE, {"order": [0, 1, 2]}, "'rating' has 3, which order does not list"),
    (rating, PEOPLE.assign(rating=2), {}, "at least two categories"),
    (rating, PEOPLE, {"limits": [0, 1]}, "limits needs the 3 numbers"),
    (rating, PEOPLE, {"limits": [1, 0, 2]}, "rising numbers"),
    (rating, PEOPLE, {"outcome": "I(rating > 1) ~ x", "limits": [0]}, "scale is unknown"),
    (rating, PEOPLE, {"outcome": "x", "limits": ("q1", "q2")}, "'q1' is not below"),
    (regimes, PEOPLE, {"outcomes": ["regime ~ x"] * 2}, "each of the 3 regimes"),
    (regimes, PEOPLE, {"outcome0": "regime ~ x"}, "replaces outcome0"),
    (regimes, PEOPLE.eval("regime = 2 * x"), {}, "fitted exactly"),
    (
        regimes,
        PEOPLE.assign(g=RARE & (PEOPLE["level"] == 0)),
        {"selection": "level ~ z + g"},
        "Separation.* by 'g'",
    ),
    (
        jobs,
        OPTIONS.assign(g=RARE & (OPTIONS["job"] != 1)),
        {"choice": "job ~ z1 + g"},
        "Separation.* by 'g'",
    ),
    (jobs, OPTIONS, {"outcome": {5: "free ~ x"}}, "no regime 5"),
    (jobs, OPTIONS, {"choice": "job ~ x + free"}, "cannot also explain"),
    (jobs, OPTIONS, {"method": "lee", "variant": "all"}, "not an option"),
    (jobs, OPTIONS.eval("free = free * (job > 0)"), {}, "'free' is 0 for all who chose 0"),
    (jobs, OPTIONS, {"choice": "job ~ I(z1 > 0)"}, "must take more values"),
    (instrumented, PEOPLE, {"method": "ml"}, "need method='twostep'"),
    (instrumented, PEOPLE, {"instruments": None}, "go together"),
    (instrumented, PEOPLE, {"instruments": "x"}, "1 endogenous term.* 0 instruments"),
    (instrumented, PEOPLE, {"instruments": "q1 + w"}, "'w' cannot be both"),
    (instrumented, PEOPLE, {"endogenous": "time"}, "'time', which the outcome formula lacks"),
    (instrumented, PEOPLE.eval("q2 = q1 + x"), {}, "'q2' is collinear"),
    (panel, WAVES.eval("year = year // 2"), {}, "must identify a row"),
    (panel, WAVES.assign(id=WAVES["id"].mask(WAVES["id"] == 3)), {}, "'id' is missing"),
    (panel, WAVES, {"cluster": "year"}, "'year' must be constant within each 'id'"),
    (panel, WAVES.eval("n = year + 1"), {"weights": "n"}, "'n' must be constant"),
    (panel, WAVES, {"cov": "hessian"}, "not an option"),
    (
        panel,
        WAVES.eval("age = id % 9 + year"),
        {"outcome": "y ~ age + C(year)"},
        "'age' changes within",
    ),
    (
        panel,
        WAVES.eval("q = id % 9"),
        {"outcome": "y ~ w", "endogenous": "w", "instruments": "q"},
        "'q' does not change",
    ),
    (
        panel,
        WAVES.eval("g = q * (q > 0.5) * (d | (year != 2))"),
        {"selection": "d ~ z + g"},
        "'year' = 2: Separation",
    ),
    (instrumented, PEOPLE, {"copula": "frank"}, "cannot be combined with copula="),
    (instrumented, PEOPLE, {"errors": "t", "method": "ml"}, "cannot be combined with"),
    (instrumented, PEOPLE, {"scale": "x"}, "cannot be combined"),
    (regimes, PEOPLE, {"copula": "frank"}, "takes no copula="),
    (marginal, PEOPLE, {"outcome": "normal ~ x + d"}, "defines the treatment"),
    (marginal, PEOPLE, {"bandwidth": 0.2}, "bandwidth is for method='local'"),
    (marginal, PEOPLE, {"method": "local", "bandwidth": 1e-4}, "must be at least"),
    (marginal, PEOPLE, {"method": "local", "treatment": "d ~ I(z > 0)"}, "takes 2 values"),
    (marginal, PEOPLE.eval("g = d * q1"), {"outcome": "normal ~ g"}, "'g' is constant.*untreated"),
]


@pytest.mark.parametrize(("fit", "data", "options", "message"), FAULTS, ids=[x[3] for x in FAULTS])
def test_a_fault_is_named(fit, data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)


def test_a_policy_must_make_sense():
    fit = marginal()
    for policy, message in [
        ({"x": 0}, "move the outcome directly"),
        ({"zz": 0}, "Did you mean 'z'"),
        ({"z": lambda t: t["z"]}, "Nobody is moved"),
        (PEOPLE[:10], "rows of the fitted data"),
        (lambda p: p + 0.1, "from 0 to 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.policy_effect(policy)
