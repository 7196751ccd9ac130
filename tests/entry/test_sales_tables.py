"""complete_markets, against tables whose missing rows are known, and on files with defects."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selection_lab as sl

IDS = {"market": "market", "product": "firm"}
ROUTES = {"market": "route", "period": "quarter", "submarket": "direction", "product": "carrier"}
KEYS = ["route", "quarter", "direction", "carrier"]
MAJORS = ["AA", "DL", "UA", "US", "WN", "LCC"]


@cache
def files():
    return sl.simulate_airline_sales(1, routes=150, quarters=2)


def completed(sales, routes, networks, **options):
    options = {"quantity": "passengers", "market_size": "consumers", "players": MAJORS} | options
    return sl.complete_markets(
        sales, **ROUTES, markets=routes, potential=networks, characteristics=networks, **options
    )


def sales():
    columns = {"market": [1, 1, 2, 2, 2, 3], "firm": list("ABAyzA"), "q": [30, 10, 20, 3, 1, 15]}
    columns |= {"price": [2, 1.5, 2.4, 1, 2, 1.8], "size": [900, 900, 700, 700, 700, 400]}
    return pd.DataFrame(columns | {"kind": ["old", "new", "old", "new", "new", "old"]})


def test_three_files_give_back_the_industry_that_they_came_from():
    truth = sl.simulate_airlines(1, routes=150, quarters=2).drop(columns="type")
    truth = truth.fillna({"share": 0}).sort_values(KEYS, ignore_index=True)
    found = completed(*files())
    assert (found.groupby("route")["active"].sum() == 0).any()
    assert_frame_equal(found[list(truth)], truth, check_dtype=False)


def test_order_labels_and_the_kind_of_frame_do_not_matter_and_the_data_stay(tmp_path):
    shuffled = [t.sample(frac=1, random_state=0).set_axis([0] * len(t)) for t in files()]
    before, usual = [table.copy() for table in shuffled], completed(*files())
    assert_frame_equal(completed(*shuffled), usual)
    for table, copy in zip(shuffled, before, strict=True):
        assert_frame_equal(table, copy)
    sold, routes, networks = files()
    sold.to_csv(tmp_path / "sales.csv", index=False)
    other = pl.DataFrame(routes.to_dict("list"))
    assert_frame_equal(completed(tmp_path / "sales.csv", other, networks), usual, check_dtype=False)
    named = completed(*(t.assign(route=t["route"].map("r{:03}".format)) for t in files()))
    assert_frame_equal(named.drop(columns="route"), usual.drop(columns="route"))


def test_by_default_every_firm_could_enter_and_only_facts_are_carried():
    found = sl.complete_markets(sales(), **IDS).set_index(["market", "firm"])
    assert len(found) == 12 and found["active"].sum() == 6
    assert found.loc[(3, "B"), ["active", "size", "kind"]].tolist() == [0, 400, "new"]
    assert found.loc[found["active"] == 0, ["q", "price"]].isna().all(axis=None)


@pytest.mark.parametrize("stored", [np.float64, np.float32, lambda shares: shares.round(4)])
def test_the_fringe_adds_up_shares_however_they_were_stored(stored):
    table = sales().assign(
        share=lambda t: stored(t["q"] / t["size"]), revenue=lambda t: t.q * t.price
    )
    found = sl.complete_markets(table, **IDS, players=["A", "B"], quantity=["q", "revenue"])
    fringe = found.query("firm == 'Others' and market == 2").iloc[0]
    expected = {"q": 4, "revenue": 5, "price": 1.25, "share": 4 / 700, "size": 700}
    assert_allclose(fringe[list(expected)].astype(float), list(expected.values()), rtol=0.005)


def test_each_form_of_the_rule_gives_the_same_rows():
    pairs = pd.DataFrame({"market": [1, 1, 2, 2, 3], "firm": list("ABABA")})
    options = IDS | {"players": 2, "quantity": "q"}
    listed = sl.complete_markets(sales(), **options, potential=pairs)
    assert listed["firm"].tolist() == ["A", "B", "Others"] * 2 + ["A", "Others"]
    ruled = sl.complete_markets(
        sales(), **options, potential=lambda t: t.eval("size > 500 | active")
    )
    assert_frame_equal(ruled, listed)
    gates = listed[["market", "firm"]].merge(pairs.assign(gate=True), "outer")
    gates = pd.concat([gates, pd.DataFrame({"market": [3], "firm": "B", "gate": False})])
    named = sl.complete_markets(sales(), **options, potential="gate", characteristics=gates)
    assert_frame_equal(named.drop(columns="gate"), listed)


def test_no_sale_is_lost_in_silence():
    with pytest.warns(sl.EstimationWarning, match=r"Left out 1 row .* 1 market \(3\)"):
        found = sl.complete_markets(sales(), **IDS, markets=[1, 2, 9])
    assert found.groupby("market")["active"].sum().to_dict() == {1: 2, 2: 3, 9: 0}
    with pytest.warns(sl.EstimationWarning, match="rules out 3 entry decisions that led to sales"):
        found = sl.complete_markets(sales(), **IDS, potential=lambda t: t["firm"] == "A")
    assert found["active"].sum() == len(found) == 6


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t, {"markets": ["1", "2"]}, "matches no row"),
        (lambda t: t, {"players": ["a"]}, "Did you mean 'A'"),
        (lambda t: t, {"players": 2}, "Name the `quantity`"),
        (lambda t: t.eval("q = q - 5"), {"quantity": "q"}, "'q' is negative"),
        (lambda t: t.assign(q=t["q"].shift()), {"quantity": "q"}, "'q'"),
        (lambda t: t.assign(firm=t["firm"].shift()), {}, "'firm' is missing in 1 row"),
        (lambda t: t.assign(size=0), {"quantity": "q", "market_size": "size"}, "not a positive"),
        (lambda t: t.assign(active=0), {}, "column 'active'"),
        (lambda t: t, {"potential": lambda t: t["size"]}, "True or False"),
        (lambda t: t, {"markets": sales()[["market", "q"]]}, "rows that differ"),
        (lambda t: t.iloc[:0], {}, "no rows"),
    ],
)
def test_faults_are_named(change, options, message):
    with pytest.raises(sl.DataError, match=message):
        sl.complete_markets(change(sales()), **IDS, **options)


@pytest.mark.parametrize(
    ("option", "columns"),
    [
        ("markets", {"q": [40, 24, 15]}),
        ("markets", {"price": [1.9, 2.2, 1.8]}),
        ("markets", {"active": 1}),
        ("markets", {"share": 0.5}),
        ("characteristics", {"active": 1}),
        ("characteristics", {"q": [65, 10]}),
        ("characteristics", {"size": [12, 3]}),
        ("characteristics", {"kind": ["old", "newer"]}),
    ],
)
def test_a_column_that_contradicts_another_is_refused_until_it_is_renamed(option, columns):
    ids = {"market": [1, 2, 3]} if option == "markets" else {"firm": ["A", "B"]}
    other, (name,) = pd.DataFrame(ids | columns), columns
    options = IDS | {"quantity": "q", "market_size": "size"}
    with pytest.raises(sl.DataError, match=f"column '{name}'.*Rename"):
        sl.complete_markets(sales(), **options, **{option: other})
    found = sl.complete_markets(sales(), **options, **{option: other.rename(columns={name: "new"})})
    assert_frame_equal(found.drop(columns="new"), sl.complete_markets(sales(), **options))


def test_other_tables_fill_gaps_and_replace_averages_but_not_one_another():
    prices = pd.DataFrame({"market": [2, 2, 3], "firm": ["A", "Others", "B"], "price": [2.4, 9, 7]})
    options, stored = IDS | {"quantity": "q", "players": 2}, prices.astype({"price": "float32"})
    found = sl.complete_markets(sales(), **options, characteristics=stored)
    assert_allclose(found.merge(prices[["market", "firm"]])["price"], [2.4, 9, 7])
    with pytest.raises(sl.DataError, match=r"firm 'Others' it has 8\.0, not 9\.0"):
        sl.complete_markets(sales(), **options, characteristics=[prices, prices.replace(9, 8)])


def test_a_shared_name_that_becomes_a_key_is_pointed_out():
    markets = pd.DataFrame({"market": [1, 2, 3], "hub": [1, 0, 0]})
    firms = pd.DataFrame({"firm": list("AByz"), "hub": [1, 0, 0, 0], "age": [9, 5, 1, 1]})
    with pytest.warns(sl.EstimationWarning, match="leaves 5 rows without its values"):
        sl.complete_markets(sales(), **IDS, markets=markets, characteristics=firms)
    firms = firms.rename(columns={"hub": "has_hub"})
    found = sl.complete_markets(sales(), **IDS, markets=markets, characteristics=firms)
    assert found["age"].tolist() == [9, 5, 1, 1] * 3


@pytest.mark.parametrize("kind", ["int64", "uint64", "Int64", object])
@pytest.mark.parametrize("players", [None, 2])
def test_long_ids_keep_every_digit(kind, players):
    codes = {name: 10**17 + k for k, name in enumerate("AByz", 1)}
    table = sales().assign(market=lambda t: t["market"] + 10**17)
    table["group"] = table["code"] = table["firm"].map(codes).astype(kind)
    permits = pd.DataFrame({"firm": ["A", "B"], "permit": [10**17 + 1, 10**17 + 3]})
    options = {"owner": "group", "quantity": "q", "players": players, "characteristics": permits}
    found = sl.complete_markets(table, **IDS, **options, carry="code").query("firm in ['A', 'B']")
    assert (found["market"] - 10**17).tolist() == [1, 1, 2, 2, 3, 3]
    for name, last in {"group": [1, 2], "code": [1, 2], "permit": [1, 3]}.items():
        assert [int(x) - 10**17 for x in found[name]] == last * 3


def test_an_owner_is_not_taken_from_the_other_sellers_of_a_market():
    table = pd.DataFrame({"market": [1, 1, 2, 2], "firm": list("abcd"), "group": list("XXYY")})
    assert sl.complete_markets(table, **IDS, owner="group")["group"].tolist() == list("XXYY") * 2


def test_an_owner_that_varies_can_be_given_as_the_message_says():
    table = pd.DataFrame({"market": [1, 1, 2, 3], "firm": list("abab"), "group": list("XYYY")})
    with pytest.raises(sl.DataError, match="Give theirs in `characteristics`"):
        sl.complete_markets(table, **IDS, owner="group")
    rest = pd.DataFrame({"market": [2, 3], "firm": ["b", "a"], "group": "Z"})
    found = sl.complete_markets(table, **IDS, owner="group", characteristics=rest)
    assert found["group"].tolist() == list("XYYZZY")


def test_shares_that_add_up_to_more_than_one_draw_a_warning():
    with pytest.warns(sl.EstimationWarning, match=r"more than one in 1 market \(1\)"):
        sl.complete_markets(sales().assign(size=35), **IDS, quantity="q", market_size="size")


def test_the_new_column_can_take_another_name():
    found = sl.complete_markets(sales().assign(active=0), **IDS, active="sold")
    assert found["sold"].sum() == 6 and not found["active"].any()
