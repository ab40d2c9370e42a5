"""One look for all figures: Okabe-Ito colours, doubled by line styles so that greyscale prints keep them apart.

Here and in the modules that draw, ``ax`` is what the user passed, ``axes`` is a (row, column) array of Matplotlib's
axes, and ``axis`` is one of them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypedDict, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from bayesqlp._types import Array, Colours, Panels
from bayesqlp.errors import SpecificationError
from bayesqlp.plots.colours import checked_colours

T = TypeVar("T")
Dashes = str | tuple[float, tuple[float, ...]]

_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES: tuple[Dashes, ...] = (
    "-",
    (0, (5, 2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (2, 1.2)),
    (0, (8, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
)
GREY = "#555555"

# Font sizes, in points.
FIGURE_TITLE_SIZE = 11
TITLE_SIZE = 10
LABEL_SIZE = 9.5
SMALL_SIZE = 9

MOST_QUANTILES = 5  # that a figure shows unasked


class Pen(TypedDict):
    """The keywords that tell one line from another."""

    color: str
    linestyle: Dashes


class QuantilePanel(NamedTuple):
    """The panel of one response and one quantile."""

    axis: Axes
    rows: pd.DataFrame  # its part of the table
    response_index: int
    tau_index: int  # among all the table's quantiles, shown or not


class _LegendLook(TypedDict):
    frameon: bool
    fontsize: float
    title_fontsize: float
    handlelength: float


_LEGEND_LOOK = _LegendLook(frameon=False, fontsize=SMALL_SIZE, title_fontsize=SMALL_SIZE, handlelength=2.6)


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> str:
    """From Matplotlib's cycle if the user has set one, as a house style does."""
    cycle = plt.rcParams["axes.prop_cycle"]
    is_own = cycle != plt.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys
    colours = cycle.by_key()["color"] if is_own else _OKABE_ITO
    return to_hex(colours[index % len(colours)])


def tint(index: int, strength: float) -> str:
    """That colour mixed with white."""
    return to_hex(tuple(1 - strength * (1 - np.array(to_rgb(colour(index))))))


@contextmanager
def palette(colors: Colours) -> Iterator[None]:
    """Draw with any ``colors`` that the user has passed."""
    usual = plt.rcParams["axes.prop_cycle"]
    given = checked_colours(colors)
    if given is not None:
        plt.rcParams["axes.prop_cycle"] = plt.cycler(color=list(map(to_rgba, given)))
    try:
        yield
    finally:
        plt.rcParams["axes.prop_cycle"] = usual


def pen(index: int) -> Pen:
    return Pen(color=colour(index), linestyle=DASHES[index % len(DASHES)])


def few(values: Sequence[T], most: int) -> list[T]:
    """At most ``most`` of the values, evenly spaced and with both ends."""
    evenly_spaced = np.linspace(0, len(values) - 1, most)
    positions = np.unique(np.round(evenly_spaced).astype(int))
    return [values[position] for position in positions]


def panels(rows: int, columns: int, ax: Panels, *, share: bool = True) -> tuple[Figure, Array]:
    """A (row, column) array of axes: new ones, the user's, or the user's single axes in every place."""
    if ax is None:
        figure, axes = plt.subplots(
            rows,
            columns,
            figsize=_figure_inches(rows, columns),
            sharey="row" if share else False,
            squeeze=False,
            layout="constrained",
        )
    else:
        axes = _given_axes(rows, columns, ax)
        figure = axes[0, 0].figure
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(axis="y", color="#E8E8E8", linewidth=0.6)
        axis.set_axisbelow(True)
        axis.tick_params(labelsize=SMALL_SIZE)
    return figure, axes


def _figure_inches(rows: int, columns: int) -> tuple[float, float]:
    width = max(6.0, 2.5 * columns + 0.9, 3.6 * min(columns, 2))
    row_height = 2.5 if columns > 2 or rows > 1 else 3.2
    return width, row_height * rows + 1.2


def _given_axes(rows: int, columns: int, ax: Panels) -> Array:
    given = np.array([ax] if isinstance(ax, Axes) else ax, dtype=object).ravel()
    if len(given) not in (1, rows * columns):
        raise SpecificationError(f"ax must be one axes or {rows * columns}, one per panel, not {len(given)}.")
    return np.resize(given, (rows, columns))


def in_rows(count: int, most_per_row: int, ax: Panels) -> tuple[Figure, Array]:
    """``count`` panels in rows of equal length, with the spare ones hidden. The user's axes count as one row."""
    rows = math.ceil(count / most_per_row) if ax is None else 1
    columns = math.ceil(count / rows)
    figure, axes = panels(rows, columns, ax, share=False)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return figure, axes


def wrapped(count: int, ax: Panels) -> tuple[Figure, Array]:
    """``count`` panels in rows of up to three; four make a square."""
    most_per_row = 2 if count == 4 else 3
    figure, axes = in_rows(count, most_per_row, ax)
    if ax is None and axes.shape[1] > 2:
        figure.set_figwidth(9.6)
    return figure, axes


def by_response_and_quantile(table: pd.DataFrame, ax: Panels) -> tuple[Figure, Array, list[QuantilePanel]]:
    """A row for each ``response`` of the table, and a column for each of a few of its ``tau``."""
    responses = list(table["response"].unique())
    taus = list(table["tau"].unique())
    shown_taus = few(taus, MOST_QUANTILES)
    figure, axes = panels(len(responses), len(shown_taus), ax)
    quantile_panels = []
    for (row, column), axis in np.ndenumerate(axes):
        tau = shown_taus[column]
        rows = table[(table["response"] == responses[row]) & (table["tau"] == tau)]
        quantile_panels.append(QuantilePanel(axis, rows, response_index=row, tau_index=taus.index(tau)))
        axis.set_title(f"τ = {tau:g}" if row == 0 else "", fontsize=TITLE_SIZE)
        whole_ticks(axis)
    return figure, axes, quantile_panels


def whole_ticks(axis: Axes, most: int = 6) -> None:
    axis.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 4, 5, 6, 10]))
    axis.margins(x=0.02)


def zero_line(axis: Axes) -> None:
    axis.axhline(0, color="black", linewidth=0.6)


def label_grid(axes: Array, bottom: str, left: Sequence[str]) -> None:
    """Write ``bottom`` under the last row, and one of ``left`` beside each row."""
    for axis in axes[-1]:
        axis.set_xlabel(plain(bottom), fontsize=LABEL_SIZE)
    for axis, text in zip(axes[:, 0], left, strict=True):
        axis.set_ylabel(plain(text), fontsize=LABEL_SIZE)


def label_bottom(axes: Array, text: str) -> None:
    """Write under the lowest visible panel of each column."""
    visible = [axis for axis in axes.flat if axis.get_visible()]
    columns = axes.shape[1]
    for axis in visible[-columns:]:
        axis.set_xlabel(text, fontsize=LABEL_SIZE)


def figure_title(figure: Figure, title: str, *, own: bool) -> None:
    """Only a figure of our ``own`` gets a title; the user's may hold other panels."""
    if own:
        figure.suptitle(plain(title), fontsize=FIGURE_TITLE_SIZE)


def legend(
    figure: Figure, axes: Array, *, own: bool, extra: Iterable[tuple[Artist, str]] = (), title: str | None = None
) -> None:
    """Each label once: below a figure of our own, and inside the axes of the user's."""
    handles: dict[str, Artist] = {}
    for axis in axes.flat:
        drawn, labels = axis.get_legend_handles_labels()
        handles.update(zip(labels, drawn, strict=True))
    for handle, label in extra:
        handles[label] = handle
    # A leading underscore would hide an entry.
    texts = [f" {label}" if label.startswith("_") else label for label in handles]
    if own:
        columns = _legend_columns(texts, figure.get_figwidth())
        figure.legend(handles.values(), texts, loc="outside lower center", ncols=columns, title=title, **_LEGEND_LOOK)
    else:
        axes.flat[0].legend(handles.values(), texts, title=title, **_LEGEND_LOOK)


def _legend_columns(texts: Sequence[str], figure_inches: float) -> int:
    """Enough columns for one row of few or short entries, or else for two rows, as far as they fit the figure."""
    is_short = len(texts) <= 3 or _legend_inches(texts, len(texts)) < 0.8 * figure_inches
    columns = len(texts) if is_short else math.ceil(len(texts) / 2)
    while columns > 1 and _legend_inches(texts, columns) > figure_inches:
        columns -= 1
    return columns


def _legend_inches(texts: Sequence[str], columns: int) -> float:
    font = FontProperties(size=SMALL_SIZE)
    widths = [text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] for text in texts]
    handle_and_gaps = 5.4 * SMALL_SIZE
    points = sum(column.max() + handle_and_gaps for column in np.array_split(np.array(widths), columns))
    return points / 72
