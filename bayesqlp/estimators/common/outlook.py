"""What forecasts start from: the regressors at every date, the origins among them, and the rule for a ragged edge."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.outcomes import PERIODS_IN_A_YEAR
from bayesqlp.data.panel import dates_of, is_panel, units_of
from bayesqlp.data.projection import Term
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import BayesQLPWarning, CoverageWarning, DataError
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.newer_data import Vintage, dummy_periods, with_newer
from bayesqlp.estimators.common.recipe import Recipe, Regressors, unit_means
from bayesqlp.estimators.common.scenario import Scenario, checked_scenario
from bayesqlp.results.stored import Stored

RAGGED = ("complete", "carry")
_LONGEST_CARRY = 4  # periods, where a year has no usual number of them
_FAR_OUTSIDE = 0.1  # of a regressor's range in the fit


@dataclass(frozen=True)
class Request:
    """The arguments of ``forecast()`` that say where it starts."""

    origin: object = None
    data: object = None
    scenario: object = None
    shock: float | None = None
    ragged: str = "complete"


def _carried(as_given: Regressors, limit: int) -> dict[str, Array]:
    """The sources with their last values in their gaps. Factors fill their own, wherever they can."""
    recipe = as_given.recipe
    has_factor: dict[str, Array] = {}
    for factor, group in recipe.preparation.factor_groups.items():
        has_factor |= dict.fromkeys(
            recipe.preparation.factors[group].columns, np.isfinite(as_given.value(Term(factor)))
        )
    carried = {}
    for name, values in as_given.sources.items():
        stays = has_factor[name] if name in recipe.only_in_factors else False
        carried[name] = np.where(stays, values, pd.DataFrame(values).ffill(limit=limit).to_numpy())
    return carried


@dataclass(frozen=True)
class Outlook:
    """Arrays are (date, unit), and one series is a single unit."""

    request: Request
    vintage: Vintage
    scenario: Scenario
    fitted: Regressors  # on the fit's own calendar
    observed: Regressors  # with any values carried forward
    assumed: Regressors  # and under any scenario

    @property
    def stored(self) -> Stored:
        return self.fitted.recipe.stored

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
    def _has_data(self) -> Array:
        dummies = dummy_periods(self.stored)
        measured = [values for name, values in self.vintage.sources.items() if name not in dummies]
        return np.isfinite(measured).sum(axis=0) > 0

    def complete(self, regressors: Regressors) -> Array:
        """Where a forecast can start. Nothing is carried to a date that has no data at all."""
        return regressors.complete & self._has_data if self.request.ragged == "carry" else regressors.complete

    @cached_property
    def is_origin(self) -> Array:
        """By default each unit has its own last complete date."""
        complete = self.complete(self.assumed)
        origin = self.request.origin
        if origin is not None and not (isinstance(origin, str) and origin == "all"):
            row = row_of(self.dates, origin)
            if not complete[row].any():
                raise self._incomplete(row)
            return complete & (np.arange(len(self.dates)) == row)[:, None]
        if not complete.any():
            raise self._incomplete(len(self.dates) - 1)
        return complete if origin is not None else complete & (np.cumsum(complete[::-1], axis=0)[::-1] == 1)

    def _incomplete(self, row: int) -> DataError:
        date = label(self.dates[row])
        if is_panel(self.stored.data):
            return DataError(f"No unit has all its regressors at {date}.")
        lacking = _options.abridged(self.assumed.lacking(row, 0), 8)
        cause = f": {lacking} is missing then or just before" if lacking else ""
        return DataError(f"The regressors at {date} are not all in the data{cause}.")

    def _latest(self, units: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Each one's last origin, and the unit."""
        return ((int(np.flatnonzero(self.is_origin[:, unit])[-1]), unit) for unit in units)

    def _listed(self, found: Mapping[int, str]) -> str:
        """What was ``found`` in some units, with their names if there are several."""
        if not is_panel(self.stored.data):
            return found[0]
        labels = units_of(self.stored.data)
        by_finding: dict[str, list[str]] = {}
        for unit, finding in found.items():
            by_finding.setdefault(finding, []).append(str(labels[unit]))
        findings = [f"{finding} ({_options.abridged(units, 6)})" for finding, units in by_finding.items()]
        return _options.abridged(findings, 4, "; ")

    def _of_ragged_edge(self, units: Sequence[int]) -> Iterator[str]:
        found = {}
        for row, unit in self._latest(units):
            edge = int(np.flatnonzero(self._has_data[:, unit])[-1])
            if edge > row:
                lacking = _options.abridged(self.assumed.lacking(edge, unit), 6)
                found[unit] = f"{label(self.dates[edge])} lacks {lacking}"
        if found:
            remedy = "" if self.request.ragged == "carry" else ", or carry the last ones forward with ragged='carry'"
            yield (
                f"The forecast starts before the data end, since {self._listed(found)}. Give the missing values with "
                f"scenario={remedy}."
            )

    def _of_filled_values(self, units: Sequence[int]) -> Iterator[str]:
        if self.request.ragged == "carry":
            uncarried = Regressors(self.fitted.recipe, self.vintage.sources, self.scenario.values)
            lacking = {unit: uncarried.lacking(row, unit) for row, unit in self._latest(units)}
            found = {unit: _options.abridged(names, 6) for unit, names in lacking.items() if names}
            if found:
                yield f"Missing at or just before the origin, and carried forward: {self._listed(found)}."
        for group, own in self.fitted.recipe.preparation.factors.items():
            gaps = np.isnan([self.assumed.value(Term(name)) for name in own.columns]).sum(axis=0)
            found = {
                unit: f"{gaps[row, unit]} of {len(own.columns)}" for row, unit in self._latest(units) if gaps[row, unit]
            }
            if found:
                yield f"Columns of {group} missing at the origin, and filled from the rest: {self._listed(found)}."

    def _of_extrapolation(self, units: Sequence[int]) -> Iterator[str]:
        recipe = self.fitted.recipe
        seen = self.fitted.x[self.fitted.complete][:, 1:]
        margin = _FAR_OUTSIDE * np.ptp(seen, axis=0)
        found = {}
        for row, unit in self._latest(units):
            x = self.assumed.x[row, unit, 1:]
            outside = np.flatnonzero((x < seen.min(axis=0) - margin) | (x > seen.max(axis=0) + margin))
            if len(outside):
                drivers = dict.fromkeys(recipe.driver_of(recipe.terms[place].column) for place in outside)
                found[unit] = _options.abridged(list(drivers), 6)
        if found:
            yield (
                f"At the origin, these lie well outside anything that the fit has seen: {self._listed(found)}. The "
                "forecast extrapolates along straight lines, and its intervals do not allow for that."
            )

    def notes(self, units: Sequence[int]) -> list[str]:
        """On the last origins of these ``units``. Those that call for a second look are given as warnings too."""
        request = self.request
        notes = [*self.vintage.notes, *self.scenario.notes, *self._of_filled_values(units)]
        if request.data is not None:
            notes.insert(0, f"The coefficients are those fitted on data up to {label(self.last_fitted)}.")
        if request.origin is None:
            edge = self._of_ragged_edge(units)
            notes += edge if request.data is None else give_warnings(edge, BayesQLPWarning)
        if request.data is not None or request.scenario is not None:
            notes += give_warnings(self._of_extrapolation(units), CoverageWarning)
        return notes


def outlook_of(stored: Stored, request: Request) -> Outlook:
    recipe = Recipe(stored)
    fitted = observed = Regressors(recipe, recipe.sources)
    vintage = Vintage(dates_of(stored.data), recipe.sources)
    if request.data is not None:
        vintage = with_newer(recipe, request.data)
        observed = Regressors(recipe, vintage.sources)
    if _options.choice("ragged", request.ragged, RAGGED) == "carry":
        observed = Regressors(recipe, _carried(observed, PERIODS_IN_A_YEAR.get(stored.record.period, _LONGEST_CARRY)))
    scenario = checked_scenario(observed, request.scenario, request.shock)
    assumed = Regressors(recipe, observed.sources, scenario.values) if scenario.values else observed
    return Outlook(request, vintage, scenario, fitted, observed, assumed)
