"""An estimate with its band, as most figures draw it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesqlp._types import Array
from bayesqlp.plots import style


def draw_band(axis: Axes, x: pd.Series, rows: pd.DataFrame, index: int, line: str, band: str, *, filled: bool) -> None:
    """An estimate with a shaded or outlined band. Unbounded ends run off the axes.

    ``rows`` has an ``estimate`` for each ``x``, and ``lower`` and ``upper`` if there is a band. ``index`` picks the
    pen, and ``line`` and ``band`` are the legend's words.
    """
    pen = style.pen(index)
    positions = np.asarray(x)
    has_gaps = rows["estimate"].isna().any()  # a point between two gaps has no line
    marker = "o" if len(positions) < 8 or has_gaps else ""
    axis.plot(positions, rows["estimate"], linewidth=1.7, marker=marker, markersize=3.5, label=line, **pen)
    if "lower" not in rows:
        return
    bounds = rows[["lower", "upper"]].to_numpy(float).T  # (lower or upper, x)
    if len(positions) == 1:
        _draw_interval(axis, positions, bounds, pen, band, filled=filled)
    elif np.isinf(bounds).any():
        _draw_unbounded(axis, positions, rows["estimate"], bounds, pen, band, filled=filled)
    else:
        _draw_bounds(axis, positions, bounds, pen, band, filled=filled)


def _draw_interval(axis: Axes, x: Array, bounds: Array, pen: style.Pen, label: str, *, filled: bool) -> None:
    """The band at a single point, as a vertical bar."""
    lower, upper = bounds
    width = 6 if filled else 1
    opacity = 0.3 if filled else 1
    axis.vlines(x, lower, upper, linewidth=width, alpha=opacity, label=label, **pen)


def _draw_bounds(axis: Axes, x: Array, bounds: Array, pen: style.Pen, label: str, *, filled: bool) -> None:
    lower, upper = bounds
    if filled:
        axis.fill_between(x, lower, upper, color=pen["color"], alpha=0.2, linewidth=0, label=label)
    else:
        axis.plot(x, lower, linewidth=0.8, label=label, **pen)
        axis.plot(x, upper, linewidth=0.8, **pen)


def _draw_unbounded(
    axis: Axes, x: Array, estimate: pd.Series, bounds: Array, pen: style.Pen, label: str, *, filled: bool
) -> None:
    """Draw infinite bounds far away, and let only the finite values set the view."""
    values = np.append(bounds, estimate)
    finite = values[np.isfinite(values)]
    if not finite.size:  # nothing sets the view, so it surrounds zero
        finite = np.array([-1.0, 1.0])
    axis.update_datalim([(x[0], finite.min()), (x[-1], finite.max())])
    finite_limits = axis.dataLim.frozen()
    far_away = 1e3 * (np.abs(finite).max() + 1e-300)
    drawable = np.where(np.isinf(bounds), np.sign(bounds) * far_away, bounds)
    _draw_bounds(axis, x, drawable, pen, label, filled=filled)
    axis.dataLim.set(finite_limits)
    axis.autoscale_view()
