"""From what users pass as data to one sorted, numeric time series without hidden gaps."""

from collections.abc import Mapping, Sequence
from typing import Protocol, cast

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.calendars import are_events, calendar, steps_between
from bayesqlp.data.date_columns import row_dates
from bayesqlp.data.dates import folded_name, label
from bayesqlp.errors import DataError

UNIT_NAMES = {"country", "countrycode", "country_code", "iso", "iso2", "iso3", "geo", "ref_area", "id", "entity"}
_PERIOD_OF_FREQUENCY = {"Y": "year", "A": "year", "Q": "quarter", "M": "month"}
_PERIOD_OF_DAYS = {1: "day", 7: "week"}


class _PolarsFrame(Protocol):
    """What is used of Polars, which is no dependency."""

    def to_dict(self, *, as_series: bool) -> dict[str, list[object]]: ...


def as_frame(data: object) -> pd.DataFrame:
    """pandas, Polars, a mapping of columns, or a NumPy array (columns ``x0``, ``x1``, ... unless it has names)."""
    frame = _to_pandas(data)
    if frame.empty:
        raise DataError("The data has no rows.")
    return frame.set_axis([str(name) for name in frame.columns], axis="columns")


def _to_pandas(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if type(data).__module__.startswith("polars"):
        collected = data.collect() if hasattr(data, "collect") else data
        return pd.DataFrame(cast(_PolarsFrame, collected).to_dict(as_series=False))
    if isinstance(data, np.ndarray) and not data.dtype.names and data.ndim in (1, 2):
        return pd.DataFrame(data).add_prefix("x")
    if isinstance(data, Mapping | np.ndarray):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"The data is not a table: {error}") from error
    message = f"data must be a table such as a DataFrame, not {type(data).__name__}."
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        message += " Read a file with bq.read(path)."
    raise DataError(message)


def check_columns(frame: pd.DataFrame, columns: Sequence[str]) -> None:
    present = frame.columns.tolist()
    for name in columns:
        if name not in frame.columns:
            raise DataError(_options.unknown("column", name, frame.columns))
        if present.count(name) > 1:
            raise DataError(f"The data has more than one column named {name!r}.")


def time_series(data: object, columns: Sequence[str]) -> pd.DataFrame:
    """A private copy of ``columns`` as floats, one row for every period; missing values are NaN."""
    frame = as_frame(data)
    check_columns(frame, columns)
    frame = on_calendar(frame, columns)
    numeric = {name: numbers(name, frame[name]) for name in dict.fromkeys(columns)}
    return pd.DataFrame(numeric, copy=True)


def numbers(name: str, column: pd.Series) -> pd.Series:
    """The column as floats. Missing values are NaN; text, infinities and an empty column are errors."""
    holds_times_or_complex = column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype)
    if holds_times_or_complex:
        raise DataError(f"Column {name!r} holds {column.dtype} values, not numbers.")
    if column.dtype != np.float64:
        column = _as_floats(name, column)
    values = column.to_numpy()
    infinite = np.isinf(values)
    if infinite.any():
        row = column.index[infinite.argmax()]
        raise DataError(f"Column {name!r} is infinite in row {label(row)}.")
    if np.isnan(values).all():
        raise DataError(f"Column {name!r} has no values.")
    return column


def _as_floats(name: str, column: pd.Series) -> pd.Series:
    values = pd.to_numeric(column.astype(object), errors="coerce").astype("Float64")
    is_text = values.isna() & column.notna()
    if is_text.any():
        row = is_text.idxmax()
        raise DataError(f"Column {name!r} has text in row {label(row)}: {column[row]!r}.")
    return pd.Series(values.to_numpy(float, na_value=np.nan), column.index)


def period_name(index: pd.Index) -> str:
    """What one step of the calendar is called."""
    if isinstance(index, pd.MultiIndex):  # a panel's
        index = index.unique(1)
    if isinstance(index, pd.PeriodIndex) and len(index) > 1:
        periods_apart = (index[1] - index[0]).n
        if periods_apart == 1:
            return _PERIOD_OF_FREQUENCY.get(index.freqstr[0], "period")
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        days_apart = steps_between(index).median().days
        return _PERIOD_OF_DAYS.get(days_apart, "period")
    return "period"


def holds_events(frame: pd.DataFrame | pd.Series) -> bool:
    return isinstance(frame.index, pd.DatetimeIndex) and are_events(frame.index.sort_values())


def on_calendar(frame: pd.DataFrame, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Sort by date and give each skipped period an empty row, so that no lag or lead is shifted across a gap.

    In daily data, a day on which all ``columns`` are empty counts as skipped.
    """
    _refuse_several_units(frame)
    dates = row_dates(frame)
    if dates is not None:
        return _on_dates(frame, dates, columns)
    if isinstance(frame.index, pd.MultiIndex):
        raise _panel_error("its index has several levels")
    if pd.api.types.is_integer_dtype(frame.index):
        return _on_row_labels(frame)
    return frame.reset_index(drop=True)


def _on_dates(frame: pd.DataFrame, dates: pd.DatetimeIndex, columns: Sequence[str] | None) -> pd.DataFrame:
    if are_events(dates.sort_values()):
        raise DataError(
            "The dates are irregular, as those of events are. To sum them by month, read the file with "
            "frequency='monthly' and aggregate='sum', or set those in a study."
        )
    _refuse_repeats(frame.index if isinstance(frame.index, pd.PeriodIndex) else dates)
    rows = dates.argsort()
    is_holiday = _holidays(frame, dates, columns)
    rows = rows[~is_holiday[rows]]
    labels, every_label = calendar(dates[rows])
    _refuse_repeats(labels)  # two dates may lie in one period
    labelled = frame.iloc[rows].set_axis(labels)
    return labelled.reindex(every_label).rename_axis("date")


def _holidays(frame: pd.DataFrame, dates: pd.DatetimeIndex, columns: Sequence[str] | None) -> Array:
    """A flag for each row. Publishers list the days on which markets were shut, with empty values."""
    values = frame.select_dtypes("number") if columns is None else frame[list(columns)]
    has_values = values.notna().any(axis=1).to_numpy()
    is_daily = period_name(dates.sort_values()) == "day"
    if is_daily and has_values.sum() > 1 and not frame.attrs.get("on_calendar"):
        return ~has_values
    return np.zeros(len(frame), bool)


def _on_row_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Without dates, whole-number labels are the clock: rows removed by dropna() or a filter leave gaps in them."""
    _refuse_repeats(frame.index)
    if not frame.index.is_monotonic_increasing:
        raise DataError(
            "The data has no dates and its row labels are out of order. Add a 'date' column, or call "
            "reset_index(drop=True) if the rows already run from the oldest to the newest."
        )
    first = int(frame.index[0])
    last = int(frame.index[-1])
    common_divisor = int(np.gcd.reduce(np.diff(frame.index)))
    step = max(1, common_divisor)
    if (last - first) // step > 20 * len(frame):
        raise DataError("The data has no dates and its row labels are far apart. Add a 'date' column.")
    return frame.reindex(pd.RangeIndex(first, last + 1, step))


def _refuse_repeats(labels: pd.Index) -> None:
    if not labels.has_duplicates:
        return
    first_repeat = label(labels[labels.duplicated()][0])
    if labels.duplicated(keep=False).mean() > 0.5:
        raise _panel_error(f"most dates are repeated, {first_repeat} among them")
    kind = "row label" if pd.api.types.is_integer_dtype(labels) else "date"
    raise DataError(f"The {kind} {first_repeat} appears more than once. Keep one row for it.")


def _refuse_several_units(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        if folded_name(name) in UNIT_NAMES and 1 < column.nunique() <= len(column) / 5:
            raise _panel_error(f"column {name!r} takes {column.nunique()} values")


def _panel_error(evidence: str) -> DataError:
    return DataError(
        f"The data looks like a panel of several countries or units stacked in one table: {evidence}. "
        "This model takes one time series, so select one unit, or use PanelQLP. In reading a file, where selects rows, "
        "and series gives each its own column."
    )
