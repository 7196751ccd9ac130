"""The other shapes against slow versions that follow the papers line by line.

The standard errors are checked too: all the steps' equations are stacked, and their sandwich is
formed with a numerical Jacobian.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import IV2SLS, IVGMM, PanelOLS
from numpy.testing import assert_allclose
from peers import htv, nlswork
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import selection_lab as sl

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def columns(data, names):
    return np.column_stack([np.ones(len(data)), data[names.split()]])


def ratio(index):
    return stats.norm.pdf(index) / special.ndtr(index)


def probit_scores(z, d, gamma):
    return z * ((2 * d - 1) * ratio((2 * d - 1) * (z @ gamma)))[:, None]


def sandwich(moments, point, groups=None):
    rows = moments(point)
    bread = np.linalg.inv(approx_fprime(point, lambda p: moments(p).sum(axis=0), centered=True))
    if groups is not None:
        rows = pd.DataFrame(rows).groupby(groups).sum().to_numpy()
        rows = rows * np.sqrt(len(rows) / (len(rows) - 1))
    return bread @ rows.T @ rows @ bread.T


def sandwich_errors(*problem):
    return np.sqrt(np.diag(sandwich(*problem)))


def test_the_count_likelihood():
    data = sl.load_data("AER/NMES1988")[:300].eval("d = insurance == 'yes'")
    fit = sl.count_selection(
        data, selection="d ~ school + income", outcome="hospital ~ chronic", exposure="age"
    )
    z, x, d = columns(data, "school income"), columns(data, "chronic"), data["d"].to_numpy()
    e = np.linspace(-8, 8, 201)

    def llf(p):
        a, sigma, rho = (z @ p[:3])[:, None], p[5], p[6]
        mean = (data["age"].to_numpy() * np.exp(x @ p[3:5]))[d, None] * np.exp(sigma * e)
        y = data["hospital"].to_numpy()[d, None]
        counts = np.exp(y * np.log(mean) - mean - special.gammaln(y + 1))
        chosen = special.ndtr((a[d] + rho * e) / np.sqrt(1 - rho**2))
        seen = integrate.trapezoid(counts * chosen * stats.norm.pdf(e), e)
        return np.log(seen).sum() + special.log_ndtr(-a[~d]).sum()

    point = fit.params.to_numpy()
    assert_allclose(fit.llf, llf(point), atol=1e-7, rtol=0)
    assert_allclose(approx_fprime(point, llf, centered=True) * fit.bse, 0, atol=1e-5)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-approx_hess(point, llf)))), rtol=1e-4)


def normal_score_mean(chances):
    t = (np.polynomial.legendre.leggauss(200)[0] + 1) / 2
    weights = np.polynomial.legendre.leggauss(200)[1] / 2
    smooth = t**3 * (10 - 15 * t + 6 * t * t)  # a change of variable that tames both ends
    scores = special.ndtri_exp(chances[..., None] * np.log(np.minimum(smooth, 1 - 1e-16)))
    return scores @ (weights * 30 * (t * (1 - t)) ** 2)


def normal_terms(p):
    m = normal_score_mean(p)
    return [m[0] * p[0] / (p[0] - 1), m[1], m[2] * p[2] / (p[2] - 1)]


CORRECTIONS = {
    ("lee", None): lambda p: [stats.norm.pdf(special.ndtri(p[1])) / p[1]],
    ("dubin_mcfadden", "sum_zero"): lambda p: [
        p[k] * np.log(p[k]) / (1 - p[k]) + np.log(p[1]) for k in (0, 2)
    ],
    ("dubin_mcfadden", "normal"): normal_terms,
    ("dahl", "own"): lambda p: [1 - p[1], (1 - p[1]) ** 2],
    ("dahl", "all"): lambda p: [p[0], p[2], p[0] ** 2, p[0] * p[2], p[2] ** 2],
}


@pytest.mark.parametrize(("method", "variant"), CORRECTIONS)
def test_a_multinomial_correction(method, variant):
    data = sl.load_data("mroz").assign(job=lambda t: np.digitize(t["hours"], [1, 1500]))
    fit = sl.multinomial_selection(
        data,
        choice="job ~ educ + exper + kidslt6",
        outcome={1: "lwage ~ educ"},
        method=method,
        variant=variant,
    )
    z, seen = columns(data, "educ exper kidslt6"), (data["job"] == 1).to_numpy()
    x, y = columns(data, "educ")[seen], data["lwage"].to_numpy()[seen]

    def chances(gamma):
        return special.softmax(np.column_stack([0 * z[:, 0], z @ gamma.reshape(2, 4).T]), axis=1)

    def regressors(gamma):
        return np.column_stack([x, *CORRECTIONS[method, variant](chances(gamma)[seen].T)])

    def moments(p):
        misses, w = np.eye(3)[data["job"]] - chances(p[:8]), regressors(p[:8])
        second = np.zeros((len(z), w.shape[1]))
        second[seen] = w * (y - w @ p[8:])[:, None]
        return np.hstack([z * misses[:, [1]], z * misses[:, [2]], second])

    gamma = sm.MNLogit(data["job"].to_numpy(), z).fit(disp=0).params.T.ravel()
    point = np.r_[gamma, sm.OLS(y, regressors(gamma)).fit().params]
    assert_allclose((fit.params[: len(point)] - point) / fit.bse[: len(point)], 0, atol=1e-4)
    assert_allclose(fit.bse[: len(point)], sandwich_errors(moments, point), rtol=1e-4)


def test_instruments_and_their_diagnostics():
    data, family = sl.load_data("mroz"), ["motheduc", "fatheduc", "huseduc"]
    choice = "exper age kidslt6 " + " ".join(family)
    fit = sl.heckman(
        data,
        selection="inlf ~ " + choice.replace(" ", " + "),
        outcome="lwage ~ exper + educ",
        endogenous=["educ"],
        instruments=family,
        method="twostep",
    )
    z, d, y = columns(data, choice), data["inlf"].to_numpy(), data["lwage"].fillna(0).to_numpy()
    gamma = sm.Probit(d, z).fit(disp=0).params
    seen = data.assign(one=1, mills=ratio(z @ gamma))[d == 1]
    model = (seen["lwage"], seen[["one", "exper", "mills"]], seen["educ"], seen[family])
    peer = IV2SLS(*model).fit()
    reduced = peer.first_stage.individual["educ"].params

    def moments(p):
        terms = data.assign(one=1, mills=ratio(z @ p[:7]))
        w = terms[["one", "exper", "educ", "mills"]].to_numpy()
        fitted = np.column_stack([w[:, :2], terms[reduced.index] @ reduced, w[:, 3]])
        return np.hstack([probit_scores(z, d, p[:7]), fitted * (d * (y - w @ p[7:]))[:, None]])

    point = np.r_[gamma, peer.params[["one", "exper", "educ", "mills"]]]
    assert_allclose(fit.params[:11], point, rtol=1e-6)
    assert_allclose(fit.bse[:11], sandwich_errors(moments, point), rtol=1e-4)

    def first_stage(p):
        h = data.assign(one=1, mills=ratio(z @ p[:7]))[reduced.index].to_numpy()
        misses = d * (data["educ"].to_numpy() - h @ p[7:])
        return np.hstack([probit_scores(z, d, p[:7]), h * misses[:, None]])

    variance, ours = (
        sandwich(first_stage, np.r_[gamma, reduced])[-3:, -3:],
        fit.first_stage().loc["educ"],
    )
    assert_allclose(
        ours["F"], reduced[family] @ np.linalg.solve(variance, reduced[family]) / 3, rtol=1e-4
    )
    assert_allclose(
        ours["partial_r2"], peer.first_stage.diagnostics.loc["educ", "partial.rsquared"]
    )
    # linearmodels takes the Mills ratio as known, which matters little where its slope is small.
    hansen = IVGMM(*model).fit().j_stat
    assert fit.overidentification_test().df == hansen.df
    assert_allclose(fit.overidentification_test().statistic, hansen.stat, rtol=0.01)


@pytest.mark.parametrize("instrumented", [False, True])
def test_an_unbalanced_panel(instrumented):
    data = nlswork().query("year in [83, 85, 87] and idcode < 2000").reset_index(drop=True)
    inner, outer = ("tenure", "ttl_exp") if instrumented else ("ttl_exp", "ttl_exp")
    fit = sl.panel_selection(
        data,
        selection="union ~ ttl_exp + msp",
        outcome=f"ln_wage ~ {inner}",
        entity="idcode",
        time="year",
        **{"endogenous": inner, "instruments": outer} if instrumented else {},
    )
    years = pd.get_dummies(data["year"], dtype=float)
    means = pd.concat([data[["ttl_exp", "msp"]], years], axis=1).groupby(data["idcode"])
    means, years = means.transform("mean").to_numpy(), years.to_numpy()
    z, d = np.hstack([columns(data, "ttl_exp msp"), means[:, :2]]), data["union"].to_numpy()
    gamma = np.concatenate([sm.Probit(d[t > 0], z[t > 0]).fit(disp=0).params for t in years.T])

    def ratios(gamma):
        return years * ratio(z @ gamma.reshape(3, 5).T)

    def both(gamma):
        shared = [years[:, 1:], means[:, :4], ratios(gamma)]
        return (d[:, None] * np.hstack([columns(data, x), *shared]) for x in (inner, outer))

    def moments(p):
        (w, h), y = both(p[:15]), data["ln_wage"].to_numpy()
        first = [probit_scores(z, d, p[5 * t : 5 * t + 5]) * years[:, [t]] for t in range(3)]
        return np.hstack([*first, h * (y - w @ p[15:])[:, None]])

    w, h = both(gamma)
    point = np.r_[gamma, np.linalg.solve(h.T @ w, h.T @ data["ln_wage"])]
    assert_allclose((fit.params - point) / fit.bse, 0, atol=1e-5)
    assert_allclose(fit.bse, sandwich_errors(moments, point, data["idcode"]), rtol=1e-4)
    if instrumented:
        return

    table = data.assign(**dict(zip("abc", ratios(gamma).T, strict=True)))[d == 1]
    table, count = table.set_index(["idcode", "year"]), data["idcode"].nunique()
    effects = {"entity_effects": True, "time_effects": True}
    within = PanelOLS(table["ln_wage"], table[["ttl_exp", *"abc"]], **effects).fit(
        cov_type="clustered",
        cluster_entity=True,
        debiased=False,
        auto_df=False,
        count_effects=False,
    )
    test = within.wald_test(np.eye(4)[1:], np.zeros(3))
    assert_allclose(fit.selection_test().statistic, test.stat * (count - 1) / count, rtol=1e-5)


COLLEGE = {"treatment": "college ~ abil + motheduc + fatheduc", "outcome": "lwage ~ abil"}


def test_the_polynomial_curve_and_its_averages():
    data = htv()
    fit = sl.marginal_treatment_effects(data, **COLLEGE, method="polynomial")
    z, x = columns(data, "abil motheduc fatheduc"), columns(data, "abil")
    d, y = data["college"].to_numpy() * 1, data["lwage"].to_numpy()
    nodes, weights = np.polynomial.legendre.leggauss(3)

    def mean_powers(low, high):
        u = np.outer(high - low, (nodes + 1) / 2) + low[:, None]
        return np.column_stack([(u - 1 / 2) @ weights, (u * u - 1 / 3) @ weights]) / 2

    def regressors(gamma):
        p = special.ndtr(z @ gamma)
        w = np.hstack([x, mean_powers(np.where(d, 0, p), np.where(d, p, 1))])
        return np.hstack([w * (1 - d)[:, None], w * d[:, None]])

    def gains(theta):
        """For the ATE, the ATT, the ATU and a policy: who is moved, and their mean gain."""
        p, pushed = (special.ndtr(z @ theta[:4] + push * theta[2]) for push in (0, 1))
        limits, gap = (
            [(0 * p, 1 + 0 * p), (0 * p, p), (p, 1 + 0 * p), (p, pushed)],
            theta[8:12] - theta[4:8],
        )
        return np.array([(b - a, np.hstack([x, mean_powers(a, b)]) @ gap) for a, b in limits]).T

    def moments(theta):
        w, each = regressors(theta[:4]), gains(theta)
        second = w * (y - w @ theta[4:12])[:, None]
        return np.hstack(
            [probit_scores(z, d, theta[:4]), second, each[:, 0] * (each[:, 1] - theta[12:])]
        )

    gamma = sm.Probit(d, z).fit(disp=0).params
    point = np.r_[gamma, sm.OLS(y, regressors(gamma)).fit().params]
    point = np.r_[point, np.average(gains(point)[:, 1], 0, gains(point)[:, 0])]
    policy = fit.policy_effect({"motheduc": lambda men: men["motheduc"] + 1})
    averages, errors = (
        pd.concat([fit.ate(), fit.att(), fit.atu(), policy]),
        sandwich_errors(moments, point),
    )
    assert_allclose([*fit.params, *averages["estimate"]], point, rtol=1e-6)
    assert_allclose(fit.bse, errors[:12], rtol=1e-4)
    # We leave out the covariance of the estimates with the regressors' draw, which has mean zero.
    assert_allclose(averages["std_error"], errors[12:], rtol=0.005)


def test_the_local_curve_without_bins():
    data, width, at = htv(), 0.2, [0.2, 0.5, 0.8]
    fit = sl.marginal_treatment_effects(data, **COLLEGE, method="local", bandwidth=width)
    p, x, y = fit.predict(kind="probability").to_numpy(), *data[["abil", "lwage"]].to_numpy().T

    def parabola(values, point):
        return np.polyfit(p - point, values, 2, w=np.exp(-(((p - point) / width) ** 2) / 4))

    both = np.column_stack([x * (1 - p), x * p, y])
    net = both - [parabola(both, point)[2] for point in p]
    beta = np.linalg.lstsq(net[:, :2], net[:, 2], rcond=None)[0]
    curve = [parabola(y - both[:, :2] @ beta, u)[1] + x.mean() * (beta[1] - beta[0]) for u in at]
    assert_allclose(fit.params.xs("abil", level="term")[1:], beta, atol=1e-4)
    assert_allclose(fit.mte(at)["estimate"], curve, atol=1e-3)
