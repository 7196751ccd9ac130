"""What must hold in every estimator: the shape of results, invariances, and named faults."""

import html
import io
import pickle
import pickletools
import re

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from estimators import CASES
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selection_lab as sl
from selection_lab.core.estimation import workers
from selection_lab.core.numerics.arrays import kernel

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
FITS = {}


def cases(*needs):
    names = [name for name, case in CASES.items() if not case.lacks & set(needs)]
    return pytest.mark.parametrize("case", [CASES[name] for name in names], ids=names)


def usual(case):
    if id(case) not in FITS:
        FITS[id(case)] = case.fit()
    return FITS[id(case)]


def assert_same(fit, other, errors=True):
    scale = other.bse.where(other.bse > 0, 1).to_numpy()
    assert_allclose(fit.params.to_numpy() / scale, other.params.to_numpy() / scale, atol=1e-4)
    if errors:
        assert_allclose(fit.bse, other.bse, rtol=1e-3)


def stacked(parts):
    """Copies of data, one under another. A copy of a market is a new market."""
    data = pd.concat(part.assign(copy=k) for k, part in enumerate(parts)).reset_index(drop=True)
    return data.eval("market = 10 * market + copy") if "market" in data else data


def figure_of(drawn):
    return getattr(drawn, "figure", drawn)


@cases()
def test_a_result_has_every_member_and_pickles(case):
    fit = pickle.loads(pickle.dumps(usual(case)))
    assert fit.converged
    assert fit.nobs > 0
    assert fit.params.index.names == ["equation", "term"]
    for table in (fit.bse, fit.pvalues, fit.conf_int(), fit.cov_params(), fit.cov_params().T):
        assert table.index.equals(fit.params.index)
    assert list(fit.conf_int()) == ["lower", "upper"]
    assert len(fit.tidy()) == len(fit.params)
    assert str(fit) == str(usual(case).summary())
    assert_allclose(fit.predict(), usual(case).predict())
    plt.close(figure_of(fit.plot()))


@cases()
def test_a_saved_result_reports_as_the_fit_did(case, tmp_path):
    sl.save(fit := usual(case), path := tmp_path / "fit.json")
    loaded = sl.load(path)
    assert str(loaded) == str(fit)
    assert_frame_equal(loaded.tidy(0.1), fit.tidy(0.1))
    assert_frame_equal(loaded.cov_params(), fit.cov_params())
    assert str(sl.compare([loaded])) == str(sl.compare([fit]))
    assert [x.code for x in loaded.warnings] == [x.code for x in fit.warnings]
    key = fit.tvalues.abs().idxmax()
    assert loaded.wald_test(key) == fit.wald_test(key)
    assert path.stat().st_size < 3000 + 100 * len(fit.params) ** 2  # no room for the rows


@cases()
def test_a_pickle_names_no_class_of_formulaic(case):
    names = [argument for _, argument, _ in pickletools.genops(pickle.dumps(usual(case)))]
    assert any(str(name).startswith("selection_lab.") for name in names)
    assert not [name for name in names if str(name).startswith("formulaic")]


@cases("robust")
def test_options_act_or_raise(case):
    other = {"cov": "bootstrap", "n_boot": 5} if "hessian" in case.lacks else {"cov": "hessian"}
    assert not np.allclose(case.fit(cov="robust").bse, case.fit(**other).bse)
    with pytest.raises(ValueError, match="not an option"):
        case.fit(cov="HC7")
    with pytest.raises(TypeError):
        case.fit(robust=True)


@cases("robust")
def test_a_bootstrap_can_be_sent_to_workers(case, monkeypatch):
    here = case.fit(cov="bootstrap", n_boot=3).bse
    monkeypatch.setattr(workers, "_worker_count", lambda pure: 1)  # each batch is still pickled
    assert_allclose(case.fit(cov="bootstrap", n_boot=3).bse, here, rtol=1e-9)


@cases()
def test_row_order_and_index_do_not_matter_and_the_data_stay(case):
    data = case.data().sample(frac=1, random_state=0)
    data.index = [f"row {k % 7}" for k in range(len(data))]
    before = data.copy(deep=True)
    assert_same(case.fit(data), usual(case), errors="exact errors" not in case.lacks)
    assert_frame_equal(data, before)


@cases()
def test_units_do_not_matter(case):
    fit, base = case.fit(case.data().eval("x = x * 1e6")), usual(case)
    assert fit.converged
    slack = 50 if "smooth criterion" in case.lacks else 1  # a kinked minimum is less exact
    assert_allclose(fit.predict(), base.predict(), rtol=1e-4 * slack, atol=1e-5 * slack)
    slopes = base.params.index.get_level_values("term") == "x"
    assert_allclose(fit.tvalues[slopes], base.tvalues[slopes], rtol=1e-3 * slack)


def assert_same_slope(fit, other, term, slack=1):
    assert fit.converged
    assert_allclose(
        fit.predict(), other.predict(), atol=1e-5 * slack * np.std(other.predict().to_numpy())
    )
    ours, theirs = (
        f.tidy()
        .set_index("term")
        .filter(regex=rf"(^|\W){re.escape(term)}($|\W)", axis=0)
        .sort_index(kind="stable")
        for f in (fit, other)
    )
    assert len(ours)
    assert_allclose(ours["std_error"], theirs["std_error"], rtol=1e-3 * slack)
    assert_allclose(ours["statistic"], theirs["statistic"], atol=1e-3 * slack)


def with_years(case):
    data = case.data()
    return data.assign(t=np.random.default_rng(0).integers(-4, 6, len(data)))


def smoothly(case):
    return {"first_step": "smooth"} if "outside" in case.model else {}


@cases()
def test_the_origin_of_a_regressor_does_not_matter(case):
    data, options = with_years(case), case.plus("t + I(t**2)") | smoothly(case)
    fit, base = case.fit(data.eval("t = t + 2015"), **options), case.fit(data, **options)
    assert_same_slope(fit, base, "I(t ** 2)", 50 if "smooth criterion" in case.lacks else 1)


@cases()
def test_the_order_of_terms_does_not_matter(case):
    data = with_years(case).assign(g=lambda t: np.arange(len(t)) % 3)
    fit, base = (
        case.fit(data, **case.plus(terms) | smoothly(case)) for terms in ("t + C(g)", "C(g) + t")
    )
    assert_same_slope(fit, base, "t", 50 if "smooth criterion" in case.lacks else 1)


@cases()
def test_a_redundant_dummy_is_left_out_and_listed(case):
    data = case.data().assign(g=lambda t: np.arange(len(t)) % 4, h=lambda t: t["g"].clip(upper=2))
    fit, base = (
        case.fit(data, **case.plus(terms) | smoothly(case)) for terms in ("C(h) + C(g)", "C(g)")
    )
    assert_same_slope(fit, base, "x", 50 if "smooth criterion" in case.lacks else 1)
    assert "C(h)[T.2]" in str(fit)


@cases("weights")
def test_frequency_weights_equal_repeated_rows(case):
    data = case.data().assign(count=lambda t: 1 + t.get("market", t.index) % 3)
    weighted = case.fit(data, weights="count", weight_type="frequency")
    repeated = case.fit(stacked(data[data["count"] > k] for k in range(3)))
    assert weighted.nobs == repeated.nobs
    assert_same(weighted, repeated, errors="exact errors" not in case.lacks)


def small_types(data):
    exact = [
        name
        for name in data.select_dtypes(float)
        if data[name].equals(data[name].astype("float32").astype(float))
    ]
    tiny = [name for name in data.select_dtypes(int) if data[name].abs().max() < 128]
    return data.astype(dict.fromkeys(exact, "float32") | dict.fromkeys(tiny, "int8"))


FRAMES = {
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "small": small_types,
    "text": lambda data: data.astype("string"),
    "polars": pl.from_pandas,
    "table": pa.Table.from_pandas,
}


@cases()
@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_frame_gives_the_same_fit(case, kind):
    assert_same(case.fit(FRAMES[kind](case.data())), usual(case))


@cases()
def test_a_path_gives_the_same_fit(case, tmp_path):
    case.data().to_csv(tmp_path / "data.csv", sep=";", decimal=",", index=False)
    assert_same(case.fit(tmp_path / "data.csv"), usual(case))


@cases("choice")
@pytest.mark.parametrize("labels", [(False, True), ("no", "yes")])
@pytest.mark.parametrize("dtype", [None, "category"])
def test_the_coding_of_a_choice_does_not_matter(case, labels, dtype):
    data = case.data().assign(d=lambda t: pd.Series(np.array(labels)[t["d"]], t.index, dtype))
    fit = case.fit(data, **{"outside": labels[0]} if "outside" in case.model else {})
    assert_same(fit, usual(case))
    assert str(labels[1]) in str(fit) or "d = 1" in str(fit)


@cases()
@pytest.mark.parametrize("name", ["<script>é $a_b$ & c", "=1+2 `x"])
def test_names_stay_text(case, name, tmp_path):
    names = {"x": name, "d": "took part?"}
    fit = case.fit(case.data().rename(columns=names), **case.renamed(names))
    assert_same(fit, usual(case))
    report = sl.compare({name: fit}, title=name)
    for page in (fit._repr_html_(), report.as_html()):
        assert "<script>" not in page
        assert name in html.unescape(page)
    assert not any(raw in report.as_latex() for raw in ["$a_", "a_b", "$ & c", "<"])
    report.save(tmp_path / "table.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == name} == {"s"}
    figure = figure_of(fit.plot())
    figure.savefig(io.BytesIO(), format="svg")
    assert not any("$a_b$" in text.get_text() for text in figure.findobj(plt.Text))
    plt.close(figure)


@cases("missing")
def test_missing_values_are_counted_or_refused(case):
    data = case.data().astype({"x": object})
    data.loc[data.index[:3], "x"] = "."
    with pytest.warns(sl.EstimationWarning, match="Dropped 3 rows.*'x'"):
        fit = case.fit(data)
    assert_same(fit, case.fit(case.data().iloc[3:]))
    assert "Dropped 3 rows" in str(fit)
    with pytest.raises(sl.DataError, match="'x' in 3"):
        case.fit(data, missing="raise")


@cases()
def test_bad_columns_are_named(case):
    data = case.data().assign(twice=lambda t: 2 * t["x"], far=np.inf)
    for term, message in [
        ("X", "Did you mean 'x'"),
        ("twice", "twice.* is collinear"),
        ("far", "'far' is infinite"),
    ]:
        with pytest.raises((sl.DataError, sl.IdentificationError), match=message):
            case.fit(data, **case.plus(term))


@cases("cluster")
def test_clusters_need_ids(case):
    for ids, message in [(1, "one cluster"), (lambda t: t["x"].mask(t["x"] > 0.5), "is missing")]:
        with pytest.raises(sl.DataError, match=f"'state' .*{message}"):
            case.fit(
                FRAMES["arrow"](case.data().assign(state=ids)), cluster="state", cov="bootstrap"
            )


def with_groups(case):
    data = case.data()
    unit = data["market"] if "market" in data else pd.Series(np.arange(len(data)))
    return data.assign(
        unit=unit, pair=unit // 2, twin=unit // 2, half=unit // 2 % 2, other=unit % 97
    )


@cases("robust")
def test_every_design_reaches_the_errors(case):
    def errors(**design):
        return case.fit(with_groups(case), cov="robust", **design).bse

    one_way = errors(cluster="pair")
    assert_allclose(errors(cluster=["pair", "twin"]), one_way, rtol=1e-5)  # V + V - V
    for design in ({"cluster": ["pair", "other"]}, {"cluster": "pair", "strata": "half"}):
        assert 1e-6 < (errors(**design) / one_way - 1).abs().max() < 0.6
    with pytest.raises(sl.DataError, match="'other' lie in more than one stratum of 'half'"):
        errors(cluster="other", strata="half")


def with_replicates(case):
    """The case's data in sixteen groups, with a jackknife's weights."""
    data = with_groups(case).assign(
        psu=lambda t: t["unit"] % 16, full=lambda t: 1.0 + t["unit"] % 3
    )
    return data.assign(**{f"r{k}": data["full"] * (data["psu"] != k) * 16 / 15 for k in range(16)})


@cases("robust")
def test_replicate_weights_stand_in_for_the_clusters_behind_them(case):
    data, design = with_replicates(case), {"weights": "full", "cov": "robust"}
    fit = case.fit(data, **design, replicates="r", replicate_scale=15 / 16)
    clustered = case.fit(data, **design, cluster="psu")
    assert_same(fit, clustered, errors=False)
    assert 0.9 < (fit.bse / clustered.bse).median() < 1.15
    assert "16 replicate weights" in fit.cov_type


@cases()
def test_a_likelihood_has_criteria_and_a_profile(case):
    fit = usual(case)
    if fit.llf is None:
        with pytest.raises(sl.IdentificationError):
            fit.conf_int(method="profile")
        return
    assert fit.aic < fit.bic
    key = fit.tvalues.abs().drop("error", errors="ignore").idxmax()
    ends = fit.conf_int(method="profile", params=key)
    assert_allclose(ends, fit.conf_int(params=key), atol=0.7 * fit.bse[key])


@cases("choice")
def test_separation_is_never_an_ordinary_fit(case):
    data = case.data().assign(veteran=lambda t: t["d"] * (np.arange(len(t)) % 3 == 0))
    with pytest.raises(sl.IdentificationError, match="veteran"):
        case.fit(data, **case.plus("veteran"))


@cases()
def test_an_id_used_as_a_factor_is_refused(case):
    data = stacked([case.data()] * 4).assign(id=lambda t: t.index)
    with pytest.raises(sl.DataError, match="limit"):
        case.fit(data, **case.plus("C(id)"))


@cases("predict")
def test_one_new_row_is_predicted_as_in_the_sample(case):
    data = case.data().assign(race=lambda t: np.arange(len(t)) % 3)
    fit = case.fit(data, **case.plus("C(race)"))
    row = data.drop(columns=["y", "yes"], errors="ignore").iloc[[5], ::-1]
    own = case.function.__module__ == "guide_models"
    kind = {"kind": "probability"} if hasattr(fit, "predict_interval") and not own else {}
    kind = {"kind": "selection"} if own and "selection" in case.model else kind
    assert_allclose(fit.predict(row, **kind), fit.predict(**kind).iloc[[5]])
    with pytest.raises(sl.DataError, match=r"'race'.* 7"):
        fit.predict(row.assign(race=7), **kind)


@cases("age")
def test_a_small_integer_can_be_squared(case):
    options = case.plus("I(age**2)") | ({"first_step": "smooth"} if "outside" in case.model else {})
    assert_same(case.fit(case.data().astype({"age": "int8"}), **options), case.fit(**options))


def test_a_product_of_large_factors_is_refused_before_it_is_built():
    data = (
        CASES["heckman"].data().assign(a=lambda t: t.index, b=lambda t: t.index.astype(str) + "th")
    )
    with pytest.raises(sl.DataError, match=r"490,003 columns.*limit"):
        CASES["heckman"].fit(data, selection="d ~ x + z + C(a):b")


def test_an_interrupt_inside_a_kernel_stays_an_interrupt():
    def interrupted():  # what numba raises when a signal lands as it boxes the answer
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    stand_in = kernel(interrupted)
    stand_in._compiled = interrupted
    with pytest.raises(KeyboardInterrupt):
        stand_in()
