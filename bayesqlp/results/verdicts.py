"""A backtest's tests, from its table of forecasts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.errors import DataError, warn
from bayesqlp.inference import forecast_tests
from bayesqlp.inference.forecast_tests import FEWEST_SEPARATE
from bayesqlp.solvers.basics import check_loss

_CELL = ["response", "horizon", "tau"]


class _Cell(NamedTuple):
    labels: dict[str, object]
    tau: float
    rows: pd.DataFrame
    values: Array  # (origin, unit)
    overlap: int


def _cells(table: pd.DataFrame, column: str, dates: pd.Index) -> Iterator[_Cell]:
    """For each response, horizon and quantile, a ``column`` on the origins' own even grid among the ``dates``."""
    places = dates.get_indexer(table["origin"])
    step = max(int(np.gcd.reduce(places - places.min())), 1)
    units = pd.factorize(table["unit"])[0] if "unit" in table else 0
    table = table.assign(row=(places - places.min()) // step, column=units)
    for (response, horizon, tau), rows in table.groupby(_CELL, sort=False):
        values = np.full((rows["row"].max() + 1, rows["column"].max() + 1), np.nan)
        values[rows["row"], rows["column"]] = rows[column]
        labels = dict(zip(_CELL, (response, horizon, tau), strict=True))
        yield _Cell(labels, tau, rows, values, math.ceil(horizon / step))


def _errors(table: pd.DataFrame, dates: pd.Index) -> Iterator[_Cell]:
    return _cells(table.assign(error=table["outcome"] - table["forecast"]), "error", dates)


def coverage_table(table: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    rows = []
    for cell in _errors(table, dates):
        effective, p_value = forecast_tests.coverage_test(cell.values, cell.tau, cell.overlap)
        counts = {"hit_rate": np.mean(cell.rows["error"] < 0), "forecasts": len(cell.rows), "effective": effective}
        rows.append(cell.labels | counts | {"p_value": p_value})
    return pd.DataFrame(rows)


def independence_table(table: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    rows = []
    for cell in _errors(table, dates):
        p_value = forecast_tests.independence_test(cell.values, cell.overlap, generator(0, "independence"))
        beyond = cell.rows["error"] < 0 if cell.tau <= 0.5 else cell.rows["error"] >= 0
        rows.append(cell.labels | {"breaches": int(beyond.sum()), "p_value": p_value})
    return pd.DataFrame(rows)


def paired(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """The forecasts that both tables have, with the ``other``'s as the ``benchmark``."""
    if ("unit" in table) != ("unit" in other):
        raise DataError("One backtest is a panel's and the other is not. Take the unit's with select().")
    keys = [name for name in ("origin", "unit", *_CELL) if name in table]
    theirs = other[[*keys, "forecast", "outcome"]].rename(columns={"forecast": "benchmark", "outcome": "theirs"})
    comparable = table["origin"].dtype == other["origin"].dtype
    both = table.drop(columns="benchmark").merge(theirs, on=keys) if comparable else table.iloc[:0]
    if both.empty:
        raise DataError("The backtests have no forecast in common: none with the same origin, response and quantile.")
    if not np.allclose(both["outcome"], both["theirs"], rtol=1e-6, atol=1e-9 * both["outcome"].abs().max()):
        raise DataError("The backtests score different outcomes. Give both models the same data and the same outcome=.")
    return both


def loss_table(table: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    loss, other = (check_loss(table["outcome"] - table[name], table["tau"]) for name in ("forecast", "benchmark"))
    rows = []
    too_few = set()
    for cell in _cells(table.assign(loss=loss, other=other, difference=loss - other), "difference", dates):
        means = cell.rows[["loss", "other", "difference"]].mean().to_dict()
        if cell.rows["origin"].nunique() < 2:
            continue
        test = forecast_tests.loss_test(cell.values, cell.overlap)
        rows.append(cell.labels | means | test._asdict() | {"forecasts": len(cell.rows)})
        if cell.rows["origin"].nunique() < FEWEST_SEPARATE * cell.overlap:
            too_few.add(int(cell.rows["horizon"].iloc[0]))
    if not rows:
        raise DataError("Losses from a single origin cannot be compared. Backtest from more.")
    if too_few:
        warn(
            f"At horizon {min(too_few)}, the backtest has fewer than {FEWEST_SEPARATE} forecasts that do not overlap. "
            "Its p-values decide nothing there."
        )
    losses = pd.DataFrame(rows)
    losses.insert(len(_CELL) + 2, "ratio", losses["loss"] / losses["other"])
    return losses
