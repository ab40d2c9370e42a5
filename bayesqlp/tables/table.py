"""A table for a paper."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import PathLike, write_whole
from bayesqlp._types import Names
from bayesqlp.errors import SpecificationError
from bayesqlp.tables import formats
from bayesqlp.tables.layout import DAGGER, VALUES, Design, blocks, is_outside, keys_of, suitable_digits

UNCERTAINTIES = {"interval": "lower", "std_error": "std_error", "none": "estimate"}  # and the column that each needs
_ROW_KEYS = ("horizon", "term", "driver", "series", "date", "origin")  # the first that a frame has makes its rows
_MOST_ENTRIES = 20_000
_OF_THE_DAGGER = (
    f"{DAGGER} marks an estimate outside its own interval, as smoothing's bias can cause; go by the interval."
)


def chosen_uncertainty(frame: pd.DataFrame, given: str | None) -> str:
    """By default the first kind that the frame has."""
    if given is None:
        return next(kind for kind, column in UNCERTAINTIES.items() if column in frame)
    if UNCERTAINTIES[_options.choice("uncertainty", given, UNCERTAINTIES)] not in frame:
        offered = " or ".join(repr(kind) for kind, column in UNCERTAINTIES.items() if column in frame)
        raise SpecificationError(f"These estimates have no {given}. Ask for {offered}.")
    return given


def _default_rows(frame: pd.DataFrame, free: Sequence[str]) -> list[str]:
    """With a horizon goes its date, if it has just one, and results that are compared stand below one another."""
    varying = [key for key in free if frame[key].nunique() > 1]
    candidates = [*(key for key in _ROW_KEYS if key in free), *varying, *free]
    rows = candidates[:1]
    if rows == ["horizon"] and "date" in free and frame.groupby("horizon")["date"].nunique().max() == 1:
        rows.append("date")
    return [*rows, "method"] if "method" in varying and "method" not in rows else rows


def _placed(frame: pd.DataFrame, rows: Names | None, columns: str | None) -> tuple[list[str], str | None]:
    keys = keys_of(frame)
    down = [] if rows is None else [_options.choice("key in rows", key, keys) for key in _options.names("rows", rows)]
    free = [key for key in keys if key not in down]
    across = None if columns is None else _options.choice("key in columns", columns, free)
    if across is None and "tau" in free and len(keys) > 1:
        across = "tau"
    down = down or _default_rows(frame, [key for key in free if key != across])
    if not down:
        raise SpecificationError("A table needs a key for its rows, which is a column before estimate.")
    others = [key for key in free if key not in down and frame[key].nunique() > 1]
    if across is None and others:
        across = others[-1]
    return down, across


def _checked_frame(frame: object) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or "estimate" not in frame or frame.empty:
        raise SpecificationError("A Table needs a frame with rows and a column estimate. bq.export writes any other.")
    _options.within_reason("The number of entries in a table", len(frame), _MOST_ENTRIES)
    if ("lower" in frame) != ("upper" in frame) or set(VALUES) & set(keys_of(frame)):
        raise SpecificationError("After estimate, a table's frame may have std_error, and both lower and upper.")
    if not keys_of(frame) or frame.duplicated(keys_of(frame)).any():
        raise SpecificationError("The columns before estimate must tell all rows of a table's frame apart.")
    return frame.reset_index(drop=True)


class Table:
    """Estimates laid out for a paper. It prints as text, shows as HTML in notebooks, and has a method for each format.

    A result's ``table()`` returns one, with its title and its note written. Build one yourself from any other frame
    that has a column ``estimate``, such as that of ``contrast()`` or ``connectedness()``.

    Parameters
    ----------
    frame
        The columns before ``estimate`` are its keys. Those that go in neither ``rows`` nor ``columns`` make panels.
    uncertainty
        What stands below each estimate: ``"interval"``, ``"std_error"`` or ``"none"``. By default the first that
        the frame has.
    rows, columns
        The keys that run down the side, and the one across the top; by default ``horizon`` and ``tau``.
    digits
        Decimal places; by default enough for two digits of a typical margin of error.
    labels
        Words for any names and keys, such as ``{"gdp_growth": "GDP growth", "horizon": "Quarters ahead"}``.
    title, note
        Plain text, for above and below.
    stars
        Mark the estimates whose interval excludes zero.

    Examples
    --------
    >>> import bayesqlp as bq, pandas as pd
    >>> frame = pd.DataFrame({"horizon": [1, 4], "tau": 0.1, "estimate": [-1.5, 0.25], "std_error": [0.5, 0.75]})
    >>> bq.Table(frame, digits=2).to_markdown().splitlines()[-2:]
    ['| 4 | 0.25 |', '|  | (0.75) |']
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        uncertainty: str | None = None,
        *,
        rows: Names | None = None,
        columns: str | None = None,
        digits: int | None = None,
        labels: Mapping[str, str] | None = None,
        title: str = "",
        note: str = "",
        stars: bool = False,
    ) -> None:
        self._frame = frame = _checked_frame(frame)
        if _options.flag("stars", stars) and "lower" not in frame:
            raise SpecificationError("stars need intervals, and these estimates have none.")
        if not isinstance(labels, Mapping | None):
            raise SpecificationError("labels maps names to words, such as {'gdp_growth': 'GDP growth'}.")
        design = Design(
            *_placed(frame, rows, columns),
            uncertainty=chosen_uncertainty(frame, uncertainty),
            digits=suitable_digits(frame) if digits is None else _options.count("digits", digits, 0, most=20),
            stars=stars,
            labels={str(name): str(words) for name, words in (labels or {}).items()},
        )
        note = str(note)
        if is_outside(frame).any() and DAGGER not in note:
            note = f"{note} {_OF_THE_DAGGER}".strip()
        self._printed = formats.Printed(str(title), blocks(frame, design), note, design.digits)

    def __repr__(self) -> str:
        return formats.text(self._printed)

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def title(self) -> str:
        """What stands above."""
        return self._printed.title

    @property
    def note(self) -> str:
        """What stands below."""
        return self._printed.note

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded and with a row for each entry."""
        return self._frame.copy()

    def to_latex(self, path: PathLike | None = None, *, label: str | None = None) -> str:
        """A ``table`` for the booktabs package, or a ``longtable`` if it is over a page long.

        The text refers to it by ``label``. Each format's method returns the content, and writes it to any ``path``.
        """
        if label is not None and not re.fullmatch(r"[\w:.-]+", str(label)):
            raise SpecificationError(f"label may hold letters, digits and the marks : . - _, unlike {label!r}.")
        return _written(formats.latex(self._printed, label), path)

    def to_markdown(self, path: PathLike | None = None) -> str:
        """A pipe table, as GitHub, Quarto and Pandoc read it."""
        return _written(formats.markdown(self._printed), path)

    def to_html(self, path: PathLike | None = None) -> str:
        """A ``<table>`` with its own styles, which can be pasted into a word processor."""
        return _written(formats.html(self._printed), path)

    def to_excel(self, path: PathLike | None = None) -> bytes:
        """A workbook, in which estimates and standard errors are numbers."""
        content = formats.workbook(self._printed)
        if path is not None:
            write_whole({Path(path): content})
        return content

    def save(self, path: PathLike) -> None:
        """Write ``.tex``, ``.md``, ``.html`` or ``.xlsx``, by the suffix of ``path``."""
        writers: dict[str, Callable[[PathLike], object]] = {
            "tex": self.to_latex,
            "md": self.to_markdown,
            "html": self.to_html,
            "xlsx": self.to_excel,
        }
        writers[_options.choice("suffix", Path(path).suffix.lower().lstrip("."), writers)](path)


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_whole({Path(path): text.encode()})
    return text
