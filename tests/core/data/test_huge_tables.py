"""The savings of memory on a huge table change no answer, and leave the caller's data alone."""

import pytest
from estimators import SELECTED, people
from pandas.testing import assert_frame_equal

import selection_lab as sl
from selection_lab.core.data import frames
from selection_lab.core.estimation import likelihood


@pytest.mark.parametrize("options", [{}, {"method": "twostep"}, {"cluster": "age"}])
def test_a_shared_table_gives_the_same_fit_and_keeps_it(options, monkeypatch):
    data = people().set_axis([f"row {k % 7}" for k in range(700)])
    usual, before = sl.heckman(data, **SELECTED, **options), data.copy()
    monkeypatch.setattr(frames, "SHARED_ROWS", 100)
    monkeypatch.setattr(likelihood, "MOST_LAID_OUT", 100)
    fit = sl.heckman(data, **SELECTED, **options)
    assert_frame_equal(data, before)
    data.iloc[:, data.columns.get_loc("x")] = 0.0
    assert_frame_equal(fit.tidy(), usual.tidy())
    assert_frame_equal(fit.population("mean"), usual.population("mean"))
