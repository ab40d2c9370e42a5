"""What `bayesqlp init` guesses of a file: how to open it, which columns to use, and whether they trend."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp.data.dates import folded_name
from bayesqlp.data.long_tables import code_of, dimensions, value_column
from bayesqlp.data.panel import is_panel, keyed
from bayesqlp.data.panel_layouts import long_from_wide, long_keys, wide_pattern
from bayesqlp.data.reading import read
from bayesqlp.data.table import UNIT_NAMES, holds_events, on_calendar, period_name
from bayesqlp.errors import warn

_FEWEST_FOR_TREND = 20
_IN_LOGS = re.compile(r"^(log|ln)|_(log|ln)$", re.IGNORECASE)


class Opened(NamedTuple):
    frame: pd.DataFrame  # on its calendar
    options: dict[str, object]  # that read it so
    keys: dict[str, str]  # of [model], for a panel


def _series_option(frame: pd.DataFrame) -> list[str]:
    """In a long table, every dimension but that of its units gets columns."""
    if value_column(frame) is None or frame.index.name != "date" or frame.index.is_unique:
        return []
    varying = dimensions(frame)
    units = [name for name in varying if folded_name(name) in UNIT_NAMES and frame[name].nunique() > 3][:1]
    return [code_of(name) for name in varying if name not in units]


def _further_options(frame: pd.DataFrame, options: Mapping[str, object]) -> dict[str, object]:
    if holds_events(frame):
        warn("The dates are those of events, so the study sums them by month. Change aggregate if they are no shocks.")
        return {"frequency": "monthly", "aggregate": "sum"}
    series = [] if "series" in options else _series_option(frame)
    return {"series": series} if series else {}


def opened(data: Path, given: Mapping[str, object]) -> Opened:
    options = dict(given)
    frame = _options.call(read, options, data)
    further = _further_options(frame, options)
    if further:
        options |= further
        frame = _options.call(read, options, data)
    keys = long_keys(frame)
    pattern = wide_pattern(frame) if keys is None and frame.index.name == "date" else None
    if pattern is not None:
        options["wide"] = pattern
        frame = long_from_wide(frame, pattern)
        keys = long_keys(frame)
    if keys is None:
        return Opened(on_calendar(frame), options, {})
    unit, time = keys
    if time is None:
        return Opened(keyed(frame, unit, []), options, {"unit": unit})
    return Opened(keyed(frame, unit, [time]), options, {"unit": unit, "time": time})


def usable_columns(frame: pd.DataFrame) -> list[str]:
    """Numbers that are neither constant nor a counter, in a panel within its units."""
    numeric = frame.select_dtypes("number")
    changes = numeric.groupby(level=0).diff() if is_panel(frame) else numeric.diff()
    vary = changes.std() > 1e-6 * changes.abs().mean()
    return [str(name) for name in numeric.columns[vary]]


def best_two(frame: pd.DataFrame, usable: list[str]) -> list[str]:
    """The first, among those that are not much shorter than the longest."""
    counts = frame[usable].count()
    return list(counts.index[counts >= 0.7 * counts.max()][:2])


def _trends(values: pd.Series) -> bool:
    known = values.dropna().to_numpy(float)
    if len(known) < _FEWEST_FOR_TREND or np.ptp(known[1:]) == 0 or np.ptp(known[:-1]) == 0:
        return False
    if known.min() > 0:  # steady growth is a straight line only in logs
        known = np.log(known)
    with_time = np.corrcoef(known, np.arange(len(known)))[0, 1]
    with_its_past = np.corrcoef(known[1:], known[:-1])[0, 1]
    return bool(abs(with_time) > 0.8 and with_its_past > 0.95)


def _grows(values: pd.Series) -> bool:
    known = values.dropna()
    return bool(known.min() > 0 and known.iloc[-1] > 1.5 * known.iloc[0])


def detrending(frame: pd.DataFrame, column: str) -> tuple[str, dict[str, object]] | None:
    """The name and the recipe of a column without the trend; None if it has none, in most units of a panel."""
    by_unit = [own for _, own in frame[column].groupby(level=0)] if is_panel(frame) else [frame[column]]
    trending = [own for own in by_unit if _trends(own)]
    if len(trending) <= len(by_unit) / 2:
        return None
    is_positive = frame[column].min() > 0
    if is_positive and np.mean(list(map(_grows, trending))) > 0.5 and not _IN_LOGS.search(column):
        has_years = period_name(frame.index) in ("week", "month", "quarter", "year")
        return f"{column}_growth", {"column": column, "growth": "annualised" if has_years else "period"}
    return f"{column}_change", {"column": column, "difference": 1}
