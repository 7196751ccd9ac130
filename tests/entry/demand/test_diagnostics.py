"""The checks on a demand fit: against linearmodels, and on instruments whose origin is known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.entry.replication.designs import MODEL

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
EXCLUDED = ["w", "rival_x", "rival_w"]


@cache
def markets():
    data = sl.simulate_entry(11, n=2000)
    ids = {key: MODEL[key] for key in ("market", "product", "entry")}
    return data, sl.entry_model(data, **ids, rivals="sum", starts=1)


@pytest.mark.parametrize("clustered", [False, True])
def test_both_f_statistics_are_those_of_their_regressions(clustered):
    data, options = markets()[0], {"cluster": "market"} if clustered else {}
    found = sl.entry_demand(data, **MODEL, correction="none", **options).instrument_strength()
    sold = data.query("active == 1")
    within = np.log(sold["share"] / sold.groupby("market")["share"].transform("sum"))
    included = pd.get_dummies(sold[["x", "firm"]], dtype=float)
    groups = sold["market"] if clustered else pd.Series(range(len(sold)), sold.index)
    factor = 1 - clustered / groups.nunique()

    def wald(column):
        fit = IV2SLS(column, included.join(sold[EXCLUDED]), None, None)
        fit = fit.fit(cov_type="clustered", clusters=groups)
        return factor * fit.wald_test(formula=[f"{name} = 0" for name in EXCLUDED]).stat

    for k, (own, other) in enumerate([(sold["price"], within), (within, sold["price"])]):
        left = IV2SLS(own, included, other, sold[EXCLUDED]).fit().resids
        assert_allclose(found.iloc[k], [wald(own) / 3, wald(left) / 2], rtol=1e-6)


def test_the_submarkets_of_a_market_are_not_independent():
    data = markets()[0]
    both = pd.concat([data.assign(way=0), data.assign(way=1)])
    twice = sl.entry_demand(both, **MODEL, correction="none", submarket="way")
    once = sl.entry_demand(data, **MODEL, correction="none", cluster="market")
    assert_allclose(twice.bse, once.bse)
    assert_allclose(twice.instrument_strength(), once.instrument_strength())


def over_rivals(data, values):
    return values.groupby(data["market"]).transform("sum") - values


UNSEEN = np.random.default_rng(0).normal(size=6000)
INSTRUMENTS = {
    "a count": (True, lambda t: over_rivals(t, t["active"])),
    "its log": (True, lambda t: np.log(1 + over_rivals(t, t["active"]))),
    "a blurred count": (True, lambda t: over_rivals(t, t["active"]) + 0.2 * UNSEEN),
    "a sum of a column outside the model": (True, lambda t: over_rivals(t, t["active"] * UNSEEN)),
    "a total with one's own": (True, lambda t: over_rivals(t, t["active"] * t["x"]) + t["x"]),
    "a sum over potential rivals": (False, lambda t: over_rivals(t, t["x"] ** 2)),
    "a count of potential rivals": (False, lambda t: over_rivals(t, 1 * (t["x"] > 0))),
    "the expected count": (False, lambda t: markets()[1].expected_rivals()),
    "a rare dummy": (False, lambda t: 1 * (t["size"] > 2)),
}


@pytest.mark.parametrize("kind", INSTRUMENTS)
def test_instruments_are_judged_by_their_values_and_not_their_names(kind):
    (data, first), (invalid, build) = markets(), INSTRUMENTS[kind]
    name = "z" if invalid else "active_competitors"
    model = MODEL | {"entry": first, "instruments": f"{MODEL['instruments']} + {name}"}
    data = data.assign(**{name: build})
    said = " ".join(sl.entry_demand(data, **model).warnings)
    assert (f"who entered: '{name}'." in said) == ("who entered" in said) == invalid
    if kind == "a count":
        assert not sl.entry_demand(data, **model, correction="posterior").warnings


def test_costs_that_make_no_sense_are_reported_wherever_they_are_used():
    data, first = markets()
    sound = sl.entry_demand(data, **MODEL | {"entry": first})
    assert not sound.warnings and not sound.counterfactual(owners={"A": "B"}).warnings
    cheap = data.eval("price = price - 1.9")  # the same markups, from lower prices
    fit = sl.entry_demand(cheap, **MODEL | {"entry": first})
    share = f"{(fit.marginal_costs() < 0).mean():.0%} of the implied marginal costs are negative"
    game = fit.entry_game(integrate=False, markets=200)
    for result in (fit, fit.cost_function("w"), fit.counterfactual(owners={"A": "B"}), game):
        assert share in " ".join(result.warnings)
    assert f"inelastic for {(fit.elasticities() > -1).mean():.0%}" in " ".join(fit.warnings)
