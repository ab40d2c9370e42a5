"""One state of a result, as users ask for it."""

from dataclasses import replace

from bayesqlp.errors import SpecificationError
from bayesqlp.results.captions import selected_title
from bayesqlp.results.states import one_state
from bayesqlp.results.stored import Stored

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
