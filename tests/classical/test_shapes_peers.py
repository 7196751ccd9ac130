"""The other shapes on real data, against R: sampleSelection 1.2-12, switchSelection 2.0.0,
PanelCount 2.0.1 and localIV 0.3.1. The figures are in the order of our parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from peers import assert_matches, htv
from scipy import special

import selection_lab as sl
from selection_lab.classical.treatment.local_iv import LocalCurve, LocalIV

WORKS = "working ~ educ + exper + nwifeinc + kidlt6"
FAMILY = "abil + motheduc + fatheduc + sibs + urban + tuit18"
EDGES = np.array([5, 7.5, 10, 15])


@pytest.fixture(scope="module")
def women():
    data = sl.load_data("cps91")
    job = np.select([data["working"] == 0, data["hours"] < 35], ["home", "part"], "full")
    return data.assign(job=job, bracket=pd.cut(data["hrwage"], [0, *EDGES, np.inf]))


def test_counts_against_panelcount():
    """One period of PanelCount's ProbitRE_PoissonRE is this model, once its `delta` is held at one.

    Its own search frees `delta`, which one period cannot identify. So these are the peak of its
    likelihood function on 100 by 12 nodes, and the errors from that function's second differences.
    """
    params = [
        -0.19061421, -0.0279300968, 0.0998895868, 0.0748652377, -0.892706417, -2.62365137,
        0.39070515, -0.0103831574, 1.20206345, 0.163371919,
    ]  # fmt: skip
    bse = [
        0.0741261877, 0.0162447243, 0.00642812326, 0.0120942004, 0.0636430402, 0.301065161,
        0.0298827126, 0.0187790846, 0.0584427452, 0.256910106,
    ]  # fmt: skip
    fit = sl.count_selection(
        sl.load_data("AER/NMES1988"),
        selection="insurance ~ chronic + school + income + afam",
        outcome="hospital ~ chronic + school",
        search="none",
    )
    assert_matches(fit, params, bse)
    assert_allclose(fit.llf, -4186.87359, atol=1e-4, rtol=0)


def test_brackets_against_sampleselection(women):
    params = [
        -0.314238918, 0.103168032, -0.0188370779, -0.00894369864, -0.514601704, 0.485538063,
        0.111236533, 0.0054902909, 0.459608931, 0.28574511,
    ]  # fmt: skip
    bse = [
        0.11603472, 0.00731695527, 0.00202408823, 0.000668232999, 0.0449047033, 0.0783936102,
        0.00417454742, 0.000940399021, 0.0105826956, 0.103184307,
    ]  # fmt: skip
    fit = sl.ordered_selection(
        women, selection=WORKS, outcome="bracket ~ educ + exper", limits=np.log(EDGES), cov="opg"
    )
    assert_matches(fit, params, bse)
    assert_allclose(fit.llf, -8349.77168, atol=1e-5, rtol=0)


def test_a_rating_against_switchselection(women):
    params = [
        -0.311217623, 0.103023229, -0.0188720782, -0.00895009492, -0.515675042, 0.24116009,
        0.0120606808, 2.40023759, 3.32404199, 3.95678412, 4.79395626, 0.268561997,
    ]  # fmt: skip
    bse = [
        0.119193283, 0.00756128813, 0.00204908318, 0.000665892577, 0.0451634475, 0.00862468725,
        0.00212306794, 0.1516428, 0.146046434, 0.14468314, 0.145860318, 0.0997271295,
    ]  # fmt: skip
    fit = sl.ordered_selection(women, selection=WORKS, outcome="bracket ~ educ + exper")
    assert_matches(fit, params, bse)
    assert_allclose(fit.llf, -8347.38262, atol=1e-5, rtol=0)


def ordered_roy(method):
    men = htv().assign(level=lambda t: np.digitize(t["educ"], [12.5, 15.5]))
    return sl.switching_regression(
        men, selection=f"level ~ {FAMILY}", outcomes="lwage ~ abil + exper + urban", method=method
    )


def test_ordered_regimes_against_switchselection():
    params = [
        0.353372659, 0.083899984, 0.0681089115, -0.0483516239, 0.349053104, 0.00255801207,
        2.97065761, 4.24573357, 1.95566309, 0.136754306, 0.0166191958, 0.230073334, 2.10526498,
        0.000241210704, 0.0331972227, 0.259474019, 1.9713809, 0.0509176571, 0.077950584,
        0.316389368,
    ]  # fmt: skip
    bse = [
        0.0224004548, 0.0198356792, 0.013776993, 0.0203850461, 0.10266394, 0.00821530233,
        0.263776999, 0.276784889, 0.129297548, 0.0145761359, 0.00901403516, 0.055529804,
        0.206534699, 0.0347529047, 0.0107866081, 0.090250957, 0.399940602, 0.0494751539,
        0.0178959175, 0.149721959,
    ]  # fmt: skip
    sigmas = np.sqrt([0.376382672, 0.277173919, 0.274640406])
    rhos = np.array([0.430880474, -0.182872614, -0.173037994]) / sigmas
    with pytest.warns(sl.EstimationWarning, match="two-step estimator contradicts"):
        fit = ordered_roy("ml")
    assert_matches(fit, [*params, *np.column_stack([sigmas, rhos]).ravel()], bse)
    assert_allclose(fit.llf, -1851.44809, atol=1e-5, rtol=0)


def test_the_two_steps_of_ordered_regimes_against_switchselection():
    params = [
        [1.90289681, 0.0857947074, 0.0143112924, 0.161752935, 0.071327812],
        [2.05378418, 0.0113056535, 0.0332569789, 0.26929811, -0.156168045],
        [1.95282891, 0.0535901688, 0.0781587344, 0.315879172, -0.167892602],
    ]
    bse = [
        [0.131934696, 0.0188163053, 0.0090316292, 0.0527571532, 0.108897446],
        [0.201935842, 0.0320741709, 0.0107834844, 0.0946881457, 0.0839500751],
        [0.378646136, 0.0476908779, 0.0168354859, 0.119177259, 0.122691201],
    ]
    fit = ordered_roy("twostep")
    ours, errors = (
        np.array([[*x[f"outcome[{k}]"], x["error", f"lambda[{k}]"]] for k in range(3)])
        for x in (fit.params, fit.bse)
    )
    assert_allclose((ours - params) / errors, 0, atol=1e-4)
    assert_allclose(errors * np.sqrt(1230 / 1229), bse, rtol=1e-4)  # it has a factor n/(n - 1)


def test_dubin_mcfadden_against_switchselection(women):
    params = [
        -0.831070528, 0.183745039, -0.0343116994, -0.0174855419, -1.05895548, -0.048099492,
        -2.48538748, 0.14360293, -0.0127920314, -0.00892564626, 0.0423556596, 0.730285217,
        0.741772989, 0.108028172, 0.00514132893, 0.0671816915, -0.0226107628, 0.364530143,
        2.2112233, 0.103676066, 0.00366594748, 1.75487979, 1.39007268, 0.20215032,
    ]  # fmt: skip
    bse = [
        0.231871877, 0.0146967308, 0.00378087821, 0.00125516945, 0.0927678849, 0.0773025504,
        0.290523158, 0.017174219, 0.00517002624, 0.00146675681, 0.12265391, 0.100805306,
        0.135568365, 0.00479255252, 0.00104710417, 0.0903325795, 0.239159853, 0.158126348,
        0.98019883, 0.0112587432, 0.00230693548, 0.845645209, 0.862691219, 0.104090716,
    ]  # fmt: skip
    fit = sl.multinomial_selection(
        women,
        choice="job ~ educ + exper + nwifeinc + kidlt6 + kidge6",
        outcome="lwage ~ educ + exper",
        outside="home",
    )
    assert_matches(fit, params, np.array(bse) * np.sqrt(5633 / 5634))


def test_instruments_against_sampleselection():
    """Only the estimates: heckit's errors for this model are those of least squares."""
    params = [
        1.14667238, 0.128509235, -0.00194744197, -0.00742939335, -0.0527656574, -0.814925465,
        0.0241510989, 0.0295321089, 0.01334875, 0.0161391085, -0.233815504, 0.080802125,
        0.0458095423, -0.000919244428, 0.0361272518, 0.666498212, 0.0542045743,
    ]  # fmt: skip
    family = "motheduc + fatheduc + huseduc"
    fit = sl.heckman(
        sl.load_data("mroz"),
        selection=f"inlf ~ exper + expersq + nwifeinc + age + kidslt6 + kidsge6 + {family}",
        outcome="lwage ~ educ + exper + expersq",
        endogenous="educ",
        instruments=f"exper + expersq + {family}",
        method="twostep",
    )
    assert_matches(fit, params)


def marginal(data, outcome, **options):
    return sl.marginal_treatment_effects(
        data, treatment=f"college ~ {FAMILY}", outcome=outcome, **options
    )


def test_the_normal_curve_against_sampleselection():
    fit = marginal(htv(), "lwage ~ abil + urban")
    untreated = [2.097599137, 0.083776753, 0.143224938, 0.078216322]
    treated = [2.516141113, 0.017523526, 0.231070024, -0.210924330]
    ours, errors = (x.drop("treatment") for x in (fit.params, fit.bse))
    assert_allclose((ours - [*untreated, *treated]) / errors, 0, atol=1e-4)


def test_the_local_curve_against_localiv():
    """localIV finds its slopes with loess, and drops scores outside [0.005, 0.995] from its curve.

    So the two fits are only near each other. With its slopes and its rows, the curves must agree.
    """
    men, theirs, at = htv(), [0.100820004, 0.498855215, 1.053867576], [0.25, 0.5, 0.75]
    fit = marginal(men, "lwage ~ abil + urban", method="local", bandwidth=0.25)
    curve = fit.mte(at)
    assert (abs(curve["estimate"] - theirs) < curve["std_error"]).all()

    x, p = men[["abil", "urban"]], fit.predict(kind="probability")
    zero, one = x @ [0.0821984477, 0.1469895367], x @ [-0.0337107981, 0.1586028950]
    index, rest = special.ndtri(p.to_numpy())[:, None], men["lwage"] - zero - p * (one - zero)
    step = LocalIV(index, np.ones_like(index), rest.to_numpy(), LocalCurve(np.array(at)), 0.25)
    level0, level1, *slopes = step.solve(
        np.ones(1), 1.0 * p.between(0.005, 0.995).to_numpy()
    ).params
    assert_allclose(level1 - level0 + (one - zero).mean() + slopes, theirs, atol=0.002)
