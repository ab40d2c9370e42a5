"""Openly published data, fetched on request and cached. Nothing else in bayesqlp touches the network."""

import http.client
import os
import re
import tomllib
import urllib.request
from functools import cache
from pathlib import Path
from typing import TypedDict

from bayesqlp import _options
from bayesqlp._files import atomic, shipped, writable_folder
from bayesqlp.data.formats import MOST_BYTES
from bayesqlp.data.reading import read
from bayesqlp.errors import BayesQLPError, FileError, SpecificationError

_TIMEOUT_SECONDS = 60


class Publisher(TypedDict):
    """A publisher's table in ``publishers.toml``."""

    title: str
    address: str  # with {} for the series
    example: str


@cache
def publishers() -> dict[str, Publisher]:
    path = shipped("data") / "publishers.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _publisher_and_series(name: str) -> tuple[Publisher, str]:
    prefix, _, series = str(name).partition(":")
    _options.choice("publisher", prefix, publishers())
    publisher = publishers()[prefix]
    if not re.fullmatch(r"\w[\w-]*", series, re.ASCII):
        raise SpecificationError(f"{name!r} must look like {publisher['example']!r}.")
    return publisher, series


def _cache_folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    default = Path(caches) / "bayesqlp"
    return Path(os.environ.get("BAYESQLP_CACHE") or default)


def cached(name: str) -> Path:
    """Where the download of ``publisher:series`` is kept."""
    _publisher_and_series(name)  # only a valid name may become a path
    return _cache_folder() / name.replace(":", "-")


def source(name: str) -> str:
    publisher, series = _publisher_and_series(name)
    return f"{series}. Source: {publisher['title']}."


def _fetch(address: str) -> bytes:
    request = urllib.request.Request(address, headers={"User-Agent": "bayesqlp"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as reply:
            content = reply.read(MOST_BYTES + 1)
            unread_bytes = reply.length
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise FileError(f"Cannot download {address}: {cause}.") from error
    if unread_bytes:
        raise FileError(f"The download of {address} broke off, or is above the limit of {MOST_BYTES:,} bytes.")
    return content


def download(name: str, *, refresh: bool = False) -> Path:
    """Fetch ``fred:SERIES``, ``fed:ebp`` or ``french:FILE`` into the cache, where `load` then finds it.

    A file that is already there is kept unless ``refresh`` is true, and is replaced only by one that can be read.
    """
    publisher, series = _publisher_and_series(name)
    path = cached(name)
    if path.is_file() and not refresh:
        return path
    address = publisher["address"].format(series)
    writable_folder(path.parent)
    content = _fetch(address)
    with atomic(path) as scratch:
        scratch.write_bytes(content)
        try:
            read(scratch, table=1)
        except BayesQLPError as error:
            raise FileError(f"{address} did not send a table. Check the name {series!r}.") from error
    return path
