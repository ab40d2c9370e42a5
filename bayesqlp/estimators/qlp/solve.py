"""A `QLP`'s solution: what was selected, and the coefficients that both its estimate and its posterior start from."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesqlp._types import Array
from bayesqlp.data.design import Combination, Design
from bayesqlp.estimators.common.projections import build_projections, projection_terms, shock_size
from bayesqlp.estimators.common.regression import Regression
from bayesqlp.estimators.common.selection import Selection, select
from bayesqlp.estimators.common.spline_model import SplineModel, spline_model
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import SeriesSolver, minimiser


@dataclass(frozen=True)
class QLPSolution:
    """Lists run over the response variables."""

    selection: Selection
    design: Design  # at the selected lag length
    shock_size: float
    coefficients: Sequence[Array]  # (tau, horizon, regressor), each quantile on its own
    spline_models: Sequence[SplineModel]  # none unless the model is non-crossing

    @property
    def regressions(self) -> Sequence[Regression]:
        return self.selection.regressions

    def units(self, combination: Combination) -> ResponseUnits:
        return ResponseUnits(combination.projections, self.regressions[0].taus.tolist(), self.shock_size)


def _shock_size(problem: QLPProblem, lags: int) -> float:
    """A standard deviation is that of the innovation in the model without states."""
    projections = problem.designs[lags].projections
    if problem.options.state is not None:
        projections = build_projections(problem.inputs.frame, problem.impulse, projection_terms(problem.impulse, lags))
    return shock_size(problem.impulse, projections[0])


def _spline_models(problem: QLPProblem, design: Design) -> list[SplineModel]:
    basis = problem.noncrossing
    if basis is None:
        return []
    return [spline_model(design.frame, each, basis, each.shock_columns) for each in design.projections]


def solve(problem: QLPProblem) -> QLPSolution:
    selection = select(problem, SeriesSolver())
    design = problem.designs[selection.lags]
    return QLPSolution(
        selection=selection,
        design=design,
        shock_size=_shock_size(problem, selection.lags),
        coefficients=[minimiser(regression) for regression in selection.regressions],
        spline_models=_spline_models(problem, design),
    )
