"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesqlp.errors import FileError

MISSING = {
    "", ".", "..", "...", "…", "-", "--", "\u2013", "\u2014", ":", "na", "n/a", "n.a.", "n.a", "nan", "nd", "null",
    "none", "missing", "#n/a", "#n/a n/a", "#na", "#nv", "<na>", "nat", "#value!", "#div/0!", "#ref!", "#num!",
    "---", "(na)", "n.d.", *("." * count for count in range(4, 13)),
}  # fmt: skip
_DECORATION = re.compile(
    r"^[$€£¥]\s*"  # a currency in front
    r"|(?<=^[-+(])[$€£¥]"  # or after the sign
    r"|\s*[%$€£¥](?=\)?$)"  # a unit behind
    r"|(?<=\d)[\s'\u2019](?=\d{3}(?!\d))"  # a space or an apostrophe between thousands
    r"|(?<=\d)(?:\s+[epr]|\s*[(\[][epr][)\]])$"  # estimated, provisional or revised
    r"|^'"  # a spreadsheet's mark for text
)
# A number under each decimal mark; the other mark may group its digits.
_FORMS = {
    ".": re.compile(r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:[eE][-+]?\d+)?"),
}
_EITHER_MARK = ".,"
_EXACT = re.compile(r"-?\d+\.\d+e[-+]?\d+")  # as numbers come from a workbook


def _bare(cell: str) -> str:
    """The cell without its decoration, and with a plain minus in front if it is negative."""
    text = cell.replace("\u2212", "-").replace("\u2013", "-")
    text = _DECORATION.sub("", text)
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    if text.endswith("-"):
        return f"-{text[:-1]}"
    return text


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(form.fullmatch(bare) for form in _FORMS.values())


def parse_columns(columns: Mapping[str, Sequence[str]], decimal: str | None, separator: str) -> dict[str, pd.Series]:
    """Floats where a column has only numbers; other cells stay text, and are an error only if the column is used.

    A column that does not show its decimal mark takes that of the others.
    """
    bare_cells = {name: _bare_forms(cells) for name, cells in columns.items()}
    examples = {name: _examples_by_mark(bare.values()) for name, bare in bare_cells.items()}
    marks_in_table: set[str] = set()
    for column_examples in examples.values():
        marks_in_table |= _marks_shown(column_examples)

    parsed = {}
    for name, cells in columns.items():
        mark = decimal or _decimal_mark(name, examples[name], marks_in_table, separator)
        values = {cell: _value(cell, bare, mark) for cell, bare in bare_cells[name].items()}
        if not decimal and _EITHER_MARK in examples[name] and mark in examples[name]:
            _refuse_stray_mark(name, bare_cells[name], values, mark)
        has_text = any(isinstance(value, str) for value in values.values())
        parsed[name] = pd.Series([values[cell] for cell in cells], dtype=object if has_text else float)
    return parsed


def _bare_forms(cells: Sequence[str]) -> dict[str, str]:
    """Each distinct cell with its `_bare` form."""
    return {cell: _bare(cell) for cell in dict.fromkeys(cells)}


def _examples_by_mark(bare_cells: Iterable[str]) -> dict[str, str]:
    """The first cell that only a decimal point explains (under "."), only a comma (","), or `_EITHER_MARK`."""
    examples: dict[str, str] = {}
    for cell in bare_cells:
        has_mark = "." in cell or "," in cell
        if has_mark and not _EXACT.fullmatch(cell):
            fitting_marks = "".join(mark for mark, form in _FORMS.items() if form.fullmatch(cell))
            examples.setdefault(fitting_marks, cell)
    return examples


def _marks_shown(examples: Mapping[str, str]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    return {mark for mark in _FORMS if mark in examples}


def _decimal_mark(name: str, examples: Mapping[str, str], marks_in_table: set[str], separator: str) -> str:
    """The mark that the column shows, or else the one that the rest of the table shows."""
    own_marks = _marks_shown(examples)
    if len(own_marks) > 1:
        raise _unclear_mark(name, f"{examples['.']!r} and {examples[',']!r}")
    marks = own_marks or marks_in_table
    if len(marks) == 1:
        return next(iter(marks))
    ambiguous = examples.get(_EITHER_MARK)
    if ambiguous is None:  # the mark makes no difference
        return "."
    if not marks and separator != ";" and "," not in ambiguous:
        return "."  # 1.234 is a decimal wherever nothing hints at another habit
    raise _unclear_mark(name, repr(ambiguous))


def _unclear_mark(name: str, example: str) -> FileError:
    return FileError(f"the decimal mark of {example} in column {name!r} is unclear; set decimal to '.' or ','.")


def _value(cell: str, bare: str, mark: str) -> float | str:
    """The cell's number, NaN if it marks a missing value, or else its text."""
    if _EXACT.fullmatch(bare):
        return float(bare)
    if _FORMS[mark].fullmatch(bare):
        if mark == ".":
            return float(bare.replace(",", ""))
        return float(bare.replace(".", "").replace(",", "."))
    if cell.casefold() in MISSING:
        return np.nan
    if cell.lstrip("+-").casefold() == "inf":
        return float(cell)
    return cell


def _refuse_stray_mark(name: str, bare: Mapping[str, str], values: Mapping[str, float | str], mark: str) -> None:
    """1.375 among values such as 1,25 is more likely a slip than a thousand times larger."""
    other_mark = "," if mark == "." else "."
    sizes = {cell: abs(value) for cell, value in values.items() if isinstance(value, float) and np.isfinite(value)}
    largest_with_mark = max((size for cell, size in sizes.items() if mark in bare[cell]), default=np.inf)
    for cell, size in sizes.items():
        has_only_other_mark = other_mark in bare[cell] and mark not in cell
        if has_only_other_mark and _FORMS[other_mark].fullmatch(bare[cell]) and size > 50 * largest_with_mark:
            raise FileError(f"{cell!r} in column {name!r} may have the wrong decimal mark; correct it or set decimal.")
