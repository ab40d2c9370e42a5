"""Tables brought to one frequency, and joined by date."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp.data.table import holds_events, on_calendar, period_name
from bayesqlp.errors import DataError

AGGREGATES = ("mean", "sum", "first", "last", "rms")
_PERIODS = ("day", "week", "month", "quarter", "year")  # from the shortest to the longest
PERIOD_OF_FREQUENCY = {"monthly": "month", "quarterly": "quarter", "annual": "year"}
_PANDAS_FREQUENCY = {"month": "M", "quarter": "Q", "year": "Y"}


class Table(NamedTuple):
    """One of the tables to merge."""

    frame: pd.DataFrame
    aggregate: object  # its way to a lower frequency as the user wrote it, or None


def _from_events(values: pd.Series, how: str, frequency: str) -> pd.Series:
    """A period without an event sums to zero, from the first event that has a value to the last."""
    if values.index.duplicated().mean() > 0.25:
        raise DataError("Many events share their dates, as those of several units would. Choose one with where.")
    values = values.sort_index(kind="stable")
    periods = values.index.to_period(frequency)
    groups = (values**2 if how == "rms" else values).groupby(periods)
    result = np.sqrt(groups.mean()) if how == "rms" else groups.agg(how)
    result = result.where(groups.count() == groups.size())
    every_period = pd.period_range(periods[0], periods[-1], name="date")
    if how != "sum":
        return result.reindex(every_period)
    known = result.notna().reindex(every_period, fill_value=False)
    is_inside = known.cummax() & known[::-1].cummax()
    return result.reindex(every_period, fill_value=0.0).where(is_inside)


def on_calendar_or_events(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if holds_events(frame) else on_calendar(frame)


def aggregated(values: pd.Series, how: object, frequency: str) -> pd.Series:
    """One value for each period; a period that has a missing value, or is covered only in part, is missing."""
    how = _options.choice("aggregate", how, AGGREGATES)
    if not isinstance(values.index, pd.PeriodIndex | pd.DatetimeIndex):
        raise DataError("aggregate needs dates.")
    if holds_events(values):
        return _from_events(values, how, frequency)
    if isinstance(values.index, pd.DatetimeIndex):
        values = on_calendar(values.to_frame()).iloc[:, 0]  # this column's holidays are no missing values
        # Trading starts a few days into a month, and a week may end a week into it.
        slack = pd.Timedelta(days=7 if period_name(values.index) == "week" else 5)
        starts = values.index
        ends = values.index
    else:
        slack = pd.Timedelta(days=0)
        starts = values.index.start_time
        ends = values.index.end_time
    periods = starts.to_period(frequency)
    if not periods.equals(ends.to_period(frequency)):
        raise DataError("aggregate goes from a higher frequency to a lower one, not the other way.")

    if how == "rms":
        groups = (values**2).groupby(periods)
        result = np.sqrt(groups.mean())
    else:
        groups = values.groupby(periods)
        result = groups.agg(how)
    covered = (result.index.start_time >= starts[0] - slack) & (result.index.end_time <= ends[-1] + slack)
    complete = groups.count() == groups.size()
    return result.where(covered & complete).rename_axis("date")


def merged(tables: Mapping[str, Table], frequency: object = None) -> pd.DataFrame:
    """The named tables side by side, at ``frequency`` or else at the lowest of theirs."""
    tables = {name: Table(on_calendar_or_events(table.frame), table.aggregate) for name, table in tables.items()}
    if len(tables) == 1 and frequency is None:
        (table,) = tables.values()
        if table.aggregate is not None:
            raise DataError("aggregate needs a frequency to aggregate to, or another table at a lower one.")
        return on_calendar(table.frame)

    target = _common_period(tables, frequency)
    owners: dict[str, str] = {}  # the table that each column comes from
    frames = []
    for name, table in tables.items():
        for column in table.frame.columns:
            owner = owners.setdefault(column, name)
            if owner != name:
                raise DataError(f"{owner} and {name} both have a column {column!r}. Give one a prefix.")
        frames.append(_at_period(name, table, target))
    if target == "week":
        weekdays = {frame.index[0].day_of_week for frame in frames}
        if len(weekdays) > 1:
            raise DataError("The weekly tables are dated on different weekdays. Aggregate them to a frequency.")
    return on_calendar(pd.concat(frames, axis=1).sort_index())


def _period_of(frame: pd.DataFrame) -> str:
    """Events can go to any period."""
    return _PERIODS[0] if holds_events(frame) else period_name(frame.index)


def _common_period(tables: Mapping[str, Table], frequency: object) -> str:
    """The period that ``frequency`` names, or else the longest that one of the tables has."""
    periods = {name: _period_of(table.frame) for name, table in tables.items()}
    for name, period in periods.items():
        if period not in _PERIODS:
            raise DataError(
                f"{name} has no daily, weekly, monthly, quarterly or annual dates to match by; see its date_format."
            )
    if frequency is None:
        return max(periods.values(), key=_PERIODS.index)
    return PERIOD_OF_FREQUENCY[_options.choice("frequency", frequency, PERIOD_OF_FREQUENCY)]


def _at_period(name: str, table: Table, target: str) -> pd.DataFrame:
    """The table with a row for each ``target`` period. Aggregation keeps only its numeric columns."""
    period = _period_of(table.frame)
    if period == target and not holds_events(table.frame):
        return table.frame
    if _PERIODS.index(period) > _PERIODS.index(target):
        raise DataError(f"{name} has a value each {period}, so the study cannot have one each {target}.")
    own = "values at events" if holds_events(table.frame) else f"a value each {period}"
    mismatch = f"{name} has {own} and the study one each {target}"
    if target not in _PANDAS_FREQUENCY:
        raise DataError(f"{mismatch}; set a frequency.")
    if table.aggregate is None:
        raise DataError(f"{mismatch}; set its aggregate to one of {', '.join(AGGREGATES)}.")
    numeric = table.frame.select_dtypes("number")
    frequency = _PANDAS_FREQUENCY[target]
    return pd.DataFrame({column: aggregated(values, table.aggregate, frequency) for column, values in numeric.items()})
