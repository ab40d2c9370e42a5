"""The test that quantile curves cross at no vertex."""

import numpy as np
import pytest
from scipy import stats

from bayesqlp.inference.crossing_test import crossing_p_value
from bayesqlp.inference.splines import ISplines

SPLINES = ISplines(0)
VERTICES = np.array([[1, -1.0, 0], [1, 1, 0], [1, 0, 1]])


def rejections(true_weights):
    rng = np.random.default_rng(0)
    estimates = true_weights + rng.standard_normal((400, 3, 4))
    return np.mean([crossing_p_value(each, np.eye(12), VERTICES, SPLINES) < 0.05 for each in estimates])


def test_its_size_is_the_level_on_the_boundary_and_it_has_power():
    rising = np.array([0, 20, 20, 20.0])
    assert 0.025 < rejections(np.zeros((3, 4))) < 0.08
    assert 0.025 < rejections(np.array([rising, rising, 0 * rising])) < 0.08  # one vertex has no spread
    assert rejections(np.array([rising, 0 * rising, 0 * rising])) == 0
    assert rejections(np.array([rising, 1.3 * rising, 0 * rising])) > 0.99


def test_with_perfectly_correlated_spreads_it_is_a_one_sided_z_test():
    line = np.array([0, 1, 1, 1.0])
    covariance = np.outer(line, line) + 1e-10 * np.eye(4)
    found = crossing_p_value(-1.2 * line[None], covariance, np.ones((1, 1)), SPLINES)
    assert found == pytest.approx(stats.norm.cdf(-1.2), abs=0.02)
