"""Results that `sl.save` wrote keep opening, and other files are refused."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import selection_lab as sl

FIRST = Path(__file__).with_name("saved") / "version_1.json"
WORKS = "inlf ~ educ + exper + age + kidslt6"


def test_the_first_version_opens_and_tests_a_smaller_model():
    stored, women = sl.load(FIRST), sl.load_data("mroz")
    fit = sl.heckman(women, selection=WORKS, outcome="lwage ~ educ + exper")
    assert_allclose(stored.conf_int(), fit.conf_int(), rtol=1e-6)
    assert_allclose(stored.rho_test().pvalue, fit.rho_test().pvalue, rtol=1e-6)
    assert stored.nobs == 753 and "Joint normality" in str(stored)
    with pytest.raises(sl.IdentificationError, match="holds no rows"):
        stored.predict()


def test_two_saved_fits_have_a_likelihood_ratio(tmp_path):
    women = sl.load_data("mroz")
    fits = [sl.heckman(women, selection=WORKS, outcome=f"lwage ~ {x}") for x in ("1", "educ")]
    for k, fit in enumerate(fits):
        sl.save(fit, tmp_path / f"{k}.json")
    assert sl.lr_test(*map(sl.load, sorted(tmp_path.iterdir()))) == sl.lr_test(*fits)


def test_bounds_are_saved_as_their_table(tmp_path):
    bounds = sl.selection_bounds(sl.load_data("mroz"), selection="inlf", outcome="wage")
    sl.save(bounds, tmp_path / "bounds.json")
    assert str(sl.load(tmp_path / "bounds.json")) == str(bounds)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "upgrade"),
        ({"format": "x"}, "format is 'x'"),
        ({"estimates": 1}, "damaged"),
    ],
)
def test_another_file_is_refused(change, message, tmp_path):
    (path := tmp_path / "fit.json").write_text(json.dumps(json.loads(FIRST.read_text()) | change))
    with pytest.raises(sl.DataError, match=message):
        sl.load(path)
