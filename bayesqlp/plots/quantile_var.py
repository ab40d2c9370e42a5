"""Figures of a quantile VAR: coefficient functions and simulated paths."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesqlp._types import Colours, Panels
from bayesqlp._words import term_label
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band, draw_overlaid
from bayesqlp.plots.forecast import date_ticks
from bayesqlp.plots.wording import Series


def plot_functions(series: Sequence[Series], labels: Mapping[str, str], colors: Colours, ax: Panels) -> Figure:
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
            with style.palette(colors):
                draw_band(axis, rows["tau"], result.of(rows), index, filled=index == 0)
        style.zero_line(axis)
        axis.set_title(style.plain(term_label(terms[column], labels)) if row == 0 else "", fontsize=style.TITLE_SIZE)
    row_labels = [f"Coefficient in\n{labels.get(response, response)}" for response in responses]
    style.label_grid(axes, "Quantile τ", row_labels)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_paths(
    series: Sequence[Series],
    labels: Mapping[str, str],
    title: str,
    period: str,
    ax: Panels,
    dates: pd.Series | None = None,
) -> Figure:
    """A panel for each response, with a line for each quantile if there are any.

    The frames of the ``series`` have ``response``, ``horizon``, ``estimate`` and perhaps ``tau``, ``lower`` and
    ``upper``. Any ``dates`` are the horizons', and label them.
    """
    figure, axes = style.wrapped(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=False):
        for index, own in enumerate(series):
            rows = own.frame[own.frame["response"] == response]
            if "tau" in rows:
                draw_overlaid(axis, own.of(rows), "tau", "horizon", "τ = {:g}".format)
            else:
                draw_band(axis, rows["horizon"], own.of(rows), index, filled=index == 0)
        style.zero_line(axis)
        style.whole_ticks(axis)
        if dates is not None:
            date_ticks(axis, dates, most=6 if len(labels) == 1 else 4, through=1)
        axis.set_ylabel(style.plain(labels[response]), fontsize=style.LABEL_SIZE)
    style.label_bottom(axes, f"Horizon ({period}s)" if dates is None else "")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure
