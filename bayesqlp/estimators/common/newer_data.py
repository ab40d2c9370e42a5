"""Newer data, joined to those of a fit and prepared as they were. Arrays are (date, unit)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._arrays import placed
from bayesqlp._types import Array
from bayesqlp._words import counted
from bayesqlp.data.calendars import calendar
from bayesqlp.data.categories import recoded
from bayesqlp.data.dates import label
from bayesqlp.data.panel import by_unit, dates_of, is_panel, keyed, units_of
from bayesqlp.data.series import is_another_series
from bayesqlp.data.table import as_frame, check_columns, numbers, on_calendar, period_name
from bayesqlp.errors import BayesQLPWarning, DataError
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.regressor_rules import RegressorRules

_FEW_DAYS = 4  # rows, among which a weekend can hide the frequency


class Vintage(NamedTuple):
    """The sources that the rules read, on their calendar."""

    dates: pd.Index
    sources: Mapping[str, Array]
    is_listed: Array  # (date): whether either table has a row for it
    notes: Sequence[str] = ()
    gaps: Sequence[str] = ()  # on periods between the two tables


def _check_has(table: pd.DataFrame, columns: Sequence[str]) -> None:
    lacking = [repr(name) for name in columns if name not in table]
    if lacking:
        raise DataError(
            f"The newer data lack {_options.abridged(lacking, 8)}, which the model uses. Pass a table with a column "
            "for each; one that is late may be empty."
        )
    check_columns(table, columns)


def _on_own_calendar(rules: RegressorRules, data: object, columns: Sequence[str]) -> pd.DataFrame:
    specification = rules.stored.record.specification
    if is_panel(rules.stored.data):
        table = keyed(data, str(specification["unit"]), _options.names("time", specification["time"] or []))
        _check_has(table, columns)
        return table
    frame = as_frame(data)
    _check_has(frame, columns)
    return on_calendar(frame, columns)


def _kind_of(dates: pd.Index) -> str:
    if isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
        return f"one row a {period_name(dates)}"
    return "no dates"


def _like(fitted: pd.Index, dates: pd.Index) -> pd.Index:
    """The newer ``dates`` as labels of the fit's calendar. A single one does not show its frequency."""
    if len(dates) == 1 and isinstance(dates, pd.DatetimeIndex) and isinstance(fitted, pd.PeriodIndex):
        return dates.to_period(fitted.freq)
    if type(dates) is type(fitted) and len(dates) <= (_FEW_DAYS if isinstance(dates, pd.DatetimeIndex) else 1):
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


def _as_numbers(rules: RegressorRules, name: str, column: pd.Series) -> Array:
    """An empty column is no error here: a few recent rows may all lack it."""
    if column.isna().all():
        return np.full(by_unit(column).T.shape, np.nan)
    if name in rules.preparation.categories:
        column = recoded(name, column, rules.preparation.categories[name])
    return by_unit(numbers(name, column)).T


def _has_levels(rules: RegressorRules) -> bool:
    """Whether some column is the dummy of another's level."""
    return any(name.rpartition("=")[0] in rules.fitted for name in rules.fitted)


def _of_revisions(fitted: Mapping[str, Array], newer: Mapping[str, Array], units: pd.Index) -> Iterator[str]:
    changed = []
    for name in newer:
        where = [str(unit) for unit in units[is_another_series(fitted[name], newer[name])]]
        if where:
            changed.append(name if len(where) == len(units) else f"{name} of {_options.abridged(where, 4)}")
    if changed:
        yield (
            f"Where they overlap, the newer data differ from those that were fitted by far more than revisions do, in "
            f"{_options.abridged(changed, 8, '; ')}. Check their units, base and transformations, or fit again."
        )


def _of_gaps(fitted: Mapping[str, Array], has_begun: Mapping[str, Array], dates: pd.Index) -> Iterator[str]:
    gaps = {}
    for name, begun in has_begun.items():
        is_to_come = np.logical_or.accumulate(np.isfinite(fitted[name])[::-1])[::-1]
        is_between = ~is_to_come & ~begun & begun[-1] & is_to_come[0]
        if is_between.any():
            gaps[name] = is_between.any(axis=1)
    if gaps:
        first, last = map(label, dates[np.any(list(gaps.values()), axis=0)][[0, -1]])
        when = f"in {first}" if first == last else f"from {first} to {last}"
        yield (
            f"Neither the fit's data nor the newer ones have {_options.abridged(list(gaps), 8)} {when}, so nothing "
            "that lags into that gap is known. Include earlier rows; a growth rate needs the level before it too."
        )


def _of_skipped_days(fitted: pd.Index, dates: pd.Index) -> Iterator[str]:
    """A daily calendar takes a short silence for a holiday."""
    if period_name(fitted) != "day" or dates[0] <= fitted[-1]:
        return
    skipped = pd.bdate_range(fitted[-1], dates[0], inclusive="neither")
    if len(skipped):
        yield (
            f"The {counted(len(skipped), 'weekday')} between {label(fitted[-1])} and {label(dates[0])} are in neither "
            "table. Lags may pass over them as holidays; if they were none, include their rows."
        )


def _of_units(units: pd.Index, given: pd.Index) -> Iterator[str]:
    unknown = [str(unit) for unit in given.difference(units)]
    if unknown:
        yield f"The fit has no effect for these units, so they get no forecast: {_options.abridged(unknown, 12)}."
    absent = [str(unit) for unit in units.difference(given)]
    if absent:
        yield f"The newer data lack these units, which keep those of the fit: {_options.abridged(absent, 12)}."


def with_newer(rules: RegressorRules, data: object) -> Vintage:
    """Each series in ``data`` replaces the fit's from its first value on, and the calendar ends where they do."""
    if not rules.stored.record.preparation and _has_levels(rules):
        raise DataError("This file does not name the levels of its categorical controls. Fit again to use newer data.")
    columns = [name for name in rules.sources if name not in rules.from_the_calendar]
    table = _on_own_calendar(rules, data, columns)
    fitted_dates = dates_of(rules.stored.data)
    own_dates = _like(fitted_dates, dates_of(table))
    dates = _joint_calendar(fitted_dates, own_dates)
    units = units_of(rules.stored.data)
    unit_places = units_of(table).get_indexer(units)
    if (unit_places < 0).all():
        raise DataError(f"The data hold none of the fit's units, such as {units[0]}.")

    fitted = {}
    newer = {}
    for name in columns:
        fitted[name] = placed(rules.fitted[name], fitted_dates.get_indexer(dates), axis=0)
        on_dates = placed(_as_numbers(rules, name, table[name]), own_dates.get_indexer(dates), axis=0)
        newer[name] = rules.as_fitted(name, placed(on_dates, unit_places, axis=1))
    has_begun = {name: np.logical_or.accumulate(np.isfinite(values)) for name, values in newer.items()}
    if not np.any(list(has_begun.values())):
        raise DataError(f"The data have no values of {_options.abridged(columns, 8)}.")

    sources = {name: np.where(has_begun[name], newer[name], fitted[name]) for name in columns}
    for name, values in rules.calendar_sources(dates).items():
        sources[name] = np.outer(values, np.ones(len(units)))
    doubts = [
        *_of_revisions(fitted, newer, units),
        *_of_skipped_days(fitted_dates, own_dates),
        *_of_units(units, units_of(table)),
    ]
    notes = give_warnings(doubts, BayesQLPWarning)
    if dates[-1] < fitted_dates[-1]:
        notes.append(f"These data end in {label(dates[-1])}, before the fit's do, so the coefficients know later ones.")
    is_listed = dates.isin(fitted_dates) | dates.isin(own_dates)
    return Vintage(dates, sources, is_listed, notes, list(_of_gaps(fitted, has_begun, dates)))
