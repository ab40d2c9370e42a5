"""Figures that check a model or its bands: coverage, hit rates and the prior."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesqlp._types import Array, Panels
from bayesqlp.plots import style
from bayesqlp.plots.wording import Wording

_METHODS = {
    "posterior": "Calibrated posterior",
    "raw": "Raw posterior",
    "frequentist": "Frequentist",
    "closed_form": "Closed form",
    "block_bootstrap": "Block bootstrap",
    "weighted_bootstrap": "Weighted bootstrap",
}
_EXPECTED_RANGE_COLOUR = "#DDDDDD"
_MOST_PRIOR_PATHS = 8


def plot_coverage(table: pd.DataFrame, level: float, replications: int, ax: Panels) -> Figure:
    """A line per method. ``table`` has ``method``, ``response``, ``tau``, ``horizon`` and ``coverage``."""
    standard_error = np.sqrt(level * (1 - level) / replications)
    lowest = 100 * (level - 2 * standard_error)
    highest = 100 * (level + 2 * standard_error)
    figure, axes, panels = style.by_response_and_quantile(table, ax)
    for panel in panels:
        panel.axis.axhspan(lowest, highest, color=_EXPECTED_RANGE_COLOUR, label="Nominal level ± 2 s.e.")
        for index, (method, rows) in enumerate(panel.rows.groupby("method", sort=False)):
            panel.axis.plot(rows["horizon"], 100 * rows["coverage"], label=_METHODS[str(method)], **style.pen(index))
    row_label = f"Coverage of {100 * level:g}% bands (%)"
    style.label_grid(axes, "Horizon", [row_label] * len(axes))
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_hit_rates(table: pd.DataFrame, level: float, labels: Mapping[str, str], period: str, ax: Panels) -> Figure:
    """Each group's distance from tau in standard errors, so that all groups share one band.

    ``table`` has ``response``, ``tau``, ``horizon``, ``group``, the distance ``z`` and its ``critical`` value.
    """
    range_label = f"{100 * level:g}% range if the model is right"
    figure, axes, panels = style.by_response_and_quantile(table, ax)
    for panel in panels:
        critical = panel.rows["critical"].iloc[0]
        panel.axis.axhspan(-critical, critical, color=_EXPECTED_RANGE_COLOUR, label=range_label)
        subgroups = panel.rows[panel.rows["group"] != "all"]
        for index, (group, rows) in enumerate(subgroups.groupby("group", sort=False)):
            label = str(group).capitalize()
            panel.axis.plot(rows["horizon"], rows["z"], linewidth=1.2, label=label, **style.pen(index))
    row_labels = [f"{labels.get(name, name)}\nhit rate less τ (s.e.)" for name in table["response"].unique()]
    style.label_grid(axes, f"Horizon ({period}s)", row_labels)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_prior(draws: Array, estimate: pd.DataFrame, level: float, wording: Wording, ax: Panels) -> Figure:
    """Prior ``draws`` (draw, response, tau, horizon) behind the frequentist ``estimate``, an ``irf`` frame."""
    colour = style.COLOURS[0]
    band_label = f"{100 * level:g}% prior band"
    stride = len(draws) // _MOST_PRIOR_PATHS + 1
    figure, axes, panels = style.by_response_and_quantile(estimate, ax)
    for panel in panels:
        axis = panel.axis
        horizons = panel.rows["horizon"]
        paths = draws[:, panel.response_index, panel.tau_index]  # (draw, horizon)
        lower, upper = np.quantile(paths, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        axis.fill_between(horizons, lower, upper, color=colour, alpha=0.15, linewidth=0, label=band_label)
        axis.plot(horizons, paths[::stride].T, color=colour, linewidth=0.6, label="Prior draws")
        axis.plot(horizons, panel.rows["estimate"], linewidth=1.7, label="Frequentist estimate", **style.pen(1))
        style.zero_line(axis)
    style.label_grid(axes, f"Horizon ({wording.period}s)", list(wording.responses.values()))
    style.legend(figure, axes, own=ax is None)
    return figure
