"""The posterior of a non-crossing `QLP`, from which both its kernel's input and its PyMC graph are made."""

from collections.abc import Mapping

import numpy as np

from bayesqlp.bayes.monotone import MonotonePosterior, Shrinkage
from bayesqlp.estimators.common.spline_fit import SplineFit
from bayesqlp.estimators.qlp.noncrossing.weights import (
    joint_covariance,
    spline_roughness_terms,
)
from bayesqlp.estimators.qlp.regression import Regression
from bayesqlp.solvers.roughness import Roughness


def _roughness_prior(fit: SplineFit, paths: Mapping[int, Roughness], penalty: float) -> Shrinkage:
    """Laplace priors on the differences of the penalised ``paths``, at every quantile of the grid."""
    loss = fit.loss
    quantiles = len(loss.taus)
    rate = penalty / (quantiles * loss.losses(fit.optimum).mean())
    rows = np.zeros((0, fit.optimum.size))
    targets = np.zeros(0)
    rates = np.zeros(0)
    for regressor, path in paths.items():
        at_each_quantile = np.kron(np.eye(fit.projection.regressors)[regressor], loss.basis)
        rows = np.vstack([rows, np.kron(path.rows, at_each_quantile)])
        targets = np.append(targets, path.targets.repeat(quantiles))
        rates = np.append(rates, rate * path.weights.repeat(quantiles))
    return Shrinkage(rows[:, None], targets[:, None], rates)


def monotone_posterior(
    fit: SplineFit, regression: Regression, calibrated: bool, undersmooth: float
) -> MonotonePosterior:
    """Calibrated, it has the lighter roughness prior of all calibrated bands."""
    projection = fit.projection
    paths = spline_roughness_terms(regression, for_bands=calibrated)
    if not calibrated:
        prior = _roughness_prior(fit, paths, regression.penalty)
        return MonotonePosterior(fit.loss, fit.optimum, fit.hessians, None, prior, None, projection.shock_columns)
    prior = _roughness_prior(fit, paths, regression.penalty / undersmooth)
    joint = joint_covariance(fit, np.eye(projection.regressors)[projection.shock_regressors])
    return MonotonePosterior(
        fit.loss, fit.optimum, fit.hessians, fit.covariances, prior, joint, projection.shock_columns
    )
