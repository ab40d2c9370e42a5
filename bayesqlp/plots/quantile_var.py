"""Figures of a quantile VAR: coefficient functions and simulated paths."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesqlp._types import Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.wording import Series


def plot_functions(series: Sequence[Series], labels: Mapping[str, str], ax: Panels) -> Figure:
    """A row for each equation and a column for each regressor.

    The frames of the ``series`` have ``response``, ``term``, ``tau``, ``estimate`` and perhaps ``lower`` and ``upper``.
    """
    responses = list(series[0].frame["response"].unique())
    terms = list(series[0].frame["term"].unique())
    figure, axes = style.panels(len(responses), len(terms), ax, share=False)
    for (row, column), axis in np.ndenumerate(axes):
        for index, result in enumerate(series):
            frame = result.frame
            rows = frame[(frame["response"] == responses[row]) & (frame["term"] == terms[column])]
            line = style.plain(result.line)
            band = style.plain(result.band)
            draw_band(axis, rows["tau"], rows, index, line, band, filled=index == 0)
        style.zero_line(axis)
        axis.set_title(style.plain(terms[column]) if row == 0 else "", fontsize=style.TITLE_SIZE)
    row_labels = [f"Coefficient in\n{labels.get(response, response)}" for response in responses]
    style.label_grid(axes, "Quantile τ", row_labels)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_paths(series: Sequence[Series], labels: Mapping[str, str], title: str, period: str, ax: Panels) -> Figure:
    """A panel for each response, with a line for each quantile if there are any.

    The frames of the ``series`` have ``response``, ``horizon``, ``estimate`` and perhaps ``tau``, ``lower`` and
    ``upper``.
    """
    figure, axes = style.wrapped(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=False):
        for index, own in enumerate(series):
            rows = own.frame[own.frame["response"] == response]
            if "tau" in rows:
                _draw_quantile_paths(axis, rows, own.band)
            else:
                draw_band(axis, rows["horizon"], rows, index, own.line, own.band, filled=index == 0)
        style.zero_line(axis)
        style.whole_ticks(axis)
        axis.set_ylabel(style.plain(labels[response]), fontsize=style.LABEL_SIZE)
    style.label_bottom(axes, f"Horizon ({period}s)")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def _draw_quantile_paths(axis: Axes, rows: pd.DataFrame, band: str) -> None:
    several_quantiles = rows["tau"].nunique() > 1
    for index, (tau, path) in enumerate(rows.groupby("tau")):
        line_label = f"τ = {tau:g}"
        band_label = f"{line_label}: {band}" if several_quantiles else band
        draw_band(axis, path["horizon"], path, index, line_label, band_label, filled=True)
