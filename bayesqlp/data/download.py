"""Openly published data, fetched on request and cached. Nothing else in bayesqlp touches the network."""

import http.client
import os
import re
import tomllib
import urllib.request
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import TypedDict

from bayesqlp import _options
from bayesqlp._files import atomic, shipped, writable_folder
from bayesqlp.data.formats import MOST_BYTES
from bayesqlp.data.reading import read
from bayesqlp.errors import BayesQLPError, FileError, SpecificationError

TIMEOUT_SECONDS = 4.0  # of silence, in each of two attempts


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


def cache_folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    default = Path(caches) / "bayesqlp"
    return Path(os.environ.get("BAYESQLP_CACHE") or default)


def cached(name: str) -> Path:
    """Where the download of ``publisher:series`` is kept."""
    _publisher_and_series(name)  # only a valid name may become a path
    return cache_folder() / name.replace(":", "-")


def series_source(name: str) -> str:
    publisher, series = _publisher_and_series(name)
    return f"{series}. Source: {publisher['title']}."


def _request(address: str, headers: Mapping[str, str], timeout: float) -> bytes:
    with urllib.request.urlopen(urllib.request.Request(address, headers=dict(headers)), timeout=timeout) as reply:
        content = reply.read(MOST_BYTES + 1)
        unread_bytes = reply.length
    if unread_bytes:
        raise FileError(f"The download of {address} broke off, or is above the limit of {MOST_BYTES:,} bytes.")
    return content


def _fetch(address: str, timeout: float, by_hand: str) -> bytes:
    """Some publishers never answer an agent that they do not know, so the second attempt has Python's own."""
    for headers in ({"User-Agent": "bayesqlp"}, {}):
        try:
            return _request(address, headers, timeout)
        except FileError:
            raise
        except (OSError, http.client.HTTPException) as error:
            failure = error
    cause = getattr(failure, "reason", failure)
    longer = " To wait longer, set timeout (--timeout)." if isinstance(cause, TimeoutError) else ""
    raise FileError(
        f"Cannot download {address}: {cause}.{longer} Or fetch it in a browser, and {by_hand}."
    ) from failure


def fetch_table(address: str, path: Path, check: Callable[[Path], object], timeout: float, by_hand: str) -> None:
    """``path`` is replaced only by a file that passes the ``check``."""
    writable_folder(path.parent)
    content = _fetch(address, timeout, by_hand)
    with atomic(path) as scratch:
        scratch.write_bytes(content)
        try:
            check(scratch)
        except BayesQLPError as error:
            raise FileError(
                f"{address} did not send a table, or not the one expected. Check the name, or fetch it by hand and "
                f"{by_hand}."
            ) from error


def download_series(name: str, refresh: bool, timeout: float) -> Path:
    """``publisher:series``, unless it is in the cache."""
    publisher, series = _publisher_and_series(name)
    path = cached(name)
    if refresh or not path.is_file():
        fetch_table(
            publisher["address"].format(series), path, partial(read, table=1), timeout, "name it as a study's file"
        )
    return path
