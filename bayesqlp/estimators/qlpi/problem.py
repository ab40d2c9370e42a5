"""What a `QLPI` has to solve: instrumented projections, and the responses at which to test them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.criterion_table import check_smoothing
from bayesqlp.estimators.common.impulse import Impulse, check_feasible, with_dummies
from bayesqlp.estimators.common.inputs import Inputs, with_warnings
from bayesqlp.estimators.common.projections import build_projections, projection_terms, shock_size
from bayesqlp.estimators.common.smooth import Smooth
from bayesqlp.estimators.qlpi.grid import Grid


@dataclass(frozen=True)
class QLPIOptions:
    lags: int
    smooth: Smooth | None
    grids: Mapping[str, Grid]  # by response
    covariance: str  # "factored" or "hac"
    bandwidth: int | None  # of the latter; None for h at horizon h


@dataclass(frozen=True)
class QLPIProblem:
    inputs: Inputs
    impulse: Impulse
    options: QLPIOptions
    projections: Sequence[Projection]  # one for each response
    shock_size: float


def pose(inputs: Inputs, impulse: Impulse, options: QLPIOptions) -> QLPIProblem:
    check_smoothing(options.smooth, impulse.horizon, inputs.estimator)
    inputs = with_dummies(inputs, impulse)
    check_feasible(inputs, impulse, options.lags)
    projections = build_projections(inputs.frame, impulse, projection_terms(impulse, options.lags))
    inputs = with_warnings(inputs, limits.short_sample(inputs.quantiles, projections))
    return QLPIProblem(inputs, impulse, options, projections, shock_size(impulse, projections[0]))
