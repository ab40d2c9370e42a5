"""The density of residuals at their quantile, which sets a quantile regression's precision."""

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.errors import DataError

_OUTLYING = 2.0  # times a quantile's distance from the median, or the spread if that is more
_LEAST_WINDOW = 1.5  # residuals in one bandwidth
_LEAST_SLOPE = 0.05  # of the spread; tied residuals have no gaps, and the density must stay finite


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


def _spread_of_sorted(ordered: Array) -> Array:
    deviation = ordered.std(axis=-1, ddof=1)
    robust = _interquartile_range(ordered) / 1.34
    if not np.all(deviation > 0):
        raise DataError("The regressors fit the response exactly, so its density cannot be estimated.")
    return np.where(robust > 1e-6 * deviation, np.minimum(deviation, robust), deviation)


def spread(residuals: Array) -> Array:
    """The smaller of the standard deviation and IQR / 1.34 along the last axis; the former if ties close the IQR."""
    return _spread_of_sorted(np.sort(residuals, axis=-1))


def normal_window(taus: Array, n: int) -> Array:
    """The length of the Hall-Sheather window around each quantile of a standard normal."""
    width = hall_sheather(taus, n)
    return ndtri(taus + width) - ndtri(taus - width)


def powell_bandwidth(residuals: Array, taus: Array) -> Array:
    """The Hall-Sheather bandwidth in the units of ``residuals`` (tau, row), as Koenker (2005) converts it."""
    return normal_window(taus, residuals.shape[-1]) * spread(residuals)


def powell_weights(residuals: Array, taus: Array) -> Array:
    """Each row's Gaussian-kernel density (tau, row); ``x.T @ diag(weights) @ x`` is Powell's (1991) Hessian."""
    bandwidth = powell_bandwidth(residuals, taus)[..., None]
    return normal_density(residuals / bandwidth) / bandwidth


def without_outliers(residuals: Array) -> Array:
    """Residuals (tau, row) whose quantile is about zero, clipped far from it, where their size affects no fit."""
    ordered = np.sort(residuals, axis=1)
    last = ordered.shape[1] - 1
    median = (ordered[:, [last // 2]] + ordered[:, [last - last // 2]]) / 2
    reach = _OUTLYING * np.maximum(np.abs(median), _spread_of_sorted(ordered)[:, None])
    return np.clip(residuals, np.minimum(median, 0) - reach, np.maximum(median, 0) + reach)


def spacing_density(residuals: Array, taus: Array) -> Array:
    """The density (tau) of ``residuals`` (tau, row) at their quantile, from the local slope of their normal Q-Q plot.

    For normal errors that plot is straight, so a wide window costs no bias; in a fat tail it steepens.
    """
    n = residuals.shape[1]
    z = ndtri(taus)
    normal_scores = ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))  # Blom (1958)
    # A quantile beyond the sample takes the slope at its end, over a window that holds a few residuals.
    target = np.clip(z, normal_scores[0], normal_scores[-1])
    bandwidth = np.maximum(normal_window(taus, n) / 2, _LEAST_WINDOW / (n * normal_density(target)))
    closeness = normal_density((normal_scores - target[:, None]) / bandwidth[:, None])
    centred = normal_scores - (closeness @ normal_scores / closeness.sum(axis=1))[:, None]
    weighted = closeness * centred
    ordered = np.sort(residuals, axis=1)
    slopes = np.einsum("qr,qr->q", weighted, ordered) / np.einsum("qr,qr->q", weighted, centred)
    return normal_density(z) / np.maximum(slopes, _LEAST_SLOPE * _spread_of_sorted(ordered))
