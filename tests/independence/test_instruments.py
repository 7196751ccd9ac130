"""Linear controls, instruments and average derivatives."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl
from selection_lab.core.numerics.optimize import jacobian
from selection_lab.independence.moments import waves

MODEL = {"formula": "y ~ x", "linear": "w + C(group)", "degree": 2, "cov": "robust"}
CHOSEN = MODEL | {"endogenous": "x", "instruments": "z"}


@cache
def people():
    data = sl.simulate_endogenous(4, n=1500)
    return data.assign(group=np.array(list("abc"))[data.index % 3], half=data.index % 2)


@cache
def fit():
    return sl.nonseparable_regression(people(), **CHOSEN)


def test_the_instrumented_fit_recovers_ranks_slopes_and_controls():
    assert fit().converged and not fit().warnings
    assert np.abs(fit().ranks() - people()["rank"]).mean() < 0.03
    table = fit().average_derivative("x", [0.1, 0.5, 0.9])
    truth = 1 + np.exp(1 / 32) / 4 * special.ndtri(table.index)
    assert (np.abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    controls = fit().params["index"].drop("x")
    assert (np.abs(controls - [0.5, 0, 0]) < 3 * fit().bse["index"].drop("x")).all()


def test_the_gradient_and_the_jacobian_are_those_of_finite_differences():
    problem, at = fit()._fit.problem, fit()._fit.search.params + 0.02
    rough = jacobian(lambda p: problem.objective(p)[0], at, 1e-6)
    assert_allclose(problem.objective(at)[1], rough, atol=1e-8)

    def moments(p):
        return problem.means(waves(problem.ranks(p), problem.count)[0], problem.masses).ravel()

    assert_allclose(problem.jacobian(at), jacobian(moments, at, 1e-6), atol=1e-6)


def test_a_control_shifts_the_outcome_and_nothing_else():
    data = people().assign(y=people()["y"] + 3 * people()["w"], w=1900 + 10 * people()["w"])
    again = sl.nonseparable_regression(data.sample(frac=1, random_state=0), **CHOSEN)
    assert_allclose(10 * again.params["index", "w"], fit().params["index", "w"] + 3, atol=1e-6)
    assert_allclose(again.ranks().sort_index(), fit().ranks(), atol=1e-6)
    moved = fit().counterfactual({"w": lambda d: d["w"] + 2}) - people()["y"]
    assert_allclose(moved, 2 * fit().params["index", "w"])
    slope = fit().average_derivative("w", 0.3).iloc[0]
    assert_allclose(slope[:2], [fit().params["index", "w"], fit().bse["index", "w"]], rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(fit())).predict(people()), fit().predict())
    assert fit().ranks(people()[:2].assign(w=[np.nan, 0])).isna().tolist() == [True, False]


def test_a_level_at_the_anchor_holds_where_the_controls_are_zero():
    options = {"anchor": 0, "slope": 1, "level": 0.1}
    pinned = sl.nonseparable_regression(people(), **CHOSEN, **options)
    assert_allclose(pinned.predict(pd.DataFrame({"x": [0], "w": 0, "group": "a"})), 0.1)


def test_an_additive_model_agrees_with_two_stage_least_squares():
    data = people().assign(y=lambda d: d["x"] + d["w"] + special.ndtri(d["rank"]))
    peer = IV2SLS.from_formula("y ~ 1 + w + [x ~ z]", data).fit()
    options = {"endogenous": "x", "instruments": "z", "degree": 1, "cov": "robust"}
    for roles in [{"formula": "y ~ x", "linear": "w"}, {"formula": "y ~ w", "linear": "x"}]:
        ours = sl.nonseparable_regression(data, **roles, **options)
        assert_allclose(ours.params["index"][["x", "w"]], peer.params[["x", "w"]], atol=0.02)
        assert_allclose(ours.bse["index"][["x", "w"]], peer.std_errors[["x", "w"]], rtol=0.15)


def test_a_model_of_ones_own_takes_instruments():
    data = people().assign(y=lambda d: 2 * d["x"] + special.ndtri(d["rank"]))
    own = {"model": lambda x, h, p: p["b"] * x["x"] + h, "start": {"b": 1.0}, "degree": 1}
    found = sl.nonseparable_regression(
        data, formula="y ~ x", endogenous="x", instruments="z", cov="robust", **own
    )
    assert abs(found.params["model", "b"] - 2) < 3 * found.bse["model", "b"] < 0.15
    assert found.instrument_strength()["F"]["x"] > 100
    assert_allclose(found.average_derivative("x", 0.5)["estimate"], found.params["model", "b"])


def test_average_derivatives_are_means_of_the_rows_derivatives():
    rows = fit().derivative(u=0.8, column="x")["estimate"]
    table = fit().average_derivative("x", [0.2, 0.8], by="group")
    assert_allclose(table["estimate"].xs(0.8, level="u"), rows.groupby(people()["group"]).mean())
    by_series = fit().average_derivative("x", 0.8, by=people()["half"][::-1])
    assert_allclose(by_series["estimate"], rows.groupby(people()["half"]).mean())
    change = fit().counterfactual({"x": lambda d: d["x"] + 1e-6}) - people()["y"]
    assert_allclose(
        fit().average_derivative("x", "own")["estimate"], change.mean() / 1e-6, rtol=1e-4
    )
    ax = fit().plot_average_derivative(u=[0.2, 0.8], by="group")
    assert_allclose(ax.lines[2].get_ydata(), table["estimate"]["c"])
    plt.close(ax.figure)


def test_weights_count_as_copies_and_a_dummy_is_switched():
    data, model = (
        people()[:600].assign(n=lambda d: 1 + d.index % 3),
        {"formula": "y ~ x + half", "degree": 1, "cov": "robust"},
    )
    with pytest.warns(sl.EstimationWarning, match="specification test"):
        weighted = sl.nonseparable_regression(data, **model, weights="n", weight_type="frequency")
        copied = sl.nonseparable_regression(data.loc[data.index.repeat(data["n"])], **model)
    assert_allclose(weighted.average_derivative("x"), copied.average_derivative("x"), rtol=1e-5)
    on, off = (weighted.predict(data.assign(half=k), u=0.9) for k in (1, 0))
    found = weighted.average_derivative("half", 0.9)["estimate"]
    assert_allclose(found, np.average(on - off, weights=data["n"]))


def test_weak_and_invalid_instruments_and_a_control_that_spreads_are_flagged():
    noise = np.random.default_rng(0).normal(size=len(people()))
    cases = [
        ({"z": noise + 0.02 * people()["z"]}, {"degree": 1}, "weak_instruments"),
        ({"bad": noise + people()["rank"]}, {"instruments": "z + bad"}, "model_rejected"),
        ({"y": people()["y"] + (people()["group"] == "a") * 3 * noise}, {}, "model_rejected"),
    ]
    for columns, options, code in cases:
        with pytest.warns(sl.EstimationWarning):
            found = sl.nonseparable_regression(people().assign(**columns), **CHOSEN | options)
        assert code in [message.code for message in found.warnings]


@pytest.mark.filterwarnings("ignore:The specification test")
def test_a_binary_instrument_supports_only_degree_one():
    model = CHOSEN | {"instruments": "I(z > 0)"}
    with pytest.raises(sl.IdentificationError, match="Lower the degree"):
        sl.nonseparable_regression(people(), **model)
    assert sl.nonseparable_regression(people(), **model | {"degree": "auto"}).degree == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"instruments": None}, "Give both"),
        ({"endogenous": "ex"}, "endogenous names 'ex'"),
        ({"instruments": "z + I(x**2)"}, "uses 'x', which is endogenous"),
        ({"instruments": "w"}, "'w'"),
        ({"linear": "I(x**2)"}, "already holds"),
        ({"linear": "0 + w"}, "no '0 \\+'"),
        ({"measure": "orthants"}, "measure='basis'"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        sl.nonseparable_regression(people(), **CHOSEN | change)


def test_bad_questions_are_named():
    for options, message in [
        ({"u": 1}, "strictly between"),
        ({"by": "half"}, "by=data"),
        ({"u": "mine"}, "own"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit().average_derivative("x", **options)
