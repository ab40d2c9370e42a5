"""Operations on arrays that every layer needs."""

import numpy as np

from bayesqlp._types import Array


def spread_over_time(series: Array, times: Array, used: Array | slice = slice(None)) -> Array:
    """``series`` (used row, ...) at its rows' ``times``, which count from zero, with zeros at the other dates."""
    spread = np.zeros((times[-1] + 1, *series.shape[1:]))
    spread[times[used]] = series
    return spread


def unexplained(target: Array, regressors: Array) -> Array:
    """The least-squares residuals of ``target`` (row, ...) on ``regressors`` (row, regressor)."""
    return target - regressors @ np.linalg.lstsq(regressors, target, rcond=None)[0]


def companion_matrix(slopes: Array) -> Array:
    """The matrix that advances a VAR's stacked lags, for ``slopes`` (equation, lagged regressor)."""
    series, states = slopes.shape
    return np.vstack([slopes, np.eye(states - series, states)])


def largest_root(slopes: Array) -> float:
    """Of a VAR with these ``slopes``: below one, it is stable."""
    return float(np.abs(np.linalg.eigvals(companion_matrix(slopes))).max())


def inverse_of_positive(matrices: Array) -> Array:
    """Of positive definite matrices (..., n, n). It is symmetric and positive definite too, however ill-conditioned."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(matrices))
    return inverse_root.swapaxes(-1, -2) @ inverse_root


def unit_means(values: Array) -> Array:
    """Of ``values`` (date, unit, ...), over the dates that have one."""
    return np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)


def linear_in(x: Array, target: Array) -> tuple[Array, Array]:
    """The slopes (regressor) and constants (unit) by which ``x`` (date, unit, regressor) gives ``target`` exactly."""
    known = np.isfinite(target) & np.isfinite(x).all(axis=2)
    table = np.where(known[..., None], np.dstack([x, target]), np.nan)
    means = unit_means(table)
    within = (table - means)[known]
    sizes = np.linalg.norm(within[:, :-1], axis=0)
    slopes = np.linalg.lstsq(within[:, :-1] / sizes, within[:, -1], rcond=None)[0] / sizes
    return slopes, means[:, -1] - means[:, :-1] @ slopes


def placed(values: Array, places: Array, axis: int) -> Array:
    """``values`` at these ``places`` along an ``axis``, and NaN where a place is -1."""
    taken = values.take(places, axis)
    np.moveaxis(taken, axis, 0)[places < 0] = np.nan
    return taken
