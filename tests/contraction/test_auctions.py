"""First-price auctions against equilibria in closed form, and tables that must be refused."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl

COLUMNS = {"auction": "project", "bid": "bid", "bidders": "n"}
LEVELS = np.array([0.1, 0.25, 0.5, 0.75])


def best(bids, recorded, sign=1, **columns):
    """The table of the best bids, from all of them by (auction, bidder)."""
    kept = sign * np.sort(sign * bids, axis=1)[:, :recorded]
    table = pd.DataFrame({"project": np.arange(len(bids)), "n": bids.shape[1], **columns})
    return table.loc[table.index.repeat(recorded)].assign(bid=kept.ravel()).reset_index(drop=True)


def assert_near(table, truth):
    assert (abs(table["estimate"] - truth) <= 3.5 * table["std_error"] + 1e-9).all(), (table, truth)
    assert table["std_error"].max() < 0.03


@cache
def uniform_costs(recorded):
    """Four bidders with costs uniform from 1 to 2 bid c + (2 - c) / 4."""
    costs = np.random.default_rng(recorded).uniform(1, 2, (2500, 4))
    return sl.auction(best(costs + (2 - costs) / 4, recorded), **COLUMNS, rule="lowest")


@pytest.mark.parametrize("recorded", [1, 2, 4])
def test_uniform_costs_and_their_markups_are_recovered(recorded):
    fit = uniform_costs(recorded)
    assert fit.converged
    assert not fit.warnings
    assert fit.params["shock", "sigma"] == 0
    assert_near(fit.quantile_band(LEVELS), 1.25 + 0.75 * LEVELS)
    assert_near(fit.quantile_band(LEVELS[1:], of="costs"), 1 + LEVELS[1:])
    costs = np.array([2 - 0.5**0.25, 1.5])  # the median winner's, and anyone's
    assert_near(fit.markups(), (2 - costs) / (3 * costs + 2))
    assert_allclose(fit.cdf(fit.quantile(LEVELS, of="values"), of="values"), LEVELS, atol=1e-9)
    assert_allclose(fit.cdf_band(fit.quantile(LEVELS))["estimate"], LEVELS, atol=1e-3)
    assert_allclose(fit.predict(), 1.25 + 0.75 * (costs[0] - 1), atol=0.01)


def test_counterfactuals_of_uniform_costs():
    fit, r = uniform_costs(2), 0.4
    awarded = 1 - (1 - r) ** 4
    payment = awarded + 2 * (awarded - (1 - (1 - r) ** 5) * 4 / 5)  # twice the lowest cost's part
    change = fit.counterfactual(reserve=1 + r)
    assert_near(change, [payment / awarded - 1.4, awarded - 1, payment - 1.4])
    assert_allclose(change["after"] - change["before"], change["estimate"])
    assert_near(fit.counterfactual(bidders=6), np.array([1, 0, 1]) * (2 / 7 - 2 / 5))
    assert_allclose(fit.counterfactual(add_bidders=2), fit.counterfactual(bidders=6))
    alone = fit.counterfactual(bidders=1, reserve=1.5)["after"]
    assert_allclose(alone, [1.5, 0.5, 0.75], atol=0.02)


def test_a_sale_with_a_shock_and_a_covariate():
    """Three buyers with values uniform from 1 to 2 bid 1 + 2 (v - 1) / 3."""
    rng = np.random.default_rng(0)
    (x, shock), values = rng.normal(size=(2, 2500)), rng.uniform(1, 2, (2500, 3))
    factor = np.exp(0.3 * x + 0.15 * shock)[:, None]
    table = best(factor * (1 + 2 * values) / 3, 2, -1, x=x)
    fit = sl.auction(table, **COLUMNS, rule="highest", covariates=["x"])
    assert not fit.warnings
    assert_near(fit.tidy().set_index("term").loc[["x", "sigma"]], [0.3, 0.15])
    assert_near(fit.quantile_band(LEVELS, of="values"), np.quantile(factor * values, LEVELS))
    _, second, first = np.sort(factor * values).T
    price, sold = np.maximum(second, 1.5)[first > 1.5].mean(), (first > 1.5).mean()
    assert_near(fit.counterfactual(reserve=1.5).iloc[:2], [price - second.mean(), sold - 1])
    with pytest.raises(ValueError, match="not an option"):
        fit.quantile(0.5, of="costs")


def test_strong_and_weak_buyers():
    """Values uniform up to 1 and to 2: each bids b at the value 2b / (1 ± 3b² / 4)."""
    values = np.random.default_rng(0).random((2500, 2)) * [1, 2]
    k = np.array([0.75, -0.75])
    bids = (1 - np.sqrt(1 - k * values**2)) / (k * values)
    table = best(bids, 1, -1, size=np.array(["weak", "strong"])[bids.argmax(axis=1)], one=1)
    groups = {"group": "size", "bidders": {"weak": "one", "strong": "one"}}
    fit = sl.auction(table, **COLUMNS | groups, rule="highest")
    for name, top in [("weak", 1), ("strong", 2)]:
        assert_near(fit.quantile_band(LEVELS[1:], {"size": name}, of="values") / top, LEVELS[1:])
    with pytest.raises(sl.IdentificationError, match=r"'weak', 'strong'.*asymmetric"):
        fit.counterfactual(reserve=0.3)


def test_a_preference_decides_who_wins_and_leaves_the_markups_alike():
    """If a favoured group's costs are higher by its preference, so are its bids."""
    table = sl.simulate_auctions(n=1200)
    small = np.random.default_rng(1).random(len(table)) < 0.4
    table = table.assign(size=np.where(small, "S", "L"), bid=table["bid"] * 1.2**small, s=small)
    table = table.assign(s=table.groupby("project")["s"].transform("sum"), won=table["rank"] == 1)
    table = table.eval("l = n - s").query("rank <= 2")
    options = COLUMNS | {"bidders": {"L": "l", "S": "s"}, "group": "size", "winner": "won"}
    fit = sl.auction(table, **options, rule="lowest", scale="estimate", preference={"S": 0.2})
    ratio = fit.quantile(0.5, {"size": "S"}) / fit.quantile(0.5, {"size": "L"})
    assert abs(ratio - 1.2) < 0.03
    assert_allclose(*(fit.markups({"size": x})["estimate"] for x in "SL"), atol=0.015)
    assert_allclose(fit.predict(table.drop_duplicates("project")), fit.predict())
    with pytest.raises(sl.DataError, match=r"did not make the best bid in \d+ auctions \(\d"):
        sl.auction(table, **options, rule="lowest")


def test_no_shape_is_assumed():
    """Bids with two humps, against Athey and Haile's formula. No equilibrium gives them."""
    rng = np.random.default_rng(0)
    bids = np.exp(0.4 * (rng.random((3000, 3)) < 0.7) + 0.08 * rng.normal(size=(3000, 3)))
    with pytest.warns(sl.EstimationWarning, match="not monotone"):
        fit = sl.auction(best(bids, 1), **COLUMNS, rule="lowest")
    points = np.quantile(bids, np.linspace(0.02, 0.8, 40))
    formula = 1 - (bids.min(axis=1)[:, None] > points).mean(axis=0) ** (1 / 3)
    assert_allclose(fit.cdf(points), formula, atol=0.025)
    assert_allclose(fit.product_limit(points), np.c_[formula, formula], atol=2e-3)


def test_the_textbook_sale():
    """Three buyers with values uniform up to 1 bid two thirds of them. The best reserve is 1/2."""
    bids = np.random.default_rng(0).random((3000, 3)) * 2 / 3
    fit = sl.auction(table := best(bids, 1, -1), **COLUMNS, rule="highest")
    assert not fit.warnings
    assert_near(fit.quantile_band([0.5, 0.75], of="values"), [0.5, 0.75])
    assert_near(fit.markups(), 0.5)
    assert_near(fit.counterfactual(reserve=0.5).iloc[1:], [-1 / 8, 17 / 32 - 1 / 2])
    unseen, seen = fit.product_limit([table["bid"].min() / 2, 1 / 3]).to_numpy()
    assert unseen[0] == 0 < unseen[1]
    assert_allclose(seen, 0.5, atol=0.03)


def test_winners_alone_say_what_was_assumed_and_err_that_way():
    everyone = sl.simulate_auctions(n=2000, shock=0.15)
    options = COLUMNS | {"rule": "lowest", "scale": "estimate"}
    away, stated = (
        sl.auction(everyone.query("rank == 1"), **options, shock=x) for x in (None, 0.15)
    )
    assert "assumed away" in str(away)
    assert "over-corrects" in " ".join(away.summary().notes)
    assert "stated, 0.15" in str(stated)
    truth = everyone.eval("bid / estimate").median()
    assert away.quantile(0.5) > truth + 0.08
    assert abs(stated.quantile(0.5) - truth) < 0.04
    assert (away.markups()["estimate"] > 1.4 * stated.markups()["estimate"]).all()
    with pytest.raises(sl.IdentificationError, match="too large"):
        sl.auction(everyone.query("rank == 1"), **options, shock=0.6)


def test_the_recorded_bids_reveal_a_wrong_model():
    table = sl.simulate_auctions(n=800, recorded=2)
    with pytest.warns(sl.EstimationWarning, match="does not fit the recorded bids"):
        fit = sl.auction(table, **COLUMNS, rule="lowest", scale="estimate", shock=0)
    assert (fit.fit_check["distance"] > fit.fit_check["limit"]).any()


def test_the_likelihood_of_normal_bids_is_that_of_the_literal_formula():
    logs = np.random.default_rng(0).normal(0, 0.1, (300, 5))
    fit = sl.auction(best(np.exp(logs), 2), **COLUMNS, rule="lowest", shock=0, degree=0)
    low, seen = fit.quantile(special.ndtr([-1, 0])), np.sort(logs)[:, :2]
    sd = np.diff(np.log(low)).item()
    z = (seen - np.log(low[1])) / sd
    literal = (-(z**2) / 2 - np.log(sd * np.sqrt(2 * np.pi))).sum()
    assert_allclose(fit.llf, literal + 3 * special.log_ndtr(-z[:, 1]).sum(), atol=0.02)


@cache
def small():
    return sl.simulate_auctions(n=200, recorded=2)


def fit_small(table, **options):
    return sl.auction(table, **COLUMNS | {"rule": "lowest", "scale": "estimate"} | options)


def spoiled(column, value, rank=(1, 2)):
    table = small().astype({column: float})
    table.loc[(table["project"] == 7) & table["rank"].isin(rank), column] = value
    return table


@pytest.mark.parametrize(
    ("column", "value", "rank", "message"),
    [
        ("n", 1, (1, 2), "more bids than the bidders in 'n'"),
        ("n", 9, (1,), "'n' takes several values"),
        ("n", 2.5, (1, 2), "'n' is not a whole number"),
        ("bid", 0, (1,), "'bid' is not a positive amount"),
        ("estimate", 5, (1,), "'estimate' takes several values"),
    ],
)
def test_a_table_that_contradicts_itself_is_refused_by_name(column, value, rank, message):
    with pytest.raises(sl.DataError, match=rf"{message}.* in 1 auction \(7\)"):
        fit_small(spoiled(column, value, rank))


def test_lesser_faults_are_named_in_warnings():
    usual, seventh = small()["bid"][12], small()["project"] == 7
    for table, code, nobs in [
        (spoiled("n", 1).drop(13), "one_bidder", 199),
        (spoiled("bid", usual), "tied_bids", 200),
        (spoiled("bid", usual / 1000, (1,)), "wild_bids", 199),
    ]:
        with pytest.warns(sl.EstimationWarning, match=r"1 auction \(7\)"):
            fit = fit_small(table)
        assert ([x.code for x in fit.warnings], fit.nobs) == ([code], nobs)
    assert_allclose(fit.params, fit_small(small()[~seventh]).params)
    with pytest.raises(sl.DataError, match=r"exactly one winner in 1 auction \(7\)"):
        fit_small(small().assign(won=seventh | (small()["rank"] == 1)), winner="won")


def test_a_missing_bid_is_never_taken_for_a_worse_one_in_silence():
    with pytest.warns(sl.EstimationWarning, match=r"without 'bid', in 1 auction \(7\)"):
        fit_small(spoiled("bid", np.nan, (2,)))
    with pytest.raises(sl.DataError, match=r"'bid' is missing in 1 auction \(7\)"):
        fit_small(spoiled("bid", np.nan, (2,)), missing="raise")


def test_money_labels_and_order_do_not_matter():
    base = pickle.loads(pickle.dumps(fit_small(small())))
    table = small().sample(frac=1, random_state=0).eval("bid = 1000 * bid")
    table = table.assign(year=table["project"] % 7, job=(table["project"] // 7).map("#{}".format))
    fit = fit_small(table, auction=["year", "job"])
    assert_allclose(fit.quantile(LEVELS), 1000 * base.quantile(LEVELS), rtol=1e-6)
    assert_allclose(fit.markups(), base.markups(), rtol=1e-4)
    assert_allclose(
        fit.counterfactual(reserve=1100).loc["awarded"],
        base.counterfactual(reserve=1.1).loc["awarded"],
        rtol=1e-3,
    )


def test_questions_without_an_answer_are_refused():
    fit = fit_small(small())
    assert fit.quantile(0.5, {"bidders": 2}) == fit.quantile(0.5, {"n": [2]}) > fit.quantile(0.5)
    for ask, message in [
        (lambda: fit.counterfactual(add_bidders=-1), "need two"),
        (lambda: fit.counterfactual(bidders=3, add_bidders=1), "not both"),
        (lambda: fit.counterfactual(reserve=-1), "positive"),
        (lambda: fit.cdf(1, {"bidder": 3}), "Did you mean 'bidders'"),
        (lambda: fit.cdf(1, {"n": 30}), "30"),
        (lambda: fit.product_limit(1), "independent bids"),
        (lambda: fit.predict(small().assign(n=1)), "two or more"),
        (lambda: fit_small(small().head(20)), "10 auctions"),
        (lambda: fit_small(small(), covariates="C(n)"), "repeat the number of bidders"),
        (lambda: fit_small(small().query("rank == 1"), bidders=None), "one bidder"),
        (lambda: fit_small(small().assign(bid=small()["estimate"])), "do not vary"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()
    with pytest.warns(sl.EstimationWarning, match="better than every recorded bid"):
        fit.counterfactual(reserve=0.01)
    with pytest.warns(sl.EstimationWarning, match="twice today's bidders"):
        fit.counterfactual(bidders=20)
