"""Newer data, joined to those of a fit and prepared as they were. Arrays are (date, unit)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.calendars import calendar
from bayesqlp.data.categories import recoded
from bayesqlp.data.dates import label
from bayesqlp.data.panel import by_unit, dates_of, is_panel, keyed, units_of
from bayesqlp.data.ranges import during
from bayesqlp.data.table import as_frame, check_columns, numbers, on_calendar, period_name
from bayesqlp.errors import BayesQLPWarning, DataError
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.recipe import Recipe
from bayesqlp.results.stored import Stored

_MOST_REVISED = 0.75  # the typical revision, in mean absolute deviations, beyond which it is another series


class Vintage(NamedTuple):
    """The sources of a recipe, on their calendar."""

    dates: pd.Index
    sources: Mapping[str, Array]
    notes: Sequence[str] = ()


def dummy_periods(stored: Stored) -> Mapping[str, Sequence[str]]:
    given = stored.record.specification["dummies"]
    return {name: _options.names(name, ranges) for name, ranges in given.items()} if isinstance(given, Mapping) else {}


def _on_own_calendar(recipe: Recipe, data: object, columns: Sequence[str]) -> pd.DataFrame:
    specification = recipe.stored.record.specification
    if is_panel(recipe.stored.data):
        table = keyed(data, str(specification["unit"]), _options.names("time", specification["time"] or []))
        check_columns(table, columns)
        return table
    frame = as_frame(data)
    check_columns(frame, columns)
    return on_calendar(frame, columns)


def _kind_of(dates: pd.Index) -> str:
    if isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
        return f"one row a {period_name(dates)}"
    return "no dates"


def _like(fitted: pd.Index, dates: pd.Index) -> pd.Index:
    """The newer ``dates`` as labels of the fit's calendar. A single one does not show its frequency."""
    if len(dates) == 1 and isinstance(dates, pd.DatetimeIndex) and isinstance(fitted, pd.PeriodIndex):
        return dates.to_period(fitted.freq)
    if type(dates) is type(fitted) and len(dates) == 1:
        return dates
    if _kind_of(dates) != _kind_of(fitted):
        raise DataError(f"The model was fitted on data with {_kind_of(fitted)}, but these have {_kind_of(dates)}.")
    return dates


def _joint_calendar(fitted: pd.Index, dates: pd.Index) -> pd.Index:
    """From the first date of either to the last of the newer ones."""
    both = fitted[fitted < dates[0]].append(dates)
    if isinstance(fitted, pd.DatetimeIndex):
        joint = calendar(both)[1]
    elif isinstance(fitted, pd.PeriodIndex):
        joint = pd.period_range(both[0], both[-1])[:: (fitted[1] - fitted[0]).n]
    else:
        joint = pd.RangeIndex(both[0], both[-1] + 1, fitted[1] - fitted[0])
    if not both.isin(joint).all():
        raise DataError(f"{label(both[~both.isin(joint)][0])} is not on the calendar of the data that were fitted.")
    return joint.rename(fitted.name)


def _as_numbers(recipe: Recipe, name: str, column: pd.Series) -> Array:
    """An empty column is no error here: a few recent rows may all lack it."""
    if column.isna().all():
        return np.full(by_unit(column).T.shape, np.nan)
    if name in recipe.preparation.categories:
        column = recoded(name, column, recipe.preparation.categories[name])
    return by_unit(numbers(name, column)).T


def _placed(values: Array, places: Array, axis: int) -> Array:
    """``values`` at these ``places`` along an ``axis``, and NaN where a place is -1."""
    return np.where(np.expand_dims(places < 0, 1 - axis), np.nan, values.take(places, axis))


def _standardised(recipe: Recipe, name: str, values: Array) -> Array:
    if name in recipe.preparation.moments:
        centers, scales = recipe.preparation.moments[name]
        return (values - centers) / scales
    if name in _options.listed(recipe.stored.record.specification.get("standardise") or []):
        raise DataError(f"This file does not say how {name!r} was standardised. Fit the model again to use newer data.")
    return values


def _is_another_series(old: Array, new: Array) -> bool:
    both = np.isfinite(old + new)
    if not both.any():
        return False
    return bool(np.median(np.abs(new - old)[both]) > _MOST_REVISED * np.nanmean(np.abs(old - np.nanmean(old))))


def _doubts(fitted: Mapping[str, Array], newer: Mapping[str, Array], units: pd.Index, given: pd.Index) -> Iterator[str]:
    changed = [name for name in newer if _is_another_series(fitted[name], newer[name])]
    if changed:
        yield (
            f"Where they overlap, the newer data differ from those that were fitted by far more than revisions do, in "
            f"{_options.abridged(changed, 8)}. Check their units, base and transformations, or fit the model again."
        )
    unknown = [str(unit) for unit in given.difference(units)]
    if unknown:
        yield f"The fit has no effect for these units, so they get no forecast: {_options.abridged(unknown, 12)}."
    absent = [str(unit) for unit in units.difference(given)]
    if absent:
        yield f"The newer data lack these units, which keep those of the fit: {_options.abridged(absent, 12)}."


def with_newer(recipe: Recipe, data: object) -> Vintage:
    """Each series in ``data`` replaces the fit's from its first value on, and the calendar ends where they do."""
    dummies = dummy_periods(recipe.stored)
    columns = [name for name in recipe.sources if name not in dummies]
    table = _on_own_calendar(recipe, data, columns)
    fitted_dates = dates_of(recipe.stored.data)
    own_dates = _like(fitted_dates, dates_of(table))
    dates = _joint_calendar(fitted_dates, own_dates)
    units = units_of(recipe.stored.data)
    unit_places = units_of(table).get_indexer(units)
    if (unit_places < 0).all():
        raise DataError(f"The data hold none of the fit's units, such as {units[0]}.")

    fitted = {}
    newer = {}
    for name in columns:
        fitted[name] = _placed(recipe.fitted[name], fitted_dates.get_indexer(dates), axis=0)
        on_dates = _placed(_as_numbers(recipe, name, table[name]), own_dates.get_indexer(dates), axis=0)
        newer[name] = _standardised(recipe, name, _placed(on_dates, unit_places, axis=1))
    has_begun = {name: np.logical_or.accumulate(np.isfinite(values)) for name, values in newer.items()}
    if not np.any(list(has_begun.values())):
        raise DataError(f"The data have no values of {_options.abridged(columns, 8)}.")

    sources = {name: np.where(has_begun[name], newer[name], fitted[name]) for name in columns}
    for name, ranges in dummies.items():
        sources[name] = np.outer(during(dates, ranges, strict=False), np.ones(len(units)))
    notes = give_warnings(_doubts(fitted, newer, units, units_of(table)), BayesQLPWarning)
    return Vintage(dates, sources, notes)
