"""Several bidders of one type: against the true costs, and against one alternative for each."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.contraction.replication.auctions import SCORING, scoring_figures, scoring_truth

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


@cache
def awards():
    return sl.simulate_scoring_auctions(1, n=3000)


@cache
def usual():
    return sl.offered_distribution(awards(), **SCORING)


def test_weights_and_markups_match_the_equilibrium():
    found = scoring_figures(awards())
    assert (abs(found["estimate"] - scoring_truth()) < 3 * found["std_error"]).all()


@pytest.mark.parametrize("options", [{}, {"link": "probit", "correlation": 0.2}])
def test_counts_of_one_are_the_usual_model(options):
    table = awards().assign(n_local=lambda t: t["n_local"].clip(upper=1), n_national=1)
    counted = sl.offered_distribution(table, **SCORING | options)
    marks = {"bidders": None, "available": {"local": "n_local"}}
    plain = sl.offered_distribution(table, **SCORING | options | marks)
    assert_allclose(counted.params, plain.params, rtol=1e-4)
    assert_allclose(counted.bse, plain.bse, rtol=1e-3)
    for ask in (
        lambda fit: fit.markups(),
        lambda fit: fit.elasticities(),
        lambda fit: fit.counterfactual(outcome_change={"local": 0.05}),
    ):
        assert_allclose(ask(counted), ask(plain), rtol=2e-3, atol=1e-6)


def test_the_errors_of_markups_and_surplus_are_those_of_refits():
    """Each estimate's slope along one change of the weights is its influence there."""
    from selection_lab.contraction.applications.scenarios import Choosers

    def ask(fit):
        return fit.markups(), fit.counterfactual(outcome_change={"local": 0.05})

    table = awards().assign(w=1.0)
    options = SCORING | {"weights": "w", "debias": False, "outliers": "keep", "cov": "robust"}
    fit, seen, influences = sl.offered_distribution(table, **options), [], Choosers.influences
    fit._influence = fit._point.influence(robust=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Choosers, "influences", lambda *x: seen.append(influences(*x)) or seen[-1])
        before = pd.concat(ask(fit))["estimate"]
    change = 1e-3 * np.random.default_rng(0).normal(size=len(table))
    after = pd.concat(ask(sl.offered_distribution(table.assign(w=1 + change), **options)))
    assert_allclose(after["estimate"] - before, change @ np.hstack(seen), rtol=0.01, atol=1e-8)


def test_the_surplus_rises_at_the_rate_of_the_share():
    change = usual().counterfactual(outcome_change={"local": -1e-4})
    assert_allclose(
        change.loc[("surplus", "all"), "estimate"],
        1e-4 * change.loc[("share", "local"), "before"],
        rtol=1e-3,
    )


def test_a_long_table_and_the_smooth_step():
    wide = awards().assign(project=range(3000))
    long = pd.concat(
        wide.assign(kind=x, count=wide[f"n_{x}"], won=wide["winner"] == x)
        for x in ("local", "national")
    ).query("count > 0")
    layout = {"case": "project", "alternative": "kind", "choice": "won", "bidders": "count"}
    fit = sl.offered_distribution(long, **SCORING | layout)
    assert_allclose(fit.params, usual().params)
    assert_allclose(fit.predict(long).sort_index(), usual().predict())
    smooth = sl.offered_distribution(wide, **SCORING, first_step="smooth")
    assert (abs(smooth.params - usual().params) < usual().bse).all()
    assert_allclose(smooth.predict(wide), smooth.predict(), atol=1e-8)


def test_what_cannot_be_done_is_refused():
    table = awards()
    for ask, message in [
        (usual().gains, "different bidders"),
        (lambda: usual().population(among="unselected"), "win and lose"),
        (lambda: sl.offered_distribution(table, **SCORING, random_outcome=True), "cannot be used"),
        (lambda: sl.offered_distribution(table.assign(n_local=0), **SCORING), "not on offer"),
        (lambda: sl.offered_distribution(table.assign(n_local=1.5), **SCORING), "count bidders"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()
