"""Tables with a row for each value, whose columns of labels say which series it belongs to, as SDMX has them."""

import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.dates import label
from bayesqlp.errors import DataError, SpecificationError

_VALUE_NAMES = ("obs_value", "value", "valeur", "wert", "valor", "valore", "waarde")
_ABOUT_ONE_VALUE = re.compile(r"status|flag|note|comment|conf|symbol|update|decimals|terminated", re.IGNORECASE)
_CODE_AND_LABEL = re.compile(r"([A-Z0-9_.+-]+): ?(?![A-Z0-9_]+:)(.+)")


def _text(cell: object) -> str:
    return "" if pd.isna(cell) else str(cell).strip().removesuffix(".0")


def code_of(cell: object) -> str:
    """AUS, of "AUS: Australia"; any other text as it is."""
    both = _CODE_AND_LABEL.fullmatch(_text(cell))
    return both[1] if both else _text(cell)


def _words_of(cell: object) -> str:
    both = _CODE_AND_LABEL.fullmatch(_text(cell))
    return both[2] if both else _text(cell)


def _matching(kind: str, wanted: object, entries: Iterable[object]) -> list[object]:
    """The ``entries`` that are ``wanted``: as they are written, or else by their code or their label in any case."""
    entries = list(entries)
    exact = [entry for entry in entries if _text(entry) == _text(wanted)]
    folded = _text(wanted).casefold()
    found = exact or [
        entry for entry in entries if folded in (form(entry).casefold() for form in (_text, code_of, _words_of))
    ]
    if not found:
        raise DataError(_options.unknown(kind, wanted, dict.fromkeys(map(code_of, entries))))
    return found


def _column(option: str, wanted: object, frame: pd.DataFrame) -> str:
    return str(_matching(f"column in {option}", wanted, frame.columns)[0])


def rows_where(frame: pd.DataFrame, where: Mapping[str, object]) -> pd.DataFrame:
    """Those that have, in each of these columns, its value or one of its values."""
    chosen = frame
    for name, values in where.items():
        column = _column("where", name, frame)
        present = frame[column].unique()
        cells = [cell for value in _options.listed(values) for cell in _matching(f"value of {name}", value, present)]
        chosen = chosen[chosen[column].isin(cells)]
    if where and chosen.empty:
        raise DataError("No row has all the values of where together.")
    return chosen


def value_column(frame: pd.DataFrame) -> str | None:
    """That of a long table; None if it has none by a usual name."""
    by_code = {code_of(name).casefold(): str(name) for name in frame.columns}
    return next((by_code[name] for name in _VALUE_NAMES if name in by_code), None)


def _groups(labels: pd.DataFrame, columns: Sequence[str]) -> int:
    return len(labels[list(columns)].drop_duplicates()) if columns else 1


def _shortest_twin(labels: pd.DataFrame, column: str) -> str:
    """Among the columns that say the same, such as a country's name and its code. Numbers make poor names."""

    def length(name: str) -> tuple[bool, float]:
        codes = labels[name].drop_duplicates().map(code_of)
        return bool(codes.str.fullmatch(r"[\d.]*").all()), codes.str.len().mean()

    count = _groups(labels, [column])
    twins = [name for name in labels if _groups(labels, [name]) == count == _groups(labels, [name, column])]
    return min(twins, key=length)


def telling_columns(labels: pd.DataFrame, first: Sequence[str] = ()) -> list[str]:
    """The columns that tell the series apart, after those that come ``first``. None repeats what others say."""
    labels = labels.drop_duplicates()
    counts_rows = [name for name in labels if labels[name].map(_text).str.fullmatch(r"[\d.]*").all()]
    keys = list(first)
    for name in [*labels.columns.drop(counts_rows), *counts_rows]:
        if _groups(labels, [*keys, name]) > _groups(labels, keys):
            keys.append(_shortest_twin(labels, name))
    return keys


def series_names(labels: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """For each row, its codes in the ``keys``, as in AUS_GDP."""
    first, *others = (labels[key].map({cell: code_of(cell) for cell in labels[key].unique()}) for key in keys)
    return first.astype(str).str.cat([each.astype(str) for each in others], sep="_") if others else first.astype(str)


def _restates_the_date(column: pd.Series) -> bool:
    pairs = pd.MultiIndex.from_arrays([column.index, column])
    return bool(pairs.nunique() == column.nunique() == column.index.nunique() > 2 and column.index.has_duplicates)


def _up_to_the_value(frame: pd.DataFrame) -> pd.DataFrame:
    """After a named column of values, numbers only describe it."""
    value = value_column(frame)
    return frame if value is None else frame.loc[:, :value]


def _label_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Those of text; and before a named column of values, numbers that repeat as codes do."""
    value = value_column(frame)
    before = [] if value is None else _up_to_the_value(frame).columns[:-1]
    codes = [name for name in before if frame[name].nunique() <= len(frame) / 2]
    labels = frame[frame.columns.intersection([*codes, *frame.select_dtypes(exclude="number")])]
    about_series = [name for name in labels if name != value and not _ABOUT_ONE_VALUE.search(name)]
    return labels[[name for name in about_series if not _restates_the_date(labels[name])]]


def dimensions(frame: pd.DataFrame) -> list[str]:
    """The columns that tell the series of a dated long table apart."""
    return telling_columns(_label_columns(frame))


def _checked_series(frame: pd.DataFrame, series: object) -> list[str]:
    if series is not True:
        return [_column("series", name, frame) for name in _options.names("series", series)]
    found = dimensions(frame)
    if not found:
        raise SpecificationError("No column of labels varies, so there is only one series. Leave out series.")
    return found


def spread(frame: pd.DataFrame, series: object) -> pd.DataFrame:
    """With a column for each value of the columns ``series``. Other dimensions stay, as a panel's units do."""
    if frame.index.name != "date":
        raise DataError("series needs a table with dates.")
    across = _checked_series(frame, series)
    labels = _label_columns(frame).assign(**{name: frame[name] for name in across})
    staying = telling_columns(labels, across)[len(across) :]
    named = value_column(frame)
    numbers = _up_to_the_value(frame).select_dtypes("number")
    measured = [name for name in numbers if name not in labels and name != named and numbers[name].notna().any()]
    values = [name for name in measured if not _restates_the_date(frame[name]) or not named] + (
        [named] if named else []
    )
    names = series_names(frame, across)
    index = pd.MultiIndex.from_arrays([*(frame[name].map(code_of) for name in staying), frame.index, names])
    if index.has_duplicates:
        *_, date, name = index[index.duplicated()][0]
        raise DataError(f"The series {name} has several values in {label(date)}. Choose among them with where.")
    table = frame[values].set_axis(index).unstack(-1)
    table = table.reindex(columns=pd.MultiIndex.from_product([values, sorted(names.unique())]))
    table.columns = [name if len(values) == 1 else f"{value}_{name}" for value, name in table.columns]
    if staying:
        table = table.reset_index(staying).rename(columns=dict(zip(staying, map(code_of, staying), strict=True)))
    return table.sort_index(kind="stable")
