"""Forecast error variance decompositions of a linear VAR, for many draws at once."""

import numpy as np

from bayesqlp._types import Array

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
    return squares / squares.sum(axis=2, keepdims=True)
