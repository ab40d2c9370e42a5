"""Warnings of the situations in which docs/coverage.md finds the bands too narrow. Functions yield messages."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection, Term
from bayesqlp.inference.factored import persistence

_FEWEST_IN_TAIL = 8
_FEWEST_EVENTS = 3
_MOST_TIES = 0.2
_LONGEST_SHARE = 0.2  # of the rows, for the last horizon
_MOST_CORRELATION = 0.3
_NEAR_UNIT_ROOT = 30.0  # n (1 - root); the estimate of a true unit root rarely lies further from one


def thin_tails(taus: Sequence[float], rows: int) -> Iterator[str]:
    expected = {tau: rows * min(tau, 1 - tau) for tau in taus}
    thin = [f"{count:.1f} at tau = {tau:g}" for tau, count in expected.items() if count < _FEWEST_IN_TAIL]
    if thin:
        yield (
            f"Few observations are expected in the tail: {_options.abridged(thin, 4)}, of {rows} rows. Estimates "
            "there rest on them, and bands may be too narrow; use a less extreme quantile or more data."
        )


def rare_events(taus: Sequence[float], what: str, values: Array) -> Iterator[str]:
    _, counts = np.unique(values, return_counts=True)
    events = len(values) - counts.max()
    expected = events * min(taus[0], 1 - taus[-1])
    if events < len(values) / 2 and expected < _FEWEST_EVENTS:
        yield (
            f"{what} departs from its usual value in only {events} periods, of which {expected:.1f} are expected "
            "beyond the most extreme quantile. Bands there may be far too narrow."
        )


def ties(taus: Sequence[float], name: str, values: Array) -> Iterator[str]:
    for tau, quantile in zip(taus, np.quantile(values, taus, method="inverted_cdf"), strict=True):
        share = np.mean(values == quantile)
        if share > _MOST_TIES:
            yield (
                f"{share:.0%} of the values of {name!r} are tied at its {tau:g} quantile. Bands assume a density "
                "there, and may be wrong in either direction."
            )
            return


def short_sample(taus: Sequence[float], projections: Sequence[Projection]) -> Iterator[str]:
    """All of the above for a model's projections, and a horizon that is long for their rows."""
    rows = min(int(projection.used.sum(axis=1).min()) for projection in projections)
    yield from thin_tails(taus, rows)
    yield from rare_events(taus, "The shock", projections[0].x[:, -1])
    for projection in projections:
        yield from ties(taus, projection.response, projection.y[0, projection.used[0]])
    horizon = projections[0].horizon
    if horizon > _LONGEST_SHARE * rows:
        yield (
            f"Horizon {horizon} is long for the {rows} rows that it leaves. At the last horizons, persistent "
            "responses are biased towards zero and bands may be too narrow."
        )


def correlated_shock(shock: str, projection: Projection) -> Iterator[str]:
    correlations = persistence(projection.on_calendar(projection.innovation()), projection.horizon)
    largest = correlations[1:].max(initial=0)
    if largest > _MOST_CORRELATION:
        yield (
            f"After the controls, {shock!r} is still serially correlated ({largest:.2f}), so "
            "it is no innovation: the response mixes in earlier shocks, and bands may be too narrow. Add lags."
        )


def _is_deterministic(series: pd.Series) -> bool:
    """As dummies and trends are."""
    changes = series.diff().dropna()
    return changes.round(9).nunique() < 10 or changes.diff().std() < 0.05 * changes.std()


def unit_roots(frame: pd.DataFrame, terms: Sequence[Term], rows: int) -> Iterator[str]:
    """A regressor's own lags make its coefficient that of an innovation; without them, a unit root spoils it."""
    columns = [term.column for term in terms]
    for name in columns:
        if columns.count(name) > 1 or _is_deterministic(frame[name]):
            continue
        root = frame[name].autocorr()
        if root > max(0.9, 1 - _NEAR_UNIT_ROOT / rows):
            yield (
                f"{name!r} is close to a unit root (autocorrelation {root:.3f}) and enters at one date "
                "only, so the bands are not valid. Add its next lag, or use bq.IVXQR, which allows for that."
            )
