"""A `QLP` under the horseshoe prior."""

from dataclasses import replace
from typing import TYPE_CHECKING

from bayesqlp.bayes.horseshoe import HorseshoePosterior
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common import horseshoe
from bayesqlp.estimators.common.draft import projection_draft
from bayesqlp.estimators.common.graph import horseshoe_graph
from bayesqlp.estimators.common.many_controls import ManyControls
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    import pymc as pm


def _posteriors(many: ManyControls, solution: QLPSolution, calibration: str | None) -> list[HorseshoePosterior]:
    pairs = zip(solution.design.projections, solution.coefficients, strict=True)
    pilots = [horseshoe.Pilot(projection, projection.residuals(fit)) for projection, fit in pairs]
    return horseshoe.horseshoe_posteriors(many, pilots, solution.regressions[0].taus, calibration)


def _cells(many: ManyControls, solution: QLPSolution) -> UnknownResponses:
    return UnknownResponses(many.design, solution.regressions[0].taus.tolist(), solution.shock_size)


def graph(many: ManyControls, solution: QLPSolution, calibration: str | None) -> "pm.Model":
    return horseshoe_graph(_cells(many, solution), _posteriors(many, solution, calibration))


def posterior(
    problem: QLPProblem, many: ManyControls, solution: QLPSolution, settings: Settings, draws: UserDraws | None = None
) -> Stored:
    """From the user's ``draws``, or else from chains of its own."""
    settings = horseshoe.horseshoe_settings(settings)
    posteriors = _posteriors(many, solution, settings.calibration)
    if draws is None:
        runs = horseshoe.sampled(many, posteriors, settings)
    else:
        runs = horseshoe.drawn_by_user(_cells(many, solution), posteriors, draws)
    # The mean's response and the shock's innovation are those given the selected controls.
    draft = projection_draft(
        replace(problem, impulse=many.impulse),
        solution.design.projections,
        solution.selection.lags,
        solution.shock_size,
        reported=many.design.projections,
    )
    return horseshoe.horseshoe_result(draft, many, posteriors, runs, settings)
