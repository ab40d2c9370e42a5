"""Each row's density at its quantile, for Hessians that hold up in short samples and in fat tails.

A kernel says which rows have more density than others. It is too wide to say how much they have in a fat tail, where
it takes in the distribution's body, so their level comes from the gaps between the residuals near the quantile.
"""

import numpy as np
from scipy.special import ndtri

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.inference.density import normal_density, normal_window, spacing_density, spread, without_outliers

# The tail observations for each regressor at which half of a fit's own slopes are noise. A posterior mean overfits less
# than a quantile regression. Both were chosen on the development outcomes of benchmarks/placebo.py.
NOISY_MEAN = 2.0
NOISY_FIT = 5.0
TIED = 4.0  # a local density of more than this many times a kernel's shows tied outcomes, not precision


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


def kernel_densities(residuals: Array, taus: Array, regressors: Array | float) -> Array:
    """Each row's density at the quantile (tau, row), for `recentred` residuals.

    Powell's kernel weights are corrected by the bias that they would have for normal errors, and shrunk towards their
    mean while the kernel holds few rows for each regressor. Both corrections vanish in large samples.
    """
    window = normal_window(taus, residuals.shape[-1])
    bandwidth = window * spread(residuals)
    correction = _kernel_bias_correction(taus, window)
    weights = normal_density(residuals / bandwidth[:, None]) * (correction / bandwidth)[:, None]
    return _shrunk_to_mean(weights, regressors)


def _kernel_bias_correction(taus: Array, bandwidth: Array) -> Array:
    """The standard normal density at each quantile, over what a Gaussian kernel of this ``bandwidth`` makes of it."""
    z = ndtri(taus)
    widening = np.hypot(1, bandwidth)
    return normal_density(z) * widening / normal_density(z / widening)


def _shrunk_to_mean(weights: Array, regressors: Array | float) -> Array:
    """``weights`` (tau, row), moved towards their mean by ``regressors / (regressors + effective rows)``."""
    effective_rows = weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1)
    shrinkage = (regressors / (regressors + effective_rows))[:, None]
    return (1 - shrinkage) * weights + shrinkage * weights.mean(axis=1, keepdims=True)


def kernel_densities_at_fit(residuals: Array, taus: Array, regressors: int) -> Array:
    """The same for the residuals of a quantile regression, whose interpolated rows are no evidence of density.

    They are shrunk three times as hard, since noise here makes a Wald statistic ragged across trial values.
    """
    nearest = np.argpartition(np.abs(residuals), regressors - 1, axis=1)
    interpolated = nearest[:, :regressors]
    rest = nearest[:, regressors:]
    found = kernel_densities(np.take_along_axis(residuals, rest, axis=1), taus, 3 * regressors)
    weights = np.empty(residuals.shape)
    np.put_along_axis(weights, rest, found, axis=1)
    np.put_along_axis(weights, interpolated, found.mean(axis=1, keepdims=True), axis=1)
    return weights


def unbent(residuals: Array, taus: Array, x: Array, noisy: Array | float, weights: Array | None = None) -> Array:
    """Residuals (tau, row) whose gaps show the mean density.

    A fit bends towards the few observations in its tail and so hides the gaps between them. The share of its departure
    from least squares that is noise is therefore undone.
    """
    rows, regressors = x.shape
    in_tail = rows * np.minimum(taus, 1 - taus)
    noise_share = 1 / (1 + np.sqrt(in_tail / (noisy * regressors)))
    bounded = without_outliers(residuals)
    departure = bounded - unexplained(bounded.T, x, weights).T
    return bounded - noise_share[:, None] * departure


def at_level(weights: Array, level: Array) -> Array:
    """A kernel's ``weights`` (tau, row), scaled to have that mean."""
    return weights * np.minimum(level / weights.mean(axis=1), TIED)[:, None]


def densities(residuals: Array, taus: Array, x: Array) -> Array:
    """(tau, row), for the `recentred` residuals of a posterior mean on the regressors ``x`` (row, regressor)."""
    level = spacing_density(unbent(residuals, taus, x, NOISY_MEAN), taus)
    return at_level(kernel_densities(residuals, taus, x.shape[1]), level)


def densities_at_fit(residuals: Array, taus: Array, x: Array) -> Array:
    """(tau, row), for the residuals of quantile regressions, which have spent a row on each regressor."""
    rows, regressors = x.shape
    level = spacing_density(unbent(residuals, taus, x, NOISY_FIT), taus) * (1 - regressors / rows)
    return at_level(kernel_densities_at_fit(residuals, taus, regressors), level)


def pooled_densities(residuals: Array, taus: Array, x: Array, effects: int, dependence: Array) -> Array:
    """`densities_at_fit` for a panel with that many ``effects`` besides the constant.

    Each effect interpolates a row. In a tail those are a good part of all rows, and would pass for density, so they are
    left out. ``dependence`` (tau) is how many rows common shocks make worth one.
    """
    if not effects:
        return densities_at_fit(residuals, taus, x)
    rows, regressors = x.shape
    # Interpolated rows tie. Those with the largest shocks go first, so that the order of the units does not matter.
    distances = np.where(residuals == 0, -np.abs(x[:, -1]), np.abs(residuals))
    kept = np.argpartition(distances, effects, axis=1)[:, effects:]
    kept += rows * np.arange(len(taus))[:, None]  # places in the flattened residuals
    others = residuals.take(kept)
    ranks = np.clip(np.mean(others < 0, axis=1), taus / 4, 1 - (1 - taus) / 4)  # of the fitted quantile among them
    straightened = unbent(residuals, taus, x, NOISY_FIT * dependence).take(kept)
    level = spacing_density(straightened, ranks) * (1 - regressors / rows)
    weights = at_level(kernel_densities(others, ranks, 3 * regressors * dependence), level)
    found = np.tile(weights.mean(axis=1, keepdims=True), rows)
    found.put(kept, weights)
    return found
