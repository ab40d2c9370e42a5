"""The asymmetric-Laplace posteriors of a `QLP`, from which both its kernel's input and its PyMC graph are made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.sampling_errors import SamplingErrors, Timing, after_smoothing, joint_covariance, sampling_errors
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.laplace import linear_priors, quasi_posteriors
from bayesqlp.estimators.common.laplace_responses import (
    calibrated_responses,
    with_response_prior,
    working_priors,
)
from bayesqlp.estimators.common.regression import Regression
from bayesqlp.estimators.common.roughness_prior import lighter_model, roughness_prior
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution


def unknown_responses(problem: QLPProblem, solution: QLPSolution) -> UnknownResponses:
    return UnknownResponses(solution.design, problem.inputs.quantiles, solution.shock_size)


def _without_response_prior(
    problem: QLPProblem, solution: QLPSolution, response: int, regression: Regression, mode: Array, whitened: bool
) -> list[CheckLossPosterior]:
    design = solution.design
    units = design.prior_units(response, solution.shock_size)
    chosen = working_priors(problem.inputs.priors, "irf")
    return quasi_posteriors(
        regression.projection,
        regression.taus,
        mode,
        linear_priors(design.projections[response], chosen, design.prior_groups(), units),
        whitened=whitened,
        common_scale=problem.options.common_scale,
        roughness=roughness_prior(problem, regression),
    )


def posteriors_around(
    problem: QLPProblem,
    solution: QLPSolution,
    response: int,
    regression: Regression,
    mode: Array,
    whitened: bool = True,
) -> list[CheckLossPosterior]:
    """A response's, for each quantile, with the rows and the penalty of ``regression``, whose fit is ``mode``."""
    posteriors = _without_response_prior(problem, solution, response, regression, mode, whitened)
    return with_response_prior(posteriors, unknown_responses(problem, solution), response, problem.inputs.priors)


def response_posteriors(
    problem: QLPProblem, solution: QLPSolution, whitened: bool = True
) -> list[list[CheckLossPosterior]]:
    """Before calibration: by response, then by quantile."""
    fits = enumerate(zip(solution.regressions, solution.coefficients, strict=True))
    return [posteriors_around(problem, solution, response, *fit, whitened) for response, fit in fits]


@dataclass(frozen=True)
class CalibratedQLP:
    posterior: CalibratedPosterior
    errors: Sequence[SamplingErrors]  # by response; those that are mapped are every combination's, in the data's units


def timing_of(projection: Projection) -> Timing:
    return Timing(projection.times, projection.horizons, projection.innovation(), projection.impact)


def response_covariance(
    solution: QLPSolution, regressions: Sequence[CheckLossPosterior], errors: Sequence[SamplingErrors]
) -> Array:
    """Over the shock's coefficients in all ``regressions``, which run over responses and then quantiles."""
    curvatures = [curvature for own in errors for curvature in own.curvatures]
    unsmoothed = joint_covariance(errors, timing_of(solution.design.projections[-1]))
    return after_smoothing(unsmoothed, regressions, curvatures)


def calibrated_qlp(problem: QLPProblem, solution: QLPSolution, whitened: bool = True) -> CalibratedQLP:
    models: list[WorkingModel] = []
    errors = []
    for response, (regression, mode) in enumerate(zip(solution.regressions, solution.coefficients, strict=True)):
        projection = regression.projection
        posteriors = _without_response_prior(problem, solution, response, regression, mode, whitened)
        model = lighter_model(problem, regression, posteriors)
        to_natural = np.concatenate([combination.to_natural(response) for combination in solution.design.combinations])
        errors.append(sampling_errors(model.posteriors, model.means, timing_of(projection), to_natural))
        models.append(model)

    covariance = response_covariance(solution, [each for model in models for each in model.posteriors], errors)
    posterior = calibrated_responses(unknown_responses(problem, solution), models, covariance, problem.inputs.priors)
    return CalibratedQLP(posterior, errors)
