"""The posterior of an `SQVAR`'s equation, from which both its kernel's input and its PyMC graph are made."""

import numpy as np

from bayesqlp.bayes.monotone import MonotonePosterior, Shrinkage
from bayesqlp.estimators.common.laplace import data_units
from bayesqlp.estimators.common.spline_fit import SplineFit

# The prior's rates, for standardised series: on a coefficient function's L2 norm, and on its variation over tau.
_SIZE_RATE = 1.0
_VARIATION_RATE = 10.0


def _group_laplace(fit: SplineFit, shrinkage: float) -> Shrinkage:
    """Priors on each slope's function, and on its departure from its own mean."""
    splines = fit.splines
    regressors = fit.projection.regressors
    slopes = np.eye(regressors)[1:] if shrinkage else np.zeros((0, regressors))
    less_mean = np.eye(splines.size)
    less_mean[0] -= splines.means  # the first spline is the constant
    roots = (splines.root, splines.root @ less_mean)
    rows = np.concatenate([np.kron(slopes, root).reshape(-1, splines.size, fit.optimum.size) for root in roots])
    rates = shrinkage * np.repeat([_SIZE_RATE, _VARIATION_RATE], len(slopes))
    return Shrinkage(rows, np.zeros(rows.shape[:2]), rates)


def equation_posterior(fit: SplineFit, shrinkage: float, calibrated: bool) -> MonotonePosterior:
    covariances = fit.covariances if calibrated else None
    prior = _group_laplace(fit, shrinkage)
    return MonotonePosterior(fit.loss, data_units(fit.projection), fit.optimum, fit.hessians, covariances, prior)
