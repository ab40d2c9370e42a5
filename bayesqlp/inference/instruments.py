"""The first stage, and normal approximations of instrumented regressions."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.inference.sandwich import least_squares

WEAK = 10.0  # Staiger and Stock's (1997) rule of thumb for the first-stage F statistic


def first_stage(controls: Array, instruments: Array, shock: Array) -> tuple[float, float]:
    """The instruments' heteroskedasticity-robust F statistic, and their partial R-squared."""
    x = np.hstack([controls, instruments])
    n, p = x.shape
    coefficients, influence = least_squares(x, shock)
    restricted, _ = least_squares(controls, shock)
    unexplained = np.sum((shock - x @ coefficients) ** 2)
    unexplained_by_controls = np.sum((shock - controls @ restricted) ** 2)
    partial_r_squared = 1 - unexplained / unexplained_by_controls
    if partial_r_squared > 1 - 1e-12:
        return np.inf, 1.0

    count = instruments.shape[1]
    slopes = coefficients[-count:]
    slope_influence = influence[:, -count:]
    covariance = slope_influence.T @ slope_influence * n / (n - p)
    wald = slopes @ np.linalg.solve(covariance, slopes)
    return float(wald / count), float(partial_r_squared)


def instrumented_rows(x: Array, instrument: Array, densities: Array) -> Array:
    """Rows (tau, row, regressor) that, times psi or a residual, are the influence on the coefficients.

    ``instrument`` stands in for the last regressor, and ``densities`` (tau, row) are ones for the mean.
    """
    instruments = np.column_stack([x[:, :-1], instrument])
    jacobians = (x.T * densities[:, None, :]) @ instruments  # (tau, regressor, instrument)
    return instruments @ np.linalg.pinv(jacobians, rcond=1e-15)
