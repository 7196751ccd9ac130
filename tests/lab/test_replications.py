"""Every saved table comes from today's code: its first replications are computed again."""

import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.lab.catalogue import studies


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("name", studies())
def test_the_first_replications_repeat(name):
    study = studies()[name]
    full, first = study.saved(), study.saved(first=True)
    assert (full.reps, full.seed) == (study.reps, study.seed)
    again = sl.replicate(name, reps=first.reps, n_jobs=1, progress=False)
    assert list(again.table.index) == list(first.table.index)
    assert list(again.table) == list(full.table)
    assert_allclose(again.table.astype(float), first.table, rtol=1e-4, atol=study.tolerance)
    if study.published is not None:
        assert study.published.index.isin(full.table.index).all()
