"""Predictive slopes across quantiles, and their p-values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesqlp.plots import style
from bayesqlp.plots.responses import draw_band
from bayesqlp.plots.wording import Series

_LEVELS, _SHADES = (0.01, 0.05, 0.1), ("#08519C", "#6BAED6", "#DEEBF7", "#FFFFFF")


def plot_slopes(series: Sequence[Series], labels: Mapping[str, str], units: Mapping[str, str], ax: Any) -> Figure:
    names, response = list(series[0].frame["term"].unique()), series[0].frame["response"].iloc[0]
    rows = 1 if ax is not None else -(-len(names) // 4)
    figure, axes = style.panels(rows, -(-len(names) // rows), ax, share=False)
    for name, axis in zip(names, axes.flat, strict=False):
        for index, one in enumerate(series):
            own = one.frame[one.frame["term"] == name]
            draw_band(axis, own["tau"], own, index, style.plain(one.line), style.plain(one.band), filled=index == 0)
        style.zero_line(axis)
        axis.set_title(
            style.plain(labels.get(name, name) + (f"\n({units[name]})" if name in units else "")), fontsize=10
        )
    for axis in axes.flat[len(names) :]:
        axis.set_visible(False)
    unit = f"\n({units[response]}, per unit)" if response in units else ""
    style.label_grid(axes, "Quantile τ", [f"Slope: {labels.get(response, response)}{unit}"] * len(axes))
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_p_values(table: pd.DataFrame, title: str, ax: Any) -> Figure:
    figure, axes = style.panels(1, 1, ax)
    axis, shades = axes[0, 0], np.searchsorted(_LEVELS, table.to_numpy())
    if ax is None:
        figure.set_size_inches(max(6.0, 2.4 + 0.52 * table.shape[1]), 1.6 + 0.35 * len(table))
    axis.pcolormesh(shades, cmap=ListedColormap(_SHADES), norm=Normalize(0, 3), edgecolors="#CCCCCC", linewidth=0.5)
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        colour = "white" if shades[row, column] == 0 else "black"
        axis.text(column + 0.5, row + 0.5, f"{100 * value:.1f}", ha="center", va="center", fontsize=8.5, color=colour)
    axis.set_xticks(np.arange(table.shape[1]) + 0.5, [f"{tau:g}" for tau in table])
    axis.set_yticks(np.arange(len(table)) + 0.5, [style.plain(name) for name in table.index])
    axis.set(ylim=(len(table), 0))
    axis.set_title(title, fontsize=10)
    axis.grid(False)
    style.label_grid(axes, "Quantile τ", [""])
    entries = [(Patch(color=shade), f"Below {100 * level:g}%") for shade, level in zip(_SHADES, _LEVELS, strict=False)]
    style.legend(figure, axes, own=ax is None, extra=entries)
    return figure
