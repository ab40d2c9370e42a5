"""A monitor's findings in plain sentences."""

import warnings
from dataclasses import dataclass

import pandas as pd

from bayesqlp import _options
from bayesqlp._words import between, counted, number, p_value
from bayesqlp.data.dates import label
from bayesqlp.errors import BayesQLPWarning
from bayesqlp.results import verdicts
from bayesqlp.results.drivers import ADJUSTMENTS, RECALIBRATION
from bayesqlp.results.findings import subject_of
from bayesqlp.results.record import Record

NO_BACKTEST = "This study has no [backtest], which would say how such forecasts did before the fit ends."
_NAMED_DRIVERS = 3
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Reading:
    """A forecast's frames at the one response, horizon and quantile that is monitored."""

    record: Record
    interval: str
    assumed: bool  # whether there is a scenario
    figure: pd.DataFrame
    change: pd.DataFrame
    drivers: pd.DataFrame
    change_drivers: pd.DataFrame


def _between(row: pd.Series) -> str:
    return between(row["lower"], row["upper"])


def _subject(reading: Reading) -> str:
    record = reading.record
    response, horizon, tau = reading.figure.iloc[0][["response", "horizon", "tau"]]
    assumed = "under the scenario, " if reading.assumed else ""
    corrected = "recalibrated " if (reading.drivers["driver"] == RECALIBRATION).any() else ""
    return (
        f"{assumed}the {corrected}{100 * tau:g}% quantile of {subject_of(record, response)}, {record.ahead(horizon)},"
    )


def _largest(drivers: pd.DataFrame, most: int) -> pd.DataFrame:
    sizes = drivers["estimate"].abs()
    return drivers.loc[sizes[sizes > 0].nlargest(most).index]


def _contribution(record: Record, row: pd.Series) -> str:
    return f"{record.label(row['driver'])} {number(row['estimate'], '+')}"


def of_series(reading: Reading, unit: object) -> list[str]:
    """Or of one ``unit`` of a panel."""
    figure = reading.figure.iloc[0]
    change = reading.change.iloc[0]
    where = "" if unit is None else f" in {unit}"
    corrections = reading.drivers.loc[reading.drivers["driver"] == RECALIBRATION, "estimate"]
    corrected = f", to which recalibration contributes {number(corrections.iloc[0], '+')}" if len(corrections) else ""
    lines = [
        f"From {label(figure['origin'])}{where}, {_subject(reading)} is {number(figure['estimate'])} "
        f"({reading.interval} {_between(figure)}){corrected}."
    ]
    direction = "lower" if change["estimate"] < 0 else "higher"
    before = f"{label(change['since'])} without the scenario" if reading.assumed else label(change["since"])
    is_clear = change["lower"] > 0 or change["upper"] < 0
    if change["estimate"] == 0:
        return [*lines, f"The figure is the same as from {before}."]
    lines.append(
        f"The figure is {number(abs(change['estimate']))} {direction} than from {before}"
        f"{'' if is_clear else ', which is too little to tell from no change'} ({_between(change)})."
    )
    parts = []
    for _, row in _largest(reading.change_drivers, _NAMED_DRIVERS).iterrows():
        band = "" if row["driver"] in ADJUSTMENTS else f" ({_between(row)})"
        parts.append(_contribution(reading.record, row) + band)
    return [*lines, f"The largest contributions to the change: {', '.join(parts)}."]


def by_unit(reading: Reading) -> pd.DataFrame:
    """The lowest first."""
    table = reading.figure.set_index("unit")[["origin", "estimate", "lower", "upper"]]
    change = reading.change.set_index("unit")
    largest = pd.Series("", table.index)
    for unit, rows in reading.change_drivers.groupby("unit"):
        for _, row in _largest(rows, 1).iterrows():
            largest[unit] = _contribution(reading.record, row)
    table = table.assign(since=change["since"], change=change["estimate"], largest_driver=largest)
    return table.sort_values("estimate").reset_index()


def _of_units_changes(reading: Reading, table: pd.DataFrame) -> str:
    before = label(table["since"].iloc[0]) if table["since"].nunique() == 1 else "each unit's previous forecast"
    if reading.assumed:
        before += " without the scenario"
    fallen = f"Against {before}, it is lower in {(table['change'] < 0).sum()} of {counted(len(table), 'unit')}."
    moved = table.loc[table["change"].abs().idxmax()]
    if moved["change"] == 0:
        return fallen
    return (
        f"{fallen} It moved most in {moved['unit']}, by {number(moved['change'], '+')}, where the largest "
        f"contribution is {moved['largest_driver']}."
    )


def of_panel(reading: Reading) -> list[str]:
    """Units whose data end before the median unit's are named, and not counted."""
    every_unit = by_unit(reading)
    usual_origin = every_unit["origin"].sort_values().iloc[len(every_unit) // 2]
    is_current = every_unit["origin"] >= usual_origin
    table = every_unit[is_current]
    origin = label(usual_origin) if table["origin"].nunique() == 1 else f"{label(usual_origin)} or later"
    lowest = table.iloc[0]
    highest = table.iloc[-1]
    lines = [
        f"From {origin}, {_subject(reading)} is {number(table['estimate'].median())} in the median unit. It "
        f"ranges from {number(lowest['estimate'])} in {lowest['unit']} to {number(highest['estimate'])} in "
        f"{highest['unit']}.",
        _of_units_changes(reading, table),
    ]
    older = [f"{row.unit} ({label(row.origin)})" for row in every_unit[~is_current].itertuples()]
    if older:
        lines.append(f"That leaves out the units whose last forecast is older: {_options.abridged(older, 12)}.")
    return lines


def _of_hits(scored: pd.DataFrame, dates: pd.Index) -> str:
    (test,) = verdicts.coverage_table(scored, dates).itertuples()
    verdict = f"The test does not reject a rate of {100 * test.tau:g}% ({p_value(test.p_value)})."
    if test.p_value < _SIGNIFICANT:
        verdict = f"The test rejects a rate of {100 * test.tau:g}% ({p_value(test.p_value)})."
    elif test.effective < verdicts.FEWEST_SEPARATE:
        verdict = "They are too few for a verdict."
    first, last = map(label, scored["origin"].agg(["min", "max"]))
    origins = first if first == last else f"{first} to {last}"
    return (
        f"with origins {origins}, the outcome was below the quantile in {round(test.hit_rate * test.forecasts)} of "
        f"{counted(test.forecasts, 'case')} ({test.hit_rate:.0%}). {verdict}"
    )


def of_backtest(scored: pd.DataFrame, dates: pd.Index) -> list[str]:
    """``scored`` are the rows of its table."""
    if scored["origin"].nunique() < 2:
        return ["The backtest does not score this quantile at this horizon."]
    with warnings.catch_warnings(action="ignore", category=BayesQLPWarning):  # the backtest's own table gives them
        (losses,) = verdicts.loss_table(scored, dates).itertuples()
    direction = "lower" if losses.ratio < 1 else "higher"
    return [
        f"In the backtest, {_of_hits(scored, dates)} The loss was {abs(losses.ratio - 1):.0%} {direction} than that of "
        f"the unconditional quantile, which uses no predictor ({p_value(losses.p_value)})."
    ]


def since_the_fit(scored: pd.DataFrame, dates: pd.Index) -> list[str]:
    return [f"Since the fit, {_of_hits(scored, dates)}"] if len(scored) else []
