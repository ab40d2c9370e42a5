"""Noticing damage to a result file before HDF5 sees it, since that can loop for ever on a damaged one."""

import hashlib
import subprocess
import sys
from pathlib import Path

from bayesqlp.errors import FileError, warn

_MARK = b"\nbayesqlp sha256 "  # after the end of the HDF5 file, where its readers do not look
_TRAILER_LENGTH = len(_MARK) + 64
_SECONDS_TO_READ = 4
_BYTES_PER_SECOND = 5_000_000
_READ_EVERYTHING = """
import sys
sys.path[:] = sys.argv[2:]
import h5py
print("ready", flush=True)

def read(_, item):
    dict(item.attrs)
    if isinstance(item, h5py.Dataset):
        item[()]

with h5py.File(sys.argv[1], "r", locking=False) as file:
    read("", file)
    file.visititems(read)
"""
_readable: set[str] = set()  # the checksums of files without one, once they have been tried


def damaged(path: Path) -> FileError:
    return FileError(f"{path} is not a result file, or it is truncated or damaged.")


def _checksum(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def with_checksum(content: bytes) -> bytes:
    return content + _MARK + _checksum(content).encode()


def has_sound_checksum(path: Path, content: bytes) -> bool:
    """False if the file has none, and an error if it has a wrong one."""
    body, trailer = memoryview(content)[:-_TRAILER_LENGTH], content[-_TRAILER_LENGTH:]
    if not trailer.startswith(_MARK):
        return False
    if trailer != _MARK + _checksum(body).encode():
        raise FileError(f"{path} is damaged: it no longer has the checksum with which it was saved.")
    return True


def _is_readable(path: Path, seconds: float) -> bool | None:
    """None if no process can be started to find out. Its starting does not count against the ``seconds``."""
    command = [sys.executable, "-c", _READ_EVERYTHING, str(path), *sys.path]
    try:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    except OSError:
        return None
    with process:
        try:
            is_ready = process.stdout is not None and process.stdout.readline().strip() == b"ready"
            return process.wait(seconds) == 0 if is_ready else None
        except subprocess.TimeoutExpired:
            return False
        finally:
            process.kill()


def check_readable(path: Path, content: bytes) -> None:
    """Try a file without a checksum in another process, which can be ended."""
    checksum = _checksum(content)
    if checksum in _readable:
        return
    is_readable = _is_readable(path, _SECONDS_TO_READ + len(content) / _BYTES_PER_SECOND)
    if is_readable is None:
        warn(f"{path} has no checksum, and no process could be started to try it. If loading hangs, it is damaged.")
    elif not is_readable:
        raise damaged(path)
    _readable.add(checksum)
