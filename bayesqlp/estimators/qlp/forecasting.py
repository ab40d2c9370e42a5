"""Forecasts from a `QLP`'s result, whose coefficients give the conditional quantiles at every horizon."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.dates import label
from bayesqlp.data.ranges import row_of
from bayesqlp.data.series import outcomes
from bayesqlp.errors import CoverageWarning, DataError, warn
from bayesqlp.estimators.common.forecasting import (
    SKEWED_T,
    chosen_horizons,
    coefficient_errors,
    notes,
    rearranged,
    regressors_from,
)
from bayesqlp.inference.skewed_t import tabulated
from bayesqlp.inference.splines import ISplines
from bayesqlp.inference.tails import TailedSplines
from bayesqlp.results.forecast import Predictions, QuantileFunction
from bayesqlp.results.stored import Stored

_COLLAPSED = 0.2
_EVEN = np.linspace(0, 1, 401)
_EVEN_WITH_TAILS = np.concatenate([[1e-5, 1e-4, 1e-3], _EVEN[1:-1], [1 - 1e-3, 1 - 1e-4, 1 - 1e-5]])


def splines_of(stored: Stored) -> ISplines | None:
    """None unless the model is non-crossing."""
    return ISplines(stored.record.whole_number("knots")) if "weights" in stored.arrays else None


def regressors(stored: Stored, shock: float | None = None) -> Array:
    """(date, term), perhaps with the shock variable at t set to ``shock``."""
    return regressors_from(stored, {str(name): values.to_numpy() for name, values in stored.data.items()}, shock, {})


def _origin_rows(stored: Stored, x: Array, origin: object) -> Array:
    complete = np.flatnonzero(~np.isnan(x).any(axis=1))
    if origin is None:
        return complete[-1:]
    if isinstance(origin, str) and origin == "all":
        return complete
    row = row_of(stored.data.index, origin)
    if row not in complete:
        raise DataError(f"The regressors at {label(stored.data.index[row])} are not all in the data.")
    return np.array([row])


def _coefficient_draws(stored: Stored) -> Array:
    """(1 + draw, response, horizon, tau, term): the point forecast's, then a posterior's normal approximation."""
    if "forecast_root" not in stored.arrays:
        return stored.values("coefficient").swapaxes(1, 2)[None]
    center = stored.values("forecast_center").swapaxes(1, 2)
    return np.concatenate([center[None], center + coefficient_errors(stored)])


def _from_separate_quantiles(stored: Stored, x: Array, horizons: Sequence[int]) -> QuantileFunction:
    draws = _coefficient_draws(stored)[:, :, horizons]
    fitted = stored.values("tau")
    return lambda origin, taus: rearranged(draws @ x[origin], fitted, taus)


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


def _warn_of_collapse(stored: Stored, origin: Array, weights: Array, splines: ISplines) -> None:
    """Near the region's edge, quantiles that would have crossed meet. ``weights`` are the point forecast's."""
    (spread,) = np.diff(splines(np.array([0.1, 0.9])), axis=0)
    slopes = weights @ spread  # (response, horizon, term)
    typical = slopes @ np.nanmean(regressors(stored), axis=0)
    collapsed = (slopes @ origin < _COLLAPSED * typical) & (typical > 0)
    if collapsed.any():
        warn(
            f"At {collapsed.any(axis=0).sum()} of the horizons, the forecast's 10-90 range is under {_COLLAPSED:.0%} "
            "of the usual one. The origin lies where the fitted quantiles meet, so that certainty is not real.",
            CoverageWarning,
        )


def _from_splines(stored: Stored, x: Array, horizons: Sequence[int], splines: ISplines) -> QuantileFunction:
    draws = stored.values("weights")[:, :, horizons]
    bases = _bases(stored, horizons, splines)
    rises = np.einsum("ok,rhkb->orhb", x, draws[0, ..., 1:])
    outside = (rises < -1e-6 * np.abs(rises).max()).any(axis=(1, 2, 3))
    if outside.any():
        warn(f"{outside.sum()} of {len(x)} origins lie outside the non-crossing region, and are rearranged.")
    elif len(x) == 1:
        _warn_of_collapse(stored, x[0], draws[0], splines)

    def quantiles(origin: int, taus: Array) -> Array:
        weights = x[origin] @ draws  # (draw, response, horizon, spline)
        values = np.empty((*weights.shape[:3], len(taus)))
        for response, horizon in np.ndindex(weights.shape[1:3]):
            values[:, response, horizon] = _rearranged(weights[:, response, horizon], bases[response][horizon], taus)
        return values

    return quantiles


def predictions(stored: Stored, origin: object, shock: float | None, horizons: WholeNumbers | None) -> Predictions:
    record = stored.record
    chosen = chosen_horizons(stored, horizons)
    x = regressors(stored, shock)
    rows = _origin_rows(stored, x, origin)
    splines = splines_of(stored)
    if splines is None:
        quantiles = _from_separate_quantiles(stored, x[rows], chosen)
        shape = SKEWED_T
    else:
        quantiles = _from_splines(stored, x[rows], chosen, splines)
        shape = "the I-splines and their Pareto tails" if "tails" in stored.arrays else "the I-splines"
    happened = [
        outcomes(stored.data[name].to_numpy(), record.outcome(name), chosen[-1])[chosen] for name in stored.responses
    ]
    return Predictions(
        quantiles=quantiles,
        origins=stored.data.index[rows],
        responses=stored.responses,
        horizons=chosen,
        taus=stored.taus,
        outcomes=np.moveaxis(np.array(happened)[..., rows], 2, 0),
        past=stored.data[[name for name in stored.responses if record.outcome(name) == "level"]],
        record=record,
        notes=notes(stored, shape, shock),
    )
