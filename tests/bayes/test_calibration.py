"""The maps that give draws their sampling covariance."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesqlp.bayes.calibration import calibrate


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_the_calibration_map_keeps_the_mean_and_gives_the_covariance(seed, horizons):
    rng = np.random.default_rng(seed)
    draws = 5 + rng.standard_exponential((2, 100, 1, horizons)) @ rng.standard_normal((horizons, horizons))
    root = rng.standard_normal((20, horizons)) * 10.0 ** rng.integers(-4, 4, horizons)
    mapped = calibrate(draws, root.T @ root).reshape(200, -1)
    np.testing.assert_allclose(mapped.mean(axis=0), draws.mean(axis=(0, 1))[0], atol=1e-8)
    np.testing.assert_allclose(np.atleast_2d(np.cov(mapped.T, ddof=0)), root.T @ root, rtol=1e-5)
