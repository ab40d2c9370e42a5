"""Atomic writes, and the folders that ship with the package."""

import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayesqlp.errors import FileError

PathLike = str | os.PathLike[str]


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


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only once it is written whole."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"Cannot write {target}: {reason(error)}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_whole(files: Mapping[Path, bytes]) -> None:
    """Put all files on the disk beside their places first, so that a failure leaves the earlier ones together."""
    with ExitStack() as stack:
        for path, content in files.items():
            scratch = stack.enter_context(atomic(path))
            with scratch.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())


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
