"""States on which a response may depend."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.projection import Term
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.specification import Specification
from bayesqlp.results.states import BY_SIGN, REGIMES

_FEWEST = 20  # periods in a state


@dataclass(unsafe_hash=True)
class State(Specification):
    """A regime that is known before the shock.

    Parameters
    ----------
    column, lag
        The state variable, and how many periods before the shock it is read.
    threshold
        The state is ``high`` above it and otherwise ``low``. By default it is the median, or for a column with two
        values the middle between them.
    transition
        Makes the switch logistic, with this slope per standard deviation; 1.5 is common. ``low`` and ``high`` are
        then its two limits.
    only
        ``"low"`` or ``"high"``: the model of that state's periods alone, for `QLPI` and `GQLP`.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> bq.State("unemployment", threshold=6.5).lag
    1
    """

    column: str
    _: KW_ONLY
    lag: int = 1
    threshold: float | None = None
    transition: float | None = None
    only: str | None = None

    def _checked(self) -> dict[str, object]:
        checked: dict[str, object] = {
            "column": str(self.column),
            "lag": _options.integer("The state's lag", self.lag, 1),
        }
        if self.threshold is not None:
            checked["threshold"] = _options.number("threshold", self.threshold)
        if self.transition is not None:
            checked["transition"] = _options.number("transition", self.transition, 0, strict=True)
        if self.only is not None:
            _options.choice("only", self.only, REGIMES)
        return checked


StateOption: TypeAlias = State | str | Mapping[str, object] | None
Split: TypeAlias = State | Literal["sign", "own_sign"]  # what a response depends on: a regime, or the sign of the shock


def as_state(value: object) -> Split | None:
    """A kind of sign; a `State`; or its column or arguments, as in study files."""
    if value is None or isinstance(value, State):
        return value
    if isinstance(value, str):
        return cast(Split, value) if value in BY_SIGN else State(value)
    if isinstance(value, Mapping) and "column" in value:
        return _options.call(State, value)
    raise SpecificationError(f"state must be 'sign', a column's name, or a bq.State with a column, not {value!r}.")


def checked_state(value: object, columns: Collection[str]) -> Split | None:
    """The data's own column goes before the word "own_sign"."""
    state = as_state(value)
    return State(state) if state == "own_sign" and state in columns else state


def state_columns(state: Split | None) -> list[str]:
    return [state.column] if isinstance(state, State) else []


def _threshold(state: State, values: pd.Series) -> float:
    if state.threshold is not None:
        return state.threshold
    return float(values.drop_duplicates().mean() if values.nunique() == 2 else values.median())


def weight_at(state: State, fitted: pd.Series, values: Array) -> Array:
    """The high state's weight where its variable has these ``values``, by the threshold of the ``fitted`` series."""
    above = values - _threshold(state, fitted)
    if state.transition is None:
        return np.heaviside(above, 0)
    return expit(state.transition * above / fitted.std())


def high_weight(state: State, frame: pd.DataFrame) -> pd.Series:
    """At each date, the weight of the high state: 0 or 1, or in between under a transition."""
    values = frame[state.column]
    weight = pd.Series(weight_at(state, values, values.shift(state.lag).to_numpy()), frame.index)
    rarer = min((weight > 0.5).sum(), (weight <= 0.5).sum())
    if rarer < _FEWEST:
        raise DataError(f"One state of {state.column!r} has only {rarer} periods, and needs {_FEWEST}.")
    return weight


def state_sentence(state: Split, frame: pd.DataFrame) -> str:
    if not isinstance(state, State):
        whose = "the shock's least-squares innovation" if state == "sign" else "the shock"
        return f"State: the sign of {whose}. Both responses are slopes, times the shock's size."
    how = "" if state.transition is None else f", through a logistic transition with slope {state.transition:g}"
    return (
        f"State: high where {Term(state.column, state.lag)} is above {_threshold(state, frame[state.column]):.4g}{how} "
        f"({high_weight(state, frame).mean():.0%} of periods). Every coefficient depends on it."
    )
