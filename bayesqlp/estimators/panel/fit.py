"""A `PanelQLP`'s estimate, with closed-form or bootstrap bands."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.design import Combination
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.draft import Bands, Draft, bootstrap_bands, normal_bands
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.jumps import smoothed_jump
from bayesqlp.estimators.common.limits import check_bandwidth_against
from bayesqlp.estimators.common.smooth import lighter_penalty_sentence, undersmoothing
from bayesqlp.estimators.panel import limits
from bayesqlp.estimators.panel.draft import add_coefficients, start_draft
from bayesqlp.estimators.panel.methods import ResponseEstimate, by_location_and_scale, by_quantile_regression
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.quantile_errors import joint_covariance
from bayesqlp.estimators.panel.results import PanelQLPEstimate
from bayesqlp.estimators.panel.shared import Shared, shared_parts, split_samples
from bayesqlp.estimators.panel.solve import PanelSolution, unknown_responses
from bayesqlp.estimators.panel.unit_responses import UNIT_DIMS, Offsets, unit_offsets
from bayesqlp.inference.bootstrap import Bootstrap, Replicates, Resampling, replicate
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS
from bayesqlp.results.states import joined_states
from bayesqlp.results.stored import Stored

_CLOSED_FORMS = {
    "factored": ("factored closed form", "factored closed form, robust to common shocks and to unequal slopes"),
    "hac": ("Driscoll-Kraay closed form", "Powell's density around Driscoll and Kraay's scores"),
    "iid": ("iid closed form", "Powell's density around independent scores"),
}


@dataclass(frozen=True)
class FitOptions:
    method: str
    jackknife: bool
    covariance: str
    bandwidth: int | None  # None for h at horizon h
    bootstrap: Bootstrap | None


def check_fit_options(problem: PanelProblem, options: FitOptions) -> None:
    if options.bandwidth is not None and (options.covariance != "hac" or options.bootstrap is not None):
        raise SpecificationError("bandwidth belongs to the closed form with covariance='hac'.")
    check_bandwidth_against(options.bandwidth, problem.layout.stacking.shape[1])
    if options.method == "quantile":
        return
    unsuitable = {
        "smooth": problem.options.smooth is not None,
        "an instrument": bool(problem.impulse.instruments),
        "weights": problem.impulse.weights is not None,
        "pooling='partial'": problem.panel.partial_pooling,
        f"covariance={options.covariance!r}": options.covariance != "factored",
    }
    for what, given in unsuitable.items():
        if given:
            raise SpecificationError(f"method='location_scale' does not go with {what}.")


def _shortfalls(problem: PanelProblem, shared: Shared, options: FitOptions) -> Iterator[str]:
    yield from limits.of_jackknife(len(problem.units), shared.halves[0])
    if options.covariance != "factored":
        yield limits.TEXTBOOK


def _on_rows(statistic: Callable[[Array], Array], date_of_row: Array, weights: Array) -> Array:
    """All units share their date's weight."""
    return statistic(weights[date_of_row])


def _replicates(solution: PanelSolution, fits: Sequence[ResponseEstimate], bootstrap: Bootstrap) -> list[Replicates]:
    """Of the slopes. Resampled dates lack the serial links behind the bias, so draws are centred on the estimate."""
    resamplings = []
    for each, fitted in zip(solution.responses, fits, strict=True):
        dates, date_of_row = np.unique(each.panel.groups.dates, return_inverse=True)
        statistic = partial(_on_rows, fitted.statistic, date_of_row)
        influence = fitted.reported.errors.by_date[dates[0] : dates[-1] + 1]
        resamplings.append(Resampling(statistic, dates - dates[0], influence, each.panel.projection.response))
    centred = []
    for own, fitted in zip(replicate(bootstrap, resamplings), fits, strict=True):
        center = fitted.reported.centers[..., 1:]
        draws, joint_draws = (each - each.mean(axis=0) + center for each in (own.draws, own.joint_draws))
        centred.append(Replicates(draws, own.block_length, joint_draws))
    return centred


def _shock_roots(problem: PanelProblem, solution: PanelSolution, fits: Sequence[ResponseEstimate]) -> list[Array]:
    """Each response's (component, tau, shock column, horizon), which share their components."""
    pairs = zip(fits, solution.design.projections, strict=True)
    sigmas = [fitted.losses / projection.used.sum(axis=1) for fitted, projection in pairs]
    covariance = joint_covariance([each.reported.errors for each in fits], sigmas, [each.smoothings for each in fits])
    root = symmetric_root(covariance)
    cells = unknown_responses(problem, solution)
    return [root[:, cells.places(response)] for response in range(len(fits))]


def _closed_form(
    roots: Sequence[Array], fits: Sequence[ResponseEstimate], options: FitOptions, combination: Combination
) -> tuple[Bands, list[Array]]:
    """With the standard errors of its table of coefficients."""
    paths = [combination.path(root) for root in roots]
    errors = [fitted.reported.errors.mapped(combination.to_natural(number)) for number, fitted in enumerate(fits)]
    for table, path, projection in zip(errors, paths, combination.projections, strict=True):
        table[..., -1] = np.linalg.norm(path, axis=0) * projection.unit
    name, method = _CLOSED_FORMS[options.covariance]
    bands = normal_bands(paths, method, name, joint=True, covariance=options.covariance, bandwidth=options.bandwidth)
    return bands, errors


def _bootstrapped(
    replicates: Sequence[Replicates], fits: Sequence[ResponseEstimate], bootstrap: Bootstrap, combination: Combination
) -> tuple[Bands, list[Array]]:
    """With the standard errors of its table of coefficients, of which the intercept's is the closed form's."""
    bands = bootstrap_bands(bootstrap, replicates, lambda slopes: slopes @ combination.matrix[-1, 1:])
    errors = []
    for response, (fitted, own) in enumerate(zip(fits, replicates, strict=True)):
        to_natural = combination.to_natural(response)
        errors.append(fitted.reported.errors.mapped(to_natural))
        errors[-1][..., 1:] = (own.draws @ to_natural[1:, 1:].T).std(axis=0, ddof=1)
    return replace(bands, method=f"{bands.method}; whole dates are resampled"), errors


def _add_offsets(draft: Draft, offsets: Sequence[Offsets]) -> None:
    draft.arrays["unit_offset"] = UNIT_DIMS, [each.means for each in offsets]
    draft.arrays["unit_loading"] = UNIT_DIMS, [each.loadings for each in offsets]
    draft.arrays["unit_variance"] = UNIT_DIMS, [each.variances for each in offsets]


def _add_own_arrays(draft: Draft, combination: Combination, fits: Sequence[ResponseEstimate]) -> None:
    pairs = list(enumerate(zip(combination.projections, fits, strict=True)))
    losses = [projection.with_impact(own.losses, 0.0) * projection.response_scale for _, (projection, own) in pairs]
    draft.arrays["loss"] = RESPONSE_DIMS, losses
    covariances = []
    for response, (projection, own) in pairs:
        to_natural = combination.to_natural(response)
        covariances.append(projection.with_impact(to_natural @ own.reported.errors.covariances @ to_natural.T, 0.0, 1))
    draft.arrays["coefficient_covariance"] = (*TERM_DIMS, "other_term"), covariances
    moments = []
    for response, (projection, own) in pairs:
        if own.moments is not None:
            natural = own.moments @ combination.to_natural(response)[1:, 1:].T
            moments.append(projection.with_impact(natural, np.nan, axis=1))
    if moments:
        draft.arrays["moment_slope"] = ("response", "moment", "horizon", "slope"), moments
        draft.lines.append("Quantiles by location and scale (Machado and Santos Silva 2019).")


def _jumps(combination: Combination, fits: Sequence[ResponseEstimate], errors: Sequence[Array]) -> Iterator[str]:
    for projection, own, table in zip(combination.projections, fits, errors, strict=True):
        shift = (own.unsmoothed - own.reported.centers[..., 1:]) @ combination.matrix[1:, 1:].T
        yield from smoothed_jump(projection, shift, table)


def _estimate(
    problem: PanelProblem,
    solution: PanelSolution,
    shared: Shared,
    combination: Combination,
    fits: Sequence[ResponseEstimate],
    bands_of: Callable[[Combination], tuple[Bands, list[Array]]],
    options: FitOptions,
    warnings: Sequence[str],
) -> Stored:
    bands, errors = bands_of(combination)
    draft = start_draft(problem, solution, shared, combination)
    draft.warnings += warnings
    draft.warn(_jumps(combination, fits, errors))
    reported = [own.reported for own in fits]
    add_coefficients(draft, problem, solution, shared, combination, reported, errors)
    _add_own_arrays(draft, combination, fits)
    if problem.panel.units_differ:
        # A bootstrap takes the units as given, so its band has no error that their own estimates could cancel.
        hierarchies = shared.hierarchies if options.bootstrap is None else []
        _add_offsets(draft, unit_offsets(problem, solution, combination, reported, hierarchies))
    recorded = {**bands.options, "method": options.method, "jackknife": options.jackknife}
    smoothing = lighter_penalty_sentence(undersmoothing(problem.options.smooth))
    paths = [own.reported.fit.slopes @ combination.matrix[-1, 1:] for own in fits]
    centers = [own.reported.centers @ combination.matrix[-1] for own in fits]
    return draft.estimate(paths, replace(bands, options=recorded, smoothing=smoothing), centers)


def fit(problem: PanelProblem, solution: PanelSolution, options: FitOptions) -> PanelQLPEstimate:
    shared = shared_parts(problem, solution, split_samples(solution, options.jackknife))
    responses = range(len(solution.responses))
    if options.method == "location_scale":
        fits = [by_location_and_scale(solution, shared, each) for each in responses]
    else:
        fits = [
            by_quantile_regression(problem, solution, shared, each, options.covariance, options.bandwidth)
            for each in responses
        ]

    if options.bootstrap is None:
        bands_of = partial(_closed_form, _shock_roots(problem, solution, fits), fits, options)
    else:
        bands_of = partial(_bootstrapped, _replicates(solution, fits, options.bootstrap), fits, options.bootstrap)
    warnings = give_warnings([*_shortfalls(problem, shared, options), *(each for own in fits for each in own.warnings)])
    estimates = {
        combination.name: _estimate(problem, solution, shared, combination, fits, bands_of, options, warnings)
        for combination in solution.design.combinations
    }
    return PanelQLPEstimate(*joined_states(estimates))
