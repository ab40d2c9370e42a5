"""Figures of a quantile VAR: coefficient functions, simulated responses and connectedness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesqlp.plots import style
from bayesqlp.plots.responses import draw_band
from bayesqlp.plots.wording import Series


def plot_functions(series: Sequence[Series], labels: Mapping[str, str], ax: Any) -> Figure:
    """A row for each equation and a column for each regressor."""
    responses, terms = (list(series[0].frame[name].unique()) for name in ("response", "term"))
    figure, axes = style.panels(len(responses), len(terms), ax, share=False)
    for (row, column), axis in np.ndenumerate(axes):
        for index, one in enumerate(series):
            own = one.frame[(one.frame["response"] == responses[row]) & (one.frame["term"] == terms[column])]
            draw_band(axis, own["tau"], own, index, style.plain(one.line), style.plain(one.band), filled=index == 0)
        style.zero_line(axis)
        axis.set_title(style.plain(terms[column]) if row == 0 else "", fontsize=10)
    style.label_grid(axes, "Quantile τ", [f"Coefficient in\n{labels.get(name, name)}" for name in responses])
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_paths(series: Series, labels: Mapping[str, str], title: str, period: str, ax: Any) -> Figure:
    """A panel for each response, with a line for each quantile if there are any."""
    figure, axes, cells = style.wrapped(list(labels), ax)
    for name, axis in cells:
        rows = series.frame[series.frame["response"] == name]
        groups = [(f"τ = {tau:g}", own) for tau, own in rows.groupby("tau")] if "tau" in rows else [(series.line, rows)]
        for index, (line, own) in enumerate(groups):
            band = f"{line}: {series.band}" if len(groups) > 1 else series.band
            draw_band(axis, own["horizon"], own, index, line, band, filled=True)
        style.zero_line(axis)
        style.whole_ticks(axis)
        axis.set_ylabel(style.plain(labels[name]), fontsize=9.5)
    return style.finish(figure, axes, f"Horizon ({period}s)", title, ax)


def plot_shares(table: pd.DataFrame, title: str, ax: Any) -> Figure:
    figure, axes = style.panels(1, 1, ax)
    axis, size = axes[0, 0], len(table)
    if ax is None:
        figure.set_size_inches(min(3.6 + 0.6 * size, 14), min(2.4 + 0.45 * size, 12))
    mesh = axis.pcolormesh(table.to_numpy(), cmap="Blues", vmin=0, vmax=100)
    for (row, column), value in np.ndenumerate(table.to_numpy() if size <= 16 else []):  # type: ignore[misc]
        colour = "white" if value > 55 else "black"
        axis.text(column + 0.5, row + 0.5, f"{value:.0f}", ha="center", va="center", fontsize=9, color=colour)
    names = [style.plain(name) for name in table.index]
    axis.set_xticks(np.arange(size) + 0.5, names, rotation=30, ha="right")
    axis.set_yticks(np.arange(size) + 0.5, names)
    axis.set(ylim=(size, 0))
    axis.set_title(title, fontsize=10)
    axis.grid(False)
    figure.colorbar(mesh, ax=axis, label="Share (%)")
    style.label_grid(axes, "Shock to", ["Variance of"])
    return figure
