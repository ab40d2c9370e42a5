"""From a file's bytes to grids of cells or, for formats that have types of their own, to a frame.

A `FileError` raised here completes the sentence "Cannot read FILE: ...".
"""

import codecs
import csv
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayesqlp import _options
from bayesqlp.errors import FileError, warn

MOST_BYTES = 250_000_000
MOST_UNPACKED = 1_000_000_000
MOST_CELLS = 50_000_000

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods", ".dta", ".parquet")
_END_OF_DOS_FILE = "\x1a"

# The bytes with which each format starts.
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_STATA = b"<stata_dta>"


@dataclass(frozen=True)
class Grid:
    """The cells of a sheet or a text file."""

    name: str  # of the sheet, or of the file in an archive
    rows: list[list[str]]
    separator: str = ""  # none in a workbook


@dataclass(frozen=True)
class FormatOptions:
    """The options of `bayesqlp.read` that are needed to get at the cells."""

    sheet: str | int | None
    member: str | None
    separator: str | None
    encoding: str | None


class _File(NamedTuple):
    name: str
    content: bytes


def contents(name: str, content: bytes, options: FormatOptions) -> list[Grid] | pd.DataFrame:
    """The format is told from the bytes, since downloads often have the wrong suffix."""
    name, content = _unpacked(_File(name, content), options.member)
    if content.startswith((_ZIP, _OLD_EXCEL)):  # the only zip files left are workbooks
        return _sheets(content, options.sheet)
    if options.sheet is not None:
        raise FileError("it is no workbook, and so has no sheet.")
    if content.startswith((_PARQUET, _STATA)) or _is_old_stata(content):
        return _typed_frame(content)
    try:
        return [_text_grid(name, content, options.encoding, options.separator)]
    except csv.Error as error:
        raise FileError(f"it is no table ({error}); a quotation mark may be unclosed.") from error


def check_limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise FileError(f"it has more than the limit of {limit:,} {what}.")


def pick(kind: str, wanted: object, names: list[str]) -> int:
    """The position of what is ``wanted``: by its name, by a part of it that no other has, or by its number from 1."""
    text = str(wanted).casefold()
    matches = [position for position, name in enumerate(names) if name.casefold() == text]
    if not matches and text.isdigit() and 1 <= int(text) <= len(names):
        return int(text) - 1
    if not matches:
        matches = [position for position, name in enumerate(names) if text in name.casefold()]
    if len(matches) != 1:
        raise FileError(_options.unknown(kind, wanted, names, numbered=True))
    return matches[0]


# Archives


def _unpacked(file: _File, member: str | None) -> _File:
    """The table's file inside an archive, or the file itself if it is no archive."""
    inner = _extract(file, member)
    if inner is None:
        return file
    check_limit(len(inner.content), MOST_BYTES, "bytes")
    if _extract(inner, member) is not None:
        raise FileError("it holds another archive. Unpack it first.")
    return inner


def _extract(file: _File, member: str | None) -> _File | None:
    """None if the file is no archive."""
    try:
        if file.content.startswith(_ZIP):
            return _unzip(file.content, member)
        if file.content.startswith(_GZIP):
            stream = gzip.GzipFile(fileobj=io.BytesIO(file.content))
            return _File(file.name, stream.read(MOST_BYTES + 1))
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FileError(f"it is a damaged or protected archive ({error}).") from error
    return None


def _unzip(content: bytes, member: str | None) -> _File | None:
    """The table in an archive; None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked_size = sum(entry.file_size for entry in archive.infolist())
        check_limit(unpacked_size, MOST_UNPACKED, "bytes once unpacked")
        names = archive.namelist()
        is_workbook = "[Content_Types].xml" in names or "mimetype" in names
        if is_workbook:
            return None
        name = _chosen_member(names, member)
        return _File(name, archive.read(name))


def _chosen_member(names: list[str], member: str | None) -> str:
    tables = [name for name in names if name.lower().endswith(_TABLE_SUFFIXES) and not name.startswith("__MACOSX")]
    if not tables:
        raise FileError("it holds 0 tables.")
    without_readme = [name for name in tables if "readme" not in name.lower()]
    tables = without_readme or tables
    if member is not None:
        return tables[pick("member", member, tables)]
    if len(tables) > 1:
        raise FileError(f"it holds {len(tables)} tables; set member to one of {', '.join(tables)}.")
    return tables[0]


# Workbooks


def _sheets(content: bytes, sheet: str | int | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None:
            names = [names[pick("sheet", sheet, names)]]
        grids = []
        for name in names:
            cells = book.get_sheet_by_name(name)
            check_limit(cells.height * cells.width, MOST_CELLS, "cells")
            rows = [[_cell_text(value) for value in row] for row in cells.to_python(skip_empty_area=False)]
            grids.append(Grid(name, rows))
        return grids
    except CalamineError as error:
        raise FileError(f"it is a damaged or protected workbook ({error}).") from error


def _cell_text(value: object) -> str:
    """Numbers get an exponent, so that no guess at a decimal mark can touch them."""
    if isinstance(value, float) and not value.is_integer():
        text = repr(value)
        return text if "e" in text else f"{text}e0"
    if isinstance(value, float | bool):
        return str(int(value))
    return str(value).strip()


# Stata and Parquet


def _is_old_stata(content: bytes) -> bool:
    if len(content) <= 4:
        return False
    version, byte_order, file_type = content[:3]
    return 102 <= version <= 115 and byte_order in (1, 2) and file_type == 1


def _typed_frame(content: bytes) -> pd.DataFrame:
    try:
        if content.startswith(_PARQUET):
            return _parquet_frame(content)
        return pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except FileError:
        raise
    except Exception as error:  # their parsers fail in many ways on a damaged file
        raise FileError(f"it is damaged or truncated ({error}).") from error


def _parquet_frame(content: bytes) -> pd.DataFrame:
    """The table, with its index among the columns unless that only numbers the rows."""
    from pyarrow import parquet

    metadata = parquet.read_metadata(io.BytesIO(content))
    check_limit(metadata.num_rows * metadata.num_columns, MOST_CELLS, "cells")
    frame = pd.read_parquet(io.BytesIO(content))
    if frame.index.name is None and frame.index.dtype.kind == "i":
        return frame
    if any(frame.index.names):
        return frame.reset_index()
    return frame.reset_index(names="date")


# Text


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and its encoding if that had to be guessed."""
    known_encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(known_encoding or "utf-8").lstrip("\ufeff"), None
    except LookupError as error:
        raise FileError(f"the encoding {encoding!r} is unknown.") from error
    except UnicodeError as error:
        if known_encoding:
            raise FileError(f"it is not valid {known_encoding}; set encoding.") from error
    patched = content.decode("utf-8", "replace")
    stray_bytes = patched.count("\ufffd")
    non_ascii = len(patched) - len(patched.encode("ascii", "ignore"))
    if 2 * stray_bytes < non_ascii:
        return patched, "UTF-8 with stray bytes"
    guess = _guessed_encoding(content)
    return content.decode(guess, "replace"), guess


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:  # UTF-16 without its mark
        zeros_come_first = head[0::2].count(0) > head[1::2].count(0)
        return "utf-16-be" if zeros_come_first else "utf-16-le"
    return None


def _guessed_encoding(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing about an encoding, and Western Europe's is by far the most common.
    words = b"\n".join(line for line in content[:1_000_000].splitlines() if not line.isascii())
    plausible = []
    for match in from_bytes(words):
        if match.chaos < 0.2:
            plausible += match.could_be_from_charset
    if "cp1252" in plausible or not plausible or len(words) < 32:
        return "cp1252"
    return plausible[0]


def _text_grid(name: str, content: bytes, encoding: str | None, separator: str | None) -> Grid:
    text, guessed_encoding = decoded(content, encoding)
    if _is_other_format(text):
        raise FileError("it is not CSV, TSV, Excel, Stata, Parquet or a zip file of one of them.")
    if guessed_encoding:
        warn(f"{name} is not in UTF-8, and was read as {guessed_encoding}. If names look wrong, set encoding.")
    declares_separator = text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n", "")  # Excel's first line, "sep=;"
    if declares_separator:
        separator = separator or text[4]
        text = text[5:]
    separator = separator or _detected_separator(text)
    cells = text.count("\n")
    if separator != " ":  # spaces also pad the columns
        cells += text.count(separator)
    check_limit(cells, MOST_CELLS, "cells")
    return Grid(name, _split(text.rstrip(_END_OF_DOS_FILE), separator), separator)


def _is_other_format(text: str) -> bool:
    start = text.lstrip()[:5].lower()
    is_binary = "\0" in text[:4000]
    is_json = start.startswith(("{", "["))
    is_markup = start in ("<!doc", "<html", "<?xml")
    return is_binary or is_json or is_markup


def _detected_separator(text: str) -> str:
    """The first that splits most lines into several fields. Commas come late, since they may be decimal marks."""
    lines = [line for line in text[:200_000].splitlines() if line.strip() and not line.startswith("#")]
    stride = max(1, len(lines) // 300)
    sample = "\n".join(lines[::stride])
    shares = {separator: _share_split(sample, separator) for separator in ("\t", ";", "|", ",", " ")}
    for separator, share in shares.items():
        if share > 0.5:
            return separator
    # A comma wins a tie, as in a file of one column.
    return max((",", "|", ";", "\t"), key=lambda separator: shares[separator])


def _share_split(text: str, separator: str) -> float:
    """The share of the rows that have more than one field."""
    rows = _split(text, separator)
    split_rows = [row for row in rows if len(row) > 1]
    return len(split_rows) / max(len(rows), 1)


def _split(text: str, separator: str) -> list[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.strip() for line in lines)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]
