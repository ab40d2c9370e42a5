"""What a stress test fixes, from the forms in which users give it."""

from collections.abc import Callable, Iterator, Mapping
from itertools import compress
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.ranges import during, periods
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.sqvar.scenarios import checked_rank, within_reach
from bayesqlp.estimators.sqvar.system import FittedVAR

Paths: TypeAlias = Mapping[str, object] | pd.DataFrame | None
_MOST_LISTED = 8
_MOST_EXCESS = 0.1  # of the distance between the bounds


class Assumptions(NamedTuple):
    """NaN where nothing is fixed."""

    values: Array  # (period, column)
    ranks: Array  # (period, series)


def _is_free(entry: object) -> bool:
    return entry is None or entry is pd.NA or (isinstance(entry, Real) and np.isnan(float(entry)))


def _historical(option: str, history: pd.Series, dates: str) -> Array:
    path = history[during(history.index, periods(option, dates))]
    if path.isna().any():
        raise DataError(f"The {option} of {history.name} in {dates} are not all known.")
    return within_reach(path.to_numpy(), f"of {history.name} in {dates}") if option == "ranks" else path.to_numpy()


def _table(option: str, given: Paths, history: pd.DataFrame, checked: Callable[[object], float], horizon: int) -> Array:
    """(period, column of ``history``)."""
    table = np.full((horizon, history.shape[1]), np.nan)
    if given is None:
        return table
    if not isinstance(given, Mapping | pd.DataFrame):
        raise SpecificationError(
            f"{option} maps series to paths, such as {{'stress': [0.9, 0.9]}}, or to dates of history, such as "
            "{'stress': '2008Q3 to 2009Q2'}."
        )
    paths = dict(given)
    _options.known_keys(f"series in {option}", paths, history.columns)
    for name, path in paths.items():
        if isinstance(path, Mapping):
            raise SpecificationError(
                f"The {option} of {name!r} must be a list, with None for the periods that are free."
            )
        if isinstance(path, str):
            own = _historical(option, history[name], path)
        else:
            own = np.array([np.nan if _is_free(entry) else checked(entry) for entry in _options.listed(path)])
        table[: len(own), history.columns.get_loc(name)] = own[:horizon]
    return table


def checked_assumptions(var: FittedVAR, values: Paths, ranks: Paths, horizon: int) -> Assumptions:
    data = var.stored.data
    past_ranks = pd.DataFrame(var.stored.values("ranks"), data.index, var.names)
    assumed = Assumptions(
        _table("values", values, data, lambda value: _options.number("A value", value), horizon),
        _table("ranks", ranks, past_ranks, checked_rank, horizon),
    )
    if np.isnan(assumed.values).all() and np.isnan(assumed.ranks).all():
        raise SpecificationError("A stress test needs some values or ranks within its horizon; forecast() fixes none.")
    for period, series in np.argwhere(~np.isnan(assumed.values[:, : len(var.names)] + assumed.ranks)):
        raise SpecificationError(f"{var.names[series]!r} has both a value and a rank at horizon {period + 1}.")
    return assumed


def _listed(path: Array) -> str:
    last = np.flatnonzero(~np.isnan(path))[-1]
    words = ["free" if np.isnan(value) else f"{value:.3g}" for value in path[: last + 1]]
    horizons = f"horizons 1 to {last + 1}" if last else "horizon 1"
    return f"{_options.abridged(words, _MOST_LISTED)} at {horizons}"


def sentences(var: FittedVAR, assumed: Assumptions) -> Iterator[str]:
    for kind, table in (("Values", assumed.values), ("Ranks", assumed.ranks)):
        for name, path in zip(var.columns, table.T, strict=False):
            if not np.isnan(path).all():
                yield f"{kind} of {name}: {_listed(path)}."
    yield "They are imposed, not observed: they move what follows them, and nothing that is ordered or dated earlier."


def beyond_bounds(var: FittedVAR, medians: Array, assumed: Assumptions) -> Iterator[str]:
    """``medians`` (period, series) are those of the stressed paths."""
    levels = assumed.values.copy()
    levels[:, : len(var.names)] = medians
    lower, upper = var.system.bounds
    is_beyond = np.fmax(lower - levels, levels - upper) > _MOST_EXCESS * (upper - lower)
    beyond = list(compress(var.columns, is_beyond.any(axis=0)))
    if beyond:
        yield (
            f"The stress takes {', '.join(beyond)} beyond the model's bounds, which by default are the data's "
            "extremes. The excess moves all quantiles alike, so the tails may be too mild. Give the model wider bounds."
        )
