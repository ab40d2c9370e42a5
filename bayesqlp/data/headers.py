"""Columns' names from a header of several rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from bayesqlp.data.numerals import is_number

Row = list[str]

_CODES = re.compile(r"(?:series|indicator|variable)[ _]?(?:id|code|key)|cdid|idbank|mnemonic")
_MOST_ROWS = 8


def cell_at(row: Row, column: int) -> str:
    """The cell, which is empty if the row ends before it."""
    return row[column] if column < len(row) else ""


def _repeated(names: Row) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}


def holds_codes(row: Row) -> bool:
    """Whether its first cell says that it has the series' codes."""
    return bool(_CODES.fullmatch(cell_at(row, 0).rstrip(": ").casefold())) and not _repeated(row)


def descriptions(above: Sequence[Row], header: Row) -> Row:
    """The first of the rows ``above`` a header of codes that has words for all its series; none if none has."""
    columns = [column for column, name in enumerate(header) if name and column]
    for row in above:
        says_what = cell_at(row, 0).casefold() in ("", "title", "description", "series description", "name")
        if says_what and all(cell_at(row, column) for column in columns):
            return row
    return []


def _running_right(groups: Row, width: int) -> Row:
    """A merged cell's text stands in its first column alone."""
    filled = []
    group = ""
    for column in range(width):
        group = cell_at(groups, column) or group
        filled.append(group)
    return filled


def joined_header(rows: Sequence[Row], date_column: int | None = None) -> Row:
    """The last row's names after those of the groups above them. A column that only a group names takes that."""
    *groups, header = rows
    width = max(map(len, rows))
    running = [_running_right(row, width) for row in groups]
    names = []
    for column in range(width):
        name = cell_at(header, column)
        above = [cell_at(row, column) for row in (running if name else groups)]
        names.append(name if column == date_column else " ".join(filter(None, [*above, name])))
    return names


def _with_words_above(header: Row, above: Sequence[Row]) -> Row:
    """Each name after the cells that stand right above it, except for codes in capitals."""
    repeated = _repeated(header)
    names = list(header)
    for column, name in enumerate(header):
        if name and column > 0 and (name in repeated or not name.isupper()):
            upwards = takewhile(bool, (cell_at(row, column) for row in reversed(above)))
            names[column] = " ".join([*reversed(list(upwards)), name])
    return names


def distinct_names(header: Row, above: Sequence[Row], date_column: int | None) -> Row:
    """The ``header``, with as much of the rows ``above`` it as makes its names differ."""
    if not _repeated(header):
        return header
    groups = list(takewhile(lambda row: any(row[1:]), reversed(above[-_MOST_ROWS:])))[::-1]

    def under_groups(depth: int) -> Row:
        names = joined_header([*groups[-depth:], header], date_column)
        return [name if own else "" for name, own in zip(names, header, strict=False)]

    attempts = [under_groups(1)]
    if not any(is_number(cell) for row in groups for cell in row):
        attempts += [_with_words_above(header, groups), *map(under_groups, range(2, len(groups) + 1))]
    return next((names for names in attempts if not _repeated(names)), header)
