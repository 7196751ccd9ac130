"""Taxes, held prices, intervals, panels and portfolios, against conditions written out."""

import itertools
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl
from selection_lab.entry.replication.designs import MODEL
from selection_lab.entry.supply.portfolios import portfolio_game

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
QUICK = MODEL | {"rivals": "sum", "starts": 1}
MERGER = {"A": "M", "B": "M"}
MONEY = ["price", "profit", "consumer_surplus", "welfare"]


@cache
def equilibrium_markets():
    data = sl.simulate_entry_game(2, n=600, draws=4).eval("half = market % 2")
    return data, QUICK | {"market_size": "consumers", "bias_allowance": False}


@cache
def fitted():
    data, model = equilibrium_markets()
    fit = sl.entry_demand(data, **model)
    return fit, fit.entry_game(draws=4, markets=150)


@pytest.mark.parametrize("held", [[], ["A"]])
def test_taxed_and_held_prices_maximise_each_owners_profit(held):
    (fit, _), rates = fitted(), {"A": 0.25, "B": 0.1, "C": -0.05}
    found = fit.counterfactual(owners=MERGER, tax_rate=rates, hold_prices=held)
    market = found.markets["products"].idxmax()
    old, new = found.baseline_products.loc[market], found.products.loc[market]
    alpha, sigma = fit.params["demand", "price"], fit.params["nesting", "sigma"]
    inside, tax = old["share"].sum(), np.array(list(rates.values()))
    delta = np.log(old["share"] / (1 - inside)) - sigma * np.log(old["share"] / inside)

    def profits(prices):
        odds = np.exp((delta + alpha * (prices - old["price"])) / (1 - sigma))
        shares = odds / odds.sum() * special.expit((1 - sigma) * np.log(odds.sum()))
        return (prices / (1 + tax) - fit.marginal_costs()[market]) * shares, shares

    for j, team in enumerate([["A", "B"], ["A", "B"], ["C"]]):
        up, down = (profits(new["price"] + h * np.eye(3)[j])[0][team].sum() for h in (1e-5, -1e-5))
        assert (abs(up - down) < 1e-12) != (new.index[j] in held)
    assert_allclose(new["price"][held], old["price"][held], rtol=1e-10)
    earned, shares = profits(new["price"])
    people = equilibrium_markets()[0].query("market == @market")["consumers"].iloc[0]
    assert_allclose(new["profit"], people * earned)
    assert_allclose(new["tax_revenue"], people * shares * new["price"] * tax / (1 + tax))
    change = found.totals()["change"]
    assert_allclose(change["welfare"], change[["profit", "consumer_surplus", "tax_revenue"]].sum())


def test_a_uniform_tax_with_entry_is_a_rise_in_all_costs():
    """Dividing revenue by 1.25 leaves every choice as multiplying all costs and shocks would."""
    fit, game = fitted()
    taxed = fit.counterfactual(tax_rate=0.25, game=game)
    dearer = fit.counterfactual(cost_change=0.25 * fit.marginal_costs(), game=game)
    assert_allclose(taxed.products["price"], dearer.products["price"])
    assert_allclose(1.25 * taxed.products["profit"], dearer.products["profit"])
    responding = fit.counterfactual(tax_rate=0.25, entry="equilibrium", game=game).totals()
    assert responding.loc["products", "change"] < 0 < responding.loc["tax_revenue", "change"]
    assert responding.loc["tax_revenue", "change"] < taxed.totals().loc["tax_revenue", "change"]


def test_holding_prices_changes_nothing_by_itself_and_blunts_a_merger():
    fit, game = fitted()
    options = {"entry": "equilibrium", "game": game}
    assert_allclose(fit.counterfactual(hold_prices="A", **options).totals()["change"], 0, atol=1e-3)
    frozen = fit.counterfactual(owners=MERGER, hold_prices=["A", "B"])
    assert_allclose(frozen.totals()["change"], 0, atol=1e-6)
    free, held = (
        fit.counterfactual(owners=MERGER, hold_prices=names, **options).totals()["change"]
        for names in ([], ["A", "B"])
    )
    assert held["price"] < free["price"]
    for change, message in [({"hold_prices": ["a"]}, "mean 'A'"), ({"tax_rate": -1}, "fraction")]:
        with pytest.raises(sl.DataError, match=message):
            fit.counterfactual(**change)


def test_errors_match_what_reweighting_does_to_the_whole_calculation():
    """With two clusters, a clustered error is half the effect of tilting weight between them."""
    data, model = equilibrium_markets()
    model = model | {"instruments": "w + rival_x", "rivals": "none", "weights": "n"}
    better = {"characteristics": {"x": lambda t: t["x"] + 0.5}, "owners": MERGER}

    def answers(tilt, **more):
        fit = sl.entry_demand(data.assign(n=1 + tilt * (2 * data["half"] - 1)), **model, **more)
        game = fit.entry_game(draws=4, n_boot=4)
        merger = fit.counterfactual(owners=MERGER, entry="equilibrium", game=game)
        return game, [fit.counterfactual(**better), merger]

    (game, changes), up, down = answers(0, cluster="half"), answers(0.01), answers(-0.01)
    slopes = (up[0].params - down[0].params).abs() / 0.02
    ratio = (game.bse / slopes)[slopes > 0.01]  # the few draws scale all the errors alike
    assert_allclose(ratio, ratio.median(), rtol=0.1)
    assert np.abs(ratio.median() - np.sqrt(np.arange(1, 5) / 4)).min() < 0.03

    def total(found):  # without the weights, which would move the sum itself
        return replace(found, _weights=changes[k]._weights).totals()["change"][MONEY]

    for k, scale in enumerate([1, ratio.median()]):
        errors = pickle.loads(pickle.dumps(changes[k])).conf_int()["std_error"][MONEY]
        assert_allclose(
            errors, scale * (total(up[1][k]) - total(down[1][k])).abs() / 0.02, rtol=0.1
        )
    assert "95% lower" in str(changes[0])
    assert "std error" in str(game)


def test_portfolios_of_one_product_are_the_ordinary_game():
    fit, game = fitted()
    twin = replace(game._recipe, build=portfolio_game).fit(fit._step)
    assert_allclose(twin.params, game.params, rtol=1e-6)
    assert_allclose(twin.misfit, game.misfit)
    assert_allclose(twin.equilibrium().astype(float), game.equilibrium().astype(float), atol=1e-6)
    change = {"owners": MERGER, "fixed_cost_change": {"C": -1}, "entry": "equilibrium"}
    ours, theirs = (fit.counterfactual(**change, game=each).products for each in (twin, game))
    assert_allclose(ours, theirs, atol=1e-6)


def played(seed, n, owners, periods=1):
    """Markets in which firms play the entry game, solved here by brute force.

    A product costs 3 to offer, less 1 if it was offered last period, and less 1 for a pair. The
    entry terms are the true indices, so that the first step is right.
    """
    rng, size = np.random.default_rng(seed), len(owners)
    rows = pd.MultiIndex.from_product([range(n), range(periods), range(size)]).to_frame(index=False)
    rows.columns = ["market", "period", "product"]
    rows[["x", "w", "xi", "omega"]] = rng.normal(size=(len(rows), 4)) * [0.5, 0.5, 0.05, 0.02]
    rows["consumers"] = np.repeat(100 * rng.lognormal(0, 0.4, n * periods), size)
    rows = rows.assign(firm=np.tile(owners, n * periods), v=3 + rows["x"], c=2 + 0.3 * rows["w"])
    ids = {"market": ["market", "period"], "product": "product", "owner": "firm"}

    def sell(rows):
        found = sl.bertrand_prices(rows, **ids, quality="v", cost="c", alpha=-2, sigma=0.5)
        return rows.join(found, on=["market", "period", "product"])

    configs = np.array(list(itertools.product([0, 1], repeat=size)))
    profits = np.zeros((len(configs), len(rows)))
    for k, config in list(enumerate(configs))[1:]:
        sold = sell(rows[config[rows["product"]] == 1])
        profits[k, sold.index] = sold["profit"] * sold["consumers"]
    profits = profits.reshape(len(configs), n, periods, size)
    firms = [np.flatnonzero(np.array(owners) == firm) for firm in sorted(set(owners))]
    options = [np.unique(configs[:, own], axis=0, return_inverse=True) for own in firms]
    active, values = np.zeros((n, periods + 1, size), int), np.zeros((n, periods, size, 3))
    for t in range(periods):
        chances = [np.full((len(menu), n), 1 / len(menu)) for menu, _ in options]
        for _, f in itertools.product(range(40), range(len(firms))):
            (menu, codes), own = options[f], firms[f]
            others = np.prod([chances[g][options[g][1]] for g in range(len(firms)) if g != f], 0)
            gains = np.eye(len(menu))[:, codes] @ (others * profits[:, :, t, own].sum(axis=2))
            costs = menu @ (3 - active[:, t - 1, own].T) - (menu.sum(axis=1) > 1)[:, None]
            chances[f] = special.softmax(gains - costs, axis=0)
            values[:, t, own, : len(menu) - 1] = gains[1:].T[:, None]
        for own, (menu, _), chance in zip(firms, options, chances, strict=True):
            active[:, t, own] = menu[(np.log(chance) + rng.gumbel(size=chance.shape)).argmax(0)]
    rows["active"], rows[["v1", "v2", "v3"]] = active[:, :-1].ravel(), values.reshape(-1, 3)
    sold = sell(rows.query("active == 1").eval("v = v + xi").eval("c = c + omega"))
    rows = sl.rival_instruments(rows, market=ids["market"], columns=["x", "w"])
    return rows.join(sold[["price", "share"]])


def game_of(data, terms, **ids):
    ids |= {"market": "market", "product": "product", "entry": f"active ~ {terms}", "types": 1}
    model = MODEL | ids | {"demand": "share ~ x", "rivals": "none", "market_size": "consumers"}
    fit = sl.entry_demand(data, **model)
    return fit, fit.entry_game(cost="w", draws=4, n_boot=12)


def assert_keeps_the_data(fit, game, data, keys):
    same = fit.counterfactual(entry="equilibrium", game=game)
    assert_allclose(same.products["entry"], data.set_index(keys)["active"], atol=1e-8)
    assert_allclose(same.totals()["change"], 0, atol=1e-4)


def test_the_costs_of_portfolios_are_recovered():
    data = played(0, 2500, ["A", "A", "B"])
    fit, game = game_of(data, "v1 + v2 + v3", owner="firm")
    truth = [1, 1, 3, 3, -1, 3]
    assert game.params.index[4] == ("fixed_cost[0+1, type 1]", "together")
    assert (np.abs(game.params[:6] - truth) < 3.5 * game.bse[:6]).all()
    assert game.bse.max() < 0.4
    assert not game.warnings
    small = fit.entry_game(cost="w", draws=4, markets=range(300))
    assert_keeps_the_data(fit, small, data.iloc[:900], ["market", "product"])
    merger = fit.counterfactual(owners=MERGER, entry="equilibrium", game=small)
    assert merger.totals().loc["products", "change"] < 0
    with pytest.raises(sl.DataError, match="splits a firm's portfolio"):
        fit.counterfactual(owners={0: "B"}, entry="equilibrium", game=small)


def test_a_panel_shows_the_sunk_cost():
    data = played(0, 1000, ["A", "B"], periods=4)
    fit, game = game_of(data, "v1", period="period")
    truth = pd.Series({"Intercept": 3, "incumbent": -1, "first period": 0})
    for name in ("fixed_cost[0, type 1]", "fixed_cost[1, type 1]"):
        assert (np.abs(game.params[name] - truth) < 3.5 * game.bse[name]).all()
    assert_allclose(game.params["scale"], 1, atol=0.2)
    assert_keeps_the_data(fit, game, data, ["market", "period", "product"])
