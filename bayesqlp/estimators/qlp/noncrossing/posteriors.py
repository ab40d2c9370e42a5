"""The posterior of a non-crossing `QLP`, from which both its kernel's input and its PyMC graph are made."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibration import Calibration, open_faced_sandwich
from bayesqlp.bayes.monotone import MonotonePosterior, Shrinkage
from bayesqlp.bayes.pilot import pilot_covariance, pilot_run
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.laplace import data_units
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.common.spline_fit import SplineFit
from bayesqlp.estimators.qlp.noncrossing.weights import (
    best_weights,
    covariance_over_responses,
    joint_covariance,
    spline_roughness_terms,
)
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import Regression
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.solvers.roughness import Roughness

_PILOT_DRAWS = 1000
_PILOT_DRAWS_PER_WEIGHT = 10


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
    units = data_units(projection)
    columns = projection.shock_columns
    paths = spline_roughness_terms(regression, for_bands=calibrated)
    if not calibrated:
        prior = _roughness_prior(fit, paths, regression.penalty)
        return MonotonePosterior(fit.loss, units, fit.optimum, fit.hessians, None, prior, None, columns)
    prior = _roughness_prior(fit, paths, regression.penalty / undersmooth)
    joint = joint_covariance(fit, np.eye(projection.regressors)[projection.shock_regressors])
    return MonotonePosterior(fit.loss, units, fit.optimum, fit.hessians, fit.covariances, prior, joint, columns)


def monotone_posteriors(problem: QLPProblem, solution: QLPSolution, calibrated: bool) -> list[MonotonePosterior]:
    """One for each response."""
    undersmooth = undersmoothing(problem.options.smooth)
    pairs = zip(solution.spline_fits, solution.regressions, strict=True)
    return [monotone_posterior(fit, regression, calibrated, undersmooth) for fit, regression in pairs]


class Recentring(NamedTuple):
    """The map from the shock's weights, of all responses, to those that are reported."""

    calibration: Calibration
    centers: Sequence[Array]  # each response's best non-crossing weights
    warnings: list[str]


def _pilot(posterior: MonotonePosterior, name: str) -> tuple[Array, list[str]]:
    """Draws (draw, weight) of the shock's weights."""

    def run(settings: Settings) -> Array:
        return sample_monotone([posterior], [name], settings)[0].draws[..., -posterior.reported :, :]

    weights = posterior.optimum[:, -posterior.reported :].size
    return pilot_run(run, name, draws=max(_PILOT_DRAWS, _PILOT_DRAWS_PER_WEIGHT * weights), thin=3)


def recentring(problem: QLPProblem, solution: QLPSolution, posteriors: Sequence[MonotonePosterior]) -> Recentring:
    """The walls narrow and flatten the ``posteriors``; the map gives them the best fit's centre and covariance."""
    undersmooth = undersmoothing(problem.options.smooth)
    pairs = zip(solution.spline_fits, solution.regressions, strict=True)
    centers = [best_weights(fit, regression, undersmooth) for fit, regression in pairs]
    pilots, warnings = zip(*map(_pilot, posteriors, problem.impulse.responses), strict=True)

    projection = solution.design.projections[0]
    shock = projection.shock_regressors
    covariance = covariance_over_responses(solution.spline_fits, np.eye(projection.regressors)[shock])
    mean = np.concatenate([draws.mean(axis=0) for draws in pilots])
    calibration = open_faced_sandwich(mean, list(map(pilot_covariance, pilots)), covariance)
    center = np.concatenate([weights[:, shock].ravel() for weights in centers])
    moved = replace(calibration, center=center)
    return Recentring(moved, centers, [warning for own in warnings for warning in own])
