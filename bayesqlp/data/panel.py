"""From a long table of several units to one with a row for every unit and period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.calendars import calendar
from bayesqlp.data.date_columns import names_dates, row_dates
from bayesqlp.data.dates import label, parse_dates
from bayesqlp.data.table import as_frame, check_columns, numbers
from bayesqlp.errors import DataError

_MOST_PERIODS = 20  # of a clock without dates, for each value that it takes


def _with_keys_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index without a name is called "date" if it holds dates, and otherwise only counts the rows."""
    levels = frame.index.to_frame(index=False)
    keys = {}
    for name, (_, values) in zip(frame.index.names, levels.items(), strict=True):
        holds_dates = isinstance(values.dtype, pd.PeriodDtype) or values.dtype.kind == "M"
        if name is not None or holds_dates:
            keys["date" if name is None else str(name)] = values
    table = frame.reset_index(drop=True)
    return pd.concat([pd.DataFrame(keys).drop(columns=table.columns, errors="ignore"), table], axis=1)


def _refuse_empty_units(column: pd.Series, periods: pd.Index) -> None:
    missing = column.isna() | (column.astype(str).str.strip() == "")
    if missing.any():
        raise DataError(f"A row for {label(periods[missing.argmax()])} has no unit: {column.name!r} is empty there.")


def unit_labels(column: pd.Series) -> pd.Index:
    """Whole numbers stay numbers, and anything else becomes text."""
    values = pd.Series(np.asarray(column))
    if pd.api.types.is_numeric_dtype(values) and (values % 1 == 0).all():
        return pd.Index(values.astype(np.int64))
    return pd.Index(values.astype(str).str.strip().to_numpy(object), dtype=object)


def _on_calendar(dates: pd.DatetimeIndex) -> tuple[pd.Index, pd.Index]:
    """Each row's label, and every label from the first to the last."""
    distinct = dates.unique().sort_values()
    labels, every_label = calendar(distinct)
    return labels[distinct.get_indexer(dates)], every_label


def _on_clock(ticks: pd.Series) -> tuple[pd.Index, pd.Index]:
    """The same for whole numbers that are no dates."""
    labels = pd.Index(ticks.astype(np.int64))
    distinct = labels.unique().sort_values()
    step = max(1, int(np.gcd.reduce(np.diff(distinct))))
    every_label = pd.RangeIndex(distinct[0], distinct[-1] + 1, step)
    if len(every_label) > _MOST_PERIODS * len(distinct):
        raise DataError(f"The values of {ticks.name!r} are far apart, and no dates. Write them like 1973Q1 or 1973-01.")
    return labels, every_label


def _periods_in(column: pd.Series) -> tuple[pd.Index, pd.Index]:
    if column.isna().any():
        raise DataError(f"Row {column.isna().argmax() + 1} has no date: {column.name!r} is empty there.")
    codes, written = pd.factorize(column)
    dates = parse_dates(pd.Series(written))
    if dates.notna().all():
        return _on_calendar(pd.DatetimeIndex(dates)[codes])
    if pd.api.types.is_numeric_dtype(column) and (column % 1 == 0).all():
        return _on_clock(column)
    unread = np.asarray(written).tolist()[int(dates.isna().argmax())]
    raise DataError(f"Cannot read the date {unread!r} in {column.name!r}. Write dates like 1973Q1 or 1973-01-31.")


def _periods(table: pd.DataFrame, unit: str, time: Sequence[str]) -> tuple[pd.Index, pd.Index]:
    """Each row's period, and every period from the first to the last."""
    were_read = all(name not in table and names_dates(name) for name in time)  # bq.read makes one index of them
    if were_read and "date" in table:
        time = ["date"]
    check_columns(table, time)
    if len(time) == 1:
        return _periods_in(table[time[0]])
    dates = row_dates(table[list(time)] if time else table.drop(columns=unit))
    if dates is None:
        raise DataError(
            "Found no dates in the panel. Set time to the column of dates or period numbers, or to two columns such as "
            "['year', 'quarter']."
        )
    return _on_calendar(dates)


def _refuse_repeats(keys: pd.MultiIndex) -> None:
    repeated = keys.duplicated()
    if not repeated.any():
        return
    unit, period = keys[int(repeated.argmax())]
    advice = "Keep one row for it."
    if repeated.mean() > 0.25:
        advice = "So do many others: check that unit and time name all the columns that tell rows apart."
    raise DataError(f"{keys.names[0]} {unit} has more than one row for {label(period)}. {advice}")


def keyed(data: object, unit: str, time: Sequence[str]) -> pd.DataFrame:
    """All columns, with a row for every unit and period in that order, which the index names.

    ``time`` is empty where the dates are to be found as in a single series.
    """
    frame = as_frame(data)
    table = _with_keys_as_columns(frame)
    check_columns(table, [unit])
    if unit in time:
        raise DataError(f"unit and time are both {unit!r}.")
    periods, every_period = _periods(table, unit, time)
    _refuse_empty_units(table[unit], periods)
    units = unit_labels(table[unit])
    names = [unit, time[0] if len(time) == 1 else "date"]
    keys = pd.MultiIndex.from_arrays([units, periods], names=names)
    _refuse_repeats(keys)
    every_unit = units.unique().sort_values()
    _options.within_memory("This panel", 8 * len(every_unit) * len(every_period) * table.shape[1])
    every_key = pd.MultiIndex.from_product([every_unit, every_period], names=names)
    panel = table.drop(columns=[*names, "date"], errors="ignore").set_axis(keys).reindex(every_key)
    panel.attrs = dict(frame.attrs)
    return panel


def panel_series(data: object, unit: str, time: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """A private copy of the `keyed` ``columns`` as floats; missing values are NaN."""
    for name in columns:
        if name == unit or [name] == list(time):
            raise DataError(f"{name!r} tells the panel's rows apart, and cannot be a variable too. Use a copy of it.")
    panel = keyed(data, unit, time)
    check_columns(panel, columns)
    return pd.DataFrame({name: numbers(name, panel[name]) for name in dict.fromkeys(columns)}, copy=True)


def is_panel(table: pd.DataFrame | pd.Series) -> bool:
    """Whether it is `keyed`. The next four functions take one series too, as a panel of a single unit."""
    return isinstance(table.index, pd.MultiIndex)


def units_of(table: pd.DataFrame | pd.Series) -> pd.Index:
    return table.index.unique(0) if is_panel(table) else pd.Index([""])


def dates_of(table: pd.DataFrame | pd.Series) -> pd.Index:
    """Its periods. The index is named "date" if they are dates."""
    if not is_panel(table):
        return table.index
    periods = table.index.unique(1)
    return periods.rename("date" if isinstance(periods, pd.PeriodIndex | pd.DatetimeIndex) else None)


def by_unit(column: pd.Series) -> Array:
    """(unit, date)."""
    return column.to_numpy().reshape(len(units_of(column)), -1)


def between_periods(frame: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    """All units' rows from the period with the number ``first`` to the ``last``."""
    periods = np.arange(len(frame)) % len(dates_of(frame))
    return frame[(periods >= first) & (periods <= last)]


def unit_position(units: Sequence[object], given: object) -> int:
    names = [str(each) for each in units]
    return names.index(_options.choice("unit", str(given), names))


class UnitMoments(NamedTuple):
    """What standardises a column within each unit."""

    centers: Array  # (unit)
    scales: Array  # (unit)

    def standardised(self, column: pd.Series) -> Array:
        return np.ravel((by_unit(column) - self.centers[:, None]) / self.scales[:, None])


def unit_moments(column: pd.Series, centred: bool) -> UnitMoments:
    """Means, or zeros if it is not to be ``centred``, and standard deviations."""
    own = column.groupby(level=0, sort=False)
    constant = (own.nunique() == 1) & (own.count() > 1)
    if constant.any():
        units = _options.abridged([str(unit) for unit in constant.index[constant]], 6)
        raise DataError(f"{column.name!r} is constant in {units}, so it cannot be standardised there.")
    return UnitMoments(own.mean().to_numpy() if centred else np.zeros(own.ngroups), own.std().to_numpy())


def characteristic(frame: pd.DataFrame, name: str) -> pd.Series:
    """By unit, the one value that a column takes in it."""
    own = frame[name].groupby(level=0, sort=False)
    counts = own.nunique()
    if (counts > 1).any():
        raise DataError(
            f"{name!r} changes over time in {counts.idxmax()}, so it is no characteristic of the units. Use its mean "
            "or its first value; for something that changes, use state=."
        )
    if (counts == 0).any():
        raise DataError(f"The characteristic {name!r} is missing for {counts.idxmin()}.")
    values = own.first()
    if values.nunique() < 2:
        raise DataError(f"The characteristic {name!r} is the same for all units.")
    return values


@dataclass(frozen=True)
class Stacking:
    """The units one after another as a single series, with empty rows between them that no lag or lead can cross."""

    index: pd.MultiIndex  # of the `keyed` table
    gap: int

    @property
    def shape(self) -> tuple[int, int]:
        """How many units and dates there are."""
        units = len(self.index.unique(0))
        return units, len(self.index) // units

    @property
    def _places(self) -> Array:
        """Of the table's rows in the series."""
        units, dates = self.shape
        return (np.arange(units)[:, None] * (dates + self.gap) + np.arange(dates)).ravel()

    def stacked(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.set_axis(self._places).reindex(pd.RangeIndex(self._places[-1] + 1))

    def unstacked(self, series: pd.DataFrame) -> pd.DataFrame:
        return series.iloc[self._places].set_axis(self.index)

    def locate(self, rows: Array) -> tuple[Array, Array]:
        """The unit and the date of these ``rows`` of the series."""
        return np.divmod(rows, self.shape[1] + self.gap)
