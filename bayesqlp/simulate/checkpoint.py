"""Finished batches of a coverage study on disk, so that it can be resumed."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bayesqlp._files import PathLike, atomic, writable_folder
from bayesqlp._types import Array
from bayesqlp.errors import FileError


class Checkpoint:
    """Files are named by a fingerprint of the study's ``identity``, so that two studies never mix.

    Without a ``folder``, nothing is kept.
    """

    def __init__(self, folder: PathLike | None, identity: Mapping[str, object]) -> None:
        self._folder = None if folder is None else writable_folder(folder)
        text = json.dumps(identity, sort_keys=True, default=repr)
        self._fingerprint = hashlib.sha256(text.encode()).hexdigest()[:16]

    def _path(self, numbers: range) -> Path | None:
        if self._folder is None:
            return None
        return self._folder / f"v1-{self._fingerprint}-{numbers.start}-{numbers.stop}.npy"

    def load(self, numbers: range) -> Array | None:
        """The replications with these ``numbers``, if they were saved."""
        path = self._path(numbers)
        if path is None or not path.is_file():
            return None
        try:
            return np.load(path)
        except (ValueError, EOFError, OSError) as error:
            raise FileError(f"The checkpoint {path} is damaged. Delete it and run the study again.") from error

    def save(self, numbers: range, batch: Array) -> None:
        path = self._path(numbers)
        if path is not None:
            with atomic(path) as scratch:
                np.save(scratch, batch)
