"""Dummies that are stored as codes give the answers of dummies that are written out."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.core.data import encoding
from selection_lab.core.data.formulas import parse_equation

CHOICE, FE = "d ~ x + z + C(g)", "x + C(g)"
MODELS = {
    "ml": (sl.heckman, {"selection": CHOICE, "outcome": f"y ~ {FE}"}),
    "two ways": (
        sl.heckman,
        {"selection": CHOICE + " + C(t)", "outcome": f"y ~ {FE} + C(t)", "cluster": ["g", "firm"]},
    ),
    "two-step": (sl.heckman, {"selection": CHOICE, "outcome": f"y ~ {FE}", "method": "twostep"}),
    "survey": (
        sl.heckman,
        {
            "selection": "d ~ x + z",
            "outcome": f"y ~ {FE}",
            "method": "twostep",
            "weights": "w",
            "strata": "t",
        },
    ),
    "opg, slopes": (
        sl.heckman,
        {"selection": CHOICE, "outcome": "y ~ 0 + C(g) + C(g):x", "cov": "opg"},
    ),
    "repeats, years": (
        sl.heckman,
        {"selection": CHOICE, "outcome": f"y ~ {FE} + C(region) + year + I(year**2)"},
    ),
    "t, scale": (
        sl.heckman,
        {"selection": CHOICE, "outcome": f"heavy ~ {FE}", "errors": "t", "scale": "C(g)"},
    ),
    "treatment": (
        sl.treatment_regression,
        {"treatment": CHOICE, "outcome": f"all ~ d + {FE}", "cluster": "g"},
    ),
    "roy": (
        sl.switching_regression,
        {
            "selection": CHOICE,
            "outcome0": f"all ~ {FE}",
            "outcome1": "all ~ x",
            "method": "twostep",
            "cov": "robust",
        },
    ),
    "biprobit": (sl.biprobit, {"treatment": CHOICE, "outcome": f"I(all > 0.3) ~ d + {FE}"}),
    "series": (sl.heckman, {"selection": CHOICE, "outcome": f"y ~ {FE}", "method": "series"}),
    "series, years": (
        sl.heckman,
        {
            "selection": CHOICE + " + year + I(year**2)",
            "outcome": "y ~ C(g)",
            "method": "series",
            "cov": "hessian",
        },
    ),
    "trends": (sl.heckman, {"selection": CHOICE, "outcome": f"y ~ {FE} + C(g):year"}),
    "jobs": (sl.heckman, {"selection": CHOICE, "outcome": "y ~ x + C(job)"}),
    "instruments": (
        sl.heckman,
        {
            "selection": CHOICE + " + q",
            "outcome": f"y ~ {FE} + price",
            "endogenous": "price",
            "instruments": "q + I(q**2)",
            "method": "twostep",
        },
    ),
    "judges": (
        sl.heckman,
        {
            "selection": "d ~ x + z",
            "outcome": "y ~ x + price",
            "endogenous": "price",
            "instruments": "C(g)",
            "method": "twostep",
            "cluster": "firm",
        },
    ),
    "counts": (
        sl.count_selection,
        {"selection": CHOICE, "outcome": f"visits ~ {FE}", "exposure": "w", "cov": "robust"},
    ),
    "ratings": (sl.ordered_selection, {"selection": CHOICE, "outcome": "grade ~ C(g)"}),
    "brackets": (
        sl.ordered_selection,
        {"selection": CHOICE, "outcome": f"grade ~ {FE}", "limits": [-0.4, 0.8]},
    ),
    "ordered regimes": (
        sl.switching_regression,
        {"selection": "level ~ x + z + C(g)", "outcomes": f"all ~ {FE}", "search": "none"},
    ),
    "ordered two-step": (
        sl.switching_regression,
        {"selection": "level ~ x + z + C(g)", "outcomes": f"all ~ {FE}", "method": "twostep"},
    ),
    "multinomial": (
        sl.multinomial_selection,
        {"choice": "level ~ x + z + C(g)", "outcome": f"all ~ {FE}", "cluster": "firm"},
    ),
    "Lee": (
        sl.multinomial_selection,
        {"choice": "level ~ z + C(g)", "outcome": "all ~ x", "method": "lee", "cov": "hessian"},
    ),
    "marginal": (sl.marginal_treatment_effects, {"treatment": CHOICE, "outcome": f"all ~ {FE}"}),
    "local": (
        sl.marginal_treatment_effects,
        {"treatment": CHOICE, "outcome": f"all ~ {FE}", "method": "local", "strata": "t"},
    ),
    "quantiles": (
        sl.quantile_selection,
        {"selection": CHOICE, "outcome": f"y ~ {FE}", "quantiles": [0.3, 0.6], "cluster": "firm"},
    ),
    "quantiles, years": (
        sl.quantile_selection,
        {"selection": CHOICE, "outcome": f"y ~ {FE} + year + I(year**2) + C(t)", "rho": 0.4},
    ),
    "panel": (
        sl.panel_selection,
        {"selection": CHOICE, "outcome": f"y ~ {FE}", "entity": "id", "time": "wave"},
    ),
    "panel, jobs": (
        sl.panel_selection,
        {
            "selection": "d ~ x + z + q + C(home)",
            "outcome": "y ~ x + price + C(job)",
            "entity": "id",
            "time": "wave",
            "endogenous": "price",
            "instruments": "q",
        },
    ),
}


def people(n=4000, groups=44):
    rng = np.random.default_rng(0)
    (x, z, u, v), g = rng.normal(size=(4, n)), rng.integers(groups, size=n)
    d, y = 0.3 + 0.4 * x + z + 0.3 * np.sin(g) + v > 0, 0.5 * x + 0.3 * np.cos(g) + 0.5 * v + u
    columns = {"x": x, "z": z, "g": g, "d": 1 * d, "y": np.where(d, y, np.nan), "all": y + 0.4 * d}
    drawn = {"t": (0, 4), "firm": (0, 300), "year": (1990, 2020), "w": (1, 4)}
    columns |= {name: rng.integers(*ends, size=n) for name, ends in drawn.items()}
    heavy = columns["y"] + rng.standard_t(4, n)
    (q, e), person = rng.normal(size=(2, n)), np.arange(n) // 2
    return pd.DataFrame(columns).assign(
        region=g // 11,
        heavy=heavy,
        q=q,
        price=q + np.sin(3 * g) + 0.3 * u + e,
        job=np.where(d, rng.integers(groups, size=n), np.nan),
        visits=rng.poisson(columns["w"] * np.exp(y / 2)),
        grade=np.digitize(y, [-0.4, 0.8]),
        level=np.digitize(0.4 * x + z + 0.3 * np.sin(g) + v, [-0.6, 0.6]),
        id=person,
        wave=np.arange(n) % 2,
        home=person % groups,
    )


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("name", MODELS)
def test_codes_and_columns_agree(name, monkeypatch):
    (estimator, model), data = MODELS[name], people()
    coded = pickle.loads(pickle.dumps(estimator(data, **model)))
    monkeypatch.setattr(encoding, "MANY_DUMMIES", 10**9)
    plain = estimator(data, **model)
    assert (
        any(e.plain for e in coded._model.encodings.values()) or name == "judges"
    )  # they are not kept
    assert not any(e.plain for e in plain._model.encodings.values())
    assert coded.converged and (coded.warnings, coded.omitted) == (plain.warnings, plain.omitted)
    assert_allclose(coded.params / plain.bse, plain.params / plain.bse, atol=1e-5)
    assert_allclose(coded.bse, plain.bse, rtol=1e-5)
    rows = data[:30].assign(x=data["x"].mask(data.index == 3), g=data["g"].mask(data.index == 4))
    rows.loc[20:, "id"] += 10**6  # people whom a panel has not seen
    infinite = {"expected_exp"} if model.get("errors") == "t" else set()
    for kind in plain._model.predictions().keys() - infinite:
        ours, theirs = (fit.predict_interval(rows, kind=kind) for fit in (coded, plain))
        assert_allclose(ours, theirs, 1e-4, 1e-6)
    assert coded.summary().facts == plain.summary().facts
    for effect in (each for each in ("att", "means", "mte") if hasattr(plain, each)):
        assert_allclose(getattr(coded, effect)(), getattr(plain, effect)(), 1e-4, 1e-6)
    if name in ("ml", "ratings"):
        profile = {"method": "profile", "params": ("error", "rho")}
        assert_allclose(coded.conf_int(**profile), plain.conf_int(**profile), rtol=1e-4)
    if name == "quantiles":
        assert_allclose(coded.distribution(), plain.distribution(), rtol=1e-5)
        assert_allclose(coded.mean_coefficients(), plain.mean_coefficients(), 1e-5, 1e-8)
    if name.startswith("series"):
        ours, theirs = (fit.marginal_effects(kind="probability") for fit in (coded, plain))
        assert_allclose(ours, theirs, 1e-4, 1e-6)
    if name in ("ml", "jobs"):
        assert_allclose(coded.normality_test().statistic, plain.normality_test().statistic, 1e-4)


def test_the_dummies_are_never_written_out():
    data, model = people(30_000, 300), MODELS["ml"][1] | {"cluster": "g", "search": "none"}
    sl.heckman(people(), **model)
    tracemalloc.start()
    fit = sl.heckman(data, **model)
    fit.predict(kind="conditional")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * 300 / 2


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize(
    "name", ["series", "instruments", "ratings", "ordered two-step", "Lee", "marginal", "biprobit"]
)
def test_a_fit_and_its_summary_take_less_room_than_one_copy_of_the_dummies(name):
    (estimator, model), data = MODELS[name], people(60_000, 200)
    model = model | ({"search": "none"} if name in ("ratings", "biprobit") else {})
    str(estimator(people(), **model))
    tracemalloc.start()
    str(estimator(data, **model))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 60_000 * 200


def test_quantile_lines_take_less_room_than_one_copy_of_the_dummies():
    model = MODELS["quantiles"][1] | {"rho": 0.4, "quantiles": 0.5}
    sl.quantile_selection(people(), **model)
    data = people(60_000, 200)
    tracemalloc.start()
    fit = sl.quantile_selection(data, **model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 60_000 * 200 and abs(fit.params["q0.5", "x"] - 0.5) < 0.03


def test_the_summary_folds_the_dummies():
    small = sl.heckman(people(), **MODELS["ml"][1])
    assert str(small).count("C(g): 43 terms") == 2 and "C(g)[" not in str(small)
    assert len(small.tidy()) == len(small.params) == 2 * 43 + 7


def test_faults_are_named_as_they_are_with_few_dummies():
    data, model = people(), MODELS["ml"][1]
    with pytest.raises(sl.IdentificationError, match=r"Separation.*'g' at 7"):
        sl.heckman(data.assign(d=data["d"].mask(data["g"] == 7, 0)), **model)
    with pytest.raises(
        sl.IdentificationError, match=r"'region' is collinear with the fixed effects"
    ):
        sl.heckman(data, **model | {"outcome": f"y ~ {FE} + region"})
    with pytest.raises(sl.DataError, match="'x'"):
        sl.heckman(data.assign(x=data["x"].mask(data.index == 5, np.inf)), **model)
    fit = sl.heckman(data, **model)
    with pytest.raises(sl.DataError, match="unseen"):
        fit.predict(data[:3].assign(g=99))
    assert fit.predict(data[:3].assign(x=np.nan)).isna().all()


def test_small_groups_inflate_a_probit_and_the_fit_says_by_how_much():
    data = people(6000).assign(g=np.arange(6000) // 10)
    data = data[data.groupby("g")["d"].transform("mean").between(0.05, 0.95)]
    with pytest.warns(sl.EstimationWarning, match="10.0 rows for each fixed effect.*10%"):
        fit = sl.heckman(data, selection=CHOICE, outcome="y ~ x", method="twostep")
    assert 1.08 < fit.params["selection", "z"] < 1.3


def test_each_equation_folds_its_own_dummies_and_nothing_else():
    data, outcome = people(), f"all ~ {FE}"
    fit = sl.switching_regression(
        data, selection=CHOICE, outcome0=outcome, outcome1=outcome, method="twostep"
    )
    assert str(fit).count("C(g): 43 terms") == 3
    markets = sl.simulate_entry(n=2000)
    entry = sl.entry_model(
        markets, market="market", product="firm", entry="active ~ size + x + w", types=2
    )
    assert str(entry).count("x[A]") == 6  # brackets in a name do not make it a dummy


@pytest.mark.parametrize("name", ["series", "instruments", "counts", "ordered two-step", "Lee"])
def test_every_discrete_choice_warns_of_small_groups(name):
    (estimator, model), data = MODELS[name], people(750)
    data = data[data.groupby("g")["level"].transform("nunique") == 3]
    with pytest.warns(sl.EstimationWarning) as caught:
        estimator(data, **model)
    assert sum("rows for each fixed effect" in str(each.message) for each in caught) == 1


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_bounds_hold_when_most_levels_have_nobody_in_the_instruments_tails():
    rng, g = np.random.default_rng(0), np.arange(8000) // 40
    z, u, v = rng.normal(size=(3, 8000))
    z *= np.where(g < 10, 3, 0.3)  # only ten groups reach the tails
    d = z + v > 0
    data = pd.DataFrame({"g": g, "z": z, "d": 1 * d, "y": 1 * (0.5 - d + u > 0)})
    fit = sl.biprobit(data, treatment="d ~ z", outcome="y ~ d + C(g)", search="none")
    truth, bounds = np.mean(u > 0.5) - np.mean(u > -0.5), fit.ate_bounds()
    assert len(bounds) == 3 and ((bounds["lower"] < truth) & (truth < bounds["upper"])).all()


def test_normality_is_not_tested_when_fixed_effects_would_bias_the_test():
    data = people(6000).assign(g=np.arange(6000) // 25)
    fit = sl.heckman(data, **MODELS["ml"][1], search="none")
    assert "Joint normality" not in fit.summary().facts
    with pytest.raises(sl.IdentificationError, match="so many fixed effects"):
        fit.normality_test()


@pytest.mark.parametrize("compact", [False, True])
def test_a_small_entry_that_moves_is_seen_beside_a_huge_one(compact):
    frame = pd.DataFrame({"g": np.arange(90.0) % 45, "d": 1.0, "x": [1e15, *range(1, 90)]})
    equation = parse_equation("outcome", "I(x + d * (x < 9)) + C(g)", frame, response=False)
    found = encoding.encode(equation, frame, full_rank=False, compact=compact)[1]
    assert (found.plain is not None) == compact
    assert np.flatnonzero(found.moved(frame, {"d": 0.0}, 1e-9)).tolist() == [1]
