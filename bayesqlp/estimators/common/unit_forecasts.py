"""From linear quantiles and an outlook to the predictions of one series, or of each unit of a panel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.outcomes import Outcome
from bayesqlp.data.panel import units_of
from bayesqlp.data.projection import Term
from bayesqlp.estimators.common.outlook import Outlook
from bayesqlp.estimators.common.recipe import Regressors
from bayesqlp.inference import conformal
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.predictions import Explanation, Predictions, QuantileFunction, Situation
from bayesqlp.results.recalibration import Recalibration
from bayesqlp.results.record import Record


@dataclass(frozen=True)
class LinearQuantiles:
    """One unit's, in the data's units."""

    at: Callable[[Array, Array], Array]  # from regressors and taus to (1 + draw, response, horizon, tau), sorted
    coefficients: Callable[[float], Uncertainty]  # as an `Explanation` takes them


def _recalibrated(plain: QuantileFunction, fitted_taus: Array, corrections: Array, row: int, taus: Array) -> Array:
    """Draws move as the point forecast does."""
    values = plain(row, taus)
    return values + conformal.shifts(values[0], plain(row, fitted_taus)[0], corrections[row])


@dataclass(frozen=True)
class UnitForecasts:
    outlook: Outlook
    horizons: Sequence[int]
    points: Callable[[int], LinearQuantiles]  # of a unit's number; they need no draws
    recalibration: Recalibration | None

    @cached_property
    def record(self) -> Record:
        """With the names of the responses' units as they were before any was standardised."""
        stored = self.outlook.stored
        if "data_units" not in stored.arrays:
            return stored.record
        units = {**stored.record.units, **dict(zip(stored.responses, stored.names("data_units"), strict=True))}
        return replace(stored.record, units={column: name for column, name in units.items() if name})

    def _in_the_datas_units(self, response: int, values: Array) -> Array:
        """``values`` are (date, unit)."""
        stored = self.outlook.stored
        if "unit_center" not in stored.arrays:
            return values
        return stored.values("unit_center")[response] + stored.values("unit_scale")[response] * values

    @cached_property
    def _series(self) -> list[tuple[Outcome, Array]]:
        """For each response, its kind of outcome and its values (date, unit)."""
        as_given = Regressors(self.outlook.fitted.recipe, self.outlook.vintage.sources)
        return [
            (self.record.outcome(name), self._in_the_datas_units(number, as_given.value(Term(name))))
            for number, name in enumerate(self.outlook.stored.responses)
        ]

    @cached_property
    def _outcomes(self) -> Array:
        """(date, unit, response, horizon)."""
        by_response = [outcome.of(values, self.horizons[-1])[self.horizons] for outcome, values in self._series]
        return np.transpose(by_response, (2, 3, 0, 1))

    def _past(self, unit: int, last_origin: int) -> pd.DataFrame:
        """A response that is assumed or carried at the last origin has that value there."""
        past = {}
        for number, (name, (outcome, values)) in enumerate(
            zip(self.outlook.stored.responses, self._series, strict=True)
        ):
            if outcome.continues_the_past:
                own = values[:, unit].copy()
                own[last_origin] = self._in_the_datas_units(number, self.outlook.assumed.value(Term(name)))[
                    last_origin, unit
                ]
                past[name] = outcome.of(own, 0)[0]
        return pd.DataFrame(past, self.outlook.dates)

    def _since_the_fit(self) -> Array:
        """(date, unit, response, horizon, tau): this fit's forecasts where they are out of sample, or NaN."""
        outlook = self.outlook
        taus = outlook.stored.values("tau")
        forecasts = np.full((*self._outcomes.shape, len(taus)), np.nan)
        is_later = outlook.dates >= outlook.last_fitted
        for unit, complete in enumerate(outlook.complete(outlook.observed).T):
            quantiles = self.points(unit)
            for row in np.flatnonzero(complete & is_later):
                forecasts[row, unit] = quantiles.at(outlook.observed.x[row, unit], taus)[0]
        return forecasts

    @cached_property
    def _corrections(self) -> tuple[Array, str] | None:
        """(date, unit, response, horizon, tau), and a sentence on them."""
        if self.recalibration is None:
            return None
        outlook = self.outlook
        forecasts = self.recalibration.past_forecasts(outlook.dates, units_of(outlook.stored.data), self.horizons)
        forecasts = np.where(np.isnan(forecasts), self._since_the_fit(), forecasts)
        last_origin = int(np.flatnonzero(outlook.is_origin.any(axis=1))[-1])
        return self.recalibration.corrections(forecasts, self._outcomes, self.horizons, outlook.dates, last_origin)

    def notes(self) -> list[str]:
        return [] if self._corrections is None else [self._corrections[1]]

    def _functions(
        self, quantiles: LinearQuantiles, regressors: Regressors, unit: int
    ) -> tuple[QuantileFunction, QuantileFunction]:
        """Of a date's number, before and after any recalibration."""

        def plain(row: int, taus: Array) -> Array:
            return quantiles.at(regressors.x[row, unit], taus)

        if self._corrections is None:
            return plain, plain
        return plain, partial(_recalibrated, plain, self.outlook.stored.values("tau"), self._corrections[0][:, unit])

    @cached_property
    def _usual_pieces(self) -> Array:
        """(unit, piece)."""
        return self.outlook.usual(np.dstack([piece.values for piece in self.outlook.fitted.pieces]))

    def _situation(self, regressors: Regressors, unit: int) -> Situation:
        departures = np.column_stack([piece.values[:, unit] for piece in regressors.pieces]) - self._usual_pieces[unit]
        departures[~self.outlook.complete(regressors)[:, unit]] = np.nan
        return Situation(departures, *self._functions(self.points(unit), regressors, unit))

    def _explanation(self, unit: int) -> Explanation:
        pieces = self.outlook.fitted.pieces
        drivers = [piece.driver for piece in pieces]
        specification = self.record.specification
        named = [
            name for option in ("variables", "controls") for name in _options.names(option, specification[option] or [])
        ]
        return Explanation(
            drivers=drivers,
            regressors=[piece.regressor for piece in pieces],
            horizons=self.horizons,
            coefficients=cache(self.points(unit).coefficients),
            assumed=self._situation(self.outlook.assumed, unit),
            observed=self._situation(self.outlook.observed, unit),
            is_recalibrated=self.recalibration is not None,
            unselected=[name for name in named if name not in drivers],
        )

    def predictions(self, unit: int, quantiles: LinearQuantiles, notes: Sequence[str]) -> Predictions:
        outlook = self.outlook
        rows = np.flatnonzero(outlook.is_origin[:, unit])
        _, final = self._functions(quantiles, outlook.assumed, unit)
        has_newer_data = outlook.request.data is not None
        return Predictions(
            quantiles=lambda origin, taus: final(rows[origin], taus),
            origins=outlook.dates[rows],
            responses=outlook.stored.responses,
            horizons=self.horizons,
            taus=outlook.stored.taus,
            outcomes=self._outcomes[rows, unit],
            past=self._past(unit, rows[-1]),
            record=self.record,
            notes=notes,
            explanation=cache(partial(self._explanation, unit)),
            sample=f"Fitted up to {label(outlook.last_fitted)}" if has_newer_data else "In sample",
        )
