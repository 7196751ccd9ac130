"""Calls that could be misread. Each warns or refuses, and its remedy leads to the right answer."""

import numpy as np
import pandas as pd
import pytest
from estimators import CASES
from numpy.testing import assert_allclose

import selection_lab as sl

CHOICE = "s ~ x + z"


def people(n=1500, seed=0):
    x, z, v, e = np.random.default_rng(seed).normal(size=(4, n))
    y, s = 1 + 0.7 * x + 0.5 * v + 0.85 * e, 0.4 + 0.4 * x + z + v > 0
    return pd.DataFrame({"x": x, "z": z, "s": s * 1, "full": y, "y": np.where(s, y, np.nan)})


def in_brackets(limits):
    return people().assign(o=lambda t: np.where(t["s"], np.digitize(t["full"], limits), np.nan))


@pytest.mark.parametrize("limits", [[0, 1, 2, 9, 12], [-9, 0, 1, 2, 12], [-12, -9, 0, 1, 2]])
def test_two_empty_brackets_draw_a_warning_and_order_settles_them(limits):
    model = {"selection": CHOICE, "outcome": "o ~ x", "limits": limits}
    with pytest.warns(sl.EstimationWarning) as heard:
        sl.ordered_selection(in_brackets(limits), **model)
    assert "List every bracket in order=" in str(heard[0].message)
    fit = sl.ordered_selection(in_brackets(limits), **model, order=range(6))
    assert abs(fit.params["outcome", "x"] - 0.7) < 3 * fit.bse["outcome", "x"] < 0.15
    assert "5: " in fit.summary().facts["Brackets"]


@pytest.mark.parametrize("options", [{"limits": [0, 1, 2]}, {"limits": [-50, 0, 1, 2, np.inf]}])
def test_limits_with_one_reading_draw_no_warning(options):
    fit = sl.ordered_selection(in_brackets([0, 1, 2]), selection=CHOICE, outcome="o ~ x", **options)
    assert "1: 0 to 1; 2: 1 to 2" in fit.summary().facts["Brackets"]


def test_an_infinite_category_is_refused():
    data = in_brackets([0, 1, 2]).replace({"o": {3: np.inf}})
    with pytest.raises(sl.DataError, match="'o' is infinite"):
        sl.ordered_selection(data, selection=CHOICE, outcome="o ~ x")


IDLE = [
    ("heckman", {"degree": 5}),
    ("heckman", {"link_degree": 1}),
    ("twostep", {"search": "global"}),
    ("multinomial", {"degree": 3}),
    ("marginal", {"degree": 5}),
    *((name, {"n_boot": 50}) for name in CASES if name != "rank"),
    *((name, {"weight_type": "frequency"}) for name in ("heckman", "panel", "returns")),
]


@pytest.mark.parametrize(("name", "option"), IDLE, ids=str)
def test_an_option_that_does_nothing_warns(name, option):
    with pytest.warns(sl.EstimationWarning):
        fit = CASES[name].fit(**option)
    assert sum(f"{next(iter(option))}= had no effect" in text for text in fit.warnings) == 1


def in_cells(count, n):
    rows = np.arange(n)
    return people(n).assign(
        g=rows % count, y=lambda t: (10 * t["g"] + t["x"]).where(rows // count % 10 > 0)
    )


def test_bounds_predict_each_cell_or_say_why_not():
    data = in_cells(20, 800)
    ends = sl.selection_bounds(data, outcome="y ~ C(g)", n_boot=9).predict()
    assert_allclose(ends.mean(axis=1), 10 * data["g"], atol=1)
    pooled = sl.selection_bounds(data, outcome="y ~ g + z", n_boot=9)
    assert pooled.params.equals(sl.selection_bounds(data, outcome="y", n_boot=9).params)
    assert "pooled" in pooled.summary().facts["Cells"]
    with pytest.raises(sl.IdentificationError, match="too many to bound one by one"):
        pooled.predict()


def test_bounds_take_a_long_factor_and_an_open_end():
    data = people(2400).assign(judge=lambda t: t["z"].rank() * 60 // 2401)
    model = {"outcome": "y", "assume": "exclusion", "n_boot": 49}
    fit = sl.selection_bounds(data, selection="s ~ C(judge)", support=(None, 20), **model)
    low, high = fit.conf_int(levels=0.5).iloc[0]
    assert low < data["full"].median() < high < low + 0.6


def test_bounds_refuse_too_many_curves_and_take_fewer():
    data = people(6000).assign(k=lambda t: t.index % 40)
    model = {"outcome": "y ~ k", "selection": "s ~ k + z", "assume": "exclusion"}
    with pytest.raises(sl.DataError, match=r"limit is 500,000\. Lower groups or n_boot"):
        sl.selection_bounds(data, **model, groups=50)
    assert sl.selection_bounds(data, **model, groups=2, n_boot=19).nobs == 6000


def test_bounds_say_when_nobody_is_missing():
    data = people().assign(t=lambda t: t.index % 2, one=1, zeros=lambda t: t["y"].fillna(0))
    with pytest.warns(sl.EstimationWarning, match="'full' is seen in every row"):
        sl.selection_bounds(data, outcome="full", selection="one ~ z", assume="exclusion", n_boot=9)
    with pytest.warns(sl.EstimationWarning, match="mark them with selection="):
        sl.lee_bounds(data, outcome="zeros", treatment="t")
    marked = sl.lee_bounds(data, outcome="zeros", treatment="t", selection="s")
    assert_allclose(marked.params, sl.lee_bounds(data, outcome="y", treatment="t").params)


def trial(seed, blocks, size, shares, gain=0.0):
    "No effect. Outcomes rise with the block, and `gain` is the treatment's effect on response."
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(blocks), size)
    t = rng.random(len(g)) < np.resize(shares, blocks)[g]
    seen = rng.random(len(g)) < 0.8 + np.resize(gain, blocks)[g] * t
    y = np.where(seen, 2 * (g % 2) + rng.normal(size=len(g)), np.nan)
    return pd.DataFrame({"g": g, "t": t, "y": y, "village": np.arange(len(g)) // (size // 4)})


def lee(data, **options):
    return sl.lee_bounds(data, outcome="y", treatment="t", **options)


def rate(phrase, fits):
    return np.mean([any(phrase in text for text in fit.warnings) for fit in fits])


@pytest.mark.parametrize(("blocks", "size"), [(2, 1500), (60, 60)])
def test_blocks_given_as_strata_warn_and_as_blocks_or_cells_are_right(blocks, size):
    data = trial(1, blocks, size, [0.3, 0.7])
    with pytest.warns(sl.EstimationWarning, match="put 'g' in blocks="):
        assert lee(data, strata="g").effect_interval()["lower"] > 0.5
    with pytest.warns(match="") if blocks > 2 else np.errstate():
        low, high = lee(data, strata="g", cells="g").effect_interval()
    assert low < 0 < high
    low, high = lee(data, blocks="g").effect_interval()
    assert low < 0 < high


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_lees_checks_keep_their_size_and_have_power():
    trials = [trial(seed, 12, 120, 0.5, 0.02) for seed in range(60)]
    assert rate("share treated differs between", (lee(t, strata="g") for t in trials)) <= 0.05
    for cluster in (None, "g", "village"):
        assert rate("one way", (lee(t, cells="g", cluster=cluster) for t in trials)) <= 0.05
    split = [trial(seed, 12, 600, 0.5, [-0.15, 0.15]) for seed in range(5)]
    assert rate("one way", (lee(t, cells="g", cluster="g") for t in split)) == 1


def test_cells_of_noise_are_said_to_widen_the_bounds():
    data = trial(0, 2, 2000, 0.5, 0.02).assign(noise=lambda t: t.index % 40)
    with pytest.warns(sl.EstimationWarning, match="cells widen the bounds.*Use covariates="):
        many = lee(data, cells="noise")
    assert np.ptp(lee(data, cells="g").params) < np.ptp(many.params) / 2


def test_a_likelihood_that_its_two_steps_contradict_warns():
    "Log earnings have a long lower tail, which the likelihood takes for strong selection."
    women = sl.load_data("stevedata/gss_wages").query("year >= 2004 and gender == 'Female'")
    women = women.dropna(subset=["age", "childs", "educcat", "wrkstat", "maritalcat"])
    women = women.query("25 <= age <= 59").assign(married=lambda t: t["maritalcat"] == "Married")
    women["works"] = (women["wrkstat"] == "Full-Time") & women["realrinc"].notna()
    model = {
        "selection": "works ~ educcat + age + I(age**2) + childs * married",
        "outcome": "log(realrinc) ~ educcat + age + I(age**2)",
    }
    with pytest.warns(sl.EstimationWarning, match="two-step estimator contradicts"):
        assert sl.heckman(women, **model).params["error", "rho"] < -0.8
    assert sl.heckman(women, **model, method="twostep").params["error", "rho"] > -0.5


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_a_true_model_is_seldom_contradicted():
    fits = (sl.heckman(people(200, s), selection=CHOICE, outcome="y ~ x") for s in range(100))
    assert rate("contradicts", fits) <= 0.02


def test_a_heap_costs_only_its_own_level():
    data = people(4000).assign(y=lambda t: t["y"] - 0.7 * t["x"])
    model = {"selection": CHOICE, "outcome": "y ~ 1", "quantiles": [0.2, 0.6, 0.9]}
    heaped = data.assign(y=data["y"].mask(data["y"].between(0.9, 1.6), 1.25))
    with pytest.warns(sl.EstimationWarning, match=r"exactly on the lines at 0\.6, so"):
        fit = sl.quantile_selection(heaped, **model)
    smooth, outer = sl.quantile_selection(data, **model), ["q0.2", "q0.9"]
    assert_allclose(fit.bse[outer], smooth.bse[outer], rtol=0.3)
    with pytest.raises(ValueError, match="distinct"):
        sl.quantile_selection(data, **model | {"quantiles": [0.3, 0.1 + 0.2]})


def test_instruments_that_disagree_warn():
    q, r, noise = np.random.default_rng(2).normal(size=(3, 8000))
    data = people(8000).assign(q=q, r=r, w=q + r + noise).eval("y = y + w + 0.5 * r")
    model = {"selection": "s ~ x + z + q + r", "endogenous": "w", "method": "twostep"}
    with pytest.warns(sl.EstimationWarning, match="The instruments disagree"):
        sl.heckman(data, **model, outcome="y ~ x + w", instruments="q + r")
    fit = sl.heckman(data, **model, outcome="y ~ x + w", instruments="q")
    assert abs(fit.params["outcome", "w"] - 1) < 3 * fit.bse["outcome", "w"]


def test_a_policy_table_in_another_order_is_refused():
    data = people()
    fit = sl.marginal_treatment_effects(data, treatment="s ~ z", outcome="full ~ 1")
    policy = data.eval("z = z + 0.2")
    assert fit.policy_effect(policy).equals(fit.policy_effect({"z": lambda t: t["z"] + 0.2}))
    with pytest.raises(sl.DataError, match="same rows in the same order"):
        fit.policy_effect(policy.sort_values("x", ignore_index=True))
