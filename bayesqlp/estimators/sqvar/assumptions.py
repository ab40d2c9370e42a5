"""What a stress test fixes, from the forms in which users give it."""

from collections.abc import Iterator, Mapping
from itertools import compress
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.calendars import continued
from bayesqlp.data.dates import label
from bayesqlp.data.ranges import during, periods
from bayesqlp.errors import DataError, SpecificationError, warn
from bayesqlp.estimators.common.dummies import dummy_periods
from bayesqlp.estimators.sqvar.ranks import within_reach
from bayesqlp.estimators.sqvar.system import FittedVAR

Paths: TypeAlias = Mapping[str, object] | pd.DataFrame | None
_MOST_LISTED = 8
_MOST_EXCESS = 0.1  # of the distance between the bounds


class Assumptions(NamedTuple):
    """NaN where nothing is fixed."""

    values: Array  # (period, column)
    ranks: Array  # (period, series)

    def names(self, var: FittedVAR) -> list[str]:
        """The columns of which anything is fixed."""
        is_fixed = ~np.isnan(self.values).all(axis=0)
        is_fixed[: len(var.names)] |= ~np.isnan(self.ranks).all(axis=0)
        return list(compress(var.columns, is_fixed))


def _is_free(entry: object) -> bool:
    return entry is None or entry is pd.NA or (isinstance(entry, Real) and np.isnan(float(entry)))


def checked_entry(option: str, entry: object) -> float:
    """One period of a path of "values" or "ranks"; NaN if it is free."""
    if _is_free(entry):
        return np.nan
    return _options.probability("A rank", entry) if option == "ranks" else _options.number("A value", entry)


def _historical(option: str, history: pd.Series, dates: str) -> Array:
    path = history[during(history.index, periods(option, dates))]
    runs_past_the_data = during(continued(history.index, 1), periods(option, dates))[-1]
    if path.isna().any() or runs_past_the_data:
        raise DataError(f"The {option} of {history.name} in {dates} are not all known.")
    return within_reach(path.to_numpy(), f"of {history.name} in {dates}") if option == "ranks" else path.to_numpy()


def _table(option: str, given: Paths, history: pd.DataFrame, horizon: int) -> Array:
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
            own = np.array([checked_entry(option, entry) for entry in _options.listed(path)])
        if not np.isnan(own[horizon:]).all():
            warn(f"The {option} of {name!r} run for {len(own)} periods, and those after horizon {horizon} are ignored.")
        table[: len(own), history.columns.get_loc(name)] = own[:horizon]
    return table


def _check_dates(option: str, given: Paths, dates: pd.Index) -> None:
    """Paths count from horizon 1, so the dates of a Series or a DataFrame must not say otherwise."""
    for name, path in given.items() if isinstance(given, Mapping | pd.DataFrame) else ():
        if not isinstance(path, pd.Series) or not isinstance(path.index, pd.PeriodIndex | pd.DatetimeIndex):
            continue
        for horizon, (date, expected) in enumerate(zip(path.index, dates, strict=False), 1):
            if not _same_date(date, expected):
                raise SpecificationError(
                    f"The {option} of {name!r} have {label(date)} at horizon {horizon}, which is {label(expected)}. "
                    "Set origin, or pass the path as a list to impose it from horizon 1."
                )


def _same_date(date: pd.Period | pd.Timestamp, other: object) -> bool:
    if isinstance(other, pd.Period) and isinstance(date, pd.Timestamp):
        return bool(date.to_period(other.freq) == other)
    return label(date) == label(other)


def _warn_of_absorbed_ranks(var: FittedVAR, values: Paths, ranks: Paths) -> None:
    data = var.stored.data
    ranges = [path for path in ranks.values() if isinstance(path, str)] if isinstance(ranks, Mapping) else []
    replayed = during(data.index, periods("ranks", ranges))
    unset = [name for name in dummy_periods(var.stored) if not isinstance(values, Mapping) or name not in values]
    absorbing = [name for name in unset if data.loc[replayed, name].any()]
    if absorbing:
        warn(
            f"In these dates the dummies {', '.join(absorbing)} absorb the shocks, so the ranks are ordinary and "
            "replay no crisis. Give the dummies values too, or replay the series' values."
        )


def checked_assumptions(var: FittedVAR, values: Paths, ranks: Paths, origin_row: int, horizon: int) -> Assumptions:
    data = var.stored.data
    dates = continued(data.index, horizon)[origin_row + 1 :][:horizon]
    _check_dates("values", values, dates)
    _check_dates("ranks", ranks, dates)
    _warn_of_absorbed_ranks(var, values, ranks)
    past_ranks = pd.DataFrame(var.stored.values("ranks"), data.index, var.names)
    assumed = Assumptions(
        _table("values", values, data, horizon),
        _table("ranks", ranks, past_ranks, horizon),
    )
    if np.isnan(assumed.values).all() and np.isnan(assumed.ranks).all():
        raise SpecificationError("A stress test needs some values or ranks within its horizon; forecast() fixes none.")
    is_fixed_twice = ~np.isnan(assumed.values[:, : len(var.names)]) & ~np.isnan(assumed.ranks)
    if is_fixed_twice.any():
        period, series = np.argwhere(is_fixed_twice)[0]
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
