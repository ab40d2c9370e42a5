"""Calibration: from the draws of a working likelihood to draws whose spread is the estimator's sampling error."""

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.inference.longrun import symmetric_root


def calibrate(draws: Array, covariance: Array) -> Array:
    """Map draws (chain, draw, tau, cell) linearly to ``covariance`` over (tau, cell), keeping their mean.

    This is Shaby's (2014) open-faced sandwich. Quantiles are sampled independently, so each is whitened alone; the
    map then gives the draws their dependence across cells, such as horizons, and across quantiles.
    """
    pooled = draws.reshape(-1, *draws.shape[2:])
    mean = pooled.mean(axis=0)
    white = pooled - mean
    for q in range(pooled.shape[1]):
        own_covariance = white[:, q].T @ white[:, q] / len(pooled)
        white[:, q] = white[:, q] @ symmetric_root(own_covariance, -0.5).T
    coloured = white.reshape(len(pooled), -1) @ symmetric_root(covariance)
    # Chance correlations between the quantiles' chains must not leak into the bands' widths.
    deviations = coloured.std(axis=0)
    coloured *= np.sqrt(np.diag(covariance)) / np.where(deviations > 0, deviations, 1.0)
    return (mean + coloured.reshape(pooled.shape)).reshape(draws.shape)


def _ranks(draws: Array) -> Array:
    return draws.argsort(axis=0, kind="stable").argsort(axis=0)


def reshuffle(draws: Array, covariance: Array) -> Array:
    """Reorder each cell's draws so that their ranks have the correlations of ``covariance`` (Iman and Conover 1982).

    Every marginal stays as it is, with its bounds and its modes, which a linear map would blur.
    """
    pooled = draws.reshape(-1, *draws.shape[2:])
    normal_scores = ndtri((_ranks(pooled) + 0.5) / len(pooled))
    correlated = calibrate(normal_scores[None], covariance)[0]
    return np.take_along_axis(np.sort(pooled, axis=0), _ranks(correlated), axis=0).reshape(draws.shape)


def widen(draws: Array, covariance: Array) -> Array:
    """Stretch each cell's draws (chain, draw, ...) about their median, to a normal's 90% range if they have less."""
    median = np.median(draws, axis=(0, 1))
    own_range = np.ptp(np.quantile(draws, [0.05, 0.95], axis=(0, 1)), axis=0)
    normal_range = 2 * ndtri(0.95) * np.sqrt(np.diag(covariance)).reshape(own_range.shape)
    stretch = np.maximum(normal_range / np.where(own_range > 0, own_range, np.inf), 1)
    return median + (draws - median) * stretch


def through_prior(covariance: Array, curvatures: Array, precisions: Array, *, bias: bool = True) -> Array:
    """The covariance of smoothed paths: C (J V J + P) C, with C = inverse(J + P).

    ``covariance`` is V, that of the unsmoothed estimates over (tau, cell). ``curvatures`` are the quasi-likelihood's
    J and ``precisions`` the roughness prior's P, both (tau, cell, cell). C P C is the smoothing ``bias`` that the
    prior expects.
    """
    quantiles, cells, _ = curvatures.shape
    posterior_covariances = np.linalg.inv(curvatures + precisions)
    smoothers = posterior_covariances @ curvatures

    def smoothed_rows(matrix: Array) -> Array:
        return (smoothers @ matrix.reshape(quantiles, cells, -1)).reshape(covariance.shape)

    smoothed = smoothed_rows(smoothed_rows(covariance).T)
    if bias:
        smoothed += linalg.block_diag(*(posterior_covariances @ precisions @ posterior_covariances))
    return smoothed
