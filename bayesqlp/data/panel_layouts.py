"""Panels as files hold them: long, with a column of units, or wide, with a column for each variable in each unit."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.dates import folded_name
from bayesqlp.data.table import UNIT_NAMES
from bayesqlp.errors import DataError, SpecificationError, warn

UNIT = "unit"  # the column that names the units of a wide table, once it is long
_SEPARATORS = ("_", ".", " ", "-", ":")
_FEWEST_GUESSED = 4  # units, below which a table's names may look like a panel's by chance
_MOST = 0.7  # of the columns, and of the units for each variable, in a table that is taken for a panel
_LONGEST_CODE = 3


class _Name(NamedTuple):
    variable: str
    unit: str


def _matches(columns: Iterable[str], pattern: str, variable: str, unit: str) -> dict[str, _Name]:
    """The columns that fit the ``pattern``, with these regular expressions for its two parts."""
    # Parts without a separator, as in Stata's gdpAUT, end where the letters' case changes.
    expression = re.escape(pattern).replace(r"\{variable\}\{unit\}", r"\{variable\}(?<=[a-z])(?=[A-Z0-9])\{unit\}")
    expression = expression.replace(r"\{unit\}\{variable\}", r"\{unit\}(?<=[A-Z0-9])(?=[a-z])\{variable\}")
    expression = expression.replace(r"\{variable\}", f"(?P<variable>{variable})")
    expression = expression.replace(r"\{unit\}", f"(?P<unit>{unit})")
    matches = {column: re.fullmatch(expression, column) for column in columns}
    return {column: _Name(match["variable"], match["unit"]) for column, match in matches.items() if match}


def _in_the_panel(names: Mapping[str, _Name]) -> dict[str, _Name]:
    """Without the series, such as oil_price, whose names only happen to match: they are in none of the main units."""
    if not names:
        return {}
    ((commonest, _),) = Counter(name.variable for name in names.values()).most_common(1)
    units = {name.unit for name in names.values() if name.variable == commonest}
    variables = {name.variable for name in names.values() if name.unit in units}
    return {column: name for column, name in names.items() if name.variable in variables}


def _with_further_units(names: dict[str, _Name], columns: Iterable[str], pattern: str) -> dict[str, _Name]:
    """Once the variables are known, so are the units whose own names hold the separator, as United_States does."""
    if not names:
        return {}
    variables = sorted({name.variable for name in names.values()}, key=len, reverse=True)
    return _matches(columns, pattern, "|".join(map(re.escape, variables)), ".+") | names


def _names(columns: Iterable[str], pattern: str) -> dict[str, _Name]:
    """Where a name could be split in several places, by the rule that explains most columns."""
    columns = list(columns)
    splits = [_matches(columns, pattern, ".+", ".+?"), _matches(columns, pattern, ".+?", ".+")]
    return max((_with_further_units(_in_the_panel(names), columns, pattern) for names in splits), key=len)


def _checked_names(frame: pd.DataFrame, wide: object) -> dict[str, _Name]:
    parts = sorted(re.findall(r"\{(.*?)\}", wide)) if isinstance(wide, str) else None
    if not wide or parts not in ([], ["unit", "variable"]):
        raise SpecificationError(
            "wide must be the pattern of the columns' names, such as '{variable}_{unit}', or the name of the one "
            f"variable if each column is a unit, not {wide!r}."
        )
    if not parts:
        return {str(column): _Name(str(wide), str(column)) for column in frame}
    names = _names(map(str, frame), str(wide))
    if len({name.unit for name in names.values()}) < 2:
        listed = _options.abridged([str(column) for column in frame], 8)
        raise DataError(f"The pattern {wide!r} finds no variable with several units among the columns {listed}.")
    return names


def _warn_of_lone_columns(names: Mapping[str, _Name]) -> None:
    """A common series whose name begins like a variable's, as gdp_world does, passes for a unit."""
    counts = pd.Series([name.unit for name in names.values()]).value_counts()
    lone = [repr(column) for column, name in names.items() if counts[name.unit] == 1]
    if lone and counts.median() > 1:
        warn(
            f"Each of the columns {_options.abridged(lone, 6)} is read as a unit that has no other variable. If it is "
            "common to all units, rename it."
        )


def long_from_wide(frame: pd.DataFrame, wide: object) -> pd.DataFrame:
    """With a column `UNIT` and one for each variable. Columns that belong to no unit are common to all."""
    if not isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex) or frame.index.has_duplicates:
        raise DataError("A wide panel needs dates, each in one row. If the units lie below one another, drop wide.")
    names = _checked_names(frame, wide)
    _warn_of_lone_columns(names)
    common = frame.drop(columns=list(names))
    variables = list(dict.fromkeys(name.variable for name in names.values()))
    for column in (UNIT, *variables):
        if [UNIT, *variables, *common].count(column) > 1:
            raise DataError(f"As a long table, the panel would have two columns named {column!r}. Rename one.")
    tables = []
    for unit in dict.fromkeys(name.unit for name in names.values()):
        own = {name.variable: frame[column] for column, name in names.items() if name.unit == unit}
        tables.append(pd.concat([pd.DataFrame({UNIT: unit, **own}), common], axis=1))
    return pd.concat(tables)[[UNIT, *variables, *common]]


def _name_places(units: Collection[str]) -> bool:
    """Whether they look like names or codes, and not like maturities or sectors: 10y, food."""
    are_words = not any(character.isdigit() for unit in units for character in unit)
    return are_words and all(unit[0].isupper() or len(unit) <= _LONGEST_CODE for unit in units)


def _is_wide_panel(names: Collection[_Name], columns: int) -> bool:
    units = {name.unit for name in names}
    counts = Counter(name.variable for name in names)
    widespread = [count for count in counts.values() if count >= _MOST * len(units)]
    has_shape = len(units) >= max(_FEWEST_GUESSED, len(widespread)) and len(widespread) > 1
    return has_shape and sum(widespread) >= _MOST * columns and _name_places(units)


def wide_pattern(frame: pd.DataFrame) -> str | None:
    """The pattern under which most of its columns are several variables in many units; None if there is none."""
    for separator in _SEPARATORS:
        for pattern in (f"{{variable}}{separator}{{unit}}", f"{{unit}}{separator}{{variable}}"):
            if _is_wide_panel(_names(map(str, frame), pattern).values(), frame.shape[1]):
                return pattern
    return None


def has_a_unit_coded_na(cells: Sequence[str], date_columns: Sequence[Sequence[str]]) -> bool:
    """Among two-letter codes that tell the rows of a date apart, NA is Namibia or North America, and not missing."""
    if "NA" not in cells or not date_columns or not all(re.fullmatch("([A-Z]{2})?", cell) for cell in set(cells)):
        return False
    dates = list(zip(*date_columns, strict=True))
    keys = [(cell, date) for cell, date in zip(cells, dates, strict=True) if cell]
    return len(set(dates)) < _MOST * len(dates) and len(set(keys)) == len(keys)


def with_merged_cells_filled(frame: pd.DataFrame) -> pd.DataFrame:
    """A first column that names each unit once, beside dates that start again with each, names it in every row."""
    if frame.shape[1] < 3 or frame.empty or pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        return frame
    units, dates = frame.iloc[:, 0], frame.iloc[:, 1]
    named_once = pd.notna(units.iloc[0]) and units.dropna().is_unique and units.isna().mean() > 0.5
    starts_again = dates.notna().all() and dates.duplicated().mean() > 0.25
    if not (named_once and starts_again) or pd.MultiIndex.from_arrays([units.ffill(), dates]).has_duplicates:
        return frame
    return frame.assign(**{str(units.name): units.ffill()})


def _labels(frame: pd.DataFrame) -> list[str]:
    """The columns that could name units or periods, those with the fewest values first."""
    found = []
    for name, values in frame.items():
        is_text_or_whole = not pd.api.types.is_numeric_dtype(values) or (values % 1 == 0).all()
        if is_text_or_whole and 1 < values.nunique() <= len(values) / 2:
            found.append(str(name))
    return sorted(found, key=lambda name: frame[name].nunique())


def long_keys(frame: pd.DataFrame) -> tuple[str, str | None] | None:
    """The columns of a long table's units and, unless its index has dates, of its periods. None if it is no panel."""
    labels = _labels(frame)
    named = [name for name in labels if folded_name(name) in {*UNIT_NAMES, UNIT, "firm"}]
    if isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex):
        if frame.index.duplicated().mean() < 0.25:
            return None
        for unit in (*named, *labels):
            # A few repeated keys are a mistake in a panel, which its model will name.
            if pd.MultiIndex.from_arrays([frame[unit], frame.index]).duplicated().mean() < 0.1:
                return unit, None
        return (named[0], None) if named else None
    pairs = ((unit, time) for unit in named for time in labels if not frame.duplicated([unit, time]).any())
    return next(pairs, None)
