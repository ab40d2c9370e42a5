"""Tables whose dates run across the columns, turned so that they run down."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayesqlp.data.date_labels import are_dates, plain_year, without_flag
from bayesqlp.data.dates import looks_like_date, parse_dates
from bayesqlp.data.headers import Row, cell_at
from bayesqlp.data.layout import Block, is_text
from bayesqlp.data.long_tables import rows_where, series_names, telling_columns
from bayesqlp.data.numerals import is_number
from bayesqlp.errors import FileError

_SEARCHED_ROWS = 60
_PART_OF_YEAR = re.compile(r"[QTMHS]\d\d?|I{1,3}|IV|[A-Z]{3,9}", re.IGNORECASE)
_NUMBERED_QUARTER = re.compile(r"([1-4])(?:\.|st|nd|rd|th)? ?(?:quart|trim|qtr|vj).*", re.IGNORECASE)
# Letters after a value, such as p for provisional. An m or a k after a number would be a scale, and is none.
_FLAGS = re.compile(r"(?<=\d)(?:\s+(?:[bcdefinprsuz]{1,3}|@\w)|\s*\*+)$|(?<=^:)\s*[a-z@]{1,3}$", re.IGNORECASE)


class Heading(NamedTuple):
    line: int
    dates: Mapping[int, str]  # by column


def _as_date(cell: str) -> str | None:
    text = plain_year(without_flag(cell))
    return text if looks_like_date(text) else None


def _joined_with_years(row: Row, above: Row) -> dict[int, str]:
    """By column: Q1 and the like, under years that may each be written once. Empty if they are out of order."""
    dates = {}
    year = ""
    for column, cell in enumerate(row):
        year = without_flag(cell_at(above, column)) or year
        part = _NUMBERED_QUARTER.sub(r"Q\1", without_flag(cell))
        if re.fullmatch(r"\d{4}", year) and _PART_OF_YEAR.fullmatch(part) and looks_like_date(f"{year} {part}"):
            dates[column] = f"{year} {part}"
    if len(dates) < 3:
        return {}
    parsed = parse_dates(pd.Series(dates, dtype=object)).dropna()
    is_in_order = parsed.is_monotonic_increasing or parsed.is_monotonic_decreasing
    return dates if len(parsed) > len(dates) / 2 and is_in_order else {}


def _dates_in(row: Row) -> dict[int, str]:
    """By column, if they fill nearly all the row from the first of them on."""
    dates = {column: date for column, cell in enumerate(row) if (date := _as_date(cell))}
    if not dates or len(dates) < 0.75 * sum(map(bool, row[min(dates) :])):
        return {}
    return dates


def _heading_at(rows: list[Row], line: int, *, stated: bool = False) -> Heading | None:
    """In this line, or in it and one of its neighbours."""
    for lower in (line + 1, line):
        dates = _joined_with_years(rows[lower], rows[lower - 1]) if 0 < lower < len(rows) else {}
        if dates:
            return Heading(lower, dates)
    dates = _dates_in(rows[line])
    return Heading(line, dates) if (dates and stated) or are_dates(list(dates.values()), fewest=3) else None


def _runs_down_too(rows: list[Row], heading: Heading) -> bool:
    """As in a table of vintages, or under a row of each series' first date."""
    below = [row for row in rows[heading.line + 1 : heading.line + 300] if any(row)]
    for column in range(min(heading.dates)):
        if are_dates([plain_year(cell_at(row, column)) for row in below], fewest=min(2, len(below))):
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


def _refuse_undated_values(rows: list[Row], line: int, heading: Heading) -> None:
    """Among and after the dates, only a column with words for a name, such as Average, may hold other numbers."""
    first = min(heading.dates)
    for column, cell in enumerate(rows[line]):
        name = cell_at(rows[heading.line], column)
        is_like_a_date = bool(re.match(r"[QTMHS]?\d", name))
        is_suspect = is_like_a_date or (column > first and not name)
        if column not in heading.dates and is_suspect and is_number(cell):
            raise FileError(
                f"line {line + 1} has {cell!r} in column {column + 1}, above which no date was understood. The dates "
                "that run across need one row, or years over quarters or months."
            )


def _holds_series(labels: Row, cells: Row) -> bool:
    """Even an empty one. Notes fill fewer labels."""
    has_figures = any(re.match(r"\W?\d", cell) for cell in cells)
    is_marked_missing = any(cells) and not any(map(is_text, cells))
    return has_figures or is_marked_missing or (len(labels) > 2 and all(labels))


def _label_columns(rows: list[Row], heading: Heading) -> list[int]:
    """Those before the dates or, if there are none, the named ones after them that hold no numbers."""
    if min(heading.dates):
        return list(range(min(heading.dates)))
    names = rows[heading.line]
    below = rows[heading.line + 1 :]
    later = [column for column in range(max(heading.dates) + 1, len(names)) if names[column]]
    return [column for column in later if not any(is_number(cell_at(row, column)) for row in below)]


def _series_rows(rows: list[Row], heading: Heading, label_columns: list[int], *, is_chosen: bool) -> list[Row]:
    """Those below the heading that hold a series, as their labels and then their values."""
    found = []
    follows_series = False
    for line in range(heading.line + 1, len(rows)):
        row = rows[line]
        if row == rows[heading.line] and follows_series:  # as on each printed page
            continue
        if _heading_at(rows, line) is not None:
            if is_chosen:
                break
            raise FileError(f"lines {heading.line + 1} and {line + 1} both hold dates; set header to one of them.")
        labels = [cell_at(row, column) for column in label_columns]
        cells = [_FLAGS.sub("", cell_at(row, column)) for column in heading.dates]
        follows_series = _holds_series(labels, cells)
        if follows_series:
            _refuse_undated_values(rows, line, heading)
            found.append([*labels, *cells])
    return found


def _labels(names: Row, rows: list[Row]) -> pd.DataFrame:
    """A column for each dimension. One cell may pack several, as under "freq,unit,geo\\TIME_PERIOD"."""
    columns: dict[str, pd.Series] = {}
    for number, name in enumerate(names):
        cells = pd.Series([row[number] or None for row in rows], dtype=object)
        if number == 0 and len(names) > 1:  # a group's name is often written once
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
    label_columns = _label_columns(rows, heading)
    names = [cell_at(rows[heading.line], column) for column in label_columns]
    series = _series_rows(rows, heading, label_columns, is_chosen=is_chosen)
    if not series:
        return None
    labels = _labels(names, series)
    chosen = rows_where(labels, where)
    columns = [list(heading.dates.values()), *(series[number][len(names) :] for number in chosen.index)]
    down = [list(cells) for cells in zip(*columns, strict=True)]
    return down, Block("", ["date", *_names(labels, chosen)], [], 0, list(range(len(down))))
