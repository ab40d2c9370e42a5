"""The density of residuals at their quantile, which sets a quantile regression's precision."""

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.errors import DataError


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def hall_sheather(taus: Array, n: int) -> Array:
    """Hall and Sheather's (1988) bandwidth in probability, halved until it stays inside (0, 1)."""
    z = ndtri(taus)
    width = (ndtri(0.975) ** 2 * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)
    room = np.minimum(taus, 1 - taus)
    halvings = np.maximum(np.floor(np.log2(width / room)) + 1, 0)
    return width / 2**halvings


def _interquartile_range(ordered: Array) -> Array:
    """Along the last axis, which is sorted, with linear interpolation."""
    positions = np.array([0.25, 0.75]) * (ordered.shape[-1] - 1)
    below = positions.astype(int)
    share = positions % 1
    quartiles = ordered[..., below] * (1 - share) + ordered[..., below + 1] * share
    return quartiles[..., 1] - quartiles[..., 0]


def spread(residuals: Array) -> Array:
    """The smaller of the standard deviation and IQR / 1.34 along the last axis; the former if ties close the IQR."""
    ordered = np.sort(residuals, axis=-1)
    deviation = ordered.std(axis=-1, ddof=1)
    robust = _interquartile_range(ordered) / 1.34
    if not np.all(deviation > 0):
        raise DataError("The regressors fit the response exactly, so its density cannot be estimated.")
    return np.where(robust > 1e-6 * deviation, np.minimum(deviation, robust), deviation)


def powell_bandwidth(residuals: Array, taus: Array) -> Array:
    """The Hall-Sheather bandwidth in the units of ``residuals`` (tau, row), as Koenker (2005) converts it."""
    width = hall_sheather(taus, residuals.shape[-1])
    return (ndtri(taus + width) - ndtri(taus - width)) * spread(residuals)


def powell_weights(residuals: Array, taus: Array) -> Array:
    """Each row's Gaussian-kernel density (tau, row); ``x.T @ diag(weights) @ x`` is Powell's (1991) Hessian."""
    bandwidth = powell_bandwidth(residuals, taus)[..., None]
    return normal_density(residuals / bandwidth) / bandwidth
