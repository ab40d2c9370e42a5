"""Impulse responses with their bands, by horizon or by quantile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.plots import style
from bayesqlp.plots.wording import Series, Wording

_MOST_BANDS = 3  # with more results, only the first one's band is drawn


def chosen(name: str, wanted: object, present: Sequence[Any]) -> list[Any]:
    if wanted is None:
        return list(present)
    values = sorted(set(_options.listed(wanted)))
    for value in values:
        if not np.isclose(value, present).any():
            raise SpecificationError(_options.unknown(name, value, present))
    return [value for value in present if np.isclose(value, values).any()]


def draw_band(axis: Axes, x: Any, rows: pd.DataFrame, index: int, line: str, band: str, *, filled: bool) -> None:
    """An estimate with a shaded or outlined band. Unbounded ends run off the axes."""
    pen, x = style.pen(index), np.asarray(x)
    axis.plot(x, rows["estimate"], linewidth=1.7, marker="o" if len(x) < 8 else "", markersize=3.5, label=line, **pen)
    if "lower" not in rows:
        return
    bounds = rows[["lower", "upper"]].to_numpy(float).T
    if len(x) == 1:
        axis.vlines(x, *bounds, linewidth=6 if filled else 1, alpha=0.3 if filled else 1, label=band, **pen)
        return
    unbounded = np.isinf(bounds)
    if unbounded.any():
        finite = np.append(bounds[np.isfinite(bounds)], rows["estimate"])
        axis.update_datalim([(x[0], finite.min()), (x[0], finite.max())])
        bounds = np.where(unbounded, np.sign(bounds) * 1e3 * (np.abs(finite).max() + 1e-300), bounds)
    limits = axis.dataLim.frozen()
    if filled:
        axis.fill_between(x, *bounds, color=pen["color"], alpha=0.2, linewidth=0, label=band)
    else:
        axis.plot(x, bounds[0], linewidth=0.8, label=band, **pen)
        axis.plot(x, bounds[1], linewidth=0.8, **pen)
    if unbounded.any():
        axis.dataLim.set(limits)
        axis.autoscale_view()


def plot_responses(
    series: Sequence[Series],
    wording: Wording,
    by: str,
    mean: pd.DataFrame | None,
    quantiles: object,
    horizons: object,
    ax: Any,
) -> Figure:
    """A row of panels for each response; on a single axes, the panels are overlaid."""
    across = "horizon" if _options.choice("by", by, ("horizon", "quantile")) == "horizon" else "tau"
    panel = "tau" if across == "horizon" else "horizon"
    first = series[0].frame
    shown = {
        "tau": chosen("quantile", quantiles, sorted(set(first["tau"]))),
        "horizon": chosen("horizon", horizons, sorted(set(first["horizon"]))),
    }
    if panel == "tau" and quantiles is None:
        shown["tau"] = style.few(shown["tau"], 5)
    elif panel == "horizon" and horizons is None:
        shown["horizon"] = list(wording.horizons)
    responses = list(dict.fromkeys(first["response"]))
    figure, axes = style.panels(len(responses), len(shown[panel]), ax)
    overlaid = axes.size > 1 and axes.flat[0] is axes.flat[-1]
    for (row, column), axis in np.ndenumerate(axes):
        response, value = responses[row], shown[panel][column]
        title = f"Horizon {value}" if panel == "horizon" else value if isinstance(value, str) else f"τ = {value:g}"
        prefix = f"{response}, {title}" if len(responses) > 1 else title
        for index, one in enumerate(series):
            frame = one.frame[(one.frame["response"] == response) & (one.frame[panel] == value)]
            if across == "horizon" or quantiles is not None:
                frame = frame[frame[across].isin(shown[across])]
            line = f"{prefix}: {one.line}" if overlaid else one.line
            colour = (row * axes.shape[1] + column) * len(series) + index if overlaid else index
            # A band's label carries its line's name where two bands would otherwise read the same.
            band = one.band if [s.band for s in series].count(one.band) == 1 else f"{_short(one, series)}: {one.band}"
            if index and len(series) > _MOST_BANDS:
                axis.plot(frame[across], frame["estimate"], linewidth=1.3, label=style.plain(line), **style.pen(colour))
            else:
                draw_band(axis, frame[across], frame, colour, style.plain(line), style.plain(band), filled=index == 0)
        if mean is not None:
            _draw_mean(axis, mean[mean["response"] == response], shown["horizon"] if panel == "tau" else [value], by)
        style.zero_line(axis)
        if across == "horizon":
            style.whole_ticks(axis)
        if not overlaid and row == 0:
            axis.set_title(title, fontsize=10)
    left = ["Response" if overlaid and len(responses) > 1 else wording.responses[name] for name in responses]
    style.label_grid(axes, f"Horizon ({wording.period}s)" if across == "horizon" else "Quantile τ", left)
    if ax is None:
        figure.suptitle(style.plain(wording.title), fontsize=11)
    style.legend(figure, axes, own=ax is None)
    return figure


def _short(one: Series, series: Sequence[Series]) -> str:
    first = [each.line.split()[0].rstrip(",") for each in series]
    return first[[each.line for each in series].index(one.line)] if len(set(first)) == len(first) else one.line


def _draw_mean(axis: Axes, mean: pd.DataFrame, horizons: Sequence[int], by: str) -> None:
    rows = mean[mean["horizon"].isin(horizons)]
    pen: dict[str, Any] = {"color": style.GREY, "linestyle": (0, (1, 1.5)), "linewidth": 1.4, "label": "Mean response"}
    if by == "horizon":
        axis.plot(rows["horizon"], rows["estimate"], **pen)
    else:
        axis.axhline(rows["estimate"].iloc[0], **pen)
