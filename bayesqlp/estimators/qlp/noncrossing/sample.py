"""A non-crossing `QLP`'s posterior. Responses, coefficients and forecasts all come from the same draws."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import conflict_warnings, rejected_signs
from bayesqlp.bayes.priors import all_flat
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import USER_SAMPLER, Settings
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.forecasting import FORECAST_DRAWS
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.spline_checks import (
    constraint_warnings,
    flattening_warnings,
    lean_warnings,
    misfit_warnings,
)
from bayesqlp.estimators.common.spline_model import PROJECTED, standardised_weights
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.graph import weight_variable
from bayesqlp.estimators.qlp.noncrossing.posteriors import (
    has_flat_shapes,
    noncrossing_posterior,
    penalised_paths,
    response_cells,
    smooths_all,
)
from bayesqlp.estimators.qlp.noncrossing.weights import (
    add_forecast_weights,
    add_response_weights,
    at_quantiles,
    response_weights,
)
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import TERM_DIMS
from bayesqlp.results.stored import Stored

_MOST_SMOOTHING = 2.0  # standard errors by which smoothing may move a response before its band is in doubt


def _kept(weights: Array) -> Array:
    """The mean of ``weights`` (chain, draw, ...), and then as many of them as forecasts use."""
    pooled = np.concatenate(weights)
    return np.concatenate([pooled.mean(axis=0, keepdims=True), pooled[:: math.ceil(len(pooled) / FORECAST_DRAWS)]])


def _likelihood_sentence(problem: QLPProblem, calibrated: bool) -> str:
    priors = ["flat" if has_flat_shapes(problem) else "Cauchy on how the controls' slopes vary over tau"]
    priors += [f"the user's on {name}" for name, prior in problem.inputs.priors.items() if not all_flat({name: prior})]
    smooth = problem.options.smooth
    if smooth is not None:
        roughness = "Laplace on the penalised differences"
        if calibrated:
            roughness += f", with the penalty divided by {smooth.undersmooth:g}"
        if calibrated and not smooths_all(problem):
            roughness += ", from horizon 2 on"
        priors.append(roughness)
    return f"Quasi-likelihood: composite asymmetric Laplace. Priors: {'; '.join(priors)}. {PROJECTED}"


def _pull_warnings(problem: QLPProblem, solution: QLPSolution, means: Sequence[Array]) -> Iterator[str]:
    """Where priors or constraints have taken the responses far from the data. ``means`` are the posterior's weights."""
    models = solution.spline_models
    cells = response_cells(problem, solution)
    covariances = np.concatenate([model.linearisation.sandwich.covariances for model in models])
    errors = np.sqrt(np.sum(cells.rows @ covariances * cells.rows, axis=2))
    estimates = cells.values(np.concatenate([model.linearisation.center for model in models]).reshape(len(errors), -1))
    pull = np.max(np.abs(cells.values(np.concatenate(means).reshape(len(errors), -1)) - estimates) / errors)

    has_own_priors = not all_flat(problem.inputs.priors)
    if has_own_priors:
        yield from rejected_signs(cells.prior, ndtr(-estimates / errors).ravel()) or conflict_warnings(pull)
    if smooths_all(problem) and pull > _MOST_SMOOTHING:
        yield (
            f"Smoothing and any other priors move a response by {pull:.1f} standard errors, and under scheme='all' its "
            "band does not allow for that. Publish forecasts from this model, and responses under the default scheme."
        )
    if problem.options.smooth is None and not has_own_priors:  # which are meant to move the response
        yield from flattening_warnings(models, means, slice(models[0].projection.shock_regressors.start, None))


def _warnings(problem: QLPProblem, solution: QLPSolution, weights: Sequence[Array], calibrated: bool) -> list[str]:
    means = [own.mean(axis=(0, 1)) for own in weights]
    found = [
        *constraint_warnings(solution.spline_models, "region"),
        *lean_warnings(solution.spline_models, has_flat_shapes(problem), "region"),
        *_pull_warnings(problem, solution, means),
        *misfit_warnings(solution.spline_models, means),
    ]
    if any(each.penalty and not penalised_paths(problem, each, calibrated) for each in solution.regressions):
        found.append(
            "This posterior is not smoothed: its penalty starts at horizon 2, which leaves no difference to penalise. "
            "Lengthen the horizon, lower the difference, or use scheme='all'."
        )
    return found


def _combination_draft(
    problem: QLPProblem, solution: QLPSolution, combination: Combination, weights: Sequence[Array], settings: Settings
) -> Draft:
    basis = solution.spline_models[0].splines(problem.inputs.taus)
    draft = start_draft(problem, solution, combination)
    kept = [_kept(own) for own in weights]
    means = [at_quantiles(combination.matrix @ own[0], basis) for own in kept]
    errors = [
        (at_quantiles(np.concatenate(own), basis) @ combination.to_natural(response).T).std(axis=0)
        for response, own in enumerate(weights)
    ]
    draft.add_coefficients(means, means, errors)
    add_forecast_weights(draft, solution.spline_models, combination, kept)
    if settings.keep_coefficients:
        coefficients = [at_quantiles(combination.matrix @ own, basis) for own in weights]
        draft.draws["coefficients_raw"] = TERM_DIMS, draft.units.coefficient_draws(coefficients)

    points = [response_weights(combination, own[0]) for own in kept]
    drawn = [response_weights(combination, np.concatenate(own)) for own in weights]
    add_response_weights(draft, points, points, drawn, normal=False)
    draft.lines.append(_likelihood_sentence(problem, settings.calibrated))
    return draft


def _posteriors(
    problem: QLPProblem, solution: QLPSolution, weights: Sequence[Array], statistics: Statistics, settings: Settings
) -> dict[str, Stored]:
    """One for each combination, from each response's ``weights`` (chain, draw, horizon, regressor, spline)."""
    basis = solution.spline_models[0].splines(problem.inputs.taus)
    fits = []
    for projection, own in zip(solution.design.projections, weights, strict=True):
        shock = at_quantiles(own[..., projection.shock_regressors, :], basis).swapaxes(-1, -2)
        fits.append(Fitted(projection, at_quantiles(own.mean(axis=(0, 1)), basis), shock))
    predictive = predictive_groups(fits, problem.inputs.taus, settings)
    warnings = _warnings(problem, solution, weights, settings.calibrated)
    parts = {}
    for combination in solution.design.combinations:
        draft = _combination_draft(problem, solution, combination, weights, settings)
        draft.warn(warnings)
        draft.groups |= predictive
        responses = [basis @ response_weights(combination, own).swapaxes(2, 3) for own in weights]
        raw = None if settings.sampler == USER_SAMPLER else responses
        parts[combination.name] = draft.posterior(responses, raw, [statistics], settings)
    return parts


def noncrossing_posteriors(problem: QLPProblem, solution: QLPSolution, settings: Settings) -> dict[str, Stored]:
    settings = settings.able_for(problem.inputs.priors).for_rounds()
    posterior = noncrossing_posterior(problem, solution, settings.calibrated)
    (run,) = sample_monotone([posterior], [", ".join(problem.impulse.responses)], settings)
    weights = [run.draws[:, :, outcomes] for outcomes in posterior.responses]
    return _posteriors(problem, solution, weights, run.statistics, settings)


def noncrossing_from_pymc(problem: QLPProblem, solution: QLPSolution, draws: UserDraws) -> dict[str, Stored]:
    draws.check_shock_size(solution.shock_size)
    weights = [
        standardised_weights(model.projection, draws.values(*weight_variable(model, response)))
        for response, model in enumerate(solution.spline_models)
    ]
    return _posteriors(problem, solution, weights, draws.statistics, draws.settings)
