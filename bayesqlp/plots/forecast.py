"""Forecasts: fan charts, densities, histories and backtests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import kstwo

from bayesqlp.plots import style
from bayesqlp.plots.responses import draw_band
from bayesqlp.plots.wording import Series

FAN = (0.05, 0.15, 0.25, 0.5, 0.75, 0.85, 0.95)
_SHADES = ("#D1E5F0", "#92C5DE", "#4393C3")


def plot_fan_chart(
    table: pd.DataFrame,
    past: pd.DataFrame,
    outcomes: pd.DataFrame,
    title: str,
    labels: Mapping[str, str],
    period: str,
    ax: Any,
) -> Figure:
    figure, axes, cells = style.wrapped(list(labels), ax)
    for name, axis in cells:
        fan = table[table["response"] == name].pivot(index="horizon", columns="tau", values="estimate")
        if name in past:
            axis.plot(np.arange(1 - len(past), 1), past[name].to_numpy(), color="black", linewidth=1.2, label="Data")
            if fan.index[0] == 1:
                fan = pd.concat([pd.DataFrame(past[name].iloc[-1], [0], fan.columns), fan])
        for low, shade in zip(FAN, _SHADES, strict=False):
            text = f"Central {100 - 200 * low:.0f}%"
            axis.fill_between(fan.index, fan[low], fan[round(1 - low, 2)], color=shade, linewidth=0, label=text)
        axis.plot(fan[0.5], color="#053061", linewidth=1.5, linestyle=style.DASHES[1], label="Median")
        if len(seen := outcomes[outcomes["response"] == name]):
            axis.plot(seen["horizon"], seen["outcome"], "o", color="black", markersize=3, label="Outcome")
        axis.set_ylabel(style.plain(labels[name]), fontsize=9.5)
        style.whole_ticks(axis)
    return style.finish(figure, axes, f"Horizon ({period}s)", title, ax)


def plot_densities(table: pd.DataFrame, title: str, labels: Mapping[str, str], period: str, ax: Any) -> Figure:
    figure, axes, cells = style.wrapped(list(labels), ax)
    for name, axis in cells:
        for index, (horizon, rows) in enumerate(table[table["response"] == name].groupby("horizon")):
            text = f"{horizon} {period}{'s' * (horizon != 1)} ahead"
            axis.plot(rows["value"], rows["density"], linewidth=1.6, label=text, **style.pen(index))
        axis.set_xlabel(style.plain(labels[name].replace("\n", " ")), fontsize=9.5)
        axis.set_ylabel("Density", fontsize=9.5)
        axis.set_ylim(bottom=0)
    return style.finish(figure, axes, None, title, ax)


def _timeline(names: list[str], ax: Any) -> tuple[Figure, Any]:
    figure, axes = style.panels(len(names), 1, ax)
    if ax is None:
        figure.set_size_inches(8, 1.4 + 2.6 * len(names))
    return figure, axes


def _times(origins: pd.Series) -> Any:
    return origins.dt.to_timestamp() if isinstance(origins.dtype, pd.PeriodDtype) else origins


def plot_history(series: Series, outcomes: pd.DataFrame, title: str, labels: Mapping[str, str], ax: Any) -> Figure:
    figure, axes = _timeline(list(labels), ax)
    for name, axis in zip(labels, axes.flat, strict=True):
        rows, seen = (frame[frame["response"] == name] for frame in (series.frame, outcomes))
        rows = _with_gaps(rows)
        draw_band(axis, _times(rows["origin"]), rows, 0, series.line, series.band, filled=True)
        if len(seen):
            axis.plot(_times(seen["origin"]), seen["outcome"], ".", color="black", markersize=3, label="Outcome")
        axis.set_ylabel(style.plain(labels[name]), fontsize=9.5)
    return style.finish(figure, axes, "Origin of the forecast", title, ax)


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """An empty row after each skipped stretch of periods, so that no line is drawn across it."""
    if not isinstance(rows["origin"].dtype, pd.PeriodDtype) or len(rows) < 3:
        return rows
    steps = np.diff(rows["origin"].array.asi8)
    holes = rows[["origin"]].iloc[:-1][steps > np.median(steps)] + 1
    return pd.concat([rows, holes]).sort_values("origin") if len(holes) else rows


def plot_backtest(table: pd.DataFrame, labels: Mapping[str, str], title: str, ax: Any) -> Figure:
    figure, axes = _timeline(list(labels), ax)
    for name, axis in zip(labels, axes.flat, strict=True):
        rows = table[table["response"] == name]
        for index, tau in enumerate(style.few(sorted(set(rows["tau"])), 3)):
            own = _with_gaps(rows[rows["tau"] == tau])
            axis.plot(_times(own["origin"]), own["forecast"], linewidth=1.3, label=f"τ = {tau:g}", **style.pen(index))
        axis.plot(_times(own["origin"]), own["outcome"], ".", color="black", markersize=4, label="Outcome")
        axis.set_ylabel(style.plain(labels[name]), fontsize=9.5)
    return style.finish(figure, axes, "Origin of the forecast", title, ax)


def plot_pit(table: pd.DataFrame, labels: Mapping[str, str], title: str, overlap: int, level: float, ax: Any) -> Figure:
    figure, axes, cells = style.wrapped(list(labels), ax)
    for name, axis in cells:
        values, ends = np.sort(table.loc[table["response"] == name, "pit"]), np.array([0.0, 1.0])
        reach = kstwo.ppf(level, max(len(values) // overlap, 1))
        band = f"{100 * level:g}% band of a correct model"
        axis.fill_between(ends, ends - reach, ends + reach, color="black", alpha=0.08, linewidth=0, label=band)
        axis.plot(ends, ends, color=style.GREY, linewidth=0.8, linestyle=":")
        shares = np.arange(len(values) + 1) / len(values)
        axis.step([0, *values, 1], [*shares, 1], where="post", linewidth=1.6, label="Forecasts", **style.pen(0))
        axis.set(xlim=ends, ylim=ends)
        axis.set_title(style.plain(labels[name].partition("\n")[0]), fontsize=10)
        axis.set_ylabel("Share of outcomes below", fontsize=9.5)
    return style.finish(figure, axes, "Forecast quantile τ", title, ax)
