"""Densities for the Hessian of a quantile regression whose rows have weights.

The Hessian is the sum of ``weight * density * x x'``, so the densities' level must be that of the rows which count.
Rows of little weight, as a turbulent stretch may be given, must not set it.
"""

import numpy as np

from bayesqlp._arrays import effective_share
from bayesqlp._types import Array
from bayesqlp.inference import corrected
from bayesqlp.inference.density import spacing_density
from bayesqlp.inference.splines import midpoints


def _equally_weighted(residuals: Array, weights: Array, count: int) -> Array:
    """(tau, ``count``): a sample without weights that has the weighted distribution of ``residuals`` (tau, row)."""
    samples = []
    for own in residuals:
        order = np.argsort(own)
        shares = weights[order] / weights.sum()
        samples.append(np.interp(midpoints(count), np.cumsum(shares) - shares / 2, own[order]))
    return np.array(samples)


def curvatures(residuals: Array, taus: Array, x: Array, weights: Array | None, *, at_fit: bool) -> Array:
    """(tau, row): each row's corrected density times any weight, for a regression ``at_fit`` or a posterior mean."""
    if weights is None:
        densities = corrected.densities_at_fit if at_fit else corrected.densities
        return densities(residuals, taus, x)
    rows, regressors = x.shape
    share = effective_share(weights)
    count = max(round(share * rows), 2 * regressors, 4)
    noisy = (corrected.NOISY_FIT if at_fit else corrected.NOISY_MEAN) / share
    straightened = corrected.unbent(residuals, taus, x, noisy, weights)
    level = spacing_density(_equally_weighted(straightened, weights, count), taus)
    if at_fit:
        kernel = corrected.kernel_densities_at_fit(residuals, taus, regressors)
        level *= 1 - regressors / count
    else:
        kernel = corrected.kernel_densities(residuals, taus, regressors)
    return corrected.at_level(kernel * weights, level * weights.mean())
