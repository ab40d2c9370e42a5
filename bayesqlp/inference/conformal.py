"""Adaptive conformal recalibration of quantile forecasts, from their past errors alone (Gibbs and Candes 2021).

A forecast moves by a quantile of the errors that are known at its origin. That quantile's level starts at tau. It falls
with every outcome below the corrected forecast and rises with every other, so a lasting excess of hits undoes itself.
"""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array

RATE = 0.005  # of the level's steps, as in that paper
_FEWEST_ERRORS = 20
_FEWEST_ORIGINS = 8  # since a panel's errors of one date are mostly one shock


def _running_deviations(outcomes: Array) -> Array:
    """The standard deviation of each series in ``outcomes`` (date, ...) up to each date; zero before it has values."""
    seen = np.isfinite(outcomes)
    first = np.take_along_axis(outcomes, seen.argmax(axis=0)[None], axis=0)  # an origin that keeps the digits
    moved = np.where(seen, outcomes - first, 0.0)
    counts = np.maximum(seen.cumsum(axis=0), 1)
    variances = np.cumsum(moved**2, axis=0) / counts - (moved.cumsum(axis=0) / counts) ** 2
    return np.sqrt(np.maximum(variances, 0.0))


def can_correct(errors: int, origins: int, tau: float) -> bool:
    """Whether so many past errors have that quantile."""
    return origins >= _FEWEST_ORIGINS and errors >= max(_FEWEST_ERRORS, round(1 / min(tau, 1 - tau)))


def _of_one_quantile(errors: Array, deviations: Array, tau: float, horizon: int, rate: float) -> Array:
    """Arrays are (date, unit). An error is known ``horizon`` dates after its origin, and counts in deviations."""
    found = np.zeros(errors.shape)
    scores = np.empty(0)
    origins = 0
    level = tau
    for date in range(horizon, len(errors)):
        origin = date - horizon
        scored = np.isfinite(errors[origin]) & (deviations[origin] > 0)
        if scored.any():
            origins += 1
            scores = np.append(scores, errors[origin, scored] / deviations[origin, scored])
            level += rate * (tau - np.mean(errors[origin, scored] < found[origin, scored]))
        if can_correct(len(scores), origins, tau):
            found[date] = np.quantile(scores, np.clip(level, 0, 1)) * deviations[origin]
    return found


def corrections(forecasts: Array, outcomes: Array, taus: Array, horizons: Sequence[int], rate: float) -> Array:
    """What to add to ``forecasts`` (date, unit, response, horizon, tau), also at the dates where they are NaN.

    ``outcomes`` (date, unit, response, horizon) are dated by their origin. Units pool their errors, each over the
    standard deviation of its own outcomes so far.
    """
    errors = outcomes[..., None] - forecasts
    deviations = _running_deviations(outcomes)
    found = np.empty(forecasts.shape)
    for response, h, q in np.ndindex(forecasts.shape[2:]):
        own = errors[..., response, h, q], deviations[..., response, h]
        found[..., response, h, q] = _of_one_quantile(*own, taus[q], horizons[h], rate)
    return found


def shifts(values: Array, fitted: Array, corrected_by: Array) -> Array:
    """What to add to quantiles ``values`` (..., any tau), where those ``fitted`` (..., tau) have these corrections.

    Corrected quantiles that cross are sorted. Those between them are stretched, so all stay in order.
    """
    at_fitted = np.sort(fitted + corrected_by, axis=-1) - fitted
    found = np.full(values.shape, np.nan)
    for cell in zip(*np.nonzero(np.isfinite(fitted[..., 0])), strict=True):
        found[cell] = np.interp(values[cell], fitted[cell], at_fitted[cell])
    return found
