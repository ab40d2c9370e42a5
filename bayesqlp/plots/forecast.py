"""Forecasts: fan charts, densities, histories and backtests.

Each figure has a panel for each response in ``labels``, which holds the words for its axis.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesqlp._types import Array, Panels
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.wording import Series

FAN = (0.05, 0.15, 0.25, 0.5, 0.75, 0.85, 0.95)
_TINTS = (0.2, 0.42, 0.68)  # from the widest interval inwards


def plot_fan_chart(
    table: pd.DataFrame,
    past: pd.DataFrame,
    outcomes: pd.DataFrame,
    title: str,
    labels: Mapping[str, str],
    period: str,
    dates: pd.Series | None,
    ax: Panels,
) -> Figure:
    """One origin's forecast, after the data that led up to it.

    ``table`` has ``response``, ``horizon``, ``tau`` and ``estimate`` for the quantiles in `FAN`. ``past`` ends at the
    origin, and has a column for each response whose data is shown. ``outcomes`` has ``response``, ``horizon`` and
    ``outcome``. Any ``dates`` are the horizons', and label them.
    """
    figure, axes = style.wrapped(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=False):
        _draw_past(axis, past, response)
        draw_fan(axis, _fan(table, past, response))
        observed = outcomes[outcomes["response"] == response]
        if len(observed):
            axis.plot(observed["horizon"], observed["outcome"], "o", color="black", markersize=3, label="Outcome")
        axis.set_ylabel(style.plain(labels[response]), fontsize=style.LABEL_SIZE)
        style.whole_ticks(axis)
        if dates is not None:
            date_ticks(axis, dates, most=6 if len(labels) == 1 else 4)
            _mark_origin(axis)
    style.label_bottom(axes, f"Horizon ({period}s)" if dates is None else "")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def _mark_origin(axis: Axes) -> None:
    axis.axvline(0, color=style.GREY, linewidth=0.7, linestyle=":", label="Origin of the forecast")


def _draw_past(axis: Axes, past: pd.DataFrame, response: str) -> None:
    if response in past:
        axis.plot(np.arange(1 - len(past), 1), past[response].to_numpy(), color="black", linewidth=1.2, label="Data")


def _fan(table: pd.DataFrame, past: pd.DataFrame, response: str) -> pd.DataFrame:
    """(horizon, tau). It opens from the last observation, if it carries that on."""
    fan = table[table["response"] == response].pivot(index="horizon", columns="tau", values="estimate")
    if response in past and fan.index[0] == 1 and past[response].notna().iloc[-1]:
        last_observation = pd.DataFrame(past[response].iloc[-1], index=[0], columns=fan.columns)
        return pd.concat([last_observation, fan])
    return fan


def plot_stress(
    table: pd.DataFrame, past: pd.DataFrame, title: str, labels: Mapping[str, str], dates: pd.Series, ax: Panels
) -> Figure:
    """As `plot_fan_chart`, for a ``table`` with a ``scenario``: the fan of "stress", and lines for "baseline"."""
    stressed = table[table["scenario"] == "stress"]
    has_no_spread = stressed.groupby(["response", "horizon"])["estimate"].transform(np.ptp) == 0
    imposed = stressed[has_no_spread & (stressed["tau"] == 0.5)]
    figure, axes = style.wrapped(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=False):
        _draw_past(axis, past, response)
        draw_fan(axis, _fan(stressed, past, response), " under stress")
        baseline = _fan(table[table["scenario"] == "baseline"], past, response)
        colour = style.colour(1)
        axis.plot(baseline[0.5], color=colour, linewidth=1.5, label="Baseline median")
        axis.plot(
            baseline[FAN[0]], color=colour, linewidth=1.1, linestyle=style.DASHES[3], label="Baseline central 90%"
        )
        axis.plot(baseline[FAN[-1]], color=colour, linewidth=1.1, linestyle=style.DASHES[3])
        axis.set_ylabel(style.plain(labels[response]), fontsize=style.LABEL_SIZE)
        shown = dates if response in past else dates.loc[0:]
        date_ticks(axis, shown, most=6 if len(labels) == 1 else 4)
        _mark_origin(axis)
        fixed = imposed[imposed["response"] == response]
        if len(fixed):
            axis.plot(fixed["horizon"], fixed["estimate"], "D", color="black", markersize=3.5, label="Imposed value")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def date_ticks(axis: Axes, dates: pd.Series, most: int, through: int = 0) -> None:
    """Write the ``dates`` in place of their horizons, at even steps that go ``through`` one of them."""
    step = next((each for each in (1, 2, 4, 6, 12, 24) if len(dates) <= each * most), len(dates) // most)
    shown = dates[(dates.index - through) % step == 0]
    axis.set_xticks(shown.index, shown.astype(str).tolist())


def draw_fan(axis: Axes, fan: pd.DataFrame, whose: str = "") -> None:
    """The central intervals and the median of the quantiles in ``fan`` (horizon, tau); ``whose`` ends their labels."""
    for lower_tau, upper_tau, strength in zip(FAN, reversed(FAN), _TINTS, strict=False):
        shade = style.tint(0, strength)
        label = f"Central {100 * (upper_tau - lower_tau):.0f}%{whose}"
        axis.fill_between(fan.index, fan[lower_tau], fan[upper_tau], color=shade, linewidth=0, label=label)
    axis.plot(fan[0.5], color="#111111", linewidth=1.5, linestyle=style.DASHES[1], label=f"Median{whose}")


def plot_densities(table: pd.DataFrame, title: str, labels: Mapping[str, str], period: str, ax: Panels) -> Figure:
    """A line per horizon. ``table`` has ``response``, ``horizon``, ``value`` and ``density``."""
    figure, axes = style.wrapped(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=False):
        densities = table[table["response"] == response]
        for index, (horizon, rows) in enumerate(densities.groupby("horizon")):
            unit = period if horizon == 1 else f"{period}s"
            label = f"{horizon} {unit} ahead"
            axis.plot(rows["value"], rows["density"], linewidth=1.6, label=label, **style.pen(index))
        axis.set_xlabel(style.plain(labels[response].replace("\n", " ")), fontsize=style.LABEL_SIZE)
        axis.set_ylabel("Density", fontsize=style.LABEL_SIZE)
        axis.set_ylim(bottom=0)
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_history(series: Series, outcomes: pd.DataFrame, title: str, labels: Mapping[str, str], ax: Panels) -> Figure:
    """One measure of risk, from origin to origin.

    The frame of the ``series`` has ``response``, ``origin``, ``estimate`` and perhaps ``lower`` and ``upper``.
    ``outcomes`` has ``response``, ``origin`` and ``outcome``.
    """
    figure, axes = _timelines(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=True):
        rows = with_gaps(series.frame[series.frame["response"] == response])
        draw_band(axis, origin_times(rows), series.of(rows), 0, filled=True)
        observed = outcomes[outcomes["response"] == response]
        if len(observed):
            axis.plot(origin_times(observed), observed["outcome"], ".", color="black", markersize=3, label="Outcome")
        axis.set_ylabel(style.plain(labels[response]), fontsize=style.LABEL_SIZE)
    style.label_bottom(axes, "Origin of the forecast")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def plot_backtest(table: pd.DataFrame, labels: Mapping[str, str], title: str, ax: Panels) -> Figure:
    """Up to three quantiles. ``table`` has ``response``, ``origin``, ``tau``, ``forecast`` and ``outcome``."""
    figure, axes = _timelines(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=True):
        draw_backtest(axis, table[table["response"] == response])
        axis.set_ylabel(style.plain(labels[response]), fontsize=style.LABEL_SIZE)
    style.label_bottom(axes, "Origin of the forecast")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def draw_backtest(axis: Axes, forecasts: pd.DataFrame, size: float = 1.0) -> None:
    """One outcome's, with lines and markers of this relative ``size``."""
    for index, tau in enumerate(style.few(sorted(set(forecasts["tau"])), 3)):
        rows = with_gaps(forecasts[forecasts["tau"] == tau])
        axis.plot(origin_times(rows), rows["forecast"], linewidth=1.3 * size, label=f"τ = {tau:g}", **style.pen(index))
    # Every quantile's rows hold the outcomes, so those of the last one serve.
    axis.plot(origin_times(rows), rows["outcome"], ".", color="black", markersize=4 * size, label="Outcome")


def _timelines(count: int, ax: Panels) -> tuple[Figure, Array]:
    """Wide panels, one below the other."""
    figure, axes = style.panels(count, 1, ax)
    if ax is None:
        figure.set_size_inches(8, 1.4 + 2.6 * count)
    return figure, axes


def origin_times(rows: pd.DataFrame) -> pd.Series:
    """The origins in a form that Matplotlib can place."""
    origins = rows["origin"]
    if isinstance(origins.dtype, pd.PeriodDtype):
        return origins.dt.to_timestamp()
    return origins


def with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """An empty row after each skipped stretch of periods, so that no line is drawn across it."""
    if not isinstance(rows["origin"].dtype, pd.PeriodDtype) or len(rows) < 3:
        return rows
    periods_to_next = np.diff(rows["origin"].array.asi8)
    before_gaps = np.flatnonzero(periods_to_next > np.median(periods_to_next))
    if not len(before_gaps):
        return rows
    empty_rows = rows[["origin"]].iloc[before_gaps] + 1
    return pd.concat([rows, empty_rows]).sort_values("origin")


def plot_pit(
    table: pd.DataFrame, labels: Mapping[str, str], title: str, overlap: float, level: float, ax: Panels
) -> Figure:
    """The distribution of the probability integral transforms. ``table`` has ``response`` and ``pit``.

    ``overlap`` consecutive forecasts count as one independent observation.
    """
    figure, axes = style.wrapped(len(labels), ax)
    for response, axis in zip(labels, axes.flat, strict=False):
        transforms = np.sort(table.loc[table["response"] == response, "pit"])
        _draw_uniform_band(axis, level, observations=max(int(len(transforms) / overlap), 1))
        shares = np.arange(len(transforms) + 1) / len(transforms)
        axis.step([0, *transforms, 1], [*shares, 1], where="post", linewidth=1.6, label="Forecasts", **style.pen(0))
        axis.set(xlim=(0.0, 1.0), ylim=(0.0, 1.0))
        first_line, _, _ = labels[response].partition("\n")
        axis.set_title(style.plain(first_line), fontsize=style.TITLE_SIZE)
        axis.set_ylabel("Share of outcomes below", fontsize=style.LABEL_SIZE)
    style.label_bottom(axes, "Forecast quantile τ")
    style.figure_title(figure, title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def _draw_uniform_band(axis: Axes, level: float, observations: int) -> None:
    """The diagonal that a correct model follows, with its Kolmogorov-Smirnov band."""
    diagonal = np.array([0.0, 1.0])
    critical = scipy.stats.kstwo.ppf(level, observations)
    lower = diagonal - critical
    upper = diagonal + critical
    label = f"{100 * level:g}% band of a correct model"
    axis.fill_between(diagonal, lower, upper, color="black", alpha=0.08, linewidth=0, label=label)
    axis.plot(diagonal, diagonal, color=style.GREY, linewidth=0.8, linestyle=":", label="A correct model")
