"""A panel study's data. Each unit's tables are merged and transformed on their own, so no step crosses units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.merging import Table, merged
from bayesqlp.data.panel import dates_of, is_panel, keyed, units_of
from bayesqlp.data.transform import Recipe, transformed
from bayesqlp.errors import DataError


@dataclass(frozen=True)
class Keys:
    """The entries ``unit`` and ``time`` of [model]."""

    unit: str
    time: Sequence[str]

    def keyed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table without the column of units stays as it is, and is common to all of them."""
        return keyed(frame, self.unit, self.time) if self.unit in frame else frame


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


def _units(tables: Mapping[str, Table], unit: str) -> pd.Index:
    """Those of the first table that has any."""
    panels = {name: units_of(table.frame) for name, table in tables.items() if is_panel(table.frame)}
    if not panels:
        columns = [column for table in tables.values() for column in table.frame]
        advice = " For a table with columns for each unit, set wide under [data], and unit = 'unit'."
        raise DataError(_options.unknown("column of units", unit, columns) + advice)
    (first, units), *others = panels.items()
    for name, own in others:
        if units.intersection(own).empty:
            raise DataError(f"{name} and {first} have no unit in common: one has {own[0]}, and the other {units[0]}.")
    return units


def assembled_panel(
    tables: Mapping[str, Table],
    frequency: object,
    recipes: Mapping[str, object],
    other: Callable[[Recipe], pd.DataFrame],
    attrs: Mapping[str, object],
    keys: Keys,
) -> pd.DataFrame:
    """A `keyed` table. ``other`` opens the table that a recipe names."""
    tables = {name: Table(keys.keyed(table.frame), table.aggregate) for name, table in tables.items()}
    opened: dict[str, pd.DataFrame] = {}

    def other_for(unit: object, recipe: Recipe) -> pd.DataFrame:
        if repr(recipe) not in opened:
            opened[repr(recipe)] = keys.keyed(other(recipe))
        return _part(opened[repr(recipe)], unit)

    parts = {}
    for unit in _units(tables, keys.unit):
        frame = merged(
            {name: Table(_part(each.frame, unit), each.aggregate) for name, each in tables.items()}, frequency
        )
        frame.attrs = {**attrs, "on_calendar": True}
        try:
            parts[unit] = transformed(frame, recipes, partial(other_for, unit), may_be_empty=True)
        except DataError as error:
            raise DataError(f"In {keys.unit} {unit}: {error}") from error
        parts[unit].attrs = {}
    return pd.concat(parts, names=[keys.unit, keys.time[0] if len(keys.time) == 1 else "date"])
