"""Files that R wrote, by `r/make.R`, give the values that R shows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_array_equal

import selection_lab as sl
from selection_lab.core.data.frames import clean_column

FOLDER = Path(__file__).with_name("r")
pytestmark = pytest.mark.filterwarnings("error")


def listed(column):
    return [None if pd.isna(x) else x for x in column]


@pytest.mark.parametrize("value_labels", [False, ["sector", "town"]])
def test_a_survey_is_the_same_as_from_its_spss_file(value_labels):
    options = {"missing_values": {"pay": -9}, "value_labels": value_labels}
    ours, theirs = (sl.read_data(FOLDER / f"survey.{x}", **options) for x in ("rds", "sav"))
    assert listed(ours["school"]) == [9, None, 12, 16, None, 10]
    assert listed(ours["hours"]) == [40, None, 35, None, 20, None]
    assert ours["sector"].iloc[0] == ("mill" if value_labels else 2)
    assert {k: listed(ours[k]) for k in ours} == {k: listed(theirs[k]) for k in theirs}


def test_a_labelled_code_is_named():
    with pytest.warns(sl.EstimationWarning, match=r"-9 = 'Refused' in 1 row.*\{'pay': \[-9\]\}"):
        sl.read_data(FOLDER / "survey.rds")


def test_every_kind_of_column():
    table = sl.read_data(FOLDER / "kinds.rds")
    stamp = pd.Timestamp
    assert list(table.index) == ["p", "q", "r"]
    assert {name: listed(table[name]) for name in table.drop(columns="bag")} == {
        "tagged": [1, None, 2],
        "id": [90071992547409931, None, -5],
        "grade": ["b", None, "a"],
        "scaled": [-1, 0, 1],
        "pair.low": [1, 2, 3],
        "pair.high": [4, None, 6],
        "bare.1": ["a", "b", "c"],
        "bare.2": ["d", "e", "f"],
        "inner.u": [True, None, False],
        "until": [stamp("2001-02-03"), stamp("9999-12-31"), None],
        "day": [stamp("1500-01-01"), None, stamp("2020-01-01")],
        "moment": [stamp("2001-02-03 04:05:06.5"), stamp("9999-12-31 23:59:59"), None],
        "named": [1.5, None, 3],
        "spelt": ["1", None, "30"],
        "wait": [1, 2, None],
    }
    assert list(table["grade"].cat.categories) == ["b", "a"] and table["grade"].cat.ordered
    assert_array_equal(table["tagged"] + 1, [2, np.nan, 3])  # R's own NaN would raise a warning
    assert list(clean_column(table["until"]).cat.categories.year) == [2001, 9999]
    words = sl.read_data(FOLDER / "kinds.rds", value_labels=True)["tagged"]
    assert listed(words) == ["low", None, "high"]


def test_the_year_9999_in_a_sas_file():
    until = sl.read_data(FOLDER / "until.sas7bdat")["until"]
    assert list(clean_column(until).cat.categories.year) == [2001, 9999]


def test_a_workspace_with_functions_and_models():
    table = sl.read_data(FOLDER / "workspace.RData")
    assert table.to_dict("list") == {"x": [1, 2, 4], "y": [2, 3, 9]}
    with pytest.raises(sl.DataError, match=r"RAW.*saveRDS"):
        sl.read_data(FOLDER / "raw.RData")


def test_unmarked_text_leaves_marked_text_alone():
    with pytest.warns(sl.EstimationWarning, match="Windows-1252.*encoding='cp1250'"):
        assert list(sl.read_data(FOLDER / "unmarked.rds").iloc[0]) == ["Šibenikè", "Łódź"]
    table = sl.read_data(FOLDER / "unmarked.rds", encoding="cp1250")
    assert list(table.iloc[0]) == ["Šibenikč", "Łódź"]


@pytest.mark.parametrize(("encoding", "town"), [("CP1250", "Łódź"), ("CP932", "東京")])
def test_the_header_names_the_encoding(tmp_path, encoding, town):
    frame = pd.DataFrame({"town": pd.Series(["?"], dtype=object)})
    parsed = rdata.conversion.convert_python_to_r_data(frame)
    (text,) = parsed.object.value[0].value
    parsed.extra.encoding, text.value, text.info.gp = encoding, town.encode(encoding), 0
    rdata.unparser.unparse_file(tmp_path / "a.rds", parsed, file_type="rds")
    assert sl.read_data(tmp_path / "a.rds")["town"].tolist() == [town]
