"""Predictive slopes across quantiles, and their p-values."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesqlp._types import Colours, Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.wording import Series

_SIGNIFICANCE_LEVELS = (0.01, 0.05, 0.1)
_SHADES = ("#08519C", "#6BAED6", "#DEEBF7", "#FFFFFF")  # below each level, and above them all


def plot_slopes(
    series: Sequence[Series], labels: Mapping[str, str], units: Mapping[str, str], colors: Colours, ax: Panels
) -> Figure:
    """A panel for each predictor.

    The frames of the ``series`` have one ``response``, and ``term``, ``tau``, ``estimate``, ``lower`` and ``upper``.
    """
    predictors = list(series[0].frame["term"].unique())
    response = series[0].frame["response"].iloc[0]
    figure, axes = style.in_rows(len(predictors), most_per_row=4, ax=ax)
    for predictor, axis in zip(predictors, axes.flat, strict=False):
        for index, result in enumerate(series):
            rows = result.frame[result.frame["term"] == predictor]
            with style.palette(colors):
                draw_band(axis, rows["tau"], result.of(rows), index, filled=index == 0)
        style.zero_line(axis)
        title = labels.get(predictor, predictor)
        if predictor in units:
            title += f"\n({units[predictor]})"
        axis.set_title(style.plain(title), fontsize=style.TITLE_SIZE)
    row_label = f"Slope: {labels.get(response, response)}"
    if response in units:
        row_label += f"\n({units[response]}, per unit)"
    style.label_grid(axes, "Quantile τ", [row_label] * len(axes))
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_p_values(table: pd.DataFrame, title: str, ax: Panels) -> Figure:
    """P-values in percent, shaded by significance. ``table`` has a row per predictor and a column per quantile."""
    figure, axes = style.panels(1, 1, ax)
    axis = axes[0, 0]
    rows, columns = table.shape
    if ax is None:
        width = max(6.0, 2.4 + 0.52 * columns)
        height = 1.6 + 0.35 * rows
        figure.set_size_inches(width, height)

    p_values = table.to_numpy()
    shades = np.searchsorted(_SIGNIFICANCE_LEVELS, p_values)
    axis.pcolormesh(shades, cmap=ListedColormap(_SHADES), norm=Normalize(0, 3), edgecolors="#CCCCCC", linewidth=0.5)
    for (row, column), p_value in np.ndenumerate(p_values):
        colour = "white" if shades[row, column] == 0 else "black"
        text = f"{100 * p_value:.1f}"
        axis.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8.5, color=colour)

    axis.set_xticks(np.arange(columns) + 0.5, [f"{tau:g}" for tau in table.columns])
    axis.set_yticks(np.arange(rows) + 0.5, [style.plain(name) for name in table.index])
    axis.set(ylim=(rows, 0))
    axis.set_title(title, fontsize=style.TITLE_SIZE)
    axis.grid(False)
    style.label_grid(axes, "Quantile τ", [""])
    swatches = [
        (Patch(color=shade), f"Below {100 * level:g}%")
        for shade, level in zip(_SHADES, _SIGNIFICANCE_LEVELS, strict=False)
    ]
    style.legend(figure, axes, own=ax is None, extra=swatches)
    return figure
