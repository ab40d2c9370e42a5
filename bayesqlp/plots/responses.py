"""Impulse responses with their bands, by horizon or by quantile."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesqlp import _options
from bayesqlp._types import Panels
from bayesqlp.errors import SpecificationError
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band, draw_overlaid
from bayesqlp.plots.wording import Choices, Series, Wording

_MOST_BANDS = 3  # with more results, only the first one's band is drawn


@dataclass(frozen=True)
class _View:
    """How horizons and quantiles are laid out: one runs across each panel, and the other from panel to panel."""

    across: str  # "horizon" or "tau"
    across_values: Sequence[float] | None  # None for all that each result has
    across_label: str
    panel: str  # the other of the two
    panel_values: Sequence[float | str]  # a contrast has its name in the place of a quantile

    def title(self, value: float | str) -> str:
        if self.panel == "horizon":
            return f"Horizon {value}"
        return value if isinstance(value, str) else f"τ = {value:g}"

    def rows(self, frame: pd.DataFrame, response: str, value: float | str) -> pd.DataFrame:
        """The part of an ``irf`` frame that belongs in one panel."""
        rows = frame[(frame["response"] == response) & (frame[self.panel] == value)]
        if self.across_values is None:
            return rows
        return rows[rows[self.across].isin(self.across_values)]


def chosen(name: str, wanted: object, present: Sequence[float]) -> list[float]:
    """Those of the ``present`` numbers that are ``wanted``, up to rounding; all of them if that is None."""
    if wanted is None:
        return list(present)
    numbers = sorted(set(cast(list[float], _options.listed(wanted))))
    for number in numbers:
        if not np.isclose(number, present).any():
            raise SpecificationError(_options.unknown(name, number, present))
    return [value for value in present if np.isclose(value, numbers).any()]


def plot_responses(series: Sequence[Series], wording: Wording, choices: Choices, ax: Panels) -> Figure:
    """The frames of the ``series`` have ``response``, ``tau``, ``horizon``, ``estimate``, ``lower`` and ``upper``."""
    view = _view(series[0].frame, wording, choices.by, choices.quantiles, choices.horizons)
    draw = _overlaid if _options.flag("overlay", choices.overlay) else _in_panels
    with style.palette(choices.colors):
        return draw(series, wording, view, choices.mean, ax)


def _in_panels(
    series: Sequence[Series], wording: Wording, view: _View, mean: pd.DataFrame | None, ax: Panels
) -> Figure:
    """A row of panels for each response; on a single axes, the panels are overlaid."""
    responses = list(dict.fromkeys(series[0].frame["response"]))
    figure, axes = style.panels(len(responses), len(view.panel_values), ax)
    overlaid = axes.size > 1 and axes.flat[0] is axes.flat[-1]
    series = _with_distinct_bands(series)
    for number, ((row, column), axis) in enumerate(np.ndenumerate(axes)):
        response = responses[row]
        value = view.panel_values[column]
        title = view.title(value)
        results = [result.of(view.rows(result.frame, response, value)) for result in series]
        first_pen = 0
        if overlaid:  # only the pens and the legend tell the panels apart
            panel_name = f"{response}, {title}" if len(responses) > 1 else title
            results = [replace(result, line=f"{panel_name}: {result.line}") for result in results]
            first_pen = number * len(results)
        _draw_results(axis, results, view.across, first_pen)
        if mean is not None:
            _draw_mean(axis, mean[mean["response"] == response], view, value)
        style.zero_line(axis)
        if view.across == "horizon":
            style.whole_ticks(axis)
        if row == 0 and not overlaid:
            axis.set_title(title, fontsize=style.TITLE_SIZE)

    if overlaid and len(responses) > 1:
        row_labels = ["Response"] * len(responses)
    else:
        row_labels = [wording.responses[response] for response in responses]
    style.label_grid(axes, view.across_label, row_labels)
    style.figure_title(figure, wording.title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure


def _overlaid(series: Sequence[Series], wording: Wording, view: _View, mean: pd.DataFrame | None, ax: Panels) -> Figure:
    """What would be a row of panels is one, and several results stand side by side."""
    if mean is not None and view.across != "horizon":
        raise SpecificationError("With overlay, the mean's response can only be drawn by horizon.")
    responses = list(dict.fromkeys(series[0].frame["response"]))
    is_alone = len(series) == 1
    figure, axes = style.wrapped(len(responses), ax) if is_alone else style.panels(len(responses), len(series), ax)
    if ax is None and axes.size == 1:
        figure.set_size_inches(7, 4.6)
    panels = itertools.product(responses, _with_distinct_bands(series))
    for number, ((response, result), axis) in enumerate(zip(panels, axes.flat, strict=False)):
        rows = pd.concat([view.rows(result.frame, response, value) for value in view.panel_values])
        draw_overlaid(axis, result.of(rows), view.panel, view.across, view.title)
        if mean is not None:
            _draw_mean(axis, mean[mean["response"] == response], view, 0)
        style.zero_line(axis)
        if view.across == "horizon":
            style.whole_ticks(axis)
        if number % len(series) == 0:
            axis.set_ylabel(style.plain(wording.responses[response]), fontsize=style.LABEL_SIZE)
        if not is_alone and number < len(series):
            axis.set_title(style.plain(result.line), fontsize=style.TITLE_SIZE)
    style.label_bottom(axes, view.across_label)
    style.figure_title(figure, wording.title, own=ax is None)
    style.legend(figure, axes, own=ax is None, title=style.plain(series[0].line) if is_alone else None)
    return figure


def _view(frame: pd.DataFrame, wording: Wording, by: str, quantiles: object, horizons: object) -> _View:
    _options.choice("by", by, ("horizon", "quantile"))
    chosen_taus = chosen("quantile", quantiles, sorted(set(frame["tau"])))
    chosen_horizons = chosen("horizon", horizons, sorted(set(frame["horizon"])))
    if by == "horizon":
        return _View(
            across="horizon",
            across_values=chosen_horizons,
            across_label=f"Horizon ({wording.period}s)",
            panel="tau",
            panel_values=style.few(chosen_taus, style.MOST_QUANTILES) if quantiles is None else chosen_taus,
        )
    return _View(
        across="tau",
        across_values=None if quantiles is None else chosen_taus,
        across_label="Quantile τ",
        panel="horizon",
        panel_values=wording.horizons if horizons is None else chosen_horizons,
    )


def _with_distinct_bands(series: Sequence[Series]) -> list[Series]:
    """A band's label carries its line's name where two bands would otherwise read the same."""
    bands = [result.band for result in series]
    if len(set(bands)) == len(bands):
        return list(series)
    distinct = []
    for result, name in zip(series, _short_names(series), strict=True):
        if bands.count(result.band) > 1:
            inner = [f"{name}: {label}" for label in result.inner]
            distinct.append(replace(result, band=f"{name}: {result.band}", inner=inner))
        else:
            distinct.append(result)
    return distinct


def _short_names(series: Sequence[Series]) -> list[str]:
    """The first word of each line's label if that tells them apart, and otherwise the whole labels."""
    first_words = [result.line.split()[0].rstrip(",") for result in series]
    if len(set(first_words)) == len(first_words):
        return first_words
    return [result.line for result in series]


def _draw_results(axis: Axes, results: Sequence[Series], across: str, first_pen: int) -> None:
    for index, result in enumerate(results):
        rows = result.frame
        pen_index = first_pen + index
        if index == 0 or len(results) <= _MOST_BANDS:
            draw_band(axis, rows[across], result, pen_index, filled=index == 0)
        else:
            axis.plot(
                rows[across], rows["estimate"], linewidth=1.3, label=style.plain(result.line), **style.pen(pen_index)
            )


def _draw_mean(axis: Axes, mean: pd.DataFrame, view: _View, panel_value: float | str) -> None:
    """One response's mean: a path over the horizons, or a level across the quantiles of one horizon."""
    pen = style.Pen(color=style.GREY, linestyle=(0, (1, 1.5)))
    if view.across == "horizon":
        path = mean[mean["horizon"].isin(view.across_values)]
        axis.plot(path["horizon"], path["estimate"], linewidth=1.4, label="Mean response", **pen)
    else:
        level = mean.loc[mean["horizon"] == panel_value, "estimate"].iloc[0]
        axis.axhline(level, linewidth=1.4, label="Mean response", **pen)
