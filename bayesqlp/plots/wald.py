"""The Wald statistic over horizons and trial responses."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesqlp._types import Array, Panels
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
    ax: Panels,
) -> Figure:
    """A panel per response and quantile; the two blue shades are the confidence set.

    ``wald`` has ``response``, ``tau``, ``horizon``, the trial ``value`` and its ``statistic``. ``estimate`` has
    ``response``, ``tau``, ``horizon`` and ``estimate``.
    """
    taus = chosen("quantile", quantiles, list(wald["tau"].unique()))
    figure, axes, panels = style.by_response_and_quantile(wald[wald["tau"].isin(taus)], ax)
    thresholds = critical * np.array(_MULTIPLES)
    for panel in panels:
        _draw_statistic(panel.axis, panel.rows, thresholds)
        response = panel.rows["response"].iloc[0]
        tau = panel.rows["tau"].iloc[0]
        path = estimate[(estimate["response"] == response) & (estimate["tau"] == tau)]
        panel.axis.plot(path["horizon"], path["estimate"], color="black", linewidth=1.5, label=line)
        panel.axis.axhline(0, color=style.GREY, linewidth=0.6)
    style.label_grid(axes, f"Horizon ({wording.period}s)", list(wording.responses.values()))
    style.figure_title(figure, wording.title, own=ax is None)
    style.legend(figure, axes, own=ax is None, extra=_swatches(thresholds, level))
    return figure


def _draw_statistic(axis: Axes, rows: pd.DataFrame, thresholds: Array) -> None:
    surface = rows.pivot(index="value", columns="horizon", values="statistic")
    shades = np.searchsorted(thresholds, surface.to_numpy())
    colours = ListedColormap(_SHADES)
    axis.pcolormesh(surface.columns, surface.index, shades, cmap=colours, norm=Normalize(0, 3), rasterized=True)


def _swatches(thresholds: Array, level: float) -> list[tuple[Patch, str]]:
    """The legend's entry for the shade below each threshold."""
    swatches = []
    for shade, multiple, threshold in zip(_SHADES, _MULTIPLES, thresholds, strict=False):
        verdict = f"in the {100 * level:g}% set" if multiple <= 1 else "rejected"
        swatches.append((Patch(color=shade), f"Wald < {threshold:.1f}, {verdict}"))
    return swatches
