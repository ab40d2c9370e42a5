"""The Wald statistic over horizons and trial responses."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesqlp.plots import style
from bayesqlp.plots.responses import chosen
from bayesqlp.plots.wording import Wording

_SHADES = ("#6BAED6", "#BDD7E7", "#E6E6E6", "#FFFFFF")
_MULTIPLES = (0.25, 1, 3)  # of the critical value, at which the shade changes


def plot_wald(
    wald: pd.DataFrame,
    estimate: pd.DataFrame,
    critical: float,
    level: float,
    line: str,
    wording: Wording,
    quantiles: object,
    ax: Any,
) -> Figure:
    """A panel per response and quantile; the two blue shades are the confidence set."""
    wald = wald[wald["tau"].isin(chosen("quantile", quantiles, list(wald["tau"].unique())))]
    figure, axes, cells = style.by_response_and_quantile(wald, ax)
    limits = critical * np.array(_MULTIPLES)
    for axis, _, rows in cells:
        surface = rows.pivot(index="value", columns="horizon", values="statistic")
        shades = np.searchsorted(limits, surface.to_numpy())
        axis.pcolormesh(
            surface.columns, surface.index, shades, cmap=ListedColormap(_SHADES), norm=Normalize(0, 3), rasterized=True
        )
        path = estimate[(estimate["response"] == rows["response"].iloc[0]) & (estimate["tau"] == rows["tau"].iloc[0])]
        axis.plot(path["horizon"], path["estimate"], color="black", linewidth=1.5, label=line)
        axis.axhline(0, color=style.GREY, linewidth=0.6)
    style.label_grid(axes, f"Horizon ({wording.period}s)", list(wording.responses.values()))
    if ax is None:
        figure.suptitle(style.plain(wording.title), fontsize=11)
    inside = f"in the {100 * level:g}% set"
    names = [
        f"Wald < {limits[0]:.1f}, {inside}",
        f"Wald < {limits[1]:.1f}, {inside}",
        f"Wald < {limits[2]:.1f}, rejected",
    ]
    style.legend(
        figure, axes, own=ax is None, extra=[(Patch(color=c), name) for c, name in zip(_SHADES, names, strict=False)]
    )
    return figure
