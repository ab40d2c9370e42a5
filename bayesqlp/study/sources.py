"""A study's data: its files and data sets, merged, transformed and cut to the sample."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesqlp import _options
from bayesqlp.data import catalogue, reading
from bayesqlp.data.merging import Table, merged
from bayesqlp.data.ranges import between
from bayesqlp.data.read_options import OPTIONS, ReadOptions
from bayesqlp.data.transform import Recipe, transformed
from bayesqlp.errors import SpecificationError
from bayesqlp.study.panel_sources import Keys, assembled_panel, panel_keys

SOURCE_KEYS = ("dataset", "file", "aggregate", "prefix", *OPTIONS)
DATA_KEYS = (*SOURCE_KEYS, "merge", "start", "end")


class _Source(NamedTuple):
    """An opened file or data set."""

    name: str
    table: Table
    origin: str  # where it came from, in words


def assemble(
    content: Mapping[str, Mapping[str, object]], folder: Path, override: Mapping[str, object]
) -> tuple[pd.DataFrame, str]:
    """The data and its sources in words. ``override`` holds the command's options, which replace the first table's."""
    data = content["data"]
    recipes = content["transform"]
    entries = [_overridden(data, override), *_merge_entries(data.get("merge", []))]
    keys = panel_keys(content["model"])
    frequency = entries[0].get("frequency")
    sources = [_open({"frequency": frequency, **entry}, folder, keys) for entry in entries]
    attrs = {kind: _collected_attrs(sources, kind) for kind in ("labels", "units", "codes")}

    def other(recipe: Recipe) -> pd.DataFrame:
        return _open({"frequency": frequency, **recipe}, folder, keys).table.frame

    if keys is None:
        frame = merged(_by_distinct_name(sources), frequency)
        frame.attrs = attrs
        frame = transformed(frame, recipes, other)
    else:
        frame = assembled_panel(_by_distinct_name(sources), frequency, recipes, other, attrs, keys)
    for kind in ("labels", "units"):
        _options.known_keys(f"column in [{kind}]", content[kind], frame.columns)
    frame = between(frame, data.get("start"), data.get("end"))

    frame.attrs = {}
    for kind in ("labels", "units"):
        # A column that a transformation replaced is no longer what its label says.
        inherited = {column: text for column, text in attrs[kind].items() if column not in recipes}
        frame.attrs[kind] = {**inherited, **content[kind]}
    origins = dict.fromkeys(source.origin for source in sources)
    return frame, " Merged with ".join(origins)


def _overridden(data: Mapping[str, object], override: Mapping[str, object]) -> dict[str, object]:
    entry = dict(data)
    if "file" in override:
        entry.pop("dataset", None)
    entry.update(override)
    return entry


def _merge_entries(merge: object) -> list[Mapping[str, object]]:
    """The options of each table to merge. ``merge`` holds one or several, each a file's name or a table of options."""
    given = [merge] if isinstance(merge, Mapping) else _options.listed(merge)
    entries: list[Mapping[str, object]] = []
    for written in given:
        entry = {"file": written} if isinstance(written, str) else written
        if not isinstance(entry, Mapping):
            raise SpecificationError('merge must list files, or tables such as { file = "b.csv", aggregate = "mean" }.')
        _options.known_keys("entry in merge", entry, SOURCE_KEYS)
        entries.append(entry)
    return entries


def _open(entry: Mapping[str, object], folder: Path, keys: Keys | None) -> _Source:
    if ("dataset" in entry) == ("file" in entry):
        raise SpecificationError("[data] needs one of dataset and file, not both, unless --data gives the file.")
    read_options = {key: entry[key] for key in OPTIONS if key in entry}
    if "file" in entry:
        path = folder / Path(str(entry["file"])).expanduser()
        name = path.name
        frame = reading.as_published(path, _options.call(ReadOptions, read_options))
        origin = f"the file {name}."
    else:
        name = str(entry["dataset"])
        del read_options["frequency"]  # the study's, since no data set stacks several
        frame = catalogue.load(name, **read_options)
        origin = catalogue.source(name)
    prefix = str(entry.get("prefix", ""))
    if prefix:
        frame = _prefixed(frame, prefix)
        if keys is not None:
            frame = frame.rename(columns={prefix + name: name for name in (keys.unit, *keys.time)})
    return _Source(name, Table(frame, entry.get("aggregate")), origin)


def _prefixed(frame: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The table with its columns renamed, also in its labels, units and codes."""
    renamed = frame.add_prefix(prefix)
    for kind, by_column in frame.attrs.items():
        renamed.attrs[kind] = {prefix + column: value for column, value in by_column.items()}
    return renamed


def _collected_attrs(sources: Iterable[_Source], kind: str) -> dict[str, object]:
    """The labels, units or codes of all the sources' columns."""
    by_column: dict[str, object] = {}
    for source in sources:
        by_column |= source.table.frame.attrs.get(kind, {})
    return by_column


def _by_distinct_name(sources: Iterable[_Source]) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for source in sources:
        name = source.name
        while name in tables:
            name += " again"
        tables[name] = source.table
    return tables
