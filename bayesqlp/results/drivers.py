"""What each variable contributes to a forecast quantile, or to its change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Names
from bayesqlp.data.dates import label
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.predictions import Explanation, Predictions, Situation

Groups: TypeAlias = Mapping[str, Names] | None

BASELINE = "baseline"
REARRANGEMENT = "rearrangement"
RECALIBRATION = "recalibration"
ADJUSTMENTS = (REARRANGEMENT, RECALIBRATION)
PREVIOUS = "previous"
_USUAL_TAU = 0.05
_ROUNDING = 1e-9  # of the quantile's size
_OTHERS = "all others"


def chosen_tau(taus: Sequence[float], tau: float | None) -> float:
    """By default 0.05, or the model's lowest if it lacks that one."""
    if tau is not None:
        given = _options.probability("tau", tau)
        return next((own for own in taus if np.isclose(own, given)), given)
    return _USUAL_TAU if _USUAL_TAU in taus else taus[0]


def _explanation(predictions: Predictions) -> Explanation:
    if predictions.explanation is None:
        raise SpecificationError(
            f"{predictions.record.estimator}'s forecasts are simulated, and no sum of drivers. Use QLP or PanelQLP."
        )
    return predictions.explanation()


def _group_of(explanation: Explanation, groups: Groups) -> dict[str, str]:
    """By driver. The groups come first, and a driver that is in none stands alone."""
    if not isinstance(groups, Mapping | None):
        raise SpecificationError("groups maps names to drivers, such as {'Financial': ['spread', 'credit']}.")
    drivers = dict.fromkeys(explanation.drivers)
    found: dict[str, str] = {}
    for group, members in (groups or {}).items():
        for member in _options.names(f"The group {group!r}", members):
            if _options.choice("driver", member, [*drivers, *explanation.unselected]) in found:
                raise SpecificationError(f"{member!r} is in two groups, {found[member]!r} and {group!r}.")
            found[member] = str(group)
    alone = {driver: driver for driver in drivers if driver not in found}
    for name in (*found.values(), *alone):
        if name in (BASELINE, *ADJUSTMENTS) or (name in alone and name in found.values()):
            raise SpecificationError(f"Two drivers would be called {name!r}. Give one another name with groups=.")
    return {driver: group for driver, group in found.items() if driver in drivers} | alone


def _earlier_rows(predictions: Predictions, explanation: Explanation, since: object) -> dict[int, int]:
    """By each origin's row on the calendar, the row from which its change is counted."""
    dates = predictions.dates
    rows = dates.get_indexer(predictions.origins).tolist()
    can_start = np.flatnonzero(np.isfinite(explanation.observed.departures).all(axis=1))
    if isinstance(since, str) and since == PREVIOUS:
        before = np.searchsorted(can_start, rows) - 1
        pairs = {row: int(can_start[place]) for row, place in zip(rows, before, strict=True) if place >= 0}
        when = f"before {label(predictions.origins[-1])}"
    else:
        earlier = row_of(dates, since)
        pairs = dict.fromkeys(rows, earlier) if earlier in can_start else {}
        when = f"at {label(dates[earlier])}"
    if not pairs:
        raise DataError(f"The regressors {when} are not all in the data, so there is no change since then.")
    return pairs


@dataclass(frozen=True)
class _Sums:
    """One quantile's parts. Arrays begin with (response, horizon)."""

    explanation: Explanation
    tau: float
    horizon_places: list[int]  # among the explanation's
    coefficients: Uncertainty
    places: Array  # (piece): of its group, after the baseline

    def weights(self, situation: Situation, row: int) -> Array:
        """(regressor, baseline or group): what multiplies the coefficients."""
        weights = np.zeros((self.coefficients.center.shape[-1], self.places.max() + 1))
        weights[0, 0] = 1.0
        np.add.at(weights, (np.array(self.explanation.regressors), self.places), situation.departures[row])
        return weights

    def adjustments(self, situation: Situation, row: int) -> Array:
        """(..., adjustment): what sorting and recalibration add to the linear part."""
        linear = self.coefficients.center @ self.weights(situation, row).sum(axis=1)
        taus = np.array([self.tau])
        plain, final = (
            each(row, taus)[0, ..., 0][:, self.horizon_places] for each in (situation.plain, situation.final)
        )
        is_sorted = np.abs(plain - linear) > _ROUNDING * (np.abs(linear) + np.abs(self.coefficients.center[..., 0]))
        return np.stack([(plain - linear) * is_sorted, final - plain], axis=-1)

    def at(self, row: int, earlier: int | None) -> tuple[Array, Array]:
        """The `weights` and the `adjustments` at an origin, less those at any ``earlier`` date."""
        assumed, observed = self.explanation.assumed, self.explanation.observed
        weights, adjustments = self.weights(assumed, row), self.adjustments(assumed, row)
        if earlier is None:
            return weights, adjustments
        return weights - self.weights(observed, earlier), adjustments - self.adjustments(observed, earlier)

    def with_band(self, weights: Array, level: float) -> Array:
        """(estimate or lower or upper, ..., column of the ``weights``)."""
        parts = self.coefficients.linear(lambda coefficients: coefficients @ weights)
        return np.array([parts.center, *parts.pointwise(level)])


def _sums(predictions: Predictions, tau: float | None, groups: Groups) -> tuple[_Sums, list[str]]:
    """With the names of the baseline and the groups."""
    explanation = _explanation(predictions)
    tau = chosen_tau(predictions.taus, tau)
    group_of = _group_of(explanation, groups)
    names = [BASELINE, *dict.fromkeys(group_of.values())]
    horizons = [list(explanation.horizons).index(horizon) for horizon in predictions.horizons]
    coefficients = explanation.coefficients(tau).linear(lambda values: values[..., horizons, :])
    places = np.array([names.index(group_of[driver]) for driver in explanation.drivers])
    return _Sums(explanation, tau, horizons, coefficients, places), names


def _frame(predictions: Predictions, pairs: Mapping[int, int | None], last: Axes, values: Array) -> pd.DataFrame:
    """``values`` are (origin, estimate or lower or upper, response, horizon, ...)."""
    estimate, lower, upper = values.swapaxes(0, 1) + 0.0  # which turns a negative zero into zero
    axes = predictions.axes | {"origin": predictions.dates[list(pairs)]} | last
    frame = tidy(axes, estimate=estimate, lower=lower, upper=upper)
    if None not in pairs.values():
        frame.insert(1, "since", predictions.dates[list(pairs.values())].repeat(estimate[0].size))
    return frame


def driver_table(
    predictions: Predictions, tau: float | None, groups: Groups, since: object, level: float
) -> pd.DataFrame:
    level = _options.probability("level", level)
    sums, names = _sums(predictions, tau, groups)
    pairs: Mapping[int, int | None] = dict.fromkeys(predictions.dates.get_indexer(predictions.origins).tolist())
    if since is not None:
        pairs = _earlier_rows(predictions, sums.explanation, since)
    values = []
    for row, earlier in pairs.items():
        weights, adjustments = sums.at(row, earlier)
        values.append(np.concatenate([sums.with_band(weights, level), [adjustments] * 3], axis=-1))
    table = _frame(predictions, pairs, {"tau": [sums.tau], "driver": [*names, *ADJUSTMENTS]}, np.array(values))

    shown = {
        BASELINE: since is None,
        REARRANGEMENT: table.loc[table["driver"] == REARRANGEMENT, "estimate"].any(),
        RECALIBRATION: sums.explanation.is_recalibrated,
    }
    left_out = [name for name, is_shown in shown.items() if not is_shown]
    return table[~table["driver"].isin(left_out)].reset_index(drop=True)


def change_table(predictions: Predictions, tau: float | None, since: object, level: float) -> pd.DataFrame:
    level = _options.probability("level", level)
    every_driver = list(dict.fromkeys(_explanation(predictions).drivers))
    sums, _ = _sums(predictions, tau, {"all": every_driver})
    pairs = _earlier_rows(predictions, sums.explanation, since)
    values = []
    for row, earlier in pairs.items():
        weights, adjustments = sums.at(row, earlier)
        values.append(sums.with_band(weights, level)[..., 1] + adjustments.sum(axis=-1))
    return _frame(predictions, pairs, {"tau": [sums.tau]}, np.array(values))


def abridged_groups(table: pd.DataFrame, groups: Groups, most: int) -> Groups:
    """With all but the largest drivers of a `driver_table` in one further group, if it has more than ``most``."""
    drivers = table[~table["driver"].isin([BASELINE, *ADJUSTMENTS])]
    largest_first = drivers["estimate"].abs().groupby(drivers["driver"]).mean().sort_values(ascending=False).index
    if len(largest_first) <= most:
        return groups
    members = {name: _options.names(name, (groups or {}).get(name, name)) for name in largest_first}
    others = [member for name in largest_first[most - 1 :] for member in members[name]]
    return {**{name: members[name] for name in largest_first[: most - 1]}, _OTHERS: others}
