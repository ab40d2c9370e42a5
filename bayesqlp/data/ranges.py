"""Dates and ranges of dates that users name, and the rows that they stand for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.errors import DataError


def between(frame: pd.DataFrame, start: object = None, end: object = None) -> pd.DataFrame:
    """The rows of a table on its calendar from ``start`` to ``end``, both included."""
    dates = frame.index.get_level_values(-1)
    keep = np.ones(len(frame), bool)
    if start is not None:
        keep &= _row_starts(dates) >= _period(start).start_time
    if end is not None:
        keep &= _row_starts(dates) <= _period(end).end_time
    if not keep.any():
        covered = _extent(dates)
        raise DataError(f"No rows lie between {start or 'the start'} and {end or 'the end'}; the data runs {covered}.")
    return frame[keep]


def _row_starts(index: pd.Index) -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index
    raise DataError("The data has no dates, so it cannot be cut to a range of dates.")


def _extent(index: pd.Index) -> str:
    return f"{label(index.min())} to {label(index.max())}"


def _period(date: object) -> pd.Period:
    """The year, quarter, month or day that a date such as ``"2015Q4"`` names."""
    text = str(date)
    try:
        if re.match(r"\s*\d\d?[./-]\d\d?[./-]", text):
            raise ValueError("The day and the month could be either way round.")
        starts_with_year = text[:4].isdigit()
        if starts_with_year:
            text = text.strip().upper().replace("M", "-")  # as in 2015M12
        return pd.Period(text)
    except ValueError as error:
        raise DataError(f"Cannot read the date {date!r}; write it like 2015, 2015Q4, 2015-12 or 2015-12-31.") from error


def row_of(index: pd.Index, date: object) -> int:
    """The one row that a date, or without dates a row label, stands for."""
    rows = np.flatnonzero(during(index, [label(date)]))
    if len(rows) > 1:
        raise DataError(f"{label(date)} spans {len(rows)} rows of the data. Name one of them.")
    return int(rows[0])


def periods(option: str, given: object) -> list[str]:
    """Dates, and ranges written as ``"2020Q1 to 2020Q4"`` or as pairs, all in the first form."""
    ranges = []
    for entry in _options.listed(given):
        text = " to ".join(label(date) for date in _options.listed(entry))
        if not text or text.count(" to ") > 1:
            raise DataError(f"{option} takes dates and ranges, such as ['2008Q4', '2020Q1 to 2020Q4'], not {given!r}.")
        ranges.append(text)
    return ranges


def during(index: pd.Index, ranges: Sequence[str], *, strict: bool = True) -> Array:
    """A flag for each row: whether it lies in the `periods`. If ``strict``, each of them must hold a row."""
    index = index.get_level_values(-1)  # of a panel's, the dates
    inside = np.zeros(len(index), bool)
    for date_range in ranges:
        overlapping = _overlapping(index, date_range)
        if strict and not overlapping.any():
            raise DataError(f"{date_range} is not in the data, which runs from {_extent(index)}.")
        inside |= overlapping
    return inside


def _overlapping(index: pd.Index, date_range: str) -> Array:
    bounds = date_range.split(" to ")
    first = bounds[0]
    last = bounds[-1]
    if isinstance(index, pd.PeriodIndex):
        return (index.end_time >= _period(first).start_time) & (index.start_time <= _period(last).end_time)
    if isinstance(index, pd.DatetimeIndex):
        return (index >= _period(first).start_time) & (index <= _period(last).end_time)
    if first.isdigit() and last.isdigit():
        return (index >= int(first)) & (index <= int(last))
    raise DataError(f"The data has no dates, so {date_range} cannot be found in it.")
