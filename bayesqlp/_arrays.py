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
