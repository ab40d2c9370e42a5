"""What every ``table()`` shares: its options, and the parts of its note that say how to read it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypedDict

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Names, Numbers, WholeNumbers
from bayesqlp.results.frames import at_horizons, at_quantiles, only_responses
from bayesqlp.results.record import Record
from bayesqlp.results.stored import Stored
from bayesqlp.tables.layout import is_fixed
from bayesqlp.tables.table import Table, chosen_uncertainty

_PICKS: Mapping[str, Callable[..., pd.DataFrame]] = {
    "responses": only_responses,
    "quantiles": at_quantiles,
    "horizons": at_horizons,
}
_WORDS = {
    "intercept": "Intercept",
    "stress": "Under stress",
    "baseline": "Baseline",
    "difference": "Difference",
}


class TableOptions(TypedDict, total=False):
    """The first three pick entries, and the others are those of `Table`."""

    responses: Names | None
    quantiles: Numbers | None
    horizons: WholeNumbers | None
    rows: Names | None
    columns: str | None
    digits: int | None
    labels: Mapping[str, str] | None
    title: str
    note: str
    stars: bool


class About(NamedTuple):
    """What a table says of itself."""

    title: str
    entries: str  # a sentence on what they are
    interval: str  # such as "90% credible bands (calibrated)"
    std_error: str  # such as "posterior standard deviations"
    method: Sequence[str]  # sentences
    labels: Mapping[str, str]
    period: str = "period"


def relabelled(stored: Stored, options: TableOptions) -> Stored:
    return stored._replace(record=with_labels(stored.record, options))


def with_labels(record: Record, options: TableOptions) -> Record:
    """With the user's labels, so that the title and the note have them too."""
    given = options.get("labels")
    return replace(record, labels={**record.labels, **given}) if isinstance(given, Mapping) else record


def _how_to_read(frame: pd.DataFrame, uncertainty: str, about: About, *, stars: bool) -> list[str]:
    sentences = [f"Horizons are in {about.period}s."] if "horizon" in frame and about.period != "period" else []
    if uncertainty == "interval":
        sentences.append(f"In brackets: {about.interval}.")
    if uncertainty == "std_error":
        sentences.append(f"In parentheses: {about.std_error}.")
    if uncertainty != "none" and is_fixed(frame).any():
        sentences.append("An entry with nothing below it is fixed by the model, not estimated.")
    if stars:
        interval = "the interval" if uncertainty == "interval" else about.interval
        sentences.append(f"A star marks where zero lies outside {interval}.")
    return sentences


def tabulated(frame: pd.DataFrame, about: About, uncertainty: str | None, options: TableOptions) -> Table:
    _options.known_keys("option", options, TableOptions.__annotations__)
    layout: dict[str, object] = dict(options)
    for name, pick in _PICKS.items():
        frame = _options.call(pick, {name: layout.pop(name, None)}, frame)
    uncertainty = chosen_uncertainty(frame, uncertainty)
    note = [about.entries, *_how_to_read(frame, uncertainty, about, stars=bool(options.get("stars"))), *about.method]
    layout = {"title": about.title, "note": " ".join(note).strip(), **layout}
    given = options.get("labels") or {}
    layout["labels"] = {**_WORDS, **about.labels, **given} if isinstance(given, Mapping) else given
    return _options.call(Table, layout, frame, uncertainty)
