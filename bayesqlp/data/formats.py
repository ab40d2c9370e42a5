"""From a file's bytes to grids of cells or, for formats that have types of their own, to a frame.

A `FileError` raised here completes the sentence "Cannot read FILE: ...".
"""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeVar

import pandas as pd

from bayesqlp import _options
from bayesqlp.data import typed_formats
from bayesqlp.data.encodings import decoded
from bayesqlp.errors import FileError, warn

T = TypeVar("T")

MOST_BYTES = 250_000_000
MOST_UNPACKED = 1_000_000_000
MOST_CELLS = 50_000_000

_MOST_BLANK_ROWS = 10_000  # in a row, after which the table has ended
_MOST_STRAYS = 10
_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xls",
    ".xlsx",
    ".ods",
    ".dta",
    ".parquet",
    ".rda",
    ".rdata",
    ".rds",
    ".mat",
)
_END_OF_DOS_FILE = "\x1a"

# The bytes with which each format starts.
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")
_XZ = b"\xfd7zXZ\x00"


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


def contents(name: str, content: bytes, options: FormatOptions) -> list[Grid] | dict[str, pd.DataFrame]:
    """Grids, or frames by name. The format is told from the bytes, since downloads often have the wrong suffix."""
    name, content = _unpacked(_File(name, content), options.member)
    if content.startswith((_ZIP, _OLD_EXCEL)):  # the only zip files left are workbooks
        return _sheets(content, options.sheet)
    if options.sheet is not None:
        raise FileError("it is no workbook, and so has no sheet.")
    frames = typed_formats.frames(content, lambda cells: check_limit(cells, MOST_CELLS, "cells"))
    if frames is not None:
        return frames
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


def _without_strays(rows: Iterable[list[T]], name: str) -> list[list[T]]:
    """The rows up to a very long blank, which only a few stray cells may follow."""
    remaining = iter(rows)
    kept: list[list[T]] = []
    blank_rows = 0
    for row in remaining:
        kept.append(row)
        blank_rows = blank_rows + 1 if row.count("") == len(row) else 0  # type: ignore[arg-type]
        if blank_rows == _MOST_BLANK_ROWS:
            del kept[-blank_rows:]
            break
    filled = (cell for row in filter(any, remaining) for cell in row if cell != "")
    strays = list(islice(filled, _MOST_STRAYS + 1))
    if len(strays) > _MOST_STRAYS:
        raise FileError(f"it goes on after {_MOST_BLANK_ROWS:,} blank rows from line {len(kept) + 1}. Delete them.")
    if strays:
        warn(f"Far below the table in {name}, these cells were ignored: {', '.join(map(repr, strays))}.")
    return kept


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
        stream = _decompressing(file.content)
        if stream is not None:
            return _File(file.name, stream.read(MOST_BYTES + 1))
    except FileError:
        raise
    except (zipfile.BadZipFile, OSError, lzma.LZMAError, zlib.error, EOFError, RuntimeError) as error:
        raise FileError(f"it is a damaged or protected archive ({error}).") from error
    return None


def _decompressing(content: bytes) -> io.BufferedIOBase | None:
    """R packs its files in any of the three ways."""
    if content.startswith(_GZIP):
        return gzip.GzipFile(fileobj=io.BytesIO(content))
    if content.startswith(_XZ):
        return lzma.LZMAFile(io.BytesIO(content))
    return bz2.BZ2File(io.BytesIO(content)) if _BZIP2.match(content) else None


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
            check_limit(cells.height * cells.width, MOST_CELLS, "cells, counted up to the farthest that is filled")
            rows = _without_strays(cells.to_python(skip_empty_area=False), name)
            grids.append(Grid(name, [[_cell_text(value) for value in row] for row in rows]))
        return grids
    except CalamineError as error:
        if "limit" in str(error):
            raise FileError(
                f"a sheet spans too many cells ({error}). Delete any stray cell far from the table."
            ) from error
        raise FileError(f"it is a damaged or protected workbook ({error}).") from error


def _cell_text(value: object) -> str:
    """Numbers get an exponent, so that no guess at a decimal mark can touch them."""
    if isinstance(value, float) and not value.is_integer():
        text = repr(value)
        return text if "e" in text else f"{text}e0"
    if isinstance(value, float | bool):
        return str(int(value))
    return str(value).strip()


# Text


def _text_grid(name: str, content: bytes, encoding: str | None, separator: str | None) -> Grid:
    text, guessed_encoding = decoded(content, encoding)
    if _is_other_format(text):
        raise FileError("it is not CSV, TSV, Excel, Stata, R, MATLAB, Parquet or a zip file of one of them.")
    if guessed_encoding:
        warn(f"{name} is not in UTF-8, and was read as {guessed_encoding}. If names look wrong, set encoding.")
    declares_separator = text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n", "")  # Excel's first line, "sep=;"
    if declares_separator:
        separator = separator or text[4]
        text = text[5:]
    text = text.rstrip(_END_OF_DOS_FILE).rstrip("\r\n")
    separator = separator or _detected_separator(text)
    cells = text.count("\n")
    if separator != " ":  # spaces also pad the columns
        cells += text.count(separator)
    check_limit(cells, MOST_CELLS, "cells")
    rows = _without_strays(_fields(text, separator), name)
    return Grid(name, [[cell.strip() for cell in row] for row in rows], separator)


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
    rows = list(_fields(text, separator))
    split_rows = [row for row in rows if len(row) > 1]
    return len(split_rows) / max(len(rows), 1)


def _fields(text: str, separator: str) -> Iterable[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
