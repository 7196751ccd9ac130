"""Formulas as economists write them, against the same model with its columns made by hand."""

import re
import threading
import tracemalloc
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import selection_lab as sl

REFUSED = (sl.DataError, sl.IdentificationError)


@cache
def people(n=2500):
    rng = np.random.default_rng(1)
    x, z, u, v = rng.normal(size=(4, n))
    ranges = {"age": (20, 60), "kids": (0, 4), "state": (1, 6), "year": (2011, 2021)}
    data = pd.DataFrame({name: rng.integers(*ends, n) for name, ends in ranges.items()})
    d = 0.8 + 0.5 * x + z - 0.6 * (data["kids"] > 0) + u > 0
    every = 1 + 0.5 * x + 0.02 * data["age"] + 0.5 * u + 0.87 * v
    return data.assign(x=x, z=z, d=d * 1, every=every, y=every.where(d), t=data["year"] - 2015)


def fit(terms="x", data=None, selection="x + z", left="y", chosen="d", **options):
    formulas = {"selection": f"{chosen} ~ {selection}", "outcome": f"{left} ~ {terms}"}
    return sl.heckman(
        people() if data is None else data, **formulas, **{"method": "twostep"} | options
    )


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-6)
    assert_allclose(one.bse, other.bse, rtol=1e-6)


def trended(model, v, **options):
    trend = f"{v} + I({v}**2) + I({v}**3)"
    choice, rest = f"d ~ x + z + {trend}", f"~ x + {trend}"
    formulas = {
        sl.heckman: {"selection": choice, "outcome": f"y {rest}"},
        sl.switching_regression: {
            "selection": choice,
            "outcome0": f"every {rest}",
            "outcome1": f"every {rest}",
        },
        sl.treatment_regression: {"treatment": choice, "outcome": f"every {rest} + d"},
        sl.biprobit: {"treatment": choice, "outcome": f"I(every > 2) {rest} + d"},
    }
    return model(people(), **formulas[model], **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sl.heckman, {}),
        (sl.heckman, {"method": "twostep"}),
        (sl.heckman, {"method": "series"}),
        (sl.heckman, {"method": "twostep", "cov": "bootstrap", "n_boot": 20}),
        (sl.switching_regression, {"method": "twostep", "cluster": "age"}),
        (sl.treatment_regression, {"method": "twostep"}),
        (sl.biprobit, {"cov": "opg"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*clusters are too few")
def test_a_cubic_in_calendar_years_is_the_cubic_in_centred_years(model, options):
    raw, centred = (trended(model, v, **options) for v in ("year", "t"))
    assert raw.converged
    shared = ~centred.params.index.get_level_values("term").isin(["Intercept", "t", "I(t ** 2)"])
    assert_allclose(
        raw.params[shared] / raw.bse[shared],
        centred.params[shared] / centred.bse[shared],
        atol=1e-4,
    )
    assert_allclose(raw.bse[shared], centred.bse[shared], rtol=1e-4)
    kind = {"kind": "conditional"} if model is sl.heckman else {}
    assert_allclose(raw.predict_interval(**kind), centred.predict_interval(**kind), atol=1e-4)
    assert_allclose(raw.marginal_effects(), centred.marginal_effects(), atol=2e-4)
    name = "outcome1" if model is sl.switching_regression else "outcome"
    tests = [
        f.wald_test([(name, term) for term in (v, f"I({v} ** 2)", f"I({v} ** 3)")]).statistic
        for f, v in [(raw, "year"), (centred, "t")]
    ]
    assert_allclose(*tests, rtol=1e-3)
    slope = raw.delta_method(lambda p: p[name].filter(like="year") @ [1, 2 * 2015, 3 * 2015**2])
    assert_allclose(
        slope.iloc[0, :2], [centred.params[name, "t"], centred.bse[name, "t"]], rtol=1e-3
    )


def test_a_total_in_single_precision_is_still_collinear():
    data = people().astype({"x": "float32", "z": "float32"}).eval("total = x + z")
    for frame in (data, data.astype({"total": str}).astype({"total": float})):
        with pytest.raises(sl.IdentificationError, match="'total' is collinear with 'x', 'z'"):
            fit("x + z + total", frame, "x + z + kids")
    with pytest.raises(sl.IdentificationError, match="centre"):
        fit(" + ".join(f"I(year**{k})" for k in range(1, 7)))


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I((x - np.mean(x)) / x.std())",
        "I(x > x.median())",
        "I(age / age.max())",
        "C(np.digitize(x, np.quantile(x, [0.3, 0.6])))",
        "state.map(x.groupby(state).mean())",
        "bs(x, df=5)",
        "cr(x, df=4, constraints='center')",
        "poly(x, 3)",
        "center(x):C(state)",
    ],
)
def test_a_row_is_predicted_the_same_in_any_company(term):
    found = fit(term)
    everyone = found.predict()
    assert np.isfinite(everyone).all()
    for rows in ([7], [5, 3, 1], [people()["x"].argmin()]):
        assert_allclose(found.predict(people().iloc[rows]), everyone.iloc[rows])
    assert_allclose(everyone[people()["d"] == 1], found.predict(people().query("d == 1")))


@pytest.mark.parametrize(
    "term", ["x.rank()", "I(x.groupby(state).transform('mean'))", "x.cumsum()"]
)
def test_a_term_that_needs_the_other_rows_is_refused_by_name(term):
    found = fit(selection=f"x + z + {term}")
    by_hand = fit(
        data=people().assign(own=eval(term, {"I": pd.Series, **people()})), selection="x + z + own"
    )
    assert_allclose(found.predict(kind="probability"), by_hand.predict(kind="probability"))
    with pytest.raises(sl.DataError, match=re.escape(term)):
        found.predict(people()[:50], kind="probability")
    with pytest.warns(sl.EstimationWarning, match="no marginal effect for 'x'"):
        effects = found.marginal_effects(kind="probability")["estimate"]
    assert np.isnan(effects["x"]) and effects["z"] > 0
    with pytest.warns(sl.EstimationWarning, match="computed among"):
        fit(term)


def test_effects_of_centred_terms_and_splines():
    assert_allclose(fit("I(x - x.mean())").marginal_effects(), fit().marginal_effects(), rtol=1e-6)
    # A cubic spline without inner knots is a cubic, beyond the selected rows' range too.
    spline, cubic = fit("bs(x, df=3)"), fit("x + I(x**2) + I(x**3)")
    assert_allclose(spline.marginal_effects(), cubic.marginal_effects(), rtol=1e-5)


def test_the_effect_of_a_step_is_a_difference():
    data = people().assign(parent=lambda t: t["kids"] > 0, high=lambda t: t["x"] > 0.123)
    for step, dummy, label in [
        ("I(kids > 0)", "parent", "kids[1 to 3]"),
        ("I(x > 0.123)", "high", "x["),
    ]:
        ours, theirs = (
            fit("age", data, f"z + {term}").marginal_effects(kind="probability")
            for term in (step, dummy)
        )
        assert ours.index[1].startswith(label)
        assert_allclose(ours, theirs, rtol=1e-6)

    found = fit(selection="x + z + age + I(age >= 40)")
    gamma, age = found.params["selection"], data["age"]
    rest = gamma["Intercept"] + gamma["x"] * data["x"] + gamma["z"] * data["z"]
    now, later = (
        ndtr(rest + gamma["age"] * a + gamma["I(age >= 40)"] * (a >= 40)) for a in (age, age + 1)
    )
    assert_allclose(
        found.marginal_effects(kind="probability").loc["age[+1]", "estimate"], np.mean(later - now)
    )

    kinked = fit("x + I((x - 0.3) * (x > 0.3))")
    slopes = kinked.params["outcome"].to_numpy()
    assert_allclose(
        kinked.marginal_effects().loc["x", "estimate"],
        slopes[1] + slopes[2] * np.mean(data["x"] > 0.3),
        rtol=1e-4,
    )
    with pytest.warns(sl.EstimationWarning, match="no marginal effect for 'x'.* step"):
        fit("x + I(x > 0)").marginal_effects()


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("age*age", "I(age**2)"),
        ("x + age:age", "I(age**2)"),
        ("age*(x + age)", "I(age**2)"),
        ("log(age)*log(age)", "I(log(age)**2)"),
        ("(age - 40)**2", "I((age - 40)**2)"),
        ("(age + 1)^2", "I((age + 1)**2)"),
        ("age**0.5", "I(age**0.5)"),
        ("x + age - kids", "I(age - kids)"),
        ("x + (age - 1)", "I(age - 1)"),
        ("-age", "I(- age)"),
        ("age/year", "I(age / year)"),
        ("age/100", "I(age / 100)"),
        ("2*age", "I(2 * age)"),
        ("age + 40", "I("),
        ("I(age^2/100)", "**"),
        ("age > 40", "I(age >= 40)"),
        ("I(age > 30 and x > 0)", "&"),
        ("x | state", "C(state)"),
        ("state^year", "C(state):C(year)"),
        ("i.state", "C(state)"),
        ("ib3.state", "C(state, Treatment(3))"),
        ("i.state#i.year", "C(a):C(b)"),
        ("factor(state)", "C(x)"),
        ("as.factor(state)", "C(x)"),
        ("ifelse(age > 30, 1, 0)", "np.where"),
        ("log(age).clip(0, 4)", "inside I()"),
        ("np.maximum(x, z, age)", "takes 2 arguments"),
        ("`log(age)` + log(age)", "Rename"),
        ("x + age-1", "`age-1`"),
        ("sqrt(age)", "np.sqrt"),
        ("x + age-kids", "`age-kids`"),
        ("net pay", "`net pay`"),
        ("log(class)", "`class`"),
        ("wave", "reset_index"),
        ("date", "C(date)"),
    ],
)
def test_what_would_vanish_or_fail_is_answered_with_the_right_spelling(terms, advice):
    extra = {"net pay": 1, "age-1": 1, "log(age)": 1, "class": 1, "date": pd.Timestamp("2020")}
    data = (
        people()
        .assign(**extra, **{"age-kids": 1} if "age-kids" in terms else {})
        .rename_axis("wave")
    )
    with pytest.raises(sl.DataError) as refusal:
        fit(terms, data)
    assert advice in str(refusal.value)


@pytest.mark.parametrize("left", ["y - x", "-y", "y / age", "y * 2", "y + x"])
def test_arithmetic_on_the_left_is_refused_with_its_spelling(left):
    with pytest.raises(sl.DataError, match=r"I\("):
        fit("age", left=left)


def test_an_outcome_may_be_measured_against_a_regressor():
    assert_same(fit("age", left="I(y - x)"), fit("age", people().eval("y = y - x")))


def test_the_algebra_of_dummies_is_left_alone():
    data = people().assign(parent=lambda t: (t["kids"] > 0) * 1)
    assert_same(fit("parent/x", data), fit("parent + parent:x", data))
    assert_same(fit("parent*(x + parent)", data), fit("parent*x", data))
    assert_same(fit("(x + age + kids)**2 - x:age"), fit("x + age + kids + x:kids + age:kids"))


@pytest.mark.parametrize(
    "names",
    [
        ("C", "I"),
        ("exp", "log"),
        ("np", "Q"),
        ("`yield`", "`in`"),
        ("hourly.pay", "a.b"),
        ("`a b`", "a_b"),
        ("`a b`", "`a b c`"),
    ],
)
def test_names_that_clash(names):
    one, other = names
    data = people().rename(columns={"age": one.strip("`"), "kids": other.strip("`")})
    terms = "I(center({0})**2) + center({1}) + log({0}) + np.exp({1}) + C({1} > 1):{0}"
    found = fit(terms.format(one, other), data)
    assert_same(found, fit(terms.format("age", "kids")))
    assert_allclose(found.predict(data[:1]), found.predict()[:1])


ORDER = ["30", "4", "100", "2"]


def declared(kind):
    codes = people()["kids"].to_numpy()
    data = people().assign(k=pd.Categorical.from_codes(codes, ORDER, ordered=True))
    table = pa.Table.from_pandas(data)
    return {
        "pandas": lambda: data,
        "arrow": lambda: table,
        "arrow in pandas": lambda: table.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": lambda: pl.from_pandas(data.astype({"k": str})).cast({"k": pl.Enum(ORDER)}),
    }[kind]()


@pytest.mark.parametrize("kind", ["pandas", "arrow", "arrow in pandas", "polars"])
def test_declared_labels_keep_their_order(kind):
    data = declared(kind)
    for term, by_hand in [("k", "C(kids)"), ("C(k)", "C(kids)"), ("I(k >= '100')", "I(kids >= 2)")]:
        found = fit(term, data)
        assert_same(found, fit(by_hand))
        assert_allclose(
            found.predict(pd.DataFrame({"k": ["2"]})), found.predict()[people()["kids"] == 3][:1]
        )


def test_codes_that_are_equal_as_numbers_stay_apart():
    data = people().assign(code=lambda t: np.array(["1.1", "1.10", "2", "10"])[t["kids"]])
    found = fit("C(code)", data)
    assert_same(found, fit("C(kids)"))
    row = data.query("code == '1.10'")[:1]
    assert_allclose(found.predict(row), found.predict()[row.index])
    assert_same(fit("C(id)", data.eval("id = kids + 2**60")), found)
    assert_same(fit("I(code == '1.10')", data), fit("I(kids == 1)"))
    assert_same(fit("I(code.isin(['2', '10']))", data), fit("I(kids > 1)"))
    with pytest.warns(sl.EstimationWarning, match=r"Write C\(state\)"):
        fit("state", people().astype({"state": str}))


@pytest.mark.parametrize("kind", [lambda x: x, lambda x: x.dt.date, lambda x: x.dt.to_period("Y")])
def test_dates(kind):
    data = people().assign(date=lambda t: kind(pd.to_datetime(t["year"].astype(str))))
    for term, by_hand in [
        ("C(date)", "C(year)"),
        ("I(date.dt.year)", "year"),
        ("I(date >= '2015')", "I(t >= 0)"),
    ]:
        found = fit(term, data)
        assert_same(found, fit(by_hand))
        assert_allclose(found.predict(data[3:4]), found.predict()[3:4])


def test_a_single_precision_threshold_means_what_it_says():
    data = people().assign(rate=lambda t: ((t["kids"] + 1) / 10).astype("float32"))
    for frame in (data, data.astype({"rate": float})):
        assert_same(fit("I(rate <= 0.2)", frame), fit("I(kids <= 1)"))
        assert_same(fit("rate.isin([0.1, 0.3])", frame), fit("kids.isin([0, 2])"))


def test_a_row_is_dropped_only_if_its_term_is_missing():
    data = people().assign(
        w=lambda t: t["age"].where(t.index % 5 > 0), job=lambda t: t["state"].map({1: "a", 2: "b"})
    )
    made = data.assign(
        filled=data["w"].fillna(0), gap=data["w"].isna(), work=data["job"].fillna("none")
    )
    assert_same(fit(chosen="y.notna()"), fit())
    assert_same(fit(chosen="I(~np.isnan(y))"), fit())
    found = fit("w.fillna(0) + w.isna() + C(job.fillna('none'))", data)
    assert_same(found, fit("filled + gap + work", made))
    assert_allclose(found.predict(data[:1]), found.predict()[:1])
    assert_allclose(found.marginal_effects().loc["w", "estimate"], found.params["outcome"].iloc[1])
    for term in [
        "I(w > 40)",
        "np.where(w > 40, 1, 0)",
        "w.fillna(0) + w:x",
        "age.where(w.notna())",
    ]:
        with pytest.warns(sl.EstimationWarning, match="Dropped 500 rows"):
            fit(data=data, selection=f"x + z + {term}")


def test_redundant_dummies_are_left_out_and_listed():
    data = people().query("not (state == 3 and year == 2015)").eval("cell = 100 * state + t")
    found, cells = fit("x + C(state):C(year)", data), fit("x + C(cell)", data)
    assert_allclose(found.predict_interval(), cells.predict_interval(), rtol=1e-6)
    ((equation, term),) = found.omitted
    assert equation == "outcome" and "2015" in term and term in str(found)
    with pytest.raises(sl.DataError, match="combination of levels"):
        found.predict(data[:1].assign(state=3, year=2015))
    with pytest.warns(sl.EstimationWarning, match=r"no marginal effect for .*state\[3\]"):
        assert_allclose(
            found.marginal_effects().loc["x"], cells.marginal_effects().loc["x"], rtol=1e-5
        )

    trends = fit("x + C(state) + C(year) + C(state):year", method="ml")
    assert len(trends.omitted) == 1
    centred = fit(
        "x + C(year) + C(state) + " + " + ".join(f"I((state == {k}) * t)" for k in range(2, 6)),
        method="ml",
    )
    assert_allclose(trends.llf, centred.llf)


def test_a_cell_that_only_the_unselected_fill_has_no_prediction():
    empty = (people()["state"] == 3) & (people()["kids"] == 2)
    data = people().assign(d=lambda t: t["d"] * ~empty)
    assert fit("x + C(state)*C(kids)", data).predict().isna().equals(empty)


@pytest.mark.parametrize("name", ["law", "said", "I(state > 3)", "C(law)", "region"])
@pytest.mark.parametrize("order", ["{} + C(state)", "C(state) + {}"])
def test_an_absorbed_regressor_is_refused_by_its_own_name(name, order):
    data = people().assign(
        law=lambda t: (t["state"] > 3) * 1, said=lambda t: t["law"].map({0: "no", 1: "yes"})
    )
    data["region"] = data["state"].map(dict(enumerate("_nnsew")))
    with pytest.raises(sl.IdentificationError, match="fixed effects") as refusal:
        fit(order.format(name), data)
    assert str(refusal.value).startswith(f"'{name}")


@pytest.mark.parametrize("trend", ["", " + year + I(year**2) + I(year**3)"])
def test_separation_names_every_level_and_the_base(trend):
    data = people().assign(
        d=lambda t: t["d"].mask(t["age"].isin([20, 35]), 0).mask(t["age"] == 45, 1),
        y=lambda t: t["every"],
    )
    rows = data["age"].isin([20, 35, 45]).sum()
    with pytest.raises(sl.IdentificationError, match=f"in {rows} rows by 'age' at 20, 35, 45, so"):
        fit(data=data, selection="x + z + C(age)" + trend)


@pytest.mark.parametrize(
    "terms",
    [
        "poly(x, 60):poly(z, 60):poly(age, 30)",
        "bs(x, df=200000)",
        "I(poly(x, 10**7))",
        "cr(x, 10**6)",
        "*".join(f"I(x + {k})" for k in range(22)),
        "(" + " + ".join(f"I(x + {k})" for k in range(30)) + ")**30",
        "bs(x, df=1500):C(age)",
    ],
    ids=lambda text: text[:20],
)
def test_an_oversized_formula_is_refused_before_it_is_built(terms):
    fit()
    tracemalloc.start()
    try:
        with pytest.raises(sl.DataError, match="limit"):
            fit(terms)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_oversized_counts_are_refused():
    with pytest.raises(ValueError, match="limit"):
        fit(cov="bootstrap", n_boot=10**9)
    with pytest.raises(ValueError, match="limit"):
        sl.monte_carlo(lambda rng: 0, {"a": float}, reps=10**9)


def test_fits_in_threads_leave_the_warning_filters_alone():
    data = people().astype({"state": str})
    fit("C(state) + bs(x, df=4)", data).predict()
    before = list(warnings.filters)
    threads = [
        threading.Thread(
            target=lambda: [fit("C(state) + bs(x, df=4)", data).predict() for _ in range(8)]
        )
        for _ in range(6)
    ]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert warnings.filters == before
