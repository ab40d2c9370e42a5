"""Whose response to which shock is wanted: the arguments that all estimators of impulse responses share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Names
from bayesqlp.data.categories import Categories, categories_among, indicators
from bayesqlp.data.dates import label
from bayesqlp.data.deterministic import Deterministic, checked_seasonal, checked_trend
from bayesqlp.data.outcomes import OUTCOMES, Outcome, outcome_of
from bayesqlp.data.panel import dates_of
from bayesqlp.data.projection import Projection, Term
from bayesqlp.data.table import as_frame, period_name
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.controls import Controls, checked_controls, control_lags, factor_columns, factors_among
from bayesqlp.estimators.common.dummies import Dummies, KeptDummies, checked_dummies, dummy_columns, with_dummy_columns
from bayesqlp.estimators.common.factors import Factors, with_factors, with_sign_warnings
from bayesqlp.estimators.common.inputs import Inputs, dropped_rows, quantile_list
from bayesqlp.estimators.common.lags import Lags, lags_by_variable


@dataclass(frozen=True)
class Impulse:
    responses: Sequence[str]
    shock: str
    ordering: Sequence[str]  # recursive; the lags of all these variables are controls
    horizon: int
    size: float | None = 1.0  # in the shock's units; None for one standard deviation of its innovation
    outcome: str | Mapping[str, str] = "level"
    controls: Mapping[str, Sequence[int]] = field(default_factory=dict)  # further columns, with their lags
    factors: Mapping[str, Factors] = field(default_factory=dict)  # by group
    dummies: KeptDummies = field(default_factory=dict)
    categories: Categories = field(default_factory=dict)  # of the controls that enter as dummies
    deterministic: Deterministic = field(default_factory=Deterministic)
    own_lags: Mapping[str, int] = field(default_factory=dict)  # of each variable, if they are given by variable
    weights: str | None = None  # the column that holds each row's
    instruments: Sequence[str] = ()
    instrument_lags: int | None = None  # None for as many as the variables have
    estimand: str | None = "conditional"  # the kind of `true_response` that is estimated, if it is one of them
    selected: frozenset[Term] | None = None  # the controls that are kept, if not all are
    period: str = "period"  # what one step of the calendar is called, once the data are read

    @property
    def columns(self) -> list[str]:
        """Those that are read from the data."""
        members = [column for own in self.factors.values() for column in own.columns]
        series = [*self.responses, self.shock, *self.ordering, *self.controls, *self.instruments, *members]
        return self.in_data(series if self.weights is None else [*series, self.weights])

    def in_data(self, names: Sequence[str]) -> list[str]:
        """Without the factors among them."""
        made = factor_columns(self.factors)
        return [name for name in names if name not in made]

    @property
    def exogenous(self) -> list[Term]:
        controls = []
        for name, lags in self.controls.items():
            columns = indicators(name, self.categories[name]) if name in self.categories else [name]
            controls += [Term(column, lag) for column in columns for lag in lags]
        return controls + [Term(name) for name in self.from_the_calendar]

    @property
    def from_the_calendar(self) -> list[str]:
        """The columns that dates alone decide: the user's dummies, the trend and the seasons."""
        return [*self.dummies, *self.deterministic.groups(self.period)]

    def outcome_of(self, response: str) -> Outcome:
        return outcome_of(self.outcome, response, self.period)

    def on_calendar_of(self, inputs: Inputs) -> "Impulse":
        return replace(self, period=period_name(inputs.frame.index))


@runtime_checkable
class ResponseProblem(Protocol):
    """The problem of an estimator of impulse responses."""

    @property
    def inputs(self) -> Inputs: ...

    @property
    def impulse(self) -> Impulse: ...


class ImpulseArguments(Protocol):
    """An estimator with these arguments, as users wrote them."""

    @property
    def data(self) -> object: ...

    @property
    def response(self) -> Names | None: ...

    shock: str
    variables: Sequence[str] | None
    controls: Controls
    dummies: Dummies
    trend: str | int | None
    seasonal: bool | int
    horizon: int
    shock_size: float | str


class ProjectionArguments(ImpulseArguments, Protocol):
    """A local projection with these arguments too."""

    lags: Lags
    weights: str | None
    outcome: str | Mapping[str, str]


def checked_size(given: object) -> float | None:
    """None for one standard deviation."""
    if isinstance(given, str):
        _options.choice("shock_size", given, ["std"], "a number")
        return None
    size = _options.number("shock_size", given)
    if size == 0:
        raise SpecificationError("shock_size must not be zero.")
    return size


def checked_outcome(given: str | Mapping[str, str], responses: Sequence[str]) -> str | dict[str, str]:
    if not isinstance(given, Mapping):
        return _options.choice("outcome", given, OUTCOMES)
    _options.known_keys("response in outcome", given, responses)
    return {name: _options.choice("outcome", outcome, OUTCOMES) for name, outcome in given.items()}


def checked_impulse(model: ImpulseArguments, response: Names, outcome: str | Mapping[str, str] = "level") -> Impulse:
    responses = _options.names("response", response)
    if not responses:
        raise SpecificationError("response must name at least one column.")
    if not isinstance(model.shock, str | int):
        raise SpecificationError(f"shock must be the name of one column, not {model.shock!r}.")
    shock = str(model.shock)
    ordering = tuple(dict.fromkeys([shock, *responses]))
    if model.variables is not None:
        ordering = _options.names("variables", model.variables)
    kept = checked_controls(model.controls)
    controls = control_lags(kept, [*ordering, *responses])
    return Impulse(
        responses=responses,
        shock=shock,
        ordering=ordering,
        horizon=_options.integer("horizon", model.horizon),
        size=checked_size(model.shock_size),
        outcome=checked_outcome(outcome, responses),
        controls=controls,
        factors=factors_among(kept),
        categories=categories_among(as_frame(model.data), controls),
        dummies=checked_dummies(model.dummies),
        deterministic=Deterministic(checked_trend(model.trend), checked_seasonal(model.seasonal)),
    )


def projection_impulse(model: ProjectionArguments, response: Names) -> Impulse:
    impulse = checked_impulse(model, response, model.outcome)
    if not isinstance(model.weights, str | None):
        raise SpecificationError("weights must be the name of a column. Add the numbers to the data as one.")
    return replace(impulse, own_lags=lags_by_variable(model.lags, impulse.ordering), weights=model.weights)


def impulse_arguments(model: ImpulseArguments, impulse: Impulse) -> dict[str, object]:
    """The form in which ``model`` keeps the arguments that gave ``impulse``."""
    return {
        "response": model.response if isinstance(model.response, str | None) else impulse.responses,
        "shock": impulse.shock,
        "variables": None if model.variables is None else impulse.ordering,
        "controls": None if model.controls is None else checked_controls(model.controls),
        "dummies": impulse.dummies or None,
        "trend": impulse.deterministic.trend,
        "seasonal": impulse.deterministic.seasonal,
        "horizon": impulse.horizon,
    }


def with_dummies(inputs: Inputs, impulse: Impulse) -> Inputs:
    """With the columns `from_the_calendar`, and the dummies that categorical controls stand for."""
    frame = inputs.frame
    dates = dates_of(frame)
    dummies = dummy_columns(impulse.dummies, frame.index)
    for name, values in impulse.deterministic.columns(dates, dates[0]).items():
        if name in frame or name in dummies:
            raise SpecificationError(f"The name {name!r} is needed for the trend or the seasons. Rename your column.")
        dummies[name] = np.tile(values, len(frame) // len(dates))  # once for each of a panel's units
    for name, levels in impulse.categories.items():
        values = frame[name].to_numpy()
        for dummy, number in indicators(name, levels).items():
            dummies[dummy] = np.where(np.isnan(values), np.nan, values == number)
    return with_dummy_columns(inputs, dummies)


def with_made_columns(inputs: Inputs, impulse: Impulse) -> Inputs:
    """With the factors and the dummies."""
    inputs = with_sign_warnings(with_factors(inputs, impulse.factors), impulse.factors, impulse.ordering)
    return with_dummies(inputs, impulse)


def check_feasible(inputs: Inputs, impulse: Impulse, most_lags: int) -> None:
    """Refuse what cannot work before any design matrix is built."""
    rows = len(inputs.frame)
    if most_lags >= rows:
        raise DataError(f"{most_lags} lags leave none of the {rows} rows. No horizon works: use fewer lags.")
    cells = len(inputs.quantiles) * (min(impulse.horizon, rows // 2) + 1)
    _options.within_memory("This model", 64 * len(impulse.responses) * cells * (rows + cells))
    check_ordering(impulse)


def check_ordering(impulse: Impulse) -> None:
    if impulse.shock not in impulse.ordering:
        raise SpecificationError(f"variables must include the shock {impulse.shock!r}: its place sets the ordering.")


def shock_words(problem: ResponseProblem, shock_size: float) -> str:
    """The end of a sentence that begins "Response of ..."."""
    inputs = problem.inputs
    impulse = problem.impulse
    size = f"{shock_size:.4g}"
    if impulse.size is None:
        size += " (one standard deviation of its innovation)"
    horizons = f"horizons 0 to {impulse.horizon} {period_name(inputs.frame.index)}s"
    return f"to a shock of {size} to {impulse.shock}, at quantiles {quantile_list(inputs.quantiles)} and {horizons}."


def sample_sentence(inputs: Inputs, projection: Projection, what: str) -> str:
    counts = projection.used.sum(axis=1)
    dates = inputs.frame.index[projection.rows[projection.used[0]]]
    first_horizon = projection.horizons[0]
    without_gaps = len(inputs.frame) - max(term.lag for term in projection.terms) - first_horizon
    dropped = dropped_rows(without_gaps - counts[0])
    if projection.weights is not None:
        dropped = dropped.replace("missing values", "missing values or a weight of zero")
    state = inputs.arguments.get("state")
    if isinstance(state, Mapping) and state.get("only"):
        dropped = "; the others are in the other state, or have missing values"
    return (
        f"Sample for {what} from {label(dates[0])} to {label(dates[-1])}, {counts[0]} rows at horizon "
        f"{first_horizon} and {counts[-1]} at horizon {projection.horizon}{dropped}."
    )
