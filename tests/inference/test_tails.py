"""Pareto tails beyond the grid of quantiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesqlp.inference.splines import ISplines
from bayesqlp.inference.tails import TailedSplines, fitted_tails

TAILS = st.tuples(st.floats(0.05, 1), st.floats(0.001, 0.45))


@given(TAILS, TAILS, st.integers(0, 1000))
def test_curves_rise_and_ranks_invert_them(lower, upper, seed):
    basis = TailedSplines(ISplines(2), 20, np.array([lower, upper]))
    taus = np.array([1e-9, 1e-3, 0.0249, 0.0251, 0.4, 0.9749, 0.9751, 0.9999])
    curve = np.random.default_rng(seed).uniform(0.1, 1, 6)
    values = basis(taus) @ curve
    assert np.all(np.diff(values) > 0)
    np.testing.assert_allclose(basis.ranks(np.tile(curve, (8, 1)), values), taus, rtol=1e-6)


def test_the_means_are_the_integrals():
    basis = TailedSplines(ISplines(1), 10, np.array([[0.3, 0.3], [0.2, 0.05]]))
    integrals, _ = integrate.quad_vec(lambda tau: basis(np.array([tau]))[0], 0, 1, points=[0.05, 0.95], epsabs=1e-7)
    np.testing.assert_allclose(basis.means, integrals, atol=1e-5)


def test_the_fit_recovers_pareto_tails_that_scale_with_the_spread():
    rng = np.random.default_rng(0)
    splines = ISplines(0)
    curves = rng.uniform(0.5, 2, (200_000, 1)) * [-1.5, 1, 1, 1]  # straight lines through zero
    start = curves @ splines(0.95)
    side = rng.choice([-1, 0, 1], len(curves), p=[0.05, 0.9, 0.05])
    excess = np.where(side < 0, stats.genpareto(0.3, scale=0.5).rvs(len(side), rng), rng.exponential(0.2, len(side)))
    found = fitted_tails(splines, 10, curves, side * start * (1 + excess))
    assert found.ravel() == pytest.approx([0.5, 0.3, 0.2, 0.0], abs=0.03)
