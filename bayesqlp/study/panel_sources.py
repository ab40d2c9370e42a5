"""A panel study's data. Each unit's tables are merged and transformed on their own, so no step crosses units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.merging import Table, merged
from bayesqlp.data.panel import dates_of, is_panel, keyed, unit_labels, units_of
from bayesqlp.data.panel_layouts import UNIT, long_keys
from bayesqlp.data.transform import Recipe, transformed
from bayesqlp.errors import DataError, warn


@dataclass(frozen=True)
class Keys:
    """The entries ``unit`` and ``time`` of [model]."""

    unit: str
    time: Sequence[str]

    def keyed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table without units stays as it is, and is common to all of them. Another may name its keys otherwise."""
        if self.unit in frame:
            return keyed(frame, self.unit, self.time)
        found = long_keys(frame)
        if found is None:
            return frame
        unit, time = found
        return keyed(frame, unit, [] if time is None else [time])

    def names_each_unit_once(self, frame: pd.DataFrame) -> bool:
        """As a table of the units' characteristics does."""
        return self.unit in frame and frame.index.name != "date" and frame[self.unit].is_unique


def panel_keys(model: Mapping[str, object]) -> Keys | None:
    """None unless the model is one of a panel."""
    return Keys(str(model["unit"]), _options.names("time", model.get("time", ()))) if "unit" in model else None


def _part(frame: pd.DataFrame, unit: object) -> pd.DataFrame:
    """One unit's series, which are missing if the table lacks it."""
    if not is_panel(frame):
        return frame
    dates = dates_of(frame)
    has_unit = unit in units_of(frame)
    part = frame.xs(unit).set_axis(dates) if has_unit else frame.iloc[:0].droplevel(0).reindex(dates)
    part.attrs = {**frame.attrs, "on_calendar": True}
    return part


def _check_unit_column(tables: Mapping[str, Table], unit: str) -> None:
    columns = [column for table in tables.values() for column in table.frame]
    if unit not in columns:
        advice = f" For a table with columns for each unit, set wide under [data], and unit = {UNIT!r}."
        raise DataError(_options.unknown("column of units", unit, columns) + advice)


def _shared_units(by_table: Mapping[str, pd.Index]) -> pd.Index:
    """Those of the first table, with a warning of any that another lacks."""
    (first, units), *others = by_table.items()
    for name, own in others:
        lacking, further = units.difference(own), own.difference(units)
        if len(lacking) == len(units):
            raise DataError(f"{name} and {first} have no unit in common: one has {own[0]}, and the other {units[0]}.")
        if len(lacking):
            instead = f" It alone has {_options.abridged(list(map(str, further)), 8)}." if len(further) else ""
            warn(f"{name} lacks {_options.abridged(list(map(str, lacking)), 8)} of {first}.{instead}")
    return units


def _with_characteristics(frame: pd.DataFrame, unit: object, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    for name, table in tables.items():
        for column in table.columns.intersection(frame.columns):
            raise DataError(f"{name} has the column {column!r}, which another table has too. Set prefix for it.")
        frame = frame.assign(**table.reindex([unit]).to_dict("records")[0])
    return frame


def assembled_panel(
    tables: Mapping[str, Table],
    frequency: object,
    recipes: Mapping[str, object],
    other: Callable[[Recipe], pd.DataFrame],
    attrs: Mapping[str, object],
    keys: Keys,
) -> pd.DataFrame:
    """A `keyed` table. ``other`` opens the table that a recipe names."""
    _check_unit_column(tables, keys.unit)
    characteristics = {}
    series: dict[str, Table] = {}
    for name, table in tables.items():
        if series and keys.names_each_unit_once(table.frame):
            characteristics[name] = table.frame.set_axis(unit_labels(table.frame[keys.unit])).drop(columns=keys.unit)
        else:
            series[name] = Table(keys.keyed(table.frame), table.aggregate)
    units = {name: units_of(table.frame) for name, table in series.items() if is_panel(table.frame)}
    if not units:
        raise DataError(f"No table has both dates and the column {keys.unit!r}.")
    units |= {name: table.index for name, table in characteristics.items()}
    opened: dict[str, pd.DataFrame] = {}

    def other_for(unit: object, recipe: Recipe) -> pd.DataFrame:
        if repr(recipe) not in opened:
            opened[repr(recipe)] = keys.keyed(other(recipe))
        return _part(opened[repr(recipe)], unit)

    parts = {}
    for unit in _shared_units(units):
        own = {name: Table(_part(each.frame, unit), each.aggregate) for name, each in series.items()}
        frame = _with_characteristics(merged(own, frequency), unit, characteristics)
        frame.attrs = {**attrs, "on_calendar": True}
        try:
            parts[unit] = transformed(frame, recipes, partial(other_for, unit), may_be_empty=True)
        except DataError as error:
            raise DataError(f"In {keys.unit} {unit}: {error}") from error
        parts[unit].attrs = {}
    return pd.concat(parts, names=[keys.unit, keys.time[0] if len(keys.time) == 1 else "date"])
