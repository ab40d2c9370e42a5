"""Forecasts for each unit of a panel: the common coefficients, with the unit's own effect and any own response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from bayesqlp import _options
from bayesqlp._arrays import linear_in
from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.panel import unit_position, units_of
from bayesqlp.errors import BayesQLPWarning, DataError, SpecificationError
from bayesqlp.estimators.common import forecasting
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.outlook import ForecastRequest, Outlook, outlook_of
from bayesqlp.estimators.common.unit_forecasts import LinearQuantiles, UnitForecasts
from bayesqlp.estimators.panel.fitted_values import innovations
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.panel_forecast import PanelForecast
from bayesqlp.results.recalibration import recalibration_for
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
class _UnitCoefficients:
    """Each unit's, on its regressors less their usual values, at which the slopes' errors cancel.

    They are the common ones, with its effect in the constant and its departure times the shock's innovation. Arrays
    have (response, horizon, tau) over the chosen horizons.
    """

    outlook: Outlook
    horizons: Sequence[int]

    @property
    def _stored(self) -> Stored:
        return self.outlook.stored

    def _chosen(self, name: str) -> Array:
        return self._stored.values(name).swapaxes(1, 2)[:, self.horizons]

    @cached_property
    def _usual(self) -> Array:
        """(unit, term)."""
        return self.outlook.usual(self.outlook.fitted.x)

    @cached_property
    def _innovation(self) -> Array:
        """(term): its slopes on the regressors, for a shock of the model's size. Its mean in a unit is zero."""
        if "departure" not in self._stored.arrays:
            return np.zeros(self._usual.shape[1])
        slopes, _ = linear_in(self.outlook.fitted.x[..., 1:], innovations(self._stored))
        return np.append(0.0, slopes / self._stored.shock_size)

    def _of_unit(self, name: str, unit: int) -> Array:
        """(..., 1); zero if the result has no such array."""
        if name not in self._stored.arrays:
            return np.zeros((*self._chosen("coefficient").shape[:3], 1))
        return self._chosen(name)[..., [unit]]

    def _scales(self, unit: int) -> Array:
        """What turns a standardised outcome's changes back into the data's units."""
        return self._stored.values("unit_scale")[:, unit, None, None, None]

    def _center(self, unit: int) -> Array:
        """(..., term)."""
        stored = self._stored
        common = self._chosen("coefficient")
        center = common + self._of_unit("departure", unit) * self._innovation
        center[..., 0] = common @ self._usual[unit] + self._of_unit("unit_effect", unit)[..., 0]
        center *= self._scales(unit)
        totals = np.array([stored.record.outcome(name).totals(self.horizons[-1]) for name in stored.responses])
        center[..., 0] += (stored.values("unit_center")[:, [unit]] * totals[:, self.horizons])[..., None]
        return center

    def _own_errors(self, unit: int) -> Array:
        """(effect or departure, ..., term): one standard error of each."""
        of_effect = self._of_unit("unit_effect_error", unit) * np.eye(len(self._innovation))[0]
        return np.array([of_effect, self._of_unit("departure_error", unit) * self._innovation]) * self._scales(unit)

    @cached_property
    def _common_errors(self) -> Array:
        """A posterior's (draw, ..., slope)."""
        return forecasting.coefficient_errors(self._stored)[:, :, self.horizons][..., 1:]

    @cached_property
    def _own_noise(self) -> Array:
        """(draw, effect or departure, tau), standard normal."""
        return forecasting.quantile_noise(self._stored.values("tau"), 2, "units")

    def _departures(self, unit: int, x: Array) -> Array:
        return np.append(1.0, (x - self._usual[unit])[1:])

    def _quantiles(self, unit: int, center: Array, with_draws: bool, x: Array, taus: Array) -> Array:
        departures = self._departures(unit, x)
        values = (center @ departures)[None]
        if with_draws:
            errors = self._common_errors @ departures[1:] * self._scales(unit)[..., 0]
            errors += np.einsum("skq,krhq->srhq", self._own_noise, self._own_errors(unit) @ departures)
            values = np.concatenate([values, values + errors])
        return forecasting.rearranged(values, self._stored.values("tau"), taus)

    def _common_uncertainty(self, place: int) -> Uncertainty:
        """Of the common slopes' errors (response, horizon, term), at the quantile in this ``place``."""
        shape = self._stored.values("coefficient")[:, place].shape
        is_slope = np.arange(shape[-1]) > 0
        errors = forecasting.stored_uncertainty(self._stored, np.zeros(shape), place)
        return errors.linear(lambda values: values[..., self.horizons, :] * is_slope)

    def _uncertainty(self, unit: int, center: Array, tau: float) -> Uncertainty:
        place = forecasting.fitted_place(self._stored, tau)
        common = self._common_uncertainty(place)
        errors = common.spread * self._scales(unit)[:, 0]
        own = self._own_errors(unit)[..., place, :]
        center = center[:, :, place]
        if common.normal:
            return Uncertainty(center, np.concatenate([errors, own]), normal=True)
        return Uncertainty(center, center + errors + np.tensordot(self._own_noise[..., place], own, axes=1))

    def of(self, unit: int, with_draws: bool = False) -> LinearQuantiles:
        center = self._center(unit)
        return LinearQuantiles(
            at=partial(self._quantiles, unit, center, with_draws),
            coefficients=partial(self._uncertainty, unit, center),
            unsorted=lambda x: center @ self._departures(unit, x),
        )


def _warn_of_lacking(units: Sequence[object]) -> list[str]:
    if not units:
        return []
    names = _options.abridged([str(unit) for unit in units], 12)
    message = f"These units lack a regressor at the origin, and have no forecast: {names}."
    return give_warnings([message], BayesQLPWarning)


def _wanted(labels: Sequence[object], units: object) -> Sequence[int]:
    if units is None:
        return range(len(labels))
    if not _options.listed(units):
        raise SpecificationError("units is empty. Name some, or leave it out for all.")
    return [unit_position(labels, each) for each in _options.listed(units)]


def panel_forecast(
    stored: Stored,
    request: ForecastRequest,
    units: object,
    horizons: WholeNumbers | None,
    recalibrate: object,
    intervals: bool,
) -> PanelForecast:
    check_can_forecast(stored.record.specification["effects"], stored.record.specification["instrument"])
    chosen = forecasting.chosen_horizons(stored, horizons)
    labels = units_of(stored.data).tolist()
    wanted = _wanted(labels, units)
    outlook = outlook_of(stored, request)
    present = [unit for unit in wanted if outlook.is_origin[:, unit].any()]
    if not present:
        raise DataError(f"The regressors of {units!r} at that origin are not all in the data.")

    coefficients = _UnitCoefficients(outlook, chosen)
    forecasts = UnitForecasts(outlook, chosen, cache(coefficients.of), recalibration_for(stored, recalibrate))
    notes = [
        *forecasting.notes(stored, forecasting.SKEWED_T),
        *forecasts.notes(present),
        *_warn_of_lacking([labels[unit] for unit in wanted if unit not in present]),
    ]
    points = {labels[unit]: forecasts.predictions(unit, forecasts.points(unit), notes) for unit in present}
    if not (intervals and forecasting.has_draws(stored)):
        return PanelForecast(points, points)
    drawn = {
        labels[unit]: forecasts.predictions(unit, coefficients.of(unit, with_draws=True), notes) for unit in present
    }
    return PanelForecast(drawn, points)
