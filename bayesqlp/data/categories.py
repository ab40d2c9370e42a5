"""Categorical columns, which a table of floats holds as one number for each level."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import pandas as pd

from bayesqlp import _options
from bayesqlp.errors import DataError

Categories: TypeAlias = Mapping[str, Mapping[str, float]]  # by column, then by level: its number
_MOST_WORDS = 24


def _as_categorical(column: pd.Series) -> pd.Series:
    return column.astype("category").cat.remove_unused_categories()


def _is_categorical(column: pd.Series) -> bool:
    """By its type, or if it holds a few words and no numbers, as a file's column of seasons does."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    present = column.dropna()
    if not pd.api.types.is_string_dtype(present) or not 1 < present.nunique() <= _MOST_WORDS:
        return False
    return not present.str.fullmatch(r"[\d\s.,%+-]+").any()


def _named(levels: pd.Index) -> dict[str, float]:
    """Numeric ones keep their values, for any other use that the model makes of the column."""
    if pd.api.types.is_numeric_dtype(levels):
        return {f"{level:.15g}": float(level) for level in levels}
    return {str(level): float(number) for number, level in enumerate(levels)}


def _levels(name: str, column: pd.Series) -> dict[str, float]:
    """Those that occur."""
    levels = _as_categorical(column).cat.categories
    if len(levels) < 2:
        raise DataError(f"Column {name!r} is constant. Remove it: the model has an intercept.")
    return _named(levels)


def categories_among(frame: pd.DataFrame, names: Iterable[str]) -> Categories:
    unique = frame.columns.drop_duplicates(keep=False)
    return {name: _levels(name, frame[name]) for name in names if name in unique and _is_categorical(frame[name])}


def as_numbers(frame: pd.DataFrame, categories: Categories) -> pd.DataFrame:
    numbers = frame.copy(deep=False)
    for name, levels in categories.items():
        column = _as_categorical(frame[name])
        numbers[name] = column.cat.rename_categories(list(levels.values())).astype(float)
    return numbers


def recoded(name: str, column: pd.Series, levels: Mapping[str, float]) -> pd.Series:
    """The numbers that a column's values have among ``levels`` which were found in other data."""
    values = _as_categorical(column)
    written = list(_named(values.cat.categories))
    for level in written:
        if level not in levels:
            raise DataError(_options.unknown(f"level of {name!r}", level, levels))
    return values.cat.rename_categories([levels[level] for level in written]).astype(float)


def indicators(name: str, levels: Mapping[str, float]) -> dict[str, float]:
    """The dummies' names, with the number of each one's level. The first level is in the intercept."""
    return {f"{name}={level}": number for level, number in list(levels.items())[1:]}
