"""From linear quantiles and an outlook to the predictions of one series, or of each unit of a panel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.outcomes import Outcome, stacked_outcomes
from bayesqlp.data.panel import units_of
from bayesqlp.data.projection import Term
from bayesqlp.data.ranges import during
from bayesqlp.estimators.common.outlook import Outlook
from bayesqlp.estimators.common.outlook_notes import carried, outlook_notes
from bayesqlp.estimators.common.regressors import Regressors
from bayesqlp.inference import conformal
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.predictions import Explanation, Predictions, QuantileFunction, Situation
from bayesqlp.results.recalibration import Recalibration
from bayesqlp.results.record import Record

_ROUNDING = 1e-9


@dataclass(frozen=True)
class LinearQuantiles:
    """One unit's, in the data's units."""

    at: Callable[[Array, Array], Array]  # from regressors and taus to (1 + draw, response, horizon, tau), sorted
    coefficients: Callable[[float], Uncertainty]  # as an `Explanation` takes them
    unsorted: Callable[[Array], Array] | None = None  # from regressors to (response, horizon, tau), if they may cross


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
        as_given = Regressors(self.outlook.fitted.rules, self.outlook.vintage.sources)
        return [
            (self.record.outcome(name), self._in_the_datas_units(number, as_given.value(Term(name))))
            for number, name in enumerate(self.outlook.stored.responses)
        ]

    @cached_property
    def _outcomes(self) -> Array:
        """(date, unit, response, horizon)."""
        return stacked_outcomes(self._series, self.horizons)

    def _past(self, unit: int) -> pd.DataFrame:
        pairs = zip(self.outlook.stored.responses, self._series, strict=True)
        past = {
            name: outcome.of(values[:, unit], 0)[0] for name, (outcome, values) in pairs if outcome.continues_the_past
        }
        return pd.DataFrame(past, self.outlook.dates)

    def _caveat(self, unit: int) -> str:
        """For the titles of figures."""
        if any(np.isfinite(values[unit]) for values in self.outlook.scenario.values.values()):
            return ", under a scenario"
        return ", with values carried forward" if carried(self.outlook, [unit]) else ""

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
    def _corrections(self) -> tuple[Array, list[str]] | None:
        """(date, unit, response, horizon, tau), and notes on them."""
        if self.recalibration is None:
            return None
        outlook = self.outlook
        units = units_of(outlook.stored.data)
        for name, (_, values) in zip(outlook.stored.responses, self._series, strict=True):
            self.recalibration.check_series(name, values, outlook.dates, units)
        forecasts = self.recalibration.past_forecasts(outlook.dates, units, self.horizons)
        forecasts = np.where(np.isnan(forecasts), self._since_the_fit(), forecasts)
        # Newer data bring back what the model excludes, which its backtest has not learnt from either.
        excluded = during(
            outlook.dates, _options.names("exclude", self.record.specification["exclude"] or []), strict=False
        )
        series = [(outcome, np.where(excluded[:, None], np.nan, values)) for outcome, values in self._series]
        outcomes = stacked_outcomes(series, self.horizons)
        last_origin = int(np.flatnonzero(outlook.is_origin.any(axis=1))[-1])
        return self.recalibration.corrections(forecasts, outcomes, self.horizons, outlook.dates, last_origin)

    def _crossed(self, row: int, unit: int) -> str:
        unsorted = self.points(unit).unsorted
        if unsorted is None:
            return ""
        quantiles = unsorted(self.outlook.assumed.x[row, unit])
        crosses = (np.diff(quantiles) < -_ROUNDING * np.abs(quantiles).max()).any(axis=(0, 2))
        horizons = [str(horizon) for horizon in np.array(self.horizons)[crosses]]
        return f"at horizon {_options.abridged(horizons, 6)}" if horizons else ""

    def notes(self, units: Sequence[int]) -> list[str]:
        """On the last origins of these ``units``. Those that call for a second look are given as warnings too."""
        of_corrections = [] if self._corrections is None else self._corrections[1]
        return [*outlook_notes(self.outlook, units, self._crossed), *of_corrections]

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
            past=self._past(unit),
            record=self.record,
            notes=notes,
            explanation=cache(partial(self._explanation, unit)),
            sample=f"Fitted up to {label(outlook.last_fitted)}" if has_newer_data else "In sample",
            caveat=self._caveat(unit),
            last_fitted=outlook.last_fitted,
        )
