"""Arguments that could be misread, options that go unused, and the remedies that messages give."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.entry.replication.designs import MODEL

QUICK = MODEL | {"rivals": "sum", "starts": 1, "market_size": "consumers"}
PLAIN = MODEL | {"correction": "none"}
ENTRY = {key: MODEL[key] for key in ("market", "product", "entry")}
GAME = {"draws": 4, "markets": 100, "n_boot": 0}
COST = "x + w + C(firm)"
pytestmark = pytest.mark.filterwarnings("ignore:.*Types 1 and 2 may be duplicates")
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


@cache
def markets():
    data = sl.simulate_entry_game(2, n=600, draws=4)
    return data.assign(rivals=data.groupby("market")["active"].transform("sum") - data["active"])


@cache
def fitted():
    return sl.entry_demand(markets(), **QUICK)


def change(fit=None, **options):
    return (fit or fitted()).counterfactual(**options).totals()["change"]


@pytest.mark.parametrize("buyer", [["B"], ("B", "C"), {"B"}, None])
def test_a_new_owner_is_one_name(buyer):
    with pytest.raises(sl.DataError, match="one new owner for 'A'"):
        change(owners={"A": buyer})


def test_the_merger_in_that_message_is_a_monopoly():
    found = change(owners={"B": "A", "C": "A"})
    assert_allclose(found, change(owners=dict.fromkeys("ABC", "M")))
    assert found["price"] > 0.01


@pytest.mark.parametrize("owners", [{"A": "b"}, {"A": "B", "B": "A"}, {"A": "B", "B": "C"}])
def test_a_mere_change_of_name_draws_a_warning(owners):
    with pytest.warns(sl.EstimationWarning, match=r"only gives 'A'.* another name"):
        change(owners=owners)


def test_long_owner_ids_stay_apart_and_match_their_text():
    data = markets().assign(group=markets()["firm"].cat.codes.astype("int64") + 10**17)
    fit = sl.entry_demand(data, **PLAIN, owner="group")
    expected = change(sl.entry_demand(data, **PLAIN), owners={"B": "A"})
    assert_allclose(change(fit, owners={10**17 + 1: str(10**17)}), expected)


def test_a_functions_answer_is_matched_to_its_rows():
    expected = change(cost_change=lambda t: 0.1 * t["w"])
    for function in [
        lambda t: 0.1 * t["w"].sort_values(),
        lambda t: 0.1 * markets()["w"],
        lambda t: 0.1 * t["w"].reset_index(drop=True),
        lambda t: 0.1 * t.set_index(["market", "firm"])["w"].sort_values(),
        lambda t: 0.1 * t["w"].to_numpy(),
    ]:
        assert_allclose(change(cost_change=function), expected)
    assert_allclose(
        change(cost_change=0.1 * markets().set_index(["market", "firm"])["w"]), expected
    )
    with pytest.raises(sl.DataError, match=r"one value for 'A'.*a Series indexed by"):
        change(cost_change={"A": [0.1, 0.2]})
    with pytest.raises(sl.DataError, match="which row is which"):
        change(cost_change=lambda t: t.groupby("market")["w"].mean())


def test_with_entry_fixed_more_consumers_scale_sales_and_money():
    found = fitted().counterfactual(characteristics={"consumers": lambda t: 3 * t["consumers"]})
    totals = pickle.loads(pickle.dumps(found)).totals()
    ratios = totals["counterfactual"] / totals["baseline"]
    assert_allclose(ratios[["sales", "profit", "consumer_surplus", "welfare"]], 3)
    assert_allclose(ratios[["price", "products"]], 1)
    assert found.conf_int().loc["consumer_surplus", "std_error"] > 0


def true_game(data, high, growth=1):
    means = np.tile([1.2, 0.9, 0.6], len(data) // 3) * (high - 0.4) / 0.6
    known = data.assign(q=2 + data["x"] + means, c=2 + 0.1 * (data["x"] + means) + 0.3 * data["w"])
    columns = {"market": "market", "product": "firm", "quality": "q", "cost": "c"}
    tastes = {"alpha": -2, "sigma": 0.5, "xi_sd": 0.3, "omega_sd": 0.1, "draws": 4}
    known = known.assign(f=3.0, people=growth * data["consumers"])
    return sl.entry_equilibrium(known, **columns, **tastes, fixed_cost="f", market_size="people")


@quiet
def test_more_consumers_bring_the_entry_that_the_true_game_gives():
    data = sl.simulate_entry_game(5, n=4000, draws=4)
    for name, high in {"good": 1, "bad": 0}.items():  # so that the first step can be exact
        data[name] = true_game(data, high)["expected_profit"].to_numpy()
    options = QUICK | {"entry": "active ~ good + bad", "rivals": "none", "correction": "posterior"}
    fit, double = sl.entry_demand(data, **options), {"consumers": lambda t: 2 * t["consumers"]}
    game = fit.entry_game(cost=COST, draws=4, n_boot=0)
    found = change(fit, characteristics=double, entry="equilibrium", game=game)["products"]
    before, after = (true_game(data, data["type"] == 1, k)["entry"].sum() for k in (1, 2))
    assert_allclose(found, after - before, rtol=0.15)


@quiet
def test_a_counterfactual_repeats_the_doubts_about_its_game():
    game = fitted().entry_game(**GAME)
    found = fitted().counterfactual(cost_change=0.1, entry="equilibrium", game=game)
    assert "explain the first step poorly" in " ".join(found.warnings)


def test_what_cannot_change_is_refused_for_its_true_reason():
    with pytest.raises(sl.DataError, match="'price' cannot be changed"):
        change(characteristics={"price": 1})
    with pytest.raises(sl.DataError, match="needs market_size= in entry_demand"):
        change(sl.entry_demand(markets(), **PLAIN), characteristics={"consumers": 1})


@quiet
def test_the_default_cost_has_no_term_that_follows_entry():
    options = QUICK | {"instruments": MODEL["instruments"] + " + rivals + rivals:w"}
    fit = sl.entry_demand(markets(), **options, correction="posterior")
    game = fit.entry_game(**GAME)
    named = fit.entry_game(cost=COST + " + size + rival_x + rival_w", **GAME)
    assert_allclose(game.expected_profits(), named.expected_profits())
    assert "'rival_w'" in str(game) and "'rivals'" not in str(game)
    assert not any("who entered" in text for text in game.warnings + named.warnings)
    late = fit.entry_game(cost=COST + " + rivals", **GAME)
    assert any("depend on who entered: 'rivals'" in text for text in late.warnings)


@quiet
def test_a_game_belongs_to_its_own_fit():
    options = QUICK | {"model": "logit"}
    game = sl.entry_demand(markets(), **options).entry_game(**GAME)
    with pytest.raises(ValueError, match="this fit's entry_game"):
        change(sl.entry_demand(markets(), **options, correction="posterior"), game=game)


@pytest.mark.parametrize(
    ("settings", "idle"),
    [
        (PLAIN, {"n_boot": 50}),
        (PLAIN, {"types": 3}),
        (PLAIN, {"degree": 2}),
        (PLAIN, {"empty_markets": "absent"}),
        (PLAIN, {"random": "x"}),
        (PLAIN, {"nodes": 5}),
        (PLAIN | {"model": "logit"}, {"nests": "type"}),
        (PLAIN | {"method": "ols", "instruments": None}, {"instruments": "w"}),
        (MODEL | {"correction": "heckman"}, {"starts": 3}),
        (MODEL | {"types": 1}, {"starts": 3}),
        (QUICK, {"criterion": "demand"}),
    ],
)
@quiet
def test_an_unused_option_draws_a_warning_and_changes_nothing(settings, idle):
    usual, (name,) = sl.entry_demand(markets(), **settings), idle
    with pytest.warns(sl.EstimationWarning, match=f"{name}= had no effect"):
        found = sl.entry_demand(markets(), **settings | idle)
    assert found.params.equals(usual.params) and len(found.warnings) == len(usual.warnings) + 1


def test_unused_options_of_the_other_calls():
    primitives = {"market": "market", "product": "firm", "quality": "x", "cost": "w", "alpha": -2}
    first, few = fitted().first_step(), markets().head(9)
    for name, call in {
        "starts": lambda: sl.entry_model(markets(), **ENTRY, types=1, starts=4),
        "n_boot": lambda: sl.entry_model(markets(), **ENTRY, types=1, n_boot=9),
        "degree": lambda: sl.entry_demand(markets(), **MODEL | {"entry": first}, degree=2),
        "nodes": lambda: sl.bertrand_prices(few, **primitives, nodes=3),
        "draws": lambda: sl.entry_equilibrium(few, **primitives, fixed_cost="size", draws=8),
    }.items():
        with pytest.warns(sl.EstimationWarning, match=f"{name}= had no effect"):
            call()


@pytest.mark.parametrize("method", ["2sls", "gmm"])
def test_instruments_that_disagree_draw_a_warning(method):
    data = sl.simulate_entry(n=2000, selection=0)
    data["z"] = data["xi"] + np.random.default_rng(0).normal(size=len(data))
    options = PLAIN | {"instruments": MODEL["instruments"] + " + z", "method": method}
    with pytest.warns(sl.EstimationWarning, match="The instruments disagree"):
        sl.entry_demand(data, **options)
    assert not sl.entry_demand(data, **PLAIN, method=method).warnings


@quiet
def test_hansens_test_keeps_its_size_with_few_clusters():
    data, rng, pvalues = sl.simulate_entry(n=600, selection=0), np.random.default_rng(0), []
    options = PLAIN | {"instruments": MODEL["instruments"] + " + a + b + c + d", "cluster": "g"}
    for _ in range(60):
        data[list("abcd")] = rng.normal(size=(len(data), 4))
        data["g"] = rng.integers(14, size=600)[data["market"]]
        pvalues.append(float(sl.entry_demand(data, **options)._facts["Hansen's test"][-6:]))
    assert np.mean(np.array(pvalues) < 0.05) < 0.13


def test_an_instrument_assigned_to_a_renumbered_table_draws_a_warning():
    expected, data = fitted().first_step().expected_rivals(), markets().copy()
    data["z"] = expected
    other = data.sort_values("x", ignore_index=True)
    with pytest.warns(sl.EstimationWarning, match="data.join"):
        other["again"] = expected
    assert_allclose(other.join(expected, on=["market", "firm"])["expected_rivals"], other["z"])


def test_a_panel_shows_its_order_and_keeps_the_users_terms_apart_from_its_own():
    data = sl.simulate_entry(n=300, design="panel").eval("lag = w")
    options = ENTRY | {"entry": "active ~ x + lag", "types": 1}
    fit = sl.entry_model(data, **options, period="period")
    assert fit.params.index.is_unique and "1, 2, 3, 4" in str(fit)
    data["month"] = "m" + (data["period"] + 7).astype(str)
    with pytest.warns(sl.EstimationWarning, match="alphabetical order: 'm10', 'm11', 'm8'"):
        sl.entry_model(data, **options, period="month")
    data["month"] = pd.Categorical(data["month"], ["m8", "m9", "m10", "m11"], ordered=True)
    assert_allclose(sl.entry_model(data, **options, period="month").params, fit.params)
    both = sl.entry_model(data, **options, period=["period", "month"])
    assert_allclose(both.params, fit.params)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sl.simulate_entry(n=10**9),
        lambda: sl.simulate_entry_game(n=10**9),
        lambda: sl.simulate_airline_sales(quarters=10**6),
        lambda: fitted().entry_game(draws=10**9),
    ],
)
def test_counts_have_limits(call):
    with pytest.raises(sl.DataError, match="the limit is"):
        call()
