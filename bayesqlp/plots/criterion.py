"""The criterion by which the penalty, the difference order or the lag length was selected."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesqlp._types import Panels
from bayesqlp.plots import style

_CRITERIA = {"bic": "BIC", "aic": "AIC", "cv": "Log cross-validated check loss"}
_SETTINGS = {"penalty": "Roughness penalty λ", "lags": "Lags", "difference": "Difference order"}


def plot_criterion(table: pd.DataFrame, criterion: str, labels: Mapping[str, str], ax: Panels) -> Figure:
    """A panel per response, with a line per difference order.

    ``table`` has ``response``, the settings ``penalty``, ``lags`` and ``difference``, the criterion's ``value``, and
    whether the row was ``selected``.
    """
    responses = list(dict.fromkeys(table["response"]))
    figure, axes = style.panels(1, len(responses), ax, share=False)
    across = _varied_setting(table)
    for response, axis in zip(responses, axes.flat, strict=True):
        _draw_criterion(axis, table[table["response"] == response], across, _CRITERIA[criterion])
        axis.set_xlabel(_SETTINGS[across])
        axis.set_title(style.plain(labels.get(response, response)), fontsize=style.TITLE_SIZE)
        axis.ticklabel_format(axis="y", useOffset=False)
    axes.flat[0].set_ylabel(f"{_CRITERIA[criterion]}\n(mean over quantiles)", fontsize=style.LABEL_SIZE)
    style.legend(figure, axes, own=ax is None)
    return figure


def _varied_setting(table: pd.DataFrame) -> str:
    """The setting for the horizontal axis."""
    if table["penalty"].nunique() > 1:
        return "penalty"
    if table["lags"].nunique() > 1:
        return "lags"
    return "difference"


def _draw_criterion(axis: Axes, rows: pd.DataFrame, across: str, criterion_name: str) -> None:
    best = rows[rows["selected"]].iloc[0]
    if across == "penalty":
        rows = rows[rows["lags"] == best["lags"]]
        axis.set_xscale("log", base=2)
        axis.xaxis.set_major_formatter(FuncFormatter(_penalty_tick))
    else:
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    for index, (label, line) in enumerate(_lines(rows, across, criterion_name)):
        axis.plot(line[across], line["value"], marker="o", markersize=3, label=label, **style.pen(index))
    axis.plot(best[across], best["value"], "o", color="black", fillstyle="none", markersize=10, label="Selected")


def _lines(rows: pd.DataFrame, across: str, criterion_name: str) -> list[tuple[str, pd.DataFrame]]:
    """Each line's label and rows."""
    if across == "difference":
        return [(criterion_name, rows)]
    lines = []
    for order, line in rows.groupby("difference"):
        label = f"Differences of order {order}" if order else criterion_name
        lines.append((label, line))
    return lines


def _penalty_tick(penalty: float, _position: int) -> str:
    return f"{penalty:g}" if penalty >= 1 else f"1/{1 / penalty:g}"
