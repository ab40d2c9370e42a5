"""Lags, leads and scales of series on a calendar, in which NaN marks a missing period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp._arrays import unit_means, where_true
from bayesqlp._types import Array
from bayesqlp.errors import DataError

_MOST_REVISED = 0.75  # the median revision, in the series' mean absolute deviations


def shifted(values: Array, lag: int) -> Array:
    """``values`` (date, ...) at t - lag; a negative lag is a lead."""
    moved = np.full(values.shape, np.nan)
    kept = max(len(values) - abs(lag), 0)
    if lag >= 0:
        moved[lag:] = values[:kept]
    else:
        moved[:kept] = values[-lag:]
    return moved


class LaggedTable(NamedTuple):
    """The complete rows of a VAR."""

    x: Array  # (row, regressor)
    y: Array  # (row, series)
    rows: Array  # their positions on the calendar


def regression_table(values: Array, series: int, regressors: Sequence[tuple[int, int]]) -> LaggedTable:
    """Of the first so many ``series`` in ``values`` (date, column), on ``regressors``, each a column and a lag."""
    x = np.column_stack([shifted(values[:, column], lag) for column, lag in regressors])
    y = values[:, :series]
    rows = np.flatnonzero(~np.isnan(x).any(axis=1) & ~np.isnan(y).any(axis=1))
    return LaggedTable(x[rows], y[rows], rows)


def lagged_table(values: Array, lags: int) -> LaggedTable:
    """Of ``values`` (date, series), on all of them at lag 1, then at lag 2, and so on."""
    series = values.shape[1]
    return regression_table(values, series, [(column, lag) for lag in range(1, lags + 1) for column in range(series)])


class Standardised(NamedTuple):
    values: Array
    center: float  # the mean
    scale: float  # the mean absolute deviation


def standardise(name: str, values: Array) -> Standardised:
    values = np.ascontiguousarray(values)
    present = where_true(~np.isnan(values.ravel()))
    center = float(values.ravel()[present].mean())
    centred = values - center
    scale = float(np.abs(centred.ravel()[present]).mean())
    if scale <= 1e-14 * abs(center):
        raise DataError(f"Column {name!r} is constant. Remove it: the model has an intercept.")
    centred /= scale
    return Standardised(centred, center, scale)


def is_another_series(old: Array, new: Array) -> Array:
    """Whether two vintages (date, unit) differ by more than revisions do, in each unit."""
    revisions = np.ma.median(np.ma.masked_invalid(np.abs(new - old)), axis=0)
    return np.ma.filled(revisions, 0.0) > _MOST_REVISED * unit_means(np.abs(old - unit_means(old)))


def checked_weights(column: pd.Series) -> Array:
    """Of the rows; one that is missing is zero."""
    weights = column.fillna(0.0).to_numpy()
    if weights.min() < 0:
        raise DataError(f"Weights cannot be negative, but {column.name!r} falls to {weights.min():g}.")
    if not weights.any():
        raise DataError(f"All the weights in {column.name!r} are zero or missing.")
    return weights
