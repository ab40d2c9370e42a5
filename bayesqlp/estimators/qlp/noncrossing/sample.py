"""A non-crossing `QLP`'s posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibration import calibrate
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.run import Run
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.smooth import Smooth, undersmoothing
from bayesqlp.estimators.common.spline_fit import SplineFit, natural_weights
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.forecasting import FORECAST_DRAWS
from bayesqlp.estimators.qlp.noncrossing.posteriors import monotone_posterior
from bayesqlp.estimators.qlp.noncrossing.weights import (
    KEPT_WEIGHTS,
    add_response_weights,
    at_quantiles,
    best_weights,
    constraint_warnings,
    response_weights,
    standard_errors,
)
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import Regression
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import TERM_DIMS
from bayesqlp.results.stored import Stored

_RECENTRED = (
    "Most of the volume inside the constraints is where quantiles respond alike, which flattens irf_raw. The "
    "reported draws are moved to the best non-crossing fit, and given its sampling covariance."
)


@dataclass(frozen=True)
class _ResponseDraws:
    run: Run  # of weights (chain, draw, horizon, regressor, spline)
    kept: Array  # (1 + draw, horizon, regressor, spline): their mean and some of them, for forecasts
    center: Array  # the weights that are reported as the estimate
    reported: Array  # (chain, draw, horizon, shock column, spline)


def _response_draws(
    fit: SplineFit, regression: Regression, posterior: MonotonePosterior, run: Run, undersmooth: float
) -> _ResponseDraws:
    pooled = np.concatenate(run.draws)
    mean = pooled.mean(axis=0)
    kept = np.concatenate([mean[None], pooled[:: math.ceil(len(pooled) / FORECAST_DRAWS)]])
    columns = slice(fit.projection.shock_regressors.start, None)
    shock = run.draws[..., columns, :]
    if posterior.joint is None:
        return _ResponseDraws(run, kept, mean, shock)
    mode = best_weights(fit, regression, undersmooth)
    calibrated = calibrate(shock.reshape(*shock.shape[:2], 1, -1), posterior.joint).reshape(shock.shape)
    return _ResponseDraws(run, kept, mode, mode[:, columns] + calibrated - calibrated.mean(axis=(0, 1)))


def _likelihood_sentence(smooth: Smooth | None, calibrated: bool) -> str:
    priors = "flat within the constraints"
    if smooth is not None:
        priors += ", and Laplace on the penalised differences"
        if calibrated:
            priors += f", with the penalty divided by {smooth.undersmooth:g}, from horizon 2 on"
    return f"Quasi-likelihood: composite asymmetric Laplace. Priors: {priors}."


def _combination_posterior(
    problem: QLPProblem,
    solution: QLPSolution,
    combination: Combination,
    draws: Sequence[_ResponseDraws],
    settings: Settings,
) -> Stored:
    basis = solution.spline_fits[0].splines(problem.inputs.taus)
    draft = start_draft(problem, solution, combination)
    errors = []
    kept = []
    for response, (fit, own) in enumerate(zip(solution.spline_fits, draws, strict=True)):
        to_natural = combination.to_natural(response)
        if settings.calibrated:
            errors.append(standard_errors(fit, to_natural, basis))
        else:
            errors.append((at_quantiles(own.kept[1:], basis) @ to_natural.T).std(axis=0))
        kept.append(natural_weights(combination.projections[response], combination.matrix @ own.kept))
    centers = [at_quantiles(combination.matrix @ own.center, basis) for own in draws]
    draft.add_coefficients(centers, centers, errors)
    draft.arrays["weights"] = KEPT_WEIGHTS, np.stack(kept, axis=1)
    if settings.keep_coefficients:
        coefficients = [at_quantiles(combination.matrix @ own.run.draws, basis) for own in draws]
        draft.draws["coefficients_raw"] = TERM_DIMS, draft.units.coefficient_draws(coefficients)

    points = [response_weights(combination, own.center) for own in draws]
    reported = [response_weights(combination, own.reported) for own in draws]
    raw = [response_weights(combination, own.run.draws) for own in draws]
    add_response_weights(draft, points, points, [np.concatenate(weights) for weights in reported], normal=False)
    draft.warn(constraint_warnings(solution.spline_fits))
    if settings.calibrated:
        draft.lines.append(_RECENTRED)
    draft.lines.append(_likelihood_sentence(problem.options.smooth, settings.calibrated))
    return draft.posterior(
        [basis @ weights.swapaxes(2, 3) for weights in reported],
        [basis @ weights.swapaxes(2, 3) for weights in raw],
        [own.run.statistics for own in draws],
        settings,
    )


def noncrossing_posteriors(problem: QLPProblem, solution: QLPSolution, settings: Settings) -> dict[str, Stored]:
    """One for each combination."""
    settings = settings.for_rounds()
    undersmooth = undersmoothing(problem.options.smooth)
    pairs = list(zip(solution.spline_fits, solution.regressions, strict=True))
    posteriors = [monotone_posterior(fit, regression, settings.calibrated, undersmooth) for fit, regression in pairs]
    runs = sample_monotone(posteriors, problem.impulse.responses, settings)
    draws = [
        _response_draws(fit, regression, posterior, run, undersmooth)
        for (fit, regression), posterior, run in zip(pairs, posteriors, runs, strict=True)
    ]
    return {
        combination.name: _combination_posterior(problem, solution, combination, draws, settings)
        for combination in solution.design.combinations
    }
