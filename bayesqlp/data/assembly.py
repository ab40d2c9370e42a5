"""The papers' data sets, put together in the cache from their publishers' files."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache, partial
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import reason, shipped, writable_folder, write_whole
from bayesqlp._words import counted
from bayesqlp.data import download
from bayesqlp.data.dates import label
from bayesqlp.data.ranges import between
from bayesqlp.data.reading import read
from bayesqlp.data.recipes import RECIPES
from bayesqlp.errors import BayesQLPError, FileError


@dataclass(frozen=True)
class Part:
    """One of a publisher's tables."""

    columns: Sequence[str]  # by which its file is recognised
    address: str | None = None
    by_hand: str | None = None  # where to get it, if it has no public address
    named: bool = False  # whether only its file's name tells it from the other parts
    read: Mapping[str, object] = field(default_factory=dict)

    @property
    def file_name(self) -> str:
        return PurePosixPath(urlsplit(self.address or "").path).name


@dataclass(frozen=True)
class Plan:
    """A data set's table in ``assembly.toml``."""

    vintage: str  # how today's files differ from the paper's
    parts: dict[str, Part]
    start: str | None = None
    end: str | None = None


@cache
def plans() -> dict[str, Plan]:
    tables = tomllib.loads((shipped("data") / "assembly.toml").read_text(encoding="utf-8"))
    return {
        name: Plan(**table | {"parts": {key: Part(**part) for key, part in table["parts"].items()}})
        for name, table in tables.items()
    }


def assembled(name: str) -> Path:
    """Where the data set is kept."""
    return download.cache_folder() / f"{name}.csv"


def note(name: str) -> str:
    """When it was assembled, and how it differs from the paper's."""
    path = assembled(name).with_suffix(".txt")
    return path.read_text(encoding="utf-8") if path.is_file() else plans()[name].vintage


def how_to_get(name: str) -> str:
    """The command, after any files that must be fetched by hand."""
    by_hand = [part.by_hand for part in plans()[name].parts.values() if part.address is None]
    if not by_hand:
        return f"Run: bayesqlp data {name}"
    return f"Download {', and '.join(map(str, by_hand))}. Then run: bayesqlp data {name}{' --file FILE' * len(by_hand)}"


def _table(part: Part, path: Path) -> pd.DataFrame:
    table = _options.call(read, part.read, path)
    lacking = [column for column in part.columns if column not in table]
    if lacking or table.index.name != "date":
        raise FileError(f"{path.name} has no {', '.join(lacking) or 'dates'}.")
    return table


def _parts_in(path: Path, plan: Plan) -> dict[str, pd.DataFrame]:
    """Those that the user's file holds."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {reason(error)}.") from error
    found = {}
    failures = []
    for key, part in plan.parts.items():
        if part.named and path.name != part.file_name:
            failures.append(f"It is not named {part.file_name}.")
            continue
        try:
            found[key] = _table(part, path)
        except BayesQLPError as error:
            failures.append(str(error))
    if not found:
        raise FileError(f"{path.name} is none of this data set's files. {' '.join(dict.fromkeys(failures))}")
    return found


def _downloaded(name: str, key: str, part: Part, refresh: bool, timeout: float) -> pd.DataFrame:
    path = download.cache_folder() / "parts" / f"{name}-{key}"
    if refresh or not path.is_file():
        download.fetch_table(
            str(part.address), path, partial(_table, part), timeout, f"run: bayesqlp data {name} --file FILE"
        )
    return _table(part, path)


def assemble(name: str, files: Sequence[Path], refresh: bool, timeout: float) -> Path:
    """From the user's ``files``, and downloads of the other parts."""
    path = assembled(name)
    if path.is_file() and not refresh and not files:
        return path
    plan = plans()[name]
    parts = {key: table for file in files for key, table in _parts_in(file, plan).items()}
    wanting = {key: part for key, part in plan.parts.items() if key not in parts}
    if any(part.address is None for part in wanting.values()):
        raise FileError(f"{name} has no public address. {how_to_get(name)}")
    writable_folder(path.parent)
    parts |= {key: _downloaded(name, key, part, refresh, timeout) for key, part in wanting.items()}
    table = between(RECIPES[name](parts), plan.start, plan.end)
    extent = f"{counted(len(table), 'row')} from {label(table.index.min())} to {label(table.index.max())}"
    origin = f" from {', '.join(file.name for file in files)}" if files else ""
    words = f"Assembled on {date.today()}{origin}, with {extent}. {plan.vintage}"
    content = table.to_csv(index_label="date", lineterminator="\n")
    write_whole({path: content.encode(), path.with_suffix(".txt"): words.encode()})
    return path
