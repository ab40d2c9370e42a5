"""What a projection explains at each horizon: a series itself, or a sum, a change or an average of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.series import shifted
from bayesqlp.errors import DataError


class _Words(NamedTuple):
    in_summaries: str
    on_axes: str


_KINDS = {
    "level": _Words("its value at t+h", ""),
    "cumulative": _Words("its sum from t to t+h", ", cumulative"),
    "long_difference": _Words("its change from t-1 to t+h", ", change since t-1"),
    "average": _Words("its mean from t+1 to t+h, and at horizon 0 its value", ", average from the origin on"),
    "year_on_year": _Words("its mean over the year to t+h: year on year, if it is annualised", ", mean over a year"),
    "annual_sum": _Words("its sum over the year to t+h", ", sum over a year"),
}
OUTCOMES = tuple(_KINDS)
OVER_A_YEAR = ("year_on_year", "annual_sum")
PERIODS_IN_A_YEAR = {"month": 12, "quarter": 4, "year": 1}


@dataclass(frozen=True)
class Outcome:
    kind: str = "level"
    year: int = 1  # its length in periods, for the kinds that span one

    @property
    def words(self) -> _Words:
        return _KINDS[self.kind]

    @property
    def continues_the_past(self) -> bool:
        """Whether its values at horizon 0 are a history that the later horizons carry on."""
        return self.kind in ("level", *OVER_A_YEAR)

    @property
    def is_partly_known(self) -> bool:
        """At the origin, for a forecast one period ahead."""
        return any(lead <= 0 for lead in self.weights(1))

    def weights(self, horizon: int) -> dict[int, float]:
        """Of the series' values, by how many periods after t they lie."""
        if self.kind == "cumulative":
            return dict.fromkeys(range(horizon + 1), 1.0)
        if self.kind == "long_difference":
            return {horizon: 1.0, -1: -1.0}
        if self.kind == "average" and horizon > 0:
            return dict.fromkeys(range(1, horizon + 1), 1 / horizon)
        weight = 1 / self.year if self.kind == "year_on_year" else 1.0
        return dict.fromkeys(range(horizon - self.year + 1, horizon + 1), weight)

    def totals(self, horizon: int) -> Array:
        """(horizon from 0): how many times it holds a constant that is added to the series."""
        if self.kind == "cumulative":
            return np.arange(1.0, horizon + 2)
        return np.full(horizon + 1, float(round(sum(self.weights(0).values()))))

    def of(self, values: Array, horizon: int) -> Array:
        """(horizon from 0, date, ...), from the series (date, ...)."""
        if self.kind == "cumulative":  # in one pass, since horizons can be many
            return LEVEL.of(values, horizon).cumsum(axis=0)
        return np.array([_weighted_sum(values, self.weights(h)) for h in range(horizon + 1)])

    def known(self, values: Array, horizon: int) -> Array:
        """The part of `of` that has happened by t."""
        if self.kind == "long_difference":
            return np.repeat(self.of(values, 0), horizon + 1, axis=0)
        past = [{lead: weight for lead, weight in self.weights(h).items() if lead <= 0} for h in range(horizon + 1)]
        return np.array([_weighted_sum(values, weights) for weights in past])


LEVEL = Outcome()


def _weighted_sum(values: Array, weights: Mapping[int, float]) -> Array:
    return sum((weight * shifted(values, -lead) for lead, weight in weights.items()), np.zeros(values.shape))


def stacked_outcomes(
    series: Iterable[tuple[Outcome, Array]],
    horizons: Sequence[int],
    part: Callable[[Outcome, Array, int], Array] = Outcome.of,
) -> Array:
    """(date, unit, response, horizon), or a ``part`` of it, from each response's outcome and values (date, unit)."""
    by_response = [part(outcome, values, horizons[-1])[list(horizons)] for outcome, values in series]
    return np.transpose(by_response, (2, 3, 0, 1))


def outcome_of(option: object, response: str, period: str) -> Outcome:
    """From one kind for all responses, or a mapping in which those not named are levels."""
    kind = str(option.get(response, "level") if isinstance(option, Mapping) else option)
    if kind not in OVER_A_YEAR:
        return Outcome(kind)
    if period not in PERIODS_IN_A_YEAR:
        raise DataError(f"outcome={kind!r} needs monthly, quarterly or annual dates.")
    return Outcome(kind, PERIODS_IN_A_YEAR[period])
