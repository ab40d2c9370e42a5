"""Structural quantile functions."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayesqlp.plots import style
from bayesqlp.plots.responses import draw_band
from bayesqlp.plots.wording import Wording


def plot_quantile_function(table: pd.DataFrame, wording: Wording, across: str, band: str, ax: Any) -> Figure:
    """One horizon's quantiles against the shock variable, with a panel per response."""
    responses = list(table["response"].unique())
    figure, axes = style.panels(len(responses), 1, ax)
    for response, axis in zip(responses, axes.flat, strict=True):
        for index, tau in enumerate(style.few(list(table["tau"].unique()), 5)):
            rows = table[(table["response"] == response) & (table["tau"] == tau)]
            draw_band(axis, rows["value"], rows, index, f"τ = {tau:g}", "" if index else band, filled=True)
    axes.flat[0].set_title(f"Unconditional quantiles at horizon {table['horizon'].iloc[0]}", fontsize=10)
    style.label_grid(axes, across, [wording.responses[name] for name in responses])
    style.legend(figure, axes, own=ax is None)
    return figure
