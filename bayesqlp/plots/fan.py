"""Fans of quantile responses (Lee, Kim and Mizen 2021, Figures 2 and 7)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from bayesqlp._types import Panels
from bayesqlp.plots import style
from bayesqlp.plots.wording import Wording

_DIRECTIONS = (("Rise", 1), ("Fall", -1))


def plot_fan(
    table: pd.DataFrame, deviations: Mapping[str, float], size: float, line: str, wording: Wording, ax: Panels
) -> Figure:
    """A row per response, with a rise in the shock variable on the left and a fall on the right.

    ``table`` is the ``irf`` frame for a shock of this ``size``, and ``deviations`` has the standard deviation of each
    response's error.
    """
    responses = list(deviations)
    figure, axes = style.panels(len(responses), len(_DIRECTIONS), ax)
    for (row, column), axis in np.ndenumerate(axes):
        response = responses[row]
        direction, sign = _DIRECTIONS[column]
        paths = table[table["response"] == response].pivot(index="horizon", columns="tau", values="estimate")
        shown_taus = style.few(list(paths.columns), style.MOST_QUANTILES)
        _draw_fan(axis, sign * np.sign(size) * paths[shown_taus], deviations[response])
        axis.grid(False)
        axis.set_title(f"{direction} of {abs(size):.3g}" if row == 0 else "", fontsize=style.TITLE_SIZE)
        style.whole_ticks(axis)
    style.label_grid(axes, f"Horizon ({wording.period}s)", list(wording.responses.values()))
    title_without_size, _, _ = wording.title.rpartition(",")  # the columns state the shock's size
    style.figure_title(figure, f"{title_without_size}\n{line}", own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def _draw_fan(axis: Axes, responses: pd.DataFrame, deviation: float) -> None:
    """The ``responses`` (horizon, tau), each added to its quantile of a normal with this standard ``deviation``."""
    baselines = deviation * ndtri(responses.columns.to_numpy())
    quantiles = responses + baselines
    for index, tau in enumerate(quantiles.columns):
        axis.axhline(baselines[index], color=style.GREY, linewidth=0.6, linestyle=":", label="Without the shock")
        axis.plot(quantiles[tau], linewidth=1.4, label=f"τ = {tau:g}", **style.pen(index))
    # The shades of the pairs overlap, so that the fan darkens towards its middle.
    for pair in range(len(baselines) // 2):
        lower = quantiles.iloc[:, pair]
        upper = quantiles.iloc[:, -1 - pair]
        axis.fill_between(quantiles.index, lower, upper, color="black", alpha=0.06, linewidth=0)
