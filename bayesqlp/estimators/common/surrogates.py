"""Simulated series that are as persistent as real ones, and independent of everything else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bayesqlp._arrays import largest_root
from bayesqlp._types import Array
from bayesqlp.data.series import lagged_table
from bayesqlp.errors import DataError

_MOST_LAGS = 12
_ROWS_PER_LAG = 10
_BURN_IN = 200
_FEWEST_INNOVATIONS = 20
_SPARSE = 0.5  # the share of one value from which a series is a record of events


@dataclass(frozen=True)
class Autoregression:
    mean: float
    slopes: Array  # (lag)
    innovations: Array  # (date), NaN where they are unknown

    @property
    def root(self) -> float:
        return largest_root(self.slopes[None]) if len(self.slopes) else 0.0


def _least_squares(series: Array, lags: int, most_lags: int) -> tuple[Array, Array]:
    """The slopes, and the innovations (date) on the dates that have ``most_lags``."""
    x, y, rows = lagged_table(series[:, None], most_lags)
    regressors = np.column_stack([np.ones(len(rows)), x[:, :lags]])
    coefficients = np.linalg.lstsq(regressors, y[:, 0], rcond=None)[0]
    innovations = np.full(len(series), np.nan)
    innovations[rows] = y[:, 0] - regressors @ coefficients
    return coefficients[1:], innovations


def _order_by_bic(series: Array) -> int:
    """Zero for a series with too many gaps to have lags."""
    values = series[~np.isnan(series)]
    candidates = range(1, min(_MOST_LAGS, round(len(values) ** (1 / 3))) + 1)
    feasible = [lags for lags in candidates if len(lagged_table(series[:, None], lags).rows) > _ROWS_PER_LAG * lags]
    if not feasible:
        return 0

    def bic(lags: int) -> float:
        squares = _least_squares(series, lags, feasible[-1])[1] ** 2
        rows = np.isfinite(squares).sum()
        return rows * np.log(np.nansum(squares) + 1e-300) + lags * np.log(rows)

    return min([0, *feasible], key=bic)


def _is_sparse(series: Array) -> bool:
    values = series[~np.isnan(series)]
    return bool(np.unique(values, return_counts=True)[1].max() > _SPARSE * len(values))


def autoregression(series: Array, *, may_be_events: bool = True) -> Autoregression:
    """Of a ``series`` (date) with gaps. A root above one is drawn in to one.

    A record of events gets no lags, and so keeps its zeros.
    """
    mean = float(np.nanmean(series))
    lags = 0 if may_be_events and _is_sparse(series) else _order_by_bic(series)
    if lags == 0:
        return Autoregression(0.0, np.zeros(0), series)
    slopes, innovations = _least_squares(series, lags, lags)
    root = max(largest_root(slopes[None]), 1.0)
    return Autoregression(mean, slopes / root ** np.arange(1, lags + 1), innovations)


def _driven(fits: Sequence[Autoregression], drawn: Array, values: Array) -> Array:
    """The series under the ``drawn`` innovations (date, series), after the burn-in and with the gaps of ``values``."""
    series = [
        fit.mean + scipy.signal.lfilter([1.0], [1.0, *-fit.slopes], own) for fit, own in zip(fits, drawn.T, strict=True)
    ]
    return np.where(np.isnan(values), np.nan, np.column_stack(series)[_BURN_IN:])


def surrogates(values: Array, fits: Sequence[Autoregression], rng: np.random.Generator) -> Array:
    """Series like ``values`` (date, series), with their gaps.

    Innovations are resampled by date, so they keep their tails and each other's company, as an instrument's and its
    shock's must.
    """
    innovations = np.column_stack([fit.innovations for fit in fits])
    known = innovations[~np.isnan(innovations).any(axis=1)]
    if len(known) < _FEWEST_INNOVATIONS:
        raise DataError(f"The series that a placebo replaces are observed together in only {len(known)} periods.")
    return _driven(fits, known[rng.integers(len(known), size=_BURN_IN + len(values))], values)


def panel_surrogates(values: Array, fits: Sequence[Sequence[Autoregression]], rng: np.random.Generator) -> Array:
    """Series like ``values`` (unit, date, series), from each unit's ``fits``.

    All units take their innovations from the same date, so that they keep their common shocks. One that has none there
    takes them from the next of a common list of dates.
    """
    innovations = np.array([np.column_stack([fit.innovations for fit in own]) for own in fits])
    known = ~np.isnan(innovations).any(axis=2)  # (unit, date)
    if not known.any(axis=1).all():
        raise DataError("In some unit, the series that a placebo replaces are never observed together.")
    dates = np.full((len(fits), _BURN_IN + values.shape[1]), -1)
    while (dates < 0).any():
        candidates = rng.integers(values.shape[1], size=dates.shape[1])
        dates = np.where((dates < 0) & known[:, candidates], candidates, dates)
    return np.array([_driven(own, innovations[unit, dates[unit]], values[unit]) for unit, own in enumerate(fits)])
