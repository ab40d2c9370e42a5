"""What a `GQLP` has to solve: projections, and the regressors of their structural quantile function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp.data.projection import Projection, Term, standardised_regressors
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs, with_columns, with_warnings
from bayesqlp.estimators.common.smooth import Smooth
from bayesqlp.estimators.common.table_problem import ProjectionOptions, pose_projections


@dataclass(frozen=True)
class GQLPOptions:
    projections: ProjectionOptions
    degree: int
    probability_model: str
    grid_points: int | None
    criterion: str  # of the posterior

    @property
    def smooth(self) -> Smooth | None:
        return self.projections.smooth


@dataclass(frozen=True)
class GQLPProblem:
    """Lists run over the responses."""

    inputs: Inputs
    impulse: Impulse
    options: GQLPOptions
    projections: Sequence[Projection]  # with the controls, which enter only the probability model
    structural: Sequence[Projection]  # with the quantile function's regressors: a constant, any square, and the shock
    shock_size: float
    lags: int
    lines: Sequence[str]  # on the lags and the state, for the summary


def _structural(projection: Projection, frame: pd.DataFrame, terms: Sequence[Term]) -> Projection:
    x, centers, scales = standardised_regressors(frame, terms)
    impact = None if projection.known is None else np.append(np.zeros(len(terms)), projection.known)
    return replace(projection, terms=tuple(terms), x=x[projection.rows], impact=impact, centers=centers, scales=scales)


def pose(inputs: Inputs, impulse: Impulse, options: GQLPOptions) -> GQLPProblem:
    impulse = impulse.on_calendar_of(inputs)
    posed = pose_projections(inputs, impulse, options.projections)
    inputs = posed.inputs
    projections = posed.projections
    if not impulse.instruments:
        inputs = with_warnings(inputs, limits.correlated_shock(impulse.shock, projections[0]))
    terms = [Term(impulse.shock)]
    if options.degree == 2:
        shock = inputs.frame[impulse.shock]
        square = f"({impulse.shock} - mean)^2"
        inputs = with_columns(inputs, {square: (shock - shock.mean()) ** 2})
        terms = [Term(square), *terms]
    structural = [_structural(projection, inputs.frame, terms) for projection in projections]
    return GQLPProblem(inputs, impulse, options, projections, structural, posed.shock_size, posed.lags, posed.lines)
