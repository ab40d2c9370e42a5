"""Structural quantile functions."""

from matplotlib.figure import Figure

from bayesqlp._types import Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_overlaid
from bayesqlp.plots.wording import Series, Wording


def plot_quantile_function(series: Series, wording: Wording, across: str, ax: Panels) -> Figure:
    """One horizon's quantiles against the shock variable, with a panel per response.

    The frame has ``response``, ``tau``, ``horizon``, the shock variable's ``value``, ``estimate``, ``lower`` and
    ``upper``. ``across`` labels the horizontal axis.
    """
    table = series.frame
    responses = list(table["response"].unique())
    shown_taus = style.few(list(table["tau"].unique()), style.MOST_QUANTILES)
    figure, axes = style.panels(len(responses), 1, ax)
    for response, axis in zip(responses, axes.flat, strict=True):
        rows = table[(table["response"] == response) & table["tau"].isin(shown_taus)]
        draw_overlaid(axis, series.of(rows), "tau", "value", "τ = {:g}".format)
    horizon = table["horizon"].iloc[0]
    axes.flat[0].set_title(f"Unconditional quantiles at horizon {horizon}", fontsize=style.TITLE_SIZE)
    style.label_grid(axes, across, [wording.responses[response] for response in responses])
    style.legend(figure, axes, own=ax is None)
    return figure
