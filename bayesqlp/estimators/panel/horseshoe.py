"""A `PanelQLP` under the horseshoe prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesqlp.bayes.check_loss import PanelRows
from bayesqlp.bayes.horseshoe import HorseshoeDraws, HorseshoePosterior
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of
from bayesqlp.estimators.common import horseshoe
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.graph import horseshoe_graph
from bayesqlp.estimators.common.laplace import PRIOR_WIDTH, outcome_deviations
from bayesqlp.estimators.common.many_controls import ManyControls
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.panel.draft import start_draft
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.scores import snapped
from bayesqlp.estimators.panel.shared import shared_parts, split_samples
from bayesqlp.estimators.panel.solve import PanelSolution, ResponseSolution
from bayesqlp.estimators.panel.unit_responses import UNIT_DIMS
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    import pymc as pm


def _pilot(problem: PanelProblem, own: ResponseSolution) -> horseshoe.Pilot:
    """The units' scales are the first horizon's, as in the ordinary posterior."""
    panel = own.panel
    projection = panel.projection
    rows = PanelRows(
        groups=panel.groups,
        scales=own.scales[0],
        mode=np.zeros((len(projection.horizons), len(problem.units))),
        deviations=PRIOR_WIDTH * outcome_deviations(projection),
        units=problem.units.tolist(),
        dates=[label(date) for date in dates_of(problem.inputs.frame)],
    )
    residuals = snapped(panel.residuals(own.plain) * projection.used) / own.scales[0][panel.groups.units]
    return horseshoe.Pilot(projection, residuals, rows)


def _posteriors(
    problem: PanelProblem, many: ManyControls, solution: PanelSolution, calibration: str | None
) -> list[HorseshoePosterior]:
    pilots = [_pilot(problem, own) for own in solution.responses]
    return horseshoe.horseshoe_posteriors(many, pilots, problem.inputs.taus, calibration)


def _cells(problem: PanelProblem, many: ManyControls, solution: PanelSolution) -> UnknownResponses:
    return UnknownResponses(many.design, problem.inputs.quantiles, solution.shock_size)


def graph(problem: PanelProblem, many: ManyControls, solution: PanelSolution, calibration: str | None) -> "pm.Model":
    return horseshoe_graph(_cells(problem, many, solution), _posteriors(problem, many, solution, calibration))


def _add_effects(draft: Draft, many: ManyControls, runs: Sequence[HorseshoeDraws]) -> None:
    """Each one's error is that of its unit's quantile at its own mean regressors."""
    offsets = horseshoe.unit_offsets(many)
    average = many.design.projections[0].x.mean(axis=0) - offsets[many.groups.units].mean(axis=0)
    effects = []
    errors = []
    for projection, run in zip(many.design.projections, runs, strict=True):
        means = run.effects.mean(axis=(0, 1)) - run.coefficients.mean(axis=(0, 1)) @ offsets.T
        at_own_means = run.effects + (run.coefficients @ average)[..., None]
        effects.append(projection.with_impact(means * projection.response_scale, 0.0, axis=1))
        errors.append(projection.with_impact(at_own_means.std(axis=(0, 1)) * projection.response_scale, 0.0, axis=1))
    draft.arrays["unit_effect"] = UNIT_DIMS, effects
    draft.arrays["unit_effect_error"] = UNIT_DIMS, errors


def posterior(
    problem: PanelProblem,
    many: ManyControls,
    solution: PanelSolution,
    settings: Settings,
    draws: UserDraws | None = None,
) -> Stored:
    """From the user's ``draws``, or else from chains of its own. It has no jackknife."""
    settings = horseshoe.horseshoe_settings(settings)
    posteriors = _posteriors(problem, many, solution, settings.calibration)
    if draws is None:
        runs = horseshoe.sampled(many, posteriors, settings)
    else:
        runs = horseshoe.drawn_by_user(_cells(problem, many, solution), posteriors, draws)
    shared = shared_parts(problem, solution, split_samples(solution, jackknife=False))
    with_all_controls = replace(problem, impulse=many.impulse, many_controls=None)
    draft = start_draft(with_all_controls, solution, shared, many.design.combinations[0])
    _add_effects(draft, many, runs)
    return horseshoe.horseshoe_result(draft, many, posteriors, runs, settings)
