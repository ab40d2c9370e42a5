"""Tables whose dates run across the columns, turned so that they run down."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayesqlp.data.date_labels import are_dates, plain_year
from bayesqlp.data.dates import looks_like_date
from bayesqlp.data.headers import Row, cell_at
from bayesqlp.data.layout import Block, is_text
from bayesqlp.data.long_tables import rows_where, series_names, telling_columns
from bayesqlp.data.numerals import is_number
from bayesqlp.errors import FileError

_SEARCHED_ROWS = 60
_PART_OF_YEAR = re.compile(r"[QqMm]\d\d?|I{1,3}|IV|[A-Za-z]{3}")
# Letters after a value, such as p for provisional. An m or a k after a number would be a scale, and is none.
_FLAGS = re.compile(r"(?<=\d)\s+[bcdefinprsuz]{1,3}$|(?<=^:)\s*[a-z@]{1,3}$", re.IGNORECASE)


class Heading(NamedTuple):
    line: int
    dates: Mapping[int, str]  # by column


def _joined_with_years(row: Row, above: Row) -> Row:
    """Q1 and the like, under years that may each be written once."""
    joined = []
    year = ""
    for column, cell in enumerate(row):
        year = cell_at(above, column) or year
        is_part = re.fullmatch(r"\d{4}", year) and _PART_OF_YEAR.fullmatch(cell)
        joined.append(f"{year} {cell}" if is_part else cell)
    return joined


def _dates_in(row: Row) -> dict[int, str]:
    """By column, if they fill nearly all the row from the first of them on."""
    dates = {column: cell for column, cell in enumerate(row) if looks_like_date(plain_year(cell))}
    if not dates or len(dates) < 0.8 * sum(map(bool, row[min(dates) :])):
        return {}
    return dates


def _heading_at(rows: list[Row], line: int, *, stated: bool = False) -> Heading | None:
    if line + 1 < len(rows):
        joined = _joined_with_years(rows[line + 1], rows[line])
        if sum(new != old for new, old in zip(joined, rows[line + 1], strict=True)) > 2:
            return Heading(line + 1, _dates_in(joined))
    dates = _dates_in(_joined_with_years(rows[line], rows[line - 1]) if line else rows[line])
    cells = [plain_year(cell) for cell in dates.values()]
    return Heading(line, dates) if (dates and stated) or are_dates(cells, fewest=3) else None


def _runs_down_too(rows: list[Row], heading: Heading) -> bool:
    """As in a table of vintages, or under a row of each series' first date."""
    below = [row for row in rows[heading.line + 1 : heading.line + 300] if any(row)]
    for column in range(min(heading.dates)):
        if are_dates([plain_year(cell_at(row, column)) for row in below], fewest=2):
            return True
    return False


def _has_names_above(rows: list[Row], heading: Heading) -> bool:
    """Then its numbers are values."""
    for row in rows[: heading.line]:
        names = {cell_at(row, column) for column in heading.dates}
        if len(names) == len(heading.dates) and all(map(is_text, names)):
            return True
    return False


def find_heading(rows: list[Row], dates_across: bool | None, header: Sequence[int]) -> Heading | None:
    """The row of dates; None if they run down. ``header`` holds the lines that the user named."""
    if dates_across is False:
        return None
    lines = [line for line in header[-1:] or range(_SEARCHED_ROWS) if line < len(rows)]
    headings = (_heading_at(rows, line, stated=bool(dates_across and header)) for line in lines)
    heading = next((each for each in headings if each is not None and each.dates), None)
    if dates_across and heading is None:
        raise FileError("no row of dates was found. Set header to its number.")
    if dates_across or heading is None:
        return heading
    return None if _runs_down_too(rows, heading) or _has_names_above(rows, heading) else heading


def _series_rows(rows: list[Row], heading: Heading, *, is_chosen: bool) -> list[Row]:
    """Those below the heading that hold a series, even an empty one. Notes fill fewer labels."""
    width = min(heading.dates)
    found = []
    for line in range(heading.line + 1, len(rows)):
        row = rows[line]
        cells = [_FLAGS.sub("", cell_at(row, column)) for column in heading.dates]
        if cells == list(heading.dates.values()):
            continue
        is_heading = not any(map(is_text, row[:width])) or row[:width] == rows[heading.line][:width]
        if is_heading and _heading_at(rows, line) is not None:
            if is_chosen:
                break
            raise FileError(f"lines {heading.line + 1} and {line + 1} both hold dates; set header to one of them.")
        has_values = any(map(is_number, cells)) or (any(cells) and not any(map(is_text, cells)))
        if has_values or (width > 1 and all(cell_at(row, column) for column in range(width))):
            found.append([*(cell_at(row, column) for column in range(width)), *cells])
    return found


def _labels(names: Row, rows: list[Row]) -> pd.DataFrame:
    """A column for each dimension. One cell may pack several, as under "freq,unit,geo\\TIME_PERIOD"."""
    columns: dict[str, pd.Series] = {}
    for number, name in enumerate(names):
        cells = pd.Series([row[number] or None for row in rows], dtype=object)
        if number < len(names) - 1:  # a group's name is often written once
            cells = cells.ffill()
        cells = cells.fillna("")
        parts = name.partition("\\")[0].split(",")
        if len(parts) > 1 and (cells.str.count(",") == len(parts) - 1).all():
            columns |= {part.strip(): cells.str.split(",").str[place] for place, part in enumerate(parts)}
        else:
            columns[name if name and name not in columns else f"column {number + 1}"] = cells
    return pd.DataFrame(columns, range(len(rows)))


def _names(labels: pd.DataFrame, chosen: pd.DataFrame) -> list[str]:
    keys = telling_columns(chosen) or telling_columns(labels)[-1:] or list(labels.columns[-1:])
    if not keys:
        return [f"series {number + 1}" for number in range(len(chosen))]
    return [name or f"series {number + 1}" for number, name in enumerate(series_names(chosen, keys))]


def turned(
    rows: list[Row], heading: Heading, where: Mapping[str, object], *, is_chosen: bool
) -> tuple[list[Row], Block] | None:
    """Rows for the dates, with a column for each series that ``where`` selects. None if it has no series."""
    width = min(heading.dates)
    series = _series_rows(rows, heading, is_chosen=is_chosen)
    if not series:
        return None
    labels = _labels([cell_at(rows[heading.line], column) for column in range(width)], series)
    chosen = rows_where(labels, where)
    columns = [list(heading.dates.values()), *(series[number][width:] for number in chosen.index)]
    down = [list(cells) for cells in zip(*columns, strict=True)]
    return down, Block("", ["date", *_names(labels, chosen)], [], 0, list(range(len(down))))
