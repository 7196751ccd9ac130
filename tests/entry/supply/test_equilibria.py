"""The entry game and counterfactuals, against sums written out and simulated decisions."""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl
from selection_lab.entry.replication.designs import MODEL
from selection_lab.entry.supply.equilibrium import equilibria
from selection_lab.entry.supply.fixed_costs import switching

PRIMITIVES = {"market": "t", "product": "j", "quality": "v", "cost": "c", "alpha": -2}
GAME = PRIMITIVES | {"fixed_cost": "f", "market_size": "n"}
MERGER = {"A": "M", "B": "M"}
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def market():
    columns = {"v": [3.0, 2.5, 2.0, 1.0], "c": [1.0, 0.9, 0.6, 0.5], "x": [1.0, 0.0, -1.0, 2.0]}
    return pd.DataFrame(
        {"t": 1, "j": list("ABCD"), "o": list("MMCM"), "f": 3.0, "n": 20, **columns}
    )


@pytest.mark.parametrize("tastes", [{}, {"sigma": 0.6}, {"random": {"price": 0.3, "x": 0.5}}])
def test_the_equilibrium_solves_equation_17(tastes):
    """A and B have one owner, who also has the fringe product D."""
    data = market()
    solved = sl.entry_equilibrium(data, **GAME, **tastes, owner="o", fringe="D", scale=2)
    chances = solved["entry"].to_numpy()

    def profit(owner, active):
        rows = data[[*map(bool, active), True]]
        found = sl.bertrand_prices(rows, **PRIMITIVES, **tastes, owner="o")
        return 20 * found["profit"].to_numpy() @ (rows["o"] == owner)

    for j, owner in enumerate("MMC"):
        expected = 0
        for others in itertools.product([0, 1], repeat=2):
            chance = np.where(others, np.delete(chances, j), 1 - np.delete(chances, j)).prod()
            inside, outside = (profit(owner, np.insert(others, j, own)) for own in (1, 0))
            expected += chance * (inside - outside)
        assert_allclose(solved["expected_profit"].iloc[j], expected, rtol=1e-5)
        assert_allclose(chances[j], special.expit((expected - 3) / 2), rtol=1e-5)


def test_profits_are_integrated_over_the_shocks():
    rng, data = np.random.default_rng(0), market().iloc[:2].assign(f=-1000.0)
    drawn = data.loc[np.tile([0, 1], 100_000)].assign(t=np.arange(200_000) // 2)
    drawn[["v", "c"]] += rng.normal(size=(200_000, 2)) * [0.6, 0.1]
    simulated = (
        20 * sl.bertrand_prices(drawn, **PRIMITIVES, sigma=0.5)["profit"].groupby("j").mean()
    )
    shocks = {"sigma": 0.5, "xi_sd": 0.6, "omega_sd": 0.1}
    for draws, error in {32: 0.02, 1024: 0.006}.items():
        solved = sl.entry_equilibrium(data, **GAME, **shocks, draws=draws)
        assert_allclose(solved["expected_profit"], simulated, rtol=error)
    assert (
        sl.entry_equilibrium(data, **GAME, sigma=0.5)["expected_profit"]
        < 0.9 * simulated.to_numpy()
    ).all()


def test_prices_converge_far_from_the_usual():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(6000) // 6, "j": np.arange(6000) % 6, "c": 1.0})
    data = data.assign(
        v=rng.normal(0, 15, 6000), o=rng.integers(3, size=6000), g=rng.integers(2, size=6000)
    )
    for sigma in (0, 0.5, 0.98):
        found = sl.bertrand_prices(data, **PRIMITIVES, sigma=sigma, owner="o", nests="g")
        assert found["converged"].all()
        assert (found["price"] > 1).all()


def test_a_game_that_is_stopped_early_is_flagged():
    gains = np.array([[[9.0, 9, 1, 1], [9, 1, 9, 1]]])
    inputs = gains, np.ones((1, 2), bool), np.full((1, 2), 5.0), np.full((1, 2), 3.0), 2.0
    assert equilibria(*inputs).converged.all()
    assert not equilibria(*inputs, limit=2).converged.any()


def test_too_many_firms_are_refused():
    data = pd.DataFrame({"t": 1, "j": range(13), "v": 1.0, "c": 1.0, "f": 1.0, "n": 1})
    with pytest.raises(sl.DataError, match=r"13 potential entrants.*limit is 12"):
        sl.entry_equilibrium(data, **GAME)
    assert len(sl.entry_equilibrium(data, **GAME, fringe=[0, 1, 2, 3, 4])) == 8
    with pytest.raises(sl.DataError, match="price equilibria, and the limit"):
        sl.simulate_entry_game(n=20_000, firms=12)


def test_switching_matches_simulated_shocks():
    shock = np.random.default_rng(0).logistic(size=2_000_000)
    for old, new, entered in [(1, -0.5, True), (1, 2, True), (-1, 0.5, False), (-1, -2, False)]:
        own = shock[(shock < old) == entered]
        moved = (own < new) != entered
        found = switching(np.array([old], float), np.array([new], float), np.array([entered]))
        assert_allclose(np.ravel(found), [moved.mean(), (own * moved).mean()], atol=0.003)


@cache
def fitted():
    """The true expected profits of both types would be a perfect basis; we use rough ones."""
    data, options = (
        sl.simulate_entry_game(1, n=2000, draws=16),
        {"market_size": "consumers", "starts": 2},
    )
    fit = sl.entry_demand(data, **MODEL, **options, rivals="sum")
    for _ in range(3):
        rough = fit.entry_game(integrate=False).expected_profits().add_prefix("v")
        richer = data.join(rough, on=["market", "firm"])
        fit = sl.entry_demand(
            richer, **MODEL | {"entry": "active ~ v1 + v2"}, **options, rivals="none"
        )
    return data, fit, fit.entry_game(draws=16)


@quiet
def test_fixed_costs_and_expected_profits_are_recovered():
    data, fit, game = pickle.loads(pickle.dumps(fitted()))
    assert game.converged
    assert not game.warnings
    assert_allclose(game.params["scale"], 1, atol=0.35)
    assert_allclose(game.fixed_costs(), 3, atol=1)
    own = game.expected_profits().to_numpy()[np.arange(len(data)), data["type"] - 1]
    assert np.median(np.abs(own / data["expected_profit"] - 1)) < 0.2
    sloped = fit.entry_game(fixed_cost="x", draws=16, markets=1500)
    assert len(sloped.fixed_costs()) == 4500
    assert abs(sloped.params.xs("x", level="term").mean()) < 0.3


@quiet
@pytest.mark.parametrize("entry", ["fixed", "equilibrium"])
def test_changing_nothing_returns_the_data(entry):
    data, fit, _ = fitted()
    same = fit.counterfactual(
        entry=entry, owners={"A": "Z"}, cost_change=0, characteristics={"x": lambda t: t["x"]}
    )
    seen = data.set_index(["market", "firm"]).loc[same.products.index]
    assert same.converged
    assert len(seen) == (len(data) if entry == "equilibrium" else fit.nobs)
    assert_allclose(same.products["entry"], seen["active"], atol=1e-9)
    assert_allclose(same.products["price"], seen["price"], rtol=1e-9)
    assert_allclose(same.products["share"], seen["share"].fillna(0), rtol=1e-8)
    assert_allclose(same.totals()["change"], 0, atol=1e-5)


@quiet
def test_changes_move_outcomes_as_they_must():
    _, fit, game = fitted()

    def entry(**change):
        found = fit.counterfactual(**change, entry="equilibrium", game=game)
        return (found.products - found.baseline_products).groupby("firm")["entry"].sum()

    for change in [
        {"cost_change": {"A": 0.2}},
        {"fixed_cost_change": {"A": 1}},
        {"characteristics": {"x": lambda t: t["x"] - (t["firm"] == "A")}},
    ]:
        moved = entry(**change)
        assert moved["A"] < 0 < min(moved["B"], moved["C"])
    gone = fit.counterfactual(fixed_cost_change=1e9, entry="equilibrium", game=game).totals()
    assert_allclose(gone.loc[["products", "consumer_surplus"], "counterfactual"], 0, atol=1e-9)


@quiet
def test_quality_and_cost_that_offset_each_other_change_only_prices():
    _, fit, _ = fitted()
    worth = -fit.params["demand", "x"] / fit.params["demand", "price"]
    for entry in ("fixed", "equilibrium"):
        found = fit.counterfactual(
            characteristics={"x": lambda t: t["x"] + 1}, cost_change=worth, entry=entry
        )
        change = found.totals()["change"]
        assert_allclose(change["price"], worth, rtol=1e-5)
        assert_allclose(
            change[["sales", "consumer_surplus"]] / found.totals()["baseline"].max(), 0, atol=1e-6
        )


@quiet
def test_a_game_passes_characteristics_through_costs():
    _, fit, _ = fitted()
    game, slope = (
        fit.entry_game(cost="x + w", markets=range(300)),
        fit.cost_function("x + w").params["cost", "w"],
    )
    shifted = fit.counterfactual(characteristics={"w": lambda t: t["w"] + 1}, game=game)
    direct = fit.counterfactual(cost_change=0 * fit.marginal_costs() + slope)
    assert_allclose(shifted.products, direct.products.loc[:299], rtol=1e-9)


@quiet
def test_a_merger_with_two_directions_and_a_fringe():
    data = sl.simulate_airlines(routes=500, quarters=2)
    data = data.assign(
        active=data["active"].mask((data["direction"] == 1) & (data["route"] % 9 == 0), 0)
    )
    data["share"] *= data["active"]
    ids = {
        "market": ["route", "quarter"],
        "product": "carrier",
        "submarket": "direction",
        "fringe": "Others",
    }
    fit = sl.entry_demand(
        data,
        **ids,
        entry="active ~ size + wage + I(hub_origin + hub_destination)",
        rivals="none",
        starts=1,
        demand="share ~ distance + hub_origin + hub_destination",
        price="price",
        instruments="wage",
        model="logit",
        absorb="carrier",
        market_size="consumers",
    )
    game = fit.entry_game(draws=4, markets=200, fixed_cost="size + distance")
    same = fit.counterfactual(entry="equilibrium", game=game)
    seen = data.set_index(["route", "quarter", "direction", "carrier"]).loc[same.products.index]
    assert_allclose(same.products["entry"], seen["active"], atol=1e-9)
    assert_allclose(same.products["price"], seen["price"].where(seen["active"] == 1), rtol=1e-8)
    merger = fit.counterfactual(owners={"AA": "US"}, entry="equilibrium", game=game)
    assert merger.totals().loc["consumer_surplus", "change"] < 0
    assert (merger.products["entry"].xs("Others", level="carrier") == 1).all()


@quiet
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"owners": {"a": "M"}}, "Did you mean 'A'"),
        ({"cost_change": {"Z": 1}}, "'Z', which cost_change names"),
        ({"cost_change": np.nan}, "not a number"),
        ({"cost_change": pd.Series([1.0])}, "indexed by"),
        ({"characteristics": {"w": 0}}, "would have no effect"),
        ({"characteristics": {"x": np.nan}}, "'x' are missing"),
        ({"entry": "free"}, "not an option"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fitted()[1].counterfactual(**change)


@quiet
def test_a_fit_without_types_has_no_game():
    data = fitted()[0]
    with pytest.raises(sl.IdentificationError, match="correction='mixture'"):
        sl.entry_demand(data, **MODEL, correction="none").entry_game()
