"""The dates of a table that was read from a file. If they can be seen, they are understood or refused."""

import re

import pandas as pd

from bayesqlp.data.calendars import are_events, calendar
from bayesqlp.data.date_columns import Found, find_dates, may_hide_order_or_gap, names_dates
from bayesqlp.data.date_labels import (
    are_dates,
    as_labels,
    rows_before_footer,
    rows_of_frequency,
    run_like_a_calendar,
)
from bayesqlp.data.dates import DATE_NAMES, counted_dates, folded_name, looks_like_date, parse_dates, stated_dates
from bayesqlp.data.headers import holds_codes
from bayesqlp.errors import DataError, warn

NO_DATES = "none"  # as date_format
_MENTIONS_DATES = re.compile(r"(?<![a-z])(dates?|time|period|years?|yr|datum|zeit)(?![a-z])", re.IGNORECASE)
_HOLDS_YEAR = re.compile(r"(?<!\d)(?:1[789]|20)\d\d(?!\d)")
_DAY = re.compile(r"\d+[-/. ]\w+[-/. ]\d+.*")
_LONGEST_DATE = 30  # characters
_DATE_AS_NAME = re.compile(r"(?:FY|[XY]R?)? ?\d{4}.{0,10}|\w{3,9}\.? \d{4}")
_ADVICE = "Write them like 1973Q1 or 1973-01-31, or set date_format; date_format='none' takes the rows in their order."


def _named_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if folded_name(name) in DATE_NAMES]


def _column_of_labels(frame: pd.DataFrame) -> str | None:
    """The column of text that holds dates, if any does. Beside one with a date's name, no other counts."""
    for name in [name for name in frame.columns if names_dates(folded_name(name))] or frame.columns:
        if pd.api.types.is_numeric_dtype(frame[name]) or pd.api.types.is_datetime64_any_dtype(frame[name]):
            continue
        labels = as_labels(frame[name].drop_duplicates())
        if len(labels) > 1 and sum(map(looks_like_date, labels)) > len(labels) / 2:
            return str(name)
    return None


def _one_series_of_dates(frame: pd.DataFrame, frequency: str | None) -> pd.DataFrame:
    """Without a footer of summaries, and without the rows and columns of other frequencies."""
    column = _column_of_labels(frame)
    if column is None:
        return frame
    labels = as_labels(frame[column])
    count = rows_before_footer(labels)
    rows = rows_of_frequency(labels[:count], frequency)
    frame = frame.iloc[:count]
    if rows is not None:
        others = frame.columns[frame.notna().any() & frame[rows].isna().all()]
        frame = frame[rows].drop(columns=others)
    return frame.infer_objects()


def _with_second_layout(frame: pd.DataFrame, found: Found, day_first: bool | None) -> Found:
    """A workbook's dates often turn into text part of the way down. The rows' order must confirm their reading."""
    unread = found.dates.isna()
    written = frame[found.columns[0]]
    if len(found.columns) > 1 or not unread.any() or not all(map(_DAY.fullmatch, as_labels(written))):
        return found
    dates = found.dates.mask(unread, parse_dates(written[unread], day_first))
    if dates.isna().any():
        return Found(dates, found.columns)
    is_in_order = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    return Found(dates, found.columns) if is_in_order else found


def _among_numbers(frame: pd.DataFrame) -> Found | None:
    """Years and the like, under a name that is not among the usual ones."""
    has_counter = "t" in frame or bool(_named_columns(frame))
    for name, values in frame.select_dtypes("number").items():
        if has_counter and name != "t" and name not in _named_columns(frame):
            continue
        mentions_dates = bool(_MENTIONS_DATES.search(str(name)))
        if values.isna().any() or values.nunique() < (2 if mentions_dates else 5) or values.min() < 1000:
            continue
        dates = parse_dates(values)
        if dates.isna().any() or not run_like_a_calendar(dates):
            continue
        has_no_name_of_its_own = name in ("t", "obs", "column 1") or holds_codes([str(name)])
        if not mentions_dates and not has_no_name_of_its_own:
            warn(
                f"Column {name!r} runs like a calendar, and is taken for the dates. If that is wrong, set "
                "date_format='none'."
            )
        return Found(dates, [str(name)])
    return None


def _as_counts(frame: pd.DataFrame) -> Found | None:
    mentioning = [name for name in frame.select_dtypes("number") if "date" in name.casefold()]
    for name in [*_named_columns(frame)[:1], *mentioning]:
        dates = counted_dates(frame[name])
        if dates is not None:
            return Found(dates, [name])
    return None


def _found(frame: pd.DataFrame, day_first: bool | None, date_format: str | None) -> Found | None:
    """Dates in the stated format, or else in a layout that is recognised, or else as counts of days."""
    if date_format:
        column = [*_named_columns(frame), *frame.columns][0]
        return Found(stated_dates(frame[column], date_format), [column])
    found = find_dates(frame, day_first)
    if found is not None:
        return _with_second_layout(frame, found, day_first)
    return _as_counts(frame) or _among_numbers(frame)


def _mostly_holds_years(column: pd.Series) -> bool:
    labels = set(as_labels(column))
    return sum(bool(_HOLDS_YEAR.search(text)) and len(text) < _LONGEST_DATE for text in labels) > len(labels) / 2


def _creeps_through_years(column: pd.Series) -> bool:
    """In even steps of at most one."""
    steps = column.dropna().diff().abs().iloc[1:]
    return bool(len(steps) > 4 and steps.between(0.001, 1.001).all() and steps.std() < 0.2 * steps.mean())


def _shows_dates(name: str, column: pd.Series) -> bool:
    if column.nunique() < 2:
        return False
    is_named = folded_name(name) in DATE_NAMES
    if is_named and may_hide_order_or_gap(name, column):
        return True
    if not pd.api.types.is_numeric_dtype(column):
        return _mostly_holds_years(column)
    are_years = column.dropna().between(1700, 2100).mean() > 0.9
    return bool(are_years and (is_named or _creeps_through_years(column)))


def _without_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """A model would take a column with a date's name for the dates after all."""
    named = _named_columns(frame)
    measured = [name for name in named if pd.api.types.is_numeric_dtype(frame[name])]
    if measured:
        warn(
            f"The columns {', '.join(map(repr, measured))} have a date's name, and are left out. To use one, rename it."
        )
    return frame.drop(columns=named).reset_index(drop=True)


def _refuse_visible_dates(frame: pd.DataFrame) -> None:
    names = [str(name) for name in frame.columns]
    with_years = [name for name in names if _HOLDS_YEAR.search(name) and _DATE_AS_NAME.fullmatch(name)]
    if are_dates(names, fewest=2) or (len(with_years) > 2 and len(with_years) > 0.6 * len(names)):
        raise DataError(
            f"The header holds dates, such as {(with_years or names)[-1]!r}, which were not understood. Write them "
            "like 1973Q1, and set dates_across and header; date_format='none' takes the rows in their order."
        )
    for name, column in frame.items():
        if _shows_dates(str(name), column):
            raise DataError(f"Cannot read the dates in {name!r}, such as {column.dropna().tolist()[0]!r}. {_ADVICE}")


def _times_of_day(written: pd.Series) -> pd.TimedeltaIndex:
    clock = pd.Series(as_labels(written)).str.extract(r"[ T](\d\d?):(\d\d)").astype(float).fillna(0)
    return pd.TimedeltaIndex(pd.to_timedelta(60 * clock[0] + clock[1], unit="min"))


def _labelled(dates: pd.DatetimeIndex) -> pd.Index:
    """At their own frequency. Repeats stay: they may be a panel, from which users still have to select."""
    distinct = dates.unique()
    if are_events(distinct):
        return dates
    labels, _ = calendar(distinct)
    return labels[distinct.get_indexer(dates)]


def dated(frame: pd.DataFrame, day_first: bool | None, date_format: str | None, frequency: str | None) -> pd.DataFrame:
    """The table with its dates, if it has any, as a sorted index named ``date``."""
    if date_format == NO_DATES:
        return _without_dates(frame)
    # Without dates, an empty row is the only sign of a missing period. With them it says nothing.
    filled = frame[(frame.notna() & frame.ne("")).any(axis=1)].infer_objects()
    undated = frame
    frame = _one_series_of_dates(filled, frequency)
    found = _found(frame, day_first, date_format)
    if found is None:
        _refuse_visible_dates(frame)
        return undated
    invalid = found.dates.isna()
    if invalid.any():
        row = invalid.idxmax()
        written = frame[found.columns[0]].astype(object)[row]
        raise DataError(f"Row {row + 1} has no valid date: {written!r}. All dates need one layout and one frequency.")
    dates = pd.DatetimeIndex(found.dates)
    if are_events(dates.sort_values()):
        dates = dates.normalize() + _times_of_day(frame[found.columns[0]])
    frame = frame.drop(columns=found.columns).set_axis(dates).sort_index(kind="stable")
    return frame.set_axis(_labelled(frame.index).rename("date"))
