"""Closed-form covariances of projections (Ruzicka 2024, Proposition 4)."""

import numpy as np

from bayesqlp._arrays import weighted_grams
from bayesqlp._types import Array
from bayesqlp.errors import DataError


def scores(residuals: Array, taus: Array) -> Array:
    """psi = tau - 1{residual < 0} for residuals (tau, ...)."""
    other_axes = (1,) * (residuals.ndim - 1)
    return taus.reshape(-1, *other_axes) - (residuals < 0)


def brownian_bridge(taus: Array) -> Array:
    """(tau, tau): the covariance of one row's scores at several quantiles."""
    return np.minimum.outer(taus, taus) - np.outer(taus, taus)


def inverse_hessians(x: Array, densities: Array) -> Array:
    """(tau, regressor, regressor), for the rows' ``densities`` (tau, row)."""
    try:
        return np.linalg.inv(weighted_grams(x, densities))
    except np.linalg.LinAlgError as error:
        raise DataError("Too few residuals lie near the quantile to estimate its density.") from error


def weighted_rows(x: Array, densities: Array, last: int | None = None) -> Array:
    """``x @ inverse(Hessian)`` (tau, row, regressor): times psi, rows' influence on the (``last``) coefficients."""
    inverses = inverse_hessians(x, densities)
    return x @ (inverses[..., -last:] if last else inverses)


def least_squares(x: Array, y: Array) -> tuple[Array, Array]:
    """Coefficients of the mean regression, and each row's influence on them (row, regressor)."""
    inverse = np.linalg.pinv(x)
    coefficients = inverse @ y
    residuals = y - x @ coefficients
    return coefficients, inverse.T * residuals[:, None]
