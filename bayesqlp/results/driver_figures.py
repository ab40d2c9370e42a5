"""What the figures of drivers show, and their words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from bayesqlp._types import Panels
from bayesqlp.data.dates import label
from bayesqlp.plots.wording import Bars
from bayesqlp.results.drivers import ADJUSTMENTS, BASELINE, Groups, abridged_groups, change_table, driver_table
from bayesqlp.results.frames import stacked
from bayesqlp.results.predictions import Predictions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STACKED = 6  # drivers, each with a colour of its own
_MOST_SIDE_BY_SIDE = 12


def _bars(table: pd.DataFrame, predictions: Predictions, response: str) -> Bars:
    record = predictions.record
    names = {
        name: name.capitalize() if name in ADJUSTMENTS else record.label(name) for name in table["driver"].unique()
    }
    is_baseline = table["driver"] == BASELINE
    quantile = f"{100 * table['tau'].iloc[0]:g}% quantile"
    return Bars(
        drivers=table[~is_baseline],
        baseline=table[is_baseline],
        names=names,
        adjustments=ADJUSTMENTS,
        total=f"Change in the {quantile}" if "since" in table else quantile,
        axis=record.axis_label(response, outcome=True),
    )


def _title(table: pd.DataFrame, predictions: Predictions, caveat: str) -> str:
    ahead = predictions.record.ahead(predictions.horizons[0])
    quantile = f"the {100 * table['tau'].iloc[0]:g}% quantile {ahead}"
    origin = label(table["origin"].iloc[0]) if table["origin"].nunique() == 1 else None
    if "since" not in table:
        return f"Drivers of {quantile}{caveat}" if origin is None else f"Drivers of {quantile}, from {origin}{caveat}"
    since = label(table["since"].iloc[0])
    if table["since"].nunique() > 1:
        return f"What moved {quantile}, from one origin to the next{caveat}"
    if origin is None:
        return f"What moved {quantile}, from {since} on{caveat}"
    if origin == since:
        return f"What the scenario does to {quantile}, from {origin}"
    return f"What moved {quantile}, from {since} to {origin}{caveat}"


def _of(table: pd.DataFrame, response: str) -> pd.DataFrame:
    return table[table["response"] == response]


def drivers_figure(
    predictions: Predictions, response: str, tau: float | None, groups: Groups, since: object, level: float, ax: Panels
) -> "Figure":
    """Of one series, whose ``predictions`` have one horizon."""
    from bayesqlp.plots.drivers import plot_side_by_side, plot_through_time

    is_history = len(predictions.origins) > 1
    table = _of(driver_table(predictions, tau, groups, since, level), response)
    fewer = abridged_groups(table, groups, _MOST_STACKED if is_history else _MOST_SIDE_BY_SIDE)
    if fewer is not groups:
        table = _of(driver_table(predictions, tau, fewer, since, level), response)
    bars = _bars(table, predictions, response)
    title = _title(table, predictions, predictions.caveat)
    if is_history:
        is_beyond_the_fit = predictions.origins[-1] > predictions.last_fitted
        return plot_through_time(bars, title, predictions.last_fitted if is_beyond_the_fit else None, ax)
    change = None if since is None else _of(change_table(predictions, tau, since, level), response)
    return plot_side_by_side(bars, change, title, predictions.interval(level), ax)


def unit_drivers_figure(
    by_unit: Mapping[str | int, Predictions],
    response: str,
    tau: float | None,
    groups: Groups,
    since: object,
    ax: Panels,
) -> "Figure":
    """Of a panel, whose units' predictions have one origin and one horizon."""
    from bayesqlp.plots.drivers import plot_by_unit

    def table_with(groups: Groups) -> pd.DataFrame:
        tables = {unit: driver_table(own, tau, groups, since, 0.9) for unit, own in by_unit.items()}
        return _of(stacked(tables, "unit"), response)

    table = table_with(groups)
    fewer = abridged_groups(table, groups, _MOST_STACKED)
    table = table if fewer is groups else table_with(fewer)
    first = next(iter(by_unit.values()))
    return plot_by_unit(
        _bars(table, first, response), _title(table, first, max(own.caveat for own in by_unit.values())), ax
    )
