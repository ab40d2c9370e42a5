"""Atomic writes, and the folders that ship with the package."""

import os
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bayesqlp.errors import FileError

PathLike = str | os.PathLike[str]

WRITING = threading.Lock()  # held while files change places, when the process must not be ended
REPLACED = threading.Event()  # set once a folder's files are the new ones
_UNTOUCHED = " No file was replaced, so all are those of the earlier run."


def shipped(folder: str) -> Path:
    """``models`` or ``data``: beside the package in a checkout, inside it in a wheel."""
    package = Path(__file__).parent
    in_wheel = package / "_shipped"
    if in_wheel.is_dir():
        return in_wheel / folder
    return package.parent / folder


def reason(error: OSError) -> str:
    """The system's words for the error, without its number and the path."""
    return os.strerror(error.errno) if error.errno else str(error)


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")


@contextmanager
def _naming(path: Path, consequence: str = "") -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"Cannot write {path}: {reason(error)}.{consequence}") from error


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only once it is written whole."""
    target = Path(path)
    scratch = _hidden_beside(target)
    try:
        with _naming(target):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
    finally:
        _discard([scratch])


class _Move(NamedTuple):
    source: Path
    destination: Path
    named: Path  # in an error


def _undo(moves: Sequence[_Move]) -> None:
    """The last may not have happened. One that cannot be undone does not hold up the others."""
    stranded = []
    for move in reversed(moves):
        is_backup = move.source == move.named
        has_happened = os.path.lexists(move.destination) and (is_backup or not os.path.lexists(move.source))
        try:
            if has_happened:
                move.destination.replace(move.source)
        except OSError:
            stranded.append(
                f"the earlier {move.source} is at {move.destination}" if is_backup else f"{move.named} may be new"
            )
    if stranded:
        raise FileError(f"Writing failed, and could not be undone in full: {'; '.join(stranded)}.")


def _move_all_or_none(moves: Sequence[_Move]) -> None:
    begun = []
    try:
        for move in moves:
            begun.append(move)
            with _naming(move.named, _UNTOUCHED):
                move.source.replace(move.destination)
    except BaseException:
        _undo(begun)
        raise


def _stage(content: bytes, scratch: Path, path: Path) -> None:
    with _naming(path, _UNTOUCHED), scratch.open("wb") as stream:
        if path.is_dir():
            raise IsADirectoryError("it is a folder")
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def write_whole(files: Mapping[Path, bytes], retired: Mapping[Path, Path] | None = None) -> None:
    """Write all the files or none, and with them move the ``retired`` ones to their new places.

    All earlier files step aside before any new one enters, so even a power cut leaves no mixture of the two.
    """
    if len(files) == 1 and not retired:
        ((path, content),) = files.items()
        with WRITING, atomic(path) as scratch:
            scratch.write_bytes(content)
        return
    scratches = {path: _hidden_beside(path) for path in files}
    backups = {path: _hidden_beside(path) for path in files if os.path.lexists(path)}
    leaving = [_Move(path, place, path) for path, place in {**backups, **(retired or {})}.items()]
    entering = [_Move(scratch, path, path) for path, scratch in scratches.items()]
    with WRITING:
        try:
            for path, content in files.items():
                _stage(content, scratches[path], path)
            _move_all_or_none(leaving + entering)
            REPLACED.set()
        finally:
            _discard(scratches.values())
        _discard(backups.values())


def writable_folder(path: PathLike) -> Path:
    """Create the folder and prove that it takes files, before any time is spent on filling it."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"0")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else reason(error)
        raise FileError(f"Cannot write to the folder {folder}: {cause}.") from error
    return folder
