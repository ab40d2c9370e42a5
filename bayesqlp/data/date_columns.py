"""Finding a table's dates, in its columns or its index."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp.data.dates import DATE_NAMES, folded_name, from_year_and_period, parse_dates
from bayesqlp.errors import DataError

_YEAR_NAMES = ("year", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "år")
_PERIODS_PER_YEAR = {
    **dict.fromkeys(("quarter", "qtr", "q", "quartal", "trimestre", "kwartaal", "kvartal"), 4),
    **dict.fromkeys(("month", "m", "monat", "mois", "mes", "mese", "maand"), 12),
    **dict.fromkeys(("half", "semester"), 2),
    **dict.fromkeys(("period", "periode"), None),  # the numbers show which
}


class Found(NamedTuple):
    dates: pd.Series  # a timestamp or NaT for each row
    columns: list[str]  # those that held them


def names_dates(name: str) -> bool:
    """Whether a column of this name would be taken for dates, or for a part of them."""
    return name.strip().casefold() in (*DATE_NAMES, *_YEAR_NAMES, *_PERIODS_PER_YEAR)


def find_dates(frame: pd.DataFrame, day_first: bool | None = None) -> Found | None:
    """Each row's date, if the table's columns hold dates."""
    occurrences = Counter(frame.columns.tolist())
    folded = {folded_name(name): name for name, count in occurrences.items() if count == 1}
    year = next((folded[name] for name in _YEAR_NAMES if name in folded), None)
    if year is not None and "date" not in folded:
        found = _from_year_and_period_columns(frame, year, folded)
        if found is not None:
            return found

    named = [folded[name] for name in DATE_NAMES if name in folded]
    if year is not None:
        named.append(year)
    textual = [name for name in folded.values() if not pd.api.types.is_numeric_dtype(frame[name])]
    # One date in every row is that of the download.
    varying = [name for name in textual if len(frame) < 3 or (frame[name] != frame[name].iloc[0]).any()]
    for name in dict.fromkeys(named + varying):
        dates = parse_dates(frame[name], day_first)
        # Numbers are dates only if all of them are: a counter called "time" passes through 1000-2999 too.
        needed_share = 0.5 if name in textual else 1 - 1e-9
        if dates.notna().mean() > needed_share:
            return Found(dates, [name])
    return None


def _from_year_and_period_columns(frame: pd.DataFrame, year: str, folded: Mapping[str, str]) -> Found | None:
    """Dates spread over the column ``year``, a quarter or month, and perhaps a day.

    ``folded`` leads from each column's name in lower case to its name in ``frame``.
    """
    years = pd.to_numeric(frame[year], errors="coerce").ffill()  # often written once, as a merged cell
    for name, per_year in _PERIODS_PER_YEAR.items():
        if name not in folded:
            continue
        written = frame[folded[name]].astype(str).str.strip()
        digits = written.str.lstrip("QqMmT")
        periods = pd.to_numeric(digits, errors="coerce")
        last_period = per_year or 12
        mostly_valid = periods.isin(range(1, last_period + 1)).mean() > 0.5
        if mostly_valid and years.duplicated().any():
            dates = from_year_and_period(years, periods, 4 if written.str.startswith("Q").all() else per_year)
            if "day" in folded:
                days = pd.to_numeric(frame[folded["day"]], errors="coerce")
                dates += pd.to_timedelta(days - 1, unit="D")
            return Found(dates, [year, folded[name]])
    return None


def row_dates(frame: pd.DataFrame) -> pd.DatetimeIndex | None:
    """The date of every row, from the index or the columns; None if the table has no dates."""
    index = frame.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return _index_dates(index)

    table = frame.reset_index(drop=True)
    counts_rows = pd.api.types.is_integer_dtype(index) and str(index.name).casefold() not in DATE_NAMES
    if not counts_rows:
        levels = index.to_frame(index=False).rename(columns=str)
        table = pd.concat([levels, table.drop(columns=levels.columns, errors="ignore")], axis=1)
    found = find_dates(table)
    if found is not None:
        return _all_valid(found.dates, written=table[found.columns[0]])
    if _holds_numeric_dates(index):
        return _index_dates(index)

    # Among the columns, an index without a name is called "0".
    unnamed_index = "0" if not counts_rows and index.name is None else None
    _refuse_unread_dates(table, unnamed_index)
    return None


def _index_dates(index: pd.Index) -> pd.DatetimeIndex:
    written = pd.Series(index)
    return _all_valid(parse_dates(written), written)


def _all_valid(dates: pd.Series, written: pd.Series) -> pd.DatetimeIndex:
    invalid = dates.isna()
    if invalid.any():
        row = int(np.flatnonzero(invalid)[0])
        raise DataError(f"Row {row + 1} has no valid date: {written.iloc[row]!r}.")
    return pd.DatetimeIndex(dates)


def _holds_numeric_dates(index: pd.Index) -> bool:
    """Whether an unnamed index holds dates such as 19731, 197301, 19730102 or 1973.25, rather than row numbers."""
    if index.dtype.kind in "iu":
        plausible = index.min() > 10000 and not isinstance(index, pd.RangeIndex)
    else:
        plausible = index.dtype.kind == "f"
    if not plausible:
        return False
    return bool(parse_dates(pd.Series(index)).notna().all())


def _refuse_unread_dates(table: pd.DataFrame, unnamed_index: str | None) -> None:
    """Rows without dates count in order, which is only safe if nothing suggests another order or a gap."""
    for name, column in table.items():
        is_index = unnamed_index is not None and name == unnamed_index
        if not is_index and str(name).casefold() not in DATE_NAMES:
            continue
        if len(column) > 1 and may_hide_order_or_gap(str(name), column):
            where = "the index" if is_index else repr(name)
            raise DataError(
                f"Cannot read the dates in {where}, such as {column.tolist()[0]!r}. Write them like 1973Q1 or "
                "1973-01-31, set date_format when reading the file, or drop them "
                "if the rows run from the oldest to the newest without a gap."
            )


def may_hide_order_or_gap(name: str, column: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(column):
        return column.is_unique or name.casefold().startswith("date")
    if not column.is_unique:  # a month or quarter number without a year is a seasonal regressor, not a clock
        return False
    steps = np.diff(column.to_numpy(float))
    rises_evenly = np.all(steps > 0) and np.ptp(steps) < 0.2 * steps.min()
    return not rises_evenly
