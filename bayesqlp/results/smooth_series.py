"""What a figure draws of a result that may have a smooth path."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import pandas as pd

from bayesqlp import _options
from bayesqlp.plots.wording import Series
from bayesqlp.results.base import Result
from bayesqlp.results.levels import at_levels, checked_levels
from bayesqlp.results.smoothing import path_and_center
from bayesqlp.tables.layout import is_outside

ResultT = TypeVar("ResultT", bound=Result)


def smooth_series(
    result: ResultT,
    frame_at: Callable[[ResultT, float], pd.DataFrame],
    band_at: Callable[[float], str],
    level: object,
    *,
    smooth: bool,
) -> Series:
    """Where a smooth path leaves its band, a point shows what the band surrounds."""
    paths = path_and_center(result.stored) if _options.flag("smooth", smooth) else None
    if paths is None:
        return at_levels(partial(frame_at, result), result.captions.line, band_at, level)
    shown, center = (type(result)(*stored) for stored in paths)
    series = at_levels(partial(frame_at, shown), shown.captions.line, band_at, level)
    frame = series.frame
    widest = max(checked_levels(level))
    centers = frame_at(center, widest)["estimate"]
    is_marked = is_outside(frame) & (centers != frame["estimate"])
    marked = frame.assign(beside=centers.where(is_marked))
    return replace(series, frame=marked, beside="Band's centre, where the path leaves it")
