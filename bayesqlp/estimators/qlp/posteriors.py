"""The asymmetric-Laplace posteriors of a `QLP`, from which both its kernel's input and its PyMC graph are made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.pilot import pilot_settings
from bayesqlp.bayes.priors import Prior, gamma_parameters
from bayesqlp.bayes.sampling import sample_check_loss
from bayesqlp.bayes.sampling_errors import SamplingErrors, Timing, after_smoothing, joint_covariance, sampling_errors
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.laplace import RoughnessPrior, linear_priors, quasi_posteriors
from bayesqlp.estimators.common.laplace_responses import (
    calibrated_responses,
    with_response_prior,
    working_model,
    working_priors,
)
from bayesqlp.estimators.common.smooth import learns_penalty, undersmoothing
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import Regression, band_roughness_terms, roughness_terms
from bayesqlp.estimators.qlp.solve import QLPSolution

_PENALTY_PILOT = pilot_settings(draws=600, thin=3)
_HYPERPRIOR = Prior("Gamma", alpha=1.0, beta=1 / 32)


def _roughness_prior(problem: QLPProblem, regression: Regression) -> RoughnessPrior | None:
    if learns_penalty(problem.options.smooth):
        hyperprior = gamma_parameters(problem.inputs.priors.get("penalty", _HYPERPRIOR))
        first_guess = regression.penalty or 1.0
        return RoughnessPrior(roughness_terms(regression), first_guess, hyperprior)
    return RoughnessPrior(roughness_terms(regression), regression.penalty) if regression.penalty > 0 else None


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
        roughness=_roughness_prior(problem, regression),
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


def _penalties(problem: QLPProblem, regression: Regression, posteriors: Sequence[CheckLossPosterior]) -> Array:
    """For each quantile; a learnt penalty's is its median in a pilot run."""
    if not learns_penalty(problem.options.smooth):
        return np.full(len(posteriors), regression.penalty)
    pilot = sample_check_loss(posteriors, _PENALTY_PILOT, "penalty")
    return np.median(np.asarray(pilot.penalties), axis=(0, 1))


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
    undersmooth = undersmoothing(problem.options.smooth)
    models: list[WorkingModel] = []
    errors = []
    for response, (regression, mode) in enumerate(zip(solution.regressions, solution.coefficients, strict=True)):
        projection = regression.projection
        posteriors = _without_response_prior(problem, solution, response, regression, mode, whitened)
        penalties = _penalties(problem, regression, posteriors) / undersmooth
        model = working_model(projection.response, posteriors, band_roughness_terms(regression), penalties)
        to_natural = np.concatenate([combination.to_natural(response) for combination in solution.design.combinations])
        errors.append(sampling_errors(model.posteriors, model.means, timing_of(projection), to_natural))
        models.append(model)

    covariance = response_covariance(solution, [each for model in models for each in model.posteriors], errors)
    posterior = calibrated_responses(unknown_responses(problem, solution), models, covariance, problem.inputs.priors)
    return CalibratedQLP(posterior, errors)
