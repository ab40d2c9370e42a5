"""Tables from files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._files import PathLike, reason
from bayesqlp.data import formats
from bayesqlp.data.date_columns import dated
from bayesqlp.data.dates import DATE_NAMES
from bayesqlp.data.layout import Block, Row, cell_at, find_tables
from bayesqlp.data.numerals import is_number, parse_columns
from bayesqlp.data.panel_layouts import has_a_unit_coded_na, long_from_wide, with_merged_cells_filled
from bayesqlp.data.table import as_frame
from bayesqlp.errors import FileError, SpecificationError, warn

OPTIONS = (
    "sheet",
    "table",
    "member",
    "day_first",
    "date_format",
    "decimal",
    "separator",
    "encoding",
    "missing",
    "wide",
)
_USUAL_MISSING_MARKS = (-99.99, -999.0, -9999.0, -99999.0)
_DECIMAL_YEAR = re.compile(r"^(\d{4})[.,](\d+)(?:e0)?$")


class _FoundTable(NamedTuple):
    grid: formats.Grid
    block: Block


@_options.spell_checked
def read(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    member: str | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    missing: object = (),
    wide: str | None = None,
) -> pd.DataFrame:
    """A table from CSV, TSV, Excel, Stata, Parquet, zip or gzip, indexed by its dates if it has any.

    Titles, metadata rows and footers are skipped. An option is needed only where an error asks for it.

    Parameters
    ----------
    sheet, table, member
        Which sheet of a workbook, table in a file, or file in an archive: its name, part of it, or its number from 1.
    day_first
        Whether 01/02/2024 is the first of February.
    date_format
        ``"excel"``, ``"stata_daily"``, ``"stata_monthly"`` or ``"stata_quarterly"`` for dates that are counts, or a
        pattern such as ``"%d%m%y"``.
    decimal, separator, encoding
        Replace what is detected.
    missing
        Further marks for missing values, such as -999.
    wide
        For a panel with a column for each unit: the pattern of their names, such as ``"{variable}_{unit}"``, or the
        name of its one variable. The table is made long, with a column ``unit``.

    Examples
    --------
    >>> import bayesqlp as bq, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "growth.csv"
    >>> _ = path.write_text("GDP\\n\\ndate;growth\\n1973Q1;2,5\\n1973Q2;1,0\\n")
    >>> float(bq.read(path).loc["1973Q1", "growth"])
    2.5
    """
    if day_first is not None:
        day_first = _options.flag("day_first", day_first)
    if decimal is not None:
        decimal = _options.choice("decimal", decimal, (".", ","))
    if separator is not None:
        _check_separator(separator)
    options = formats.FormatOptions(sheet, member, separator, encoding=str(encoding) if encoding else None)
    try:
        frame = _undated_frame(Path(path), options, table, decimal)
    except FileError as error:
        raise FileError(f"Cannot read {path}: {error}") from error
    except OSError as error:
        raise FileError(f"Cannot read {path}: {reason(error)}.") from error

    marks_in_file = frame.attrs.pop("missing", ())
    attrs = dict(frame.attrs)
    single_precision = frame.select_dtypes(np.float32).columns
    frame = frame.astype(dict.fromkeys(single_precision, float))
    frame = _without_marks(frame, [*_options.listed(missing), *marks_in_file], Path(path).name)
    frame = dated(with_merged_cells_filled(as_frame(frame)), day_first, date_format)
    if wide is not None:
        frame = long_from_wide(frame, wide)
    frame.attrs = attrs
    return frame


def _check_separator(separator: object) -> None:
    is_one_character = isinstance(separator, str) and len(separator) == 1
    if not is_one_character or separator in ('"', "\r", "\n"):
        raise SpecificationError(f"separator must be one character, not {separator!r}.")


def _undated_frame(
    path: Path, options: formats.FormatOptions, table: str | int | None, decimal: str | None
) -> pd.DataFrame:
    """The file's table, with its dates still among the columns."""
    with path.open("rb") as stream:
        formats.check_limit(path.stat().st_size, formats.MOST_BYTES, "bytes")
        contents = formats.contents(path.name, stream.read(formats.MOST_BYTES), options)
    if isinstance(contents, pd.DataFrame):
        return contents
    grid, block = _chosen_table(_tables_in(contents), table)
    return _parsed_frame(grid, block, decimal)


def _tables_in(grids: list[formats.Grid]) -> list[_FoundTable]:
    """The tables of all sheets, except for very short ones beside longer ones."""
    found: list[_FoundTable] = []
    failures = []
    for grid in grids:
        try:
            found += [_FoundTable(grid, block) for block in find_tables(grid.rows)]
        except FileError as error:
            failures.append((grid, error))
    longest = max((len(table.block.lines) for table in found), default=0)
    for grid, failure in failures:
        # A legend may hold anything, but a long sheet may be the data.
        rows_with_numbers = [row for row in grid.rows if any(map(is_number, row))]
        if len(rows_with_numbers) < longest / 4:
            continue
        if len(grids) > 1:
            raise FileError(f"in sheet {grid.name!r}, {failure}")
        raise failure
    return [table for table in found if len(table.block.lines) >= min(5, longest)]


def _chosen_table(found: list[_FoundTable], wanted: str | int | None) -> _FoundTable:
    if not found:
        raise FileError("it holds no table with a header and numbers.")
    sheets = dict.fromkeys(table.grid.name for table in found)
    if len(sheets) > 1:
        raise FileError(f"several sheets hold tables; set sheet to one of {', '.join(map(repr, sheets))}.")
    titles = [_title_or_header(table.block) for table in found]
    if wanted is not None:
        return found[formats.pick("table", wanted, titles)]
    if len(found) > 1:
        choices = "; ".join(f"{number}: {title}" for number, title in enumerate(titles, 1))
        raise FileError(f"it holds {len(found)} tables; set table to a number or a title. {choices}.")
    return found[0]


def _title_or_header(block: Block) -> str:
    return block.title or ", ".join(name for name in block.header if name)


def _parsed_frame(grid: formats.Grid, block: Block, decimal: str | None) -> pd.DataFrame:
    """The block's columns. ``attrs`` holds the file's marks for ``missing`` values and perhaps its ``codes``."""
    _refuse_long_rows(block, grid.rows)
    data = [grid.rows[line] for line in block.lines]
    names = _column_names(block, data)
    date_cells = {}
    other_cells = {}
    for column, name in names.items():
        cells = [cell_at(row, column) for row in data]
        # Dates such as 1973.25 or 01.02.1973 must not decide the decimal mark.
        if column == block.date_column or name.casefold() in DATE_NAMES:
            date_cells[name] = cells
        else:
            other_cells[name] = cells
    parsed = parse_columns(other_cells, decimal, grid.separator)
    for name, cells in other_cells.items():
        if has_a_unit_coded_na(cells, list(date_cells.values())):
            parsed[name] = pd.Series([cell or np.nan for cell in cells], dtype=object)
    parsed |= {name: _date_values(cells) for name, cells in date_cells.items()}
    frame = pd.DataFrame({name: parsed[name] for name in names.values()})

    codes = _transformation_codes(block.metadata, names)
    if codes is not None:
        frame.attrs["codes"] = codes
    preamble = grid.rows[: min(block.lines[0], 50)]
    frame.attrs["missing"] = _declared_missing_marks(preamble)
    return frame


def _refuse_long_rows(block: Block, rows: list[Row]) -> None:
    width = len(block.header)
    for line in block.lines:
        if any(rows[line][width:]):
            raise FileError(f"line {line + 1} has {len(rows[line])} fields, but the header has {width}.")


def _column_names(block: Block, data: list[Row]) -> dict[int, str]:
    """By its position, the name of each column that has a name or values."""
    names = {}
    for column, heading in enumerate(block.header):
        name = " ".join(heading.split())
        if name:
            names[column] = name
        elif any(cell_at(row, column) for row in data):
            names[column] = "date" if column == block.date_column else f"column {column + 1}"
    for name, count in pd.Series(names).value_counts().items():
        if count > 1:
            raise FileError(f"its header names {name!r} twice.")
    return names


def _date_values(cells: list[str]) -> pd.Series:
    """A column that may hold dates: numbers if all its entries are, and otherwise text."""
    text = pd.Series([_DECIMAL_YEAR.sub(r"\1.\2", cell) for cell in cells], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.notna().equals(text != ""):
        return text
    are_month_and_year = text.str.fullmatch(r"\d\d?\.\d{4}").all()  # as a number, 01.1980 would lose its last zero
    return text if are_month_and_year else numbers


def _transformation_codes(metadata: list[Row], names: Mapping[int, str]) -> dict[str, int] | None:
    """Each column's code in the Transform row of FRED-MD and FRED-QD; None if there is no such row."""
    for row in reversed(metadata):
        if cell_at(row, 0).rstrip(":").casefold() == "transform":
            codes = {name: cell_at(row, column) for column, name in names.items()}
            return {name: int(code) for name, code in codes.items() if code.isdigit()}
    return None


def _declared_missing_marks(preamble: list[Row]) -> list[float]:
    """The numbers in a note such as "Missing data are indicated by -99.99 or -999"."""
    lines = [" ".join(row) for row in preamble]
    notes = " ".join(line for line in lines if "missing" in line.casefold())
    return [float(mark) for mark in re.findall(r"-9[9.]*9", notes)]


def _without_marks(frame: pd.DataFrame, marks: list[object], file_name: str) -> pd.DataFrame:
    """The table with NaN for the ``marks``, and a warning for each column that seems to hold another mark."""
    if marks:
        frame = frame.mask(frame.isin(marks))
    for column, values in frame.select_dtypes("number").items():
        lowest = values.min()
        if lowest not in _USUAL_MISSING_MARKS:
            continue
        next_lowest = values[values > lowest].min()
        if next_lowest > lowest / 2:
            warn(f"Column {column!r} of {file_name} holds {lowest:g}. If that marks missing values, set missing.")
    return frame.infer_objects()
