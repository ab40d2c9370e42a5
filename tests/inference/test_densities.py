"""Densities at a quantile, and the skewed t through a few quantiles."""

import numpy as np
from scipy import integrate, stats

from bayesqlp.inference import factored
from bayesqlp.inference.skewed_t import skewed_t_quantiles


def test_corrected_densities_are_unbiased_for_normal_errors():
    rng, taus = np.random.default_rng(0), np.array([0.1, 0.5])
    samples = [factored.recentred(np.tile(rng.standard_normal(150), (2, 1)), taus) for _ in range(400)]
    found = np.mean([factored.densities(sample, taus, 5).mean(axis=1) for sample in samples], axis=0)
    np.testing.assert_allclose(found, stats.norm.pdf(stats.norm.ppf(taus)), rtol=0.04)


def test_the_skewed_t_is_recovered_from_four_of_its_quantiles():
    def cdf(x):
        def density(v):
            return 2 * stats.t.pdf(v, 4) * stats.t.cdf(np.sinh(-1) * v * np.sqrt(5 / (4 + v * v)), 5)

        return integrate.quad(density, -np.inf, x)[0]

    points = np.array([-8.0, -3, -1.2, -0.2, 0.6, 2])
    taus = np.array([cdf(x) for x in points])
    np.testing.assert_allclose(skewed_t_quantiles(taus[1:5], 3 + 2 * points[1:5], taus), 3 + 2 * points, atol=0.02)
