"""A covariance of quantile regressions that holds up in short samples and in the tails.

A sandwich of Powell's Hessian and Newey-West scores rests, at tau = 0.1, on a dozen residuals, and is too small. Here
the scores' covariance is factored into one of regressors and one of signs, and the Hessian has the densities of
`inference.corrected`. docs/explanation/posterior.md gives the formulas.
"""

import numpy as np
from scipy import fft, linalg
from scipy.special import ndtr

from bayesqlp._types import Array
from bayesqlp.inference.longrun import factored_long_run

_CLUSTER_REACH = 3.0  # lags, in roots of the sample's length; volatility has a long memory
_MOST_ABSORBED = 0.5  # the estimate is noisy, and its correction must stay finite


def autocovariances(series: Array, lags: int) -> Array:
    """Sums of lagged products (lag 0..lags, ...) of ``series`` (time, ...)."""
    size = fft.next_fast_len(len(series) + lags + 1, real=True)
    spectrum = fft.rfft(series, size, axis=0)
    power = spectrum.real**2 + spectrum.imag**2
    return fft.irfft(power, size, axis=0)[: lags + 1]


def absorbed_share(leverage: Array, residuals: Array, lags: int) -> Array:
    """The share of serially correlated errors' variance that persistent regressors soak up, beyond p / n.

    ``leverage`` is the lagged-product sum of the orthonormal regressors, and ``residuals`` is (time, tau).
    """
    products = autocovariances(residuals, lags)
    autocorrelations = products[1:] / products[0]
    share = 2 * leverage[1 : lags + 1] @ autocorrelations
    return np.clip(share, 0, _MOST_ABSORBED)


def persistence(innovation: Array, horizon: int) -> Array:
    """Autocorrelations of the shock's innovation, from the autoregression that BIC selects, tapered to zero.

    Where lags have made the shock an innovation this is ``[1]``, and no noise enters from estimated zeros. A panel's
    ``innovation`` is (time, unit), and counts as one series' evidence, since its units may share their shocks.
    """
    n = len(innovation)
    bandwidth = min(2 * horizon + int(np.sqrt(n)), n // 2)
    highest_order = min(bandwidth, int(n ** (1 / 3)))
    products = autocovariances(innovation.reshape(n, -1), highest_order).sum(axis=1)
    coefficients = _autoregression_by_bic(products, n)
    order = len(coefficients)

    # The autoregression matches the sample's correlations up to its order, and implies the later ones.
    correlations = list(products[: order + 1] / products[0])
    if order > 0:
        while len(correlations) <= bandwidth:
            latest_first = correlations[-order:][::-1]
            correlations.append(coefficients @ latest_first)
    taper = 1 - np.arange(len(correlations)) / (bandwidth + 1)
    return np.array(correlations) * taper


def _autoregression_by_bic(products: Array, n: int) -> Array:
    """The Yule-Walker coefficients of the order that BIC selects, from the `autocovariances` of ``n`` periods."""

    def bic(coefficients: Array) -> float:
        order = len(coefficients)
        squared_errors = products[0] - coefficients @ products[1 : order + 1]
        return n * np.log(squared_errors) + order * np.log(n)

    fits = [np.zeros(0)]
    for order in range(1, len(products)):
        fits.append(linalg.solve_toeplitz(products[:order], products[1 : order + 1]))
    return min(fits, key=bic)


def factored_covariance(rows: Array, signs: Array, correlations: Array) -> Array:
    """The covariance of ``sum(rows * psi)`` over time, for columns (time, estimate).

    ``signs`` are the scores psi, scaled so that each column's sum of squares is its variance, and ``correlations``
    are those of ``rows`` over time.
    """
    return (rows.T @ rows) * (signs.T @ smeared(signs, correlations))


def smeared(series: Array, correlations: Array) -> Array:
    """``series`` (time, ...) times the Toeplitz matrix of ``correlations``."""
    filtered = series * correlations[0]
    for lag, weight in enumerate(correlations[1:], 1):
        filtered[lag:] += weight * series[:-lag]
        filtered[:-lag] += weight * series[lag:]
    return filtered


def unit_signs(residuals: Array, taus: Array, blur: Array) -> Array:
    """Centred scores (tau, row) whose squares sum to tau (1 - tau), their variance at the true quantile.

    A posterior mean averages the signs over fitted values of standard deviation ``blur``, which makes them more alike
    across horizons and quantiles than sharp signs are.
    """
    above = ndtr(residuals / blur[:, None])
    above -= above.mean(axis=1, keepdims=True)
    variances = taus * (1 - taus)
    squares = np.sum(above**2, axis=1)
    return above * np.sqrt(variances / squares)[:, None]


def attenuation(leverage: Array, paths: Array) -> Array:
    """The small-sample bias (tau, horizon), times n, of projections whose responses from horizon 0 are ``paths``.

    Later shocks are part of the error and move later regressors, which pulls long horizons towards zero. The
    first-order term (Herbst and Johannsen 2024) is evaluated at estimates that are themselves pulled, and makes up
    about a third of the simulated bias where that matters; hence the factor three.
    """
    horizons = paths.shape[1]
    lagged_leverage = np.triu(linalg.toeplitz(leverage[:horizons]), 1)  # (earlier horizon, later horizon)
    return -3 * paths @ lagged_leverage


def snapped(residuals: Array) -> Array:
    """Residuals (any, row) in which those of interpolated rows are exactly zero."""
    return np.where(np.abs(residuals) < 1e-9 * np.abs(residuals).mean(axis=1, keepdims=True), 0.0, residuals)


def sharp_signs(residuals: Array, taus: Array) -> Array:
    """`unit_signs` of `snapped` residuals, without blur."""
    return unit_signs(residuals, taus, 1e-9 * residuals.std(axis=1))


def with_clustered_hits(covariance: Array, x: Array, signs: Array) -> Array:
    """A regression's ``covariance`` under independent scores, widened wherever persistent regressors meet runs of hits.

    ``x`` (time, regressor) and the ``signs`` (time) are on the calendar. No direction is narrowed: the fit has removed
    from the signs whatever persistent regressors predict of them, so low estimates are no evidence.
    """
    root = np.linalg.cholesky(covariance)
    left, _, right = np.linalg.svd(x @ root, full_matrices=False)
    orthonormal = left @ right  # the rows' influence on coefficients that this root has whitened
    bandwidth = int(_CLUSTER_REACH * np.sqrt(len(x)))
    inflation, directions = np.linalg.eigh(factored_long_run(orthonormal, signs, bandwidth))
    widened = root @ directions * np.sqrt(np.maximum(inflation, 1.0))
    return widened @ widened.T
