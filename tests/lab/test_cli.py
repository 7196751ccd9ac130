"""The command line hides no warning, wastes no fit, and gives remedies that it accepts."""

import html
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import selection_lab as sl
from selection_lab.lab import cli

MODEL = ["--selection", "d ~ x + z", "--outcome", "y ~ x", "--target", "mean"]


@pytest.fixture
def people(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, z, u, e = np.random.default_rng(1).normal(size=(4, 200))
    d = (0.5 + x + z + u > 0) * 1
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": np.where(d, 9 + x + u / 2 + e, np.nan)})


@pytest.fixture
def unfitted(monkeypatch):
    """The data and the options with which `sensitivity` is called, in place of its fits."""
    calls = []

    def record(data=None, **options):
        calls.append((data, options))
        raise ValueError("stopped")

    for name in ("sensitivity", "replicate", "demo"):
        monkeypatch.setattr(cli, name, record)
    return calls


def stopped(capsys, *arguments):
    with pytest.raises(SystemExit, match="2"):
        cli.main(arguments)
    return capsys.readouterr().err


def flags(text):
    return shlex.split(re.search("the option is spelt: (.*)", text)[1])


def test_a_warning_is_shown_before_an_error_and_its_flag_works(people, unfitted, capsys):
    with pd.ExcelWriter("a.xlsx") as book:
        people[:50].to_excel(book, sheet_name="pilot", index=False)
        people.to_excel(book, sheet_name="main wave", index=False)
    said = stopped(capsys, "sensitivity", "a.xlsx", *MODEL)
    assert "Warning: Read the sheet 'pilot'" in said
    assert "Warning" not in stopped(capsys, "sensitivity", "a.xlsx", *MODEL, *flags(said))
    assert [len(data) for data, _ in unfitted] == [50, 200]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (b'y,x\n"1,234",1\n980,0\n', [1234, 980]),
        (b"y,x\n1,2\n3,4\nSource: a survey\n", [1, 3]),
        ("y,x\nŁódź,1\nAyr,2\n".encode("cp1250"), ["Łódź", "Ayr"]),
    ],
)
def test_other_remedies_work_as_flags(people, unfitted, capsys, content, values):
    Path("a.csv").write_bytes(content)
    remedy = flags(stopped(capsys, "sensitivity", "a.csv", *MODEL))
    assert stopped(capsys, "sensitivity", "a.csv", *MODEL, *remedy) == "selection-lab: stopped\n"
    assert unfitted[-1][0]["y"].tolist() == values


def test_an_id_may_span_two_columns(people, capsys, monkeypatch):
    people.assign(state=people.index // 50, town=people.index % 10).to_csv("a.csv", index=False)
    command = ["sensitivity", "a.csv", *MODEL, "--strata", "state"]
    remedy = flags(stopped(capsys, *command, "--cluster", "town"))

    def one_fit(data, *, target, **options):
        raise ValueError(sl.heckman(data, **options, method="twostep"))

    monkeypatch.setattr(cli, "sensitivity", one_fit)
    assert "40 clusters" in stopped(capsys, *command, *remedy)


def test_negative_numbers(people, unfitted, capsys):
    people.fillna(-9).to_csv("a.csv", index=False)
    for low in ["-inf", "-1e3", "-5", "-2.5E-1", "-7."]:
        more = ["--support", low, "inf", "--above", low, "--missing-values", "-9"]
        stopped(capsys, "sensitivity", "a.csv", *MODEL, *more)
        data, options = unfitted.pop()
        assert options["support"] == [float(low), np.inf]
        assert data["y"].count() == people["d"].sum()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("report.pdf", "'.pdf' is not an option"),
        ("nowhere/report.html", "nowhere is not a folder"),
        ("folder.html", "it is a folder"),
        ("./a.csv", "overwrite the data"),
        ("report.docx", "pip install python-docx"),
    ],
)
def test_save_is_checked_first(people, unfitted, capsys, monkeypatch, target, message):
    people.to_csv("a.csv")
    Path("folder.html").mkdir()
    monkeypatch.setitem(sys.modules, "docx", None)
    assert message in stopped(capsys, "sensitivity", "a.csv", *MODEL, "--save", target)
    assert not unfitted


def test_the_other_commands_check_first_and_name_idle_flags(people, unfitted, capsys):
    people.to_csv("a.csv")
    assert "not a folder" in stopped(capsys, "replicate", "contraction/table1", "--save", "a.csv")
    assert "not an option" in stopped(capsys, "demo", "--figure", "a.csv")
    assert not unfitted
    cli.main(["replicate", "--list", "--reps", "5"])
    assert "--reps had no effect" in capsys.readouterr().err


def program_of(page):
    return html.unescape(re.search("<pre>(.*)</pre>", Path(page).read_text("utf-8"), re.S)[1])


def test_a_code_is_dropped_by_its_flag_and_the_page_says_how_it_was_made(people, capsys):
    people.loc[people.index[people["d"] == 1][:3], "y"] = -9
    people.to_stata("a.dta", value_labels={"y": {-9: "Refused"}})
    cli.main(command := ["sensitivity", "a.dta", *MODEL, "--save", "mine.html"])
    shown, errors = capsys.readouterr()
    assert "Refused" in shown and "Refused" not in errors and "\r" not in errors
    assert "    'a.dta',\n" in program_of("mine.html")
    assert re.findall(r"save\((.*)\)", program_of("mine.html")) == ["'mine.html'"]
    cli.main(command := [*command, *flags(shown)])
    shown = capsys.readouterr().out
    assert "Refused" not in shown and "Dropped 3 rows" in shown
    assert shlex.split(program_of("mine.html")) == ["selection-lab", *command]
