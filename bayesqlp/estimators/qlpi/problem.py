"""What a `QLPI` has to solve: instrumented projections, and the responses at which to test them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs
from bayesqlp.estimators.common.smooth import Smooth
from bayesqlp.estimators.common.table_problem import ProjectionOptions, pose_projections
from bayesqlp.estimators.qlpi.grid import Grid


@dataclass(frozen=True)
class QLPIOptions:
    projections: ProjectionOptions
    grids: Mapping[str, Grid]  # by response
    covariance: str  # "factored" or "hac"
    bandwidth: int | None  # of the latter; None for h at horizon h
    criterion: str  # of the posterior

    @property
    def smooth(self) -> Smooth | None:
        return self.projections.smooth


@dataclass(frozen=True)
class QLPIProblem:
    inputs: Inputs
    impulse: Impulse
    options: QLPIOptions
    projections: Sequence[Projection]  # one for each response
    shock_size: float
    lags: int
    lines: Sequence[str]  # on the lags and the state, for the summary


def pose(inputs: Inputs, impulse: Impulse, options: QLPIOptions) -> QLPIProblem:
    impulse = impulse.on_calendar_of(inputs)
    posed = pose_projections(inputs, impulse, options.projections)
    limits.check_bandwidth(options.bandwidth, posed.projections)
    return QLPIProblem(posed.inputs, impulse, options, posed.projections, posed.shock_size, posed.lags, posed.lines)
