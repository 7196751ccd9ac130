"""Means and quantiles of a population, against samples in which every outcome is known."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from estimators import CASES
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selection_lab as sl
from selection_lab.classical.laws.copulas import Copula

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
SELECTED = {"selection": "d ~ x + g + z", "outcome": "y ~ x + g"}
NO_SEARCH = SELECTED | {"search": "none"}


@cache
def world(kind="normal", n=6000, seed=0):
    """`truth` is everyone's outcome, and `y` what is recorded."""
    rng = np.random.default_rng(seed)
    (x, z, v, e), g = rng.normal(size=(4, n)), rng.integers(2, size=n)
    u = 0.6 * v + 0.8 * e
    if kind == "clayton":
        v, u = Copula("clayton").draw(rng, n, 2.0)
    if kind == "t":
        v, u = np.array([v, u]) / np.sqrt(rng.chisquare(5, n) / 5)
    index, y = (
        0.2 + 0.4 * x - 0.5 * g + z + v,
        0.5 * x + 0.6 * g + u * np.exp(0.3 * x * (kind == "scale")),
    )
    d = {"tobit": (y > 0) & (y < 2), "regimes": index > 0.6}.get(kind, index > 0)
    y = {
        "binary": 1 * (y > 0.5),
        "count": rng.poisson(np.exp(1.5 + 0.6 * y)),
        "rating": np.digitize(y, [-1, 0, 1, 2]),
    }.get(kind, y)
    shown = y.clip(0, 2) if kind == "tobit" else np.where(d, y, np.nan)
    table = pd.DataFrame({"d": d * 1, "y": shown, "truth": y, "x": x, "z": z, "g": g})
    return table.assign(
        job=np.digitize(index, [-0.6, 0.6]), person=np.arange(n) // 3, wave=np.arange(n) % 3
    )


@cache
def shoppers():
    rng = np.random.default_rng(0)
    (x, g), (e, v) = rng.integers(2, size=(2, 6000)), rng.normal(size=(2, 6000))
    y = 0.8 * x + 0.6 * g + 0.5 * e
    d = 1 * (0.8 * y - 0.3 * g - 0.2 + v > 0)
    return pd.DataFrame({"d": d, "y": np.where(d, y, np.nan), "truth": y, "x": x, "g": g})


def brackets(data):
    edges = [-1, 0, 0.5, 1, 2]
    data = data.assign(y=np.digitize(data["y"], edges))
    return sl.ordered_selection(data, **NO_SEARCH, limits=edges)


def offers(data, **options):
    model = {"choice": "d", "outcome": "y", "outside": 0, "utility": "g", "given": "x"}
    return sl.offered_distribution(data, **model, **options)


def roy(data):
    both = dict.fromkeys(["outcome0", "outcome1"], "truth ~ x + g")
    return sl.switching_regression(data, selection=SELECTED["selection"], **both, method="twostep")


# The data, the fit, whether it has quantiles, and the regime that `d` marks.
MODELS = {
    "ml": (world, lambda t: sl.heckman(t, **NO_SEARCH), True),
    "two steps": (world, lambda t: sl.heckman(t, **SELECTED, method="twostep"), True),
    "clayton": (
        lambda: world("clayton"),
        lambda t: sl.heckman(t, **NO_SEARCH, copula="clayton"),
        True,
    ),
    "t": (lambda: world("t"), lambda t: sl.heckman(t, **NO_SEARCH, errors="t"), True),
    "scale": (lambda: world("scale"), lambda t: sl.heckman(t, **NO_SEARCH, scale="x"), True),
    "binary": (lambda: world("binary"), lambda t: sl.probit_selection(t, **NO_SEARCH), False),
    "count": (lambda: world("count"), lambda t: sl.count_selection(t, **NO_SEARCH), True),
    "rating": (lambda: world("rating"), lambda t: sl.ordered_selection(t, **NO_SEARCH), True),
    "brackets": (world, brackets, True),
    "tobit": (lambda: world("tobit"), lambda t: sl.tobit(t, outcome="y ~ x + g", right=2), True),
    "panel": (
        world,
        lambda t: sl.panel_selection(t, **SELECTED, entity="person", time="wave"),
        False,
    ),
    "lines": (world, lambda t: sl.quantile_selection(t, **SELECTED, quantiles=0.5), True),
    "roy": (world, roy, True, 1),
    "regimes": (
        lambda: world("regimes"),
        lambda t: sl.switching_regression(
            t, selection="job ~ x + g + z", outcomes="truth ~ x + g", method="twostep"
        ),
        True,
        2,
    ),
    "lee": (
        world,
        lambda t: sl.multinomial_selection(
            t, choice="d ~ x + g + z", outcome="y ~ x + g", method="lee"
        ),
        True,
    ),
    "cells": (shoppers, offers, True),
    "smooth": (shoppers, lambda t: offers(t, first_step="smooth"), True),
}


@cache
def fitted(name):
    make, fit, quantiles, *regime = MODELS[name]
    return (
        make(),
        fit(make()),
        ["mean", 0.3, 0.8][: 1 + 2 * quantiles],
        {"of": regime[0]} if regime else {},
    )


def truths(values, targets):
    return [
        values.mean() if x == "mean" else values.quantile(x, interpolation="lower") for x in targets
    ]


def assert_near(table, truth):
    """The truth has its own sample's noise, and a discrete quantile of it may be a step off."""
    whole = (table["estimate"] % 1 == 0).to_numpy()
    assert (np.abs(table["estimate"] - truth) <= 3.5 * table["std_error"] + 0.02 + whole).all(), (
        table,
        truth,
    )
    assert (table["std_error"] < 0.1 * (1 + np.abs(truth)) + 0.5 * whole).all(), table


@pytest.mark.parametrize("name", MODELS)
def test_each_part_of_each_group_is_recovered(name):
    data, fit, targets, regime = fitted(name)
    for among, rows in {"everyone": "d >= 0", "selected": "d == 1", "unselected": "d == 0"}.items():
        table = fit.population(targets, by="g", among=among, **regime)
        assert_near(
            table,
            np.concatenate([truths(x["truth"], targets) for _, x in data.query(rows).groupby("g")]),
        )


@pytest.mark.parametrize("name", MODELS)
def test_another_tables_covariates(name):
    data, fit, targets, regime = fitted(name)
    some = data[data["x"] > 0] if name != "panel" else data[data["person"] % 2 == 0]
    covariates = some.drop(columns=["y", "truth", "d"])
    assert_near(fit.population(targets, data=covariates, **regime), truths(some["truth"], targets))
    if name not in ("cells", "smooth"):
        table = fit.population(targets, data=covariates, among="selected", **regime)
        assert_near(table, truths(some.query("d == 1")["truth"], targets))


@pytest.mark.parametrize("name", MODELS)
def test_a_gap_between_halves_adds_up_and_has_the_errors_of_its_fits(name):
    data, _, _, regime = fitted(name)
    a, b = (MODELS[name][1](half) for half in (data[:1500], data[1500:3000]))
    table = sl.decompose(a, b, **regime)
    parts, own = table["estimate"], pd.concat(fit.population(**regime) for fit in (a, b))
    assert_allclose(parts["seen"], parts[["selection", "composition", "structure"]].sum())
    assert_allclose(parts["everyone"], -own["estimate"].diff().iloc[1])
    assert_allclose(table.loc["everyone", "std_error"], np.hypot(*own["std_error"]), rtol=0.12)
    assert (parts.abs() < 4 * table["std_error"]).all()
    if name not in ("cells", "smooth"):
        terms = sl.decompose(a, b, terms=True, **regime)["estimate"]
        for part in ("composition", "structure"):
            assert_allclose(terms[part].drop("total").sum(), parts[part])


@pytest.mark.parametrize("name", ["ml", "t", "lines", "cells"])
def test_it_agrees_with_the_plain_numbers_and_survives_a_pickle(name):
    _, fit, *_ = fitted(name)
    own = [1] if name == "cells" else []
    table = fit.population(["mean", "median"])
    assert_allclose(table["estimate"], [fit.mean(*own), fit.quantile(*own, 0.5)], atol=1e-8)
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).population(["mean", "median"]), table)


def test_the_errors_are_those_of_the_delta_method_and_the_draw():
    data, fit, *_ = fitted("ml")
    x = np.column_stack([np.ones(len(data)), data[["x", "g"]]])
    slopes, fitted_means = x.mean(axis=0), x @ fit.params["outcome"]
    variance = slopes @ fit.cov_params().loc[
        "outcome", "outcome"
    ] @ slopes + fitted_means.var() / len(x)
    assert_allclose(fit.population()["std_error"], np.sqrt(variance), rtol=1e-6)
    one = fit.population("median", data=data[:1])
    assert_allclose(one, fit.predict_interval(data[:1]), rtol=1e-5)
    gap, levels = (fit.population(by="g", contrast=x) for x in (True, False))
    assert_allclose(gap.loc[1, "estimate"], levels["estimate"].diff().loc[1])
    assert gap.loc[1, "std_error"] < np.hypot(*levels["std_error"])


def test_frequency_weights_equal_repeated_rows_and_order_does_not_matter():
    data = world()[:900].assign(count=lambda t: 1 + t.index % 3)
    weighted = sl.heckman(data, **NO_SEARCH, weights="count", weight_type="frequency")
    repeated = sl.heckman(data.loc[data.index.repeat(data["count"])][::-1], **NO_SEARCH)
    for among in ("selected", "unselected"):
        ours, theirs = (
            x.population(["mean", 0.7], by="g", among=among) for x in (weighted, repeated)
        )
        assert_allclose(ours, theirs, rtol=1e-4)
    other = sl.heckman(world()[900:2000], **NO_SEARCH)
    assert_allclose(
        sl.decompose(weighted, other, 0.4), sl.decompose(repeated, other, 0.4), rtol=1e-4
    )


def test_shared_clusters_are_matched_by_their_labels():
    data = world().assign(town=lambda t: "t" + (t.index % 60).astype(str))
    data["y"] += np.random.default_rng(0).normal(size=60)[data.index % 60]
    model = {"selection": "d ~ x + z", "outcome": "y ~ x", "method": "twostep", "cluster": "town"}
    a, b = data.query("g == 0"), data.query("g == 1 and town != 't1'")
    shared = sl.decompose(sl.heckman(a, **model), sl.heckman(b[::-1], **model))
    apart = sl.decompose(
        sl.heckman(a, **model), sl.heckman(b.assign(town=b["town"] + "b"), **model)
    )
    assert shared.loc["seen", "std_error"] < 0.4 * apart.loc["seen", "std_error"]


def test_a_group_that_the_model_does_not_know_warns_only_if_it_matters():
    data = world().assign(coin=lambda t: np.where(t.index % 2, "heads", "tails"))
    fit = sl.heckman(data, selection="d ~ x + z", outcome="y ~ x", method="twostep")
    with pytest.warns(sl.EstimationWarning, match="'g' is not in the formulas") as heard:
        assert list(fit.population(by="coin").index) == ["heads", "tails"]
        fit.population(by="g")
    assert len(heard) == 1
    assert fit.population(by=["coin", "g"]).index.names == ["coin", "g"]
    with pytest.raises(sl.DataError, match="once pickled"):
        pickle.loads(pickle.dumps(fit)).population(by="coin")


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("series", {}, "intercept"),
        ("marginal", {}, "use ate"),
        ("panel", {"target": 0.5}, "no law around it"),
        ("endogenous", {"target": 0.5}, "no law around it"),
        ("probit_selection", {"target": "median"}, "share of yeses"),
        ("count", {"target": 0.5, "by": "d", "contrast": True}, "whole steps"),
        ("heckman", {"target": 1}, "strictly between"),
        ("heckman", {"by": "Age"}, "Did you mean 'age'"),
        ("heckman", {"by": "y"}, "limit is 200"),
        ("heckman", {"contrast": True}, "needs by="),
        ("heckman", {"among": "all"}, "not an option"),
    ],
)
def test_what_cannot_be_answered_says_why(name, call, message):
    with pytest.raises(ValueError, match=message):
        CASES[name].fit().population(**call)


def test_regressors_that_only_the_selected_have_are_named():
    data = world().assign(tenure=lambda t: t["wave"].where(t["d"] == 1))
    fit = sl.heckman(data, **NO_SEARCH | {"outcome": "y ~ x + tenure"})
    with pytest.raises(sl.IdentificationError, match="'tenure'"):
        fit.population()
    assert_allclose(fit.population(among="selected")["estimate"], data["y"].mean())


@pytest.mark.parametrize(
    "name", ["switching", "treatment", "biprobit", "regimes", "marginal", "mixture"]
)
def test_effects_by_group_average_to_the_whole(name):
    data = CASES[name].data().assign(old=lambda t: t["age"] > 35)
    fit, by = CASES[name].fit(data), "d" if name == "mixture" else "old"
    shares = data[by].value_counts(normalize=True).sort_index().to_numpy()
    for whole, groups in [
        (fit.ate(), fit.ate(by=by)),
        (fit.marginal_effects(), fit.marginal_effects(by=by)),
    ]:
        assert_allclose(shares @ groups["estimate"].to_numpy().reshape(2, -1), whole["estimate"])
    assert (fit.att(by=by)["std_error"] > 0).all()


def test_the_local_effect_is_that_on_the_compliers():
    rng = np.random.default_rng(0)
    (x, v, e), near = rng.normal(size=(3, 30_000)), rng.integers(2, size=30_000)
    gain, took = 1 + 0.5 * x + v, [0.5 * x - 1 + 1.2 * z + v > 0 for z in (0, 1)]
    data = pd.DataFrame({"d": np.choose(near, took), "x": x, "near": near})
    data["y"] = x + e + gain * data["d"]
    fit = sl.marginal_treatment_effects(data, treatment="d ~ x + near", outcome="y ~ x")
    assert_near(fit.late(), [gain[took[1] & ~took[0]].mean()])
    assert_allclose(fit.late(0, 1), fit.ate())
    assert_allclose(fit.late(0.3, 0.3001).iloc[0, :2], fit.mte([0.30005]).iloc[0, :2], rtol=1e-5)


def test_frames_and_bounds_stand_beside_fits():
    data, fit, *_ = fitted("ml")
    loose = sl.heckman(data, selection="d ~ x", outcome="y ~ x", method="twostep")
    report = sl.compare({"a": fit.population(by="g"), "b": loose.population(by="g")}, stars=True)
    assert_allclose(report.as_frame().loc[("g", "1"), "a"][:2], fit.population(by="g").loc[1][:2])
    assert report.table.loc[("", "Warned")].tolist() == ["", "YES"]
    lee = sl.lee_bounds(data, outcome="y", treatment="g")
    worst = sl.selection_bounds(data, selection="d", outcome="y")
    numbers = sl.compare({"lee": lee, "worst": worst, "cut": worst.quantile([0.5])}).as_frame()
    assert_allclose(numbers.loc[("effect", "interval"), "lee"][-2:], lee.effect_interval())
    assert_allclose(numbers.loc[("q0.5", "interval"), "worst"][-2:], worst.conf_int().loc[0.5])
