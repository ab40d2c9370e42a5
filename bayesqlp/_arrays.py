"""Operations on arrays that every layer needs."""

import numpy as np

from bayesqlp._types import Array

_PIECE = 2048  # rows, which fit the cache
_TALL = 10_000  # rows, beyond which factorising them is slow
_WELL_CONDITIONED = 1e6  # for a Gram matrix, which then loses no digit that matters


def pieces(rows: int) -> list[slice]:
    """Working on many rows a piece at a time spares copies that are as large as the data."""
    return [slice(first, min(first + _PIECE, rows)) for first in range(0, rows, _PIECE)]


def where_true(flags: Array) -> Array | slice:
    """An index of the flagged rows, which copies nothing if they lie together."""
    first = int(flags.argmax())
    together = slice(first, first + np.count_nonzero(flags))
    return together if flags[together].all() else flags


def weighted_grams(x: Array, weights: Array) -> Array:
    """``x.T @ diag(w) @ x`` for each ``w`` of ``weights`` (any, row)."""
    grams = np.zeros((len(weights), x.shape[1], x.shape[1]))
    for piece in pieces(len(x)):
        grams += (x[piece].T * weights[:, None, piece]) @ x[piece]
    return grams


def _safe_gram(x: Array) -> Array | None:
    """``x.T @ x``, where it is both much faster than a factorisation of ``x`` and as good."""
    if len(x) < _TALL or not x.size:
        return None
    gram = x.T @ x
    sizes = np.sqrt(np.diag(gram))
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        return None
    return gram if np.linalg.cond(gram / np.outer(sizes, sizes)) < _WELL_CONDITIONED else None


def triangular_root(x: Array) -> Array:
    """The R of ``x = QR``, up to its rows' signs."""
    gram = _safe_gram(x)
    return np.asarray(np.linalg.qr(x, mode="r")) if gram is None else np.linalg.cholesky(gram).T


def spread_over_time(series: Array, times: Array, used: Array | slice = slice(None)) -> Array:
    """``series`` (used row, ...) at its rows' ``times``, which count from zero, with zeros at the other dates."""
    spread = np.zeros((times[-1] + 1, *series.shape[1:]))
    is_whole = len(series) == len(spread)
    spread[slice(None) if is_whole else times[used]] = series
    return spread


def effective_share(weights: Array) -> float:
    """Kish's effective number of rows under these ``weights``, over the number that there are."""
    return float(weights.mean() ** 2 / np.mean(weights**2))


def unexplained(target: Array, regressors: Array, weights: Array | None = None) -> Array:
    """The least-squares residuals of ``target`` (row, ...) on ``regressors`` (row, regressor), perhaps weighted."""
    if weights is not None:
        roots = np.sqrt(weights)
        return target - regressors @ np.linalg.lstsq(regressors * roots[:, None], (target.T * roots).T, rcond=None)[0]
    gram = _safe_gram(regressors)
    if gram is None:
        return target - regressors @ np.linalg.lstsq(regressors, target, rcond=None)[0]
    return target - regressors @ np.linalg.solve(gram, regressors.T @ target)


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
