"""The sandwich of a composite quantile regression (Ando, Hoshino and Tsay, Theorem 4.3), for sums, not means."""

import numpy as np

from bayesqlp._arrays import spread_over_time
from bayesqlp._types import Array
from bayesqlp.inference import corrected
from bayesqlp.inference.longrun import bartlett_root, factored_long_run
from bayesqlp.inference.sandwich import brownian_bridge


def row_densities(residuals: Array, taus: Array, regressors: int) -> Array:
    """(row, tau), like ``residuals``. They are the kernel's, shrunk hard, since noise would pass for information."""
    centred = corrected.recentred(residuals.T, taus)
    return corrected.kernel_densities(centred, taus, 3 * regressors).T


def gaps_over_kernel(residuals: Array, taus: Array, x: Array) -> Array:
    """(tau,): the density that the gaps between the residuals give, over the mean of the `row_densities`."""
    centred = corrected.recentred(residuals.T, taus)
    level = corrected.densities(centred, taus, x).mean(axis=1)
    return level / row_densities(residuals, taus, x.shape[1]).mean(axis=0)


def fat_tailed_densities(residuals: Array, taus: Array, x: Array) -> Array:
    """The `row_densities`, at the level that the gaps between the residuals give."""
    return row_densities(residuals, taus, x.shape[1]) * gaps_over_kernel(residuals, taus, x)


def _bridge_covariance(taus: Array, basis: Array) -> Array:
    """The covariance (spline, spline) of one row's ``psi @ basis``; over tau, psi has that of a Brownian bridge."""
    bridge = brownian_bridge(taus)
    return basis.T @ bridge @ basis


def score_covariance(x: Array, taus: Array, basis: Array) -> Array:
    """The paper's V, which holds if every conditional quantile is specified correctly."""
    return np.kron(x.T @ x, _bridge_covariance(taus, basis))


def _spline_signs(residuals: Array, taus: Array, basis: Array) -> Array:
    """(row, spline): psi (row, tau), summed over tau against each spline."""
    return (taus - (residuals < 0)) @ basis


def row_scores(x: Array, residuals: Array, taus: Array, basis: Array) -> Array:
    """(row, parameter): each row's score for the weights of every regressor's splines."""
    signs = _spline_signs(residuals, taus, basis)
    return (x[:, :, None] * signs[:, None, :]).reshape(len(x), -1)


def robust_score_covariance(x: Array, residuals: Array, taus: Array, basis: Array, times: Array, horizon: int) -> Array:
    """Newey and West's V, which allows for volatility clustering and for outcomes that overlap by ``horizon``.

    While there are few rows for each parameter it is shrunk towards a factored one, which without overlap is the
    paper's.
    """
    n = len(x)
    parameters = x.shape[1] * basis.shape[1]
    rows = spread_over_time(x, times - times[0])  # (period, regressor)
    signs = spread_over_time(_spline_signs(residuals, taus, basis), times - times[0])  # (period, spline)
    scores = spread_over_time(row_scores(x, residuals, taus, basis), times - times[0])

    lags = max(horizon, int(n ** (1 / 3) / 2))
    newey_west_root = bartlett_root(scores, lags)
    steady = np.kron(factored_long_run(rows, signs[:, 0], 2 * horizon), _bridge_covariance(taus, basis))
    trust = n / (n + 4 * parameters * (lags + 1))
    return trust * newey_west_root.T @ newey_west_root + (1 - trust) * steady
