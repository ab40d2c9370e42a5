"""A `PanelQLP`'s posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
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
from bayesqlp.estimators.panel import horseshoe, limits
from bayesqlp.estimators.panel.draft import add_coefficients, start_draft
from bayesqlp.estimators.panel.posteriors import (
    CalibratedPanel,
    calibrated_panel,
    full_penalty_bias,
    raw_posteriors,
    working_posteriors,
)
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.regression import with_intercept
from bayesqlp.estimators.panel.results import PanelQLPPosterior
from bayesqlp.estimators.panel.shared import ReportedCoefficients, Shared, fit_with, shared_parts, split_samples
from bayesqlp.estimators.panel.solve import PanelSolution, unknown_responses
from bayesqlp.estimators.panel.unit_responses import (
    UNIT_DIMS,
    Offsets,
    departure_size,
    natural_departures,
    unit_offsets,
)
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS
from bayesqlp.results.states import DIFFERENCE, joined_states
from bayesqlp.results.stored import Stored

_SWEEPS = 5  # a panel's many rows make its posterior nearly normal, so whitened sweeps mix well


@dataclass(frozen=True)
class _Drawn:
    """Lists run over the responses."""

    responses: ResponseDraws
    slopes: Sequence[Array]  # (tau, horizon, slope): all their means, standardised
    spreads: Sequence[Array]  # (chain, draw, tau, horizon), standardised; none unless the pooling is partial
    departures: Sequence[Array]  # (chain, draw, tau, horizon, unit), likewise
    smooth_biases: Sequence[Array] = ()  # those of `full_penalty_bias`, if there are draws under that penalty


def _slopes(calibrated: CalibratedPanel, shocks: Sequence[Array]) -> list[Array]:
    """The controls follow the mean of the ``shocks``' draws, wherever priors have moved it."""
    slopes = []
    for model, bias, shock in zip(calibrated.posterior.models, calibrated.biases, shocks, strict=True):
        working = shock.mean(axis=(0, 1)) + bias[..., -shock.shape[3] :].swapaxes(1, 2)
        slopes.append(model.means_given(working)[..., 1:] - bias)
    return slopes


def _reported(
    solution: PanelSolution, calibrated: CalibratedPanel, drawn: _Drawn, response: int
) -> ReportedCoefficients:
    departures = None
    if drawn.departures:
        departures = drawn.departures[response].mean(axis=(0, 1)), drawn.departures[response].std(axis=(0, 1))
    fit = fit_with(solution, response, drawn.slopes[response], None if departures is None else departures[0])
    return ReportedCoefficients(
        fit, with_intercept(solution.responses[response].panel, fit)[0], calibrated.errors[response], departures
    )


def _add_unit_draws(
    draft: Draft,
    problem: PanelProblem,
    solution: PanelSolution,
    combination: Combination,
    by_response: Sequence[Offsets],
    drawn: _Drawn,
    seed: int,
) -> None:
    """What the characteristics imply has a normal posterior, as the controls do."""
    first = draft.units.first_sampled
    by_unit = []
    for response, (projection, offsets) in enumerate(zip(combination.projections, by_response, strict=True)):
        common = draft.units.response(projection, combination.path(drawn.responses.reported[response]))[..., None]
        draws = common + offsets.means + offsets.loadings * (common - common.mean(axis=(0, 1)))
        if problem.panel.interactions:
            noise = generator(seed, "interactions", projection.response, combination.name).standard_normal(draws.shape)
            draws += np.sqrt(offsets.variances) * noise
        if drawn.departures and combination.name != DIFFERENCE:
            draws += natural_departures(solution, response, drawn.departures[response])
        by_unit.append(draws[..., first:, :])
    draft.draws["unit_irf"] = UNIT_DIMS, np.stack(by_unit, axis=2)
    if drawn.spreads:
        spreads = [
            natural_departures(solution, number, own[..., None])[..., first:, 0]
            for number, own in enumerate(drawn.spreads)
        ]
        draft.draws["unit_spread"] = RESPONSE_DIMS, np.abs(np.stack(spreads, axis=2))


def _add_forecast_roots(draft: Draft, combination: Combination, reported: Sequence[ReportedCoefficients]) -> None:
    roots = []
    for response, own in enumerate(reported):
        roots.append(forecast_root(combination, response, own.errors.covariances))
    draft.arrays["forecast_root"] = (*TERM_DIMS, "direction"), roots


def _jumps(
    solution: PanelSolution, calibrated: CalibratedPanel, combination: Combination, errors: Sequence[Array]
) -> Iterator[str]:
    for response, (own, model) in enumerate(zip(solution.responses, calibrated.posterior.models, strict=True)):
        if model.posteriors[0].smoothing is not None:
            shift = (own.plain.slopes - model.means[..., 1:]) @ combination.matrix[1:, 1:].T
            yield from smoothed_jump(combination.projections[response], shift, errors[response])


def _sentences(problem: PanelProblem, solution: PanelSolution, settings: Settings) -> list[str]:
    smooth = problem.options.smooth
    priors = prior_sentence(problem.inputs.priors, smooth, DEFAULT_PRIORS)
    scales = ", with a scale for each unit" if problem.impulse.weights is None else ""
    lines = [f"Quasi-likelihood: asymmetric Laplace{scales}. {priors}"]
    is_smoothed = learns_penalty(smooth) or any(each.penalty > 0 for each in solution.selection.regressions)
    if is_smoothed and settings.calibrated:
        lines.append(lighter_prior_sentence(undersmoothing(smooth)))
    return lines


def _predictive_fits(
    solution: PanelSolution, reported: Sequence[ReportedCoefficients], drawn: _Drawn
) -> Iterator[Fitted]:
    for each, own, shock in zip(solution.responses, reported, drawn.responses.reported, strict=True):
        means, effects = with_intercept(each.panel, own.fit)
        groups = each.panel.groups
        yield Fitted(each.panel.projection, means, shock, groups.on_rows(effects), each.likelihood_scales[groups.units])


def _posterior(
    problem: PanelProblem,
    solution: PanelSolution,
    shared: Shared,
    calibrated: CalibratedPanel,
    drawn: _Drawn,
    settings: Settings,
) -> PanelQLPPosterior:
    draws = drawn.responses
    reported = [_reported(solution, calibrated, drawn, response) for response in range(len(solution.responses))]
    predictive = predictive_groups(_predictive_fits(solution, reported, drawn), problem.inputs.taus, settings)
    shortfalls = limits.of_jackknife(len(problem.units), shared.halves[0]) if settings.calibrated else []
    parts: dict[str, Stored] = {}
    for number, combination in enumerate(solution.design.combinations):
        draft = start_draft(problem, solution, shared, combination, not learns_penalty(problem.options.smooth))
        draft.lines += _sentences(problem, solution, settings)
        draft.groups |= predictive
        add_learnt_penalties(draft, draws)
        if number == 0:
            draft.warn([*draws.warnings, *shortfalls])

        paths = [combination.path(shock) for shock in draws.reported]
        errors = [own.errors.mapped(combination.to_natural(response)) for response, own in enumerate(reported)]
        draft.warn(_jumps(solution, calibrated, combination, errors))
        for table, path, projection in zip(errors, paths, combination.projections, strict=True):
            table[..., -1] = path.std(axis=(0, 1)) * projection.unit
        add_coefficients(draft, problem, solution, shared, combination, reported, errors)
        _add_forecast_roots(draft, combination, reported)
        if drawn.smooth_biases:
            biases = draft.units.responses(list(map(combination.path, drawn.smooth_biases)), deviations=True)
            draft.arrays["smooth_bias"] = RESPONSE_DIMS, biases
        if problem.panel.units_differ:
            hierarchies = shared.hierarchies if settings.calibrated else []  # raw draws take the units as given
            offsets = unit_offsets(problem, solution, combination, reported, hierarchies)
            _add_unit_draws(draft, problem, solution, combination, offsets, drawn, settings.seed)
        parts[combination.name] = draft.posterior(paths, draws.raw_paths(combination.path), draws.statistics, settings)
    return PanelQLPPosterior(*joined_states(parts))


def sample(problem: PanelProblem, solution: PanelSolution, jackknife: bool, settings: Settings) -> PanelQLPPosterior:
    if problem.many_controls is not None:
        return PanelQLPPosterior(*horseshoe.posterior(problem, problem.many_controls, solution, settings))
    settings = settings.able_for(problem.inputs.priors)
    settings = replace(settings, thin=settings.sweeps(compiled=_SWEEPS))
    halves = split_samples(solution, jackknife and settings.calibrated)
    working = working_posteriors(problem, solution, settings.whitened)
    calibrated = calibrated_panel(problem, solution, working, halves)
    shared = shared_parts(problem, solution, halves, calibrated.residuals)
    draws = sample_responses(
        unknown_responses(problem, solution),
        raw_posteriors(problem, solution, working),
        calibrated.posterior if settings.calibrated else None,
        settings,
    )
    pooled = [
        hierarchy.draws((settings.chains, settings.draws), generator(settings.seed, "pooling", name))
        for hierarchy, name in zip(shared.hierarchies, problem.impulse.responses, strict=False)
    ]
    drawn = _Drawn(draws, _slopes(calibrated, draws.reported), [own[0] for own in pooled], [own[1] for own in pooled])
    if problem.options.smooth is not None and settings.calibrated:
        drawn = replace(drawn, smooth_biases=list(map(full_penalty_bias, solution.responses, working, halves)))
    return _posterior(problem, solution, shared, calibrated, drawn, settings)


def _drawn_by_user(
    problem: PanelProblem, solution: PanelSolution, calibrated: CalibratedPanel, user_draws: UserDraws
) -> _Drawn:
    cells = unknown_responses(problem, solution)
    draws = ResponseDraws(cells.shocks(cells.read(user_draws)), [user_draws.statistics])
    slopes = _slopes(calibrated, draws.reported)
    if user_draws.has("coefficients"):  # they know of any priors that the user has added on the controls
        controls = slice(-len(cells.states))
        for own, drawn, bias in zip(slopes, cells.read_coefficients(user_draws), calibrated.biases, strict=True):
            own[..., controls] = (drawn.mean(axis=0)[..., 1:] - bias)[..., controls]

    spreads = []
    departures = []
    if problem.panel.partial_pooling:
        axes = cells.units(cells.states[0]).sampled_axes
        of_spreads = user_draws.values("unit_spread", axes)
        of_departures = user_draws.values("unit_departure", {**axes, "unit": problem.units.tolist()})
        for response, projection in enumerate(solution.design.projections):
            estimated = slice(-len(projection.horizons), None)
            size = departure_size(solution, response)
            spreads.append(of_spreads[:, :, response, :, estimated] / abs(size))
            departures.append(of_departures[:, :, response, :, estimated] / size)
    return _Drawn(draws, slopes, spreads, departures)


def from_pymc(problem: PanelProblem, solution: PanelSolution, jackknife: bool, draws: UserDraws) -> PanelQLPPosterior:
    if problem.many_controls is not None:
        return PanelQLPPosterior(*horseshoe.posterior(problem, problem.many_controls, solution, draws.settings, draws))
    halves = split_samples(solution, jackknife and draws.settings.calibrated)
    calibrated = calibrated_panel(problem, solution, working_posteriors(problem, solution), halves)
    shared = shared_parts(problem, solution, halves, calibrated.residuals)
    drawn = _drawn_by_user(problem, solution, calibrated, draws)
    return _posterior(problem, solution, shared, calibrated, drawn, draws.settings)
