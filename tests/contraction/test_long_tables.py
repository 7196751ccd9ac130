"""A long table gives the fit of the wide one, or an error that names the cases."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selection_lab as sl

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
LONG = {"choice": "took", "case": "person", "alternative": "shop", "outcome": "price"}
KM = {"km": {shop: f"km_{shop}" for shop in "abc"}}


def tables(outside=False, n=1500):
    rng = np.random.default_rng(0)
    region, rich, km = (
        rng.integers(3, size=n),
        rng.integers(2, size=n),
        rng.integers(2, size=(n, 3)),
    )
    prices = 0.5 * ((region[:, None] + np.arange(3)) % 3) + rng.normal(0, 0.3, (n, 3))
    utility = np.column_stack([1 - prices - 0.5 * km, np.full(n, 0 if outside else -np.inf)])
    shop = (utility + rng.normal(0, 0.5**0.5, (n, 4))).argmax(axis=1)
    wide = pd.DataFrame(km, columns=list(KM["km"].values())).assign(
        person=[f"p{k}" for k in range(n)],
        region=np.array(["east", "north", "west"])[region],
        rich=rich,
        home=np.arange(n) // 5,
        shop=np.array([*"abc", "none"])[shop],
        price=np.where(shop < 3, prices[range(n), shop % 3], np.nan),
    )
    long = wide.loc[wide.index.repeat(3), ["person", "region", "rich", "home"]]
    long = long.assign(shop=list("abc") * n, km=km.ravel(), price=prices.ravel())
    long["took"] = long["shop"].to_numpy() == wide["shop"].repeat(3).to_numpy()
    return wide, long.sample(frac=1, random_state=0)


def assert_same(fit, other):
    assert_allclose([fit.params, fit.bse], [other.params, other.bse], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "wide_options"),
    [
        ({"utility": "km + rich"}, {"utility": "rich", "attributes": KM}),
        ({"attributes": ["km"], "cluster": "home"}, {"attributes": KM, "cluster": "home"}),
        ({"utility": {"b": "km + rich"}}, {"utility": {"b": "rich + km_b"}}),
        ({"given": "region + km"}, {"given": "region + km_a + km_b + km_c"}),
        (
            {"utility": "C(km)", "outcome": "np.exp(price)"},
            {"attributes": KM, "outcome": "np.exp(price)"},
        ),
    ],
)
def test_it_equals_the_wide_fit(options, wide_options):
    wide, long = tables()
    before, wide_model = long.copy(), {"choice": "shop", "outcome": "price", "given": "region"}
    fit = sl.offered_distribution(long, **LONG | {"given": "region"} | options)
    expected = sl.offered_distribution(wide, **wide_model | wide_options)
    assert_same(fit, expected)
    assert_frame_equal(long, before)
    assert fit.nobs == len(wide)
    assert_allclose(fit.predict().loc[wide["person"]], expected.predict(), atol=1e-6)
    assert_allclose(fit.mean("b", {"region": "east"}), expected.mean("b", {"region": "east"}))
    few = long[long["person"].isin(["p3", "p8"])].drop(columns=["took", "price"])
    found = pickle.loads(pickle.dumps(fit)).predict(few)
    assert_allclose(found, fit.predict().loc[found.index])


def test_hidden_prices_other_frames_and_a_regression():
    wide, long = tables()
    hidden = long.assign(
        price=long["price"].where(long["took"]), took=np.where(long["took"], "yes", "no")
    )
    fit = sl.offered_distribution(pl.from_pandas(hidden), **LONG, utility="km", given="region")
    expected = sl.offered_distribution(
        wide, choice="shop", outcome="price", attributes=KM, given="region"
    )
    assert_same(fit, expected)
    assert_same(
        fit.regression("price ~ region + km", "b"),
        expected.regression("price ~ region + km_b", "b"),
    )


@pytest.mark.parametrize("km", [None, 0.0, np.nan])
def test_an_outside_option_with_rows_or_without(km):
    wide, long = tables(outside=True)
    if km is not None:
        rows = wide[["person", "region"]].assign(shop="none", took=wide["shop"] == "none", km=km)
        long = pd.concat([long, rows])
    model = {"given": "region", "outside": "none", "outcome": "price"}
    fit = sl.offered_distribution(long, **LONG | model, utility="km + rich")
    assert_same(
        fit, sl.offered_distribution(wide, choice="shop", **model, utility="rich", attributes=KM)
    )


def test_cases_are_named_when_dropped_or_set_aside():
    long = tables()[1].astype({"km": float})
    long.loc[(long["person"] == "p4") & (long["shop"] == "a"), "km"] = np.nan
    long.loc[(long["person"] == "p9") & long["took"], "price"] = 90.0
    fit = sl.offered_distribution(long, **LONG, utility="km", given="region")
    assert "Dropped 1 row" in fit.warnings[0] and "km[a]" in fit.warnings[0]
    assert "(person 'p9': price = 90" in fit.warnings[1]


def test_brand_data_fit_by_default_and_can_be_tested():
    panel = sl.load_data("Ecdat/Catsup").rename_axis("trip").reset_index()
    stubs = ["disp", "feat", "price"]
    long = pd.wide_to_long(panel, stubs, "trip", "brand", sep=".", suffix=r"\w+").reset_index()
    model = LONG | {"case": "trip", "alternative": "brand", "link": "logit", "cluster": "id"}
    fit = sl.offered_distribution(
        long.eval("took = brand == choice"), **model, utility="feat + disp"
    )
    assert fit.first_step == "smooth" and fit.converged
    assert fit.specification_test().df > 0
    for brand, prices in long.groupby("brand")["price"]:
        assert abs(fit.mean(brand) - prices.mean()) < abs(
            fit.mean(brand, selected=True) - prices.mean()
        )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[t["took"] == 1], {}, "Nobody had more than one option"),
        (lambda t: t, {"available": {"b": "took"}}, "leave out the row"),
        (lambda t: pd.concat([t, t[t["person"] == "p2"]]), {}, "'p2'.* more than one row"),
        (lambda t: t.eval("took = took or person == 'p2'"), {}, "'p2'.* more than one 'took'"),
        (lambda t: t.eval("took = took and person != 'p2'"), {}, "'p2'.* no 'took' row.*outside="),
        (
            lambda t: t.assign(person=t["person"].mask(t["person"] == "p2")),
            {},
            "'person' is missing",
        ),
        (lambda t: t.assign(took=t["shop"]), {}, "'took' must be 0/1"),
        (lambda t: t, {"cluster": "km"}, "more than one value of 'km'"),
        (lambda t: t, {"utility": "price"}, "enters utility by itself"),
        (lambda t: t, {"utility": "C(shop)"}, "own constant"),
        (lambda t: t, {"utility": {"d": "km"}}, "no alternative"),
        (lambda t: t, {"outside": "None"}, "outside='None'"),
    ],
)
def test_bad_tables_are_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        sl.offered_distribution(change(tables(n=300)[1]), **LONG | options, given="region")


def test_a_case_may_span_two_columns_of_long_ids():
    long = tables()[1]
    number = long["person"].str[1:].astype("int64")
    long = long.assign(family=10**17 + number // 5, trip=number % 5)
    with pytest.raises(sl.DataError, match="list in case= all the columns"):
        sl.offered_distribution(long, **LONG | {"case": "family"}, given="region")
    model = {"given": "region", "utility": "km", "cluster": "family"}
    fit = sl.offered_distribution(long, **LONG | {"case": ["family", "trip"]}, **model)
    assert_same(fit, sl.offered_distribution(long, **LONG, **model | {"cluster": "home"}))
    assert_frame_equal(fit.predict(long), fit.predict())
    assert set(fit.predict().index) == set(zip(long["family"], long["trip"], strict=True))
    line = fit.regression("price ~ rich", "a")
    assert_same(pickle.loads(pickle.dumps(fit)).regression("price ~ rich", "a", data=long), line)


def test_an_alternative_without_a_row_was_not_on_offer():
    rng, n = np.random.default_rng(1), 20_000
    region, stocked = rng.integers(3, size=n), rng.random(n) < 0.5
    prices = np.outer(region, [0.5, 0, -0.3]) + rng.normal(0, 0.3, (n, 3))
    there = np.column_stack([np.ones((n, 2), bool), stocked])
    best = np.where(there, rng.gumbel(size=(n, 3)) - 2 * prices, -np.inf).argmax(axis=1)
    person, shop = np.nonzero(there)
    long = pd.DataFrame({"person": person, "shop": shop, "price": prices[there]})
    long = long.assign(took=best[person] == shop, region=region[person])
    fit = sl.offered_distribution(long, **LONG, given="region", link="logit")
    assert abs(fit.params.iloc[0] + 2) < 3 * fit.bse.iloc[0] < 0.2
    assert ((fit.predict(long)[2] > 0) == stocked).all()
    with pytest.raises(sl.DataError, match=r"no row for 1.*counterfactual\(remove"):
        fit.predict(long[long["shop"] != 1])
