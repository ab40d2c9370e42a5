"""A non-crossing `QLP`'s posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import USER_SAMPLER, Settings
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.smooth import Smooth
from bayesqlp.estimators.common.spline_fit import natural_weights, standardised_weights
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.forecasting import FORECAST_DRAWS
from bayesqlp.estimators.qlp.noncrossing.graph import weight_variable
from bayesqlp.estimators.qlp.noncrossing.posteriors import Recentring, monotone_posteriors, recentring
from bayesqlp.estimators.qlp.noncrossing.weights import (
    KEPT_WEIGHTS,
    add_response_weights,
    at_quantiles,
    constraint_warnings,
    response_weights,
    standard_errors,
)
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import TERM_DIMS
from bayesqlp.results.stored import Stored

_RECENTRED = (
    "Most of the volume inside the constraints is where quantiles respond alike, which flattens irf_raw. "
    "Calibration moves the responses to the best non-crossing fit, and gives them its sampling covariance."
)


@dataclass(frozen=True)
class _ResponseDraws:
    raw: Array  # weights (chain, draw, horizon, regressor, spline)
    kept: Array  # (1 + draw, horizon, regressor, spline): their mean and some of them, for forecasts
    center: Array  # the weights that are reported as the estimate
    reported: Array  # (chain, draw, horizon, shock column, spline)


def _response_draws(weights: Sequence[Array], columns: int, moved: Recentring | None) -> list[_ResponseDraws]:
    """From each response's ``weights`` as the sampler drew them, of which the shock has the last ``columns``."""
    shocks = [own[..., -columns:, :] for own in weights]
    means = [own.mean(axis=(0, 1)) for own in weights]
    if moved is not None:
        flat = np.concatenate([own.reshape(*own.shape[:2], -1) for own in shocks], axis=2)
        ends = np.cumsum([own[0, 0].size for own in shocks])
        parts = np.split(moved.calibration.reported(flat), ends[:-1], axis=2)
        shocks = [part.reshape(own.shape) for part, own in zip(parts, shocks, strict=True)]
    draws = []
    for own, mean, center, shock in zip(weights, means, means if moved is None else moved.centers, shocks, strict=True):
        pooled = np.concatenate(own)
        kept = np.concatenate([mean[None], pooled[:: math.ceil(len(pooled) / FORECAST_DRAWS)]])
        # An extension of the model may have moved the responses away from the best fit.
        center = np.concatenate([center[:, :-columns], shock.mean(axis=(0, 1))], axis=1)
        draws.append(_ResponseDraws(own, kept, center, shock))
    return draws


def _likelihood_sentence(smooth: Smooth | None, calibrated: bool) -> str:
    priors = "flat within the constraints"
    if smooth is not None:
        priors += ", and Laplace on the penalised differences"
        if calibrated:
            priors += f", with the penalty divided by {smooth.undersmooth:g}, from horizon 2 on"
    return f"Quasi-likelihood: composite asymmetric Laplace. Priors: {priors}."


def _combination_draft(
    problem: QLPProblem,
    solution: QLPSolution,
    combination: Combination,
    draws: Sequence[_ResponseDraws],
    settings: Settings,
) -> Draft:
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
        coefficients = [at_quantiles(combination.matrix @ own.raw, basis) for own in draws]
        draft.draws["coefficients_raw"] = TERM_DIMS, draft.units.coefficient_draws(coefficients)

    points = [response_weights(combination, own.center) for own in draws]
    reported = [response_weights(combination, own.reported) for own in draws]
    add_response_weights(draft, points, points, [np.concatenate(weights) for weights in reported], normal=False)
    draft.warn(constraint_warnings(solution.spline_fits))
    if settings.calibrated:
        draft.lines.append(_RECENTRED)
    draft.lines.append(_likelihood_sentence(problem.options.smooth, settings.calibrated))
    return draft


def _posteriors(
    problem: QLPProblem,
    solution: QLPSolution,
    weights: Sequence[Array],
    moved: Recentring | None,
    statistics: Sequence[Statistics],
    settings: Settings,
) -> dict[str, Stored]:
    """One for each combination."""
    basis = solution.spline_fits[0].splines(problem.inputs.taus)
    draws = _response_draws(weights, solution.design.projections[0].shock_columns, moved)
    fits = [
        Fitted(fit.projection, at_quantiles(own.center, basis), at_quantiles(own.reported, basis).swapaxes(-1, -2))
        for fit, own in zip(solution.spline_fits, draws, strict=True)
    ]
    predictive = predictive_groups(fits, problem.inputs.taus, settings)
    parts = {}
    for combination in solution.design.combinations:
        draft = _combination_draft(problem, solution, combination, draws, settings)
        draft.warn([] if moved is None else moved.warnings)
        draft.groups |= predictive
        reported = [basis @ response_weights(combination, own.reported).swapaxes(2, 3) for own in draws]
        raw = [basis @ response_weights(combination, own.raw).swapaxes(2, 3) for own in draws]
        is_own = settings.sampler == USER_SAMPLER
        parts[combination.name] = draft.posterior(reported, None if is_own else raw, statistics, settings)
    return parts


def noncrossing_posteriors(problem: QLPProblem, solution: QLPSolution, settings: Settings) -> dict[str, Stored]:
    settings = settings.for_rounds()
    posteriors = monotone_posteriors(problem, solution, settings.calibrated)
    runs = sample_monotone(posteriors, problem.impulse.responses, settings)
    moved = recentring(problem, solution, posteriors) if settings.calibrated else None
    return _posteriors(
        problem, solution, [run.draws for run in runs], moved, [run.statistics for run in runs], settings
    )


def noncrossing_from_pymc(problem: QLPProblem, solution: QLPSolution, draws: UserDraws) -> dict[str, Stored]:
    draws.check_shock_size(solution.shock_size)
    weights = [
        standardised_weights(fit.projection, draws.values(*weight_variable(fit, response)))
        for response, fit in enumerate(solution.spline_fits)
    ]
    moved = None
    if draws.settings.calibrated:
        moved = recentring(problem, solution, monotone_posteriors(problem, solution, calibrated=True))
    return _posteriors(problem, solution, weights, moved, [draws.statistics], draws.settings)
