"""Quantile regressions tied together by a penalty on the path of one coefficient.

Only that coefficient links the horizons. With the others minimised out, each horizon's loss is a convex, piecewise
linear function of it, whose tangents come from small warm-started regressions. A master problem with one unknown per
horizon minimises the tangents' envelopes plus the penalty, and tangents are added until the envelopes are tight at
its solution. That ends after finitely many steps at an exact minimiser. Tangents do not depend on the penalty, so a
whole grid of penalties shares them.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._jit import inlined, kernel, leaf, subroutine
from bayesqlp._types import Array
from bayesqlp.solvers.basics import dense, dot, whitener
from bayesqlp.solvers.roughness import Roughness
from bayesqlp.solvers.simplex import PINNED, fill_row_costs, minimise
from bayesqlp.solvers.status import SINGULAR, SOLVED, STALLED, raise_unless_solved

_CAPACITY = 512  # tangents per horizon; a grid of 16 penalties needs a few dozen
_DOUBLINGS = 64  # of the search for a point on either side of a horizon's minimum


class _Profiles(NamedTuple):
    """Each horizon's regression on the controls, at a given value of the penalised coefficient."""

    xt: Array  # (regressor, row), the penalised regressor last
    y: Array  # (horizon, row)
    weights: Array  # (horizon, row)
    bases: Array  # (horizon, control), of the latest regression, from which the next one starts
    controls: Array  # (horizon, control), its coefficients


class _Envelopes(NamedTuple):
    """The tangents found so far to each horizon's profiled loss, sorted by slope."""

    levels: Array  # (horizon, tangent), at zero
    slopes: Array  # (horizon, tangent)
    counts: Array  # (horizon,)
    tolerances: Array  # (horizon,), within which two slopes are the same


def smooth_path(x: Array, y: Array, weights: Array, taus: Array, penalty: Roughness, multipliers: Array) -> Array:
    """Coefficients (multiplier, tau, horizon, regressor), with the last regressor's path penalised.

    ``y`` and ``weights`` are (horizon, row). Each of the positive ``multipliers`` scales the penalty.
    """
    horizons, n = y.shape
    p = x.shape[1]
    transform = whitener(x)
    unit = transform[-1, -1]  # of the whitened path
    profiles = _Profiles(
        xt=dense((x @ transform).T),
        y=dense(y),
        weights=dense(weights),
        bases=np.empty((horizons, p - 1), np.int64),
        controls=np.empty((horizons, p - 1)),
    )

    # Least squares of each horizon on the penalised regressor alone, which is about orthogonal to the controls.
    shock = profiles.xt[-1]
    weighted_y = profiles.weights * profiles.y
    squares = profiles.weights @ shock**2
    with np.errstate(all="ignore"):  # a horizon without information is reported as singular
        start = weighted_y @ shock / squares
        reach = np.sqrt(np.einsum("hi,hi->h", weighted_y, profiles.y) / n / squares) + 1e-8

    envelopes = _Envelopes(
        levels=np.empty((horizons, _CAPACITY)),
        slopes=np.empty((horizons, _CAPACITY)),
        counts=np.empty(horizons, np.int64),
        tolerances=1e-11 * np.sqrt(squares * n),
    )
    rows = dense(penalty.rows)
    targets = dense(penalty.targets / unit)
    costs = dense(np.outer(multipliers, penalty.weights * unit))
    out = np.empty((len(taus), len(multipliers), horizons, p))
    status = _solve_all(profiles, envelopes, dense(taus), start, reach, rows, targets, costs, out)
    raise_unless_solved(status)
    return (out @ transform.T).swapaxes(0, 1)


@kernel
def _solve_all(
    profiles: _Profiles,
    envelopes: _Envelopes,
    taus: Array,
    start: Array,
    reach: Array,
    rows: Array,
    targets: Array,
    costs: Array,
    out: Array,
) -> int:
    """Fill ``out`` (tau, multiplier, horizon, regressor), for the penalty rows' ``costs`` (multiplier, row).

    All quantiles are solved in one call, so that a bootstrap's threads seldom wait for the interpreter.
    """
    horizons, last = profiles.controls.shape
    path = np.empty(horizons)
    visited = np.empty(horizons)  # where each horizon's latest tangent touches
    for q in range(taus.size):
        for h in range(horizons):
            path[h] = start[h]
            visited[h] = np.inf
            status = _bracket(profiles, envelopes, taus[q], h, start[h], reach[h])
            if status != SOLVED:
                return status
        for m in range(costs.shape[0]):
            status = _cutting_planes(profiles, envelopes, taus[q], rows, targets, costs[m], path, visited)
            if status != SOLVED:
                return status
            for h in range(horizons):
                out[q, m, h, last] = path[h]
                for k in range(last):
                    out[q, m, h, k] = profiles.controls[h, k]
    return SOLVED


@inlined
def _bracket(profiles: _Profiles, envelopes: _Envelopes, tau: float, h: int, start: float, reach: float) -> int:
    """Begin horizon ``h`` afresh, with tangents at doubling distances on either side of ``start``.

    The envelope must fall on the left and rise on the right, or the master problem is unbounded.
    """
    envelopes.counts[h] = 0
    for k in range(profiles.controls.shape[1]):
        profiles.bases[h, k] = PINNED
        profiles.controls[h, k] = 0.0
    for side in (-1.0, 1.0):
        distance = reach
        for doublings in range(_DOUBLINGS + 1):
            status, level, slope = _tangent(profiles, tau, h, start + side * distance)
            if status != SOLVED:
                return status
            if doublings == _DOUBLINGS:
                return SINGULAR
            _insert(envelopes, h, level, slope)
            if side * slope > 100 * envelopes.tolerances[h]:
                break
            distance *= 2
    return SOLVED


@inlined
def _cutting_planes(
    profiles: _Profiles,
    envelopes: _Envelopes,
    tau: float,
    rows: Array,
    targets: Array,
    costs: Array,
    path: Array,
    visited: Array,
) -> int:
    """Move ``path`` to the master problem's solution and add the tangents there, until none of them is new."""
    tight = False
    while not tight:
        xt, y, above, below = _master_problem(envelopes, rows, targets, costs)
        basis = np.full(path.size, PINNED)
        status = minimise(xt, y, above, below, basis, path, np.empty(y.size), np.empty(y.size))
        if status != SOLVED:
            return STALLED
        tight = True
        for h in range(path.size):
            if envelopes.counts[h] >= _CAPACITY:
                return STALLED
            if abs(path[h] - visited[h]) > 1e-13:
                status, level, slope = _tangent(profiles, tau, h, path[h])
                if status != SOLVED:
                    return status
                visited[h] = path[h]
                if _insert(envelopes, h, level, slope):
                    tight = False
    return SOLVED


@inlined
def _tangent(profiles: _Profiles, tau: float, h: int, value: float) -> tuple[int, float, float]:
    """Status, level at zero and slope of the tangent at ``value`` to horizon ``h``'s profiled loss."""
    xt = profiles.xt
    y = profiles.y[h]
    last = xt.shape[0] - 1
    above = np.empty(y.size)
    below = np.empty(y.size)
    fill_row_costs(profiles.weights[h], tau, above, below)
    remainder = y - value * xt[last]
    residuals = np.empty(y.size)
    dual = np.empty(y.size)
    status = minimise(xt[:last], remainder, above, below, profiles.bases[h], profiles.controls[h], residuals, dual)
    return status, dot(dual, y), -dot(dual, xt[last])


@leaf
def _insert(envelopes: _Envelopes, h: int, level: float, slope: float) -> bool:
    """Add a tangent to horizon ``h``'s envelope, unless it is there already; return whether it was new."""
    levels = envelopes.levels[h]
    slopes = envelopes.slopes[h]
    count = envelopes.counts[h]
    tolerance = envelopes.tolerances[h]
    place = 0
    while place < count and slopes[place] < slope - tolerance:
        place += 1
    if place < count and slopes[place] <= slope + tolerance:
        return False
    for c in range(count, place, -1):
        levels[c] = levels[c - 1]
        slopes[c] = slopes[c - 1]
    levels[place] = level
    slopes[place] = slope
    envelopes.counts[h] += 1
    return True


@subroutine
def _master_problem(
    envelopes: _Envelopes, rows: Array, targets: Array, costs: Array
) -> tuple[Array, Array, Array, Array]:
    """The penalty plus the envelopes as a small quantile regression: ``xt``, ``y``, ``above`` and ``below``.

    The penalty's ``rows`` (row, horizon) come first, and then one row for each corner of an envelope.
    """
    penalties, horizons = rows.shape
    n = penalties
    for h in range(horizons):
        n += envelopes.counts[h] - 1
    xt = np.zeros((horizons, n))
    y = np.empty(n)
    above = np.empty(n)
    below = np.empty(n)
    for i in range(penalties):
        y[i] = targets[i]
        above[i] = costs[i]
        below[i] = costs[i]
        for h in range(horizons):
            xt[h, i] = rows[i, h]
    i = penalties
    for h in range(horizons):
        levels = envelopes.levels[h]
        slopes = envelopes.slopes[h]
        corners = envelopes.counts[h] - 1
        falling_share = -slopes[0] / (slopes[corners] - slopes[0])  # of the envelope's whole change in slope
        for c in range(corners):
            bend = slopes[c + 1] - slopes[c]
            xt[h, i] = 1.0
            y[i] = (levels[c] - levels[c + 1]) / bend
            above[i] = falling_share * bend
            below[i] = (1 - falling_share) * bend
            i += 1
    return xt, y, above, below
