"""The options with which a file is read, in Python, in a study and on the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from bayesqlp import _options
from bayesqlp.data.date_labels import FREQUENCIES
from bayesqlp.errors import SpecificationError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """As `bayesqlp.read` describes them."""

    sheet: str | int | None = None
    table: str | int | None = None
    member: str | None = None
    day_first: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    missing: object = ()
    wide: str | None = None
    frequency: str | None = None
    where: Mapping[str, object] | None = None
    header: int | Sequence[int] | None = None
    dates_across: bool | None = None
    series: str | Sequence[str] | bool | None = None

    def __post_init__(self) -> None:
        for name, flag in (("day_first", self.day_first), ("dates_across", self.dates_across)):
            if flag is not None:
                _options.flag(name, flag)
        if self.decimal is not None:
            _options.choice("decimal", self.decimal, (".", ","))
        if self.frequency is not None:
            _options.choice("frequency", self.frequency, FREQUENCIES)
        if self.where is not None and not isinstance(self.where, Mapping):
            raise SpecificationError("where maps columns to the values to keep, such as {'geo': ['DE', 'FR']}.")
        if self.separator is not None:
            _check_separator(self.separator)

    @property
    def header_lines(self) -> list[int]:
        """From 0."""
        given = [] if self.header is None else _options.listed(self.header)
        return sorted({_options.integer("header, which counts lines from 1,", line, 1) - 1 for line in given})


OPTIONS = tuple(field.name for field in fields(ReadOptions))


def _check_separator(separator: object) -> None:
    is_one_character = isinstance(separator, str) and len(separator) == 1
    if not is_one_character or separator in ('"', "\r", "\n"):
        raise SpecificationError(f"separator must be one character, not {separator!r}.")
