"""Figures of a panel: small multiples, with a frame for each unit, and the heat map."""

import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

from bayesqlp._types import Array, Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.forecast import date_ticks, draw_backtest, draw_fan
from bayesqlp.plots.wording import Series, Wording

_MOST_UNITS = 30  # that a figure shows unasked
_MOST_COLUMNS = 6
_MOST_ROW_LABELS = 60
_TITLE_WIDTH = 18  # characters in a line over one frame
_CLIPPED = 0.01  # the share of a heat map's cells at either end that lie beyond its colours


def _name(axis: Axes, text: str) -> None:
    lines = textwrap.fill(text, _TITLE_WIDTH, max_lines=2, placeholder="…")
    axis.set_title(style.plain(lines), fontsize=style.SMALL_SIZE, pad=3)


class _Multiples:
    """A frame for each of the ``units`` of a table, or for a few of them.

    Responses are compared on ``one_scale``. Outcomes are not, since one volatile unit would flatten all the others.
    """

    def __init__(self, table: pd.DataFrame, units: Sequence[object] | None, ax: Panels, one_scale: bool) -> None:
        self.table = table
        self.is_own = ax is None
        every_unit = list(table["unit"].unique())
        self.units = style.few(every_unit, _MOST_UNITS) if units is None else list(units)
        self.remark = f" ({len(self.units)} of {len(every_unit)} units)" if len(self.units) < len(every_unit) else ""
        columns = min(_MOST_COLUMNS, math.ceil(math.sqrt(1.5 * len(self.units))))
        if not one_scale and len(self.units) > 1:
            self.remark += "; scales differ"
        self.figure, self.axes = style.in_rows(len(self.units), columns, ax)
        if self.is_own:
            rows, columns = self.axes.shape
            self.figure.set_size_inches(max(6.0, 1.6 * columns + 0.9), 1.35 * rows + 1.6)
            self._share_scales(one_scale)

    def _share_scales(self, vertical: bool) -> None:
        columns = self.axes.shape[1]
        for number, axis in enumerate(self.axes.flat):
            if number:
                axis.sharex(self.axes.flat[0])
            if number and vertical:
                axis.sharey(self.axes.flat[0])
            axis.tick_params(labelleft=number % columns == 0 or not vertical)
            axis.tick_params(labelbottom=number >= len(self.units) - columns)

    def __iter__(self) -> Iterator[tuple[Axes, pd.DataFrame]]:
        for unit, axis in zip(self.units, self.axes.flat, strict=False):
            _name(axis, str(unit))
            yield axis, self.table[self.table["unit"] == unit]

    def finished(self, title: str, bottom: str, left: str) -> Figure:
        style.label_bottom(self.axes, bottom)
        if self.is_own:
            self.figure.supylabel(style.plain(left.replace("\n", " ")), fontsize=style.LABEL_SIZE)
        style.figure_title(self.figure, title + self.remark, own=self.is_own)
        style.legend(self.figure, self.axes, own=self.is_own)
        return self.figure


def plot_unit_responses(
    series: Series, common: pd.DataFrame, units: Sequence[object] | None, wording: Wording, ax: Panels
) -> Figure:
    """One response at one quantile. The frames are those of ``unit_irf`` and of ``irf``."""
    multiples = _Multiples(series.frame, units, ax, one_scale=True)
    for axis, rows in multiples:
        draw_band(axis, rows["horizon"], series.of(rows), 0, filled=True)
        axis.plot(common["horizon"], common["estimate"], linewidth=1.2, label="Common response", **style.pen(1))
        style.zero_line(axis)
        style.whole_ticks(axis, most=4)
    title = f"{wording.title}; τ = {common['tau'].iloc[0]:g}"
    return multiples.finished(title, f"Horizon ({wording.period}s)", wording.responses[common["response"].iloc[0]])


def plot_unit_fans(
    table: pd.DataFrame, title: str, label: str, period: str, dates: pd.Series | None, ax: Panels
) -> Figure:
    """``table`` has ``unit``, ``horizon``, ``tau`` and ``estimate``. Any ``dates`` label the horizons."""
    multiples = _Multiples(table, None, ax, one_scale=False)
    for axis, rows in multiples:
        draw_fan(axis, rows.pivot(index="horizon", columns="tau", values="estimate"))
        style.zero_line(axis)
        style.whole_ticks(axis, most=4)
    if dates is None:
        return multiples.finished(title, f"Horizon ({period}s)", label)
    for axis in multiples.axes.flat:
        date_ticks(axis, dates, most=2, through=table["horizon"].min())
    return multiples.finished(title, "", label)


def plot_unit_backtests(table: pd.DataFrame, title: str, label: str, ax: Panels) -> Figure:
    """``table`` has ``unit``, ``origin``, ``tau``, ``forecast`` and ``outcome``."""
    multiples = _Multiples(table, None, ax, one_scale=False)
    for axis, rows in multiples:
        draw_backtest(axis, rows, size=0.6)
        if not pd.api.types.is_integer_dtype(table["origin"]):
            axis.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=4))
    return multiples.finished(title, "Origin", label)


def _cell_edges(dates: pd.Index) -> Array:
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    starts = dates.to_numpy()
    return np.append(starts, starts[-1] + (starts[-1] - starts[-2]))


def plot_heat_map(
    table: pd.DataFrame, dates: pd.Index, title: str, label: str, high_is_risky: bool, ax: Panels
) -> Figure:
    """``table`` has ``unit``, ``origin`` and ``estimate``. Those of the ``dates`` that a unit lacks are grey."""
    units = list(table["unit"].unique())
    spanned = dates[(dates >= table["origin"].min()) & (dates <= table["origin"].max())]
    values = table.pivot(index="unit", columns="origin", values="estimate").reindex(index=units, columns=spanned)
    figure, axes = style.panels(1, 1, ax)
    axis = axes[0, 0]
    if ax is None:
        figure.set_size_inches(9, 1.5 + 0.19 * min(max(len(units), 8), _MOST_ROW_LABELS))

    colours = colormaps["YlOrRd" if high_is_risky else "YlOrRd_r"].with_extremes(bad="#D9D9D9")
    lowest, highest = table["estimate"].quantile([_CLIPPED, 1 - _CLIPPED])
    rows = np.arange(len(units) + 1) - 0.5
    mesh = axis.pcolormesh(
        _cell_edges(spanned), rows, values.to_numpy(), cmap=colours, vmin=lowest, vmax=highest, rasterized=True
    )
    labelled = style.few(range(len(units)), _MOST_ROW_LABELS)
    axis.set_yticks(labelled, [style.plain(str(units[row])) for row in labelled])
    axis.set_ylim(rows[-1], rows[0])
    axis.grid(visible=False)
    axis.set_xlabel("Origin of the forecast", fontsize=style.LABEL_SIZE)
    bar = figure.colorbar(mesh, ax=axis, extend="both", pad=0.02, aspect=30)
    bar.set_label(style.plain(label), fontsize=style.LABEL_SIZE)
    bar.ax.tick_params(labelsize=style.SMALL_SIZE)
    style.figure_title(figure, title, own=ax is None)
    return figure
