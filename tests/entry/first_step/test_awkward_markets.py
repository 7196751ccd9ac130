"""Markets that are missing, rivals that are seldom absent, and answers that go back into data."""

import inspect
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import selection_lab as sl
from selection_lab.core.numerics.optimize import jacobian
from selection_lab.entry.replication.designs import MODEL

ENTRY = {"market": "market", "product": "firm", "entry": "active ~ size + x + w", "starts": 1}
quiet = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


@cache
def markets():
    return sl.simulate_entry(7, n=2500).astype({"firm": object})


def entered(data):
    return data[data.groupby("market")["active"].transform("any")]


def given_some_entry(params, data):
    """The log-likelihood of each market, divided by its chance of having an entrant."""
    seen, empty, active = 0, 0, data["active"].to_numpy().reshape(-1, 3)
    terms = data.assign(one=1)[["one", "size", "x", "w"]].to_numpy().reshape(-1, 3, 4)
    for share, slopes in zip([params[0], 1 - params[0]], params[1:].reshape(2, 3, 4), strict=True):
        chances = special.expit((terms * slopes).sum(axis=2))
        seen += share * np.where(active, chances, 1 - chances).prod(axis=1)
        empty += share * (1 - chances).prod(axis=1)
    return np.log(seen / (1 - empty))


def test_without_empty_markets_the_fit_is_the_peak_of_the_conditional_likelihood():
    data = entered(markets())
    fit = sl.entry_model(data, **ENTRY, rivals="none", empty_markets="absent", cov="opg")
    free = fit.params.drop(("types", "type 2")).to_numpy()
    assert_allclose(fit.llf, given_some_entry(free, data).sum(), rtol=1e-12)
    scores = jacobian(lambda x: given_some_entry(x, data), free, 1e-5)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert_allclose(fit.bse.drop(("types", "type 2")), errors, rtol=1e-4)


def test_missing_markets_are_noticed_and_only_then():
    options = ENTRY | {"rivals": "sum"}
    assert not sl.entry_model(markets(), **options).warnings
    with pytest.warns(sl.EstimationWarning, match="No market in the data is empty"):
        sl.entry_model(entered(markets()), **options)
    fringe = markets().query("firm == 'A'").assign(firm="Others", active=1)
    assert not sl.entry_model(pd.concat([markets(), fringe]), **options, fringe="Others").warnings
    with pytest.raises(sl.DataError, match="but nobody entered"):
        sl.entry_model(markets(), **options, empty_markets="absent")


@quiet
def test_a_dummy_that_the_package_adds_cannot_stop_it_converging():
    """C is absent from a dozen markets, and A enters none of them."""
    data = markets()
    without = data.query("firm == 'A' and active == 0")["market"].iloc[:12]
    data = data[~(data["market"].isin(without) & (data["firm"] == "C"))]
    fit = sl.entry_demand(data, **MODEL)
    assert fit.converged and not fit.warnings
    assert "added to keep the entry coefficients finite" in " ".join(str(fit).split())
    keys = [("demand", "price"), ("nesting", "sigma")]
    assert (abs(fit.params[keys] - [-2, 0.5]) < 3 * fit.bse[keys]).all()


@quiet
@pytest.mark.parametrize("call", [sl.entry_model, sl.entry_demand])
def test_every_option_that_a_warning_names_is_one_of_the_call(call):
    data, options = entered(markets().iloc[:600]), ENTRY if call is sl.entry_model else MODEL
    said = " ".join(call(data, **options | {"types": 4, "starts": 2, "penalty": 1e-6}).warnings)
    named = {"".join(name) for name in re.findall(r"`(\w+)`|(\w+)=", said)}
    assert {"penalty", "types"} <= named <= set(inspect.signature(call).parameters)


def test_expected_rivals_line_up_with_the_rows():
    data = sl.simulate_airlines(routes=400, quarters=1).sample(frac=1, random_state=0)
    ids = {"market": "route", "product": "carrier", "submarket": "direction", "fringe": "Others"}
    fit = sl.entry_model(data, **ids, entry="active ~ size + wage", types=1, rivals="none")
    rows = data.join(fit.predict(), on=["route", "carrier"]).fillna({"entry_probability": 0})
    chances = rows["entry_probability"]
    rivals = chances.groupby([rows["route"], rows["direction"]]).transform("sum") - chances
    assert_allclose(data.assign(z=fit.expected_rivals())["z"], rivals, atol=1e-12)
    joined = data.join(fit.expected_rivals(), on=["route", "carrier"])
    assert_allclose(joined["expected_rivals"], rivals, atol=1e-12)
