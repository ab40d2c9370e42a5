"""What a `PanelQLP`'s estimate and posterior both say."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array
from bayesqlp._words import counted
from bayesqlp.data.dates import label
from bayesqlp.data.design import Combination
from bayesqlp.data.panel import UnitMoments, dates_of
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.draft import Draft, coefficient_arrays, observation_counts
from bayesqlp.estimators.common.instruments import record_first_stage
from bayesqlp.estimators.common.projections import describe_projections
from bayesqlp.estimators.common.selection_draft import add_lags, add_smoothing
from bayesqlp.estimators.common.state import State, state_sentence
from bayesqlp.estimators.panel.design import endogenous
from bayesqlp.estimators.panel.instrumented import weakest_first_stage
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.regression import PanelRegression, with_intercept
from bayesqlp.estimators.panel.shared import ReportedCoefficients, Shared
from bayesqlp.estimators.panel.solve import PanelSolution
from bayesqlp.estimators.panel.unit_responses import UNIT_DIMS, departure_size, interaction_rows, natural_departures
from bayesqlp.results.frames import RESPONSE_DIMS
from bayesqlp.solvers.panel import PanelFit

_WHEN_WEAK = "the bands cannot be trusted"


def _sample_sentence(problem: PanelProblem, projection: Projection) -> str:
    groups = problem.groups(projection)
    dates = dates_of(problem.inputs.frame)[np.unique(groups.dates[projection.used[0]])]
    counts = projection.used.sum(axis=1)
    by_unit = groups.by_unit(projection.used[0])
    each = f"{by_unit.min():.0f}" if np.ptp(by_unit) == 0 else f"{by_unit.min():.0f} to {by_unit.max():.0f}"
    return (
        f"Sample for {projection.response}: shocks from {label(dates[0])} to {label(dates[-1])} in "
        f"{counted(len(by_unit), 'unit')} of {each} rows; {counts[0]} rows at horizon {projection.horizons[0]} and "
        f"{counts[-1]} at horizon {projection.horizon}."
    )


def _panel_sentences(problem: PanelProblem, jackknife: bool) -> list[str]:
    panel = problem.panel
    effects = "each unit and each date" if panel.two_way else "each unit"
    correction = "The split-panel jackknife removes their bias." if jackknife else "Their bias is not corrected."
    lines = [f"Effects: one for {effects}, at every quantile and horizon. {correction}"]
    if panel.standardised:
        lines.append(
            f"Standardised by unit: {', '.join(panel.standardised)}. Responses, shocks and thresholds count in a "
            "unit's own standard deviations, and forecasts in the data's units."
        )
    if isinstance(problem.options.state, State):
        lines.append("The state moves all effects alike, and splits each regressor around its mean in the unit.")
    if panel.interactions:
        lines.append(
            f"The slopes of the ordered variables depend on {', '.join(panel.interactions)}; the response is that of a "
            "unit with the mean characteristics."
        )
    if panel.partial_pooling:
        lines.append("Partial pooling: each unit's response is normal around the common one; see unit_irf().")
    return lines


def _on_all_rows(problem: PanelProblem, solution: PanelSolution, values: Array) -> Array:
    """``values`` (row) over the rows of the result's data, with NaN in those that are not in use."""
    groups = solution.responses[0].panel.groups
    table = np.full(groups.shape, np.nan)
    table[groups.units, groups.dates] = values
    return table.ravel()


def _add_means(draft: Draft, shared: Shared, combination: Combination) -> None:
    means = []
    errors = []
    for projection, (slopes, root) in zip(combination.projections, shared.means, strict=True):
        path = combination.path(slopes)
        deviation = np.linalg.norm(combination.path(root), axis=0)
        means.append(draft.units.response(projection, path))
        errors.append(np.abs(draft.units.response(projection, deviation, deviations=True)))
    draft.arrays["mean_irf"] = ("response", "horizon"), means
    draft.arrays["mean_error"] = ("response", "horizon"), errors


def _add_first_stage(draft: Draft, problem: PanelProblem, solution: PanelSolution) -> None:
    projection = solution.design.projections[0]
    columns = endogenous(projection, problem.impulse.shock, problem.panel.interactions)
    record_first_stage(draft, *weakest_first_stage(projection, columns, problem.groups(projection)), _WHEN_WEAK)


def _add_moments(draft: Draft, problem: PanelProblem) -> None:
    """What turns each response back into the data's units, whose name the record has lost."""
    count = len(problem.units)
    unchanged = UnitMoments(np.zeros(count), np.ones(count))
    moments = [problem.inputs.preparation.moments.get(name, unchanged) for name in problem.impulse.responses]
    draft.arrays["unit_center"] = ("response", "unit"), [own.centers for own in moments]
    draft.arrays["unit_scale"] = ("response", "unit"), [own.scales for own in moments]
    names = [problem.as_given.units.get(name, "") for name in problem.impulse.responses]
    draft.arrays["data_units"] = "response", np.array(names, object)


def start_draft(
    problem: PanelProblem,
    solution: PanelSolution,
    shared: Shared,
    combination: Combination,
    with_criterion: bool = True,
) -> Draft:
    """The draft of one combination's result, with all that does not depend on how the quantiles were estimated."""
    lags = solution.selection.lags
    samples = [_sample_sentence(problem, projection) for projection in combination.projections]
    lines = describe_projections(problem, combination.projections, lags, solution.shock_size, samples)
    lines += _panel_sentences(problem, bool(shared.halves[0]))
    data = problem.layout.stacking.unstacked(combination.frame)
    draft = Draft(problem.inputs, solution.units(combination), data, lags, lines, problem.options.smooth)
    draft.axes["unit"] = problem.units.tolist()
    if problem.options.state is not None:
        draft.lines.append(state_sentence(problem.options.state, combination.frame))
    if problem.many_controls is not None:
        draft.lines.append(problem.many_controls.selection_sentence())
    add_lags(draft, problem, solution.selection)
    add_smoothing(draft, problem, solution.selection, with_criterion)
    if problem.impulse.instruments:
        _add_first_stage(draft, problem, solution)
    _add_means(draft, shared, combination)
    _add_moments(draft, problem)
    in_shocks_units = solution.innovation * solution.design.projections[0].scales[-1]
    draft.arrays["innovation"] = "date", _on_all_rows(problem, solution, in_shocks_units)
    draft.arrays["observations"] = observation_counts(combination.projections)
    return draft


def _as_shown(problem: PanelProblem, panel: PanelRegression, combination: Combination, fit: PanelFit) -> PanelFit:
    """The same fitted values in the combination's regressors, which differ from the fit's by effects too."""
    if problem.options.state is None:
        return fit
    of_slopes = combination.matrix[1:, 1:]
    remainder = panel.projection.x[:, 1:] - combination.projections[0].x[:, 1:] @ of_slopes
    to_effects = problem.layout.absorber(panel.projection).effects(remainder)
    return PanelFit(fit.slopes @ of_slopes.T, fit.effects + fit.slopes @ to_effects.T)


def _effect_arrays(
    solution: PanelSolution, reported: Sequence[ReportedCoefficients], shown_effects: Sequence[Array]
) -> dict[str, object]:
    """Each effect less the intercept, in the outcome's units. A date without rows has none."""
    of_units = []
    errors = []
    of_dates = []
    for each, own, standardised in zip(solution.responses, reported, shown_effects, strict=True):
        projection = each.panel.projection
        groups = each.panel.groups
        effects = standardised * projection.response_scale
        has_rows = np.array([groups.totals(used) > 0 for used in projection.used])
        by_unit, by_date = np.split(
            projection.with_impact(np.where(has_rows, effects, np.nan), 0.0, 1), [groups.shape[0]], axis=2
        )
        of_units.append(by_unit)
        of_dates.append(by_date)
        errors.append(projection.with_impact(own.errors.effect_errors * projection.response_scale, 0.0, axis=1))
    arrays: dict[str, object] = {"unit_effect": (UNIT_DIMS, of_units), "unit_effect_error": (UNIT_DIMS, errors)}
    if of_dates[0].size:
        arrays["date_effect"] = (*RESPONSE_DIMS, "period"), of_dates
    return arrays


def _add_interactions(
    draft: Draft,
    problem: PanelProblem,
    solution: PanelSolution,
    combination: Combination,
    reported: Sequence[ReportedCoefficients],
) -> None:
    estimates = []
    errors = []
    for response, (projection, own) in enumerate(zip(combination.projections, reported, strict=True)):
        rows = interaction_rows(problem, combination, response) * solution.shock_size
        estimates.append(projection.with_impact(own.centers @ rows.T, 0.0, axis=1))
        errors.append(projection.with_impact(own.errors.mapped(rows), 0.0, axis=1))
    draft.axes["characteristic"] = list(problem.panel.interactions)
    draft.arrays["interaction"] = (*RESPONSE_DIMS, "characteristic"), estimates
    draft.arrays["interaction_error"] = (*RESPONSE_DIMS, "characteristic"), errors


def _add_departures(
    draft: Draft, solution: PanelSolution, shared: Shared, reported: Sequence[ReportedCoefficients]
) -> None:
    pairs = [natural_departures(solution, response, np.array(own.departures)) for response, own in enumerate(reported)]
    draft.arrays["departure"] = UNIT_DIMS, [means for means, _ in pairs]
    draft.arrays["departure_error"] = UNIT_DIMS, [np.abs(errors) for _, errors in pairs]
    spreads = [
        np.median(each.spread()) * abs(departure_size(solution, number))
        for number, each in enumerate(shared.hierarchies)
    ]
    listed = ", ".join(f"{spread:.3g}" for spread in spreads)
    draft.lines.append(f"The standard deviation of the units' responses is typically {listed}.")


def add_coefficients(
    draft: Draft,
    problem: PanelProblem,
    solution: PanelSolution,
    shared: Shared,
    combination: Combination,
    reported: Sequence[ReportedCoefficients],
    errors: Sequence[Array],
) -> None:
    """With the effects and all else that forecasts need. The table's ``errors`` are in the data's units."""
    pairs = zip(solution.responses, reported, strict=True)
    shown = [with_intercept(each.panel, _as_shown(problem, each.panel, combination, own.fit)) for each, own in pairs]
    estimates, effects = zip(*shown, strict=True)
    centers = [combination.coefficients(own.centers) for own in reported]
    draft.arrays |= coefficient_arrays(combination.projections, estimates, centers, errors)
    draft.arrays |= _effect_arrays(solution, reported, effects)
    if problem.panel.interactions:
        _add_interactions(draft, problem, solution, combination, reported)
    if shared.hierarchies:
        _add_departures(draft, solution, shared, reported)
