"""Dummies that are stored as codes give the answers of dummies that are written out."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.core.data import encoding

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
}


def people(n=4000, groups=44):
    rng = np.random.default_rng(0)
    (x, z, u, v), g = rng.normal(size=(4, n)), rng.integers(groups, size=n)
    d, y = 0.3 + 0.4 * x + z + 0.3 * np.sin(g) + v > 0, 0.5 * x + 0.3 * np.cos(g) + 0.5 * v + u
    columns = {"x": x, "z": z, "g": g, "d": 1 * d, "y": np.where(d, y, np.nan), "all": y + 0.4 * d}
    drawn = {"t": (0, 4), "firm": (0, 300), "year": (1990, 2020), "w": (1, 4)}
    columns |= {name: rng.integers(*ends, size=n) for name, ends in drawn.items()}
    heavy = columns["y"] + rng.standard_t(4, n)
    return pd.DataFrame(columns).assign(region=g // 11, heavy=heavy)


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("name", MODELS)
def test_codes_and_columns_agree(name, monkeypatch):
    (estimator, model), data = MODELS[name], people()
    coded = pickle.loads(pickle.dumps(estimator(data, **model)))
    monkeypatch.setattr(encoding, "_MANY_DUMMIES", 10**9)
    plain = estimator(data, **model)
    assert any(e.plain for e in coded._encodings.values())
    assert not any(e.plain for e in plain._encodings.values())
    assert coded.converged and (coded.warnings, coded.omitted) == (plain.warnings, plain.omitted)
    assert_allclose(coded.params / plain.bse, plain.params / plain.bse, atol=1e-5)
    assert_allclose(coded.bse, plain.bse, rtol=1e-5)
    rows = data[:30].assign(x=data["x"].mask(data.index == 3))
    assert_allclose(coded.predict_interval(rows), plain.predict_interval(rows), 1e-4, 1e-6)
    if hasattr(plain, "att"):
        assert_allclose(coded.att(), plain.att(), rtol=1e-4)
    if name == "ml":
        profile = {"method": "profile", "params": ("error", "rho")}
        assert_allclose(coded.conf_int(**profile), plain.conf_int(**profile), rtol=1e-4)
        assert_allclose(coded.normality_test().statistic, plain.normality_test().statistic, 1e-4)


def test_the_dummies_are_never_written_out_and_the_summary_folds_them():
    data, model = people(30_000, 300), MODELS["ml"][1] | {"cluster": "g", "search": "none"}
    sl.heckman(people(), **model)
    tracemalloc.start()
    fit = sl.heckman(data, **model)
    fit.predict(kind="conditional")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * 300 / 2
    small = sl.heckman(people(), **model)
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
