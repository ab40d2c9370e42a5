"""What a `QuantileSVAR` has to solve: every variable's quantile equations, for the shock that the mean SVAR gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.data.projection import Projection
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse, check_feasible, with_made_columns
from bayesqlp.estimators.common.inputs import Inputs, with_columns, with_warnings
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.common.var_lags import lag_information, var_equations
from bayesqlp.estimators.svar.cumulation import Cumulation
from bayesqlp.estimators.svar.identification import instrument_rows
from bayesqlp.estimators.svar.mean import MeanVAR, fit_mean
from bayesqlp.inference.criteria import first_minimum

_ROWS_PER_MOMENT = 4  # below this, the estimated weights cost more than they gain


@dataclass(frozen=True)
class SVAROptions:
    lags: int  # or the most, if they are selected
    lag_criterion: str | None
    kind: str  # the response that is reported by default
    density: str | None  # of the efficient weights; None to estimate equation by equation


@dataclass(frozen=True)
class SVARProblem:
    inputs: Inputs
    impulse: Impulse
    options: SVAROptions
    lags: int
    information: Array | None  # the criterion at each lag length, if it was selected
    equations: Sequence[Projection]  # one for each variable, from horizon 1
    mean: MeanVAR
    shock_size: float

    @property
    def reported(self) -> list[int]:
        """Which variables the responses are."""
        return [self.impulse.ordering.index(name) for name in self.impulse.responses]

    @property
    def cumulation(self) -> Cumulation:
        return Cumulation(np.isin(self.impulse.ordering, _cumulated(self.impulse)), self.impulse.horizon)

    @property
    def coefficient_units(self) -> ResponseUnits:
        """With the outcomes that are reported, which are sums where the equations explain means."""
        equations = [self.equations[each] for each in self.reported]
        reported = [replace(each, outcome=self.impulse.outcome_of(each.response)) for each in equations]
        return ResponseUnits(reported, self.inputs.quantiles, self.shock_size)

    @property
    def response_units(self) -> ResponseUnits:
        """Unlike the equations' coefficients, some variables' paths have an unknown impact."""
        projections = []
        for variable in self.reported:
            equation = self.equations[variable]
            if variable in self.mean.unknown_impacts:
                equation = replace(equation, impact=None, horizons=np.arange(equation.horizon + 1))
            projections.append(equation)
        return ResponseUnits(projections, self.inputs.quantiles, self.shock_size)


def _cumulated(impulse: Impulse) -> list[str]:
    return [name for name in impulse.responses if impulse.outcome_of(name) != LEVEL]


def _unstable(mean: MeanVAR) -> Iterator[str]:
    root = mean.largest_root
    if root >= 1:
        yield (
            f"The mean VAR is not stable: its largest root is {root:.3f}. Its responses explode and their bands "
            "are invalid; use growth rates or differences."
        )


def _many_moments(equations: Sequence[Projection], quantiles: int) -> Iterator[str]:
    """A warning, or an error if there are no fewer moments than rows."""
    rows = int(equations[0].used.sum(axis=1).min())
    regressors = equations[0].regressors
    moments = len(equations) * quantiles * regressors
    message = (
        f"Too many moments for the sample: {len(equations)} variables, {quantiles} quantiles and "
        f"{regressors} regressors make {moments}, on {rows} rows. Use fewer, or criterion='laplace'."
    )
    if moments >= rows:
        raise DataError(message)
    if _ROWS_PER_MOMENT * moments > rows:
        yield f"{message} The efficient estimator may well be the less accurate."


def _check_variables(impulse: Impulse) -> None:
    for name in impulse.responses:
        _options.choice("response among variables", name, impulse.ordering)
    for name in impulse.controls:
        if name in impulse.ordering:
            raise SpecificationError(f"controls must be exogenous, but {name!r} is among the variables.")
    for name in impulse.instruments:
        if name in impulse.ordering:
            raise SpecificationError(f"An instrument must be external, but {name!r} is among the variables.")


def pose(inputs: Inputs, impulse: Impulse, options: SVAROptions) -> SVARProblem:
    inputs = with_made_columns(inputs, impulse)
    # Rows are dated by their latest lag, so a period's errors are those of the row before it.
    inputs = with_columns(inputs, {name: inputs.frame[name].shift(-1, fill_value=0.0) for name in impulse.dummies})
    check_feasible(inputs, impulse, options.lags)
    _check_variables(impulse)

    lags = options.lags
    criteria = None
    if options.lag_criterion is not None:
        criteria = lag_information(inputs.frame, impulse, options.lags, options.lag_criterion)
        lags = 1 + first_minimum(criteria)[0]
    equations = var_equations(inputs.frame, impulse, lags, impulse.horizon, _cumulated(impulse))
    inputs = with_warnings(inputs, limits.short_sample(inputs.quantiles, equations))
    instruments = None
    if impulse.instruments:
        instruments = instrument_rows(inputs.frame[list(impulse.instruments)], equations[0])
    mean = fit_mean(equations, impulse.shock, lags, instruments)
    inputs = with_warnings(inputs, _unstable(mean))
    if options.density is not None:
        inputs = with_warnings(inputs, _many_moments(equations, len(inputs.quantiles)))
    size = float(mean.shock_deviation * equations[0].scales[-1]) if impulse.size is None else impulse.size
    return SVARProblem(inputs, impulse, options, lags, criteria, equations, mean, size)
