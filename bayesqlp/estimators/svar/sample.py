"""A `QuantileSVAR`'s posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.moments import PRIOR_STANDARD_ERRORS
from bayesqlp.bayes.pilot import pilot_settings
from bayesqlp.bayes.run import Run, Statistics, combined_statistics
from bayesqlp.bayes.sampling import sample_calibrated, sample_check_loss, sample_moments, with_normals
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.draft import Draft, posterior_mean
from bayesqlp.estimators.common.laplace import DEFAULT_PRIORS
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.smooth import prior_sentence
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.svar.draft import add_mean_response, reported_coefficients, reported_paths, start_draft
from bayesqlp.estimators.svar.graph import DIRECT_EFFECTS, direct_axes, direct_units
from bayesqlp.estimators.svar.posteriors import (
    CalibratedSVAR,
    calibrated_svar,
    has_coefficient_priors,
    laplace_posteriors,
    moment_posteriors,
)
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import (
    Kinds,
    Parameters,
    coefficient_errors,
    drawn_kinds,
    impact_weights,
    raw_draws,
)
from bayesqlp.estimators.svar.results import QuantileSVARPosterior
from bayesqlp.estimators.svar.signs import restrictions, within_signs
from bayesqlp.estimators.svar.slopes import SlopeVector
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS


def _laplace_chains(
    posteriors: Sequence[Sequence[CheckLossPosterior]], names: Sequence[str], settings: Settings
) -> Run:
    """Coefficients (chain, draw, horizon, equation, regressor). With identity weights, variables are independent."""
    keeping_all = replace(settings, keep_coefficients=True)
    runs = [sample_check_loss(own, keeping_all, name) for own, name in zip(posteriors, names, strict=True)]
    coefficients = np.concatenate([run.coefficients for run in runs if run.coefficients is not None], axis=2)
    return Run(coefficients.swapaxes(2, 3), combined_statistics([run.statistics for run in runs]))


def _raw_chains(problem: SVARProblem, solution: SVARSolution, settings: Settings) -> Run:
    criteria = moment_posteriors(solution)
    if not criteria:
        posteriors = laplace_posteriors(problem, solution, settings.whitened)
        return _laplace_chains(posteriors, problem.impulse.ordering, settings)
    runs = sample_moments(criteria, [f"horizon {h}" for h in range(1, len(criteria) + 1)], settings)
    return Run(np.stack([run.draws for run in runs], axis=2), combined_statistics([run.statistics for run in runs]))


def _later_coefficients(
    problem: SVARProblem, solution: SVARSolution, model: CalibratedSVAR, settings: Settings
) -> Array:
    """The working model's, from horizon 2."""
    if problem.impulse.horizon == 1:
        return np.zeros((settings.chains, settings.draws, 0, *model.means.shape[1:]))
    if not model.later:
        return _raw_chains(problem, solution, settings).draws[:, :, 1:]
    return _laplace_chains(
        [each.posteriors for each in model.later], [each.name for each in model.later], settings
    ).draws


def _parameters(problem: SVARProblem, vectors: Array, later_effects: Array) -> Parameters:
    """From draws of the `SlopeVector`, and of the direct effects (chain, draw, horizon from 2, equation)."""
    one_step, mean = SlopeVector(problem).system(vectors)
    first_effects = (one_step @ impact_weights(problem.mean))[:, :, None]
    return Parameters(mean, one_step, np.concatenate([first_effects, later_effects], axis=2).swapaxes(2, 3))


def _calibrated_parameters(problem: SVARProblem, model: CalibratedSVAR, vectors: Array, later: Array) -> Parameters:
    """``later`` are the working model's coefficients from horizon 2."""
    working = _parameters(problem, vectors, later @ impact_weights(problem.mean))
    by_horizon = working.direct.swapaxes(2, 3)
    direct = model.direct.reported(by_horizon.reshape(*vectors.shape[:2], -1)).reshape(by_horizon.shape)
    return working._replace(direct=direct.swapaxes(2, 3))


@dataclass(frozen=True)
class _Draws:
    reported: Parameters
    means: Array  # of the coefficients (horizon, equation, regressor)
    errors: Array  # the same, in the data's units
    statistics: Statistics
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    pull: float = 0.0  # the most standard errors by which priors have moved a slope


def _with_coefficients(
    problem: SVARProblem, solution: SVARSolution, model: CalibratedSVAR, reported: Parameters, statistics: Statistics
) -> _Draws:
    """The one-step slopes' table is that of their draws, and their intercepts follow them."""
    slopes = reported.one_step[..., 1:]
    means = model.means.copy()
    moved = slopes.mean(axis=(0, 1)) - means[0, :, 1:]
    equation = problem.equations[0]
    means[0] += np.column_stack([-moved @ equation.x[equation.used[0], 1:].mean(axis=0), moved])
    errors = coefficient_errors(problem, solution) * model.narrowing
    slope_prior = model.later[0].posteriors[0].priors[-1].cells if model.later else None
    if slope_prior is not None and slope_prior.informative:  # allowing for overlap cannot widen them beyond it
        errors[1:, :, 1:] = np.minimum(errors[1:, :, 1:], np.sqrt(slope_prior.variance)[:, None])
    units = [each.response_scale / each.scales[1:] for each in problem.equations]
    errors[0, :, 1:] = slopes.std(axis=(0, 1)) * np.repeat(units, len(problem.inputs.quantiles), axis=0)
    system = np.concatenate([reported.one_step, reported.mean], axis=2).mean(axis=(0, 1))
    shifts = SlopeVector(problem).of(system.ravel()) - model.one_step.center
    pull = float(np.max(np.abs(shifts) / np.sqrt(np.diag(model.one_step.covariance))))
    return _Draws(reported, means, errors, statistics, warnings=model.warnings, pull=pull)


def _calibrated(problem: SVARProblem, solution: SVARSolution, raw: Run, settings: Settings) -> _Draws:
    """Without priors, the image of the ``raw`` chains."""
    model = calibrated_svar(problem, solution, settings.whitened)
    lines = []
    has_priors = has_coefficient_priors(problem)
    if model.posterior is not None and restrictions(problem).informative:
        run, share = within_signs(problem, partial(sample_calibrated, model.posterior), settings)
        lines.append(f"Without them, {100 * share:.3g}% of the posterior would keep the sign restrictions on QIRF2.")
    elif model.posterior is not None and has_priors:
        run = sample_calibrated(model.posterior, settings)
    else:
        slopes = raw.draws[:, :, 0, :, 1:].reshape(settings.chains, settings.draws, -1)
        run = Run(model.one_step.reported(with_normals(slopes, len(model.one_step.center), settings)), raw.statistics)
    later = _later_coefficients(problem, solution, model, settings) if has_priors else raw.draws[:, :, 1:]
    reported = _calibrated_parameters(problem, model, run.draws, later)
    return replace(_with_coefficients(problem, solution, model, reported, run.statistics), lines=lines)


def _add_kinds(draft: Draft, problem: SVARProblem, kinds: Kinds) -> None:
    first = draft.units.first_sampled
    for kind, paths in kinds.items():
        draws = draft.units.responses(reported_paths(problem, paths))
        draft.arrays[f"irf_{kind}"] = RESPONSE_DIMS, posterior_mean(draws)
        if kind == "mean":
            draft.draws["mean_irf"] = ("response", "horizon"), draws[..., 0, first:]
            add_mean_response(draft, posterior_mean(draws), draws.std(axis=(0, 1), ddof=1))
        else:
            draft.draws[kind] = RESPONSE_DIMS, draws[..., first:]


def _likelihood(problem: SVARProblem) -> str:
    if problem.options.density is None:
        return f"asymmetric Laplace. {prior_sentence(problem.inputs.priors, None, DEFAULT_PRIORS)}"
    return (
        "exp(-L / 2) of the efficient GMM criterion. Priors: normal around the first step, "
        f"{PRIOR_STANDARD_ERRORS:g} standard errors wide."
    )


def _one_step_fits(problem: SVARProblem, draws: _Draws) -> list[Fitted]:
    variables = len(problem.equations)
    means = np.split(draws.means[0, :, None], variables)
    slopes = np.split(draws.reported.one_step[..., 1:, None], variables, axis=2)
    return list(map(Fitted, [equation.at(slice(1)) for equation in problem.equations], means, slopes))


def _start(problem: SVARProblem, draws: _Draws, settings: Settings) -> Draft:
    draft = start_draft(problem, draws.means, draws.errors)
    draft.lines.append(f"Quasi-likelihood: {_likelihood(problem)}")
    draft.lines.append("The mean SVAR has a normal likelihood, with its heteroskedasticity-robust covariance.")
    draft.lines += draws.lines
    draft.warn(draws.warnings)
    draft.arrays["prior_pull"] = draws.pull
    draft.groups |= predictive_groups(_one_step_fits(problem, draws), problem.inputs.taus, settings)
    return draft


def _finish(
    problem: SVARProblem, draft: Draft, draws: _Draws, raw: Kinds | None, settings: Settings
) -> QuantileSVARPosterior:
    kinds = drawn_kinds(problem, draws.reported, draws.means)
    if settings.calibrated:  # one step ahead both kinds are one, which QIRF1's linearisation would blur
        kinds["qirf1"][..., 1] = kinds["qirf2"][..., 1]
    _add_kinds(draft, problem, kinds)
    kind = problem.options.kind
    stored = draft.posterior(
        reported_paths(problem, kinds[kind]),
        None if raw is None else reported_paths(problem, raw[kind]),
        [draws.statistics],
        settings,
        also_check=reported_paths(problem, kinds["qirf1" if kind == "qirf2" else "qirf2"]),
    )
    return QuantileSVARPosterior(*stored)


def sample(problem: SVARProblem, solution: SVARSolution, settings: Settings) -> QuantileSVARPosterior:
    settings = settings.able_for(problem.inputs.priors)
    if restrictions(problem).informative and not settings.calibrated:
        raise SpecificationError("QuantileSVAR's sign restrictions need the default calibration='sandwich'.")
    chains = _raw_chains(problem, solution, settings)
    means = chains.draws.mean(axis=(0, 1))
    mean = problem.mean
    noise = generator(settings.seed, "mean").standard_normal((settings.chains, settings.draws, *mean.parameters.shape))
    raw = raw_draws(mean, chains.draws, noise)
    draws = _Draws(raw, means, coefficient_errors(problem, solution), chains.statistics)
    if settings.calibrated:
        draws = _calibrated(problem, solution, chains, settings)

    draft = _start(problem, draws, settings)
    if settings.keep_coefficients:
        kept = reported_coefficients(problem, chains.draws)
        natural = problem.coefficient_units.coefficient_draws(kept, first=draft.units.first_sampled)
        draft.draws["coefficients_raw"] = TERM_DIMS, natural
    return _finish(problem, draft, draws, drawn_kinds(problem, raw, means), settings)


def from_pymc(problem: SVARProblem, solution: SVARSolution, user_draws: UserDraws) -> QuantileSVARPosterior:
    user_draws.check_shock_size(problem.shock_size)
    settings = user_draws.settings
    shape = settings.chains, settings.draws
    parts = [user_draws.values(name, axes).reshape(*shape, -1) for name, axes in SlopeVector(problem).axes.items()]
    vectors = np.concatenate(parts, axis=2)
    model = calibrated_svar(problem, solution)
    lines = []
    if user_draws.has(DIRECT_EFFECTS) or problem.options.kind == "qirf1":
        effects = user_draws.values(DIRECT_EFFECTS, direct_axes(problem)) / direct_units(problem)
        reported = _parameters(problem, vectors, effects.reshape(*effects.shape[:3], -1)[:, :, 1:])
    else:
        same_length = replace(pilot_settings(settings.draws, thin=10), chains=settings.chains, draws=settings.draws)
        later = _later_coefficients(problem, solution, model, same_length.able_for(problem.inputs.priors))
        reported = _calibrated_parameters(problem, model, vectors, later)
        lines.append("Any equations beyond one step, for QIRF1, are no part of that model and were sampled by LTE.")
    draws = replace(_with_coefficients(problem, solution, model, reported, user_draws.statistics), lines=lines)
    return _finish(problem, _start(problem, draws, settings), draws, None, settings)
