"""Lee's bounds in real designs, and the attrition table, against literal versions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

import selection_lab as sl
from selection_lab.lab.replication.experiments import EFFECT, simulate

LEE = {"outcome": "edge", "treatment": "treated"}


def trial(design="individual", rate=0.82, n=2000, seed=0):
    return simulate(np.random.default_rng(seed), design, rate, n)


def width(fit):
    return fit.params.diff().iloc[1]


def block_weights(data, block):
    share = data.groupby(block)["treated"].transform("mean")
    return 1 / share.where(data["treated"], 1 - share)


def literal_bounds(data):
    """Trim the treated row by row, with the weights in the column w."""
    control, treated = (own for _, own in data.groupby("treated"))
    rates = [np.average(own["edge"].notna(), weights=own["w"]) for own in (control, treated)]
    control, treated = control.dropna(subset="edge"), treated.dropna(subset="edge")
    ends = []
    for ascending in (True, False):
        rows = treated.sort_values("edge", ascending=ascending)
        kept = rows["w"].cumsum().clip(upper=rows["w"].sum() * rates[0] / rates[1])
        ends.append(np.average(rows["edge"], weights=np.diff(kept, prepend=0)))
    return np.array(ends) - np.average(control["edge"], weights=control["w"])


@pytest.mark.parametrize(("design", "block"), [("blocks", "group"), ("pairs", "pair")])
def test_blocks_are_weighted_and_trimmed_together(design, block):
    data = trial(design)
    fit = sl.lee_bounds(data, **LEE, blocks=block)
    assert_allclose(fit.params, literal_bounds(data.assign(w=block_weights(data, block))))
    shuffled = data.sample(frac=1, random_state=0).astype({block: str})
    other = sl.lee_bounds(shuffled, **LEE, blocks=block)
    assert_allclose([other.params, other.bse], [fit.params, fit.bse])


def test_blocks_undo_the_bias_of_unequal_shares():
    data = trial("blocks", rate=0.7, n=20_000)
    assert sl.lee_bounds(data, **LEE).effect_interval()["lower"] > EFFECT + 0.2
    lower, upper = sl.lee_bounds(data, **LEE, blocks="group").effect_interval()
    assert lower < EFFECT < upper < lower + 0.3


def test_a_block_without_an_arm_is_named_and_one_without_outcomes_stays():
    data = trial("blocks")
    data.loc[(data["group"] == 3) & data["treated"], "edge"] = np.nan
    with pytest.warns(sl.EstimationWarning, match=r"'treated' is absent from 1 block.*\(7\)"):
        fit = sl.lee_bounds(data.query("group != 7 or not treated"), **LEE, blocks="group")
    assert fit.nobs == len(data) - 10
    assert_allclose(
        fit.params, sl.lee_bounds(data.query("group != 7"), **LEE, blocks="group").params
    )
    with pytest.raises(sl.IdentificationError, match="name them in cluster="):
        sl.lee_bounds(trial("clusters"), **LEE, blocks="group")
    with pytest.raises(sl.DataError, match="'group' is missing in 10 rows"):
        sl.lee_bounds(data.assign(group=data["group"].replace(1, np.nan)), **LEE, blocks="group")


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
def test_a_common_direction_trims_fewer_cells():
    data = trial(rate=0.72).assign(cell=lambda t: t.index % 16)
    own, common = (sl.lee_bounds(data, **LEE, cells="cell", direction=x) for x in ("own", "common"))
    assert 0 < width(common) < 0.8 * width(own)
    against = common.cells.query("selected1 < selected0")
    assert len(against) > 2
    assert_allclose(against["lower"], against["upper"])
    data = trial(rate=0.9).assign(cell=lambda t: t.index % 2)
    own, common = (sl.lee_bounds(data, **LEE, cells="cell", direction=x) for x in ("own", "common"))
    assert_allclose([common.params, common.bse], [own.params, own.bse])


def test_covariates_reach_the_sharp_bounds():
    """Given x, each arm is seen below its own limit of a normal error."""
    fit = sl.lee_bounds(trial(n=40_000), **LEE, covariates="x")
    low, high, start = stats.norm.ppf([0.7, 0.82, 0.12])
    upper = EFFECT + stats.truncnorm.mean(start, high) - stats.truncnorm.mean(-np.inf, low)
    assert_allclose(fit.params, [EFFECT, upper], atol=0.04)
    assert (fit.bse < 0.02).all()


@pytest.mark.parametrize("rate", [0.7, 0.72, 0.82])
def test_useless_covariates_neither_widen_nor_cross(rate):
    for seed in range(8):
        noise = pd.DataFrame(np.random.default_rng([seed, 1]).normal(size=(800, 12)))
        data = trial(rate=rate, n=800, seed=seed).join(noise.add_prefix("z"))
        plain, fit = (sl.lee_bounds(data, **LEE, covariates=x) for x in (None, list(data)[-12:]))
        assert -1e-9 <= width(fit) <= 1.1 * width(plain) + 1e-9
        assert np.ptp(fit.effect_interval()) <= 1.1 * np.ptp(plain.effect_interval())


def test_a_learner_finds_what_least_squares_cannot():
    data = trial(n=4000).eval("edge = edge - x + 3 * cos(2 * x)")
    learners = LogisticRegression(), HistGradientBoostingRegressor(max_iter=30, learning_rate=0.2)
    linear, flexible = (
        sl.lee_bounds(data, **LEE, covariates="x", learner=x) for x in (None, learners)
    )
    assert width(flexible) < 0.6 * width(linear)


def test_the_direction_may_follow_the_covariates():
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(2, 20_000))
    treated = rng.random(20_000) < 0.5
    seen = np.where(treated, u < 0.5 + 0.6 * np.sign(x), u < 0.5)
    data = pd.DataFrame({"edge": np.where(seen, u, np.nan), "treated": treated, "old": x > 0})
    fit = sl.lee_bounds(data, **LEE, covariates="old")
    with pytest.warns(sl.EstimationWarning, match="raises selection in the cells"):
        assert_allclose(fit.params, sl.lee_bounds(data, **LEE, cells="old").params, atol=0.02)


def three_arms():
    data = trial("blocks", n=3000)
    arm = np.where(data["treated"], np.where(data.index % 2, "cash", "a_b & c"), "none")
    return data.assign(arm=arm, school=data["group"] // 2)


TABLE = {"outcomes": ["random", "edge"], "treatment": "arm", "control": "none"}


def test_each_row_is_the_estimator_that_it_names():
    data = three_arms()
    kept = data.copy()
    report = sl.attrition(data, **TABLE, covariates="x", shift=[0.1, 0.5], support=(-9, 9))
    assert_frame_equal(data, kept)
    rows, pair = report.table.loc["random"].loc["cash"], data.query("arm in ['cash', 'none']")
    pair = pair.assign(seen=pair["random"].notna().astype(float))
    for row, formula in {"response": "seen ~ treated", "seen": "random ~ treated"}.items():
        peer = smf.ols(formula, pair).fit(cov_type="HC0")
        ours = rows.loc[row, ["estimate", "std_error"]]
        assert_allclose(ours, [peer.params.iloc[1], peer.bse.iloc[1]])
    peer = smf.ols("x ~ treated", pair[pair["seen"] > 0])
    assert_allclose(rows.loc["balance", "p_value"], peer.fit(cov_type="HC0").pvalues.iloc[1])
    arms = [own for _, own in pair.groupby("treated")]
    means = pd.concat(
        sl.weighting(own, selection="seen ~ x", outcome="random ~ x").population() for own in arms
    )
    effect = means["estimate"].diff().iloc[1]
    ours = rows.loc["weighting", ["estimate", "std_error"]]
    assert_allclose(ours, [effect, np.linalg.norm(means["std_error"])], rtol=1e-5)
    lee = sl.lee_bounds(pair, outcome="random", treatment="treated", covariates="x")
    assert_allclose(rows.loc["lee", ["bound_lower", "bound_upper"]], lee.params)
    assert_allclose(rows.loc["lee", ["lower", "upper"]], lee.effect_interval())
    rate = sum((1 - own["seen"].mean()) * own["random"].std(ddof=0) for own in arms)
    assert_allclose(
        rows.loc[["shift 0.1", "shift"], "bound_lower"], effect - rate * np.array([0.1, 0.5])
    )
    assert_allclose(rows.loc["tipping_point", "estimate"], -effect / rate)
    worst = [
        arms[1]["random"].fillna(x).mean() - arms[0]["random"].fillna(-x).mean() for x in (-9, 9)
    ]
    assert_allclose(rows.loc["worst_case", ["bound_lower", "bound_upper"]], worst)


def test_the_table_follows_units_and_not_row_order():
    data = three_arms()
    table = sl.attrition(data, **TABLE, blocks="school").table
    other = data.sample(frac=1, random_state=1).eval("edge = 10 * edge + 5")
    other = sl.attrition(other, **TABLE, blocks="school").table.loc[table.index]
    scaled = (table.index.get_level_values(0) == "edge") & ~table.index.isin(
        ["response", "tipping_point"], level=2
    )
    assert_allclose(other, table.mul(np.where(scaled, 10, 1), axis=0), atol=1e-9)


def test_the_table_is_saved_with_its_text_intact(tmp_path):
    report = pickle.loads(pickle.dumps(sl.attrition(three_arms(), **TABLE, cluster="school")))
    for suffix in ("tex", "docx", "xlsx"):
        report.save(tmp_path / f"table.{suffix}")
    assert r"a\_b \& c" in (tmp_path / "table.tex").read_text()
    cells = (
        pd.read_excel(tmp_path / "table.xlsx", header=None, engine="openpyxl")
        .to_numpy()
        .ravel()
        .tolist()
    )
    seen = report.table.loc[("edge", "cash", "seen"), "estimate"]
    assert any(isinstance(x, float) and abs(x - seen) < 1e-12 for x in cells)
    assert len(report.plot(outcome="edge").get_yticklabels()) == 8


def test_a_misspelt_empty_or_absent_arm_is_named():
    data = three_arms()
    with pytest.raises(sl.DataError, match=r"control arm of 'arm'.*'None'.*'none'"):
        sl.attrition(data, **TABLE | {"control": "None"})
    with pytest.raises(sl.DataError, match="'edge' is never seen in the arm 'cash'"):
        sl.attrition(data.assign(edge=data["edge"].mask(data["arm"] == "cash")), **TABLE)
    with pytest.warns(sl.EstimationWarning, match="Nobody is in the arm 'cash'"):
        sl.attrition(data.astype({"arm": "category"}).query("arm != 'cash'"), **TABLE)
    with pytest.warns(sl.EstimationWarning, match=r"'cash' is absent from 1 block of 'school' \(4"):
        sl.attrition(data.query("school != 4 or arm != 'cash'"), **TABLE, blocks="school")
    with pytest.raises(sl.DataError, match="Did you mean 'edge'"):
        sl.attrition(data, **TABLE | {"outcomes": "egde"})
    with pytest.raises(ValueError, match="shift must be"):
        sl.attrition(data, **TABLE, shift=-1)


def test_a_covariate_may_be_rare_but_may_not_be_an_outcome():
    data = three_arms().assign(rare=lambda t: 1.0 * (t["arm"] == "none") * (t.index % 50 == 9))
    tables = [sl.attrition(data, **TABLE, covariates=x).table for x in ("x", "x + rare")]
    assert_allclose(*(t.xs("weighting", level="method")["estimate"] for t in tables), atol=0.02)
    with pytest.raises(sl.DataError, match="'edge' cannot be one"):
        sl.attrition(data, **TABLE, covariates="x + edge")
