"""Inverting a known rule: the forward map and its inverse undo each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl


def logit(prices):
    return special.softmax(-prices, axis=1)


@pytest.mark.parametrize(
    ("count", "rule", "tolerance"),
    [
        (1, lambda p: special.ndtr(p), 1e-7),
        (2, lambda p: p**-2 / (p**-2).sum(axis=1, keepdims=True), 1e-6),
        (4, logit, 1e-6),
        (7, logit, 2e-3),
        (11, sl.RandomUtility(-2.0, np.linspace(0, 1, 11)), 1e-6),
    ],
)
def test_inversion_undoes_selection(count, rule, tolerance):
    offers = np.sort(np.random.default_rng(count).uniform(1, 3, (count, 60)))
    forward = sl.apply_selection(offers, rule)
    masses = [np.diff(forward.cdf(j, offers[j], selected=True), prepend=0) for j in range(count)]
    back = sl.invert_selection(offers, rule, weights=masses)
    assert back.converged
    for j in range(count):
        assert_allclose(back.cdf(j, offers[j]), np.arange(1, 61) / 60, atol=tolerance)
    assert_allclose(back.shares, forward.shares, atol=tolerance)


def test_sampled_rivals_agree_with_the_exact_integral():
    samples = list(np.random.default_rng(0).normal(0, 0.5, (8, 200)))
    sampled, exact = (
        sl.invert_selection(samples, f) for f in (logit, sl.RandomUtility(-1, link="logit"))
    )
    assert_allclose(sampled.shares, exact.shares, atol=1e-3)
    assert_allclose(
        [sampled.mean(j) for j in range(8)], [exact.mean(j) for j in range(8)], atol=1e-3
    )


def test_a_rare_outcome_that_stands_for_most_offers_is_flagged():
    with pytest.warns(sl.EstimationWarning, match="lies on 1 of 100 observations"):
        sl.invert_selection({"wage": [-3.0, *np.linspace(0, 1, 99)]}, special.ndtr)


@pytest.mark.parametrize(
    ("samples", "rule", "message"),
    [
        ({"A": [1, np.nan], "B": [2, 3]}, logit, "Sample 'A' has missing"),
        ({"A": [1, 2], "B": []}, logit, "Sample 'B' must be"),
        ([[1, 2], [2, 3]], lambda p: logit(p)[:, 0], "returned shape"),
        ([[1, 2], [2, 3]], lambda p: np.exp(-p) / np.exp(-p).sum(), "mixes the rows"),
        ([[1, 2], [2, 3]], np.exp, "at most 1"),
        ([[1, 4], [2, 3]], lambda p: p == p.min(axis=1, keepdims=True), "no chance"),
        ([[1, 2], [2, 3]], sl.RandomUtility(-1, [0, 1, 2]), "3 constants"),
    ],
)
def test_bad_input_is_named(samples, rule, message):
    with pytest.raises(ValueError, match=message):
        sl.invert_selection(samples, rule)
