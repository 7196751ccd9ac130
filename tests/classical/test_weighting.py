"""Weighting against literal formulas, against DoubleML, and in repeated samples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import selection_lab as sl

MODEL = {"selection": "d ~ x + t + z", "outcome": "y ~ x + t"}
LINEAR = LogisticRegression(C=1e6), LinearRegression()


def people(n=2000, seed=0, bend=0.0):
    rng = np.random.default_rng(seed)
    (x, z, v, e), t = rng.normal(size=(4, n)), rng.integers(2, size=n)
    d, y = (
        0.3 + 0.4 * x + 0.3 * t + 0.2 * z + bend * np.cos(2 * x) + v > 0,
        x + t + bend * np.cos(2 * x) + e,
    )
    return pd.DataFrame({"d": d * 1, "y": np.where(d, y, np.nan), "all": y, "x": x, "z": z, "t": t})


def test_both_methods_are_their_textbook_formulas():
    data = people()
    p, seen = smf.probit(MODEL["selection"], data).fit(disp=0).predict(data), data.query("d == 1")
    line = smf.wls(MODEL["outcome"], seen, weights=1 / p[seen.index]).fit()
    plain, robust = (sl.weighting(data, **MODEL, method=x) for x in ("ipw", "doubly_robust"))
    assert_allclose(plain.mean(), np.average(seen["y"], weights=1 / p[seen.index]))
    guess = line.predict(data)
    assert_allclose(robust.mean(), (guess + ((data["y"] - guess) / p).fillna(0)).mean())
    assert_allclose(robust.params["outcome"], line.params)
    parts = [robust.population(among=x)["estimate"].iloc[0] for x in ("selected", "unselected")]
    assert_allclose(np.dot(parts, [data["d"].mean(), 1 - data["d"].mean()]), robust.mean())


@pytest.mark.parametrize("method", ["ipw", "doubly_robust"])
@pytest.mark.parametrize("among", ["everyone", "unselected"])
def test_the_error_is_that_of_the_jackknife(method, among):
    data = people(1500).assign(block=lambda t: t.index % 30)

    def gap(rows, **design):
        fit = sl.weighting(rows, **MODEL, method=method, **design)
        return fit.population(by="t", contrast=True, among=among).iloc[0]

    left_out = [gap(data[data["block"] != k])["estimate"] for k in range(30)]
    assert_allclose(gap(data, cluster="block")["std_error"], np.std(left_out) * 29**0.5, rtol=0.06)


def test_learners_agree_with_doubleml():
    """DoubleML 0.11.4's selection model, missing at random, with the same two learners."""
    fit = sl.weighting(people(10_000), **MODEL, learner=LINEAR)
    assert_allclose(fit.params["outcome", "t"], 1.00954995, atol=0.003)
    assert_allclose(fit.bse["outcome", "t"], 0.02614095, rtol=0.02)


def test_a_learner_finds_what_both_formulas_miss():
    data, small = people(6000, bend=0.8), {"max_iter": 40, "max_depth": 3, "learning_rate": 0.2}
    pair = HistGradientBoostingClassifier(**small), HistGradientBoostingRegressor(**small)
    plain, learned = (
        sl.weighting(data, **MODEL, learner=x).population(["mean", 0.5]) for x in (None, pair)
    )
    truth = [data["all"].mean(), data["all"].median()]
    assert ((plain["estimate"] - truth) > 3 * plain["std_error"]).all()
    assert ((learned["estimate"] - truth).abs() < 2 * learned["std_error"]).all()
    assert not hasattr(pair[0], "n_iter_")  # the user's own objects are not trained


def test_one_learner_serves_wherever_it_can():
    data = people(600).assign(yes=lambda t: (t["y"] > 0.5).where(t["d"] == 1))
    for learner, y, learned in [
        (LINEAR[0], "y", "choice"),
        (LINEAR[0], "yes", "choice and outcome"),
        (LINEAR[1], "y", "choice and outcome"),
    ]:
        fit = sl.weighting(data, **MODEL | {"outcome": f"{y} ~ x + t"}, learner=learner)
        assert fit.summary().facts["Learned, in five folds"] == learned
    with pytest.raises(TypeError, match="scikit-learn estimator"):
        sl.weighting(data, **MODEL, learner=LinearRegression)
    with pytest.raises(sl.DataError, match="must be a regressor"):
        sl.weighting(data, **MODEL, learner=LINEAR[::-1])


def test_poor_overlap_and_hidden_regressors_are_named():
    data = people().assign(tenure=lambda t: t["z"].where(t["d"] == 1))
    with pytest.raises(sl.IdentificationError, match=r"'tenure'.*method='ipw'"):
        sl.weighting(data, **MODEL | {"outcome": "y ~ tenure"})
    with pytest.warns(sl.EstimationWarning, match="almost never selected"):
        sl.weighting(
            data.assign(
                d=data["d"]
                * (data["x"] + 0.3 * data["z"].sample(frac=1, random_state=0).to_numpy() > 0)
            ),
            **MODEL,
        )
