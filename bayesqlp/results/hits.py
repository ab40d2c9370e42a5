"""In-sample hit rates: how often the outcome fell below its fitted quantile."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from bayesqlp import _options
from bayesqlp._arrays import spread_over_time
from bayesqlp._types import Array, Panels
from bayesqlp.data.projection import Projection, unchecked_projection
from bayesqlp.inference.bands import normal_critical_value
from bayesqlp.inference.longrun import long_run_variance
from bayesqlp.results.frames import Axes, places, tidy
from bayesqlp.results.record import Record
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GROUPS = ("all", "low shock", "middle shock", "high shock", "first half", "second half")
_MOST_TIED = 0.2  # of a shock's values; beyond, its innovation sorts the rows by their controls
_FALSE_ALARMS = 0.02  # at most, of the linear models that are called nonlinear


def _groups(innovation: Array) -> Array:
    """(row, group): which rows each of the `GROUPS` holds."""
    third = np.searchsorted(np.quantile(innovation, [1 / 3, 2 / 3]), innovation)
    early = np.arange(len(innovation)) < len(innovation) / 2
    return np.column_stack([np.ones(len(innovation), bool), third == 0, third == 1, third == 2, early, ~early])


def nonlinear_quantiles(projection: Projection, coefficients: Array, taus: Array, innovation: Array) -> Iterator[str]:
    """Warn where middling shocks have another share of the hits than of the rows, as a bent quantile gives them.

    If the shock's ``innovation`` (row) is serially independent, that share is binomial even where hits cluster.
    """
    exogenous = projection.z[:, 0] if projection.z.size else projection.x[:, -1]
    if np.unique(exogenous, return_counts=True)[1].max() > _MOST_TIED * len(exogenous):
        return
    middle = _groups(innovation)[:, GROUPS.index("middle shock")]
    residuals = projection.residuals(coefficients)
    sizes = np.where(projection.used, np.abs(residuals), np.inf)
    nearest = projection.regressors - 1
    interpolated = sizes <= np.partition(sizes, nearest, axis=2)[..., [nearest]]  # or nearly so, by a posterior mean
    beyond = np.where(taus[:, None, None] > 0.5, residuals > 0, residuals < 0) & ~interpolated
    share = (projection.used & middle).sum(axis=1) / projection.used.sum(axis=1)
    # A fit prefers to interpolate extreme shocks. Those rows count whichever way is least surprising.
    of_middle = beyond @ middle.astype(int)
    total = beyond.sum(axis=2)
    more_extreme = interpolated @ (~middle).astype(int)
    more_middle = interpolated @ middle.astype(int)
    too_many = bdtrc(of_middle - 1, total + more_extreme, share)
    too_few = bdtr(of_middle + more_middle, total + more_middle, share)
    bent = 2 * np.minimum(too_many, too_few) < _FALSE_ALARMS / total.size
    if bent.any():
        where = places(projection.response, taus, projection.horizons, bent)
        yield (
            f"The hit rates of middling and of extreme shocks differ for {where}. The quantile is not linear in the "
            "shock there, and the bands cover only its linear approximation; see hit_rates()."
        )


class Rows(NamedTuple):
    """One response's, in the order of time."""

    residuals: Array  # (tau, horizon, row), exactly zero where a fit interpolates
    used: Array  # (horizon, row)
    horizons: Array
    innovation: Array  # (row)
    by_date: Callable[[Array], Array]  # from (row, ...) to sums on the calendar


def _rates(rows: Rows, taus: Array) -> tuple[Array, Array]:
    """Rates and their standard errors (tau, estimated horizon, group); the rate of an empty group is NaN."""
    groups = _groups(rows.innovation)
    hits = (rows.residuals < 0) + taus[:, None, None] * (rows.residuals == 0)  # an interpolated row is on neither side
    rates = np.empty((len(taus), len(rows.horizons), len(GROUPS)))
    errors = np.empty(rates.shape)
    for h, used in enumerate(rows.used):
        members = groups & used[:, None]
        counts = members.sum(axis=0)
        shares = members / np.maximum(counts, 1)  # (row, group)
        rates[:, h] = np.where(counts > 0, hits[:, h] @ shares, np.nan)
        terms = rows.by_date((hits[:, h].T - taus)[:, :, None] * shares[:, None, :])  # (time, tau, group)
        # About each group's own rate, or the misfit that we look for would inflate its standard error.
        terms -= rows.by_date(shares)[:, None, :] * terms.sum(axis=0)
        serial = long_run_variance(terms, int(rows.horizons[h]))
        binomial = (taus * (1 - taus))[:, None] / np.maximum(counts, 1)
        errors[:, h] = np.sqrt(np.maximum(binomial, serial))
    return rates, errors


def rate_table(response: str, rows: Rows, taus: Array, level: float) -> pd.DataFrame:
    """The hit rates, and the range in which a correct model's would lie."""
    rates, errors = _rates(rows, taus)
    reach = normal_critical_value(level) * errors
    lower = np.maximum(taus[:, None, None] - reach, 0)
    upper = np.minimum(taus[:, None, None] + reach, 1)
    axes: Axes = {"response": [response], "tau": taus, "horizon": rows.horizons, "group": GROUPS}
    return tidy(axes, rate=rates, std_error=errors, lower=lower, upper=upper).dropna()


def fitted_projections(stored: Stored) -> list[Projection]:
    """Each response's regressions, in the regressors that the result of one series reports."""
    rows = np.flatnonzero(np.isfinite(stored.values("innovation")))
    outcomes = {name: stored.record.outcome(name) for name in stored.responses}
    column = stored.record.specification.get("weights")
    weights = None if column is None else stored.data[column].to_numpy()
    return [
        unchecked_projection(stored.data, name, stored.terms, outcome, stored.horizons[-1])
        .restricted(rows)
        .weighted(weights)
        for name, outcome in outcomes.items()
    ]


def hit_rates(stored: Stored, level: float) -> pd.DataFrame:
    """Those of a result with the responses of one series."""
    innovation = stored.values("innovation")
    fitted = stored.required("coefficient", "This estimator reports no coefficients, and so no hit rates.").to_numpy()
    tables = []
    for projection, coefficients in zip(fitted_projections(stored), fitted, strict=True):
        residuals = projection.residuals(projection.standardised(coefficients))
        rows = Rows(
            residuals, projection.used, projection.horizons, innovation[projection.rows], projection.on_calendar
        )
        tables.append(rate_table(projection.response, rows, stored.values("tau"), level))
    return pd.concat(tables, ignore_index=True)


def one_step_rates(response: str, residuals: Array, times: Array, taus: Array, level: float) -> pd.DataFrame:
    """Those of a model without a shock, from its ``residuals`` (tau, row) at these ``times`` on the calendar."""
    by_date = partial(spread_over_time, times=times - times[0])
    rows = Rows(residuals[:, None], np.ones((1, len(times)), bool), np.array([1]), np.zeros(len(times)), by_date)
    table = rate_table(response, rows, taus, _options.probability("level", level))
    return table[~table["group"].str.endswith("shock")]


def figure(table: pd.DataFrame, level: float, record: Record, ax: Panels) -> "Figure":
    """Of a ``hit_rates`` frame."""
    from bayesqlp.plots.checks import plot_hit_rates

    if "term" in table:  # separate regressions have a panel each
        table = table.assign(response=table["term"])
    distances = (table["rate"] - table["tau"]) / table["std_error"]
    table = table.assign(z=distances, critical=normal_critical_value(level))
    return plot_hit_rates(table, level, record.labels, record.period, ax)
