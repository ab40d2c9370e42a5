"""Regressors that the calendar alone decides: a trend, and dummies for the seasons."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.outcomes import PERIODS_IN_A_YEAR
from bayesqlp.data.table import period_name
from bayesqlp.errors import DataError, SpecificationError

_TRENDS = (None, "linear", "quadratic")  # by degree
_TREND_COLUMNS = ("trend", "trend^2")
_SEASONS = {
    "quarter": ("Q1", "Q2", "Q3", "Q4"),
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
}


def checked_trend(given: object) -> str | None:
    """From its name or its degree; true is a linear one."""
    if given is None:
        return None
    if isinstance(given, str):
        return _options.choice("trend", given, ("linear", "quadratic"))
    if given not in (0, 1, 2):
        raise SpecificationError(f"trend must be 'linear', 'quadratic', or the degree 0, 1 or 2, not {given!r}.")
    return _TRENDS[[0, 1, 2].index(given)]


def checked_seasonal(given: object) -> bool | int:
    """Whether the calendar's seasons are wanted, or the number of periods in a cycle."""
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given)
    return _options.count("seasonal, unless it is true or false,", given, 2, most=366)


@dataclass(frozen=True)
class Deterministic:
    trend: str | None = None
    seasonal: bool | int = False

    def _seasons(self, period: str) -> tuple[str, ...]:
        if not self.seasonal:
            return ()
        if self._follows_the_year(period):
            return _SEASONS[period]
        if self.seasonal is True:
            raise DataError(
                "seasonal=True needs monthly or quarterly dates. For other data give the number of rows in a cycle, "
                "such as seasonal=4; for days of the week, use a categorical control."
            )
        return tuple(str(number) for number in range(1, self.seasonal + 1))

    def _follows_the_year(self, period: str) -> bool:
        return period in _SEASONS and (self.seasonal is True or self.seasonal == PERIODS_IN_A_YEAR[period])

    def groups(self, period: str) -> dict[str, str]:
        """By the name of each column, whether it is part of the "trend" or of the "season"."""
        of_trend = _TREND_COLUMNS[: _TRENDS.index(self.trend)]
        of_seasons = [f"season={name}" for name in self._seasons(period)[1:]]
        return dict.fromkeys(of_trend, "trend") | dict.fromkeys(of_seasons, "season")

    def columns(self, dates: pd.Index, first: object) -> dict[str, Array]:
        """Their values at the ``dates``. A trend, and a cycle of rows, count from the date ``first``."""
        period = period_name(dates)
        seasons = self._seasons(period)
        if not self.trend and not seasons:
            return {}
        if dates[-1] < first:
            raise DataError("These data end before those of the fit begin, so they have no place on its trend.")
        steps = np.arange(len(dates)) - dates.searchsorted(first)
        season = getattr(dates, period).to_numpy() - 1 if self._follows_the_year(period) else steps
        powers = [steps**degree for degree in range(1, _TRENDS.index(self.trend) + 1)]
        dummies = [season % len(seasons) == number for number in range(1, len(seasons))]
        return {name: values.astype(float) for name, values in zip(self.groups(period), powers + dummies, strict=True)}
