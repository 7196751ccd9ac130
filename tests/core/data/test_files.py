"""A file as people save it gives the numbers, and so the estimates, of a clean one."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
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
