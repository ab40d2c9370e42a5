"""Frames from the formats that have types of their own: Stata, Parquet, R and MATLAB."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp._types import Array
from bayesqlp.errors import FileError, warn

Frames: TypeAlias = dict[str, pd.DataFrame]
CheckCells: TypeAlias = Callable[[int], None]

# The bytes with which each format starts.
_PARQUET = b"PAR1"
_STATA = b"<stata_dta>"
_MATLAB = b"MATLAB "
_R = re.compile(rb"(RD[XAB][23]\n)?(X\n\0\0\0[\2\3]|A\n[23]\n)")
_FEWEST_ROWS = 3  # below which a variable is a setting


def frames(content: bytes, check_cells: CheckCells) -> Frames | None:
    """By name, with any dates among their columns. None if the content is in none of these formats."""
    try:
        if content.startswith(_PARQUET):
            return {"": _parquet_frame(content, check_cells)}
        if content.startswith(_STATA) or _is_old_stata(content):
            return {"": pd.read_stata(io.BytesIO(content), convert_categoricals=False)}
        if content.startswith(_MATLAB) and content[126:128] in (b"IM", b"MI"):
            return _matlab_frames(content, check_cells)
        return _r_frames(content) if _R.match(content) else None
    except (FileError, Warning):
        raise
    except Exception as error:  # their parsers fail in many ways on a damaged file
        raise FileError(f"it is damaged or truncated ({error}).") from error


def _is_old_stata(content: bytes) -> bool:
    if len(content) <= 4:
        return False
    version, byte_order, file_type = content[:3]
    return 102 <= version <= 115 and byte_order in (1, 2) and file_type == 1


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Unless it only numbers the rows."""
    if frame.index.name is None and frame.index.dtype.kind == "i":
        return frame
    if any(frame.index.names):
        return frame.reset_index()
    return frame.reset_index(names="date")


def _parquet_frame(content: bytes, check_cells: CheckCells) -> pd.DataFrame:
    from pyarrow import parquet

    metadata = parquet.read_metadata(io.BytesIO(content))
    check_cells(metadata.num_rows * metadata.num_columns)
    return _with_index_as_columns(pd.read_parquet(io.BytesIO(content)))


# R


def _r_days(values: Array, _: Mapping[str, object]) -> Array:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan), unit="D").to_numpy()


def _r_times(values: Array, attributes: Mapping[str, Array]) -> Array:
    """As the clocks of their own time zone show them."""
    zone = str(attributes.get("tzone", [""])[0])
    times = pd.to_datetime(np.asarray(values), unit="s", utc=True).tz_convert(zone or "UTC").tz_localize(None)
    known = times.dropna()
    if zone or (known == known.normalize()).all():
        return times.to_numpy()
    if len(set(known.time)) > 2:  # more than winter's and summer's midnight
        warn("The file's times have no time zone, and are read as UTC.")
        return times.to_numpy()
    warn("The file's times have no time zone. They are read as the nearest midnight, which is right for plain dates.")
    return times.round("D").to_numpy()


def _r_table(values: Array | xr.DataArray) -> pd.DataFrame:
    """Of a vector or a matrix."""
    if isinstance(values, xr.DataArray) and values.ndim == 2:
        return values.to_pandas().rename_axis(index=None, columns=None)
    table = pd.DataFrame(np.ma.filled(np.ma.asarray(values, float), np.nan))
    return table.add_prefix("x") if table.shape[1] > 1 else table.set_axis(["value"], axis=1)


def _r_ts(values: Array, attributes: Mapping[str, Array]) -> pd.DataFrame:
    start, _, per_year = attributes["tsp"]
    table = _r_table(values)
    if start < 1000:  # the default start of 1 is no date
        return table
    return table.assign(date=start + np.arange(len(table)) / per_year)


def _r_zoo(values: Array, attributes: Mapping[str, Array]) -> pd.DataFrame:
    return _r_table(values).assign(date=np.asarray(attributes["index"]))


def _r_xts(values: Array, attributes: Mapping[str, Array]) -> pd.DataFrame:
    """Its index counts seconds."""
    return _r_table(values).assign(date=_r_times(attributes["index"], attributes))


def _r_frames(content: bytes) -> Frames:
    import rdata

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes.update({"Date": _r_days, "POSIXct": _r_times, "ts": _r_ts, "zoo": _r_zoo, "xts": _r_xts})
    holds_several = content.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # of each class that it reads as its parent, such as a tibble
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        parsed = rdata.parser.parse_data(content, extension=".rda" if holds_several else ".rds")
        converted = rdata.conversion.convert(parsed, classes)
    found = {}
    for name, value in (converted if isinstance(converted, dict) else {"": converted}).items():
        table = _r_table(value) if isinstance(value, xr.DataArray) and value.ndim == 2 else value
        if isinstance(table, pd.DataFrame):
            found[str(name)] = _from_r(table)
    if not found:
        raise FileError("it holds no data frame, time series or matrix with names.")
    return found


def _from_r(table: pd.DataFrame) -> pd.DataFrame:
    """With NumPy's types, and any names of its rows as a column."""
    whole_numbers = table.select_dtypes(["Int32", "boolean"]).columns
    table = table.astype(dict.fromkeys(whole_numbers, float))
    table = table.astype(dict.fromkeys(table.select_dtypes(["category", "string"]).columns, object))
    if pd.api.types.is_numeric_dtype(table.index) and table.index.min() < 1000:
        # Holes in rising row numbers are gaps, as after na.omit.
        return (
            table.set_axis(table.index.astype(int) - 1)
            if table.index.is_monotonic_increasing
            else table.reset_index(drop=True)
        )
    return table.copy().reset_index(names="row")


# MATLAB


def _matlab_variables(variables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The arrays of numbers or of text, also among the fields of structures."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _matlab_variables(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim in (1, 2) and not name.startswith("__"):
            is_text = value.ndim == 1 and all(isinstance(each, str) for each in value)
            if value.dtype.kind in "fiub" or is_text:
                yield prefix + name, value


def _matlab_columns(name: str, values: Array, variables: Mapping[str, Array]) -> dict[str, Array]:
    """A matrix's columns take their names from the one list of text that has as many entries."""
    if values.ndim == 1:
        return {name: values}
    lists = [each for each in variables.values() if each.dtype.kind in "OU" and len(each) == values.shape[1]]
    rivals = [each for each in variables.values() if each.shape[1:] == values.shape[1:]]
    names = [f"{name}_{number + 1}" for number in range(values.shape[1])]
    if len(lists) == len(rivals) == 1 and len(set(lists[0])) == len(names):
        names = [each.strip() for each in lists[0]]
    return dict(zip(names, values.T, strict=True))


def _matlab_frames(content: bytes, check_cells: CheckCells) -> Frames:
    """Variables of one length make one table."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise FileError("it is in MATLAB's format 7.3. Save it with the option -v7.")
    check_cells(sum(int(np.prod(shape)) for _, shape, _ in whosmat(io.BytesIO(content))))
    variables = dict(_matlab_variables(loadmat(io.BytesIO(content), simplify_cells=True)))
    lengths = {len(values) for values in variables.values() if values.dtype.kind not in "OU"}
    by_length: dict[int, dict[str, Array]] = defaultdict(dict)
    for name, values in variables.items():
        if len(values) in lengths and len(values) >= _FEWEST_ROWS:
            by_length[len(values)] |= _matlab_columns(name, values, variables)
    if not by_length:
        raise FileError("it holds no arrays of numbers. Save a table or timetable with writetable instead.")
    return {", ".join(list(columns)[:6]): pd.DataFrame(columns) for columns in by_length.values()}
