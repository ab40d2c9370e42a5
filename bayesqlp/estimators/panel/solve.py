"""A `PanelQLP`'s solution: what was selected, and the exact regressions that its estimate and posterior start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._parallel import Workers
from bayesqlp._types import Array
from bayesqlp.data.design import Combination, Design
from bayesqlp.estimators.common.selection import Selection, select
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.panel.design import panel_design
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.regression import PanelRegression, PanelSolver, minimiser, panel_regression
from bayesqlp.estimators.panel.scores import unit_scales
from bayesqlp.inference import factored
from bayesqlp.solvers.panel import PanelFit


@dataclass(frozen=True)
class ResponseSolution:
    panel: PanelRegression  # under the selected penalty
    plain: PanelFit  # without it
    scales: Array  # (horizon, unit): the spread of each unit's residuals, relative to that of all

    @property
    def likelihood_scales(self) -> Array:
        """(unit): the factor on its sigma. Where the user has given weights, they alone say how much a unit counts."""
        return self.scales[0] if self.panel.projection.weights is None else np.ones(self.scales.shape[1])

    @property
    def unsmoothed(self) -> PanelRegression:
        return self.panel.under(replace(self.panel.regression, penalty=0.0))


@dataclass(frozen=True)
class PanelSolution:
    selection: Selection
    design: Design  # at the selected lag length
    shock_size: float
    responses: Sequence[ResponseSolution]
    innovation: Array  # (row): the exogenous part of the shock, in units of the design's last regressor
    persistence: Array  # its autocorrelations

    def units(self, combination: Combination) -> ResponseUnits:
        return ResponseUnits(combination.projections, self.responses[0].panel.taus.tolist(), self.shock_size)


def unknown_responses(problem: PanelProblem, solution: PanelSolution) -> UnknownResponses:
    return UnknownResponses(solution.design, problem.inputs.quantiles, solution.shock_size)


def _shock_size(problem: PanelProblem, lags: int) -> float:
    """A standard deviation is that of the innovation in the model without states."""
    if problem.impulse.size is not None:
        return problem.impulse.size
    design = problem.designs[lags]
    if problem.options.state is not None:
        series = problem.layout.stacking.stacked(problem.inputs.frame)
        design = panel_design(series, problem.layout, problem.impulse, lags, None, problem.panel.interactions)
    projection = design.projections[0]
    innovation = problem.layout.innovation(projection)
    controls = projection.regressors - 2 - len(problem.panel.interactions)
    degrees_of_freedom = len(innovation) - problem.groups(projection).rank - controls
    return float(np.sqrt(innovation @ innovation / degrees_of_freedom) * projection.scales[-1])


def _solved(panel: PanelRegression) -> ResponseSolution:
    plain = minimiser(panel.under(replace(panel.regression, penalty=0.0)))
    by_horizon = zip(panel.residuals(plain).mean(axis=0), panel.projection.used, strict=True)
    return ResponseSolution(
        panel, plain, np.array([unit_scales(panel.groups.at(used), own[used]) for own, used in by_horizon])
    )


def solve(problem: PanelProblem, workers: Workers) -> PanelSolution:
    selection = select(problem, PanelSolver(problem, workers))
    design = problem.designs[selection.lags]
    first = design.projections[0]
    innovation = problem.layout.exogenous_shock(design)
    return PanelSolution(
        selection=selection,
        design=design,
        shock_size=_shock_size(problem, selection.lags),
        responses=[_solved(panel_regression(problem, regression)) for regression in selection.regressions],
        innovation=innovation,
        persistence=factored.persistence(problem.groups(first).on_grid(innovation).T, first.horizon),
    )
