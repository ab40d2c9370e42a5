"""The distributions behind a forecast, and what explains them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.frames import Axes
from bayesqlp.results.record import Record

# From an origin's number and taus to (1 + draw, response, horizon, tau); the first is the point forecast.
QuantileFunction = Callable[[int, Array], Array]


def interval_name(record: Record, level: float) -> str:
    """Of a result's forecasts and drivers."""
    kind = "credible" if record.is_sampled else "confidence"
    caveat = "uncalibrated " if record.band == "uncalibrated" else ""
    return f"{100 * level:g}% {caveat}{kind} interval"


class Situation(NamedTuple):
    """Where the regressors stand at every date of the calendar, and what the model forecasts from there."""

    departures: Array  # (date, piece): of the regressors' pieces from their means; NaN where no forecast can start
    plain: QuantileFunction  # of a date's number, before any recalibration
    final: QuantileFunction


@dataclass(frozen=True)
class Explanation:
    """Before it is sorted, a quantile is its value at the mean regressors plus slopes times departures from them."""

    drivers: Sequence[str]  # (piece)
    regressors: Sequence[int]  # (piece)
    horizons: Sequence[int]
    coefficients: Callable[[float], Uncertainty]  # (response, horizon, regressor) at a tau: that value, then the slopes
    assumed: Situation  # under any scenario
    observed: Situation
    is_recalibrated: bool
    unselected: Sequence[str]  # variables of the model that this fit has no regressor for


@dataclass(frozen=True)
class Predictions:
    quantiles: QuantileFunction
    origins: pd.Index
    responses: Sequence[str]
    horizons: Sequence[int]
    taus: Sequence[float]  # the model's own
    outcomes: Array  # (origin, response, horizon): what happened, NaN where that is not known
    past: pd.DataFrame  # on the whole calendar, the outcomes whose history the forecasts carry on
    record: Record
    notes: Sequence[str]
    explanation: Callable[[], Explanation] | None = None  # None if the quantiles are not linear
    sample: str = "In sample"  # how the origins relate to the data of the fit
    caveat: str = ""  # the end of a title, if anything is assumed
    last_fitted: object = None  # the last date that the fit has seen

    @property
    def axes(self) -> Axes:
        return {"origin": self.origins, "response": self.responses, "horizon": self.horizons}

    @property
    def dates(self) -> pd.Index:
        return self.past.index

    @property
    def has_dates(self) -> bool:
        return isinstance(self.dates, pd.PeriodIndex | pd.DatetimeIndex)

    def interval(self, level: float) -> str:
        return interval_name(self.record, level)

    def chosen_horizon(self, horizon: object) -> int:
        """By default the first that lies ahead."""
        if horizon is None:
            return next((h for h in self.horizons if h > 0), 0)
        for each in self.horizons:
            if each == horizon:
                return each
        raise SpecificationError(_options.unknown("horizon", horizon, self.horizons))

    def chosen_response(self, response: str | None) -> str:
        """By default the first."""
        return self.responses[0] if response is None else _options.choice("response", response, self.responses)

    def latest(self) -> "Predictions":
        last = len(self.origins) - 1
        return replace(
            self,
            quantiles=lambda _, taus: self.quantiles(last, taus),
            origins=self.origins[last:],
            outcomes=self.outcomes[last:],
        )

    def at_horizons(self, horizons: Sequence[int]) -> "Predictions":
        places = [list(self.horizons).index(horizon) for horizon in horizons]
        return replace(
            self,
            quantiles=lambda origin, taus: self.quantiles(origin, taus)[:, :, places],
            horizons=horizons,
            outcomes=self.outcomes[..., places],
        )

    def at_horizon(self, horizon: int) -> "Predictions":
        return self.at_horizons([horizon])
