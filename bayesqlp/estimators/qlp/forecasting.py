"""Forecasts from a `QLP`'s result, whose coefficients give the conditional quantiles at every horizon."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayesqlp._types import Array, WholeNumbers
from bayesqlp.errors import CoverageWarning, warn
from bayesqlp.estimators.common import forecasting
from bayesqlp.estimators.common.outlook import ForecastRequest, Outlook, outlook_of
from bayesqlp.estimators.common.unit_forecasts import LinearQuantiles, UnitForecasts
from bayesqlp.estimators.qlp.coefficient_errors import factored_root
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.skewed_t import tabulated
from bayesqlp.inference.splines import ISplines
from bayesqlp.inference.tails import TailedSplines
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.recalibration import recalibration_for
from bayesqlp.results.stored import Stored

_COLLAPSED = 0.2
_EVEN = np.linspace(0, 1, 401)
_EVEN_WITH_TAILS = np.concatenate([[1e-5, 1e-4, 1e-3], _EVEN[1:-1], [1 - 1e-3, 1 - 1e-4, 1 - 1e-5]])


def splines_of(stored: Stored) -> ISplines | None:
    """None unless the model is non-crossing."""
    return ISplines(stored.record.whole_number("knots")) if "weights" in stored.arrays else None


def _centers(stored: Stored) -> Array:
    """(response, tau, horizon, term): the point forecast's coefficients."""
    return stored.values("forecast_center" if "forecast_center" in stored.arrays else "coefficient")


def _separate_quantiles(stored: Stored, horizons: Sequence[int]) -> Callable[[Array, Array], Array]:
    draws = _centers(stored).swapaxes(1, 2)[None]
    if forecasting.has_draws(stored):
        draws = np.concatenate([draws, draws + forecasting.coefficient_errors(stored)])
    draws = draws[:, :, horizons]
    fitted = stored.values("tau")
    return lambda x, taus: forecasting.rearranged(draws @ x, fitted, taus)


def _separate_coefficients(stored: Stored, horizons: Sequence[int], tau: float) -> Uncertainty:
    place = forecasting.fitted_place(stored, tau)
    center = _centers(stored)[:, place]
    if forecasting.has_draws(stored):
        return forecasting.stored_uncertainty(stored, center, place).linear(lambda values: values[..., horizons, :])
    return Uncertainty(center[:, horizons], factored_root(stored, tau)[:, :, horizons], normal=True)


def _bases(stored: Stored, horizons: Sequence[int], splines: ISplines) -> list[list[TailedSplines]]:
    """By response and horizon. Files of format 1 have no tails."""
    grid = stored.record.whole_number("quantile_grid")
    if "tails" not in stored.arrays:
        return [[TailedSplines(splines, grid, None) for _ in horizons] for _ in stored.responses]
    return [[TailedSplines(splines, grid, own[h]) for h in horizons] for own in stored.values("tails")]


def _rearranged(weights: Array, basis: TailedSplines, taus: Array) -> Array:
    """The quantiles (draw, tau) of curves (draw, spline), sorted where they may cross."""
    values = weights @ basis(taus).T
    may_cross = (weights[:, 1:] < 0).any(axis=1)
    if may_cross.any():
        ranks = _EVEN if basis.parameters is None else _EVEN_WITH_TAILS
        values[may_cross] = tabulated(ranks, np.sort(weights[may_cross] @ basis(ranks).T, axis=-1), taus)
    return values


def _warn_of_collapse(usual: Array, origin: Array, weights: Array, splines: ISplines) -> None:
    """Near the region's edge, quantiles that would have crossed meet. ``weights`` are the point forecast's."""
    (spread,) = np.diff(splines(np.array([0.1, 0.9])), axis=0)
    slopes = weights @ spread  # (response, horizon, term)
    typical = slopes @ usual
    collapsed = (slopes @ origin < _COLLAPSED * typical) & (typical > 0)
    if collapsed.any():
        warn(
            f"At {collapsed.any(axis=0).sum()} of the horizons, the forecast's 10-90 range is under {_COLLAPSED:.0%} "
            "of the usual one. The origin lies where the fitted quantiles meet, so that certainty is not real.",
            CoverageWarning,
        )


def _warn_of_region(outlook: Outlook, weights: Array, splines: ISplines) -> None:
    """``weights`` (response, horizon, term, spline) are the point forecast's."""
    x = outlook.assumed.x[outlook.is_origin]
    rises = np.einsum("ok,rhkb->orhb", x, weights[..., 1:])
    outside = (rises < -1e-6 * np.abs(rises).max()).any(axis=(1, 2, 3))
    if outside.any():
        warn(f"{outside.sum()} of {len(x)} origins lie outside the non-crossing region, and are rearranged.")
    elif len(x) == 1:
        _warn_of_collapse(outlook.usual(outlook.fitted.x)[0], x[0], weights, splines)


def _spline_quantiles(draws: Array, bases: Sequence[Sequence[TailedSplines]], x: Array, taus: Array) -> Array:
    weights = x @ draws  # (draw, response, horizon, spline)
    values = np.empty((*weights.shape[:3], len(taus)))
    for response, horizon in np.ndindex(weights.shape[1:3]):
        values[:, response, horizon] = _rearranged(weights[:, response, horizon], bases[response][horizon], taus)
    return values


def _spline_coefficients(stored: Stored, horizons: Sequence[int], splines: ISplines, tau: float) -> Uncertainty:
    """An estimate's have the covariance of that quantile's own regression, which is if anything wider."""
    at_tau = np.array([[basis(np.array([tau]))[0] for basis in own] for own in _bases(stored, horizons, splines)])
    draws = np.einsum("srhkb,rhb->srhk", stored.values("weights")[:, :, horizons], at_tau)
    if len(draws) > 1:
        return Uncertainty(draws[0], draws[1:])
    return Uncertainty(draws[0], factored_root(stored, tau)[:, :, horizons], normal=True)


def _around(usual: Array, coefficients: Callable[[float], Uncertainty], tau: float) -> Uncertainty:
    """With the quantile at the ``usual`` regressors in place of the intercept."""
    return coefficients(tau).linear(lambda values: np.concatenate([values @ usual[:, None], values[..., 1:]], axis=-1))


def _linear_quantiles(outlook: Outlook, horizons: Sequence[int]) -> tuple[LinearQuantiles, str]:
    """With the shape of their whole distribution, in words."""
    stored = outlook.stored
    (usual,) = outlook.usual(outlook.fitted.x)
    splines = splines_of(stored)
    if splines is None:
        coefficients = partial(_around, usual, partial(_separate_coefficients, stored, horizons))
        unsorted = partial(np.matmul, _centers(stored).swapaxes(1, 2)[:, horizons])
        return LinearQuantiles(_separate_quantiles(stored, horizons), coefficients, unsorted), forecasting.SKEWED_T
    draws = stored.values("weights")[:, :, horizons]
    _warn_of_region(outlook, draws[0], splines)
    quantiles = partial(_spline_quantiles, draws, _bases(stored, horizons, splines))
    coefficients = partial(_around, usual, partial(_spline_coefficients, stored, horizons, splines))
    shape = "the I-splines and their Pareto tails" if "tails" in stored.arrays else "the I-splines"
    return LinearQuantiles(quantiles, coefficients), shape


def predictions(
    stored: Stored, request: ForecastRequest, horizons: WholeNumbers | None, recalibrate: object
) -> Predictions:
    chosen = forecasting.chosen_horizons(stored, horizons)
    outlook = outlook_of(stored, request)
    quantiles, shape = _linear_quantiles(outlook, chosen)
    forecasts = UnitForecasts(outlook, chosen, lambda _: quantiles, recalibration_for(stored, recalibrate))
    notes = [*forecasting.notes(stored, shape), *forecasts.notes([0])]
    return forecasts.predictions(0, quantiles, notes)
