"""Adaptive conformal recalibration of quantile forecasts, from their past errors alone.

After each outcome the quantile moves by a step: outwards if it was breached, and a little inwards if it was not (Gibbs
and Candes 2021; the additive form is Angelopoulos, Candes and Tibshirani's 2023). The steps sum to the correction,
which stays bounded, so in the long run the share of breaches is tau whatever the data do.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.inference.density import normal_density

RATE = 0.05  # the share of a lasting excess of breaches that one period's step removes


def _running_deviations(outcomes: Array) -> Array:
    """The standard deviation of each series in ``outcomes`` (date, ...) up to each date; zero before it has values."""
    seen = np.isfinite(outcomes)
    first = np.take_along_axis(outcomes, seen.argmax(axis=0)[None], axis=0)  # an origin that keeps the digits
    moved = np.where(seen, outcomes - first, 0.0)
    counts = np.maximum(seen.cumsum(axis=0), 1)
    variances = np.cumsum(moved**2, axis=0) / counts - (moved.cumsum(axis=0) / counts) ** 2
    return np.sqrt(np.maximum(variances, 0.0))


def _at_one_horizon(forecasts: Array, outcomes: Array, taus: Array, horizon: int, rate: float) -> Array:
    """(date, unit, response, tau). The outcome of a forecast is known ``horizon`` dates after its origin."""
    deviations = _running_deviations(outcomes)
    # With this step, a normal distribution's quantile moves as it would if its level moved by the rate.
    step = rate / normal_density(ndtri(taus))
    shift = np.zeros(forecasts.shape[2:])  # in deviations, and common to the units
    found = np.zeros(forecasts.shape)
    for date in range(horizon, len(forecasts)):
        origin = date - horizon
        errors = outcomes[origin, ..., None] - forecasts[origin] - found[origin]
        scored = np.isfinite(errors)
        shift += step * np.sum((taus - (errors < 0)) * scored, axis=0) / np.maximum(scored.sum(axis=0), 1)
        found[date] = shift * deviations[origin, ..., None]
    return found


def corrections(forecasts: Array, outcomes: Array, taus: Array, horizons: Sequence[int], rate: float) -> Array:
    """What to add to ``forecasts`` (date, unit, response, horizon, tau), also at the dates where they are NaN.

    ``outcomes`` (date, unit, response, horizon) are dated by their origin. Units pool their breaches.
    """
    by_horizon = [
        _at_one_horizon(forecasts[..., h, :], outcomes[..., h], taus, horizon, rate)
        for h, horizon in enumerate(horizons)
    ]
    return np.stack(by_horizon, axis=3)


def shifts(values: Array, fitted: Array, corrected_by: Array) -> Array:
    """What to add to quantiles ``values`` (..., any tau), where those ``fitted`` (..., tau) have these corrections.

    Corrected quantiles that cross are sorted. Those between them are stretched, so all stay in order.
    """
    at_fitted = np.sort(fitted + corrected_by, axis=-1) - fitted
    found = np.full(values.shape, np.nan)
    for cell in zip(*np.nonzero(np.isfinite(fitted[..., 0])), strict=True):
        found[cell] = np.interp(values[cell], fitted[cell], at_fitted[cell])
    return found
