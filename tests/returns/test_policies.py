"""Subsidies, other laws and buyers' prices: against peers, the drawn returns and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.returns.replication.policies import MODEL, shoppers

BUYERS = {"prices": "buyers", "tastes": "x"}
VARIANTS = [{}, {"errors": "logistic"}, {"errors": "flexible"}, BUYERS]
PEOPLE = shoppers(np.random.default_rng(0), 1000)


def test_logistic_errors_are_statsmodels_logit_rescaled():
    peer = sm.Logit(1 * PEOPLE["s"], sm.add_constant(PEOPLE[["x", "price"]])).fit(disp=0)
    fit = sl.perceived_returns(PEOPLE, choice="s ~ x", price="price", errors="logistic")
    money = np.r_[peer.params[:2], np.pi / np.sqrt(3)] / -peer.params["price"]
    assert_allclose([*fit.params, fit.llf], [*money, peer.llf], rtol=1e-5)
    assert_allclose(fit.predict(kind="probability"), peer.predict(), atol=1e-6)


def test_buyers_prices_are_heckmans_model_and_ignore_the_other_prices():
    hidden = PEOPLE.assign(price=PEOPLE["price"].where(PEOPLE["s"]))
    peer = sl.heckman(hidden, selection="s ~ x + g + z", outcome="price ~ g + z")
    fit = sl.perceived_returns(hidden, **MODEL, **BUYERS)
    assert_allclose(fit.llf, peer.llf, atol=1e-6)
    assert_allclose(fit.params["first_stage"], peer.params["outcome"], rtol=1e-4)
    assert_allclose(fit.bse["first_stage"], peer.bse["outcome"], rtol=1e-3)
    assert_allclose(sl.perceived_returns(PEOPLE, **MODEL, **BUYERS).params, fit.params)
    with pytest.raises(sl.IdentificationError, match="prices='buyers'"):
        sl.perceived_returns(hidden, **MODEL)
    with pytest.warns(sl.EstimationWarning, match="Name in tastes="):
        sl.perceived_returns(hidden, **MODEL, prices="buyers")


def test_the_flexible_law_mends_what_the_test_rejects():
    people = shoppers(np.random.default_rng(1), 15_000, "skewed")
    with pytest.warns(sl.EstimationWarning, match="errors='logistic' or 'flexible'"):
        normal = sl.perceived_returns(people, **MODEL)
    fit, takers = sl.perceived_returns(people, **MODEL, errors="flexible"), people.query("s")
    assert fit.warnings == [] and fit.tvalues["error", "skew"] > 4
    gaps = [
        np.abs(x.quantile(0.99, "takers") - takers["returns"].quantile(0.99)) for x in (fit, normal)
    ]
    assert gaps[0] < gaps[1] / 2
    assert_allclose([fit.predict().mean(), fit.population().iloc[0, 0]], fit.mean())


@pytest.mark.parametrize("options", VARIANTS)
def test_a_policy_is_consistent_in_any_units_and_order(options):
    fit = sl.perceived_returns(PEOPLE, **MODEL, **options)
    target = fit.policy(take_up=0.7)["estimate"]
    assert_allclose(fit.take_up(target["subsidy"])["estimate"], 0.7)
    assert_allclose(fit.policy(target["subsidy"])["estimate"], target[1:])
    groups = fit.policy(1, by="g")["estimate"].unstack(sort=False)
    shares = PEOPLE["g"].value_counts(normalize=True)
    assert_allclose(shares @ groups, fit.policy(1)["estimate"])
    assert_allclose(fit.population(among="selected").iloc[0, 0], fit.mean("takers"))
    cents = PEOPLE.sample(frac=1, random_state=0).eval("price = 100 * price")
    again = pickle.loads(pickle.dumps(sl.perceived_returns(cents, **MODEL, **options)))
    assert_allclose(again.policy(100).div([1, 100, 100], axis=0), fit.policy(1), rtol=1e-3)


@pytest.mark.parametrize("options", VARIANTS[1:])
def test_frequency_weights_equal_repeated_rows(options):
    counted = PEOPLE.head(600).assign(count=np.arange(600) % 2 + 1)
    weighted = sl.perceived_returns(
        counted, **MODEL, **options, weights="count", weight_type="frequency"
    )
    repeated = counted.loc[counted.index.repeat(counted["count"])]
    same = sl.perceived_returns(repeated, **MODEL, **options)
    assert_allclose(weighted.policy(1), same.policy(1), rtol=1e-3)


def test_a_mean_that_rests_on_negative_values_says_so():
    visitors = sl.load_data("Ecdat/NaturalPark")
    visitors["yes"] = visitors["answers"].str.startswith("y")
    fit = sl.perceived_returns(visitors, choice="yes ~ age + sex + income", price="bid1")
    assert "negative for 36%" in str(fit)
    with pytest.warns(sl.EstimationWarning, match="counts 36% of people as negative"):
        plain = fit.willingness_to_pay()
    floored = fit.willingness_to_pay(floor=0)["estimate"]
    values = np.linspace(0, 1000, 201)
    demand = fit.take_up(-values, price_factor=0)["estimate"]
    assert_allclose(floored["mean"], np.trapezoid(demand, values), rtol=1e-3)
    assert floored["q0.25"] == 0 > plain.loc["q0.25", "estimate"]


def test_a_subsidy_beyond_the_data_is_flagged():
    with pytest.warns(sl.EstimationWarning, match="beyond the prices in the data"):
        sl.perceived_returns(PEOPLE, **MODEL).policy(50)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.policy(), "either subsidy="),
        (lambda fit: fit.policy(1, take_up=0.5), "either subsidy="),
        (lambda fit: fit.policy(take_up=75), "between 0 and 1"),
        (lambda fit: fit.policy(np.nan), "finite number"),
        (lambda fit: fit.policy(pd.Series([1.0])), "name of a column"),
        (lambda fit: fit.policy(1, by="region"), "'region'"),
        (lambda fit: fit.willingness_to_pay(floor=[0, 1]), "one finite number"),
        (lambda _: sl.perceived_returns(PEOPLE, **MODEL, errors="t"), "not an option"),
        (lambda _: sl.returns_bounds(PEOPLE, **MODEL, errors="flexible"), "not an option"),
        (
            lambda _: sl.perceived_returns(PEOPLE, **MODEL, **BUYERS | {"tastes": "z"}),
            "choice formula",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(sl.perceived_returns(PEOPLE, **MODEL))
