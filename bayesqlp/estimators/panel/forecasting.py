"""Forecasts for each unit of a panel: the common coefficients, with the unit's own effect and any own response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of, unit_position, units_of
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import BayesQLPWarning, DataError, SpecificationError
from bayesqlp.estimators.common import forecasting
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.panel.fitted_values import columns_of, innovations, panel_outcomes, panel_regressors
from bayesqlp.results.forecast import Predictions
from bayesqlp.results.panel_forecast import PanelForecast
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
        if name not in stored.arrays:
            return np.zeros(chosen("unit_effect").shape)
        return stored.values(name).swapaxes(1, 2)[:, horizons]

    common = chosen("coefficient")
    errors = np.zeros((0, *common.shape))
    if intervals and "forecast_root" in stored.arrays:
        errors = forecasting.coefficient_errors(stored)[:, :, horizons]
    noise = forecasting.quantile_noise(stored.values("tau"), 2, "units")[: len(errors)].swapaxes(0, 1)
    return _Coefficients(
        common=common,
        effects=chosen("unit_effect"),
        departures=chosen("departure") / stored.shock_size,
        errors=errors,
        own_noise=noise[:, :, None, None, :],
        effect_errors=chosen("unit_effect_error"),
        departure_errors=chosen("departure_error") / stored.shock_size,
    )


@dataclass(frozen=True)
class _Origins:
    """One unit's."""

    unit: int
    x: Array  # (origin, term)
    usual: Array  # (term): its mean regressors, at which the slopes' errors cancel
    innovations: Array  # (origin)


def _quantiles(coefficients: _Coefficients, origins: _Origins, fitted: Array, origin: int, taus: Array) -> Array:
    x = origins.x[origin]
    innovation = origins.innovations[origin]
    unit = origins.unit
    point = coefficients.common @ x + coefficients.effects[..., unit] + coefficients.departures[..., unit] * innovation
    of_effect, of_departure = coefficients.own_noise
    errors = coefficients.errors @ (x - origins.usual) + of_effect * coefficients.effect_errors[..., unit]
    errors += of_departure * coefficients.departure_errors[..., unit] * innovation
    return forecasting.rearranged(np.concatenate([point[None], point + errors]), fitted, taus)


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


def panel_forecast(
    stored: Stored, origin: object, units: object, shock: float | None, horizons: WholeNumbers | None, intervals: bool
) -> PanelForecast:
    record = stored.record
    check_can_forecast(record.specification["effects"], record.specification["instrument"])
    chosen = forecasting.chosen_horizons(stored, horizons)
    labels = units_of(stored.data).tolist()
    wanted = range(len(labels)) if units is None else [unit_position(labels, each) for each in _options.listed(units)]
    dates = dates_of(stored.data)
    columns = columns_of(stored)
    observed = panel_regressors(stored)
    complete = np.isfinite(observed).all(axis=2)
    is_origin = _origin_dates(dates, complete, origin)
    if not is_origin[:, wanted].any():
        raise DataError(f"The regressors of {units!r} at that origin are not all in the data.")

    x = panel_regressors(stored, shock)
    innovation = innovations(stored) + (0.0 if shock is None else shock - columns[stored.shock])
    happened = np.array([panel_outcomes(stored, name)[chosen] for name in stored.responses])
    levels = [name for name in stored.responses if record.outcome(name) == "level"]
    notes = forecasting.notes(stored, forecasting.SKEWED_T, shock)
    notes += _warn_of_lacking([labels[unit] for unit in wanted if not is_origin[:, unit].any()])

    def predictions(coefficients: _Coefficients, unit: int) -> Predictions:
        rows = is_origin[:, unit]
        origins = _Origins(unit, x[rows, unit], observed[complete[:, unit], unit].mean(axis=0), innovation[rows, unit])
        return Predictions(
            quantiles=partial(_quantiles, coefficients, origins, stored.values("tau")),
            origins=dates[rows],
            responses=stored.responses,
            horizons=chosen,
            taus=stored.taus,
            outcomes=np.moveaxis(happened[:, :, rows, unit], 2, 0),
            past=pd.DataFrame({name: columns[name][:, unit] for name in levels}, dates),
            record=record,
            notes=notes,
        )

    def by_unit(coefficients: _Coefficients) -> dict[str | int, Predictions]:
        return {labels[unit]: predictions(coefficients, unit) for unit in wanted if is_origin[:, unit].any()}

    return PanelForecast(
        by_unit(_coefficients(stored, chosen, intervals)), by_unit(_coefficients(stored, chosen, False))
    )
