"""The I-spline basis."""

import numpy as np
import pytest
from scipy import integrate

from bayesqlp.inference.splines import ISplines

TAUS = np.arange(1, 100) / 100


@pytest.mark.parametrize("knots", [0, 1, 4])
def test_splines_rise_and_know_their_integrals(knots):
    splines, weights = ISplines(knots), np.random.default_rng(1).random(knots + 4)
    values = splines(np.linspace(0, 1, 200))
    assert np.diff(values, axis=0).min() > -1e-12
    np.testing.assert_allclose(values[[0, -1]], [np.eye(knots + 4)[0], np.ones(knots + 4)], atol=1e-12)
    assert splines.means @ weights == pytest.approx(integrate.quad(lambda u: splines(u) @ weights, 0, 1)[0])
    square = integrate.quad(lambda u: (splines(u) @ weights) ** 2, 0, 1)[0]
    assert np.sum((splines.root @ weights) ** 2) == pytest.approx(square)
    np.testing.assert_allclose(splines.ranks(np.tile(weights, (99, 1)), splines(TAUS) @ weights), TAUS, atol=1e-9)
