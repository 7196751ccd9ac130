"""Likelihood intervals and tests, against a likelihood written out for SciPy to maximise."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from peers import card, mroz87
from scipy import optimize, stats

import selection_lab as sl
from selection_lab.classical.replication.studies import simulate
from selection_lab.core.numerics import progress

CUT = stats.chi2.ppf(0.95, 1) / 2
TREATED = {"treatment": "d ~ x + z", "outcome": "treated ~ x + d"}
BINARY = TREATED | {"outcome": "I(treated > 0) ~ x + d"}
WAGES = {"selection": "lfp ~ educ + exper + age + kids5", "outcome": "lwage ~ educ + exper"}


@cache
def people(n=250, gamma=0.8, seed=0):
    return simulate(np.random.default_rng(seed), n, gamma)


def columns(p):
    data = people()
    x, d = data["x"].to_numpy(), data["d"].to_numpy()
    return (
        p[0] + p[1] * x + p[2] * data["z"].to_numpy(),
        p[3] + p[4] * x,
        d,
        data["treated"].to_numpy(),
    )


def continuous(p):
    a, b, d, y = columns(p)
    r = (y - b - p[5] * d) / p[6]
    given = (2 * d - 1) * (a + p[7] * r) / np.sqrt(1 - p[7] ** 2)
    return np.sum(stats.norm.logpdf(r) - np.log(p[6]) + stats.norm.logcdf(given))


def binary(p):
    a, b, d, y = columns(p)
    s, t = 2 * d - 1, 2 * (y > 0) - 1
    return sl.bivariate_normal_cdf(s * a, t * (b + p[5] * d), s * t * p[6], log=True).sum()


def drop(fit, likelihood, quantity, value):
    """How far the likelihood falls when a quantity is held at a value."""
    limits = [(None, None)] * 6 + [(0.1, None)] * (len(fit.params) - 7) + [(-0.99, 0.99)]
    held = {"type": "eq", "fun": lambda p: quantity(p) - value}
    found = optimize.minimize(
        lambda p: -likelihood(p) / 100,
        fit.params.to_numpy(),
        method="SLSQP",
        bounds=limits,
        constraints=held,
        tol=1e-11,
    )
    return fit.llf + 100 * found.fun


@pytest.mark.parametrize("k", [2, 5, 6, 7])
def test_each_end_is_where_the_likelihood_has_fallen_by_the_cut(k):
    fit = sl.treatment_regression(people(), **TREATED)
    for end in fit.conf_int(method="profile").iloc[k]:
        assert_allclose(drop(fit, continuous, lambda p: p[k], end), CUT, atol=2e-3)


def test_so_is_each_end_for_a_function_and_for_an_effect():
    fit = pickle.loads(pickle.dumps(sl.treatment_regression(people(), **TREATED)))
    product = fit.delta_method(lambda p: p["error", "rho"] * p["error", "sigma"], method="profile")
    for end in product.iloc[0, 2:]:
        assert_allclose(drop(fit, continuous, lambda p: p[6] * p[7], end), CUT, atol=2e-3)

    def ate(p):
        return np.mean(stats.norm.cdf(columns(p)[1] + p[5]) - stats.norm.cdf(columns(p)[1]))

    fit = sl.biprobit(people(), **BINARY, search="none")
    effect = fit.ate(method="profile").iloc[0]
    known = fit.delta_method(lambda p: ate(p.to_numpy()))["std_error"].item()
    for end in effect[["lower", "upper"]]:  # the cut grows a little, for the draw of x
        assert_allclose(
            drop(fit, binary, ate, end), CUT * (effect["std_error"] / known) ** 2, atol=5e-3
        )


def test_the_interval_for_rho_inverts_the_likelihood_ratio_test():
    fit = sl.heckman(mroz87(), **WAGES)
    ends = fit.conf_int(fit.rho_test().pvalue, method="profile", params=("error", "rho"))
    assert ends.abs().min(axis=None) < 1e-4


@pytest.mark.filterwarnings("ignore:The excluded|The fit|The likelihood|The covariance|rho is")
def test_an_interval_that_reaches_the_edge_says_so():
    fits = [sl.biprobit(people(150, 0.1, seed), **BINARY) for seed in range(12)]
    stuck = [fit for fit in fits if not fit.converged]
    assert stuck
    for fit in stuck:
        with pytest.warns(sl.EstimationWarning, match="reaches the edge|second peak"):
            ends = fit.conf_int(method="profile", params=[("error", "rho"), ("outcome", "d")])
        assert ("error", "rho") in ends.attrs["edge"]
        assert ends.iloc[0].abs().max() == 1 and np.isfinite(ends).all(axis=None)


def test_clusters_and_weights_scale_the_cut():
    once = people(2000)
    thrice = once.loc[once.index.repeat(3)].rename_axis("id").reset_index().assign(w=5.0)
    robust, clustered = (
        sl.treatment_regression(data, **TREATED, **options).conf_int(method="profile")
        for data, options in [
            (once, {"cov": "robust"}),
            (thrice, {"cluster": "id", "weights": "w"}),
        ]
    )
    assert_allclose(clustered, robust, atol=1e-4)
    plain = sl.treatment_regression(thrice, **TREATED).conf_int(method="profile")
    assert_allclose(np.diff(clustered) / np.diff(plain), np.sqrt(3), rtol=0.12)


def test_badly_centred_terms_have_the_same_profile():
    data = people(600).assign(t=lambda t: t.index % 9)
    model = {"selection": "d ~ x + z", "outcome": "seen ~ x + t + I(t**2) + I(t**3)"}
    raw, centred = (
        sl.heckman(d, **model).conf_int(method="profile") for d in (data.eval("t = t + 2011"), data)
    )
    assert_allclose(raw[-3:], centred[-3:], atol=1e-5)


def test_a_fit_without_a_likelihood_refuses():
    fit = sl.heckman(mroz87(), **WAGES, method="twostep")
    assert fit.aic is None
    with pytest.raises(sl.IdentificationError, match="maximum likelihood"):
        fit.conf_int(method="profile")
    with pytest.raises(ValueError, match="not an option"):
        fit.conf_int(method="exact")


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize("method", ["ml", "twostep"])
def test_default_intervals_stay_in_range(method):
    for seed in range(15):
        fit = sl.heckman(
            people(50, 0.3, seed), selection="d ~ x + z", outcome="seen ~ x", method=method
        )
        ends = fit.conf_int().loc["error"]
        assert not (ends.loc["rho"].abs() > 1).any() and not ends.loc["sigma", "lower"] < 0


def test_a_weak_excluded_variable_is_named():
    data, controls = card().assign(noise=np.cos(np.arange(3010))), "age + black + south"
    with pytest.warns(sl.EstimationWarning, match="'noise' are weak"):
        sl.treatment_regression(
            data,
            treatment=f"college ~ noise + {controls}",
            outcome=f"lwage ~ college + {controls}",
            search="none",
        )


def test_information_criteria_and_the_likelihood_ratio_test():
    small, large = (
        sl.heckman(mroz87(), **WAGES | {"outcome": f"lwage ~ {x}"})
        for x in ("educ + exper", "educ + poly(exper, 3)")
    )
    assert_allclose([small.aic, small.bic], -2 * small.llf + 10 * np.array([2, np.log(753)]))
    test = sl.lr_test(small, large)
    assert test.df == 2
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (large.llf - small.llf), 2))


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "lwage ~ exper + age + city"}, "not nested"),
        ({"outcome": "lwage ~ educ + exper + age.where(age > 31)"}, "different rows"),
        ({"outcome": "I(2 * lwage) ~ educ + exper + age"}, "different outcomes"),
        ({"outcome": "lwage ~ 1"}, "more parameters"),
        ({"cluster": "age"}, "wald_test"),
        ({"method": "twostep"}, "wald_test"),
    ],
)
def test_a_test_that_would_mean_nothing_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sl.lr_test(sl.heckman(mroz87(), **WAGES), sl.heckman(mroz87(), **WAGES | options))


@pytest.mark.parametrize(("patience", "shown"), [(1e-9, True), (1e9, False)])
def test_a_bar_shows_only_after_a_wait(monkeypatch, capsys, patience, shown):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    sl.heckman(mroz87(), **WAGES, cov="bootstrap", n_boot=9).conf_int(method="profile")
    screen = capsys.readouterr().err
    assert [label in screen for label in ("heckman", "Bootstrap", "Profile")] == [shown] * 3
