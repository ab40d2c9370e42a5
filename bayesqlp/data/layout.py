"""Finding the tables in a grid of cells, among titles, metadata, blank rows and footers.

A line is a row's position in the grid, from 0. ``date_column`` is the position of the column of dates, or None if no
column stands out as that.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from bayesqlp.data.date_labels import is_range, without_flag
from bayesqlp.data.dates import DATE_NAMES, looks_like_date
from bayesqlp.data.headers import Row, cell_at, descriptions, distinct_names, holds_codes, joined_header
from bayesqlp.data.numerals import MISSING, is_number
from bayesqlp.errors import FileError

_SAMPLED_ROWS = 300
_DATE_NAMES_BUT_YEAR = set(DATE_NAMES) - {"year"}


@dataclass
class Block:
    """One table in a grid."""

    title: str
    header: Row
    metadata: list[Row]  # the rows between the header and the data
    date_column: int | None
    lines: list[int] = field(default_factory=list)  # of the data
    labels: Row = field(default_factory=list)  # the columns in words, where the header has codes


def find_tables(rows: list[Row], header: Sequence[int] = ()) -> list[Block]:
    """The tables that hold numbers; or the one that has its ``header`` in these lines."""
    if not header:
        return _tables(rows)
    if header[-1] >= len(rows):
        raise FileError(f"it has {len(rows)} lines, so its header cannot be line {header[-1] + 1}.")
    names = joined_header([rows[line] for line in header])
    # A plain header takes the place of the stated one, which may look like anything.
    plain = [f"column {column + 1}" if name else "" for column, name in enumerate(names)]
    below: list[Row] = [[] for _ in range(header[-1])] + [plain] + rows[header[-1] + 1 :]
    return [replace(block, header=names, labels=[]) for block in _tables(below)[:1]]


def _tables(rows: list[Row]) -> list[Block]:
    """Each run of data rows either starts a table or continues the one before."""
    date_column = _find_date_column(rows)
    blocks: list[Block] = []
    end = 0  # the line after the last run that belongs to a table
    for run in _data_runs(rows, date_column):
        gap = range(end, run.start)
        if blocks:
            _continue_or_start_table(blocks, rows, gap, run, date_column)
        elif _is_date_in_title(rows, run, date_column):
            continue
        else:
            blocks.append(_first_table(rows, run, date_column))
        blocks[-1].lines += run
        end = run.stop
    _refuse_mistyped_dates(rows, range(end, len(rows)), date_column)
    return [block for block in blocks if any(_has_numbers(rows[line], date_column) for line in block.lines)]


def _is_comment(row: Row) -> bool:
    return cell_at(row, 0).startswith("#")


def is_text(cell: str) -> bool:
    return cell.casefold() not in MISSING and not is_number(cell)


def _has_text(row: Row) -> bool:
    return any(map(is_text, row))


def _has_numbers(row: Row, date_column: int | None = None) -> bool:
    """Whether the row holds a number besides its date."""
    if _is_comment(row):
        return False
    return any(is_number(cell) for column, cell in enumerate(row) if column != date_column)


def _find_date_column(rows: list[Row]) -> int | None:
    """The first column that mostly holds dates. Whole numbers count only under a date's name, or under none."""
    stride = max(1, len(rows) // _SAMPLED_ROWS)
    sample = [row for row in rows[::stride] if _has_numbers(row)]
    width = max(map(len, sample), default=0)
    for column in range(width):
        cells = [cell_at(row, column) for row in sample]
        dates = [cell for cell in cells if looks_like_date(cell)]
        if len(dates) < 0.5 * len(sample):
            continue
        if not all(map(is_number, dates)):
            return column
        headed_like_dates = _is_headed_like_dates(rows, column)
        whole_numbers = all(cell.isdigit() for cell in dates) and len(dates) > 0.9 * len(sample)
        if headed_like_dates and whole_numbers:
            return column
    return None


def _is_headed_like_dates(rows: list[Row], column: int) -> bool:
    """Whether the column has a date's name, or comes first and has no name."""
    first_data_line = 0  # if no row has numbers beside its date, none is a heading either
    for line, row in enumerate(rows):
        if looks_like_date(cell_at(row, column)) and _has_numbers(row, column):
            first_data_line = line
            break
    headings = [row for row in rows[:first_data_line] if any(row[column + 1 :])]
    names = [cell_at(row, column).casefold() for row in headings]
    if not names:
        return False
    has_date_name = any(name in _DATE_NAMES_BUT_YEAR for name in names)
    return has_date_name or (column == 0 and names[-1] == "")


def _data_runs(rows: list[Row], date_column: int | None) -> list[range]:
    """The lines of each unbroken stretch of data rows."""
    if date_column is None:
        is_data = _undated_data_flags(rows)
    else:
        is_data = [looks_like_date(cell_at(row, date_column)) for row in rows]
    runs = []
    start = 0
    for holds_data, stretch in groupby(is_data):
        stop = start + len(list(stretch))
        if holds_data:
            runs.append(range(start, stop))
        start = stop
    return runs


def _undated_data_flags(rows: list[Row]) -> list[bool]:
    """Whether each row holds data, in a grid without a column of dates."""
    is_data = [_is_undated_data(row) for row in rows]
    for line in range(1, len(rows)):
        is_data[line] = is_data[line] or (is_data[line - 1] and _lacks_only_its_values(rows[line], rows[line - 1]))
    for line in reversed(range(len(rows) - 1)):
        is_data[line] = is_data[line] or (is_data[line + 1] and _lacks_only_its_values(rows[line], rows[line + 1]))
    widths = Counter(len(row) for row, holds_data in zip(rows, is_data, strict=True) if holds_data)
    if not widths:
        return is_data
    usual_width, _ = widths.most_common(1)[0]
    header_line = next((line for line, row in enumerate(rows) if _is_full_header(row, usual_width)), None)
    if header_line is None or header_line > len(rows) / 2:
        return is_data
    # "Decimals,4" and the like come before the header.
    return [holds_data and line > header_line for line, holds_data in enumerate(is_data)]


def _lacks_only_its_values(row: Row, neighbour: Row) -> bool:
    """Whether it has labels where a row of data has them, some the same, and missing values elsewhere."""
    cells = list(zip(row, neighbour, strict=False))
    is_alike = len(row) == len(neighbour) and all(is_text(own) == is_text(other) for own, other in cells)
    return is_alike and any(own == other and is_text(own) for own, other in cells)


def _is_undated_data(row: Row) -> bool:
    if not _has_numbers(row):
        return False
    filled_cells = [cell for cell in row if cell]
    return len(filled_cells) > 1 or is_number(row[0])


def _is_full_header(row: Row, width: int) -> bool:
    """Whether the row holds no number, and names all of ``width`` columns but perhaps the first."""
    return len(row) >= width and any(row) and all(row[1:width]) and not _has_numbers(row)


def _first_rows(rows: list[Row], run: range) -> list[Row]:
    return [rows[line] for line in run[:_SAMPLED_ROWS]]


def _is_date_in_title(rows: list[Row], run: range, date_column: int | None) -> bool:
    """Whether the run is a lone date, without numbers beside it or a header above it."""
    if len(run) > 1 or _has_numbers(rows[run.start], date_column):
        return False
    following = rows[run.stop : run.stop + 50]
    return _find_header(rows, range(run.start), following, date_column) is None


def _first_table(rows: list[Row], run: range, date_column: int | None) -> Block:
    above = range(run.start)
    header_line = _find_header(rows, above, _first_rows(rows, run), date_column)
    if header_line is None:
        raise FileError(
            f"no header names all the columns of line {run.start + 1}. If commas are decimal marks, quote "
            "them or save with semicolons. If the dates run across, set dates_across and header."
        )
    return _new_table(rows, above, header_line, date_column)


def _continue_or_start_table(
    blocks: list[Block], rows: list[Row], gap: range, run: range, date_column: int | None
) -> None:
    """Start a table if the ``gap`` before the run holds a new header. Otherwise the gap lies inside the last table."""
    table = blocks[-1]
    data = _first_rows(rows, run)
    header_line = None
    if any(_has_numbers(row, date_column) for row in data):
        header_line = _find_header(rows, gap, data, date_column)

    repeats_header = False
    if header_line is not None:
        header = rows[header_line]
        repeats_header = header == table.header
        has_title = bool(_title(rows[gap.start : header_line]))
        is_new = has_title or not repeats_header
        if is_new and not _has_numbers(header, date_column):
            blocks.append(_new_table(rows, gap, header_line, date_column))
            return

    if not repeats_header:
        _refuse_stray_rows(rows, gap, date_column)
    if date_column is None:
        # Without dates, a row of empty cells is the only sign of a missing period.
        table.lines += [line for line in gap if rows[line] and not _has_text(rows[line])]


def _new_table(rows: list[Row], above: range, header_line: int, date_column: int | None) -> Block:
    """A table without its data so far, from the lines ``above`` that data."""
    _refuse_mistyped_dates(rows, range(header_line + 1, above.stop), date_column)
    before_header = rows[above.start : header_line]
    first_name, *other_names = rows[header_line]
    header = [first_name.lstrip("# "), *other_names]
    has_codes = holds_codes(rows[header_line])
    return Block(
        title=_title(before_header),
        header=distinct_names(header, before_header, date_column),
        metadata=rows[header_line + 1 : above.stop],
        date_column=date_column,
        labels=descriptions(before_header, header) if has_codes else [],
    )


def _title(before_header: list[Row]) -> str:
    """The words of the last row that has any."""
    for row in reversed(before_header):
        if any(row):
            return " ".join(cell for cell in row if cell)
    return ""


def _find_header(rows: list[Row], above: range, data: list[Row], date_column: int | None) -> int | None:
    """Which of the lines ``above`` the data names every column that has numbers."""
    needed = _columns_needing_names(data, date_column)
    candidates = [line for line in above if _names_columns(rows[line], needed)]
    if not candidates:
        return None
    uncommented = [line for line in candidates if not _is_comment(rows[line])]
    candidates = uncommented or [candidates[-1]]

    naming_dates = [line for line in candidates if _names_dates(rows[line], date_column)]
    if naming_dates:
        return naming_dates[-1]
    with_codes = [line for line in candidates if holds_codes(rows[line])]
    if with_codes:
        return with_codes[-1]
    if date_column is not None:
        blank_above_dates = [line for line in candidates if not cell_at(rows[line], date_column)]
        if blank_above_dates:
            return blank_above_dates[0]
    return candidates[-1]


def _columns_needing_names(data: list[Row], date_column: int | None) -> list[int]:
    """The columns that often hold numbers; a leading column of row labels needs no name."""
    numbers_in_column = Counter(
        column for row in data for column, cell in enumerate(row) if column != date_column and is_number(cell)
    )
    numeric = [column for column, count in numbers_in_column.items() if count > len(data) / 3]
    if len(numbers_in_column) == 1:
        return numeric
    return [column for column in numeric if column != 0]


def _names_columns(row: Row, columns: list[int]) -> bool:
    """Whether the row fills the ``columns``. Numbers alone are names only after an empty first cell."""
    if not any(row) or not all(cell_at(row, column) for column in columns):
        return False
    return _has_text(row) or not row[0]


def _names_dates(row: Row, date_column: int | None) -> bool:
    leading_cells = row[: (date_column or 0) + 3]
    # In a row of metadata, "Quarter" is each series' frequency.
    is_metadata = cell_at(row, 0).casefold() in ("frequency", "periodicity")
    return not is_metadata and any(cell.casefold() in DATE_NAMES for cell in leading_cells)


def _refuse_mistyped_dates(rows: list[Row], lines: range, date_column: int | None) -> None:
    """Around a table, a row of numbers is metadata or a total, unless it starts like a mistyped date."""
    if date_column is None:
        return
    for line in lines:
        date = cell_at(rows[line], date_column)
        is_like_a_date = date[:1].isdigit() or looks_like_date(without_flag(date))
        if is_like_a_date and not is_range(date) and _has_numbers(rows[line], date_column):
            raise _invalid_date(line, date)


def _refuse_stray_rows(rows: list[Row], lines: range, date_column: int | None) -> None:
    """Inside a table, numbers need a date. Where there are no dates, several cells of text are no data."""
    for line in lines:
        row = rows[line]
        if date_column is None:
            text_cells = [cell for cell in row if is_text(cell)]
            if len(text_cells) > 1 and not _is_comment(row):
                raise FileError(f"line {line + 1} has text where numbers belong: {row[0]!r}.")
        elif _has_numbers(row, date_column) and not is_range(cell_at(row, date_column)):
            raise _invalid_date(line, cell_at(row, date_column))


def _invalid_date(line: int, cell: str) -> FileError:
    return FileError(f"line {line + 1} has no valid date: {cell!r}.")
