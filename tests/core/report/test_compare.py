"""Tables of several fits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from peers import mroz87

import selection_lab as sl

MODEL = {"selection": "lfp ~ educ + age + kids5", "outcome": "lwage ~ educ + exper"}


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
