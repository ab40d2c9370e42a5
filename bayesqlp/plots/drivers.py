"""The drivers of a quantile: stacked through time or by unit, or side by side with their bands."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesqlp._types import Array, Panels
from bayesqlp.plots import style
from bayesqlp.plots.forecast import origin_times, with_gaps
from bayesqlp.plots.wording import Bars

_GREYS = ("#C8C8C8", "#7F7F7F")  # of the adjustments
_BAR = 0.7  # of the space between two rows
_INCHES_PER_ROW = 0.24


class _Layer(NamedTuple):
    name: str
    colour: str
    starts: Array
    lengths: Array


def _colour(bars: Bars, driver: str) -> str:
    if driver in bars.adjustments:
        return _GREYS[list(bars.adjustments).index(driver)]
    variables = [name for name in bars.drivers["driver"].unique() if name not in bars.adjustments]
    return style.pen(variables.index(driver))["color"]


def _by(bars: Bars, key: str) -> tuple[pd.DataFrame, pd.Series]:
    """The contributions (``key``, driver), and the baseline from which each stack starts."""
    table = bars.drivers.pivot(index=key, columns="driver", values="estimate")[bars.drivers["driver"].unique()]
    return table.fillna(0.0), bars.baseline.set_index(key)["estimate"].reindex(table.index, fill_value=0.0)


def _layers(bars: Bars, table: pd.DataFrame, baseline: pd.Series) -> Iterator[_Layer]:
    """Positive contributions pile up on one side of the ``baseline``, and negative ones on the other."""
    above = baseline.to_numpy(copy=True)
    below = baseline.to_numpy(copy=True)
    for driver, column in table.items():
        lengths = column.to_numpy()
        starts = np.where(lengths >= 0, above, below)
        yield _Layer(style.plain(bars.names[str(driver)]), _colour(bars, str(driver)), starts, lengths)
        above += np.maximum(lengths, 0)
        below += np.minimum(lengths, 0)


def _finished(figure: Figure, axes: Array, title: str, ax: Panels) -> Figure:
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_through_time(bars: Bars, title: str, last_fitted: object, ax: Panels) -> Figure:
    """Any date ``last_fitted`` is marked."""
    figure, axes = style.panels(1, 1, ax)
    axis = axes[0, 0]
    axis.use_sticky_edges = False  # or the view would end where some bar starts
    if ax is None:
        figure.set_size_inches(9, 4.6)
    table, baseline = _by(bars, "origin")
    totals = (baseline + table.sum(axis=1)).rename("total").reset_index()
    times = origin_times(totals).to_numpy()
    width = np.median(np.diff(times)) * (1.0 if len(times) > 60 else 0.8) if len(times) > 1 else 0.8
    for name, colour, starts, lengths in _layers(bars, table, baseline):
        axis.bar(times, lengths, width, starts, color=colour, linewidth=0, label=name)
    totals = with_gaps(totals)
    axis.plot(origin_times(totals), totals["total"], color="black", linewidth=1.2, label=bars.total)
    if len(bars.baseline):
        axis.axhline(baseline.iloc[0], color=style.GREY, linewidth=0.9, linestyle=style.DASHES[1], label="Baseline")
    else:
        style.zero_line(axis)
    if last_fitted is not None:
        end = origin_times(pd.DataFrame({"origin": [last_fitted]})).iloc[0]
        axis.axvline(end, color="black", linewidth=0.9, linestyle=":", label="End of the fit")
    axis.margins(x=0.01)
    style.label_grid(axes, "Origin of the forecast", [bars.axis])
    return _finished(figure, axes, title, ax)


def _rows(names: list[str], bottom: str, ax: Panels) -> tuple[Figure, Array, Axes]:
    """A panel with a row for each name, from the top."""
    figure, axes = style.panels(1, 1, ax)
    axis = axes[0, 0]
    if ax is None:
        figure.set_size_inches(7.5, 1.9 + _INCHES_PER_ROW * min(max(len(names), 6), 60))
    labelled = style.few(range(len(names)), 60)
    axis.set_yticks(labelled, [style.plain(names[row]) for row in labelled])
    axis.set_ylim(len(names) - 0.4, -0.6)
    axis.grid(axis="y", visible=False)
    axis.grid(axis="x", color="#E8E8E8", linewidth=0.6)
    axis.use_sticky_edges = False
    axis.axvline(0, color="black", linewidth=0.6)
    axis.set_xlabel(style.plain(bottom.replace("\n", " ")), fontsize=style.LABEL_SIZE)
    return figure, axes, axis


def plot_side_by_side(bars: Bars, change: pd.DataFrame | None, title: str, interval: str, ax: Panels) -> Figure:
    """One origin's, the largest first, and then any total ``change``."""
    rows = bars.drivers.sort_values("estimate", key=np.abs, ascending=False)
    names = [bars.names[driver] for driver in rows["driver"]]
    is_adjustment = rows["driver"].isin(bars.adjustments).tolist()
    colours = [_GREYS[0] if grey else style.tint(0, 0.5) for grey in is_adjustment]
    if change is None:
        title += f"\nBaseline {bars.baseline['estimate'].sum():.3g}, and with them all "
        title += f"{bars.baseline['estimate'].sum() + rows['estimate'].sum():.3g}"
    else:
        rows = pd.concat([rows, change])
        names.append("Total")
        colours.append(style.colour(0))
    figure, axes, axis = _rows(names, f"Contribution to {bars.axis}", ax)
    places = np.arange(len(rows))
    axis.barh(places, rows["estimate"], _BAR, color=colours, linewidth=0)
    axis.hlines(places, rows["lower"], rows["upper"], color="black", linewidth=1.2, label=interval)
    return _finished(figure, axes, title, ax)


def plot_by_unit(bars: Bars, title: str, ax: Panels) -> Figure:
    """A stack for each unit, the lowest total first."""
    table, baseline = _by(bars, "unit")
    totals = (baseline + table.sum(axis=1)).sort_values()
    what = bars.axis if len(bars.baseline) else f"Contribution to {bars.axis}"
    figure, axes, axis = _rows([str(unit) for unit in totals.index], what, ax)
    places = np.arange(len(totals))
    for name, colour, starts, lengths in _layers(bars, table.loc[totals.index], baseline[totals.index]):
        axis.barh(places, lengths, _BAR, starts, color=colour, linewidth=0, label=name)
    if len(bars.baseline):
        axis.plot(baseline[totals.index].to_numpy(), places, "|", color="black", markersize=11, label="Baseline")
    axis.plot(totals.to_numpy(), places, "o", color="black", markersize=4, label=bars.total)
    return _finished(figure, axes, title, ax)
