"""A density is the same whether NumPy runs it, as for a few rows, or the compiler does."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import selection_lab as sl
from selection_lab.classical.laws import copula_kernels as copulas
from selection_lab.classical.laws.normal import joint_probit, selected_normal
from selection_lab.classical.laws.student import student_rows
from selection_lab.core.numerics.arrays import FEW, part_of

FAMILIES = copulas.FRANK, copulas.CLAYTON, copulas.GUMBEL, copulas.JOE
SIDES = False, True


def rows(*shared):
    """Two scores for each row, a tenth of them far out, and then the values that all share."""
    scores = np.random.default_rng(0).normal(size=(2, 300)) * np.repeat([1.5, 8], [270, 30])
    return np.vstack([scores, np.repeat(shared, 300).reshape(-1, 300)])


def check(density, *arguments):
    plain = density(*arguments)
    with part_of(FEW):
        compiled = density(*arguments)
    assert np.isfinite(plain[0]).all()
    assert_allclose(plain[0], compiled[0], rtol=1e-6, atol=1e-12)
    # A copula's cell keeps only five digits if both scores are far out.
    upper, own = np.triu_indices(len(plain[1])), plain[0] > -50
    assert_allclose(plain[0][own], compiled[0][own], rtol=1e-9, atol=1e-12)
    assert_allclose(plain[1][:, own], compiled[1][:, own], rtol=1e-7, atol=1e-9)
    assert_allclose(plain[2][upper][:, own], compiled[2][upper][:, own], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("t", [-2.0, 0.0, 0.4, 1.5])
def test_normal_and_t_errors(t):
    check(selected_normal, rows(0.3, t))
    check(joint_probit, rows(t) * np.where(np.arange(300) % 2, 1, -1))
    check(student_rows, rows(t)[0], 1 + np.exp(2 * t))


@pytest.mark.parametrize(("family", "t"), list(product(FAMILIES, [-3.0, 0.01, 1.2])))
def test_copulas(family, t):
    for above in SIDES:
        check(copulas.conditional_rows, family, rows(t), (1.0, -1.0), above)
    for above in product(SIDES, SIDES):
        check(copulas.cell_rows, family, rows(t), (-1.0, 1.0), above)


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.0, 0.05, 0.7, 0.99])
def test_the_bivariate_normal(rho):
    plain = sl.bivariate_normal_cdf(*rows(rho)[:2], rho, log=True)
    with part_of(FEW):
        compiled = sl.bivariate_normal_cdf(*rows(rho)[:2], rho, log=True)
    assert_allclose(plain, compiled, rtol=1e-10, atol=1e-14)
