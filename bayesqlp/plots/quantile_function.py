"""Structural quantile functions."""

import pandas as pd
from matplotlib.figure import Figure

from bayesqlp._types import Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.wording import Wording


def plot_quantile_function(table: pd.DataFrame, wording: Wording, across: str, band: str, ax: Panels) -> Figure:
    """One horizon's quantiles against the shock variable, with a panel per response.

    ``table`` has ``response``, ``tau``, ``horizon``, the shock variable's ``value``, ``estimate``, ``lower`` and
    ``upper``. ``across`` labels the horizontal axis, and ``band`` the bands.
    """
    responses = list(table["response"].unique())
    shown_taus = style.few(list(table["tau"].unique()), style.MOST_QUANTILES)
    figure, axes = style.panels(len(responses), 1, ax)
    for response, axis in zip(responses, axes.flat, strict=True):
        for index, tau in enumerate(shown_taus):
            rows = table[(table["response"] == response) & (table["tau"] == tau)]
            band_label = band if index == 0 else ""  # one entry in the legend stands for all bands
            draw_band(axis, rows["value"], rows, index, f"τ = {tau:g}", band_label, filled=True)
    horizon = table["horizon"].iloc[0]
    axes.flat[0].set_title(f"Unconditional quantiles at horizon {horizon}", fontsize=style.TITLE_SIZE)
    style.label_grid(axes, across, [wording.responses[response] for response in responses])
    style.legend(figure, axes, own=ax is None)
    return figure
