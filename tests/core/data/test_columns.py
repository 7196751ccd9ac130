"""Codes for no answer, long ids and Python objects reach a fit as what they are, or are named."""

import ast
import re
import uuid
from datetime import date
from decimal import Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pandas.io.stata import StataMissingValue

import selection_lab as sl

N = 240


def people():
    rng = np.random.default_rng(5)
    x, z, u, e = rng.normal(size=(4, N))
    works = (0.5 + x + 2 * z + u > 0) * 1
    pay = np.where(works, 300 + 40 * x + 10 * u + 20 * e, np.nan).round()
    return pd.DataFrame({"x": x, "z": z, "works": works, "pay": pay, "g": np.arange(N) // 6})


def fit(data, outcome="pay ~ x", **options):
    return sl.heckman(data, selection="works ~ x + z", outcome=outcome, method="twostep", **options)


def assert_same(one, other):
    assert_allclose([one.params, one.bse], [other.params, other.bse], rtol=1e-9)


def saved(path, data, labels):
    getattr(pyreadstat, f"write_{path.suffix[1:]}")(data, path, variable_value_labels=labels)
    return path


@pytest.mark.parametrize("ending", ["dta", "sav"])
@pytest.mark.parametrize(
    ("code", "label"), [(9999999, "N.I.U."), (-9, "Refused"), (-2, "ei vastausta"), (0, "Missing")]
)
def test_a_code_for_no_answer_is_named_and_its_remedy_works(tmp_path, ending, code, label):
    clean = people()
    clean.loc[clean.index[clean["works"] == 1][:7], "pay"] = np.nan
    path = saved(tmp_path / f"a.{ending}", clean.fillna(code), {"pay": {code: label}})
    with pytest.warns(sl.EstimationWarning, match=f"'pay' has {code} = '{label}' in 7 rows"):
        (text,) = fit(path).warnings
    with pytest.warns(sl.EstimationWarning, match=f"in {clean['pay'].isna().sum()} rows"):
        sl.read_data(path)
    remedy = ast.literal_eval(re.search(r"missing_values=(.*)\)", text)[1])
    assert_allclose(sl.read_data(path, missing_values=remedy), clean)


def test_codes_that_a_fit_does_not_take_for_numbers_bring_no_warning(tmp_path):
    data = people().fillna(9999999)
    data = data.assign(mood=np.resize([1, 2, 3, -9], N), spare=data["g"].replace(3, -1))
    labels = {
        "pay": {9999999: "NIU"},
        "works": {0: "Refused", 1: "Answered"},
        "mood": {1: "low", 2: "fair", 3: "high", -9: "Don't know"},
        "spare": {-1: "Refused"},
    }
    path = saved(tmp_path / "a.dta", data, labels)
    for terms in ["x", "x + C(mood)", "x + I(mood == 3)", "x + np.where(mood < 0, 2, mood)"]:
        assert fit(path, f"pay ~ {terms}").warnings == []
    for terms in ["mood", "I(mood > 2)"]:
        with pytest.warns(sl.EstimationWarning, match="'mood' has -9"):
            fit(path, f"pay ~ x + {terms}")
    with pytest.warns(sl.EstimationWarning, match="'spare' has -1"):
        fit(path, cluster="spare")


@pytest.mark.parametrize(
    "labels",
    [
        {1: "DE", 2: "DK", 3: "FR", 4: "SE", 5: "Na-Dene", 0: "other", 99: "elsewhere"},
        {0: "none", 99: "99 or more"},
        {99: "top-coded"},
        {0: "not at all", 5: "very much"},
    ],
)
def test_ordinary_labels_bring_no_warning(tmp_path, labels):
    data = people().assign(k=np.resize([0, 1, 2, 3, 4, 5, 99], N))
    path = saved(tmp_path / "a.sav", data, {"k": labels})
    assert fit(sl.read_data(path), "pay ~ x + k").warnings == []


def test_stata_labels_need_nothing_private_from_pandas(tmp_path, monkeypatch):
    class PublicReader:
        def __init__(self, reader):
            self.read, self.value_labels = reader.read, reader.value_labels

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    path = saved(tmp_path / "a.dta", people(), {"works": {0: "no", 1: "yes"}})
    reader = pd.read_stata
    monkeypatch.setattr(pd, "read_stata", lambda *a, **k: PublicReader(reader(*a, **k).__enter__()))
    words = sl.read_data(path, value_labels=True)["works"]
    assert list(words == "yes") == list(people()["works"] == 1)


def workbook(table, path):
    book = openpyxl.Workbook()
    book.active.append(table.column_names)
    for i, row in enumerate(table.to_pylist(), 2):
        book.active.append(list(row.values()))
        if row["id"] is not None:  # a number with all its digits, which openpyxl would round
            book.active.cell(i, len(row), str(row["id"])).data_type = "n"
    book.save(path)


def through(write, ending):
    def convert(table, folder):
        write(table, folder / f"a.{ending}")
        return folder / f"a.{ending}"

    return convert


def as_objects(kind):
    def convert(table, _):
        ids = [None if x is None else kind(x) for x in table["id"].to_pylist()]
        return table.to_pandas().assign(id=pd.Series(ids, dtype=object))

    return convert


SOURCES = {
    "csv": through(lambda t, p: pl.DataFrame(t.to_pydict()).write_csv(p), "csv"),
    "xlsx": through(workbook, "xlsx"),
    "parquet": through(pyarrow.parquet.write_table, "parquet"),
    "feather": through(pyarrow.feather.write_feather, "feather"),
    "arrow": lambda table, _: table,
    "polars": lambda table, _: pl.DataFrame(table.to_pydict()),
    "polars 128": lambda table, _: pl.DataFrame(table.to_pydict()).cast({"id": pl.Int128}),
    "backed": lambda table, _: table.to_pandas(types_mapper=pd.ArrowDtype),
    **{kind.__name__: as_objects(kind) for kind in (int, np.int64, Decimal)},
}


@pytest.mark.filterwarnings("ignore:Dropped 1 row")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("source", SOURCES)
def test_long_ids_beside_a_null_stay_distinct(tmp_path, source, sign):
    data = people()
    data.loc[0, "x"] = np.nan
    ids = [None, *(sign * (4 * 10**16 + int(k)) for k in data["g"][1:])]
    table = pa.table({k: pa.array(data[k], from_pandas=True) for k in data} | {"id": ids})
    given = SOURCES[source](table, tmp_path)
    assert_same(fit(given, cluster="id"), fit(data, cluster="g"))
    assert len(fit(given, "pay ~ C(id)").params) == len(fit(data, "pay ~ C(g)").params)


def test_long_ids_survive_a_missing_code_and_are_never_a_slope(tmp_path):
    data = people().assign(id=lambda d: 10**17 + d["g"])
    data.assign(id=[-1, *data["id"][1:]]).to_parquet(tmp_path / "a.parquet")
    read = sl.read_data(tmp_path / "a.parquet", missing_values={"id": [-1, str(10**17 + 39)]})
    assert read["id"].dropna().tolist() == data["id"][1:-6].tolist()
    with pytest.raises(sl.DataError, match=r"'id' holds whole numbers.*C\(id\)"):
        fit(data, "pay ~ id")
    with pytest.warns(sl.EstimationWarning, match=r"'id' stores ids .* as floats"):
        fit(data.assign(id=1e17 + 100.0 * data["g"]), cluster="id")


def test_an_id_may_span_two_columns():
    data = people().assign(state=lambda d: d["g"] // 10, county=lambda d: d["g"] % 10)
    data["county"] = data["county"].map("c{}".format)
    assert_same(fit(data, cluster=[["state", "county"]]), fit(data, cluster="g"))
    assert_same(fit(data, strata=["state", "county"]), fit(data, strata="g"))
    for cluster in ["county", ["state", "county"]]:
        with pytest.raises(sl.DataError, match=r"cluster=\[\['state', 'county'\]\]"):
            fit(data, strata="state", cluster=cluster)
    assert_same(
        fit(data, strata="state", cluster=[["state", "county"]]),
        fit(data, strata="state", cluster="g"),
    )
    with pytest.raises(sl.DataError, match=r"'county'.* is missing in 1 row"):
        fit(data.assign(county=data["county"].mask(data.index == 4)), cluster=[["state", "county"]])


NUMBERS = {
    "Decimal": lambda k: Decimal(k) / 4,
    "Fraction": lambda k: Fraction(k, 4),
    "mixed": lambda k: [Fraction(k, 4), Decimal(k) / 4, k / 4, np.float32(k / 4)][k % 4],
}
LABELS = {
    "UUID": lambda k: uuid.UUID(int=k),
    "tuple": lambda k: (k, "a"),
    "mixed": lambda k: [date(2000, 1, 1 + k % 28), f"k{k}", uuid.UUID(int=k)][k % 3],
}
REFUSED = {"list": lambda k: [k], "dict": lambda k: {"k": k}, "array": lambda k: np.arange(k)}


def with_objects(make, data=None):
    data = people().assign(k=np.resize(np.arange(1, 25), N)) if data is None else data
    return data.assign(o=np.fromiter(map(make, data["k"].tolist()), object))


@pytest.mark.parametrize("kind", NUMBERS)
def test_objects_that_are_numbers(kind):
    data = with_objects(NUMBERS[kind])
    assert_same(fit(data, "pay ~ o", weights="o"), fit(data, "pay ~ I(k / 4)", weights="k"))
    assert_same(fit(data, cluster="o"), fit(data, cluster="k"))


@pytest.mark.parametrize("kind", LABELS)
def test_objects_that_are_labels(kind):
    data = with_objects(LABELS[kind])
    assert_same(fit(data, cluster="o"), fit(data, cluster="k"))
    slopes = [fit(data, f"pay ~ x + {term}").params["outcome", "x"] for term in ("o", "C(k)")]
    assert_allclose(*slopes)
    with pytest.raises(sl.DataError, match="'o'"):
        fit(data, weights="o")


@pytest.mark.parametrize("kind", REFUSED)
def test_nested_objects_are_refused_only_where_they_are_used(kind):
    data = with_objects(REFUSED[kind])
    assert_same(fit(data), fit(people()))
    uses = [{"outcome": x} for x in ("o ~ x", "pay ~ o", "pay ~ C(o)", "pay ~ I(o > 1)")]
    for use in [*uses, *({name: "o"} for name in ("cluster", "strata", "weights"))]:
        with pytest.raises(sl.DataError, match="Column 'o' holds"):
            fit(data, **use)


def test_bytes_are_ids_and_no_regressor():
    data = with_objects(lambda k: bytes([200, k]))
    assert_same(fit(data, cluster="o"), fit(data, cluster="k"))
    with pytest.raises(sl.DataError, match="'o' holds bytes"):
        fit(data, "pay ~ o")


def test_statas_missing_values_are_gaps():
    data, gap = people(), StataMissingValue(101)
    assert_same(fit(data.assign(pay=[gap if np.isnan(x) else x for x in data["pay"]])), fit(data))
    with pytest.raises(sl.DataError, match="'g' is missing in 1 row"):
        fit(data.assign(g=[gap, *data["g"][1:]]), cluster="g")


@pytest.mark.parametrize("values", [{"a": 1, "b": "x"}, [1, 2], b"\xff", Decimal("1.5")])
def test_an_unused_column_of_polars_or_arrow_stops_nothing(values):
    columns = people().to_dict("list") | {"o": [None, *[values] * (N - 1)]}
    for table in (pl.DataFrame(columns), pa.table(columns)):
        assert_same(fit(table), fit(people()))


def test_a_lag_is_refused_for_what_it_is():
    with pytest.raises(sl.DataError, match=r"no earlier ones. Compute the term as a column"):
        fit(people(), "pay ~ x.shift(1)")


def test_a_transform_keeps_its_state_without_formulaics_private_mark(monkeypatch):
    from formulaic.transforms import TRANSFORMS

    monkeypatch.delattr(TRANSFORMS["center"], "__is_stateful_transform__", raising=False)
    found = fit(data := people(), "pay ~ center(x)")
    assert_allclose(found.predict(data[:2]), found.predict(data)[:2])
