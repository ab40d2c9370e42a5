"""What forecasts start from: the regressors at every date, the origins among them, and the rule for a ragged edge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._arrays import unit_means
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.outcomes import PERIODS_IN_A_YEAR
from bayesqlp.data.panel import dates_of, is_panel
from bayesqlp.data.projection import Term
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.newer_data import Vintage, with_newer
from bayesqlp.estimators.common.regressor_rules import RegressorRules
from bayesqlp.estimators.common.regressors import Regressors
from bayesqlp.estimators.common.scenario import Scenario, checked_scenario
from bayesqlp.results.stored import Stored

RAGGED = ("complete", "carry")
_LONGEST_CARRY = 4  # periods, where a year has no usual number of them


@dataclass(frozen=True)
class ForecastRequest:
    """The arguments of ``forecast()`` that say where it starts."""

    origin: object = None
    data: object = None
    scenario: object = None
    shock: float | None = None
    ragged: str = "complete"


def _carried(as_given: Regressors, limit: int) -> dict[str, Array]:
    """The sources with their last values in their gaps. Factors fill their own, wherever they can."""
    rules = as_given.rules
    has_factor: dict[str, Array] = {}
    for factor, group in rules.preparation.factor_groups.items():
        has_factor |= dict.fromkeys(rules.preparation.factors[group].columns, np.isfinite(as_given.value(Term(factor))))
    carried = {}
    for name, values in as_given.sources.items():
        stays = has_factor[name] if name in rules.only_in_factors else False
        carried[name] = np.where(stays, values, pd.DataFrame(values).ffill(limit=limit).to_numpy())
    return carried


@dataclass(frozen=True)
class Outlook:
    """Arrays are (date, unit), and one series is a single unit."""

    request: ForecastRequest
    vintage: Vintage
    scenario: Scenario
    fitted: Regressors  # on the fit's own calendar
    observed: Regressors  # with any values carried forward
    assumed: Regressors  # and under any scenario

    @property
    def stored(self) -> Stored:
        return self.fitted.rules.stored

    @property
    def dates(self) -> pd.Index:
        return self.vintage.dates

    @property
    def last_fitted(self) -> object:
        """The last date that the fit has seen."""
        return dates_of(self.stored.data)[-1]

    def usual(self, values: Array) -> Array:
        """(unit, ...): the means of ``values`` on the fit's calendar, over the dates that had all regressors."""
        complete = self.fitted.complete.reshape(*values.shape[:2], *[1] * (values.ndim - 2))
        return unit_means(np.where(complete, values, np.nan))

    @cached_property
    def has_data(self) -> Array:
        of_dates = self.fitted.rules.from_the_calendar
        measured = [values for name, values in self.vintage.sources.items() if name not in of_dates]
        return np.isfinite(measured).sum(axis=0) > 0

    def complete(self, regressors: Regressors) -> Array:
        """Where a forecast can start: not between two tables, and not from carried values alone."""
        complete = regressors.complete & self.vintage.is_listed[:, None]
        return complete & self.has_data if self.request.ragged == "carry" else complete

    def _row_of(self, origin: object) -> int:
        try:
            return row_of(self.dates, origin)
        except DataError as error:
            if self.request.data is not None or "is not in the data" not in str(error):
                raise
            raise DataError(f"{error} For a later origin, pass newer data with data=.") from error

    @cached_property
    def is_origin(self) -> Array:
        """By default each unit has its own last complete date."""
        complete = self.complete(self.assumed)
        rows = np.arange(len(self.dates))[:, None]
        origin = self.request.origin
        named_row = len(self.dates) - 1
        if origin is None:
            last_complete = np.where(complete, rows, -1).max(axis=0)
            chosen = rows == last_complete
        elif isinstance(origin, str) and origin == "all":
            chosen = complete
        else:
            named_row = self._row_of(origin)
            chosen = complete & (rows == named_row)
        if not chosen.any():
            raise self._incomplete(named_row)
        return chosen

    def latest(self, units: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Each one's last origin, and the unit."""
        return ((int(np.flatnonzero(self.is_origin[:, unit])[-1]), unit) for unit in units)

    @cached_property
    def uncarried(self) -> Regressors:
        """Under any scenario, but with the gaps that the data have."""
        if self.request.ragged != "carry":
            return self.assumed
        return Regressors(self.fitted.rules, self.vintage.sources, self.scenario.values)

    def _incomplete(self, row: int) -> DataError:
        date = label(self.dates[row])
        if is_panel(self.stored.data):
            return DataError(f"No unit has all its regressors at {date}.")
        lacking = _options.abridged(self.assumed.lacking(row, 0), 8)
        cause = f", which lack {lacking}" if lacking else ""
        return DataError(f"The regressors at {date} are not all in the data{cause}.")


def outlook_of(stored: Stored, request: ForecastRequest) -> Outlook:
    rules = RegressorRules(stored)
    fitted = observed = Regressors(rules, rules.sources)
    vintage = Vintage(dates_of(stored.data), rules.sources, np.ones(len(fitted.x), bool))
    if request.data is not None:
        vintage = with_newer(rules, request.data)
        observed = Regressors(rules, vintage.sources)
    if _options.choice("ragged", request.ragged, RAGGED) == "carry":
        observed = Regressors(rules, _carried(observed, PERIODS_IN_A_YEAR.get(stored.record.period, _LONGEST_CARRY)))
    scenario = checked_scenario(observed, request.scenario, request.shock)
    assumed = Regressors(rules, observed.sources, scenario.values) if scenario.values else observed
    return Outlook(request, vintage, scenario, fitted, observed, assumed)
