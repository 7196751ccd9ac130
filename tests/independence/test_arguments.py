"""A fit that its own test rejects, values that come with labels, unused options and limits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl

MODEL = {"formula": "y ~ x + w", "cov": "robust"}


def people(n, bend=0.0):
    rng = np.random.default_rng(1)
    x, (w, e) = rng.uniform(-1, 1, n), rng.normal(size=(2, n))
    return pd.DataFrame({"x": x, "w": w, "y": bend * (4 * x**3 - 3 * x) + w + 0.4 * e})


@cache
def fitted():
    return sl.nonseparable_regression(people(300), **MODEL)


@pytest.mark.parametrize("degree", ["auto", 2])
def test_a_rejected_fit_warns_and_its_remedy_works(degree):
    data = people(400, bend=1)
    with pytest.warns(sl.EstimationWarning) as heard:
        fit = sl.nonseparable_regression(data, **MODEL, degree=degree)
    assert any("rejects the fit" in (x := str(each.message)) and "degree=3" in x for each in heard)
    assert str(fit.specification_test()) in str(fit)
    larger = sl.nonseparable_regression(data, **MODEL, degree=3)
    assert_allclose(larger.predict(pd.DataFrame({"x": [-0.5, 0.5], "w": 0})), [1, -1], atol=0.15)


def test_ranks_are_matched_to_rows_by_their_labels():
    data, ranks = people(300).sort_values("x"), fitted().ranks()
    assert_allclose(fitted().predict(data, u=ranks), data["y"], atol=1e-6)
    with pytest.raises(sl.DataError, match="none of 'a' is a row"):
        fitted().counterfactual({"x": {"a": 1.0}})


def test_unused_options_draw_warnings():
    for name, value in {"n_boot": 50, "start": {"a": 1}, "sieve_on": ["x"]}.items():
        with pytest.warns(sl.EstimationWarning, match=f"{name}= had no effect"):
            fit = sl.nonseparable_regression(people(300), **MODEL, **{name: value})
        assert fit.params.equals(fitted().params)
    with pytest.warns(sl.EstimationWarning, match="n_boot= had no effect"):
        fitted().specification_test(n_boot=99)


def test_counts_have_limits():
    with pytest.raises(sl.DataError, match="the limit is 1,000,000"):
        fitted().specification_test(n_boot=10**6 + 1)
    for simulate in (sl.simulate_duopoly, sl.simulate_offers):
        with pytest.raises(sl.DataError, match="the limit is"):
            simulate(n=10**10)
