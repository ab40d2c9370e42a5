"""Writing a run's folder so that it holds that run alone. The report lists the files that belong with it."""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from bayesqlp._files import writable_folder, write_whole
from bayesqlp.errors import warn

REPORT = "report.html"
_LISTING = re.compile(rb"<!-- files: (\{.*\}) -->\s*\Z")
_SUFFIXES = (".csv", ".png", ".pdf", ".tex", ".nc")
# How the names of a study's tables and figures begin, with any estimator.
_STEMS = {
    "irf", "spread", "minus", "fan", "quantile", "wald", "criterion", "slopes", "p", "tests", "persistence",
    "coefficients", "girf", "scenario", "connectedness", "forecast", "backtest", "state", "ratio", "placebo",
    "unit", "interaction", "monitor", "rolling", "stress", "network", "net", "variance", "chains", "hit", "table",
}  # fmt: skip


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _with_listing(files: Mapping[str, bytes]) -> dict[str, bytes]:
    listing = json.dumps({name: _digest(content) for name, content in files.items() if name != REPORT})
    return {**files, REPORT: files[REPORT] + f"\n<!-- files: {listing} -->\n".encode()}


def _listed_and_unchanged(folder: Path) -> list[Path]:
    """The files of the run that wrote the folder's report; none if that cannot be told."""
    try:
        listing = _LISTING.search((folder / REPORT).read_bytes())
        digests = json.loads(listing[1]) if listing else {}
    except (OSError, ValueError):
        return []
    unchanged = []
    for path in sorted(folder.iterdir()):
        with suppress(OSError):  # one that cannot be read stays, among the leftovers
            if path.name in digests and _digest(path.read_bytes()) == digests[path.name]:
                unchanged.append(path)
    return unchanged


def _warn_of_leftovers(folder: Path, written: Mapping[str, bytes]) -> None:
    """They may be the user's own, so they stay."""
    like_ours = [path for path in folder.iterdir() if path.suffix in _SUFFIXES and path.stem.split("_")[0] in _STEMS]
    leftovers = sorted(path.name for path in like_ours if path.name not in written)
    if leftovers:
        warn(f"{folder} also holds {', '.join(leftovers)}, which this run did not write.")


def write_run(folder: Path, files: Mapping[str, bytes]) -> None:
    """What the run before wrote, and this one does not, moves to a folder inside."""
    outdated = [path for path in _listed_and_unchanged(folder) if path.name not in files]
    places = (folder / f"earlier_{number}" for number in count(1))
    aside = next(place for place in places if not place.exists())
    if outdated:
        writable_folder(aside)
    contents = {folder / name: content for name, content in _with_listing(files).items()}
    try:
        write_whole(contents, {path: aside / path.name for path in outdated})
    finally:
        with suppress(OSError):
            aside.rmdir()  # only if it is empty
    if outdated:
        warn(f"This run writes no {', '.join(path.name for path in outdated)}. The earlier run's are now in {aside}.")
    _warn_of_leftovers(folder, files)
