"""A covariance of quantile regressions that holds up in short samples and in the tails.

A sandwich of Powell's Hessian and Newey-West scores rests, at tau = 0.1, on a dozen residuals, and is too small. Here
the scores' covariance is factored into one of regressors and one of signs, and the Hessian is rid of the kernel's bias.
docs/coverage.md gives the formulas and what they achieve.
"""

import numpy as np
from scipy import fft, linalg
from scipy.special import ndtr, ndtri

from bayesqlp._types import Array
from bayesqlp.inference.density import normal_density, powell_bandwidth, spread

_MOST_ABSORBED = 0.5  # the estimate is noisy, and its correction must stay finite


def recentred(residuals: Array, taus: Array) -> Array:
    """Residuals (tau, row) whose tau-quantile is zero; in the tails a posterior mean lies further out than that."""
    ordered = np.sort(residuals, axis=-1)
    positions = taus * (residuals.shape[-1] - 1)
    below = positions.astype(int)
    each_tau = np.arange(len(taus))
    lower = ordered[each_tau, below]
    upper = ordered[each_tau, below + 1]
    quantiles = lower + (positions % 1) * (upper - lower)
    return residuals - quantiles[:, None]


def densities(residuals: Array, taus: Array, regressors: int) -> Array:
    """Each row's density at the quantile (tau, row), for `recentred` residuals.

    Powell's kernel weights are corrected by the bias that they would have for normal errors, and shrunk towards their
    mean while the kernel holds few rows for each regressor. Both corrections vanish in large samples.
    """
    bandwidth = powell_bandwidth(residuals, taus)
    correction = _kernel_bias_correction(taus, bandwidth / spread(residuals))
    weights = normal_density(residuals / bandwidth[:, None]) * (correction / bandwidth)[:, None]
    return _shrunk_to_mean(weights, regressors)


def _kernel_bias_correction(taus: Array, bandwidth: Array) -> Array:
    """The standard normal density at each quantile, over what a Gaussian kernel of this ``bandwidth`` makes of it."""
    z = ndtri(taus)
    widening = np.hypot(1, bandwidth)
    return normal_density(z) * widening / normal_density(z / widening)


def _shrunk_to_mean(weights: Array, regressors: int) -> Array:
    """``weights`` (tau, row), moved towards their mean by ``regressors / (regressors + effective rows)``."""
    effective_rows = weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1)
    shrinkage = (regressors / (regressors + effective_rows))[:, None]
    return (1 - shrinkage) * weights + shrinkage * weights.mean(axis=1, keepdims=True)


def densities_at_fit(residuals: Array, taus: Array, regressors: int) -> Array:
    """`densities` for the residuals of a quantile regression, whose interpolated rows are no evidence of density.

    They are shrunk three times as hard, since noise here makes a Wald statistic ragged across trial values.
    """
    nearest = np.argpartition(np.abs(residuals), regressors - 1, axis=1)
    interpolated = nearest[:, :regressors]
    rest = nearest[:, regressors:]
    found = densities(np.take_along_axis(residuals, rest, axis=1), taus, 3 * regressors)
    weights = np.empty(residuals.shape)
    np.put_along_axis(weights, rest, found, axis=1)
    np.put_along_axis(weights, interpolated, found.mean(axis=1, keepdims=True), axis=1)
    return weights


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

    Where lags have made the shock an innovation this is ``[1]``, and no noise enters from estimated zeros.
    """
    n = len(innovation)
    bandwidth = min(2 * horizon + int(np.sqrt(n)), n // 2)
    highest_order = min(bandwidth, int(n ** (1 / 3)))
    products = autocovariances(innovation, highest_order)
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
