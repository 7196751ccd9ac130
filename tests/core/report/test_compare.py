"""Tables of several fits."""

import html
import re

import docx
import maketables
import numpy as np
import openpyxl
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose
from openpyxl.utils.escape import unescape
from peers import mroz87

import selection_lab as sl
from selection_lab.core.report.tables import Report

MODEL = {"selection": "lfp ~ educ + exper + age + kids5", "outcome": "lwage ~ educ + exper"}


def test_fits_line_up_by_equation_and_term():
    fits = {"OLS": smf.ols(MODEL["outcome"], mroz87()).fit()}
    fits |= {m: sl.heckman(mroz87(), **MODEL, method=m) for m in ("ml", "twostep", "series")}
    table = sl.compare(fits)
    frame = table.as_frame()
    assert frame.loc[("outcome", "educ"), ("OLS", "estimate")] == fits["OLS"].params["educ"]
    assert frame["ml", "std_error"].dropna().to_dict() == fits["ml"].bse.to_dict()
    assert np.isnan(frame.loc[("outcome", "Intercept"), ("series", "estimate")])
    for text in (table.as_text(), table.as_html(), table.as_latex()):
        assert f"({fits['twostep'].bse['error', 'lambda']:.4f})" in text
        assert "753" in text and "428" in text and "nan" not in text
    assert "kids5" not in sl.compare(list(fits.values()), equations="outcome").as_text()


def test_warnings_are_repeated_and_text_stays_text():
    data = mroz87().assign(**{"<b>$x_1": lambda t: t["exper"].where(t["age"] != 40)})
    with pytest.warns(sl.EstimationWarning):
        fit = sl.heckman(data, **MODEL | {"outcome": "lwage ~ `<b>$x_1`"}, method="twostep")
    table = sl.compare({"<script>&": fit})
    assert "Warning, <script>&: Dropped" in table.as_text()
    assert "<script>" not in table.as_html() and "<b>" not in table.as_html()
    assert r"\$x\_1" in table.as_latex() and "$x_1" not in table.as_latex()


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="at least one"):
        sl.compare({})
    with pytest.raises(TypeError, match="'data', a DataFrame"):
        sl.compare({"data": mroz87()})
    with pytest.raises(ValueError, match="'wage' is not an option"):
        sl.compare([sl.heckman(mroz87(), **MODEL, method="twostep")], equations="wage")


def test_other_packages_stand_beside_ours():
    data = mroz87().dropna(subset="lwage")
    fits = {
        "statsmodels": smf.ols(MODEL["outcome"], data).fit(),
        "linearmodels": IV2SLS.from_formula("lwage ~ 1 + educ + exper", data).fit(
            cov_type="unadjusted", debiased=True
        ),
        "pyfixest": pyfixest.feols(MODEL["outcome"], data, vcov="iid"),
    }
    table = sl.compare(fits)
    for name in fits:
        assert_allclose(
            table.as_frame()[name], table.as_frame()["statsmodels"], rtol=1e-6, atol=1e-12
        )
    assert table.as_text().count("428") == 3 and "iid" in table.as_text()


def test_a_result_goes_into_maketables():
    fit = sl.heckman(mroz87(), **MODEL)
    page = maketables.ETable([smf.ols(MODEL["outcome"], mroz87()).fit(), fit]).make(type="tex")
    (row,) = (line for line in page.splitlines() if line.startswith("educ &"))
    assert f"{fit.params['outcome', 'educ']:.3f}" in row and "0.109" in row
    assert "rho (error)" in page and "753" in page


NAMES = ["=1+2", "-x", "two\nlines", "bell\x07", "a|b*_<i>", "2019"]


@pytest.fixture(scope="module")
def fit():
    return sl.heckman(mroz87(), **MODEL)


@pytest.fixture
def awkward(fit):
    return sl.compare(dict.fromkeys(NAMES, fit), stars=True, title="@home")


def test_a_workbook_has_exact_numbers_and_labels_as_text(fit, awkward, tmp_path):
    awkward.save(tmp_path / "a.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active)
    assert [unescape(cell.value) for cell in rows[1][2:]] == NAMES
    assert {cell.data_type for cell in rows[1]} == {"s"}
    assert_allclose(
        [row[2].value for row in rows[2 : 2 + 2 * len(fit.params)]],
        np.ravel([fit.params, fit.bse], "F"),
        rtol=1e-14,
    )
    assert (rows[4][2].number_format, rows[5][2].number_format) == ('0.0000"***"', '"("0.0000")"')
    assert [row[2].value for row in rows if row[1].value == "Observations"] == [753]


def test_a_csv_file_reads_back(fit, awkward, tmp_path):
    fit.summary().save(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", nrows=len(fit.params), index_col=[0, 1])
    assert table.index.equals(fit.params.index)
    assert_allclose(table, fit.tidy().iloc[:, 2:], rtol=1e-12)
    awkward.save(tmp_path / "b.csv")
    table = pd.read_csv(tmp_path / "b.csv", index_col=[0, 1])
    assert list(table) == ["'=1+2", "'-x", *NAMES[2:]]
    assert_allclose(
        float(table["2019"].to_dict()["outcome", "educ (std. error)"]), fit.bse["outcome", "educ"]
    )


def test_word_and_markdown(fit, awkward, tmp_path):
    awkward.save(tmp_path / "a.docx")
    (table,) = docx.Document(tmp_path / "a.docx").tables
    assert [cell.text for cell in table.rows[0].cells[2:]] == [
        x.replace("\x07", "␇") for x in NAMES
    ]
    assert table.cell(4, 2).text == f"({fit.bse.iloc[1]:.4f})"
    awkward.save(tmp_path / "a.md")
    page = MarkdownIt().enable("table").render((tmp_path / "a.md").read_text())
    headings = [html.unescape(x) for x in re.findall(r"<th [^>]*>(.*?)</th>", page)]
    assert headings[2:] == ["=1+2", "-x", "two lines", "bell", "a|b*_<i>", "2019"]
    assert "<i>" not in page and "<em>" not in page


@pytest.mark.parametrize("label", ["007", "1,2", "1.10", "12", "10000000000000001"])
def test_a_label_among_the_facts_stays_text(label, tmp_path):
    table = pd.DataFrame({"estimate": ["0.5000"]}, [label])
    report = Report("Choices", table, {"Observations": "1,200", "Base": label})
    report.save(tmp_path / "a.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)
    assert rows[2:] == [(label, 0.5), ("Observations", 1200), ("Base", label)]
    report.save(tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()
    assert (lines[1], lines[-1]) == (f'"{label}",0.5', f'"Base","{label}"')


def workers():
    data = mroz87().dropna(subset="lwage").reset_index(drop=True)
    return data.assign(young=(data["kids5"] > 0) * 1.0, town=data.index % 20)


def robust(data):
    found = smf.ols("lwage ~ educ", data).fit().get_robustcov_results("HC1")
    return found, found.params[1], found.bse[1], found.conf_int()[1]


def of_statsmodels(model, formula="lwage ~ educ", **options):
    def make(data):
        found = model(formula, data, **options).fit()
        return found, found.params["educ"], found.bse["educ"], found.conf_int().loc["educ"]

    return make


def of_linearmodels(found):
    return found, found.params["educ"], found.std_errors["educ"], found.conf_int().loc["educ"]


def of_pyfixest(found):
    return found, found.coef()["educ"], found.se()["educ"], found.confint().loc["educ"]


OTHERS = {
    "robust covariance": robust,
    "robust regression": of_statsmodels(smf.rlm),
    "quantile": of_statsmodels(smf.quantreg),
    "logit": of_statsmodels(smf.logit, "young ~ educ"),
    "gee": of_statsmodels(lambda f, d: smf.gee(f, "town", d)),
    "iv": lambda d: of_linearmodels(IV2SLS.from_formula("lwage ~ 1 + [educ ~ age]", d).fit()),
    "panel": lambda d: of_linearmodels(
        PanelOLS.from_formula("lwage ~ educ + EntityEffects", d.set_index(["town", d.index])).fit()
    ),
    "feols": lambda d: of_pyfixest(pyfixest.feols("lwage ~ educ", d, vcov={"CRV1": "town"})),
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_table_and_a_study_read_the_same_figures(name):
    found, estimate, error, ends = OTHERS[name](workers())
    table = sl.compare({"a": found})
    assert_allclose(table.as_frame().loc[("outcome", "educ"), "a"][:2], [estimate, error])
    assert "428" in table.as_text() and "nan" not in table.as_text()
    run = sl.monte_carlo(lambda _: None, {"a": lambda _: found}, reps=1, n_jobs=1)
    row = run.draws.set_index("term").loc["educ", ["estimate", "std_error", "lower", "upper"]]
    assert_allclose(row.astype(float), [estimate, error, *ends])


def test_a_multinomial_logit_has_an_equation_for_each_option():
    found = smf.mnlogit("option ~ educ", workers().assign(option=lambda d: d["town"] % 3)).fit()
    row = sl.compare({"a": found}).as_frame().loc[("outcome[2]", "educ"), "a"]
    assert_allclose(row, [x.loc["educ", 1] for x in (found.params, found.bse, found.pvalues)])
    last = sl.monte_carlo(lambda _: None, {"a": lambda _: found}, reps=1, n_jobs=1).draws.iloc[-1]
    assert_allclose([last["lower"], last["upper"]], found.conf_int().loc["2", "educ"])


def test_estimates_from_bare_arrays_are_numbered_in_a_study():
    found = sm.OLS(np.arange(9.0) ** 2, sm.add_constant(np.arange(9.0))).fit()
    run = sl.monte_carlo(lambda _: None, {"a": lambda _: found}, reps=1, n_jobs=1)
    assert run.draws["term"].tolist() == [0, 1]
    assert [term for _, term in sl.compare([found]).as_frame().index] == ["Intercept", "x1"]


def test_dummies_share_a_row_however_they_are_spelt():
    data = mroz87().assign(young=lambda d: (d["kids5"] > 0) * 1.0, old=lambda d: d["age"] > 45)
    formula = "lwage ~ C(young) + old"
    ours = sl.heckman(data, **MODEL | {"outcome": formula}, method="twostep")
    table = sl.compare([smf.ols(formula, data).fit(), ours], equations="outcome").as_frame()
    assert len(table) == 3 and table.notna().all(axis=None)
