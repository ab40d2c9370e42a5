"""Every value of a moment that depends on which residuals lie at or below their own quantile.

As a slope b varies, the residuals ``y - b * d`` are lines, and the set at or below their weighted tau-quantile changes
only where a line crosses the one that is the quantile. Following that line from crossing to crossing lists all steps
of the moment, so that its global minimum is found exactly.
"""

import numpy as np

from bayesqlp._jit import inlined, kernel, leaf, subroutine
from bayesqlp._types import Array
from bayesqlp.solvers.basics import dense
from bayesqlp.solvers.simplex import jittered

# A line's side of the one that is the quantile.
_BELOW = -1.0
_ON = 0.0
_ABOVE = 1.0

_NONE = -1  # in place of a line's index
_MAGNITUDE = 2**63 - 1  # all bits of a float but its sign
_ALMOST = 1 - 1e-12  # a weight that reaches the share tau but for rounding counts as reaching it


def moment_steps(y: Array, d: Array, weights: Array, terms: Array, tau: float, reach: float) -> tuple[Array, Array]:
    """The steps' edges for slopes within ``reach`` of zero, and on each the weighted sum of ``terms`` (row, moment).

    The edges are (step + 1,) and the sums (step, moment).
    """
    return _steps(dense(y), dense(d), dense(weights), dense(terms), float(tau), float(reach))


def lowest_step(edges: Array, moments: Array, count: int = 1) -> tuple[Array, float, bool]:
    """Points on the ``count`` lowest steps, the lowest squared length, and whether that step has two edges of its own.

    A point is its step's middle, or just inside the inner edge of an outermost step. Ties go to the nearest to zero.
    """
    return _lowest_steps(dense(edges), dense(moments), count)


def lowest_points(y: Array, d: Array, weights: Array, terms: Array, offsets: Array, tau: float, reach: float) -> Array:
    """The `lowest_step` of the `moment_steps` less ``offsets``, for many problems, which share ``d`` alone."""
    return _lowest_points(dense(y), dense(d), dense(weights), dense(terms), dense(offsets), float(tau), float(reach))


def lower_quantiles(values: Array, weights: Array, tau: float) -> Array:
    """The smallest of ``values`` (..., row) at or below which the share ``tau`` of the ``weights`` lies."""
    order = np.argsort(values)
    cumulative = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    position = np.sum(cumulative < tau * cumulative[..., -1:] * _ALMOST, axis=-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, position, -1), -1)[..., 0]


def lower_quantile(values: Array, weights: Array, tau: float) -> float:
    return float(lower_quantiles(values, weights, tau))


@kernel
def _steps(y: Array, d: Array, weights: Array, terms: Array, tau: float, reach: float) -> tuple[Array, Array]:
    kept = np.flatnonzero(weights > 1e-5)  # rows that a bootstrap left out would only add crossings
    weighted_terms = np.empty((kept.size, terms.shape[1]))
    for place, row in enumerate(kept):
        for k in range(terms.shape[1]):
            weighted_terms[place, k] = weights[row] * terms[row, k]
    levels, _ = jittered(y[kept], weights[kept])  # no three lines meet in one point
    order = np.argsort(levels + reach * d[kept])
    return _walk(levels, d[kept], weights[kept], weighted_terms, order, tau, -reach, reach)


@kernel
def _lowest_steps(edges: Array, moments: Array, count: int) -> tuple[Array, float, bool]:
    steps = len(moments)
    squared_lengths = np.empty(steps)
    points = np.empty(steps)
    for step in range(steps):
        squared_lengths[step] = np.rint(np.sum(moments[step] ** 2) * 1e10) / 1e10
        points[step] = (edges[step] + edges[step + 1]) / 2
    if steps > 1:
        points[0] = edges[1] + 1e-6 * edges[0]
        points[-1] = edges[-2] + 1e-6 * edges[-1]
    least = squared_lengths.min()
    order = np.empty(min(count, steps), np.int64)
    for rank in range(order.size):
        best = 0
        for step in range(steps):
            if (squared_lengths[step], abs(points[step])) < (squared_lengths[best], abs(points[best])):
                best = step
        order[rank] = best
        squared_lengths[best] = np.inf  # so that the next rank takes another
    is_interior = 0 < order[0] < steps - 1
    return points[order], least, is_interior


@kernel
def _lowest_points(y: Array, d: Array, weights: Array, terms: Array, offsets: Array, tau: float, reach: float) -> Array:
    points = np.empty(len(y))
    for problem in range(len(y)):
        edges, sums = _steps(y[problem], d, weights[problem], terms[problem], tau, reach)
        for k in range(sums.shape[1]):
            for step in range(len(sums)):
                sums[step, k] -= offsets[problem, k]
        points[problem] = _lowest_steps(edges, sums, 1)[0][0]
    return points


@subroutine
def _walk(
    y: Array, d: Array, weights: Array, terms: Array, order: Array, tau: float, low: float, high: float
) -> tuple[Array, Array]:
    """`moment_steps` for slopes from ``low``, where the lines lie in this ``order``, to ``high``.

    The quantile is the ``current`` line: the lowest that, with those below it, has the ``needed`` weight.
    """
    n, moments = terms.shape
    needed = tau * weights.sum() * _ALMOST
    sides = np.empty(n)
    crossings = np.empty(n)
    total = np.zeros(moments)  # of the terms of the lines at or below the quantile
    current, weight_below = _first_quantile(weights, terms, order, needed, sides, total)
    edges = np.empty(4 * n)
    sums = np.empty((4 * n, moments))
    edges[0] = low
    steps = 0
    while True:
        other, crossing = _next_crossing(y, d, sides, current, crossings)
        if crossing > edges[steps]:
            if steps + 2 >= edges.size:  # double the room
                edges = np.concatenate((edges, edges))
                sums = np.concatenate((sums, sums))
            if steps == 0 or _differs(total, sums, steps - 1):  # otherwise the last step only grows longer
                for k in range(moments):
                    sums[steps, k] = total[k]
                steps += 1
            edges[steps] = min(crossing, high)
        if crossing >= high:
            return edges[: steps + 1], sums[:steps]
        current, weight_below, enters, leaves = _cross(weights, needed, sides, current, other, weight_below)
        for k in range(moments):
            gained = terms[enters, k] if enters != _NONE else 0.0
            lost = terms[leaves, k] if leaves != _NONE else 0.0
            total[k] += gained - lost


@leaf
def _first_quantile(
    weights: Array, terms: Array, order: Array, needed: float, sides: Array, total: Array
) -> tuple[int, float]:
    """Fill ``sides`` and ``total`` for lines in this ``order``; return the quantile's line and the weight below it."""
    sides[:] = _ABOVE
    weight_below = 0.0
    line = 0
    for line in order:
        for k in range(total.size):
            total[k] += terms[line, k]
        if weight_below + weights[line] >= needed:
            break
        weight_below += weights[line]
        sides[line] = _BELOW
    sides[line] = _ON
    return line, weight_below


@leaf
def _next_crossing(y: Array, d: Array, sides: Array, current: int, crossings: Array) -> tuple[int, float]:
    """The line that crosses the ``current`` one next, and the slope at which it does; infinite if none will."""
    level = y[current]
    descent = d[current]
    for i in range(y.size):  # apart from the search, so that it vectorises
        closing = d[i] - descent
        crossings[i] = (y[i] - level) / closing if closing * sides[i] > 0 else np.inf
    other = _first_least(crossings.view(np.int64))
    return other, crossings[other]


@inlined
def _first_least(bits: Array) -> int:
    """Where the least float is, given the ``bits`` of all. A minimum of integers vectorises; one of floats does not."""
    least = _MAGNITUDE
    for i in range(bits.size):
        least = min(least, _in_order(bits[i]))
    first = bits.size
    for i in range(bits.size):
        first = min(first, i if _in_order(bits[i]) == least else bits.size)
    return first


@inlined
def _in_order(bits: int) -> int:
    """Integers that sort as their floats do. The bits of negative floats sort backwards."""
    return bits ^ _MAGNITUDE if bits < 0 else bits


@leaf
def _differs(total: Array, sums: Array, step: int) -> bool:
    """Whether ``total`` differs from ``sums[step]``."""
    differences = 0
    for k in range(total.size):
        differences += total[k] != sums[step, k]
    return differences > 0


@leaf
def _cross(
    weights: Array, needed: float, sides: Array, current: int, other: int, weight_below: float
) -> tuple[int, float, int, int]:
    """Update ``sides`` for ``other`` crossing the ``current`` line.

    Returns the quantile's line, the weight below it, and the lines that enter and leave the set at or below it.
    """
    enters = _NONE
    leaves = _NONE
    if sides[other] == _BELOW:
        weight_below -= weights[other]
        if weight_below + weights[current] >= needed:  # it rises past the quantile
            sides[other] = _ABOVE
            leaves = other
        else:  # it rises and becomes the quantile
            weight_below += weights[current]
            sides[current] = _BELOW
            current = other
    elif weight_below + weights[other] < needed:  # it falls past the quantile
        weight_below += weights[other]
        sides[other] = _BELOW
        enters = other
    else:  # it falls and becomes the quantile
        sides[current] = _ABOVE
        enters = other
        leaves = current
        current = other
    sides[current] = _ON
    return current, weight_below, enters, leaves
