"""Tables that differ from the fit's, long ids, unused options and limits."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl

MODEL = {"choice": "works", "outcome": "wage", "outside": False, "given": "C(town)"}


@cache
def people():
    rng, n = np.random.default_rng(3), 3000
    town, age = rng.integers(4, size=n), rng.normal(size=n)
    wage = 0.4 * town + 0.2 * age + rng.normal(0, 0.4, n)
    works = wage + rng.normal(size=n) > 0
    columns = {"town": np.array(["01", "02", "03", "04"])[town], "code": town, "age": age}
    return pd.DataFrame(columns | {"works": works, "wage": np.where(works, wage, np.nan)})


@cache
def fitted():
    return sl.offered_distribution(people(), **MODEL)


def line(data):
    return pickle.loads(pickle.dumps(fitted())).regression("wage ~ age", data=data).params


@pytest.mark.parametrize(
    "changed",
    [
        lambda t: t.sort_values("age", ignore_index=True),
        lambda t: t.sample(frac=1, random_state=0, ignore_index=True).drop(columns="town"),
        lambda t: t.assign(wage=100 * t["wage"]),
        lambda t: t.assign(town=t["town"].replace("01", "02")),
    ],
)
def test_a_table_that_differs_from_the_fits_is_refused(changed):
    with pytest.raises(sl.DataError, match="of data= differs from the fit's"):
        line(changed(people()))


def test_the_same_table_passes_however_it_was_stored(tmp_path):
    expected = fitted().regression("wage ~ age").params
    people().to_csv(tmp_path / "people.csv", index=False)
    narrow = people().astype({"wage": "float32", "town": "category"})
    for data in (tmp_path / "people.csv", narrow, people()[["age", "wage"]]):
        assert_allclose(line(data), expected)
    with pytest.warns(sl.EstimationWarning, match="cannot be checked. Include the outcome"):
        line(people()[["age"]])


def test_long_ids_do_not_pool_cells():
    data = people().assign(code=people()["code"] + 10**17)
    for given in (["code"], "C(code)"):
        fit = sl.offered_distribution(data, **MODEL | {"given": given})
        assert_allclose(fit.params, fitted().params)
        assert_allclose(fit.mean(True, {"code": 10**17 + 1}), fitted().mean(True, {"town": "02"}))
    assert_allclose(fit.predict(data), fitted().predict())


def probit(outcomes, covariates, params):
    return special.ndtr(params["a"] + params["b"] * outcomes)


def test_unused_options_draw_warnings():
    with pytest.warns(sl.EstimationWarning, match="n_boot= had no effect"):
        sl.offered_distribution(people(), **MODEL, n_boot=50)
    with pytest.warns(sl.EstimationWarning, match="n_boot= had no effect"):
        fitted().regression("wage ~ age", n_boot=50)
    own = {"selection_function": probit, "start": {"b": 0.5, "a": 0}}
    with pytest.warns(sl.EstimationWarning, match="outcome_coefficient= had no effect"):
        fit = sl.offered_distribution(people(), **MODEL, **own, outcome_coefficient=3)
    assert_allclose(fit.params, fitted().params, atol=1e-3)


def test_a_rejected_rule_of_ones_own_gets_a_remedy_that_it_accepts():
    def with_taste(outcomes, covariates, params):
        taste = params["c"] * (covariates["code"] == 1)[:, None]
        return special.ndtr(params["a"] + params["b"] * outcomes + taste)

    rng = np.random.default_rng(0)
    code = rng.integers(5, size=5000)
    wage = rng.normal(0.3 * code, 0.4)
    works = wage - 0.5 + 0.6 * (code == 1) + rng.normal(size=5000) > 0
    data = pd.DataFrame({"code": code, "works": works, "wage": np.where(works, wage, np.nan)})
    model, start = MODEL | {"given": "code"}, {"b": 0.5, "a": 0}
    with pytest.warns(sl.EstimationWarning, match="add it to selection_function"):
        sl.offered_distribution(data, **model, selection_function=probit, start=start)
    fit = sl.offered_distribution(
        data, **model, selection_function=with_taste, start=start | {"c": 0}
    )
    assert (abs(fit.params - [1, -0.5, 0.6]) < 3 * fit.bse).all()


def test_bands_have_limits():
    with pytest.raises(sl.DataError, match="the limit is 1,000,000"):
        fitted().quantile_band(True, [0.5], n_boot=10**6 + 1)
    with pytest.raises(sl.DataError, match="the limit is 50,000,000"):
        fitted().cdf_band(True, np.zeros(1000), n_boot=10**6)


def test_the_summary_says_when_clusters_leave_the_test_no_power():
    data = people().assign(village=lambda t: t["code"] * 10 + t.index % 10)
    by_cell = sl.offered_distribution(data, **MODEL | {"given": "C(village)"}, cluster="village")
    assert "no power" in str(by_cell)
    assert "no power" not in str(sl.offered_distribution(data, **MODEL, cluster="village"))
