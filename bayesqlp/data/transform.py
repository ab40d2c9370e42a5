"""New columns from old ones, as study files describe them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp.data.dates import label
from bayesqlp.data.merging import aggregated, on_calendar_or_events
from bayesqlp.data.read_options import OPTIONS
from bayesqlp.data.table import numbers, on_calendar, period_name
from bayesqlp.errors import DataError, SpecificationError

Recipe = Mapping[str, object]

_KEYS = (
    "dataset",
    "file",
    *OPTIONS,
    "column",
    "minus",
    "code",
    "growth",
    "log",
    "difference",
    "aggregate",
    "scale",
    "lag",
)
_GROWTH = ("period", "annualised", "year_on_year")
_PERIODS_PER_YEAR = {"week": 52, "month": 12, "quarter": 4, "year": 1}


@dataclass(frozen=True)
class _Steps:
    """What is done to a column, in this order."""

    relative_change: bool = False
    log: bool = False
    differences: int = 0


# McCracken and Ng's (2016) codes, as in FRED-MD.
_CODES: Mapping[object, _Steps] = {
    1: _Steps(),
    2: _Steps(differences=1),
    3: _Steps(differences=2),
    4: _Steps(log=True),
    5: _Steps(log=True, differences=1),
    6: _Steps(log=True, differences=2),
    7: _Steps(relative_change=True, differences=1),
}


def transformed(
    frame: pd.DataFrame,
    recipes: Mapping[str, object],
    other: Callable[[Recipe], pd.DataFrame],
    *,
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """Apply each recipe's steps in the order of ``_KEYS``. ``other`` opens the table that a recipe names.

    The columns of one unit of a panel ``may_be_empty``.
    """
    frame = on_calendar(frame).copy()  # a difference must not span a skipped period
    for name, recipe in recipes.items():
        if not isinstance(recipe, Mapping) or "column" not in recipe:
            raise SpecificationError(f'The transformation {name!r} must look like {{ column = "gdp", log = true }}.')
        _options.known_keys(f"entry in the transformation {name!r}", recipe, _KEYS)
        from_other_table = "dataset" in recipe or "file" in recipe
        source = on_calendar_or_events(other(recipe)) if from_other_table else frame
        values = _source_values(name, recipe, source, may_be_empty)
        if "aggregate" in recipe:
            if not isinstance(frame.index, pd.PeriodIndex):
                raise DataError("aggregate needs monthly, quarterly or annual dates in the study's data.")
            values = aggregated(values, recipe["aggregate"], frame.index.freqstr)
        elif from_other_table and not _same_frequency(source.index, frame.index):
            raise DataError(
                f"{name!r} comes from a table without dates, or at another frequency, which needs aggregate."
            )
        lag = _options.integer(f"The lag of {name!r}", recipe.get("lag", 0))
        scale = _options.number("scale", recipe.get("scale", 1))
        frame[name] = values.reindex(frame.index).shift(lag) * scale
    return frame


def _same_frequency(first: pd.Index, second: pd.Index) -> bool:
    both_dated = first.name == "date" and second.name == "date"
    return both_dated and period_name(first) == period_name(second)


def _source_values(name: str, recipe: Recipe, source: pd.DataFrame, may_be_empty: bool) -> pd.Series:
    """The new column at its source's frequency, before it is aggregated, scaled and lagged."""
    values = _column(source, recipe["column"], may_be_empty)
    steps = _steps(name, recipe, source)
    if "minus" in recipe:
        values = values - _column(source, recipe["minus"], may_be_empty)
    if steps.relative_change:
        values = values / values.shift() - 1
    if steps.log:
        values = _log(name, values)
    if "growth" in recipe:
        values = _growth(values, recipe["growth"], period_name(source.index))
    for _ in range(steps.differences):
        values = values.diff()
    return values


def _column(frame: pd.DataFrame, name: object, may_be_empty: bool) -> pd.Series:
    if name not in list(frame.columns):  # a list, since what a user wrote may be unhashable
        raise DataError(_options.unknown("column", name, frame.columns))
    if may_be_empty and frame[name].isna().all():
        return pd.Series(np.nan, frame.index)
    return numbers(str(name), frame[name])


def _steps(name: str, recipe: Recipe, source: pd.DataFrame) -> _Steps:
    ways_given = ["code" in recipe, "growth" in recipe, "log" in recipe or "difference" in recipe]
    if ways_given.count(True) > 1:
        raise SpecificationError(f"{name!r} takes only one of code, growth, and log with difference.")
    if "code" in recipe:
        return _coded_steps(name, recipe, source)
    if "growth" in recipe:
        return _Steps(log=True)
    log = _options.flag("log", recipe.get("log", False))
    differences = _options.integer("difference", recipe.get("difference", 0))
    return _Steps(log=log, differences=min(differences, len(source)))


def _coded_steps(name: str, recipe: Recipe, source: pd.DataFrame) -> _Steps:
    code = recipe["code"]
    if code == "file":
        code = source.attrs.get("codes", {}).get(recipe["column"])
    if code not in list(_CODES):
        raise SpecificationError(f'The code of {name!r} must be 1 to 7, or "file" if the file has a Transform row.')
    return _CODES[code]


def _log(name: str, values: pd.Series) -> pd.Series:
    not_positive = values <= 0
    if not_positive.any():
        row = not_positive.idxmax()
        raise DataError(f"{name!r} takes the log of {values[row]:g}, in row {label(row)}.")
    return np.log(values)


def _growth(logs: pd.Series, kind: object, period: str) -> pd.Series:
    """Growth in percent, from the logs of a series with a value each ``period``."""
    kind = _options.choice("growth", kind, _GROWTH)
    if kind == "period":
        return 100 * logs.diff()
    if period not in _PERIODS_PER_YEAR:
        raise DataError(f"{kind} growth needs weekly, monthly, quarterly or annual dates.")
    per_year = _PERIODS_PER_YEAR[period]
    if kind == "annualised":
        return 100 * per_year * logs.diff()
    return 100 * logs.diff(per_year)
