"""From the grids of a file to the one table that is wanted, with its dates still among the columns."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp.data import across, formats
from bayesqlp.data.date_labels import plain_year
from bayesqlp.data.dates import DATE_NAMES, folded_name
from bayesqlp.data.headers import Row, cell_at
from bayesqlp.data.layout import Block, find_tables
from bayesqlp.data.long_tables import rows_where
from bayesqlp.data.numerals import is_number, parse_columns
from bayesqlp.data.panel_layouts import has_a_unit_coded_na, with_merged_cells_filled
from bayesqlp.data.read_options import ReadOptions
from bayesqlp.errors import FileError

_SHORT = 5  # rows


class _FoundTable(NamedTuple):
    grid: formats.Grid
    block: Block
    is_turned: bool = False  # and then ``where`` has chosen its columns


def wanted_frame(grids: list[formats.Grid], options: ReadOptions) -> pd.DataFrame:
    """``attrs`` holds the file's marks for ``missing`` values, and perhaps its ``codes`` and ``labels``."""
    grid, block, is_turned = _chosen_table(_tables_in(grids, options), options.table)
    frame = _parsed_frame(grid, block, options.decimal)
    return frame if is_turned else rows_where(with_merged_cells_filled(frame), options.where or {})


def _tables_of(grid: formats.Grid, options: ReadOptions) -> list[_FoundTable]:
    header = options.header_lines
    heading = across.find_heading(grid.rows, options.dates_across, header)
    turned = None if heading is None else across.turned(grid.rows, heading, options.where or {}, is_chosen=bool(header))
    if turned is not None:
        rows, block = turned
        return [_FoundTable(formats.Grid(grid.name, rows, grid.separator), block, is_turned=True)]
    return [_FoundTable(grid, block) for block in find_tables(grid.rows, header)]


def _tables_in(grids: list[formats.Grid], options: ReadOptions) -> list[_FoundTable]:
    """The tables of all sheets, except for very short ones beside longer ones."""
    found: list[_FoundTable] = []
    failures = []
    for grid in grids:
        try:
            found += _tables_of(grid, options)
        except FileError as error:
            failures.append((grid, error))
    sheets = dict.fromkeys(table.grid.name for table in found if len(table.block.lines) >= _SHORT)
    if len(sheets) > 1:  # a choice among them comes before any one's faults
        return [table for table in found if table.grid.name in sheets]
    longest = max((len(table.block.lines) for table in found), default=0)
    for grid, failure in failures:
        # A legend may hold anything, but a long sheet may be the data.
        rows_with_numbers = [row for row in grid.rows if any(map(is_number, row))]
        if len(rows_with_numbers) < longest / 4:
            continue
        if len(grids) > 1:
            advice = "".join(f"for the table in {name!r}, set sheet to that; " for name in sheets)
            raise FileError(f"{advice}in sheet {grid.name!r}, {failure}")
        raise failure
    return [table for table in found if len(table.block.lines) >= min(_SHORT, longest)]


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
    _refuse_long_rows(block, grid.rows)
    data = [grid.rows[line] for line in block.lines]
    names = _column_names(block, data)
    date_cells = {}
    other_cells = {}
    for column, name in names.items():
        cells = [cell_at(row, column) for row in data]
        # Dates such as 1973.25 or 01.02.1973 must not decide the decimal mark.
        if column == block.date_column or folded_name(name) in DATE_NAMES:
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
    labels = {name: cell_at(block.labels, column) for column, name in names.items() if column}
    if any(labels.values()):
        frame.attrs["labels"] = {name: " ".join(words.split()).strip("; ") for name, words in labels.items() if words}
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
            raise FileError(f"its header names {name!r} twice. Set header to the line, or the lines, with the names.")
    return names


def _date_values(cells: list[str]) -> pd.Series:
    """A column that may hold dates: numbers if all its entries are, and otherwise text."""
    text = pd.Series([plain_year(cell) for cell in cells], dtype=object)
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
