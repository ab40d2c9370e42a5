"""Densities at a quantile, and the skewed t through a few quantiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesqlp.inference import corrected
from bayesqlp.inference.density import spacing_density
from bayesqlp.inference.skewed_t import skewed_t_quantiles


def test_corrected_densities_are_unbiased_for_normal_errors():
    rng, taus = np.random.default_rng(0), np.array([0.1, 0.5])
    samples = [corrected.recentred(np.tile(rng.standard_normal(150), (2, 1)), taus) for _ in range(400)]
    found = np.mean([corrected.kernel_densities(sample, taus, 5).mean(axis=1) for sample in samples], axis=0)
    np.testing.assert_allclose(found, stats.norm.pdf(stats.norm.ppf(taus)), rtol=0.04)


def test_the_skewed_t_is_recovered_from_four_of_its_quantiles():
    def cdf(x):
        def density(v):
            return 2 * stats.t.pdf(v, 4) * stats.t.cdf(np.sinh(-1) * v * np.sqrt(5 / (4 + v * v)), 5)

        return integrate.quad(density, -np.inf, x)[0]

    points = np.array([-8.0, -3, -1.2, -0.2, 0.6, 2])
    taus = np.array([cdf(x) for x in points])
    np.testing.assert_allclose(skewed_t_quantiles(taus[1:5], 3 + 2 * points[1:5], taus), 3 + 2 * points, atol=0.02)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.t(3), stats.expon()], ids=["normal", "t", "exponential"])
def test_the_spacings_give_the_density_in_fat_and_thin_tails(distribution):
    taus = np.array([0.05, 0.5, 0.95])
    sample = distribution.ppf((np.arange(5000) + 0.5) / 5000)
    expected = distribution.pdf(distribution.ppf(taus))
    assert spacing_density(np.tile(sample, (3, 1)), taus) == pytest.approx(expected, rel=0.1)


@given(st.floats(30, 1e6), st.sampled_from([0.05, 0.5, 0.95]), st.integers(0, 100))
def test_the_size_of_an_outlier_hardly_moves_the_corrected_density(size, tau, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(170), rng.standard_normal((170, 5))])
    residuals = np.tile(rng.standard_normal(170), (2, 1))
    residuals[:, 0] = -30, -size
    taus = np.full(2, tau)
    mild, wild = corrected.densities(corrected.recentred(residuals, taus), taus, x).mean(axis=1)
    assert wild == pytest.approx(mild, rel=0.02)
