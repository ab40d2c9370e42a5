"""What a `QLPI` has to solve: instrumented projections, and the responses at which to test them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.criterion_table import pose_projections
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs
from bayesqlp.estimators.common.projections import shock_size
from bayesqlp.estimators.common.smooth import Smooth
from bayesqlp.estimators.qlpi.grid import Grid


@dataclass(frozen=True)
class QLPIOptions:
    lags: int
    smooth: Smooth | None
    grids: Mapping[str, Grid]  # by response
    covariance: str  # "factored" or "hac"
    bandwidth: int | None  # of the latter; None for h at horizon h
    criterion: str  # of the posterior


@dataclass(frozen=True)
class QLPIProblem:
    inputs: Inputs
    impulse: Impulse
    options: QLPIOptions
    projections: Sequence[Projection]  # one for each response
    shock_size: float


def pose(inputs: Inputs, impulse: Impulse, options: QLPIOptions) -> QLPIProblem:
    inputs, projections = pose_projections(inputs, impulse, options.lags, options.smooth)
    return QLPIProblem(inputs, impulse, options, projections, shock_size(impulse, projections[0]))
