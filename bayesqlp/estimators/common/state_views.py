"""One state of a result, as users ask for it."""

from dataclasses import replace
from typing import TypeVar

from bayesqlp.errors import SpecificationError
from bayesqlp.results.base import Result
from bayesqlp.results.captions import selected_title
from bayesqlp.results.states import one_state
from bayesqlp.results.stored import Stored

ResultT = TypeVar("ResultT", bound=Result)
_NO_STATES = "This result has no states: it is one of them already, or its model was built without state=."


def names(stored: Stored) -> list[str]:
    if not stored.states:
        raise AttributeError(_NO_STATES)  # so that hasattr() tells the two kinds of result apart
    return stored.states


def part(stored: Stored, state: str) -> Stored:
    if not stored.states:
        raise SpecificationError(_NO_STATES)
    return one_state(stored, state)


def shown_alone(stored: Stored, more: str = "") -> Stored:
    """A `part`, whose summary says which it is, and any ``more``."""
    description = [*stored.record.description, f"Shown here: {selected_title(stored)}.{more}"]
    return Stored(replace(stored.record, description=description), stored.arrays, stored.data, stored.groups)


def refuse_states(stored: Stored, what: str) -> None:
    if stored.states:
        raise SpecificationError(f"{what} shows one state. Take it first, as with select({stored.states[0]!r}).")


# The methods of results whose states are parts of one fit.


def states(self: Result) -> list[str]:
    """``low`` and ``high``, or ``negative`` and ``positive``; then ``difference``, the second less the first."""
    return names(self.stored)


def select(self: ResultT, state: str) -> ResultT:
    """The responses in one of the `states` alone. Forecasts and hit rates stay those of the whole fit."""
    one = part(self.stored, state)
    first, second, _ = self.stored.states
    multiplies = first if state == second else second
    weight = f" Among the coefficients, the state is the weight of {multiplies}."
    return type(self)(*shown_alone(one, weight))
