"""Fans of quantile responses (Lee, Kim and Mizen 2021, Figures 2 and 7)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from bayesqlp.plots import style
from bayesqlp.plots.wording import Wording


def plot_fan(
    table: pd.DataFrame, deviations: Mapping[str, float], size: float, line: str, wording: Wording, ax: Any
) -> Figure:
    """A row per response, with a rise in the shock variable on the left and a fall on the right."""
    figure, axes = style.panels(len(deviations), 2, ax)
    for (row, column), axis in np.ndenumerate(axes):
        response, sign = list(deviations)[row], np.sign(size) * (1, -1)[column]
        paths = table[table["response"] == response].pivot(index="horizon", columns="tau", values="estimate")
        paths = paths[style.few(list(paths), 5)]
        starts = deviations[response] * ndtri(paths.columns.to_numpy())
        lines = sign * paths + starts
        for index, tau in enumerate(paths):
            axis.axhline(starts[index], color=style.GREY, linewidth=0.6, linestyle=":", label="Without the shock")
            axis.plot(lines[tau], linewidth=1.4, label=f"τ = {tau:g}", **style.pen(index))
        for outer in range(len(starts) // 2):
            axis.fill_between(
                lines.index, lines.iloc[:, outer], lines.iloc[:, -1 - outer], color="black", alpha=0.06, linewidth=0
            )
        axis.grid(False)
        axis.set_title(("Rise", "Fall")[column] + f" of {abs(size):.3g}" if row == 0 else "", fontsize=10)
        style.whole_ticks(axis)
    style.label_grid(axes, f"Horizon ({wording.period}s)", list(wording.responses.values()))
    if ax is None:
        figure.suptitle(style.plain(f"{wording.title.rpartition(',')[0]}\n{line}"), fontsize=11)
    style.legend(figure, axes, own=ax is None)
    return figure
