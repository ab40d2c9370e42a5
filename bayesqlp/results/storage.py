"""The result file: one netCDF tree that ArviZ opens too. docs/reference/results.md describes the layout."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp._files import PathLike, reason
from bayesqlp.data.panel import dates_of, is_panel, units_of
from bayesqlp.errors import FileError
from bayesqlp.results import integrity
from bayesqlp.results.record import Record
from bayesqlp.results.stored import Stored

FORMAT_VERSION = 7
_FIRST_WITH_CHECKSUM = 6
_ARRAYS = "bayesqlp"
_DATA = "bayesqlp_data"
# The format gives results with states a kind of their own, though they are of the same class as those without.
_KINDS_WITH_STATES = {"projection_estimate": "state_estimate", "projection_posterior": "state_posterior"}
_KINDS_WITHOUT_STATES = {with_states: without for without, with_states in _KINDS_WITH_STATES.items()}


def _pack(frame: pd.DataFrame) -> xr.Dataset:
    """A panel's table has every unit's periods one after another, and ``row`` holds them once."""
    index = dates_of(frame)
    if isinstance(index, pd.PeriodIndex):
        kind, ticks = index.freqstr, index.asi8
    elif isinstance(index, pd.DatetimeIndex):
        kind, ticks = "datetime", index.as_unit("us").asi8
    else:
        kind, ticks = "integer", index.to_numpy(np.int64)
    labels = {"row": ticks, "column": list(frame.columns)}
    if not is_panel(frame):
        return xr.Dataset({"table": (("row", "column"), frame.to_numpy(float))}, labels, {"index": kind})
    table = ("unit", "row", "column"), frame.to_numpy(float).reshape(-1, len(ticks), frame.shape[1])
    about = {"index": kind, "keys": json.dumps(list(frame.index.names))}
    return xr.Dataset({"table": table}, {"unit": units_of(frame).tolist(), **labels}, about)


def _unpack(packed: xr.Dataset) -> pd.DataFrame:
    kind = packed.attrs["index"]
    ticks = packed["row"].to_numpy()
    if kind == "integer":
        index = pd.Index(ticks)
    elif kind == "datetime":
        index = pd.DatetimeIndex(ticks.astype("datetime64[us]"), name="date")
    else:
        index = pd.PeriodIndex.from_ordinals(ticks, freq=kind, name="date")
    if "unit" in packed.dims:
        index = pd.MultiIndex.from_product(
            [packed["unit"].to_numpy().tolist(), index], names=json.loads(packed.attrs["keys"])
        )
    columns = [str(name) for name in packed["column"].to_numpy()]
    return pd.DataFrame(packed["table"].to_numpy().reshape(len(index), -1), index, columns)


def encoded(kind: str, stored: Stored) -> bytes:
    """The file of a result whose class is saved as ``kind``."""
    header = {
        "format_version": FORMAT_VERSION,
        "kind": _KINDS_WITH_STATES.get(kind, kind) if stored.states else kind,
        "record": json.dumps(asdict(stored.record)),
    }
    groups = {**stored.groups, _ARRAYS: stored.arrays.assign_attrs(header), _DATA: _pack(stored.data)}
    # HDF5 handles a failing disk badly, so it writes to memory and we write the bytes.
    return integrity.with_checksum(bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")))


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise FileError(f"There is no file {path}.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {reason(error)}.") from error


def _groups(path: Path) -> dict[str, xr.Dataset]:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise integrity.damaged(path) from error


def read(path: PathLike) -> tuple[str, Stored]:
    """What `encoded` was given."""
    path = Path(path)
    content = _content(path)
    has_checksum = integrity.has_sound_checksum(path, content)
    if not has_checksum:
        integrity.check_readable(path, content)
    groups = _groups(path)
    if _ARRAYS not in groups or _DATA not in groups:
        raise FileError(f"{path} is a netCDF file, but bayesqlp did not write it.")
    arrays = groups.pop(_ARRAYS)
    header = arrays.attrs
    version = int(header["format_version"])
    if version > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bayesqlp."
        )
    if version >= _FIRST_WITH_CHECKSUM and not has_checksum:
        raise FileError(f"{path} has lost its checksum, so it is damaged, or another program has written it anew.")
    kind = _KINDS_WITHOUT_STATES.get(header["kind"], header["kind"])
    record = Record(**json.loads(header["record"]))
    data = _unpack(groups.pop(_DATA))
    return kind, Stored(record, arrays.drop_attrs(deep=False), data, groups)
