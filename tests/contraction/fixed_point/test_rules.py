"""The logit's closed form for known outcomes is the integral that the solver computes."""

import numpy as np
from numpy.testing import assert_allclose

from selection_lab.contraction.fixed_point.selection_rules import UtilityRule, selection_chances


def test_the_logits_chances_are_the_solvers():
    rng = np.random.default_rng(0)
    there = np.column_stack([np.ones((40, 2), bool), rng.random((40, 2)) < 0.7])
    rule = UtilityRule("logit", rng.normal(size=(40, 4, 2)), available=there)
    theta, outcomes = np.array([-2.0, 0.5, 1.0]), rng.normal(size=(40, 4))
    nodes = outcomes[..., None]
    solved = rule.solve(rule.own(theta, 40), slice(None), nodes, np.ones(nodes.shape), sweeps=0)
    assert_allclose(selection_chances(rule, theta, outcomes), solved.chance[..., 0], rtol=1e-8)
