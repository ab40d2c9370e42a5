"""What every result has: its record, its data, a summary and a file."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import pandas as pd
import xarray as xr

from bayesqlp._files import PathLike, write_whole
from bayesqlp._types import Json
from bayesqlp.results import storage
from bayesqlp.results.captions import Captions
from bayesqlp.results.record import SHOWS_SMOOTH_PATH, Record
from bayesqlp.results.smoothing import is_smoothed
from bayesqlp.results.stored import Stored
from bayesqlp.results.summary import Summary, summarise


class Result:
    """The base of all results. They hold arrays and words, never a model, so what is saved is the whole result."""

    saved_as: ClassVar[str]  # the kind that its files name; it never changes once released

    def __init__(
        self, record: Record, arrays: xr.Dataset, data: pd.DataFrame, groups: Mapping[str, xr.Dataset] | None = None
    ) -> None:
        self.stored = Stored(record, arrays, data, dict(groups or {}))

    def __repr__(self) -> str:
        return f"<{self.captions.title}; see .summary()>"

    @property
    def captions(self) -> Captions:
        """What summaries, comparisons and the report call this result."""
        record = self.stored.record
        if self.stored.groups:
            title = f"{record.estimator} posterior"
            line = f"{title}: smooth path (full penalty)" if record.options.get(SHOWS_SMOOTH_PATH) else f"{title} mean"
            return Captions(title, line, "posterior", record.band)
        name = f"{record.estimator} estimate"
        line = f"{name}, smoothed" if is_smoothed(self.stored) else name
        return Captions(name, line, "frequentist", record.band, formula=str(record.options.get("formula", "")))

    @property
    def specification(self) -> dict[str, Json]:
        """The arguments that the estimator was built with."""
        return copy.deepcopy(self.stored.record.specification)

    @property
    def data(self) -> pd.DataFrame:
        """The columns that the estimator used."""
        return self.stored.data.copy()

    @property
    def warnings(self) -> list[str]:
        """Everything that bayesqlp warned of on the way to this result."""
        return list(self.stored.record.warnings)

    @property
    def seed(self) -> int | None:
        """The seed that repeats this result; None if nothing about it is random."""
        seed = self.stored.record.options.get("seed")
        return seed if isinstance(seed, int) else None

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        """Those of the summary, by caption."""
        return {}

    def summary(self, level: float = 0.9) -> Summary:
        """The specification in words, any warnings, and the main estimates: text that notebooks show as HTML."""
        record = self.stored.record
        return summarise(self.captions.title, record.description, self._tables(level), record.warnings)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file for `bayesqlp.load`; an existing file is replaced only once the new one is whole."""
        write_whole({Path(path): file_bytes(self)})


def file_bytes(result: Result) -> bytes:
    return storage.encoded(result.saved_as, result.stored)
