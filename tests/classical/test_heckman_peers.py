"""Heckman's model against R's sampleSelection 1.2-12 (Toomet and Henningsen 2008) and gretl 2022c.

The estimates and the default errors are R's. The robust, clustered and OPG errors are gretl's.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from peers import assert_matches, card, mroz87, nlswork

import selection_lab as sl

GREENE = {
    "selection": "lfp ~ age + I(age**2) + faminc + kids + educ",
    "outcome": "wage ~ exper + I(exper**2) + educ + city",
}
WOOLDRIDGE = {
    "selection": "lfp ~ nwifeinc + educ + exper + I(exper**2) + age + kids5 + kids618",
    "outcome": "lwage ~ educ + exper + I(exper**2)",
}
UNION = {
    "selection": "union ~ C(race) + grade + ttl_exp + tenure + south + not_smsa + msp",
    "outcome": "ln_wage ~ C(race) + grade + ttl_exp + tenure + not_smsa",
}
COLLEGE = {
    "selection": "college ~ nearc4 + nearc2 + age + black + smsa66 + south66 + momdad14",
    "outcome": "lwage ~ age + black + smsa + south",
    "weights": "weight",
    "cov": "hessian",
}


def test_greene_two_step():
    params = [
        -4.1568069, 0.1853951, -0.002425897, 4.5804454e-06, -0.44898674, 0.098182281, -0.9712003,
        0.021060958, 0.0001370769, 0.41701738, 0.44383788, -1.0976194, 3.2000643, -0.34299918,
    ]  # fmt: skip
    bse = [
        1.402086, 0.065966659, 0.00077354038, 4.2064184e-06, 0.1309115, 0.02298412, 2.0593505,
        0.062464598, 0.0018781871, 0.10024969, 0.3158984, 1.2659856,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **GREENE, method="twostep"), params, bse)


@pytest.mark.filterwarnings("ignore:The likelihood has a higher peak")
def test_greene_ml():
    params = [
        -4.119692, 0.18401542, -0.0024086973, 5.6796852e-06, -0.45061487, 0.095280799, -1.9630243,
        0.027868292, -0.00010386046, 0.45700509, 0.44652903, 3.1083762, -0.1319586,
    ]  # fmt: skip
    bse = [
        1.4005164, 0.065867312, 0.00077229688, 4.4159319e-06, 0.13018543, 0.023153419, 1.1982209,
        0.061551447, 0.0018387798, 0.073229925, 0.31592089, 0.11383277, 0.1651271,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **GREENE), params, bse, llf=-1581.25767552)
    bse = [
        1.4017256, 0.066687532, 0.00078264168, 5.2529001e-06, 0.1276274, 0.023079879, 1.0216392,
        0.070339183, 0.0018490209, 0.064896183, 0.28138314,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **GREENE, cov="robust"), params, bse)
    bse = [
        1.4104562, 0.065841192, 0.00077347515, 3.8894548e-06, 0.13666779, 0.023999215, 1.6803298,
        0.075613567, 0.0023408571, 0.096271052, 0.42693733,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **GREENE, cov="opg"), params, bse)
    bse = [
        1.4740042, 0.071787331, 0.00085328233, 6.2292616e-06, 0.11303474, 0.022689427, 1.1076597,
        0.057076855, 0.0015223356, 0.065588202, 0.26810108,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **GREENE, cluster="age"), params, bse)


def test_greene_higher_peak():
    params = [
        -1.4767905, -0.0077141142, 7.8378809e-05, -5.8126652e-06, -0.061790112, 0.15692775,
        -7.548161, 0.067384008, -0.00091771342, 0.66567899, 0.028167246, 4.2132924, 0.99308193,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **GREENE, search="global"), params, llf=-1479.65392333)


def test_wooldridge_two_step():
    params = [
        0.27007677, -0.012023739, 0.13090473, 0.12334759, -0.0018870802, -0.052852671, -0.8683285,
        0.036004957, -0.57810319, 0.10906552, 0.043887339, -0.00085911422, 0.032261864, 0.66362875,
        0.048614326,
    ]  # fmt: skip
    bse = [
        0.50859304, 0.0048398383, 0.025254196, 0.018716401, 0.00059998637, 0.0084772396, 0.11852231,
        0.043476788, 0.3050062, 0.015522955, 0.016261057, 0.00043891613, 0.13362464,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **WOOLDRIDGE, method="twostep"), params, bse)


def test_wooldridge_ml():
    params = [
        0.26644907, -0.012132145, 0.13134145, 0.12328184, -0.0018862526, -0.052828686, -0.86739874,
        0.035872351, -0.55269629, 0.10835019, 0.042836821, -0.00083742586, 0.66339757, 0.026606969,
    ]  # fmt: skip
    bse = [
        0.5089578, 0.0048767046, 0.025382306, 0.018724194, 0.00060038791, 0.0084791784, 0.11865095,
        0.043475299, 0.26037852, 0.014860706, 0.014878541, 0.00041746774, 0.022707498, 0.14707794,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **WOOLDRIDGE), params, bse, llf=-832.88508076)
    bse = [
        0.50600947, 0.0053591863, 0.026032807, 0.018867516, 0.00060132759, 0.008344393, 0.11627624,
        0.045152119, 0.21626277, 0.013574553, 0.014314308, 0.00039815193,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **WOOLDRIDGE, cov="robust"), params, bse)
    bse = [
        0.45196318, 0.0058588396, 0.0276058, 0.017222491, 0.00047790748, 0.007230237, 0.11383447,
        0.046563046, 0.24064906, 0.012542995, 0.014790395, 0.00041308032,
    ]  # fmt: skip
    assert_matches(sl.heckman(mroz87(), **WOOLDRIDGE, cluster="age"), params, bse)


def test_union_two_step():
    params = [
        -1.3050162, 0.49160378, 0.072039255, 0.040969793, -0.014338784, 0.05329188, -0.48038361,
        -0.1044512, -0.038963826, 1.3884851, -0.11122142, -0.04258017, 0.045675659, 0.034624807,
        -0.0025294876, -0.10397136, -0.25126923, 0.44225264, -0.56815767,
    ]  # fmt: skip
    bse = [
        0.088728153, 0.034173742, 0.12970003, 0.0058952455, 0.0043113216, 0.0036161085, 0.032089947,
        0.033365575, 0.030275579, 0.11055285, 0.022431475, 0.075429566, 0.0036546422, 0.0026977594,
        0.0030475377, 0.021438463, 0.053691645,
    ]  # fmt: skip
    assert_matches(sl.heckman(nlswork(), **UNION, method="twostep"), params, bse)


def test_union_ml():
    params = [
        -1.2969971, 0.49329044, 0.069446241, 0.040399186, -0.014101071, 0.053124509, -0.49192732,
        -0.10158075, -0.038694276, 1.1565101, -0.0802025, -0.029404206, 0.049757917, 0.033004787,
        0.0027481491, -0.12051928, 0.40230947, -0.3110309,
    ]  # fmt: skip
    bse = [
        0.088609241, 0.034086556, 0.12967663, 0.0058926897, 0.0043127547, 0.0036175033, 0.031698842,
        0.033368393, 0.029876284, 0.076100486, 0.019221723, 0.072631904, 0.0032577364, 0.0025633133,
        0.0024075194, 0.020078836, 0.0094383976, 0.074200757,
    ]  # fmt: skip
    assert_matches(sl.heckman(nlswork(), **UNION), params, bse, llf=-6147.83255138)
    bse = [
        0.092085387, 0.034092915, 0.12471554, 0.0061912315, 0.0044230031, 0.0037009861, 0.03218809,
        0.033593592, 0.029794981, 0.061570842, 0.018396176, 0.080128538, 0.0030302046, 0.0026101219,
        0.0022359114, 0.019880004,
    ]  # fmt: skip
    assert_matches(sl.heckman(nlswork(), **UNION, cov="robust"), params, bse)
    bse = [
        0.14326035, 0.052742017, 0.20915515, 0.010085165, 0.0063950003, 0.0057959351, 0.050494517,
        0.054789054, 0.045247269, 0.090179608, 0.029247627, 0.11534978, 0.0045859034, 0.003657435,
        0.0032523283, 0.028087731,
    ]  # fmt: skip
    assert_matches(sl.heckman(nlswork(), **UNION, cluster="idcode"), params, bse)


@pytest.mark.filterwarnings("ignore:cov=.hessian. treats the sampling weights")
def test_college_two_step():
    params = [
        0.048988251, 0.25360115, 0.05300486, -0.015099406, -0.50557055, 0.046063168, -0.06142714,
        0.41772209, 4.8049651, 0.060077774, -0.019256686, 0.12937998, -0.0520891, -0.29129443,
    ]  # fmt: skip
    # Only R's coefficients, up to lambda, are a reference under weights.
    fit = sl.heckman(card(), **COLLEGE, method="twostep")
    assert_allclose((fit.params.iloc[:-2] - np.array(params)) / fit.bse.iloc[:-2], 0, atol=1e-4)


@pytest.mark.filterwarnings("ignore:cov=.hessian. treats the sampling weights")
def test_college_ml():
    params = [
        0.085495258, 0.24129446, 0.14714351, -0.015620544, -0.51386124, 0.028893324, -0.050336984,
        0.36120529, 4.848585, 0.06072078, 0.020320156, 0.12768612, -0.040851047, 0.48516612,
        -0.79859071,
    ]  # fmt: skip
    bse = [
        0.21900073, 0.048313123, 0.041671725, 0.0074477907, 0.083517659, 0.048454439, 0.048261488,
        0.055186239, 0.10402543, 0.0035696945, 0.045973378, 0.023303697, 0.022345168, 0.01640465,
        0.034440932,
    ]  # fmt: skip
    assert_matches(sl.heckman(card(), **COLLEGE), params, bse, llf=-2750.30524316)
