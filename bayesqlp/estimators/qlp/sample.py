"""A `QLP`'s posterior: all responses are sampled together, and every combination is read from those draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import WorkingModel
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.forecasting import forecast_root
from bayesqlp.estimators.common.jumps import smoothed_jump
from bayesqlp.estimators.common.laplace import DEFAULT_PRIORS
from bayesqlp.estimators.common.laplace_responses import ResponseDraws, sample_responses
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.roughness_prior import add_learnt_penalties
from bayesqlp.estimators.common.smooth import learns_penalty, lighter_prior_sentence, prior_sentence, undersmoothing
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.qlp import horseshoe
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.sample import noncrossing_from_pymc, noncrossing_posteriors
from bayesqlp.estimators.qlp.posteriors import CalibratedQLP, calibrated_qlp, response_posteriors, unknown_responses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import minimiser
from bayesqlp.estimators.qlp.results import QLPPosterior
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import TERM_DIMS
from bayesqlp.results.states import joined_states
from bayesqlp.results.stored import Stored


@dataclass(frozen=True)
class _Coefficients:
    """What a result says of all of one response's coefficients, besides the shock's draws. They are standardised."""

    means: Array  # (tau, horizon, regressor)
    errors: Array  # (combination, tau, horizon, regressor), in the data's units
    forecast_center: Array  # (tau, horizon, regressor)
    covariances: Array  # (tau, horizon, regressor, regressor), for forecasts
    smoothing_shift: Array | None = None  # the unsmoothed fit less the mean under the lighter roughness prior
    forecasts_from_raw: bool = False


def _uncalibrated(solution: QLPSolution, response: int, means: Array, covariances: Array) -> _Coefficients:
    to_natural = np.array([combination.to_natural(response) for combination in solution.design.combinations])
    variances = np.einsum("cik,qhkl,cil->cqhi", to_natural, covariances, to_natural)
    return _Coefficients(means, np.sqrt(variances), means, covariances)


def _calibrated(
    problem: QLPProblem, solution: QLPSolution, calibrated: CalibratedQLP, response: int, shock: Array
) -> _Coefficients:
    """The controls follow the mean of the ``shock``'s draws, wherever priors have moved it."""
    model: WorkingModel = calibrated.posterior.models[response]
    errors = calibrated.errors[response]
    regression = solution.regressions[response]
    means = model.means_given(shock.mean(axis=(0, 1)))
    by_combination = np.array(np.split(errors.mapped, len(solution.design.combinations), axis=-1))
    smoothing_shift = None
    if regression.penalty > 0 or learns_penalty(problem.options.smooth):
        smoothing_shift = minimiser(replace(regression, penalty=0.0)) - model.means
    return _Coefficients(means, by_combination, means, errors.unsmoothed, smoothing_shift)


def _jumps(coefficients: Sequence[_Coefficients], number: int, combination: Combination) -> Iterator[str]:
    for own, projection in zip(coefficients, combination.projections, strict=True):
        if own.smoothing_shift is not None:
            yield from smoothed_jump(projection, combination.coefficients(own.smoothing_shift), own.errors[number])


def _add_forecast_coefficients(draft: Draft, coefficients: Sequence[_Coefficients], combination: Combination) -> None:
    """Forecasts take the spread of the unsmoothed coefficients."""
    centers = []
    roots = []
    for response, (own, projection) in enumerate(zip(coefficients, combination.projections, strict=True)):
        centers.append(projection.natural(combination.coefficients(own.forecast_center)))
        roots.append(forecast_root(combination, response, own.covariances))
    draft.arrays["forecast_center"] = TERM_DIMS, centers
    draft.arrays["forecast_root"] = (*TERM_DIMS, "direction"), roots


def _combination_draft(
    problem: QLPProblem, solution: QLPSolution, number: int, draws: ResponseDraws, coefficients: Sequence[_Coefficients]
) -> Draft:
    combination = solution.design.combinations[number]
    smooth = problem.options.smooth
    draft = start_draft(problem, solution, combination, with_criterion=not learns_penalty(smooth))
    priors = prior_sentence(problem.inputs.priors, smooth, DEFAULT_PRIORS)
    draft.lines.append(f"Quasi-likelihood: asymmetric Laplace. {priors}")
    add_learnt_penalties(draft, draws)
    kept = [combination.coefficients(own.coefficients) for own in draws.raw if own.coefficients is not None]
    if kept:
        draft.draws["coefficients_raw"] = TERM_DIMS, draft.units.coefficient_draws(kept)
    draft.warn(_jumps(coefficients, number, combination))

    means = [combination.coefficients(own.means) for own in coefficients]
    errors = [own.errors[number].copy() for own in coefficients]
    for own_errors, shock, projection in zip(errors, draws.reported, combination.projections, strict=True):
        own_errors[..., -1] = combination.path(shock).std(axis=(0, 1)) * projection.unit
    draft.add_coefficients(means, means, errors)
    _add_forecast_coefficients(draft, coefficients, combination)
    if any(own.smoothing_shift is not None for own in coefficients):
        draft.lines.append(lighter_prior_sentence(undersmoothing(smooth)))
    return draft


def _posterior(
    problem: QLPProblem,
    solution: QLPSolution,
    draws: ResponseDraws,
    coefficients: Sequence[_Coefficients],
    settings: Settings,
) -> QLPPosterior:
    fits = list(map(Fitted, solution.design.projections, [own.means for own in coefficients], draws.reported))
    predictive = predictive_groups(fits, problem.inputs.taus, settings)
    parts: dict[str, Stored] = {}
    for number, combination in enumerate(solution.design.combinations):
        draft = _combination_draft(problem, solution, number, draws, coefficients)
        draft.groups |= predictive
        draft.warn(draws.warnings if number == 0 else [])
        raw = draws.raw_paths(combination.path)
        if raw is not None and any(own.forecasts_from_raw and own.smoothing_shift is not None for own in coefficients):
            draft.check_raw(raw, settings)
        reported = [combination.path(shock) for shock in draws.reported]
        parts[combination.name] = draft.posterior(reported, raw, draws.statistics, settings)
    return QLPPosterior(*joined_states(parts))


def sample(problem: QLPProblem, solution: QLPSolution, settings: Settings) -> QLPPosterior:
    if problem.many_controls is not None:
        return QLPPosterior(*horseshoe.posterior(problem, problem.many_controls, solution, settings))
    if problem.noncrossing is not None:
        return QLPPosterior(*joined_states(noncrossing_posteriors(problem, solution, settings)))
    settings = settings.able_for(problem.inputs.priors)
    calibrated = calibrated_qlp(problem, solution, settings.whitened) if settings.calibrated else None
    raw_posteriors = response_posteriors(problem, solution, settings.whitened)
    posterior = None if calibrated is None else calibrated.posterior
    draws = sample_responses(unknown_responses(problem, solution), raw_posteriors, posterior, settings)

    coefficients = []
    for response, (raw, shock) in enumerate(zip(draws.raw, draws.reported, strict=True)):
        if calibrated is None:
            coefficients.append(_uncalibrated(solution, response, raw.means, raw.covariances))
            continue
        own = _calibrated(problem, solution, calibrated, response, shock)
        # The full penalty forecasts best, but only the calibrated model weighs a prior on the response rightly.
        coefficients.append(
            own
            if calibrated.posterior.informative
            else replace(own, forecast_center=raw.means, forecasts_from_raw=True)
        )
    return _posterior(problem, solution, draws, coefficients, settings)


def from_pymc(problem: QLPProblem, solution: QLPSolution, user_draws: UserDraws) -> QLPPosterior:
    if problem.many_controls is not None:
        settings = user_draws.settings
        return QLPPosterior(*horseshoe.posterior(problem, problem.many_controls, solution, settings, user_draws))
    if problem.noncrossing is not None:
        return QLPPosterior(*joined_states(noncrossing_from_pymc(problem, solution, user_draws)))
    cells = unknown_responses(problem, solution)
    draws = ResponseDraws(cells.shocks(cells.read(user_draws)), [user_draws.statistics])
    coefficients = []
    if user_draws.settings.calibrated:
        calibrated = calibrated_qlp(problem, solution)
        for response, shock in enumerate(draws.reported):
            coefficients.append(_calibrated(problem, solution, calibrated, response, shock))
        if user_draws.has("coefficients"):  # they know of any priors that the user has added on the controls
            means = [drawn.mean(axis=0) for drawn in cells.read_coefficients(user_draws)]
            pairs = zip(coefficients, means, strict=True)
            coefficients = [replace(own, means=mean, forecast_center=mean) for own, mean in pairs]
    else:
        for response, drawn in enumerate(cells.read_coefficients(user_draws)):
            moved = drawn - drawn.mean(axis=0)
            covariances = np.einsum("sqhi,sqhk->qhik", moved, moved) / len(moved)
            coefficients.append(_uncalibrated(solution, response, drawn.mean(axis=0), covariances))
    return _posterior(problem, solution, draws, coefficients, user_draws.settings)
