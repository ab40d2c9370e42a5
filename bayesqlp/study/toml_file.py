"""Finding and reading the TOML files of studies and coverage designs. Nothing in them is executed."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bayesqlp import _options
from bayesqlp._files import reason
from bayesqlp.data.encodings import decoded
from bayesqlp.errors import FileError, SpecificationError, warn

Layout = Mapping[str, Sequence[str] | None]  # each table's entries; None if what they are passed to checks them


@dataclass(frozen=True)
class TomlFile:
    path: Path
    source: str  # the file as it was written
    texts: Mapping[str, str]  # the entries above the first table
    tables: Mapping[str, Mapping[str, object]]  # all of the layout; one that the file lacks is empty
    given: frozenset[str]  # the tables that it has. An empty one is given too, and asks for its defaults


def locate(name: str, folder: Path) -> Path:
    """A file, or one that ships in ``folder`` under that name."""
    if Path(name).is_file():
        return Path(name)
    names = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    stem = name.removeprefix("models/").removesuffix(".toml")
    if stem in names:
        return names[stem]
    if Path(f"{name}.toml").is_file():
        return Path(f"{name}.toml")
    raise FileError(f"There is no file {name}. " + _options.unknown("study", stem, names))


def _parsed(path: Path) -> tuple[str, dict[str, object]]:
    """The file's text and its content."""
    try:
        text, guessed_encoding = decoded(path.read_bytes())
    except OSError as error:
        raise FileError(f"Cannot read {path}: {reason(error)}.") from error
    text = re.sub(r"\r\n?", "\n", text)
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        hint = ". Write paths with / or in single quotes." if re.search(r"hex value|Unescaped", str(error)) else ""
        if guessed_encoding:
            hint = f". Its encoding is not UTF-8, and {guessed_encoding} may be a wrong guess. Save it as UTF-8."
        raise FileError(f"{path} is not valid TOML: {error}{hint}") from error
    if guessed_encoding:
        warn(f"{path.name} is not in UTF-8, and was read as {guessed_encoding}.")
    return text, content


def read_toml(path: Path, text_entries: Sequence[str], layout: Layout) -> TomlFile:
    source, content = _parsed(path)
    _options.known_keys(f"entry in {path.name}", content, [*text_entries, *layout])
    texts = {}
    for name in [name for name in text_entries if name in content]:
        text = content[name]
        if not isinstance(text, str):
            raise SpecificationError(f"{name} in {path.name} must be text in quotes.")
        texts[name] = text
    tables = {}
    for name, entries in layout.items():
        table = content.get(name, {})
        if not isinstance(table, dict):
            raise SpecificationError(f"{name} in {path.name} must be a table, written [{name}].")
        if entries is not None:
            _options.known_keys(f"entry in [{name}]", table, entries)
        tables[name] = table
    return TomlFile(path, source, texts, tables, frozenset(content.keys() & layout.keys()))
