"""The catalogue of data sets, and loading them by name."""

import os
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TypedDict

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import PathLike, shipped
from bayesqlp.data import assembly
from bayesqlp.data.builtin import BUILDERS
from bayesqlp.data.download import TIMEOUT_SECONDS, cached, download_series, series_source
from bayesqlp.data.ranges import between
from bayesqlp.data.reading import read
from bayesqlp.errors import FileError, SpecificationError


class _Column(TypedDict):
    label: str
    unit: str
    definition: str


class _Entry(TypedDict):
    """A data set's table in ``catalogue.toml``."""

    title: str
    source: str
    terms: str
    columns: dict[str, _Column]


@cache
def entries() -> dict[str, _Entry]:
    path = shipped("data") / "catalogue.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _entry(name: str) -> _Entry:
    if str(name).lower().endswith(".csv"):
        raise SpecificationError(f"{name!r} is a file, not a data set. Use bq.read, or file = ... in a study.")
    _options.choice("data set", name, entries())
    return entries()[name]


def _is_download(name: str) -> bool:
    """Whether the name has the form ``publisher:series``."""
    return ":" in str(name)


def _own_file(name: str) -> Path | None:
    """The data set's file in the folder that ``BAYESQLP_DATA`` names, if it is there."""
    folder = os.environ.get("BAYESQLP_DATA")
    if not folder:
        return None
    path = Path(folder) / f"{name}.csv"
    return path if path.is_file() else None


def _local_file(name: str) -> Path | None:
    """The user's own, or else the one that was assembled."""
    assembled = assembly.assembled(name)
    return _own_file(name) or (assembled if assembled.is_file() else None)


def _missing_file_error(name: str, entry: _Entry) -> FileError:
    folder = os.environ.get("BAYESQLP_DATA")
    cause = f"it is not in {folder}" if folder else "BAYESQLP_DATA is not set"
    return FileError(
        f"The data set {name!r} may not be redistributed. It has not been assembled, and {cause}. "
        f"{assembly.how_to_get(name)}. Or make it from {entry['source']} Save that as {name}.csv with the columns "
        f"date, {', '.join(entry['columns'])}, in the folder that the environment variable BAYESQLP_DATA names."
    )


def download(
    name: str, *, refresh: bool = False, files: PathLike | Sequence[PathLike] = (), timeout: float = TIMEOUT_SECONDS
) -> Path:
    """Put a data set of the catalogue, ``fred:SERIES``, ``fed:ebp`` or ``french:FILE`` in the cache, for `load`.

    Parameters
    ----------
    refresh
        Fetch again what is already there. It is replaced only by a file that can be read.
    files
        The publishers' files of a catalogue set, as they come, in place of their downloads.
    timeout
        The seconds of silence after which an attempt is given up.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    timeout = _options.number("timeout", timeout, 0, strict=True)
    if _is_download(name):
        if paths:
            raise SpecificationError(f"Files are for the catalogue's sets. In place of {name}, read the file itself.")
        return download_series(name, refresh, timeout)
    _entry(name)
    if name in BUILDERS:
        raise SpecificationError(f"{name} is built in, and needs no download.")
    return assembly.assemble(name, paths, refresh, timeout)


def vintage(name: str) -> str:
    """What to know of a data set that has just been put in the cache."""
    if _is_download(name):
        return ""
    own = _own_file(name)
    return assembly.note(name) + (f" Studies read {own} instead, while it is there." if own else "")


def available(name: str) -> bool:
    """Whether `load` would find this data set.

    >>> import bayesqlp as bq
    >>> bq.datasets.available("us_macro")
    True
    """
    if _is_download(name):
        return cached(name).is_file()
    _entry(name)  # an unknown name is an error, not merely unavailable
    return name in BUILDERS or _local_file(name) is not None


def catalogue() -> pd.DataFrame:
    """Every data set's title, source and terms, and whether it is at hand.

    >>> import bayesqlp as bq
    >>> list(bq.datasets.catalogue())
    ['title', 'source', 'terms', 'available']
    """
    table = pd.DataFrame.from_dict(entries(), orient="index")[["title", "source", "terms"]]
    at_hand = [available(name) for name in table.index]
    return table.assign(available=at_hand).rename_axis("name")


def source(name: str) -> str:
    """What the data set is and where it comes from, in words."""
    if _is_download(name):
        return series_source(name)
    entry = _entry(name)
    if name not in BUILDERS and _own_file(name) is None and available(name):
        return f"{entry['title']}, from its publishers' files. {assembly.note(name)}"
    return f"{entry['title']}. Source: {entry['source']}"


def load(name: str, *, start: object = None, end: object = None, **options: object) -> pd.DataFrame:
    """A data set from the catalogue or a cached `download`, indexed by date, optionally from ``start`` to ``end``.

    A download takes the ``options`` of `bayesqlp.read`, such as ``table``.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> len(bq.datasets.load("us_macro", start="1970Q1", end="1979Q4"))
    40
    """
    if _is_download(name):
        if not available(name):
            raise FileError(f"{name} has not been downloaded. Run: bayesqlp data {name}")
        frame = _options.call(read, options, cached(name))
        return between(frame, start, end)
    _options.known_keys("option", options, ["start", "end"])
    entry = _entry(name)
    if name in BUILDERS:
        frame = BUILDERS[name]()
    else:
        path = _local_file(name)
        if path is None:
            raise _missing_file_error(name, entry)
        frame = read(path)
    frame = between(frame, start, end)
    frame.attrs["labels"] = {column: about["label"] for column, about in entry["columns"].items()}
    frame.attrs["units"] = {column: about["unit"] for column, about in entry["columns"].items()}
    return frame
