"""Inverting a known rule: the forward map and its inverse undo each other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import selection_lab as sl
from selection_lab.contraction.fixed_point import inversion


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
@pytest.mark.filterwarnings("ignore:The rule is too steep")  # these masses are exact, not a sample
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


def auctions(seed, coefficient, n=4000):
    rng = np.random.default_rng(seed)
    bids = rng.beta([2, 3, 1], [3, 2, 1], (n, 3))
    winner = (coefficient * bids + rng.gumbel(size=(n, 3))).argmax(axis=1)
    return bids, winner, [bids[winner == j, j] for j in range(3)]


def median_gaps(found, bids):
    return np.array([found.cdf(j, np.median(bids[:, j])) - 0.5 for j in range(3)])


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_a_steep_rule_is_flagged_and_the_remedy_is_more_precise():
    errors = []
    for seed in range(100, 108):
        bids, winner, samples = auctions(seed, -20)
        alone = sl.invert_selection(samples, sl.RandomUtility(-20, link="logit"))
        assert any("too steep" in text for text in alone.warnings)
        table = pd.DataFrame({"winner": winner, "bid": bids[range(len(bids)), winner]})
        fit = sl.offered_distribution(
            table, choice="winner", outcome="bid", link="logit", outcome_coefficient=-20
        )
        errors.append([np.abs(median_gaps(each, bids)).max() for each in (alone, fit)])
    alone, with_shares = np.mean(errors, axis=0)
    assert with_shares < 0.75 * alone


@pytest.mark.parametrize("n", [100, 4000])
def test_a_gentle_rule_draws_no_warning_in_any_sample_size(n):
    for seed in range(10):
        assert not sl.invert_selection(auctions(seed, -2, n)[2], lambda p: logit(2 * p)).warnings


def test_the_stated_error_is_that_of_repeated_samples(monkeypatch):
    stated, gaps, compute = [], [], inversion.median_errors
    monkeypatch.setattr(
        inversion, "median_errors", lambda *args: stated.append(compute(*args)) or stated[-1]
    )
    for seed in range(100):
        found = sl.invert_selection(auctions(seed, -8)[2], sl.RandomUtility(-8, link="logit"))
        medians = stats.beta([2, 3, 1], [3, 2, 1]).median()
        gaps.append([found.cdf(j, median) for j, median in enumerate(medians)])
    assert_allclose(np.mean(stated, axis=0), np.std(gaps, axis=0), rtol=0.2)


def test_labels_are_not_matched_by_position():
    samples = {"A": pd.Series([1.0, 2, 4]), "B": pd.Series([2.0, 3])}
    labelled = sl.RandomUtility(-0.5, pd.Series({"B": 1.0, "A": 0.0}))
    found = sl.invert_selection(samples, labelled)
    assert found.shares.equals(sl.invert_selection(samples, sl.RandomUtility(-0.5, [0, 1])).shares)
    weights = {"A": pd.Series([1, 2, 3])[::-1], "B": [1, 1]}
    with pytest.raises(sl.DataError, match="another order"):
        sl.invert_selection(samples, labelled, weights=weights)
    with pytest.raises(sl.DataError, match="number of samples is 5,000"):
        sl.invert_selection(np.ones((5000, 2)), logit)
