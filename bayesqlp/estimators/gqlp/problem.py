"""What a `GQLP` has to solve: projections, and the regressors of their structural quantile function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp.data.projection import Projection, Term, standardised_regressors
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.criterion_table import pose_projections
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs, with_columns, with_warnings
from bayesqlp.estimators.common.projections import shock_size
from bayesqlp.estimators.common.smooth import Smooth


@dataclass(frozen=True)
class GQLPOptions:
    lags: int
    smooth: Smooth | None
    degree: int
    probability_model: str
    grid_points: int | None
    criterion: str  # of the posterior


@dataclass(frozen=True)
class GQLPProblem:
    """Lists run over the responses."""

    inputs: Inputs
    impulse: Impulse
    options: GQLPOptions
    projections: Sequence[Projection]  # with the controls, which enter only the probability model
    structural: Sequence[Projection]  # with the quantile function's regressors: a constant, any square, and the shock
    shock_size: float


def _structural(projection: Projection, frame: pd.DataFrame, terms: Sequence[Term]) -> Projection:
    x, centers, scales = standardised_regressors(frame, terms)
    impact = None if projection.known is None else np.append(np.zeros(len(terms)), projection.known)
    return replace(projection, terms=tuple(terms), x=x[projection.rows], impact=impact, centers=centers, scales=scales)


def pose(inputs: Inputs, impulse: Impulse, options: GQLPOptions) -> GQLPProblem:
    inputs, projections = pose_projections(inputs, impulse, options.lags, options.smooth)
    if not impulse.instruments:
        inputs = with_warnings(inputs, limits.correlated_shock(impulse.shock, projections[0]))
    terms = [Term(impulse.shock)]
    if options.degree == 2:
        shock = inputs.frame[impulse.shock]
        square = f"({impulse.shock} - mean)^2"
        inputs = with_columns(inputs, {square: (shock - shock.mean()) ** 2})
        terms = [Term(square), *terms]
    structural = [_structural(projection, inputs.frame, terms) for projection in projections]
    return GQLPProblem(inputs, impulse, options, projections, structural, shock_size(impulse, projections[0]))
