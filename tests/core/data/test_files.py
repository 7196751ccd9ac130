"""A file as people save it gives the numbers, and so the estimates, of a clean one."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from numpy.testing import assert_allclose

import selection_lab as sl

MODEL = {"selection": "inlf ~ educ + faminc + kidslt6", "outcome": "lwage ~ educ"}


@pytest.fixture(scope="module")
def clean():
    data = sl.load_data("mroz")[["inlf", "lwage", "educ", "faminc", "kidslt6"]]
    ids = [f"{k:04}" for k in range(len(data))]
    return data.assign(id=ids, région=np.resize(["AA", "NA", "Zürich, CH"], len(data)))


def assert_same(path, clean, **options):
    read = sl.read_data(path, **options)
    assert list(read) == list(clean)
    assert_allclose(read.iloc[:, :5], clean.iloc[:, :5], rtol=1e-12)
    assert read.iloc[:, 5:].to_numpy().tolist() == clean.iloc[:, 5:].to_numpy().tolist()


def grouped(data, mark):
    return data.assign(faminc=[f"{x:,.0f}".replace(",", mark) for x in data["faminc"]])


def padded(data):
    spaced = data.astype(object).map(lambda x: f" {x} ", "ignore").rename(columns=" {} ".format)
    lines = [f",{line},," for line in spaced.to_csv(index=False).splitlines()]
    return "\n".join(["Married women, 1975", "", *lines[:9], ",,,,,,,,,", "", *lines[9:], "", ""])


SPELLINGS = {
    "plain": lambda d: d.to_csv(index=False).encode(),
    "bom": lambda d: d.to_csv(index=False).encode("utf-8-sig"),
    "utf-16": lambda d: d.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda d: d.to_csv(index=False).encode("utf-16-be"),
    "german": lambda d: grouped(d, ".").to_csv(index=False, sep=";", decimal=",").encode(),
    "french": lambda d: grouped(d, "\u202f").to_csv(index=False, decimal=",").encode(),
    "thousands": lambda d: grouped(d, ",").to_csv(index=False).encode(),
    "declared": lambda d: ("sep=|\n" + d.to_csv(index=False, sep="|")).encode(),
    "spaces": lambda d: d.to_csv(index=False, sep=" ", na_rep=".").encode(),
    "crlf": lambda d: d.to_csv(index=False, lineterminator="\r\n").encode(),
    "cr": lambda d: d.to_csv(index=False, lineterminator="\r").encode(),
    "padded": lambda d: padded(d).encode(),
    **{
        mark: lambda d, mark=mark: d.to_csv(index=False, na_rep=mark).encode()
        for mark in [".", "NA", "n/a", "#N/A", ".a"]
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_files(spelling, clean, tmp_path):
    (tmp_path / "women.csv").write_bytes(SPELLINGS[spelling](clean))
    assert_same(tmp_path / "women.csv", clean)


def test_a_code_page_is_assumed_aloud_or_given(clean, tmp_path):
    clean.to_csv(path := tmp_path / "women.csv", index=False, encoding="cp1252")
    with pytest.warns(sl.EstimationWarning, match="'région' looks wrong"):
        assert_same(path, clean)
    assert_same(path, clean, encoding="cp1252")


WRITERS = {
    **dict.fromkeys(
        ["csv.gz", "csv.zip", "csv.bz2", "CSV.xz"], lambda d, p: d.to_csv(p, index=False)
    ),
    "xlsx": lambda d, p: d.to_excel(p, index=False, startrow=2, startcol=1, na_rep="n/a"),
    "ods": lambda d, p: d.to_excel(p, index=False),
    "dta": lambda d, p: d.to_stata(p, write_index=False, version=118),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_other_formats(ending, clean, tmp_path):
    WRITERS[ending](clean, path := tmp_path / f"women.{ending}")
    assert_same(path, clean)
    assert_allclose(sl.heckman(path, **MODEL).params, sl.heckman(clean, **MODEL).params)


def test_sas_transport_keeps_its_zeros(clean, tmp_path):
    pyreadstat.write_xport(clean.iloc[:, :5], path := tmp_path / "women.xpt", file_format_version=5)
    assert_allclose(sl.heckman(path, **MODEL).params, sl.heckman(clean, **MODEL).params)


def test_value_labels_leave_numbers_alone(clean, tmp_path):
    labels = {"inlf": {0: "stays home", 1: "employed"}, "educ": {17: "17 or more"}}
    clean.to_stata(tmp_path / "w.dta", write_index=False, version=118, value_labels=labels)
    pyreadstat.write_sav(clean, tmp_path / "w.sav", variable_value_labels=labels)
    for path in tmp_path.iterdir():
        assert_same(path, clean)
        labelled = sl.read_data(path, value_labels=["inlf"])
        assert (labelled["inlf"][0], labelled["educ"].max()) == ("employed", 17)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('a,b\n"1,234",1\n980,0\n', {"decimal": "."}, [1234, 980]),
        ('a,b\n"1,234",1\n980,0\n', {"thousands": "."}, [1.234, 980]),
        ("a,b\n1.234,1\n980,0\n", {}, [1.234, 980]),
        ("a\n1,5\n2,25\n3,5\n", {}, [1.5, 2.25, 3.5]),
        ("a,b\n-99,1\n5,0\n", {"missing_values": [-99]}, [np.nan, 5]),
        ("a,b\n$1.50,1\n(2),0\n5%,0\n", {}, [1.5, -2, 0.05]),
        ("a,b\nTRUE,x\nfalse,y\n", {}, [True, False]),
        ("a,b\n12,x\nNA,y\n", {"text": ["a"]}, ["12", "NA"]),
        ("x,y\nignored,too\na,2020\n1,2\n", {"header": 3}, [1]),
    ],
)
def test_spellings_and_options(content, options, expected, tmp_path):
    (tmp_path / "x.csv").write_text(content)
    np.testing.assert_equal(sl.read_data(tmp_path / "x.csv", **options)["a"].tolist(), expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.csv", 'a,b\n"1,234",1\n980,0\n', "'a' has '1,234'.*decimal="),
        ("x.csv", "a;b\n1.234;1\n980;0\n", "'a' has '1.234'.*decimal="),
        ("x.csv", "a,b\n1,2\n3,4\n5,6,7\n", "row 3 has more fields"),
        ("x.csv", "a,b\n" + "1,2\n" * 300 + "5,6,7\n", "line 302"),
        ("x.csv", "1,2\n3,4\n", "no row of column names"),
        ("x.csv", "", "no table"),
        ("x.dta", "a,b\n", "Cannot read 'x.dta'"),
        ("x.pkl", "", "ending is none of"),
    ],
)
def test_what_cannot_be_read_is_named(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(sl.DataError, match=message):
        sl.read_data(tmp_path / name)


def test_a_row_of_totals_is_left_out_aloud(tmp_path):
    (path := tmp_path / "x.csv").write_text("firm,sales\nBP,2\nShell,3\nTotal,4\n")
    assert len(sl.read_data(path)) == 3
    path.write_text("firm,sales\nBP,2\nShell,3\nTotal,5\n")
    with pytest.warns(sl.EstimationWarning, match="totals"):
        assert len(sl.read_data(path)) == 2


def test_a_missing_reader_names_its_install_command(clean, tmp_path, monkeypatch):
    pyreadstat.write_sav(clean, tmp_path / "w.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match="pip install pyreadstat"):
        sl.read_data(tmp_path / "w.sav")


def test_numbers_left_as_text_never_become_dummies(clean):
    with pytest.raises(sl.DataError, match=r"'faminc' holds numbers.*read_data"):
        sl.heckman(grouped(clean, ","), **MODEL)


def written(tmp_path, content, name="a.csv", **options):
    (tmp_path / name).write_text(content)
    return sl.read_data(tmp_path / name, **options)


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("rows", [1, 7, 200])
def test_a_transport_file_keeps_every_row(tmp_path, version, rows):
    data = pd.DataFrame(
        {"x": np.arange(rows) / 4, "town": ["Saint-Étienne du Bois"] * (rows - 1) + ["Ay"]}
    )
    pyreadstat.write_xport(data, tmp_path / "a.xpt", file_format_version=version)
    assert sl.read_data(tmp_path / "a.xpt").to_dict("list") == data.to_dict("list")


def test_an_old_excel_file(clean, tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Exported in May")
    sheet = book.add_sheet("Women")
    for i, row in enumerate([list(clean), *clean.to_numpy().tolist(), [], ["Source: PSID"]]):
        for j, cell in enumerate(row):
            sheet.write(i, j, None if pd.isna(cell) else cell)
    book.save(tmp_path / "a.xls")
    with pytest.warns(sl.EstimationWarning, match="sheet 'Women'|Source: PSID") as caught:
        assert_same(tmp_path / "a.xls", clean)
    assert sum(x.category is sl.EstimationWarning for x in caught) == 2


def test_r_files(tmp_path):
    order = ["none", "9", "10"]
    data = pd.DataFrame(
        {
            "x": [0.5, np.nan, 2],
            "k": pd.Categorical(["10", "9", "none"], order),
            "s": pd.Series(["é", "NA", "b"], dtype=object),
        }
    )
    rdata.write_rds(tmp_path / "a.rds", data)
    rdata.write_rda(tmp_path / "a.RData", {"n": np.ones(2), "first": data[["x"]], "second": data})
    for read in (
        sl.read_data(tmp_path / "a.rds"),
        sl.read_data(tmp_path / "a.RData", sheet="second"),
    ):
        assert_allclose(read["x"], data["x"])
        assert list(read["k"].cat.categories) == order and read["k"].tolist() == ["10", "9", "none"]
        assert read["s"].tolist() == ["é", "NA", "b"]
    with pytest.warns(sl.EstimationWarning, match="table 'first' of 'first', 'second'"):
        sl.read_data(tmp_path / "a.RData")


@pytest.mark.parametrize("version", [114, 117])
def test_old_stata_encodings(tmp_path, version):
    def stored(text):
        return text.encode("cp1250").decode("latin-1")

    data = pd.DataFrame({"town": [stored("Łódź"), "Elk"], "k": [1, 2]})
    labels = {"k": {1: stored("Won’t say"), 2: stored("Żonaty")}}
    data.to_stata(tmp_path / "a.dta", version=version, write_index=False, value_labels=labels)
    read = sl.read_data(tmp_path / "a.dta", encoding="cp1250", value_labels=True)
    assert read.to_dict("list") == {"town": ["Łódź", "Elk"], "k": ["Won’t say", "Żonaty"]}
    with pytest.warns(sl.EstimationWarning, match="Windows-1252"):
        assert sl.read_data(tmp_path / "a.dta", value_labels=True)["k"][0] == "Won’t say"


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels_keep_the_order_of_their_codes_and_stay_distinct(tmp_path, ending):
    data, path = pd.DataFrame({"k": [3, 1, 2, 9, 4]}), tmp_path / f"a.{ending}"
    labels = {"k": {1: "none", 2: "few", 3: "more", 4: "more", 9: "refused"}}
    getattr(pyreadstat, f"write_{ending}")(data, path, variable_value_labels=labels)
    for marks in ([9], ["refused"], {"k": "9"}):
        column = sl.read_data(path, value_labels=["k"], missing_values=marks)["k"]
        assert list(column.cat.categories) == ["none", "few", "more (3)", "more (4)"]
        assert column.isna().tolist() == [False, False, False, True, False]


def test_an_option_is_applied_or_refused(clean, tmp_path):
    read = written(tmp_path, "age,x\n30,-99\n-99,2\n", missing_values={"age": [-99]})
    assert read.isna().to_numpy().tolist() == [[False, False], [True, False]]
    clean.to_parquet(tmp_path / "a.parquet")
    for option in [
        {"encoding": "cp1250"},
        {"header": 2},
        {"sheet": 0},
        {"value_labels": True},
        {"text": ["educ"]},
    ]:
        with pytest.raises(sl.DataError, match=f"{next(iter(option))}="):
            sl.read_data(tmp_path / "a.parquet", **option)


def test_a_column_kept_as_text_enters_as_labels(clean, tmp_path):
    data = written(tmp_path, clean.to_csv(index=False), text=["educ"]).query("faminc > 0")
    kept, wrapped = (
        sl.heckman(
            d,
            selection=MODEL["selection"].replace("educ + ", ""),
            outcome=f"lwage ~ {term}",
            method="twostep",
        )
        for d, term in [(data, "educ"), (clean, "C(educ)")]
    )
    assert_allclose(kept.params, wrapped.params)


@pytest.mark.parametrize(
    "note",
    [
        "\nSource: a survey\n",
        "Notes: see Smith, 2020, table 3, row 4\nRetrieved in May, 2021\n",
        "* provisional,,,\n",
    ],
)
def test_notes_under_a_table_are_left_out(tmp_path, note):
    table = "kids,x,z,town\n" + "1,0.5,2,a\n2,1.5,3,b\n" * 30
    with pytest.warns(sl.EstimationWarning, match="notes under the table"):
        assert written(tmp_path, table + note).equals(written(tmp_path, table))


def test_a_last_row_with_only_a_name_is_no_note(tmp_path):
    assert len(written(tmp_path, "land,x,z\nChad,1,2\nPeru,3,4\nSri Lanka,,\n")) == 3


@pytest.mark.parametrize(
    "names", [['"Big', "b", 'c 5"', "d"], ["a", '"Big', "c", "d"], ['"Big" Al', "b", "c", "d"]]
)
def test_a_stray_quote_swallows_nothing(tmp_path, names):
    text = "x,name,z\n" + "".join(f"{k},{name},1\n" for k, name in enumerate(names))
    assert written(tmp_path, text)["name"].tolist() == names


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_a_table_as_r_writes_it(tmp_path, separator):
    rows = ['"x"|"line"', '"1"|0.5|"AA"', '"2"|NA|"NA"', '"3"|2|NA', '"5"|1|"UA, NA"']
    read = written(tmp_path, "\n".join(rows).replace("|", separator) + "\n", "a.txt")
    assert_allclose(read["x"], [0.5, np.nan, 2, 1])
    assert read["line"].fillna("?").tolist() == ["AA", "NA", "?", "UA, NA"]


TOWNS = [["town", "kids", "pay"], *([f"T{k}", k % 4, 10.5 + k * k] for k in range(30))]
NOTES = {
    "footnotes": [["* at constant prices"], ["1) excludes farms"]],
    "sentence": [["Figures are rounded to the nearest half"]],
    "second column": [[None, "see the codebook"]],
    "two cells": [[], ["Source", "the census"], ["Downloaded", 2021]],
    "two lines": [["Note: one line\nand another"]],
    "many": [[], *[["A line about the survey"]] * 60],
    "means": [["Mean", 1.43, 295.67], ["SD", 1.1, 270]],
}


def saved_rows(path, rows, margin=0):
    cells = pd.DataFrame(
        [[None] * margin + row + [None] * (3 - len(row)) for row in rows], dtype=object
    )
    (cells.to_csv if path.suffix == ".csv" else cells.to_excel)(path, header=False, index=False)
    return path


@pytest.mark.parametrize("margin", [0, 1])
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("kind", NOTES)
def test_notes_are_named_and_the_footer_settles_them(tmp_path, kind, ending, margin):
    path = saved_rows(tmp_path / f"a.{ending}", TOWNS + NOTES[kind], margin)
    count = sum(map(bool, NOTES[kind]))
    with pytest.warns(sl.EstimationWarning, match=f"left out: {count} row.*footer="):
        assert sl.read_data(path).to_numpy().tolist() == TOWNS[1:]
    assert sl.read_data(path, footer=count).to_numpy().tolist() == TOWNS[1:]
    assert len(sl.read_data(path, footer=0)) == 30 + count


@pytest.mark.parametrize(
    "last", [[["New York"]], [[], ["Ayr", 1, 2]], [["Average", 3, 4]], [[None, None, 3]]]
)
def test_last_rows_that_are_data_stay(tmp_path, last):
    assert len(sl.read_data(saved_rows(tmp_path / "a.xlsx", TOWNS + last))) == 31


def test_counts_have_limits_and_an_idle_option_warns(tmp_path):
    path = saved_rows(tmp_path / "a.xlsx", TOWNS)
    for options, message in [
        ({"header": 10**9}, "limit is 1,000,000"),
        ({"header": 99}, "Row 99 holds no column names"),
        ({"footer": 30}, "leaves none of the table's 30 rows"),
    ]:
        with pytest.raises(sl.DataError, match=message):
            sl.read_data(path, **options)
    sl.read_data(path).to_stata(tmp_path / "a.dta")
    with pytest.warns(sl.EstimationWarning, match="value_labels= had no effect"):
        sl.read_data(tmp_path / "a.dta", value_labels=True)
