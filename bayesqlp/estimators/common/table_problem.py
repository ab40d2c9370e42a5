"""The regressions of an estimator whose criterion is tabulated."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesqlp.data.projection import Projection
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse, check_feasible, with_made_columns
from bayesqlp.estimators.common.inputs import Inputs, with_warnings
from bayesqlp.estimators.common.projections import build_projections, projection_terms, shock_size
from bayesqlp.estimators.common.smooth import Smooth, candidate_differences, named_criteria
from bayesqlp.estimators.common.state import State, high_weight, state_sentence
from bayesqlp.estimators.common.var_lags import lag_information
from bayesqlp.inference.criteria import first_minimum
from bayesqlp.results.states import REGIMES


def _check_smoothing(smooth: Smooth | None, horizon: int, estimator: str) -> None:
    """Only the response is tabulated, and without a loss there is nothing to cross-validate."""
    if smooth is None:
        return
    candidate_differences(smooth, horizon)
    criteria = named_criteria(smooth)
    if smooth.scheme != "response" or len(criteria) > 1 or not criteria <= {"bic", "aic"}:
        raise SpecificationError(f"{estimator} smooths with scheme='response', and selects by either 'bic' or 'aic'.")


@dataclass(frozen=True)
class ProjectionOptions:
    """What decides the regressions of a criterion that is to be tabulated."""

    lags: int  # or the most, if they are selected
    lag_criterion: str | None
    smooth: Smooth | None
    state: State | None


@dataclass(frozen=True)
class Posed:
    inputs: Inputs  # with their dummies and warnings
    projections: Sequence[Projection]  # one for each response
    lags: int
    shock_size: float
    lines: Sequence[str]  # on the lags and the state, for the summary


def pose_projections(inputs: Inputs, impulse: Impulse, options: ProjectionOptions) -> Posed:
    """The lag length and a standard deviation of the shock are those of all periods, so that states share them."""
    _check_smoothing(options.smooth, impulse.horizon, inputs.estimator)
    inputs = with_made_columns(inputs, impulse)
    check_feasible(inputs, impulse, options.lags)
    frame = inputs.frame
    lags = options.lags
    lines = []
    if options.lag_criterion is not None:
        lags = 1 + first_minimum(lag_information(frame, impulse, options.lags, options.lag_criterion))[0]
        lines.append(f"Lags: {lags} of up to {options.lags}, by their VAR's {options.lag_criterion.upper()}.")
    terms = projection_terms(impulse, lags)
    projections = build_projections(frame, impulse, terms)
    size = shock_size(impulse, projections[0])
    state = options.state
    if state is not None:
        lines.append(state_sentence(state, frame))
        if state.only is None:  # each state's own model has the warnings
            return Posed(inputs, projections, lags, size, lines)
        dates = (high_weight(state, frame) == REGIMES.index(state.only)).to_numpy()
        projections = build_projections(frame, impulse, terms, dates)
        lines.append(f"Shocks in the {state.only} state alone.")
    inputs = with_warnings(inputs, limits.short_sample(inputs.quantiles, projections))
    return Posed(inputs, projections, lags, size, lines)
