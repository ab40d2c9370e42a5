"""Results with several responses to one shock: one for each state, and their difference.

They store each one's arrays along a dimension ``state``. A question is answered for each state in turn.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp.results.frames import stacked
from bayesqlp.results.record import Record
from bayesqlp.results.stored import Stored


class _Holder(Protocol):
    stored: Stored

    def __init__(
        self, record: Record, arrays: xr.Dataset, data: pd.DataFrame, groups: Mapping[str, xr.Dataset]
    ) -> None: ...


REGIMES = ("low", "high")
SIGNS = ("negative", "positive")
DIFFERENCE = "difference"
BY_SIGN = ("sign", "own_sign")  # the values of state= that split the shock's innovation, and the shock itself

P = ParamSpec("P")
R = TypeVar("R")
ResultT = TypeVar("ResultT", bound=_Holder)


def _along_states(parts: Sequence[xr.Dataset], states: list[str]) -> xr.Dataset:
    """Terms come in another order in each state, so ``term`` becomes a variable."""
    if "term" in parts[0].dims:
        parts = [part.drop_vars("term").assign(term_name=("term", part["term"].to_numpy())) for part in parts]
    joined = xr.concat(parts, pd.Index(states, name="state", dtype=object), data_vars="all", join="exact")
    return joined.transpose("chain", "draw", ..., missing_dims="ignore")


def _at_state(joined: xr.Dataset, state: str) -> xr.Dataset:
    if "state" not in joined.dims:
        return joined
    part = joined.sel(state=state, drop=True)
    if "term_name" not in part:
        return part
    return part.drop_vars("term_name").assign_coords(term=part["term_name"].to_numpy())


def _merged(lines: Mapping[str, Sequence[str]]) -> list[str]:
    """The sentences that all states share, then each state's own."""
    first, *others = lines.values()
    shared = [line for line in first if all(line in other for other in others)]
    own = [f"{state.capitalize()}: {line}" for state in lines for line in lines[state] if line not in shared]
    return shared + own


def joined_states(parts: Mapping[str, Stored]) -> Stored:
    """One result from that of each combination of a fit; a single one stays as it is."""
    first, *others = parts.values()
    if not others:
        return first
    states = list(parts)
    arrays = _along_states([part.arrays for part in parts.values()], states)
    arrays["state_data"] = ("state", "date", "column"), [part.data.to_numpy() for part in parts.values()]
    groups = dict(first.groups)  # the sampler's statistics are those of the one fit
    if groups:
        groups["posterior"] = _along_states([part.groups["posterior"] for part in parts.values()], states)
    record = replace(
        first.record,
        description=_merged({state: part.record.description for state, part in parts.items()}),
        warnings=_merged({state: part.record.warnings for state, part in parts.items()}),
    )
    return Stored(record, arrays, first.data, groups)


def one_state(stored: Stored, state: str) -> Stored:
    arrays = _at_state(stored.arrays, _options.choice("state", state, stored.states))
    data = pd.DataFrame(arrays["state_data"].to_numpy(), stored.data.index, stored.data.columns)
    groups = {name: _at_state(group, state) for name, group in stored.groups.items()}
    record = replace(stored.record, options=stored.record.options | {"view": stored.states.index(state)})
    return Stored(record, arrays.drop_vars("state_data"), data, groups)


def state_names(record: Record) -> list[str]:
    by_sign = record.specification.get("state") in BY_SIGN
    states = SIGNS if by_sign else REGIMES
    return [*states, DIFFERENCE]


def selected_state(stored: Stored) -> str | None:
    """The state that `one_state` took; None for any other result."""
    number = stored.record.options.get("view")
    if stored.states or not isinstance(number, int):
        return None
    return state_names(stored.record)[number]


def by_state(result: ResultT) -> dict[str, ResultT]:
    """Each state's part, as a result of its own; none without states."""
    return {state: type(result)(*one_state(result.stored, state)) for state in result.stored.states}


def for_each_state(
    question: Callable[Concatenate[ResultT, P], pd.DataFrame],
) -> Callable[Concatenate[ResultT, P], pd.DataFrame]:
    """Decorate a method whose frame, where there are states, holds all of theirs under a column ``state``."""

    @wraps(question)
    def asked(self: ResultT, /, *arguments: P.args, **options: P.kwargs) -> pd.DataFrame:
        if not self.stored.states:
            return question(self, *arguments, **options)
        results = by_state(self)
        return stacked({state: question(result, *arguments, **options) for state, result in results.items()}, "state")

    return asked


def for_the_whole_fit(question: Callable[Concatenate[ResultT, P], R]) -> Callable[Concatenate[ResultT, P], R]:
    """Decorate a method about the one fit behind all states, which is asked of the first."""

    @wraps(question)
    def asked(self: ResultT, /, *arguments: P.args, **options: P.kwargs) -> R:
        states = self.stored.states
        result = type(self)(*one_state(self.stored, states[0])) if states else self
        return question(result, *arguments, **options)

    return asked


def row_name(response: str, state: str) -> str:
    return f"{response}\n{state}"


def figure_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Figures have a row for each ``response``, so with states that column names the state too."""
    if "state" not in frame:
        return frame
    return frame.assign(response=list(map(row_name, frame["response"], frame["state"])))
