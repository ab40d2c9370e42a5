"""Warnings of the situations in which the manual finds the bands too narrow. Functions yield messages."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection, Term
from bayesqlp.errors import CoverageWarning, SpecificationError, warn
from bayesqlp.inference.factored import persistence

_FEWEST_IN_TAIL = 8
_FEWEST_EVENTS = 3
_MOST_REGRESSORS_IN_TAIL = 2.0  # for each observation there
_FEWEST_ROWS_PER_REGRESSOR = 5
# The paper's closed form covers under about 80% outside these quantiles, unless each regressor has this many tail
# observations. It counts the rows that a fit interpolates as lying above the quantile, which costs the lower tail more.
_PAPER_HOLDS_BETWEEN = (0.25, 0.95)
_PAPER_NEEDS = 8
_MOST_TIES = 0.2
_LONGEST_SHARE = 0.2  # of the rows, for the last horizon
_LONGEST_BANDWIDTH = 0.2  # likewise
_MOST_ZEROS = 0.2  # of a shock that is split by its innovation's sign
_MOST_CORRELATION = 0.3
_MOST_PAIRS = 20_000
_NEAR_UNIT_ROOT = 30.0  # n (1 - root); the estimate of a true unit root rarely lies further from one


def _fewest_rows(projections: Sequence[Projection]) -> int:
    """Under weights, the effective ones."""
    return min(int(each.used.sum(axis=1).min() * each.effective_share) for each in projections)


def thin_tails(taus: Sequence[float], rows: int) -> Iterator[str]:
    expected = {tau: rows * min(tau, 1 - tau) for tau in taus}
    thin = [f"{count:.1f} at tau = {tau:g}" for tau, count in expected.items() if count < _FEWEST_IN_TAIL]
    if thin:
        yield (
            f"Few observations are expected in the tail: {_options.abridged(thin, 4)}, of {rows} rows. Estimates "
            "there rest on them, and bands may be too narrow; use a less extreme quantile or more data."
        )


def many_regressors(taus: Sequence[float], rows: int, regressors: int) -> Iterator[str]:
    """A fit passes through as many rows as it has regressors, and in a tail it takes them from the tail."""
    crowded = [tau for tau in taus if regressors > _MOST_REGRESSORS_IN_TAIL * rows * min(tau, 1 - tau)]
    if rows < _FEWEST_ROWS_PER_REGRESSOR * regressors:
        where = f"the {rows} rows"
    elif crowded:
        counts = [f"{rows * min(tau, 1 - tau):.1f} at tau = {tau:g}" for tau in crowded]
        where = f"the observations expected in the tail ({_options.abridged(counts, 4)})"
    else:
        return
    yield (
        f"{regressors} regressors are many for {where}. Tail estimates are then drawn towards the middle, and bands "
        "may be wrong in either direction; use fewer lags or controls."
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


def awkward_values(taus: Sequence[float], projections: Sequence[Projection]) -> Iterator[str]:
    """Rare shocks and tied outcomes."""
    yield from rare_events(taus, "The shock", projections[0].x[:, -1])
    for projection in projections:
        yield from ties(taus, projection.response, projection.y[0, projection.used[0]])


def long_horizon(horizon: int, rows: int) -> Iterator[str]:
    if horizon > _LONGEST_SHARE * rows:
        yield (
            f"Horizon {horizon} is long for the {rows} rows that it leaves. At the last horizons, persistent "
            "responses are biased towards zero and bands may be too narrow."
        )


def short_sample(taus: Sequence[float], projections: Sequence[Projection]) -> Iterator[str]:
    """All of the above for a model's projections."""
    rows = _fewest_rows(projections)
    yield from thin_tails(taus, rows)
    yield from many_regressors(taus, rows, projections[0].regressors)
    yield from awkward_values(taus, projections)
    yield from long_horizon(projections[0].horizon, rows)


def paper_formula(taus: Sequence[float], projections: Sequence[Projection], *, smoothed: bool) -> Iterator[str]:
    """Of a sandwich of Powell's Hessian and Newey-West scores."""
    rows = _fewest_rows(projections)
    regressors = projections[0].regressors
    lowest, highest = _PAPER_HOLDS_BETWEEN
    short = []
    for tau in taus:
        needed = 1 if lowest < tau < highest else _PAPER_NEEDS
        if rows * min(tau, 1 - tau) < needed * regressors:
            short.append(f"{tau:g}")
    reasons = []
    if short:
        reasons.append(f"at tau = {_options.abridged(short, 4)}, with {regressors} regressors on {rows} rows")
    if smoothed:
        reasons.append("where smoothing biases the response")
    if reasons:
        yield (
            f"This closed form covers far less often than its level says {', and '.join(reasons)}. "
            "Use covariance='factored'."
        )


def check_bandwidth(bandwidth: int | None, projections: Sequence[Projection]) -> None:
    check_bandwidth_against(bandwidth, _fewest_rows(projections))


def check_bandwidth_against(bandwidth: int | None, rows: int) -> None:
    """Scores sum to zero, so their Newey-West variance vanishes as its ``bandwidth`` nears the sample's length."""
    if bandwidth is None or bandwidth <= _LONGEST_BANDWIDTH * rows:
        return
    if bandwidth >= rows:
        raise SpecificationError(f"bandwidth is {bandwidth}, but {rows} rows allow at most {rows - 1}.")
    warn(f"A bandwidth of {bandwidth} is long for {rows} rows, which makes the bands too narrow.", CoverageWarning)


def sparse_sign(name: str, shock: pd.Series) -> Iterator[str]:
    zeros = np.mean(shock.dropna() == 0)
    if zeros > _MOST_ZEROS:
        yield (
            f"{name!r} is zero in {zeros:.0%} of periods, but state='sign' splits at the zero of its innovation, which "
            "lies elsewhere and mixes the two slopes. Use state='own_sign'."
        )


def correlated_shock(shock: str, projection: Projection) -> Iterator[str]:
    return serial_correlation(shock, persistence(projection.on_calendar(projection.innovation()), projection.horizon))


def serial_correlation(shock: str, correlations: Array) -> Iterator[str]:
    """``correlations`` are those of its innovation, from lag 0."""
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


def _autocorrelation(values: Array) -> float:
    """From evenly spaced pairs of neighbours, if there are very many; NaN if they do not vary."""
    stride = 1 + len(values) // _MOST_PAIRS
    with np.errstate(invalid="ignore", divide="ignore"):
        return pd.Series(values[1::stride]).corr(pd.Series(values[:-1:stride]), min_periods=2)


def unit_roots(frame: pd.DataFrame, terms: Sequence[Term], rows: int) -> Iterator[str]:
    """A regressor's own lags make its coefficient that of an innovation; without them, a unit root spoils it."""
    columns = [term.column for term in terms]
    for name in columns:
        if columns.count(name) > 1:
            continue
        root = _autocorrelation(frame[name].to_numpy())
        if root > max(0.9, 1 - _NEAR_UNIT_ROOT / rows) and not _is_deterministic(frame[name]):
            yield (
                f"{name!r} is close to a unit root (autocorrelation {root:.3f}) and enters at one date "
                "only, so the bands are not valid. Add its next lag, or use bq.IVXQR, which allows for that."
            )
