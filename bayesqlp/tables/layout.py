"""From a tidy frame of estimates to the lines of a printed table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp._words import MINUS, term_label

HEADINGS = "headings"
PANEL = "panel"
ESTIMATES = "estimates"
BELOW = "below"  # their intervals or standard errors
STAR = "*"
DAGGER = "†"
VALUES = ("estimate", "std_error", "lower", "upper")
_MISSING = "n/a"
_MARK = "(mark)"  # columns that no key is named like
_FIXED = "(fixed)"
_PAGE_WIDTH = 110  # characters of small type between margins of an inch
_PADDING = 3  # characters between two columns
_KEY_NAMES = {"tau": "τ", "term": "Regressor", "method": ""}


class Cell(NamedTuple):
    """``text`` is what is printed. A spreadsheet takes any ``number``, and shows it ``between`` two marks."""

    text: str = ""
    number: float | None = None
    between: tuple[str, str] = ("", "")


class Line(NamedTuple):
    kind: str
    stub: Sequence[str]  # what a row is about; a panel has its title alone
    cells: Sequence[Cell] = ()


@dataclass(frozen=True)
class Design:
    """Which of a frame's keys go where, and how its numbers are written. The other keys that vary make panels."""

    rows: Sequence[str]
    column: str | None
    uncertainty: str
    digits: int
    stars: bool
    labels: Mapping[str, str]


def keys_of(frame: pd.DataFrame) -> list[str]:
    """The columns that say what a row is about, which come before its estimate."""
    return list(frame.columns[: list(frame.columns).index("estimate")])


def is_fixed(frame: pd.DataFrame) -> pd.Series:
    """The entries that were not estimated, as an impact that the ordering rules out. Simulated ones have rounding."""
    if "lower" in frame:
        return pd.Series(np.isclose(frame["lower"], frame["upper"], rtol=1e-9, atol=0), frame.index)
    return frame.get("std_error", pd.Series(1.0, frame.index)) == 0


def excludes_zero(frame: pd.DataFrame) -> pd.Series:
    return (frame["lower"] > 0) | (frame["upper"] < 0)


def is_outside(frame: pd.DataFrame) -> pd.Series:
    """The estimates that lie outside their own interval, as a smoothed one can."""
    if "lower" not in frame:
        return pd.Series(data=False, index=frame.index)
    return ((frame["estimate"] < frame["lower"]) | (frame["estimate"] > frame["upper"])) & ~is_fixed(frame)


def suitable_digits(frame: pd.DataFrame) -> int:
    """Two digits of a typical margin of error, or without any three of a typical estimate."""
    sizes = frame["estimate"].abs() / 10
    if "lower" in frame:
        sizes = (frame["upper"] - frame["lower"]) / 2
    elif "std_error" in frame:
        sizes = frame["std_error"]
    usable = sizes[np.isfinite(sizes) & (sizes > 0) & ~is_fixed(frame)]
    return max(0, 1 - math.floor(math.log10(usable.median()))) if len(usable) else 2


def _marked(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """With the mark that follows each estimate, and whether it is fixed."""
    fixed = is_fixed(frame)
    marks = pd.Series("", frame.index)
    if design.stars:
        marks[excludes_zero(frame) & ~fixed] = STAR
    marks[is_outside(frame)] = DAGGER
    keys = keys_of(frame)
    values = [name for name in VALUES if name in frame]
    return frame[[*keys, *values]].assign(**{_MARK: marks, _FIXED: fixed})


def _written(value: float, digits: int) -> str:
    if math.isnan(value):
        return _MISSING
    if math.isinf(value):
        return "∞" if value > 0 else f"{MINUS}∞"
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", MINUS)  # adding zero drops a zero's sign


def _estimate(entry: pd.Series, design: Design) -> Cell:
    if math.isnan(entry["estimate"]):
        return Cell(_MISSING)
    return Cell(_written(entry["estimate"], design.digits) + entry[_MARK], entry["estimate"], ("", entry[_MARK]))


def _below(entry: pd.Series, design: Design) -> Cell:
    if entry[_FIXED]:
        return Cell()
    if design.uncertainty == "std_error":
        error = entry["std_error"]
        return Cell(_MISSING) if math.isnan(error) else Cell(f"({_written(error, design.digits)})", error, ("(", ")"))
    lower = entry["lower"]
    upper = entry["upper"]
    if math.isnan(lower) and math.isnan(upper):  # a confidence set can be
        return Cell("empty")
    return Cell(f"[{_written(lower, design.digits)}, {_written(upper, design.digits)}]")


def _key_name(key: str, labels: Mapping[str, str]) -> str:
    return labels.get(key, _KEY_NAMES.get(key, key.replace("_", " ").capitalize()))


def _value_name(value: object, labels: Mapping[str, str]) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return term_label(text, labels)


def _heading(key: str, value: object, labels: Mapping[str, str]) -> str:
    """A number means nothing without its key, as a name does."""
    name = _value_name(value, labels)
    if key == "tau":
        return f"{_key_name(key, labels)} = {name}"
    return name if isinstance(value, str) else f"{_key_name(key, labels)} {name}"


def _row_lines(entries: pd.DataFrame, stub: Sequence[str], columns: Sequence[object], design: Design) -> Iterator[Line]:
    by_column = {None if design.column is None else row[design.column]: row for _, row in entries.iterrows()}
    present = [by_column.get(column) for column in columns]
    yield Line(ESTIMATES, stub, [Cell() if entry is None else _estimate(entry, design) for entry in present])
    if design.uncertainty != "none":
        cells = [Cell() if entry is None else _below(entry, design) for entry in present]
        if any(cell.text for cell in cells):
            yield Line(BELOW, [""] * len(stub), cells)


def _in_order(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[tuple, pd.DataFrame]]:
    """Its groups, with each key's values in the order in which they first come."""
    if not keys:
        yield (), frame
        return
    first, *others = keys
    for value, group in frame.groupby(first, sort=False, dropna=False):
        for values, rows in _in_order(group, others):
            yield (value, *values), rows


def _stub(row: tuple, previous: tuple, labels: Mapping[str, str]) -> list[str]:
    """What a row shares with the one above it is not repeated."""
    names = []
    for end, value in enumerate(row, 1):
        is_repeated = row[:end] == previous[:end]
        names.append("" if is_repeated else _value_name(value, labels))
    return names


def _block(frame: pd.DataFrame, columns: Sequence[object], design: Design) -> list[Line]:
    labels = design.labels
    names = ["Estimate"] if design.column is None else [_heading(design.column, each, labels) for each in columns]
    lines = [Line(HEADINGS, [_key_name(key, labels) for key in design.rows], list(map(Cell, names)))]
    placed = [*design.rows, design.column]
    panel_keys = [key for key in keys_of(frame) if key not in placed and frame[key].nunique(dropna=False) > 1]
    for panel, entries in _in_order(frame, panel_keys):
        if panel:
            headings = [_heading(key, value, labels) for key, value in zip(panel_keys, panel, strict=True)]
            lines.append(Line(PANEL, ["; ".join(headings)]))
        previous: tuple = ()
        for row, own in _in_order(entries, design.rows):
            lines += _row_lines(own, _stub(row, previous, labels), columns, design)
            previous = row
    return lines


def column_widths(lines: Sequence[Line]) -> list[int]:
    """In characters: of the stub's columns, and then of the others."""
    rows = [[*line.stub, *(cell.text for cell in line.cells)] for line in lines if line.kind != PANEL]
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def blocks(frame: pd.DataFrame, design: Design) -> list[list[Line]]:
    """One, or several with as many of the columns as fit a page."""
    frame = _marked(frame, design)
    columns = [None] if design.column is None else list(frame[design.column].unique())
    whole = _block(frame, columns, design)
    widths = np.array(column_widths(whole)) + _PADDING
    stub = len(design.rows)
    fitting = max((_PAGE_WIDTH - widths[:stub].sum()) // widths[stub:].max(), 1)
    if fitting >= len(columns):
        return [whole]
    block_count = math.ceil(len(columns) / fitting)
    in_each = math.ceil(len(columns) / block_count)
    return [_block(frame, columns[first : first + in_each], design) for first in range(0, len(columns), in_each)]
