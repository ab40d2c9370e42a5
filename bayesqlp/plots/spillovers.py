"""Figures of connectedness: tables of shares, the total across quantiles, and networks."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from bayesqlp._types import Array, Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.wording import Series

_MOST_NUMBERED_VARIABLES = 16  # with more, the cells have no room for their numbers
_MOST_NUMBERED_NODES = 6
_MOST_ARROWS = 30
_RECEIVES = "#FFFFFF"
_CLEAR = "#222222"
_UNCLEAR = "#A0A0A0"
_NODE_POINTS = 30  # across


def plot_shares(tables: Mapping[str, pd.DataFrame], title: str, ax: Panels) -> Figure:
    """Variance decompositions in percent, by their panels' titles: a row for each variable, a column for each shock."""
    figure, axes = style.in_rows(len(tables), 3, ax)
    for (name, table), axis in zip(tables.items(), axes.flat, strict=False):
        shares = table.to_numpy()
        mesh = axis.pcolormesh(shares, cmap="Blues", vmin=0, vmax=100)
        if len(table) <= _MOST_NUMBERED_VARIABLES:
            _write_shares(axis, shares)
        centres = np.arange(len(table)) + 0.5
        names = [style.plain(name) for name in table.index]
        axis.set_xticks(centres, names, rotation=30, ha="right")
        axis.set_yticks(centres, names if axis in axes[:, 0] else [])
        axis.set(ylim=(len(table), 0))
        axis.set_title(name or title, fontsize=style.TITLE_SIZE)
        axis.grid(False)
    if ax is None:
        rows, columns = axes.shape
        width = min(3.0 + columns * (0.6 + 0.6 * len(table)), 14)
        height = min(rows * (2.4 + 0.45 * len(table)), 12)
        figure.set_size_inches(width, height)
    figure.colorbar(mesh, ax=axes.ravel().tolist(), label="Share (%)")
    style.label_grid(axes, "Shock to", ["Variance of"] * len(axes))
    style.figure_title(figure, title, own=ax is None and "" not in tables)
    return figure


def _write_shares(axis: Axes, shares: Array) -> None:
    for (row, column), share in np.ndenumerate(shares):
        colour = "white" if share > 55 else "black"
        text = f"{share:.0f}"
        axis.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=style.SMALL_SIZE, color=colour)


def plot_total(series: Series, title: str, ax: Panels) -> Figure:
    """The frame of the ``series`` has ``tau``, ``estimate`` and perhaps ``lower`` and ``upper``."""
    figure, axes = style.panels(1, 1, ax)
    axis = axes[0, 0]
    draw_band(axis, series.frame["tau"], series, 0, filled=True)
    axis.set_ylim(bottom=0)
    style.label_grid(axes, "Quantile τ", ["Variance from other series (%)"])
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_networks(
    tables: Mapping[str, pd.DataFrame], labels: Mapping[str, str], title: str, interval: str, ax: Panels
) -> Figure:
    """Net spillovers, by their panels' titles. All panels share the scale of their arrows.

    The ``tables`` have ``source``, ``target``, ``estimate`` and perhaps ``lower``, for both directions of each pair.
    """
    figure, axes = style.in_rows(len(tables), 3, ax)
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(labels)) - 0.5 * (len(labels) % 2 == 0)) / len(labels)
    places = dict(zip(labels, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    largest = max(table["estimate"].max() for table in tables.values())
    for (name, table), axis in zip(tables.items(), axes.flat, strict=False):
        _draw_nodes(axis, table, places, labels)
        _draw_arrows(axis, table, places, largest)
        axis.set(xlim=(-1.55, 1.55), ylim=(-1.35, 1.35), aspect="equal")
        axis.set_title(name, fontsize=style.TITLE_SIZE)
        axis.set_axis_off()
    if ax is None:
        side = min(3.1 + 0.15 * len(labels), 8)
        figure.set_size_inches(max(side * axes.shape[1], 6.5), side * len(axes) + 1.0)
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None, extra=_network_key(table, interval, largest))
    return figure


def _draw_nodes(axis: Axes, table: pd.DataFrame, places: Mapping[str, Array], labels: Mapping[str, str]) -> None:
    for name, net in table.groupby("source")["estimate"].sum().items():
        x, y = places[str(name)]
        colour = style.colour(1) if net > 0 else _RECEIVES
        axis.plot(x, y, "o", markersize=_NODE_POINTS, markerfacecolor=colour, markeredgecolor=_CLEAR, zorder=3)
        ink = "white" if net > 0 else "black"
        axis.text(x, y, f"{net:+.1f}".replace("-", "\N{MINUS SIGN}"), ha="center", va="center", fontsize=8, color=ink)
        is_above = y > -0.01
        # At the sides, a centred name would reach the arrow to the next node.
        side = int(np.sign(x)) if abs(x) > 0.75 and len(places) > 4 else 0
        axis.annotate(
            textwrap.fill(style.plain(labels[str(name)]), 12 if side else 24),
            (x, y),
            (-side * _NODE_POINTS / 4, (_NODE_POINTS / 2 + 3) * (1 if is_above else -1)),
            textcoords="offset points",
            ha={-1: "right", 0: "center", 1: "left"}[side],
            va="bottom" if is_above else "top",
            fontsize=style.SMALL_SIZE,
        )


def _draw_arrows(axis: Axes, table: pd.DataFrame, places: Mapping[str, Array], largest: float) -> None:
    for _, pair in table[table["estimate"] > 0].nlargest(_MOST_ARROWS, "estimate").iterrows():
        is_clear = pair.get("lower", 1) > 0
        source = places[pair["source"]]
        target = places[pair["target"]]
        width = 0.6 + 3.4 * pair["estimate"] / largest
        arrow = FancyArrowPatch(
            tuple(source),
            tuple(target),
            arrowstyle="-|>",
            mutation_scale=9 + 2 * width,
            shrinkA=_NODE_POINTS / 2 + 2,
            shrinkB=_NODE_POINTS / 2 + 2,
            linewidth=width,
            color=_CLEAR if is_clear else _UNCLEAR,
            joinstyle="miter",
        )
        axis.add_patch(arrow)
        if len(places) <= _MOST_NUMBERED_NODES:
            way = 0.5 if len(places) % 2 else 0.36  # among an even number of nodes, arrows cross in the middle
            x, y = source + way * (target - source)
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axis.text(x, y, f"{pair['estimate']:.1f}", ha="center", va="center", fontsize=8, bbox=backing)


def _network_key(table: pd.DataFrame, interval: str, largest: float) -> list[tuple[Artist, str]]:
    def node(colour: str) -> Artist:
        return Line2D([], [], linestyle="", marker="o", markersize=9, markerfacecolor=colour, markeredgecolor=_CLEAR)

    def arrow(colour: str) -> Artist:
        return Line2D([], [], color=colour, linewidth=2)

    key = [(node(style.colour(1)), "Net transmitter"), (node(_RECEIVES), "Net receiver")]
    shown = f" (largest {_MOST_ARROWS})" if len(table) > 2 * _MOST_ARROWS else ""
    shown += f"; the widest is {largest:.1f}"
    if "lower" not in table:
        return [*key, (arrow(_CLEAR), f"Net spillover{shown}")]
    return [*key, (arrow(_CLEAR), f"Net spillover{shown}"), (arrow(_UNCLEAR), f"Its {interval} holds zero")]
