"""Pooled entry, from a file of sales like that of European cars to a merger."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl
from selection_lab.core.numerics.optimize import jacobian
from selection_lab.entry.demand.control_functions import build_controls
from selection_lab.entry.first_step.em_algorithm import free_of
from selection_lab.entry.replication.designs import MANY

FIRST = {k: MANY[k] for k in ("market", "product", "entry", "pool")}
KEYS = [("demand", "price"), ("nesting", "sigma")]


@cache
def markets():
    return sl.simulate_many_products(3, n=300, products=24)


@cache
def first():
    return sl.entry_model(markets(), **FIRST, starts=2)


def test_one_type_is_a_logit_in_own_terms_and_rivals_sums():
    data = markets().sample(frac=0.9, random_state=0).sort_index().assign(one=1.0)
    data["rank"] = data["product"] % 5
    for name in ("x", "w", "one"):
        data[f"{name}[rivals]"] = data.groupby("market")[name].transform("sum") - data[name]
    terms = ["one", "size", "x", "x[rivals]", "w", "w[rivals]", "rank", "one[rivals]"]
    peer = sm.Logit(data["active"], data[terms]).fit(disp=0)
    fit = sl.entry_model(
        data, **FIRST | {"pool": True, "entry": "active ~ size + x + w + rank"}, types=1
    )
    assert_allclose(fit.params["entry[all]"], peer.params, atol=1e-7)
    assert_allclose(fit.bse, peer.bse, rtol=1e-6)
    assert_allclose(fit.predict(), peer.predict(), atol=1e-7)


def test_a_pool_for_each_product_is_the_unpooled_model():
    data = sl.simulate_entry(n=1200)
    model = {"market": "market", "product": "firm", "entry": "active ~ size + x + w"}
    model |= {
        "demand": "share ~ x + C(firm)",
        "price": "price",
        "instruments": "w + rival_x + rival_w",
    }
    for correction in ("mixture", "posterior"):
        plain, pooled = (
            sl.entry_demand(data, **model, correction=correction, types=2, starts=1, **options)
            for options in ({"rivals": "sum"}, {"pool": "firm"})
        )
        assert list(plain.params.index) == list(pooled.params.index)
        assert_allclose(pooled.params, plain.params, atol=1e-6)
        assert_allclose(pooled.bse, plain.bse, rtol=1e-5)


def test_the_likelihood_of_a_thousand_products_does_not_underflow():
    data = sl.simulate_many_products(n=12, products=2000, selection=0)
    fit = sl.entry_model(data, **FIRST | {"pool": True}, rivals="none", starts=1)
    chances = fit.entry_probabilities().to_numpy()
    logs = np.log(np.where(data[["active"]] == 1, chances, 1 - chances)).reshape(12, 2000, 2)
    literal = special.logsumexp(logs.sum(axis=1), axis=1, b=fit.type_probabilities()).sum()
    assert_allclose(fit.llf, literal, rtol=1e-10)
    assert (fit.posteriors().idxmax(axis=1) == data.groupby("market")["type"].first()).all()


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("process", ["fixed", "markov"])
@pytest.mark.parametrize("correction", ["mixture", "posterior"])
def test_the_controls_derivatives_in_a_pooled_panel(process, correction):
    data, rng = sl.simulate_entry(n=60, design="markov"), np.random.default_rng(0)
    model = {"market": "market", "product": "firm", "period": "period", "entry": "active ~ x"}
    fit = sl.entry_model(
        data, **model, pool=True, fringe="C", type_process=process, starts=1, penalty=1
    )
    rows = np.flatnonzero(data["active"])
    controls = build_controls(fit._first.decisions, fit._point, rows, correction)
    left, free = rng.normal(size=(len(rows), 2)), free_of(fit._point)

    def sums(x):
        return replace(controls, params=x.reshape(2, -1)).values[0] @ left

    rough = jacobian(sums, controls.params.ravel(), 1e-5)[:, free]
    assert_allclose(controls.derivative(left, np.ones((1, len(rows)))), rough, atol=1e-6)
    assert_allclose(left.T @ controls.movements(np.eye(len(free)))[0], rough, atol=1e-6)


def test_rows_labels_and_units_do_not_matter():
    data = markets().sample(frac=1, random_state=1)
    data = data.assign(
        product="model " + (99 - data["product"]).astype(str), size=1e4 * data["size"]
    )
    fit = sl.entry_demand(markets(), **MANY | {"entry": first()})
    again = sl.entry_demand(data, **MANY, starts=2)
    assert not fit.warnings and not again.warnings
    assert_allclose(again.params, fit.params, atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(fit)).averages(), again.averages(), rtol=1e-4)
    assert list(fit.type_means().index.unique("product")) == ["small", "large"]


def test_a_pooled_fit_predicts_for_products_that_it_never_saw():
    renamed = markets().query("market < 5").assign(product=lambda d: d["product"] + 100)
    assert_allclose(first().predict(renamed), first().predict().loc[:4])
    with pytest.raises(sl.DataError, match="'segment' has groups that the fit never saw"):
        first().predict(renamed.assign(segment="vans"))


def test_effects_for_markets_leave_the_types_nothing_to_correct():
    model = MANY | {"pool": True, "absorb": "market", "instruments": "w + nest_x + nest_w"}
    with pytest.warns(sl.EstimationWarning, match="an effect for every market"):
        mixture = sl.entry_demand(markets(), **model, starts=1, types=2)
    assert mixture.bse[KEYS].max() < 1
    with pytest.warns(sl.EstimationWarning, match="markets' fixed effects"):
        posterior = sl.entry_demand(markets(), **model, starts=1, types=2, correction="posterior")
    with pytest.warns(sl.EstimationWarning, match="disagree"):  # the segments' means differ
        plain = sl.entry_demand(markets(), **model | {"pool": False}, correction="none")
    assert_allclose(posterior.params, plain.params)


def test_what_pooling_refuses():
    data = markets()
    for change, message in [
        ({"segment": data["segment"].mask(data["active"] == 0)}, "'segment' is missing"),
        (
            {"active": data["active"].mask(data["segment"] == "large", 1)},
            "'large' are active in all",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.entry_model(data.assign(**change), **FIRST)
    with pytest.raises(sl.DataError, match="see `pool`"):
        sl.entry_model(sl.simulate_many_products(n=5, products=101), **FIRST | {"pool": False})
    with pytest.raises(ValueError, match="differs from the entry model's"):
        sl.entry_demand(data, **MANY | {"entry": first(), "pool": True})
    with pytest.raises(sl.IdentificationError, match="keep entry='fixed'"):
        sl.entry_demand(data, **MANY | {"entry": first()}).counterfactual(entry="equilibrium")


def car_sales():
    """150 models over 30 years in 8 countries. Models come and go, and one maker is sold."""
    rng = np.random.default_rng(0)
    models = pd.DataFrame({"model": range(150), "born": rng.integers(-8, 28, 150)})
    cars = models.merge(pd.DataFrame({"year": range(30)}), how="cross").query(
        "0 <= year - born < 10"
    )
    cars = cars.assign(power=rng.normal(size=len(cars)), wage=rng.normal(size=len(cars)))
    cars["maker"] = (cars["model"] % 8).mask((cars["model"] % 8 == 7) & (cars["year"] > 20), 0)
    places = pd.MultiIndex.from_product([list("BDEFINSU"), range(30)], names=["country", "year"])
    places = places.to_frame(index=False).assign(
        size=rng.normal(size=240), good=rng.random(240) < 0.4
    )
    data = places.merge(cars).assign(people=1e6, segment=lambda d: d["model"] % 3)
    index = np.where(data["good"], 1.5 + data["size"], 0.8 * data["power"] - data["wage"])
    data = data[index > rng.logistic(size=len(data))]
    data = data.assign(quality=data["power"] + data["good"] + 0.3 * rng.normal(size=len(data)))
    ids = {"market": ["country", "year"], "product": "model", "owner": "maker"}
    market = ids | {
        "quality": "quality",
        "cost": "cost",
        "alpha": -2,
        "sigma": 0.5,
        "nests": "segment",
    }
    data = data.assign(cost=2 + 0.3 * data["wage"])
    keys = ["country", "year", "model"]
    merged = sl.bertrand_prices(data.assign(maker=data["maker"].replace(2, 1)), **market)["price"]
    data = data.join(sl.bertrand_prices(data, **market), on=keys)
    return (
        data.assign(sold=1e6 * data["share"]).drop(columns=["share", "good", "quality"]),
        ids,
        merged,
    )


def test_from_sales_of_cars_to_a_merger():
    sales, ids, merged = car_sales()
    before = sales.copy()
    table = sl.complete_markets(
        sales, **ids, across="country", quantity="sold", market_size="people"
    )
    assert sales.equals(before) and sales["model"].nunique() > 100
    assert len(table) == 8 * len(sales.drop_duplicates(["model", "year"]))
    assert table[["power", "wage", "maker", "segment", "size"]].notna().all(axis=None)
    assert table.loc[table["active"] == 0, "price"].isna().all()
    table = sl.rival_instruments(
        table, market=ids["market"], columns=["power", "wage"], nests="segment"
    )
    fit = sl.entry_demand(
        table,
        **ids,
        entry="active ~ size + power + wage",
        pool=True,
        demand="share ~ power",
        price="price",
        nests="segment",
        instruments="wage + size + nest_power + nest_wage",
        correction="posterior",
        starts=2,
    )
    assert not fit.warnings
    assert (abs(fit.params[KEYS] - [-2, 0.5]) < 3 * fit.bse[KEYS]).all()
    merger = fit.counterfactual(owners={2: 1})
    rise, true = (x - merger.baseline_products["price"] for x in (merger.products["price"], merged))
    assert_allclose(rise.mean(), true.mean(), rtol=0.1)


def test_what_varies_across_countries_takes_its_typical_value():
    sales = pd.DataFrame({"country": list("ABCD"), "year": 1, "model": list("xxxy")})
    sales = sales.assign(doors=[3, 5, 4, 2], trim=["b", "a", "b", "c"], price=[1.0, 2, 3, 4])
    ids = {"market": ["country", "year"], "product": "model"}
    table = sl.complete_markets(sales[::-1], **ids, across="country", carry=["doors", "trim"])
    assert table.query("model == 'x'")["doors"].tolist() == [3, 5, 4, 4]
    assert table.query("model == 'x'")["trim"].tolist() == ["b", "a", "b", "b"]
    assert table["price"].isna().sum() == 4
    with pytest.raises(sl.DataError, match="across must name columns of `market`"):
        sl.complete_markets(sales, **ids, across="model")
