"""Forecast error variance decompositions of a linear VAR, for many draws at once."""

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.inference.density import normal_density

DECOMPOSITIONS = ("generalized", "cholesky")


def error_covariances(errors: Array, row_weights: Array, *, centred: bool) -> Array:
    """(draw, series, series), of ``errors`` (draw, row, series) under ``row_weights`` (draw, row) that sum to 1."""
    if centred:
        errors = errors - row_weights[:, None] @ errors
    return (errors * row_weights[..., None]).swapaxes(1, 2) @ errors


def variance_shares(slopes: Array, covariances: Array, horizon: int, kind: str) -> Array:
    """(draw, series, shock): shares of the ``horizon``-step error variance, from ``slopes`` (draw, equation, lagged).

    Pesaran and Shin's generalized shares overlap, so each series' are scaled to sum to one.
    """
    draws, series, states = slopes.shape
    responses = np.zeros((draws, states, series))  # the latest first
    if kind == "cholesky":
        responses[:, :series] = np.linalg.cholesky(covariances)
    else:
        responses[:, :series] = covariances / np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, None]
    squares = np.zeros(covariances.shape)
    for _ in range(horizon):
        squares += responses[:, :series] ** 2
        responses = np.concatenate([slopes @ responses, responses[:, :-series]], axis=1)
        # Shares are free of scale, and an explosive system would overflow.
        growth = np.maximum(np.abs(responses).max(axis=(1, 2), keepdims=True), 1)
        responses /= growth
        squares /= growth**2
    return squares / squares.sum(axis=2, keepdims=True)


def with_noise_allowed(at_mean: Array, mean: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The estimate and band of a share, from its value ``at_mean`` coefficients and its draws' ``mean`` and band.

    A share is a sum of squares, so error in the coefficients raises it: once in their mean, and again in each draw.
    The draws show the second part, which is the first's size where there is no spillover, and overstates it where there
    is much. So the band spans the draws' band moved back by one such part, and by two.
    """
    noise = mean - at_mean
    return at_mean, np.minimum(lower - noise, lower - 2 * noise), np.maximum(upper - noise, upper - 2 * noise)


def noise_total(cross_lags: float, rows: int, tau: float | None) -> float:
    """The total, in percent, that the errors of this many slopes in each equation give to Gaussian noise."""
    variance = 1.0 if tau is None else tau * (1 - tau) / float(normal_density(ndtri(tau))) ** 2
    squares = cross_lags * variance / rows
    return 100 * squares / (1 + squares)
