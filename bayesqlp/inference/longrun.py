"""Long-run covariances of sums of serially dependent terms."""

import numpy as np
import scipy

from bayesqlp._arrays import pieces
from bayesqlp._types import Array


def bartlett_root(series: Array, bandwidth: int) -> Array:
    """``R`` such that ``R.T @ R`` is the Newey-West (1987) covariance of the sum of ``series`` (time, ...).

    Moving sums of ``bandwidth + 1`` terms overlap in proportion to the Bartlett weights. Bandwidth 0 gives the
    heteroskedasticity-robust covariance.
    """
    if bandwidth == 0:
        return series
    n = len(series)
    window = bandwidth + 1
    # Differences of running totals give the moving sums, including those that overhang either end.
    totals = np.empty((n + bandwidth, *series.shape[1:]))
    np.cumsum(series, axis=0, out=totals[:n])
    totals[n:] = totals[n - 1]
    totals[window:] -= totals[:-window].copy()
    return totals / np.sqrt(window)


def long_run_variance(series: Array, bandwidth: int) -> Array:
    """The Newey-West variance of the sum over time of each entry of ``series`` (time, ...)."""
    return _variances(bartlett_root(series, bandwidth))


def long_run_grams(x: Array, factors: Array, times: Array, bandwidth: int) -> Array:
    """The Newey-West covariance of ``sum(f[t] * x[t])`` for each ``f`` of ``factors`` (any, row), a piece at a time.

    ``times`` are the rows' places on the calendar.
    """
    grams = np.zeros((len(factors), x.shape[1], x.shape[1]))
    for piece in pieces(times[-1] + 1 + bandwidth):
        earliest = piece.start - bandwidth  # that the piece's moving sums reach
        rows = slice(*np.searchsorted(times, [earliest, piece.stop]))
        terms = np.zeros((piece.stop - earliest, len(factors), x.shape[1]))
        terms[times[rows] - earliest] = factors[:, rows].T[..., None] * x[rows, None]
        root = bartlett_root(terms, bandwidth)[bandwidth : len(terms)].swapaxes(0, 1)
        grams += root.swapaxes(1, 2) @ root
    return grams


def _variances(root: Array) -> Array:
    """The diagonal of the covariance that has this ``root`` (component, ...)."""
    return np.einsum("t...,t...->...", root, root)


def factored_long_run(rows: Array, signs: Array, bandwidth: int) -> Array:
    """The covariance of ``sum(rows[t] * signs[t])``, per unit of the signs' variance, if the two are independent.

    ``rows`` is (time, any). Only the signs' autocorrelations are estimated, so it is steadier than Newey-West.
    """
    if bandwidth == 0:
        return rows.T @ rows
    n = len(signs)
    lags = np.arange(min(bandwidth, n - 1) + 1)
    autocorrelations = np.array([signs[lag:] @ signs[: n - lag] for lag in lags]) / (signs @ signs)
    bartlett_weights = 1 - lags / len(lags)
    one_sided = autocorrelations * bartlett_weights
    two_sided = np.append(one_sided[:0:-1], one_sided)
    return rows.T @ scipy.ndimage.convolve1d(rows, two_sided, axis=0, mode="constant")


def rescaled(root: Array, deviations: Array | float) -> Array:
    """The root (component, ...) of a covariance with the correlations of ``root`` and these standard deviations."""
    sizes = np.sqrt(_variances(root))
    return root * np.divide(deviations, sizes, out=np.zeros_like(sizes), where=sizes > 0)


def with_deviations(root: Array, deviations: Array) -> Array:
    """The `rescaled` root, made compact if it has many components."""
    scaled = rescaled(root, deviations)
    entries = scaled[0].size
    return scaled if len(scaled) <= 2 * entries else compact_root(scaled)


def covariance_of(root: Array) -> Array:
    """Over the flattened entries of a ``root`` (component, ...)."""
    flat = root.reshape(len(root), -1)
    return flat.T @ flat


def compact_root(root: Array) -> Array:
    """A root (component, ...) of the same covariance, with as many components as it has entries."""
    return symmetric_root(covariance_of(root)).reshape(-1, *root.shape[1:])


def correlations(covariance: Array) -> Array:
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def symmetric_root(covariance: Array, power: float = 0.5) -> Array:
    """``R`` with ``R.T @ R == covariance``, by the symmetric root of the correlations, so free of units.

    With ``power=-0.5`` it is the transposed inverse: ``centred @ R.T`` has unit covariance.
    """
    deviations = np.sqrt(np.diag(covariance))
    safe = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(safe, safe)
    values, vectors = np.linalg.eigh(correlation)
    keep = values > 1e-12 * max(values[-1], 0)
    root = (vectors[:, keep] * values[keep] ** power) @ vectors[:, keep].T
    units = deviations if power > 0 else 1 / safe
    return root * units
