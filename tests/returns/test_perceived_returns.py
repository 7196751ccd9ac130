"""The point estimates: against statsmodels and the paper, by coverage, and on awkward data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats

import selection_lab as sl
from selection_lab.returns.replication.designs import DESIGNS
from selection_lab.returns.replication.published import ESTIMATES

PROBIT = {"choice": "s ~ x", "price": "price"}
MODEL = PROBIT | {"instruments": "z"}
TRUTH = [2, 0.7, 1.5, 0.6, 1, 0.5, 1]  # theta, sigma, rho, and the first stage


def draw(seed, n=1200, group_size=1):
    """The instrument and half of each error's variance are shared within a group."""
    rng = np.random.default_rng(seed)
    group = np.arange(n) // group_size
    z, u, e = rng.normal(size=(3, n))[:, group]
    x, own_u, own_e = rng.normal(size=(3, n))
    u, e = 2 * (u + own_u) / np.sqrt(2), 1.5 * (e + own_e) / np.sqrt(2)
    price = 1 + 0.5 * x + z + u
    returns = 2 + 0.7 * x - price + 0.6 * u + e
    columns = {"x": x, "z": z, "price": price, "returns": returns, "group": group}
    return pd.DataFrame({"s": 1 * (returns >= 0), **columns})


def true_take_up(subsidy):
    return stats.norm.cdf((1 + subsidy) / np.sqrt(0.2**2 + 1 + 0.8**2 + 1.5**2))


def test_both_fits_are_statsmodels_probits_rescaled():
    data = draw(0)
    first = sm.OLS(data["price"], sm.add_constant(data[["x", "z"]])).fit()
    plain = sm.add_constant(data[["x", "price"]])
    for model, columns in [(PROBIT, plain), (MODEL, plain.assign(u=first.resid))]:
        fit, peer = sl.perceived_returns(data, **model), sm.Probit(data["s"], columns).fit(disp=0)
        money = peer.params.mask(peer.params.index == "price", 1) / -peer.params["price"]
        assert_allclose(fit.params.iloc[: len(money)], money, rtol=1e-6)
        assert_allclose(fit.predict(kind="probability"), peer.predict(), rtol=1e-6)
    assert_allclose(fit.params["first_stage"], first.params)
    assert_allclose(fit.first_stage_f, first.tvalues["z"] ** 2)


def test_the_probits_clustered_error_is_statsmodels():
    data = draw(1, group_size=6)
    peer = sm.Probit(data["s"], sm.add_constant(data[["x", "price"]])).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": data["group"], "use_correction": False}
    )
    fit = sl.perceived_returns(data, **PROBIT, cluster="group")
    assert_allclose(fit.llf, peer.llf)
    assert_allclose(fit.price_effect["std_error"], peer.bse["price"] * np.sqrt(200 / 199))


@pytest.mark.parametrize("table", ESTIMATES)
def test_the_papers_estimates_lie_near_ours(table):
    design = DESIGNS[table]
    data = design.simulate(np.random.default_rng(0), 100_000)
    for name, printed in ESTIMATES[table].items():
        z = None if name == "probit" else name
        fit = sl.perceived_returns(data, choice=design.choice, price="price", instruments=z)
        ours = fit.params.iloc[: len(printed)]
        estimates, errors = np.transpose(list(printed.values()))
        assert_allclose((estimates - ours) / errors, 0, atol=3 * np.sqrt(1.1))


@pytest.mark.parametrize("options", [{}, {"cluster": "group"}])
def test_intervals_cover(options):
    hits = []
    for seed in range(200):
        fit = sl.perceived_returns(draw(seed, 1500, 5 if options else 1), **MODEL, **options)
        tables = [fit.conf_int(), fit.fieller(), fit.take_up([0, 1]), fit.take_up(1, change=True)]
        ends = np.vstack([table[["lower", "upper"]] for table in tables])
        before, after = true_take_up(0), true_take_up(1)
        truth = [*TRUTH, *TRUTH[:4], before, after, after - before]
        hits.append((ends[:, 0] < truth) & (truth < ends[:, 1]))
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.046)  # three Monte Carlo errors


def test_the_exogeneity_test_has_size_and_power():
    samples = (DESIGNS["1"].simulate(np.random.default_rng(seed), 500) for seed in range(120))
    model = MODEL | {"choice": "s ~ 1"}
    pvalues = [sl.perceived_returns(data, **model).exogeneity.pvalue for data in samples]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert sl.perceived_returns(draw(0), **MODEL).exogeneity.pvalue < 1e-6


def test_the_covariances_agree_when_the_model_is_right():
    data = draw(2, 2500)
    default = sl.perceived_returns(data, **MODEL).bse
    for options in ({"cov": "robust"}, {"cov": "bootstrap", "n_boot": 150}):
        other = sl.perceived_returns(data, **MODEL, **options).bse
        assert_allclose(other, default, rtol=0.2)
        assert not np.allclose(other, default)


def test_the_distribution_is_that_of_the_returns_drawn():
    data = draw(3, 100_000)
    fit, levels = sl.perceived_returns(data, **MODEL), [0.05, 0.5, 0.95]
    for group, rows in [
        ("all", data),
        ("takers", data[data.s == 1]),
        ("non-takers", data[data.s == 0]),
    ]:
        assert_allclose(fit.quantile(levels, group), rows["returns"].quantile(levels), atol=0.08)
        assert_allclose(fit.mean(group), rows["returns"].mean(), atol=0.04)
    assert_allclose(1 - fit.cdf(-1), fit.take_up(1)["estimate"].iloc[0])
    values = np.linspace(0, 2, 41)
    assert_allclose(integrate.simpson(fit.pdf(values, "takers"), x=values), fit.cdf(2, "takers"))
    high = data[data["x"] > 1]
    assert_allclose(fit.mean(data=high), high["returns"].mean(), atol=0.05)


def test_policies_move_the_price_and_not_the_residual():
    data = draw(4, 100_000).assign(grant=lambda d: 2.0 * (d["x"] < 0))
    fit = sl.perceived_returns(data, **MODEL)
    for table, discount in [
        (fit.take_up(price_factor=0.5), 0.5 * data["price"]),
        (fit.take_up(-1), -1),
        (fit.take_up("grant", data=data), data["grant"]),
    ]:
        assert_allclose(table["estimate"], (data["returns"] + discount >= 0).mean(), atol=0.006)
    assert (fit.take_up(0, change=True).to_numpy() == 0).all()


def test_units_row_order_and_labels_do_not_matter():
    data = draw(5)
    other = data.assign(
        s=np.where(data["s"], "yes", "no"), price=1e6 * data["price"], x=1e-3 * data["x"]
    ).sample(frac=1, random_state=0)
    before = other.copy()
    one, two = (sl.perceived_returns(d, **MODEL) for d in (data, other))
    units = np.array([1e6, 1e9, 1e6, 1, 1e6, 1e9, 1e6])
    assert_allclose([two.params / units, two.bse / units], [one.params, one.bse], rtol=1e-6)
    assert_allclose(two.take_up(1e6), one.take_up(1), rtol=1e-6)
    assert_allclose(two.quantile(0.3, "takers"), 1e6 * one.quantile(0.3, "takers"), rtol=1e-6)
    assert_frame_equal(other, before)


@pytest.mark.parametrize("cov", ["hessian", "robust"])
def test_frequency_weights_are_repeated_rows(cov):
    data = draw(6).assign(w=np.random.default_rng(0).integers(1, 4, 1200))
    weighted = sl.perceived_returns(data, **MODEL, cov=cov, weights="w", weight_type="frequency")
    repeated = sl.perceived_returns(data.loc[data.index.repeat(data["w"])], **MODEL, cov=cov)
    assert_allclose(weighted.cov_params(), repeated.cov_params(), rtol=1e-6, atol=1e-12)
    assert_allclose(weighted.take_up(1), repeated.take_up(1), rtol=1e-6)
    assert_allclose(weighted.cdf(1, "takers"), repeated.cdf(1, "takers"))


def test_prediction_reuses_the_encoding_after_pickling():
    data = draw(7).assign(g=list("abc") * 400).rename(columns={"price": "fee $"})
    fit = sl.perceived_returns(
        data, choice="s ~ scale(x) + C(g)", price="fee $", instruments="z + z:g"
    )
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(data.loc[[7], ["z", "g", "fee $", "x"]]), fit.predict().loc[[7]])
    assert fit.plot("cdf", ax=Figure().subplots()).get_xlabel().endswith(r"fee \$")
    with pytest.raises(sl.DataError, match=r"missing in 1 row of data \(3\)"):
        fit.take_up(data=data.assign(z=data["z"].mask(data.index == 3)))


def test_a_price_of_the_wrong_sign_has_no_scale():
    data = draw(8).assign(price=lambda d: -d["price"])
    with pytest.warns(sl.EstimationWarning, match="wrong sign.*money scale is meaningless"):
        fit = sl.perceived_returns(data, **MODEL)
    assert not fit.has_scale and "meaningless" in repr(fit)
    assert fit.fieller().loc[("error", "sigma"), "upper"] < 0
    with pytest.raises(sl.IdentificationError, match="no money scale"):
        fit.quantile(0.5)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_fieller_covers_when_the_price_barely_matters():
    fieller, delta = [], []
    for seed in range(150):
        x, price, e = np.random.default_rng(seed).normal(size=(3, 400))
        data = pd.DataFrame({"s": 10 * x - price + 25 * e > 0, "x": x, "price": price})
        fit = sl.perceived_returns(data, **PROBIT)
        _, lower, upper, gap_lower, gap_upper = fit.fieller().loc["returns", "x"]
        fieller.append(lower < 10 < upper and not gap_lower < 10 < gap_upper)
        delta.append(abs(fit.params["returns", "x"] - 10) < 1.96 * fit.bse["returns", "x"])
    assert_allclose(np.mean(fieller), 0.95, atol=0.053)  # three Monte Carlo errors
    assert np.mean(delta) < 0.85


def test_weak_instruments_and_dropped_rows_warn():
    data = draw(9).assign(z=np.random.default_rng(0).normal(size=1200))
    data.loc[:2, "price"] = np.nan
    with pytest.warns(sl.EstimationWarning):
        text = " ".join(sl.perceived_returns(data, **MODEL).warnings)
    assert "instruments are weak" in text and "Dropped 3 rows" in text


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"price": "Price"}, "Did you mean 'price'"),
        ({}, {"instruments": "x"}, "adds nothing to the controls"),
        ({}, {"instruments": "z + I(price**2)"}, "'price' is the price or the choice"),
        ({}, {"instruments": "z + I(2 * z)"}, "collinear with 'z'"),
        ({}, {"cov": "opg"}, "not an option"),
        ({"price": 3.0}, {}, "'price' is constant"),
        ({"price": "high"}, {}, "'price' must hold numbers"),
        ({"price": np.inf}, {}, "'price' is infinite"),
        ({"price": lambda d: 2 * d.x}, {}, "'price' is collinear with 'x'"),
        ({"price": lambda d: d.x + d.z}, {}, "predict 'price' exactly"),
        ({"price": lambda d: d.price.where(d.s == 1)}, {}, "one value.*'price' in"),
        ({"s": lambda d: d.price < 1}, {}, "Separation.*'price'"),
    ],
)
def test_bad_input_names_the_cause(columns, options, message):
    with pytest.raises(ValueError, match=message):
        sl.perceived_returns(draw(10).assign(**columns), **MODEL | options)


def test_thorntons_rewards_are_rejected_and_the_summary_says_so():
    offers = sl.load_data("causaldata/thornton_hiv").dropna(subset=["got", "tinc"])
    with pytest.warns(sl.EstimationWarning, match="specification test rejects"):
        fit = sl.perceived_returns(offers.eval("price = -tinc"), choice="got ~ 1", price="price")
    assert fit.specification_test("price").pvalue < 1e-10
    assert str(fit.specification_test()) in str(fit)


def test_the_specification_test_ignores_units_and_order_and_knows_its_limits():
    data = sl.simulate_returns(11, n=800, design="D.6").assign(count=2)
    model = {"choice": "s ~ x1", "price": "price", "instruments": "z"}
    moved = data.iloc[::-1].eval("price = 1e4 * price + 7").eval("x1 = 2000 - x1")
    tests = [sl.perceived_returns(each, **model).specification_test() for each in (data, moved)]
    assert_allclose(tests[0].statistic, tests[1].statistic, rtol=1e-5)
    weighted = sl.perceived_returns(data, **model, weights="count", weight_type="frequency")
    assert_allclose(weighted.specification_test().statistic, 2 * tests[0].statistic, rtol=1e-5)
    two = sl.perceived_returns(data.eval("price = 1.0 * (z > 0)"), choice="s ~ 1", price="price")
    assert np.isnan(two.specification_test().pvalue) and "not testable" in str(two)


def test_willingness_to_pay_is_the_return_plus_the_price():
    data = sl.simulate_returns(12, n=20_000, design="D.6")
    fit = sl.perceived_returns(data, choice="s ~ x1", price="price", instruments="z")
    table, paid = fit.willingness_to_pay([0.1, 0.8]), data["returns"] + data["price"]
    drawn = [paid.mean(), *paid.quantile([0.1, 0.8])]
    assert (abs(table["estimate"] - drawn) < 3 * table["std_error"]).all()
    demand = fit.take_up(list(-table["estimate"].iloc[1:]), price_factor=0)
    assert_allclose(demand["estimate"], [0.9, 0.2])
    with pytest.raises(ValueError, match="strictly between"):
        fit.willingness_to_pay(1)


@pytest.mark.filterwarnings("ignore:The mean willingness to pay counts")
def test_willingness_to_pay_without_controls_has_the_constants_fieller_interval():
    fit = sl.perceived_returns(sl.simulate_returns(13, n=200), choice="s ~ 1", price="price")
    ends = fit.willingness_to_pay(0.5)[["lower", "upper"]]
    assert_allclose(ends, fit.fieller()[["lower", "upper"]].iloc[[0, 0]])


@pytest.mark.filterwarnings("ignore:The mean willingness to pay counts")
def test_intervals_for_willingness_to_pay_cover():
    truth, hits = 1 + np.sqrt(5) * special.ndtri([0.5, 0.1]), []
    for rng in np.random.default_rng(14).spawn(100):
        (x, shock), price = rng.normal(size=(2, 400)), rng.uniform(-2, 4, 400)
        data = pd.DataFrame({"s": 1 + 2 * x + shock > price, "x": x, "price": price})
        table = sl.perceived_returns(data, choice="s ~ x", price="price").willingness_to_pay(0.1)
        hits.append((table["lower"] < truth) & (truth < table["upper"]))
    assert (np.mean(hits, axis=0) >= 0.885).all()  # three Monte Carlo errors below 0.95


def test_a_cubic_in_calendar_years_is_the_cubic_in_centred_ones():
    data = sl.simulate_returns(15, n=900).assign(t=np.arange(900) % 11 - 5)
    model = {"choice": "s ~ t + I(t**2) + I(t**3)", "price": "price", "instruments": "z"}
    base, fit = (sl.perceived_returns(data.eval(f"t = t + {k}"), **model) for k in (0, 2015))
    assert_allclose(fit.fieller().iloc[3:, :3], base.fieller().iloc[3:, :3], rtol=1e-4)
    assert_allclose(fit.willingness_to_pay(), base.willingness_to_pay(), rtol=1e-5)
    assert_allclose(fit.first_stage_f, base.first_stage_f, rtol=1e-5)
    assert_allclose(fit.predict(data.eval("t = t + 2015")), base.predict(), atol=1e-5)


def test_profile_intervals_are_near_fiellers_and_rho_may_pass_one():
    data = sl.simulate_returns(16, n=600)
    probit = sl.perceived_returns(data, choice="s ~ 1", price="price")
    assert_allclose(probit.conf_int(method="profile"), probit.fieller().iloc[:, 1:3], rtol=0.02)
    fit = sl.perceived_returns(data, choice="s ~ 1", price="price", instruments="z")
    assert fit.conf_int().loc[("error", "rho"), "upper"] > 1
