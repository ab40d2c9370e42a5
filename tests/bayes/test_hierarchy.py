"""Partial pooling against quadrature."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, stats

from bayesqlp.bayes.hierarchy import Hierarchy

ESTIMATES = np.array([-1.5, 0.2, 0.4, 2.5])
ERRORS = np.array([0.5, 1.0, 0.3, 2.0])


def test_moments_and_draws_are_those_of_the_model():
    hierarchy = Hierarchy(ESTIMATES[None], ERRORS[None] ** -2)

    def integrand(spread):
        weight = stats.fisk.pdf(
            spread, 2, scale=3 * np.mean(ERRORS**-2) ** -0.5
        )  # its distribution function is the ratio
        weight *= stats.norm.pdf(ESTIMATES, scale=np.hypot(spread, ERRORS)).prod()
        kept = spread**2 / (spread**2 + ERRORS**2)
        return weight * np.array([np.ones(4), kept * ESTIMATES, kept * ERRORS**2 + (kept * ESTIMATES) ** 2])

    mass, first, second = integrate.quad_vec(integrand, 0, np.inf)[0]
    expected = first / mass, np.sqrt(second / mass - (first / mass) ** 2)
    assert_allclose(np.squeeze(hierarchy.moments()), expected, atol=1e-3)
    _, draws = hierarchy.draws((1, 40_000), np.random.default_rng(0))
    assert_allclose([draws.mean(axis=(0, 1, 2)), draws.std(axis=(0, 1, 2))], expected, atol=0.02)
