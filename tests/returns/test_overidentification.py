"""An instrument that people do not know of is caught by a second one that they do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl

MODEL = {"choice": "s ~ x", "price": "price", "instruments": "a + b + c"}


def buyers(seed, n=1500, unknown=0.0):
    "People overlook the share `unknown` of what `a` adds to the price. Towns share a taste."
    rng = np.random.default_rng(seed)
    town, (x, a, b, u, e) = np.arange(n) // 10, rng.normal(size=(5, n))
    c, taste = rng.normal(size=(2, n // 10))[:, town]
    price = a + b + c + 0.5 * x + 2 * u
    value = 1 + x - (price - unknown * a) + u + e + taste
    return pd.DataFrame({"s": value > 0, "price": price, "x": x, "a": a, "b": b, "c": c}).assign(
        town=town, value=value, count=1 + town % 3
    )


def test_an_unknown_instrument_warns_and_dropping_it_mends_the_policy():
    data = buyers(0, 8000, unknown=1)
    truth = data["value"].between(-1, 0).mean()
    with pytest.warns(sl.EstimationWarning, match="instruments disagree.*Keep only"):
        wrong = sl.perceived_returns(data, **MODEL, cluster="town")
    assert str(wrong.overidentification_test()) == wrong.summary().facts["Overidentification"]
    right = sl.perceived_returns(data, **MODEL | {"instruments": "b + c"}, cluster="town")
    assert wrong.take_up(1, change=True)["upper"].item() < truth - 0.02
    assert_allclose(right.take_up(1, change=True)["estimate"], truth, atol=0.015)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("options", [{"cluster": "town"}, {"instruments": "a + b"}], ids=str)
def test_the_test_keeps_its_size(options):
    fits = (sl.perceived_returns(buyers(seed, 900), **MODEL | options) for seed in range(200))
    pvalues = np.array([fit.overidentification_test().pvalue for fit in fits])
    assert 0.015 <= np.mean(pvalues < 0.05) <= 0.09 and 0.4 < pvalues.mean() < 0.6


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_units_and_repeated_rows_do_not_matter():
    def statistic(data, **options):
        return sl.perceived_returns(data, **MODEL, **options).overidentification_test().statistic

    data = buyers(1)
    assert_allclose(statistic(data.eval("a = 2015 + a / 10")), statistic(data), rtol=1e-6)
    assert_allclose(
        statistic(data, weights="count", weight_type="frequency"),
        statistic(data.loc[data.index.repeat(data["count"])]),
        rtol=1e-6,
    )


def test_one_instrument_leaves_nothing_to_test():
    fit = sl.perceived_returns(buyers(2), **MODEL | {"instruments": "a"})
    assert "Overidentification" not in fit.summary().facts
    with pytest.raises(sl.IdentificationError, match="two or more instruments"):
        fit.overidentification_test()
