"""Tables from files."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._files import PathLike, reason
from bayesqlp.data import formats
from bayesqlp.data.file_dates import dated
from bayesqlp.data.grid_tables import wanted_frame
from bayesqlp.data.long_tables import rows_where, spread
from bayesqlp.data.merging import AGGREGATES, PERIOD_OF_FREQUENCY, Table, merged
from bayesqlp.data.panel_layouts import long_from_wide, with_merged_cells_filled
from bayesqlp.data.read_options import ReadOptions
from bayesqlp.data.table import as_frame, period_name
from bayesqlp.errors import DataError, FileError, SpecificationError, warn

_USUAL_MISSING_MARKS = (-99.99, -999.0, -9999.0, -99999.0)


@_options.spell_checked
def read(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    member: str | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    missing: object = (),
    wide: str | None = None,
    frequency: str | None = None,
    aggregate: str | None = None,
    where: Mapping[str, object] | None = None,
    header: int | Sequence[int] | None = None,
    dates_across: bool | None = None,
    series: str | Sequence[str] | bool | None = None,
) -> pd.DataFrame:
    """A table from CSV, TSV, Excel, Stata, R, MATLAB, Parquet, zip or gzip, indexed by its dates if it has any.

    Titles, metadata rows and footers are skipped. An option is needed only where an error asks for it.

    Parameters
    ----------
    sheet, table, member
        Which sheet of a workbook, table in a file, or file in an archive: its name, part of it, or its number from 1.
    day_first
        Whether 01/02/2024 is the first of February.
    date_format
        ``"excel"``, ``"stata_daily"``, ``"stata_monthly"`` or ``"stata_quarterly"`` for dates that are counts, or a
        pattern such as ``"%d%m%y"``. ``"none"`` takes the rows in their order, whatever they seem to say.
    decimal, separator, encoding
        Replace what is detected.
    missing
        Further marks for missing values, such as -999.
    wide
        For a panel with a column for each unit: the pattern of their names, such as ``"{variable}_{unit}"``, or the
        name of its one variable. The table is made long, with a column ``unit``.
    frequency, aggregate
        ``"monthly"``, ``"quarterly"`` or ``"annual"``: the rows to take from a file that stacks several. With
        ``aggregate``, such as ``"sum"`` or ``"mean"``, events or shorter periods are brought to it.
    where
        The rows to keep, such as ``{"REF_AREA": ["DEU", "FRA"]}``. Columns and values go by their code or their label.
    header
        The line that names the columns, counted from 1; or several, which are joined.
    dates_across
        Whether the dates run across the columns. Each row then becomes a column.
    series
        In a long table, the columns whose values each get a column of their own; ``True`` for all that vary.

    Examples
    --------
    >>> import bayesqlp as bq, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "growth.csv"
    >>> _ = path.write_text("GDP\\n\\ndate;growth\\n1973Q1;2,5\\n1973Q2;1,0\\n")
    >>> float(bq.read(path).loc["1973Q1", "growth"])
    2.5
    """
    options = ReadOptions(
        sheet=sheet,
        table=table,
        member=member,
        day_first=day_first,
        date_format=date_format,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        missing=missing,
        frequency=frequency,
        where=where,
        header=header,
        dates_across=dates_across,
        series=series,
    )
    if aggregate is not None:
        _options.choice("aggregate", aggregate, AGGREGATES)
        if frequency is None:
            raise SpecificationError("aggregate needs a frequency to aggregate to.")
    frame = as_published(path, options)
    attrs = frame.attrs
    if frequency is not None and not _is_at(frame, frequency):
        frame = merged({Path(path).name: Table(frame, aggregate)}, frequency)
    if wide is not None:  # only now, since a long table cannot be aggregated
        frame = long_from_wide(frame, wide)
    frame.attrs = attrs
    return frame


def _is_at(frame: pd.DataFrame, frequency: str) -> bool:
    return (
        isinstance(frame.index, pd.PeriodIndex) and period_name(frame.index.unique()) == PERIOD_OF_FREQUENCY[frequency]
    )


def as_published(path: PathLike, options: ReadOptions) -> pd.DataFrame:
    """The table at a frequency of its own: ``options.frequency`` only chooses among those that it stacks."""
    try:
        frame = _undated_frame(Path(path), options)
    except FileError as error:
        raise FileError(f"Cannot read {path}: {error}") from error
    except OSError as error:
        raise FileError(f"Cannot read {path}: {reason(error)}.") from error

    marks_in_file = frame.attrs.pop("missing", ())
    attrs = dict(frame.attrs)
    single_precision = frame.select_dtypes(np.float32).columns
    frame = frame.astype(dict.fromkeys(single_precision, float))
    frame = _without_marks(frame, [*_options.listed(options.missing), *marks_in_file], Path(path).name)
    try:
        frame = dated(as_frame(frame), options.day_first, options.date_format, options.frequency)
    except DataError as error:
        raise DataError(f"In {Path(path).name}: {error}") from error
    if options.series:
        frame = spread(frame, options.series)
    if options.wide is not None:
        frame = long_from_wide(frame, options.wide)
    frame.attrs = attrs
    return frame


def _undated_frame(path: Path, options: ReadOptions) -> pd.DataFrame:
    """The file's table, with its dates still among the columns."""
    encoding = str(options.encoding) if options.encoding else None
    of_format = formats.FormatOptions(options.sheet, options.member, options.separator, encoding)
    with path.open("rb") as stream:
        formats.check_limit(path.stat().st_size, formats.MOST_BYTES, "bytes")
        contents = formats.contents(path.name, stream.read(formats.MOST_BYTES), of_format)
    if isinstance(contents, list):
        return wanted_frame(contents, options)
    if options.header is not None or options.dates_across:
        raise FileError("header and dates_across are for text files and workbooks.")
    frame = as_frame(_chosen_frame(contents, options.table))
    return rows_where(with_merged_cells_filled(frame), options.where or {})


def _chosen_frame(frames: Mapping[str, pd.DataFrame], wanted: str | int | None) -> pd.DataFrame:
    names = list(frames)
    if len(names) == 1:
        return frames[names[0]]
    if wanted is None:
        choices = "; ".join(f"{number}: {name}" for number, name in enumerate(names, 1))
        raise FileError(f"it holds {len(names)} tables; set table to a number or a name. {choices}.")
    return frames[names[formats.pick("table", wanted, names)]]


def _without_marks(frame: pd.DataFrame, marks: list[object], file_name: str) -> pd.DataFrame:
    """The table with NaN for the ``marks``, and a warning for each column that seems to hold another mark."""
    if marks:
        frame = frame.mask(frame.isin(marks))
    for column, values in frame.select_dtypes("number").items():
        lowest = values.min()
        if lowest not in _USUAL_MISSING_MARKS:
            continue
        next_lowest = values[values > lowest].min()
        if next_lowest > lowest / 2:
            warn(f"Column {column!r} of {file_name} holds {lowest:g}. If that marks missing values, set missing.")
    return frame.infer_objects()
