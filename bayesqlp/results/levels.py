"""A figure's bands at one level or at several."""

from collections.abc import Callable

import pandas as pd

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.plots.wording import Series, inner_bounds

_MOST_LEVELS = 4


def checked_levels(given: object) -> list[float]:
    """The widest first."""
    levels = sorted({_options.probability("level", level) for level in _options.listed(given)}, reverse=True)
    if not 0 < len(levels) <= _MOST_LEVELS:
        raise SpecificationError(f"level takes one probability or up to {_MOST_LEVELS}, such as [0.68, 0.9].")
    return levels


def at_levels(
    frame_at: Callable[[float], pd.DataFrame], line: str, band_at: Callable[[float], str], level: object
) -> Series:
    """From functions that give the frame, and the legend's words for its band, at one level."""
    widest, *others = checked_levels(level)
    frame = frame_at(widest)
    if "lower" not in frame:
        others = []
    for number, other in enumerate(others):
        inner = frame_at(other)
        lower, upper = inner_bounds(number)
        frame = frame.assign(**{lower: inner["lower"].to_numpy(), upper: inner["upper"].to_numpy()})
    return Series(frame, line, band_at(widest), [band_at(other) for other in others])
