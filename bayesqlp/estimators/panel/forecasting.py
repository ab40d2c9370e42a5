"""Forecasts for each unit of a panel: the common coefficients, with the unit's own effect and any own response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of, unit_position, units_of
from bayesqlp.data.ranges import row_of
from bayesqlp.data.series import outcomes
from bayesqlp.errors import BayesQLPWarning, DataError, SpecificationError
from bayesqlp.estimators.common import forecasting
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.panel.fitted_values import columns_of, innovations, panel_outcomes, panel_regressors
from bayesqlp.results.forecast import Predictions
from bayesqlp.results.panel_forecast import PanelForecast
from bayesqlp.results.record import Record
from bayesqlp.results.stored import Stored


def check_can_forecast(effects: object, instrument: object) -> None:
    if effects == "two_way":
        raise SpecificationError(
            "With effects='two_way' there is no forecast: the effect of the last date, which holds the risk that all "
            "units share, is known only once its outcomes are. Use effects='unit'."
        )
    if instrument is not None:
        raise SpecificationError(
            "An instrumented model gives no forecast: its quantiles are those under an intervention, not given what "
            "is observed. Drop the instrument."
        )


@dataclass(frozen=True)
class _Coefficients:
    """Arrays begin with (response, horizon, tau), over the chosen horizons."""

    common: Array  # (..., term)
    effects: Array  # (..., unit)
    departures: Array  # (..., unit), per unit of the innovation
    # A posterior's, and otherwise empty along their first axis.
    errors: Array  # (draw, ..., term)
    own_noise: Array  # (2, draw, 1, 1, tau): standard normal, for a unit's effect and for its departure
    effect_errors: Array
    departure_errors: Array


def _coefficients(stored: Stored, horizons: Sequence[int], intervals: bool) -> _Coefficients:
    def chosen(name: str) -> Array:
        return stored.values(name).swapaxes(1, 2)[:, horizons]

    common = chosen("coefficient")
    effects = chosen("unit_effect")
    departures = departure_errors = np.zeros(effects.shape)
    if "departure" in stored.arrays:
        departures = chosen("departure") / stored.shock_size
        departure_errors = chosen("departure_error") / stored.shock_size
    errors = np.zeros((0, *common.shape))
    noise = np.zeros((0, 2, len(stored.taus)))
    if intervals and "forecast_root" in stored.arrays:
        errors = forecasting.coefficient_errors(stored)[:, :, horizons]
        noise = forecasting.quantile_noise(stored.values("tau"), 2, "units")
    own_noise = noise.swapaxes(0, 1)[:, :, None, None, :]
    return _Coefficients(common, effects, departures, errors, own_noise, chosen("unit_effect_error"), departure_errors)


@dataclass(frozen=True)
class _Origins:
    """One unit's."""

    unit: int
    x: Array  # (origin, term)
    usual: Array  # (term): its mean regressors, at which the slopes' errors cancel
    innovations: Array  # (origin)
    # What turns a standardised outcome back into the data's units.
    centers: Array  # (response, horizon)
    scales: Array  # (response, 1)


def _quantiles(coefficients: _Coefficients, origins: _Origins, fitted_taus: Array, origin: int, taus: Array) -> Array:
    x = origins.x[origin]
    innovation = origins.innovations[origin]
    unit = origins.unit
    point = coefficients.common @ x + coefficients.effects[..., unit] + coefficients.departures[..., unit] * innovation
    of_effect, of_departure = coefficients.own_noise
    errors = coefficients.errors @ (x - origins.usual) + of_effect * coefficients.effect_errors[..., unit]
    errors += of_departure * coefficients.departure_errors[..., unit] * innovation
    quantiles = forecasting.rearranged(np.concatenate([point[None], point + errors]), fitted_taus, taus)
    return origins.centers[..., None] + origins.scales[..., None] * quantiles


def _origin_dates(dates: pd.Index, complete: Array, origin: object) -> Array:
    """(date, unit): which are origins. By default each unit has its own last complete date."""
    if origin is None:
        return complete & (np.cumsum(complete[::-1], axis=0)[::-1] == 1)
    if isinstance(origin, str) and origin == "all":
        return complete
    row = row_of(dates, origin)
    if not complete[row].any():
        raise DataError(f"No unit has all its regressors at {label(dates[row])}.")
    return complete & (np.arange(len(dates)) == row)[:, None]


def _warn_of_lacking(units: Sequence[object]) -> list[str]:
    if not units:
        return []
    names = _options.abridged([str(unit) for unit in units], 12)
    message = f"These units lack a regressor at the origin, and have no forecast: {names}."
    return give_warnings([message], BayesQLPWarning)


def _in_the_datas_units(stored: Stored) -> Record:
    """The record, with the names of the responses' units as they were before any was standardised."""
    units = {**stored.record.units, **dict(zip(stored.responses, stored.names("data_units"), strict=True))}
    return replace(stored.record, units={column: name for column, name in units.items() if name})


@dataclass(frozen=True)
class _History:
    """What a result holds of every date and unit."""

    stored: Stored
    horizons: Sequence[int]
    shock: float | None  # the value that a what-if gives it

    @cached_property
    def observed(self) -> Array:
        """The regressors (date, unit, term)."""
        return panel_regressors(self.stored)

    @cached_property
    def complete(self) -> Array:
        """(date, unit)."""
        return np.isfinite(self.observed).all(axis=2)

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return columns_of(self.stored)

    @cached_property
    def _assumed(self) -> tuple[Array, Array]:
        """The regressors and the shock's innovations (date, unit) under any what-if."""
        change = 0.0 if self.shock is None else self.shock - self._columns[self.stored.shock]
        return panel_regressors(self.stored, self.shock), innovations(self.stored) + change

    @cached_property
    def _outcomes(self) -> Array:
        """(date, unit, response, horizon), standardised as the fit had them."""
        by_response = [panel_outcomes(self.stored, name)[self.horizons] for name in self.stored.responses]
        return np.transpose(by_response, (2, 3, 0, 1))

    @cached_property
    def _periods_summed(self) -> Array:
        """(response, horizon): how many times an outcome holds its series' mean."""
        last = self.horizons[-1]
        kinds = map(self.stored.record.outcome, self.stored.responses)
        return np.array([outcomes(np.ones(last + 2), kind, last)[self.horizons, 1] for kind in kinds])

    def _past(self, unit: int) -> pd.DataFrame:
        """The responses that are forecast in levels."""
        stored = self.stored
        moments = zip(stored.values("unit_center")[:, unit], stored.values("unit_scale")[:, unit], strict=True)
        past = {
            name: center + scale * self._columns[name][:, unit]
            for name, (center, scale) in zip(stored.responses, moments, strict=True)
            if stored.record.outcome(name) == "level"
        }
        return pd.DataFrame(past, dates_of(stored.data))

    def predictions(self, coefficients: _Coefficients, unit: int, rows: Array, notes: Sequence[str]) -> Predictions:
        """From the dates that ``rows`` marks."""
        stored = self.stored
        x, innovation = self._assumed
        origins = _Origins(
            unit=unit,
            x=x[rows, unit],
            usual=self.observed[self.complete[:, unit], unit].mean(axis=0),
            innovations=innovation[rows, unit],
            centers=stored.values("unit_center")[:, [unit]] * self._periods_summed,
            scales=stored.values("unit_scale")[:, [unit]],
        )
        return Predictions(
            quantiles=partial(_quantiles, coefficients, origins, stored.values("tau")),
            origins=dates_of(stored.data)[rows],
            responses=stored.responses,
            horizons=self.horizons,
            taus=stored.taus,
            outcomes=origins.centers + origins.scales * self._outcomes[rows, unit],
            past=self._past(unit),
            record=_in_the_datas_units(stored),
            notes=notes,
        )


def _wanted(labels: Sequence[object], units: object) -> Sequence[int]:
    if units is None:
        return range(len(labels))
    if not _options.listed(units):
        raise SpecificationError("units is empty. Name some, or leave it out for all.")
    return [unit_position(labels, each) for each in _options.listed(units)]


def _notes(stored: Stored, shock: float | None) -> list[str]:
    notes = forecasting.notes(stored, forecasting.SKEWED_T, shock)
    if shock is not None and stored.shock in _options.listed(stored.record.specification["standardise"] or []):
        notes.append("That value is standardised, as the shock is in each unit.")
    return notes


def panel_forecast(
    stored: Stored, origin: object, units: object, shock: float | None, horizons: WholeNumbers | None, intervals: bool
) -> PanelForecast:
    check_can_forecast(stored.record.specification["effects"], stored.record.specification["instrument"])
    history = _History(stored, forecasting.chosen_horizons(stored, horizons), shock)
    labels = units_of(stored.data).tolist()
    dates = dates_of(stored.data)
    wanted = _wanted(labels, units)
    is_origin = _origin_dates(dates, history.complete, origin)
    present = [unit for unit in wanted if is_origin[:, unit].any()]
    if not present:
        raise DataError(f"The regressors of {units!r} at that origin are not all in the data.")
    notes = _notes(stored, shock) + _warn_of_lacking([labels[unit] for unit in wanted if unit not in present])

    def by_unit(with_intervals: bool) -> dict[str | int, Predictions]:
        coefficients = _coefficients(stored, history.horizons, with_intervals)
        return {labels[unit]: history.predictions(coefficients, unit, is_origin[:, unit], notes) for unit in present}

    return PanelForecast(by_unit(intervals), by_unit(with_intervals=False), dates)
