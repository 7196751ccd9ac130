"""The contraction estimator against a literal version of the paper, and its options and errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import selection_lab as sl
from selection_lab.contraction.replication.designs import (
    MODEL,
    continuous_offers,
    four_shops,
    log_price,
)

SHOPS = {"choice": "shop", "outcome": "price", "utility": {1: "x"}, "given": "region"}
PAPERS = {"outliers": "keep", "debias": False}
WAGES = {"choice": "working", "outside": 0, "outcome": "lwage", "utility": "kidlt6"}


def literal_cell(theta, x1, cell):
    """Equations (7) and (9) on every observed price: the share of seller 1, and its offers."""
    one, two = (cell.loc[cell["seller"] == j, "log_price"].to_numpy() for j in (1, 2))
    wins = special.ndtr(theta[0] * (one[:, None] - two) + theta[1] * x1 - theta[2])
    g, h = np.full(len(one), 1 / len(one)), np.full(len(two), 1 / len(two))
    for _ in range(40):
        g, h = 1 / (wins @ h), 1 / (g @ (1 - wins))
        g, h = g / g.sum(), h / h.sum()
    return g @ wins @ h, one, g


def test_it_equals_the_literal_method():
    data = sl.simulate_offers(0, n=500, dgp=2, dispersion=1.5)
    cells = dict(list(data.groupby(["x1", "x2"])))

    def loss(theta):
        shares = {key: literal_cell(theta, key[0], cell)[0] for key, cell in cells.items()}
        rows = (np.where(cells[k]["seller"] == 1, p, 1 - p) for k, p in shares.items())
        return -sum(np.log(chances).sum() for chances in rows)

    literal = optimize.minimize(loss, np.zeros(3), jac="3-point")
    fit = sl.offered_distribution(data, **MODEL)
    assert_allclose(fit.params, literal.x, atol=1e-5)
    assert_allclose(fit.llf, -literal.fun, atol=1e-6)
    _, prices, masses = literal_cell(literal.x, 1, cells[1, 0])
    found = fit.cdf(1, prices, given={"x1": 1, "x2": 0})
    assert_allclose(found, (prices <= prices[:, None]) @ masses, atol=1e-5)


def test_a_group_averages_its_cells():
    data = sl.simulate_offers(1)
    fit, shares = sl.offered_distribution(data, **MODEL), data["x2"].value_counts(normalize=True)
    assert_allclose(fit.cdf(2, 0.3), sum(p * fit.cdf(2, 0.3, {"x2": x}) for x, p in shares.items()))
    assert_allclose(fit.mean(2, {"x2": [0, 1]}), fit.mean(2))
    assert_allclose(fit.mean(2, selected=True), data.loc[data["seller"] == 2, "log_price"].mean())


def test_cps91_has_the_means_of_the_closed_form():
    women = sl.load_data("cps91")
    with pytest.warns(sl.EstimationWarning, match="specification test rejects"):
        fit = sl.offered_distribution(women, **WAGES, **PAPERS, given="schooling")
    assert_allclose([*fit.params, fit.llf], [0.508, -0.724, -0.271, -3737.417], atol=5e-4)
    workers = women[women["working"] == 1]
    index = fit.params.to_numpy() @ [workers["lwage"], np.ones(len(workers)), workers["kidlt6"]]
    inverse = pd.Series(1 / special.ndtr(index), workers.index)
    shares = 1 / inverse.groupby(
        [workers["schooling"], workers["kidlt6"]], observed=True
    ).transform("mean")
    assert_allclose(fit.predict().loc[workers.index, 1], shares, rtol=1e-7)
    assert_allclose([fit.mean(1, selected=True), fit.mean(1)], [2.196, 1.955], atol=5e-4)


def test_one_low_wage_in_mroz_is_pointed_out():
    women = sl.load_data("mroz").eval("working = inlf").eval("kidlt6 = kidslt6 > 0")
    given = "np.digitize(educ, [12, 13, 16])"
    with pytest.warns(
        sl.EstimationWarning, match="Kept 1 outcome .row .* 69% of those in its cell"
    ):
        fit = sl.offered_distribution(women, **WAGES, **PAPERS, given=given)
    assert_allclose(fit.params, [0.464, -0.148, -0.529], atol=5e-4)


def eleven_shops(seed, link, n=30_000):
    rng = np.random.default_rng(seed)
    region, constants = rng.integers(3, size=n), np.linspace(-0.5, 0.5, 11)
    prices = rng.uniform(-0.5, 0.5, (3, 11))[region] + rng.uniform(-0.6, 0.6, (n, 11))
    errors = rng.gumbel(size=(n, 12)) if link == "logit" else rng.normal(0, 0.5**0.5, (n, 12))
    shop = (np.column_stack([constants - 0.7 * prices, np.zeros(n)]) + errors).argmax(axis=1)
    data = pd.DataFrame({"shop": shop, "price": prices[range(n), shop % 11], "region": region})
    return data, np.array([-0.7, *constants]), prices.mean(axis=0)


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_eleven_alternatives_and_an_outside_option(link):
    distance = 0
    for data, truth, means in (eleven_shops(seed, link) for seed in range(6)):
        fit = sl.offered_distribution(data, **SHOPS | {"utility": None}, link=link, outside=11)
        distance += fit.wald_test(dict(zip(fit.params.index, truth, strict=True))).statistic
        assert_allclose([fit.mean(j) for j in range(11)], means, atol=0.05)
    assert 0.001 < special.chdtrc(6 * 12, distance) < 0.999


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_errors_carry_the_first_step():
    def simulate(rng):
        return sl.simulate_offers(rng, n=5000, dispersion=3)

    truth = {"log_price": -1, "x1": 0.5, "Intercept": 1}
    ours = {"": lambda data: sl.offered_distribution(data, **MODEL)}
    table = sl.monte_carlo(
        simulate, ours, truth=truth, reps=200, n_jobs=1, progress=False
    ).summary()
    assert (table["coverage"] > 0.905).all()  # three Monte Carlo errors below 0.95
    assert_allclose(table["mean_std_error"], table["sd"], rtol=0.15)


def test_the_covariances_agree():
    data = sl.simulate_offers(3, n=3000, dispersion=2).assign(id=lambda t: t.index // 2)
    errors = sl.offered_distribution(data, **MODEL).bse
    for options in [{"cov": "opg"}, {"cov": "robust"}, {"cluster": "id"}]:
        other = sl.offered_distribution(data, **MODEL, **options).bse
        assert_allclose(other, errors, rtol=0.08)
        assert not other.equals(errors)
    drawn = sl.offered_distribution(data, **MODEL, cov="bootstrap", n_boot=150).bse
    assert_allclose(drawn, errors, rtol=0.2)


def test_a_fixed_coefficient_needs_no_second_cell():
    data = sl.simulate_offers(4, n=20_000, beta=0).query("x2 == 0")
    fit = sl.offered_distribution(
        data, choice="seller", outcome="log_price", outcome_coefficient=-1
    )
    assert (fit.params.iloc[0], fit.bse.iloc[0]) == (-1, 0)
    assert abs(fit.params.iloc[1] - 1) < 3 * fit.bse.iloc[1]
    assert "fixed" in str(fit)


def test_the_base_only_moves_the_constants():
    data = four_shops(np.random.default_rng(5), 2000, "probit")
    first, third = (sl.offered_distribution(data, **SHOPS, base=base) for base in (None, 2))
    assert_allclose(
        third.params["utility[0]", "Intercept"], -first.params["utility[2]", "Intercept"]
    )
    assert_allclose(third.predict(), first.predict(), atol=1e-8)


def own_logit(prices, covariates, params):
    taste = np.array([0, params["c1"], params["c2"], params["c3"]])
    bonus = params["x"] * covariates["x"][:, None] * (np.arange(4) == 1)
    return special.softmax(params["price"] * prices + taste + bonus, axis=1)


def test_a_users_rule_equals_the_built_in_one():
    data = four_shops(np.random.default_rng(6), 1500, "logit").query("region < 2")
    start = dict.fromkeys(["price", "c1", "x", "c2", "c3"], 0)
    options = SHOPS | {"utility": None, "given": ["region", "x"], "start": start}
    own = sl.offered_distribution(data, **options, selection_function=own_logit)
    built_in = sl.offered_distribution(data, **SHOPS, link="logit")
    assert_allclose([own.params, own.bse], [built_in.params, built_in.bse], rtol=1e-5)
    assert_allclose(own.modulus, built_in.modulus, rtol=1e-5)
    assert_allclose(own.diagnostics.shifter_f, built_in.diagnostics.shifter_f, rtol=0.5)
    with pytest.raises(sl.IdentificationError, match="built-in utilities"):
        own.vary_correlation()


def test_the_modulus_is_the_largest_over_the_cells():
    data = sl.simulate_offers(7, beta=0)
    fit = sl.offered_distribution(data, **MODEL | {"utility": None})
    rule = sl.RandomUtility(fit.params.iloc[0], [0, fit.params.iloc[1]])
    ranges = data.groupby(["x2", "seller"])["log_price"].agg(["min", "max"])
    moduli = [sl.contraction_moduli(ranges.loc[x2], rule)["rho_star"] for x2 in (0, 1)]
    assert_allclose(fit.modulus, max(moduli))


def test_a_large_modulus_leaves_uniqueness_in_doubt_only_beyond_two_alternatives():
    two = sl.offered_distribution(sl.simulate_offers(n=5000, dispersion=3), **MODEL)
    four = sl.offered_distribution(four_shops(np.random.default_rng(0), 4000, "probit"), **SHOPS)
    assert min(two.modulus, four.modulus) > 1
    assert "unproved" in str(four.summary()) and "unproved" not in str(two.summary())


@pytest.fixture(scope="module", params=["cells", "smooth"])
def fitted(request):
    rng = np.random.default_rng(8)
    data = (
        sl.simulate_offers(rng, n=800) if request.param == "cells" else continuous_offers(rng, 800)
    )
    fit = sl.offered_distribution(data, **MODEL)
    assert fit.first_step == request.param
    return data, fit


def test_predictions_repeat_after_pickling(fitted):
    data, fit = fitted
    rows = data.loc[[5, 2, 9], ["x2", "x1"]].astype(float)
    rows.loc[9, "x1"] = np.nan
    found = pickle.loads(pickle.dumps(fit)).predict(rows)
    assert_allclose(found.iloc[:2], fit.predict().loc[[5, 2]])
    assert found.loc[9].isna().all()


def test_bands_are_ordered_and_repeat(fitted):
    fit, points = fitted[1], [0.0, 0.2, 0.4]
    pointwise, uniform = (
        fit.cdf_band(1, points, uniform=flag, n_boot=20) for flag in (False, True)
    )
    assert_allclose(pointwise["estimate"], fit.cdf(1, points))
    assert pointwise["std_error"].equals(uniform["std_error"])
    assert (uniform["lower"] <= pointwise["lower"]).all()
    assert (pointwise["lower"] < pointwise["upper"]).all()


def test_conditioning_on_a_continuous_value():
    rng, n = np.random.default_rng(9), 8000
    x2, levels = rng.uniform(0, 1, n), np.array([0.1, 0.5, 0.9])
    one, two = (log_price(1, j, x2, rng.random(n), 2) for j in (1, 2))
    first = two - one + rng.normal(size=n) > 1
    data = pd.DataFrame({"seller": 2 - first, "log_price": np.where(first, one, two), "x2": x2})
    fit = sl.offered_distribution(data, **MODEL | {"utility": None})
    assert_allclose(
        fit.quantile(2, levels, {"x2": 0.8}), log_price(1, 2, 0.8, levels, 2), atol=0.06
    )
    with pytest.raises(sl.DataError, match="outside its range"):
        fit.mean(2, {"x2": 3})


def empty_cell(data):
    return data["seller"].mask((data["x1"] == 0) & (data["x2"] == 1), 2)


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({}, {"utility": None, "given": None}, sl.IdentificationError, "one cell.*given="),
        ({}, {"given": None}, sl.IdentificationError, "log_price.* not identified"),
        (
            {"seller": empty_cell},
            {"first_step": "cells"},
            sl.IdentificationError,
            "1 is never chosen.*x1 = 0, x2 = 1",
        ),
        ({}, {"outliers": "drop"}, ValueError, "not an option"),
        ({}, {"attributes": ["x1"]}, TypeError, "needs a long table"),
        ({}, {"case": "x1"}, ValueError, "both case= and alternative="),
        ({}, {"correlation": -0.2}, ValueError, "at least 0"),
        ({}, {"correlation": 0.3, "outside": 2}, ValueError, "no outside option"),
        ({}, {"correlation": 0.9}, sl.IdentificationError, "outcomes of 1 vary too little"),
        ({"seller": 1}, {}, sl.IdentificationError, "'seller' has only 1"),
        ({"seller": np.arange(1000)}, {}, sl.DataError, "limit is 100"),
        ({}, {"outside": "none"}, sl.DataError, "not in column 'seller'"),
        ({}, {"utility": {3: "x1"}}, sl.DataError, "no alternative.* 3"),
        ({}, {"utility": {1: "x1", 2: "x1"}}, sl.IdentificationError, "x1' is collinear"),
        ({}, {"utility": "log_price"}, sl.DataError, "enters utility by itself"),
        ({"p": 0.0}, {"outcome": "np.log(p)"}, sl.DataError, "log of zero"),
        ({"log_price": "cheap"}, {}, sl.DataError, "must hold numbers"),
        ({}, {"link": "tobit"}, ValueError, "not an option"),
        ({}, {"selection_function": own_logit}, ValueError, "needs start="),
        ({}, {"start": {"logprice": 1}}, ValueError, "Did you mean"),
    ],
)
def test_bad_input_is_named(change, options, error, message):
    with pytest.raises(error, match=message):
        sl.offered_distribution(sl.simulate_offers(10).assign(**change), **MODEL | options)


def test_a_group_that_always_works_is_separation():
    women = sl.load_data("cps91").eval("keen = working * (age > 50)")
    with pytest.raises(
        sl.IdentificationError, match=f"keen' rules out .* {women['keen'].sum()} rows"
    ):
        sl.offered_distribution(women, **WAGES | {"utility": "keen"}, given="schooling")


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_an_empty_cell_brings_the_smooth_step():
    data = sl.simulate_offers(10).assign(seller=empty_cell)
    fit, smooth = (sl.offered_distribution(data, **MODEL, first_step=k) for k in ("auto", "smooth"))
    assert fit.first_step == "smooth"
    assert fit.params.equals(smooth.params)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_a_cubic_in_calendar_years_is_that_in_centred_years():
    data, cubic = sl.simulate_offers(11, n=4000), "t + I(t**2) + I(t**3)"
    fits = [
        sl.offered_distribution(
            data.assign(t=origin + data.index % 6), **MODEL | {"utility": f"x1 + {cubic}"}
        )
        for origin in (2015, -3)
    ]
    for one, other in (fits, [fit.regression(f"log_price ~ x2 + {cubic}", 2) for fit in fits]):
        assert_allclose(one.tvalues.iloc[-1], other.tvalues.iloc[-1], rtol=1e-4)
        assert_allclose(one.predict(), other.predict(), atol=1e-5)


def test_every_separated_level_is_named():
    data = sl.simulate_offers(12).assign(
        g=lambda t: (t["seller"] == 1) * (t.index % 5 > 2) * (1 + t.index % 2)
    )
    with pytest.raises(sl.IdentificationError, match=r"C\(g\)\[T.1\].*C\(g\)\[T.2\]"):
        sl.offered_distribution(data, **MODEL | {"outside": 2, "utility": "C(g)"})


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_two_ways_of_clustering_and_strata():
    data = sl.simulate_offers(13, dispersion=2).assign(id=lambda t: t.index // 4)
    data = data.assign(row=data.index, wave=data["id"] % 3)
    one, nested, layered = (
        sl.offered_distribution(data, **MODEL, **design)
        for design in (
            {"cluster": "id"},
            {"cluster": ["row", "id"]},
            {"cluster": "id", "strata": "wave"},
        )
    )
    assert_allclose(nested.bse, one.bse)
    assert_allclose(nested.specification_test().pvalue, one.specification_test().pvalue)
    assert_allclose(layered.bse, one.bse, rtol=0.05)
    assert "wave" in layered.regression("log_price ~ x2", 1).cov_type


@pytest.mark.parametrize("fixed", [None, -1.0])
def test_profile_intervals_are_near_walds_in_a_large_sample(fixed):
    data = sl.simulate_offers(14, n=10_000, dispersion=2)
    fit = sl.offered_distribution(data, **MODEL, outcome_coefficient=fixed)
    assert_allclose(fit.conf_int(method="profile"), fit.conf_int(), atol=0.15 * fit.bse.max())
    with pytest.raises(ValueError, match="likelihood"):
        sl.lr_test(fit, fit)


def test_a_coefficient_that_runs_off_has_not_converged():
    data = sl.simulate_offers(1, n=600).eval("log_price = 1.0 * (log_price > 0.3)")
    with pytest.warns(sl.EstimationWarning, match="did not converge"):
        assert not sl.offered_distribution(data, **MODEL).converged


@pytest.mark.parametrize("outside", [None, 2])
def test_robust_errors_do_not_depend_on_the_outcomes_origin(outside):
    data = sl.simulate_offers(n=5000)
    model = {"choice": "seller", "outcome": "log_price", "utility": {1: "x1"}, "given": "x2"}
    near, far = (
        sl.offered_distribution(rows, **model, outside=outside, cov="robust").bse.iloc[0]
        for rows in (data, data.assign(log_price=data["log_price"] + 1000))
    )
    assert_allclose(far, near, rtol=1e-5)


def test_the_smooth_step_keeps_a_yes_or_no_on_its_two_values():
    x, z, g, v, e = np.random.default_rng(0).normal(size=(5, 8000))
    y = 1.0 * (0.5 * x + 0.4 * g + e > 0)
    took = -0.2 + 0.4 * x + z + y + v > 0
    data = pd.DataFrame({"x": x, "z": z, "g": g, "d": 1 * took, "y": np.where(took, y, np.nan)})
    model = {"choice": "d", "outside": 0, "outcome": "y", "utility": "x + z", "given": "x + g"}
    fit = sl.offered_distribution(data, **model)
    assert fit._point.laws.nodes.shape[2] == 6  # the fewest: no finer rule was needed
    assert set(fit.draw()[1].round(9)) == {0, 1}
    assert abs(fit.params.iloc[0] - 1) < 2.5 * fit.bse.iloc[0]
    assert abs(fit.mean(1) - y.mean()) < 0.4 * (y[took].mean() - y.mean())
