"""Figures that check a model or its bands: coverage, placebos, hit rates and the prior."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesqlp._types import Array, Panels
from bayesqlp.plots import style
from bayesqlp.plots.wording import Wording

_METHODS = {
    "posterior": "Calibrated posterior",
    "raw": "Raw posterior",
    "frequentist": "Frequentist",
    "factored": "Factored closed form",
    "closed_form": "Closed form",
    "test": "Default test",
    "block_bootstrap": "Block bootstrap",
    "weighted_bootstrap": "Weighted bootstrap",
}
_EXPECTED_RANGE_COLOUR = "#DDDDDD"
_MOST_PRIOR_PATHS = 8
_MARKERS = "osD^vP"
_METHOD_SPACING = 0.14  # of the distance between two quantiles
_MOST_TICKS = 9
_MOST_CHAINS = 6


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


def plot_placebo(rates: pd.DataFrame, title: str, labels: Mapping[str, str], ax: Panels) -> Figure:
    """``rates`` has ``method``, ``response``, ``tau``, ``miss_rate``, ``std_error`` and one ``nominal`` rate."""
    responses = list(rates["response"].unique())
    taus = list(rates["tau"].unique())
    methods = list(rates["method"].unique())
    nominal = 100 * rates["nominal"].iloc[0]
    top = max(2 * nominal, 105 * (rates["miss_rate"] + 2 * rates["std_error"]).max())
    shown_taus = style.few(taus, _MOST_TICKS)
    figure, axes = style.wrapped(len(responses), ax)
    for response, axis in zip(responses, axes.flat, strict=False):
        axis.axhline(nominal, color=style.GREY, linewidth=0.9, label=f"Nominal {nominal:g}%")
        for index, method in enumerate(methods):
            rows = rates[(rates["response"] == response) & (rates["method"] == method)]
            aside = _METHOD_SPACING * (index - (len(methods) - 1) / 2)
            axis.errorbar(
                np.arange(len(taus)) + aside,
                100 * rows["miss_rate"],
                yerr=200 * rows["std_error"],
                fmt=_MARKERS[index % len(_MARKERS)],
                color=style.pen(index)["color"],
                label=f"{_METHODS[method]} ± 2 s.e.",
            )
        axis.set_xticks([taus.index(tau) for tau in shown_taus], [f"{tau:g}" for tau in shown_taus])
        axis.set(xlim=(-0.5, len(taus) - 0.5), ylim=(0, top))
        axis.set_title(style.plain(labels.get(response, response)), fontsize=style.TITLE_SIZE)
    style.label_grid(axes, "Quantile τ", ["Rejections of a true zero (%)"] * len(axes))
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_hit_rates(table: pd.DataFrame, level: float, labels: Mapping[str, str], period: str, ax: Panels) -> Figure:
    """Each group's distance from tau in standard errors, so that all groups share one band.

    ``table`` has ``response``, ``tau``, ``group``, the distance ``z`` and its ``critical`` value. Without a
    ``horizon``, the quantiles go across.
    """
    range_label = f"{100 * level:g}% range if the model is right"
    if "horizon" not in table:
        return _plot_hit_rates_by_quantile(table, range_label, labels, ax)
    figure, axes, panels = style.by_response_and_quantile(table, ax)
    for panel in panels:
        critical = panel.rows["critical"].iloc[0]
        panel.axis.axhspan(-critical, critical, color=_EXPECTED_RANGE_COLOUR, label=range_label)
        subgroups = panel.rows[panel.rows["group"] != "all"]
        for index, (group, rows) in enumerate(subgroups.groupby("group", sort=False)):
            label = str(group).capitalize()
            marker = _MARKERS[index] if len(rows) == 1 else ""
            panel.axis.plot(rows["horizon"], rows["z"], linewidth=1.2, marker=marker, label=label, **style.pen(index))
    row_labels = [f"{labels.get(name, name)}\nhit rate less τ (s.e.)" for name in table["response"].unique()]
    style.label_grid(axes, f"Horizon ({period}s)", row_labels)
    style.legend(figure, axes, own=ax is None)
    return figure


def _plot_hit_rates_by_quantile(table: pd.DataFrame, range_label: str, labels: Mapping[str, str], ax: Panels) -> Figure:
    responses = list(table["response"].unique())
    critical = table["critical"].iloc[0]
    figure, axes = style.wrapped(len(responses), ax)
    for response, axis in zip(responses, axes.flat, strict=False):
        axis.axhspan(-critical, critical, color=_EXPECTED_RANGE_COLOUR, label=range_label)
        for index, (group, rows) in enumerate(table[table["response"] == response].groupby("group", sort=False)):
            label = "All dates" if group == "all" else str(group).capitalize()
            axis.plot(rows["tau"], rows["z"], marker=_MARKERS[index], markersize=3.5, label=label, **style.pen(index))
        axis.set_title(style.plain(labels.get(response, response)), fontsize=style.TITLE_SIZE)
    style.label_grid(axes, "", ["Hit rate less τ (s.e.)"] * len(axes))
    style.label_bottom(axes, "Quantile τ")
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_chains(traces: Mapping[str, Array], title: str, ax: Panels) -> Figure:
    """A panel for each of the ``traces`` (chain, draw), which are named by their titles."""
    figure, axes = style.wrapped(len(traces), ax)
    for (name, chains), axis in zip(traces.items(), axes.flat, strict=False):
        for number, draws in enumerate(chains[:_MOST_CHAINS]):
            axis.plot(draws, color=style.colour(number), linewidth=0.4, alpha=0.7, label=f"Chain {number + 1}")
        axis.set_title(style.plain(name), fontsize=style.SMALL_SIZE)
        axis.margins(x=0.01)
    style.label_grid(axes, "Draw", ["Value"] * len(axes))
    style.figure_title(figure, title, own=ax is None)
    keys = [(Line2D([], [], color=line.get_color()), line.get_label()) for line in axes.flat[0].lines]
    style.legend(figure, axes, own=ax is None, extra=keys)  # thicker than the traces, to be seen
    return figure


def plot_prior(draws: Array, estimate: pd.DataFrame, level: float, wording: Wording, ax: Panels) -> Figure:
    """Prior ``draws`` (draw, response, tau, horizon) behind the frequentist ``estimate``, an ``irf`` frame."""
    colour = style.colour(0)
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
