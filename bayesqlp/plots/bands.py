"""An estimate with its band, as most figures draw it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from bayesqlp._types import Array
from bayesqlp.plots import style
from bayesqlp.plots.wording import Series, inner_bounds

_OPACITY = 0.2
_OVERLAID = 0.14  # the opacity of bands that overlap
_MOST_SHADED = 3
_UNLISTED = "_"  # a label that the legend leaves out


class _Look(NamedTuple):
    pen: style.Pen
    label: str
    opacity: float | None  # None for an outline
    depth: int  # 1 for the widest band


def draw_band(axis: Axes, x: pd.Series, series: Series, index: int, *, filled: bool, opacity: float = _OPACITY) -> None:
    """An estimate with its shaded bands, or the outline of the widest. Unbounded ends run off the axes.

    The frame has an ``estimate`` for each ``x``, and ``lower`` and ``upper`` for any band. ``index`` picks the pen.
    """
    rows = series.frame
    pen = style.pen(index)
    positions = np.asarray(x)
    has_gaps = rows["estimate"].isna().any()  # a point between two gaps has no line
    marker = "o" if len(positions) < 8 or has_gaps else ""
    line = style.plain(series.line)
    axis.plot(positions, rows["estimate"], linewidth=1.7, marker=marker, markersize=3.5, label=line, **pen)
    if "lower" in rows:
        bands = [(("lower", "upper"), series.band)]
        if filled:
            bands += [(inner_bounds(number), label) for number, label in enumerate(series.inner)]
        for depth, (ends, label) in enumerate(bands, 1):
            bounds = rows[list(ends)].to_numpy(float).T
            look = _Look(pen, style.plain(label), opacity if filled else None, depth)
            _draw_one_band(axis, positions, rows["estimate"], bounds, look)
    if series.beside and rows["beside"].notna().any():
        _draw_points(axis, positions, rows["beside"], pen["color"], series.beside)


def _draw_points(axis: Axes, x: ArrayLike, y: ArrayLike, colour: str, label: str) -> None:
    axis.plot(x, y, "o", color=colour, markerfacecolor="white", markersize=4.5, label=style.plain(label))


def _draw_one_band(axis: Axes, x: Array, estimate: pd.Series, bounds: Array, look: _Look) -> None:
    """``bounds`` are (lower or upper, x)."""
    if len(x) == 1:
        _draw_interval(axis, x, bounds, look)
    elif np.isinf(bounds).any():
        _draw_unbounded(axis, x, estimate, bounds, look)
    else:
        _draw_bounds(axis, x, bounds, look)


def _band_swatch(axis: Axes, colour: str, opacity: float, depth: int, label: str) -> None:
    """An entry in the legend, with nothing drawn. It has the shade that ``depth`` bands make on top of each other."""
    shade = 1 - (1 - opacity) ** depth
    axis.add_collection(PolyCollection([], color=colour, alpha=shade, linewidth=0, label=label), autolim=False)


def _draw_interval(axis: Axes, x: Array, bounds: Array, look: _Look) -> None:
    """The band at a single point, as a vertical bar."""
    lower, upper = bounds
    width = 1 if look.opacity is None else 6 * look.depth
    opacity = 1 if look.opacity is None else 0.3
    axis.vlines(x, lower, upper, linewidth=width, alpha=opacity, label=look.label, **look.pen)


def _draw_bounds(axis: Axes, x: Array, bounds: Array, look: _Look) -> None:
    lower, upper = bounds
    if look.opacity is None:
        axis.plot(x, lower, linewidth=0.8, label=look.label, **look.pen)
        axis.plot(x, upper, linewidth=0.8, **look.pen)
        return
    band = axis.fill_between(x, lower, upper, color=look.pen["color"], alpha=look.opacity, linewidth=0)
    if look.depth == 1:
        band.set_label(look.label)
    else:
        _band_swatch(axis, look.pen["color"], look.opacity, look.depth, look.label)


def _draw_unbounded(axis: Axes, x: Array, estimate: pd.Series, bounds: Array, look: _Look) -> None:
    """Draw infinite bounds far away, and let only the finite values set the view."""
    values = np.append(bounds, estimate)
    finite = values[np.isfinite(values)]
    if not finite.size:  # nothing sets the view, so it surrounds zero
        finite = np.array([-1.0, 1.0])
    axis.update_datalim([(x[0], finite.min()), (x[-1], finite.max())])
    finite_limits = axis.dataLim.frozen()
    far_away = 1e3 * (np.abs(finite).max() + 1e-300)
    drawable = np.where(np.isinf(bounds), np.sign(bounds) * far_away, bounds)
    _draw_bounds(axis, x, drawable, look)
    axis.dataLim.set(finite_limits)
    axis.autoscale_view()


def draw_overlaid(axis: Axes, series: Series, by: str, across: str, name: Callable[[float], str]) -> None:
    """A line for each value of the column ``by``. Of more than three, only the outermost have bands."""
    groups = list(series.frame.groupby(by, sort=False))
    # One grey entry in the legend stands for the bands of all lines, and one for their points.
    unlisted = replace(series, band="", inner=[""] * len(series.inner), beside=_UNLISTED if series.beside else "")
    for index, (value, rows) in enumerate(groups):
        has_band = len(groups) <= _MOST_SHADED or index in (0, len(groups) - 1)
        shown = rows if has_band else rows.drop(columns="lower", errors="ignore")
        own = replace(unlisted, frame=shown, line=name(value))
        draw_band(axis, rows[across], own, index, filled=True, opacity=_OVERLAID)
    if "lower" in series.frame:
        for depth, label in enumerate([series.band, *series.inner], 1):
            _band_swatch(axis, style.GREY, _OVERLAID, depth, style.plain(label))
    if series.beside and series.frame["beside"].notna().any():
        _draw_points(axis, [], [], style.GREY, series.beside)
