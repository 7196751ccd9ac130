"""Choice sets, varying sensitivity, demand and Roy's gains, against populations that choose."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import selection_lab as sl
from selection_lab.contraction.replication.markets import MARKET, POLICY, SECTORS, Shoppers, Workers

SETS = {"available": {"C": "has_c"}}
pytestmark = pytest.mark.filterwarnings("ignore:The specification test rejects")


def near(table, truth, errors=3.5):
    truth = pd.Series(truth).reindex(table.index).to_numpy()
    assert (abs(table["estimate"] - truth) <= errors * table["std_error"] + 1e-9).all()


@pytest.fixture(scope="module")
def market():
    data = Shoppers(by=0.6, stocked=0.6).simulate(np.random.default_rng(1), 6000)
    return data, sl.offered_distribution(data, **MARKET, **SETS, outcome_by="rich")


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_the_truth_is_what_people_do_when_they_draw_their_errors(link):
    design, rng, n = Shoppers(link, by=0.6, stocked=0.6), np.random.default_rng(0), 300_000
    _, prices, slopes, rest = design.people(rng.random((n, 8)))
    rest += rng.gumbel(size=(n, 4)) if link == "logit" else rng.normal(0, 0.5**0.5, (n, 4))
    before = slopes * prices + rest
    after = before + slopes * [0.1, 0, 0, 0] + [0, -np.inf, 0.5, 0]
    shares = [np.bincount(x.argmax(axis=1), minlength=4) / n for x in (before, after)]
    truth = design.truth()["counterfactual"]
    assert_allclose(truth["share"], shares[1] - shares[0], atol=0.003)
    gain = (after.max(axis=1) - before.max(axis=1)) / -slopes[:, 0]
    assert_allclose(truth["surplus", "all"], gain.mean(), atol=0.002)


def test_a_random_coefficient_under_a_probit_with_sets_and_the_smooth_step():
    design = Shoppers("probit", sd=0.6, stocked=0.6, trips=10)
    data = design.simulate(np.random.default_rng(0), 3000)
    more = {"link": "probit", "first_step": "smooth", "cluster": "household"}
    fit = sl.offered_distribution(data, **MARKET | SETS | more, random_outcome=True)
    assert (abs(fit.params.iloc[:2] - [-2.5, 0.6]) < 3 * fit.bse.iloc[:2]).all()
    truth, fit = design.truth(), pickle.loads(pickle.dumps(fit))
    near(fit.elasticities(), truth["elasticities"])
    near(fit.counterfactual(**POLICY), truth["counterfactual"])
    assert_allclose(fit.predict(data), fit.predict(), atol=1e-8)
    with pytest.raises(sl.IdentificationError, match="random_outcome"):
        fit.vary_correlation([0])


def test_a_random_part_that_the_data_cannot_show_is_warned_of():
    data = sl.simulate_offers(n=2000)
    model = {"choice": "seller", "outcome": "log_price", "given": "x2", "random_outcome": True}
    with pytest.warns(sl.EstimationWarning, match=r"sd\(log_price\) is held at zero"):
        fit = sl.offered_distribution(data, **model)  # two shares, and three parameters
    assert fit.params["utility", "sd(log_price)"] == 0
    data = data.assign(id=data.index // 4, w=1 + data.index % 2)
    with pytest.raises(sl.DataError, match="'w' must be a sampling weight that is the same"):
        sl.offered_distribution(data, **model, cluster="id", weights="w")


def test_long_and_wide_tables_agree_and_gaps_of_absent_options_cost_no_rows(market):
    data, fit = market
    ads = {"A": data["ad_a"], "B": 0.0, "C": data["ad_c"]}
    long = pd.concat([data.assign(brand=k, ad=x) for k, x in ads.items()])
    long = long[(long["brand"] != "C") | long["has_c"]].assign(took=lambda t: t.brand == t.seller)
    model = MARKET | {"choice": "took", "attributes": ["ad"], "outcome_by": ["rich"]}
    other = sl.offered_distribution(long, **model, case="household", alternative="brand")
    assert_allclose(other.params, fit.params, atol=1e-6)
    assert_frame_equal(other.counterfactual(**POLICY), fit.counterfactual(**POLICY), atol=1e-6)
    holed = data.assign(
        ad_c=data["ad_c"].where(data["has_c"]), has_c=np.where(data["has_c"], "yes", "no")
    )
    kept = holed.copy()
    again = sl.offered_distribution(holed, **MARKET, **SETS, outcome_by="rich", missing="raise")
    assert_frame_equal(holed, kept)
    assert_allclose(again.predict(holed), fit.predict(), atol=1e-6)
    with pytest.warns(sl.EstimationWarning, match="'price' is new or changed"):
        other.predict(long.assign(price=long["price"] + 0.1 * (long["brand"] == "A")))


def test_a_set_that_one_person_faces_is_fitted():
    data = Shoppers().simulate(np.random.default_rng(0), 2000)
    whole = sl.offered_distribution(data, **MARKET, first_step="smooth")
    data.loc[data.index[data["seller"] == "A"][0], "has_c"] = False
    fit = sl.offered_distribution(data, **MARKET, **SETS)
    assert (abs(fit.params - whole.params) < 0.1 * whole.bse).all()


@pytest.mark.parametrize("step", ["cells", "smooth"])
def test_offers_are_among_those_who_had_the_option(step):
    rng, n = np.random.default_rng(0), 6000
    region = rng.integers(3, size=n)
    there = rng.random((n, 3)) < np.column_stack([np.ones(n), np.full(n, 0.7), 0.2 + 0.3 * region])
    prices = np.outer(region, [0.4, 0, -0.3]) + rng.normal(0, 0.3, (n, 3))
    shop = np.where(there, rng.gumbel(size=(n, 3)) - 2 * prices, -np.inf).argmax(axis=1)
    data = pd.DataFrame({"shop": shop, "price": prices[range(n), shop], "region": region})
    data = data.assign(one=there[:, 1], two=there[:, 2])
    model = {"choice": "shop", "outcome": "price", "given": "region", "link": "logit"}
    fit = sl.offered_distribution(data, **model, available={1: "one", 2: "two"}, first_step=step)
    assert fit.specification_test().pvalue > 0.001
    had = there[:, 2]
    for among, rows in {"everyone": had, "unselected": had & (shop != 2)}.items():
        near(fit.population(of=2, among=among), {"mean": prices[rows, 2].mean()})
    near(
        fit.population(of=2, data=data[region > 0]), {"mean": prices[had & (region > 0), 2].mean()}
    )
    gap = prices[:, 2] - prices[:, 0]
    truth = {("everyone", 2, 0): gap[had].mean(), ("choosers", 2, 0): gap[shop == 2].mean()}
    near(fit.gains().loc[list(truth)], truth)
    drawn = fit.draw()
    assert (drawn.notna() == there).all().all()
    assert stats.ks_2samp(drawn[2].dropna(), prices[had, 2]).statistic < 0.05
    with pytest.raises(sl.DataError, match="would have no option left"):
        fit.counterfactual(remove=[0])
    assert fit.counterfactual(remove=0, given={"one": True}).loc[("share", 0), "after"] == 0
    assert np.isfinite(fit.vary_correlation([0.2]).table).all().all()


def test_units_row_order_and_frequency_weights(market):
    data, model = market[0], MARKET | SETS | {"outcome_by": "rich", "debias": False}
    cents = data.assign(price=100 * data["price"], times=2).iloc[::-1]
    fit = sl.offered_distribution(data, **model)
    other = sl.offered_distribution(cents, **model, weights="times", weight_type="frequency")
    one, two = fit.elasticities(), other.elasticities()
    assert_allclose(one["estimate"], two["estimate"], rtol=1e-5)
    assert_allclose(one["std_error"], 2**0.5 * two["std_error"], rtol=1e-5)
    worth = [x.willingness_to_pay("ad")["estimate"] for x in (fit, other)]
    assert_allclose(100 * worth[0], worth[1], rtol=1e-5)


def test_the_methods_agree_with_each_other(market):
    fit = market[1]
    tax = fit.counterfactual(outcome_scale={"B": 1.0001}).loc["share"]
    slopes = fit.elasticities()["estimate"].unstack()["B"]
    assert_allclose(tax["estimate"] / tax["before"] / 1e-4, slopes[tax.index], rtol=1e-3)
    assert_allclose(fit.diversion()["estimate"].groupby(level="from").sum(), 1)
    assert_allclose(tax["before"], fit.predict().mean())
    rich = {"rich": 1}
    worth = fit.willingness_to_pay("ad", rich)["estimate"].item()
    both = {"outcome_change": {"A": worth}, "attribute_change": {"ad": {"A": 1}}}
    assert_allclose(fit.counterfactual(**both, given=rich).loc["surplus", "estimate"], 0, atol=1e-8)
    offers = fit.random_assignment().loc["assigned", "estimate"]
    assert_allclose(offers[["A", "C"]], [fit.mean("A"), fit.mean("C")], rtol=1e-6)


def test_an_attributes_error_includes_its_coefficients(market):
    fit = market[1]
    change = fit.counterfactual(attribute_change={"ad": {"A": 1e-3}}).loc["surplus", "all"]
    worth = fit.willingness_to_pay("ad").iloc[0]
    ratios = [x["std_error"] / x["estimate"] for x in (change, worth)]
    assert_allclose(*ratios, rtol=0.15)


def test_a_logged_outcome_is_known_by_its_name():
    model = {"choice": "seller", "utility": {1: "x1"}, "given": "x2"}
    data = sl.simulate_offers(n=2000).assign(y=lambda t: t["log_price"] - 0.5)
    named, plain = (sl.offered_distribution(data, **model, outcome=x) for x in ("log_price", "y"))
    assert_frame_equal(named.elasticities(), plain.elasticities(log=True), atol=1e-5)
    with pytest.warns(sl.EstimationWarning, match="pass log=True"):
        plain.elasticities()


def test_predict_does_not_ignore_a_changed_outcome_in_silence(market):
    data, fit = market
    with warnings.catch_warnings(action="error"):
        fit.predict(data.iloc[::7]), fit.predict(data.drop(columns="price"))
    for changed in (data.assign(price=1.1 * data["price"]), data.iloc[:3].set_axis(list("abc"))):
        with pytest.warns(sl.EstimationWarning, match="counterfactual"):
            fit.predict(changed)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"outcome_change": {"D": 1}}, "'D'"),
        ({"outcome_change": {"none": 1}}, "with an outcome"),
        ({"outcome_change": {"A": np.nan}}, "finite number for 'A'"),
        ({"outcome_change": {"A": 1e4}}, "too large"),
        ({"remove": ["D"]}, "no option 'D'"),
        ({"attribute_change": {"add": {"A": 1}}}, "Did you mean 'ad'"),
    ],
)
def test_bad_policies_are_named(market, policy, message):
    with pytest.raises(sl.DataError, match=message):
        market[1].counterfactual(**policy)


@pytest.mark.parametrize(
    ("available", "message"),
    [
        ({"A": "has_c"}, "'A' was chosen in .* where 'has_c' says"),
        ({"C": "region"}, "'region' must be 0/1"),
        ({"none": "has_c"}, "with an outcome"),
    ],
)
def test_bad_sets_are_named(market, available, message):
    with pytest.raises(sl.DataError, match=message):
        sl.offered_distribution(market[0], **MARKET, available=available)


@pytest.mark.filterwarnings("ignore:Selection may be so strong")
def test_gains_against_workers_who_draw_their_errors():
    design, rng, n = Workers(home=True), np.random.default_rng(0), 200_000
    _, wages, utility = design.people(rng.random((n, 4)))
    job = (utility + rng.normal(0, 0.5**0.5, (n, 3))).argmax(axis=1)
    fit = sl.offered_distribution(design.simulate(rng, 20_000), **SECTORS, outside="home")
    truth = {("choosers", "town", "farm"): (wages[job == 1] @ [-1, 1]).mean()}
    near(fit.gains().loc[list(truth)], truth)
    lots = rng.permutation(job[job < 2])
    truth = {("assigned", "all"): wages[np.arange(len(lots)), lots].mean()}
    near(fit.random_assignment().loc[list(truth)], truth)
    with pytest.raises(sl.IdentificationError, match="no outside option"):
        fit.gains(correlations=[0.3])


def test_draws_under_a_stated_correlation():
    data = Workers(0.5).simulate(np.random.default_rng(0), 4000)
    fit = sl.offered_distribution(data, **SECTORS, correlation=0.5)
    drawn = fit.draw(5000, {"school": 1})
    assert_allclose(drawn.corr().iloc[0, 1], 0.5, atol=0.05)
    assert_allclose(drawn.mean(), [1.0, 1.1], atol=0.05)
    assert_frame_equal(drawn, fit.draw(5000, {"school": 1}))


def test_a_density_is_the_slope_of_the_cdf(market):
    fit, grid = market[1], np.linspace(-1, 5, 1201)
    density = fit.pdf("A", grid, bandwidth=0.05) * 0.005
    assert_allclose([density.sum(), density @ grid], [1, fit.mean("A")], rtol=1e-6)
    blurred = fit.cdf("A", 1 + 0.05 * stats.norm.ppf((np.arange(500) + 0.5) / 500)).mean()
    assert_allclose(density[grid < 0.999].sum() + density[400] / 2, blurred, atol=1e-3)
    with pytest.raises(ValueError, match="bandwidth"):
        fit.pdf("A", 1, bandwidth=0)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_the_gap_by_race_does_not_hang_on_ten_wages():
    women = sl.load_data("cps91")
    model = {"choice": "working", "outside": 0, "outcome": "lwage", "utility": "kidlt6"}
    whole, trimmed = (
        sl.offered_distribution(x, **model, given="educ + exper")
        for x in (women, women[~(women["lwage"] < 0.5)])
    )
    with pytest.warns(sl.EstimationWarning, match="A few far-out outcomes"):
        gap = whole.population("mean", by="black", contrast=True).iloc[0]
    line = whole.regression("lwage ~ black")
    assert_allclose(gap["estimate"], line.params.iloc[1])
    lowest = max(gap["lower"], line.conf_int()["lower"].iloc[1])
    assert lowest < min(trimmed.regression("lwage ~ black").params.iloc[1], 0)


@pytest.mark.filterwarnings("ignore:For .* of the offered mass lies")
def test_shares_of_a_known_rule():
    rng = np.random.default_rng(0)
    offers, rule = rng.random((4000, 2)), sl.RandomUtility(-2, [1, 0.5], "logit", outside=True)
    won = (rng.random((4000, 1)) > rule(offers).cumsum(axis=1)).sum(axis=1)
    paid, shares = {j: offers[won == j, j] for j in (0, 1)}, np.bincount(won)[:2] / 4000
    found = sl.invert_selection(paid, rule, shares={1: shares[1], 0: shares[0]})
    own = sl.invert_selection(paid, lambda p: rule(p), shares=shares)
    assert found.converged and found.iterations > 0
    assert_allclose([found.mean(0), found.draw(20_000)[1].mean()], 0.5, atol=0.03)
    assert_allclose(own.mean(0), found.mean(0), atol=1e-4)
    band = pickle.loads(pickle.dumps(found)).quantile_band(0, [0.5], n_boot=9).iloc[0]
    assert abs(band["estimate"] - 0.5) < 4 * band["std_error"] < 0.15
    with pytest.raises(sl.IdentificationError, match="without its selection function"):
        pickle.loads(pickle.dumps(own)).cdf_band(0, [0.5])
    with pytest.warns(sl.EstimationWarning, match="no offers give both"):
        sl.invert_selection(paid, rule, shares=[0.1, 0.6])
    for wrong, message in [([0.5, 0.5], "outside option"), ([0.5], "one positive number")]:
        with pytest.raises(sl.DataError, match=message):
            sl.invert_selection(paid, rule, shares=wrong)
