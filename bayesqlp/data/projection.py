"""Design matrices of local projections: regressors at t, outcomes at t + h, in standardised units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp._arrays import effective_share, pieces, spread_over_time, unexplained, where_true
from bayesqlp._types import Array
from bayesqlp.data.identification import check_rank, check_rows
from bayesqlp.data.outcomes import Outcome
from bayesqlp.data.series import shifted, standardise
from bayesqlp.errors import DataError

_MANY_LOST = 0.25  # of the periods
DEFAULT_LAGS = 4  # of a variable that lags by variable do not name


class Term(NamedTuple):
    """A column of the data, ``lag`` periods before t."""

    column: str
    lag: int = 0

    def __str__(self) -> str:
        return f"{self.column}(t-{self.lag})" if self.lag else self.column


class NaturalMap(NamedTuple):
    """Coefficients in the data's units are ``standardised @ matrix.T + offset``."""

    matrix: Array  # (regressor, regressor)
    offset: Array  # (horizon from 0, regressor)


@dataclass(frozen=True)
class Projection:
    """One response's regressions. All share ``x``, whose first column is the constant and whose last are the shock's.

    Every variable is centred and divided by its mean absolute deviation, Ruzicka's nu (11). In these units one
    penalty fits all coefficients, and no result depends on the units or the origin of the data.
    """

    response: str
    outcome: Outcome
    terms: tuple[Term, ...]  # the columns of x after the constant
    x: Array  # (row, regressor), for the dates at which all regressors are observed
    z: Array  # (row, instrument); no columns without instruments
    y: Array  # (horizon, row), zero where not used
    used: Array  # (horizon, row)
    rows: Array  # each row's position on the calendar
    horizons: Array  # those that are estimated
    impact: Array | None  # (regressor): the coefficients at horizon 0, where they are known in advance
    centers: Array  # (regressor)
    scales: Array  # (regressor)
    response_center: float
    response_scale: float
    shock_columns: int = 1  # the shock is the sum of this many last regressors, such as one for each state
    weights: Array | None = None  # (row): the user's, positive and with a mean of one

    @property
    def row_weights(self) -> Array:
        """(row): the `weights`, or ones."""
        return np.ones(len(self.x)) if self.weights is None else self.weights

    @property
    def loss_weights(self) -> Array:
        """(horizon, row): how much each row counts."""
        return self.used * (1.0 if self.weights is None else self.weights)

    @property
    def effective_share(self) -> float:
        """The rows of equal weight that would give as much precision, over the rows that there are."""
        return 1.0 if self.weights is None else effective_share(self.weights)

    def weights_at(self, h: int) -> Array | None:
        """Any `weights` of the rows in use at horizon number ``h``."""
        return None if self.weights is None else self.weights[self.used[h]]

    def weighted(self, on_calendar: Array | None) -> "Projection":
        """With any weights that the dates have."""
        if on_calendar is None:
            return self
        return replace(self, weights=on_calendar[self.rows] / on_calendar[self.rows].mean())

    @property
    def horizon(self) -> int:
        return int(self.horizons[-1])

    @property
    def regressors(self) -> int:
        return self.x.shape[1]

    @property
    def shock_regressors(self) -> range:
        return range(self.regressors - self.shock_columns, self.regressors)

    @property
    def names(self) -> list[str]:
        return ["intercept", *map(str, self.terms)]

    @property
    def times(self) -> Array:
        """The rows' positions on the calendar, from zero."""
        return self.rows - self.rows[0]

    @property
    def unit(self) -> float:
        """The response per unit of the last regressor that a standardised coefficient of one stands for."""
        return self.response_scale / float(self.scales[-1])

    @property
    def known(self) -> float | None:
        """The last regressor's coefficient at horizon 0, if it is known in advance."""
        return self.known_of(-1)

    def known_of(self, regressor: int) -> float | None:
        return None if self.impact is None else float(self.impact[regressor])

    def residuals(self, coefficients: Array) -> Array:
        """Residuals (..., horizon, row), exactly zero in interpolated and unused rows."""
        residuals = (self.y - coefficients @ self.x.T) * self.used
        usual_size = np.abs(self.y).sum(axis=1, keepdims=True) / self.used.sum(axis=1, keepdims=True)
        residuals[np.abs(residuals) < 1e-7 * usual_size] = 0.0
        return residuals

    def innovation(self) -> Array:
        """(row): the part of the shock that the controls do not predict, in units of the last regressor's scale."""
        return self._innovation.copy()

    @cached_property
    def _innovation(self) -> Array:
        controls, parts = np.split(self.x, [-self.shock_columns], axis=1)
        shock = parts @ (self.scales[-self.shock_columns :] / self.scales[-1])
        return unexplained(shock, controls)

    def instrumented(self) -> Array:
        """The part of that innovation which the instruments predict; all of it if there are none."""
        if self.weights is not None:
            return self._weighted_instrumented(self.weights)
        if not self.z.shape[1]:
            return self.innovation()
        exogenous = np.hstack([self.x[:, :-1], self.z])
        return exogenous @ np.linalg.lstsq(exogenous, self.innovation(), rcond=None)[0]

    def _weighted_instrumented(self, weights: Array) -> Array:
        """Orthogonal to the controls under the ``weights``, as an instrument of weighted moments must be."""
        controls = self.x[:, : -self.shock_columns]
        innovation = unexplained(self._innovation, controls, weights)
        if not self.z.shape[1]:
            return innovation
        return innovation - unexplained(innovation, np.hstack([controls, self.z]), weights)

    def natural_map(self) -> NaturalMap:
        matrix = np.diag(self.response_scale / self.scales)
        matrix[0, 1:] = -self.centers[1:] * np.diag(matrix)[1:]
        offset = np.zeros((self.horizon + 1, self.regressors))
        offset[:, 0] = self.outcome.totals(self.horizon) * self.response_center
        return NaturalMap(matrix, offset)

    def with_impact(self, values: Array, known: Array | float, axis: int = -1) -> Array:
        """``values`` over the estimated horizons, extended to horizon 0 if that is known."""
        return values if self.impact is None else np.insert(values, 0, known, axis=axis)

    def natural(self, coefficients: Array) -> Array:
        """Coefficients (..., estimated horizon, regressor) in the data's units, over all horizons."""
        matrix, offset = self.natural_map()
        if self.impact is not None:
            coefficients = self.with_impact(coefficients, self.impact, axis=-2)
        return coefficients @ matrix.T + offset

    def standardised(self, coefficients: Array) -> Array:
        """The inverse of `natural`."""
        matrix, offset = self.natural_map()
        return ((coefficients - offset) @ np.linalg.inv(matrix).T)[..., self.horizons, :]

    def on_calendar(self, series: Array, used: Array | slice = slice(None)) -> Array:
        """``series`` over the rows, or the ``used`` ones, with zeros at the other dates."""
        return spread_over_time(series, self.times, used)

    def at(self, horizons: slice) -> "Projection":
        """The regressions at some of the estimated ``horizons`` alone."""
        return replace(self, y=self.y[horizons], used=self.used[horizons], horizons=self.horizons[horizons])

    def restricted(self, rows: Array) -> "Projection":
        """The same regressions on those calendar ``rows`` alone."""
        keep = np.isin(self.rows, rows)
        return replace(
            self,
            x=self.x[keep],
            z=self.z[keep],
            y=self.y[:, keep],
            used=self.used[:, keep],
            rows=self.rows[keep],
            weights=None if self.weights is None else self.weights[keep],
        )


class Regressors(NamedTuple):
    """A constant and standardised terms."""

    x: Array  # (date, regressor), NaN where a term is missing
    centers: Array
    scales: Array


def standardised_regressors(frame: pd.DataFrame, terms: Sequence[Term]) -> Regressors:
    """All lags of a column share its centre and its scale."""
    names = dict.fromkeys(term.column for term in terms)
    columns = {name: standardise(name, frame[name].to_numpy()) for name in names}
    lagged = [shifted(columns[name].values, lag) if lag else columns[name].values for name, lag in terms]
    x = np.ones((len(frame), 1 + len(terms)))
    for piece in pieces(len(frame)):  # filling whole columns would fetch every row once for each
        for column, values in enumerate(lagged, 1):
            x[piece, column] = values[piece]
    return Regressors(
        x=x,
        centers=np.array([0.0, *(columns[term.column].center for term in terms)]),
        scales=np.array([1.0, *(columns[term.column].scale for term in terms)]),
    )


def impact_terms(response: str, outcome: Outcome) -> dict[Term, float]:
    """What the outcome is made of at horizon 0, with their weights."""
    return {Term(response, -lead): weight for lead, weight in outcome.weights(0).items()}


def _known_impact(response: str, outcome: Outcome, terms: Sequence[Term]) -> Array | None:
    """The outcome at horizon 0 as a combination of regressors, if it is one."""
    parts = impact_terms(response, outcome)
    if not set(parts) <= set(terms):
        return None
    return np.array([0.0, *(parts.get(term, 0.0) for term in terms)])


def _worst_gaps(frame: pd.DataFrame, terms: Sequence[Term], instruments: Sequence[str]) -> str:
    """A sentence on the column whose missing values cost the most rows, if that is a good part of them."""
    every_term = [*terms, *map(Term, instruments)]
    lost = {}
    for name in dict.fromkeys(term.column for term in every_term):
        missing = frame[name].isna()
        touched = [missing.shift(term.lag, fill_value=False) for term in every_term if term.column == name]
        lost[name] = int(np.any(touched, axis=0).sum())
    worst = max(lost, key=lost.__getitem__)
    if lost[worst] < _MANY_LOST * len(frame):
        return ""
    sentence = f" {worst!r} is missing in {frame[worst].isna().sum()} periods, which costs {lost[worst]} rows."
    if worst in instruments and any(term.column == worst for term in terms):
        sentence += " Its lags are controls; instrument_lags=0 leaves them out."
    return sentence


def unchecked_projection(
    frame: pd.DataFrame,
    response: str,
    terms: Sequence[Term],
    outcome: Outcome,
    horizon: int,
    instruments: Sequence[str] = (),
    dates: Array | None = None,
) -> Projection:
    """Lags and leads first, on the full calendar; then rows go that are incomplete or not among the ``dates``."""
    series = standardise(response, frame[response].to_numpy())
    x, centers, scales = standardised_regressors(frame, terms)
    z = standardised_regressors(frame, [Term(name) for name in instruments]).x[:, 1:]
    row_sums = x @ np.ones(x.shape[1]) + z.sum(axis=1)  # the fastest way to find a NaN in a row
    complete = ~np.isnan(row_sums)
    kept = complete if dates is None else complete & dates
    rows = np.flatnonzero(kept)

    impact = _known_impact(response, outcome, terms)
    first = 0 if impact is None else 1
    last = min(horizon, len(frame))
    if last < first:
        raise DataError(f"The impact on {response!r} is fixed by the ordering, so horizon must be at least 1.")
    horizons = np.arange(first, last + 1)
    y = outcome.of(series.values, last)[first:, rows]
    used = ~np.isnan(y)
    return Projection(
        response=response,
        outcome=outcome,
        terms=tuple(terms),
        x=x[where_true(kept)],
        z=z[rows],
        y=np.where(used, y, 0.0),
        used=used,
        rows=rows,
        horizons=horizons,
        impact=impact,
        centers=centers,
        scales=scales,
        response_center=series.center,
        response_scale=series.scale,
    )


def check_has_rows(
    projection: Projection, frame: pd.DataFrame, horizon: int, regressors: int, instruments: Sequence[str] = ()
) -> None:
    """Enough for so many ``regressors``, up to the ``horizon`` that was asked for."""
    gaps = partial(_worst_gaps, frame, projection.terms, instruments)
    check_rows(projection.used.sum(axis=1), projection.horizons, regressors, len(frame), horizon, gaps)


def build_projection(
    frame: pd.DataFrame,
    response: str,
    terms: Sequence[Term],
    outcome: Outcome,
    horizon: int,
    instruments: Sequence[str] = (),
    dates: Array | None = None,
) -> Projection:
    """An `unchecked_projection` whose rows identify all its coefficients."""
    projection = unchecked_projection(frame, response, terms, outcome, horizon, instruments, dates)
    surplus_instruments = max(len(instruments) - 1, 0)
    check_has_rows(projection, frame, horizon, projection.regressors + surplus_instruments, instruments)
    used = projection.used
    horizons = projection.horizons
    check_rank(projection.x, projection.names, projection.y, used, horizons, response)
    if instruments:
        exogenous = np.hstack([projection.x[:, :-1], projection.z])
        check_rank(exogenous, [*projection.names[:-1], *instruments], projection.y, used, horizons, response)
    return projection
