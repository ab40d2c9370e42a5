"""Exact quantile regression by a long-step simplex method, with warm starts.

The kernel minimises ``sum(above * max(r, 0) + below * max(-r, 0))`` over ``r = y - X b``. Costs per row cover
quantiles, bootstrap weights, absent rows (both zero) and absolute-value penalties alike.

A vertex interpolates one row per coefficient: the *basis*. Each pivot frees one of those rows and follows that edge
to its lowest point, past any number of other rows. An entry `PINNED` in a basis holds a coefficient at its starting
value until a row takes its place, so the search can start from a basis, from coefficients, or from nothing.

The kernels share these arrays, for n rows and p coefficients:

=============  ======  ==========================================================================================
``xt``         (p, n)  The transposed design, with columns of similar size
``above``      (n,)    The cost of a positive residual
``below``      (n,)    The cost of a negative residual
``cost``       (n,)    Their sum: by how much the slope of a row's loss changes at zero
``basis``      (p,)    The interpolated rows
``edges``      (p, p)  ``edges[j]`` is the direction that raises basic row j's fit by one and keeps the others'
``sides``      (n,)    1 for a row above the fit, -1 for one below, 0 for a basic or an absent one
``dual``       (n,)    Each row's subgradient
``pull``       (p,)    ``xt @ dual``: minus the gradient of the loss of the rows outside the basis
=============  ======  ==========================================================================================

Loops stand where slices would do, because Numba compiles an assignment of one array to another slowly.
"""

import numpy as np

from bayesqlp._jit import kernel, leaf, subroutine
from bayesqlp._types import Array
from bayesqlp.solvers.basics import add_scaled, dot
from bayesqlp.solvers.status import SINGULAR, SOLVED, STALLED

PINNED = -1  # in a basis, a place that no row has taken yet
_NONE = -1  # the index of what a search did not find

_REFRESH = 64  # pivots between recomputations, which stop rounding errors from piling up
_JITTER = 1e-9  # breaks ties in y while pivoting, so that no pivot is degenerate and none can cycle
_TILT = 1e-9  # lowers tau a little, so that of several minimisers the same one is found from any start
_FIRST = 1e30  # a merit that puts pinned coefficients ahead of every other edge

# The linear congruential generator behind the jitter.
_SEED = np.uint64(88172645463325252)
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_SPARE_BITS = np.uint64(64 - 53)  # of its state, beyond the precision of a float


@leaf
def fill_row_costs(weights: Array, tau: float, above: Array, below: Array) -> None:
    """Fill ``above`` and ``below`` with the costs of the weighted check loss."""
    tilted = tau - _TILT * min(1.0, 10 * tau)
    for i in range(weights.size):
        above[i] = tilted * weights[i]
        below[i] = (1 - tilted) * weights[i]


@subroutine
def minimise(
    xt: Array, y: Array, above: Array, below: Array, basis: Array, coefficients: Array, residuals: Array, dual: Array
) -> int:
    """Minimise from ``basis`` and ``coefficients``, which are updated in place, and return a status.

    ``residuals`` and ``dual`` are outputs, with ``xt @ dual == 0``.
    """
    p, n = xt.shape
    target, size = jittered(y, above)
    cost = above + below
    edges = np.empty((p, p))
    pull = np.empty(p)
    sides = np.zeros(n)
    change = np.empty(n)  # of the fit, for a step of unit length along the edge
    rows = np.empty(n + 1, np.int64)  # those that the edge meets, and room for the one that leaves the basis
    steps = np.empty(n)  # at which it meets them
    pivots = 0
    age = _REFRESH  # pivots since the last recomputation
    while pivots < 1000 + 20 * n + 200 * p:
        if age >= _REFRESH:
            if not _compute_edges(xt, basis, edges):
                return SINGULAR
            _move_to_vertex(xt, target, basis, edges, coefficients, residuals)
            _assign_sides(residuals, cost, basis, size, sides)
            noise = _compute_pull(xt, above, below, sides, dual, pull)
            age = 0

        edge, sign, slope = _steepest_edge(edges, pull, noise, basis, above, below)
        if edge == _NONE and age > 0:  # certify on freshly computed numbers
            age = _REFRESH
            continue
        if edge == _NONE:
            _complete_dual(basis, edges, pull, dual)
            _move_to_vertex(xt, y, basis, edges, coefficients, residuals)
            return SOLVED

        length = np.sqrt(dot(edges[edge], edges[edge]))
        met = _rows_ahead(xt, edges, edge, sign, length, sides, change, rows)
        if met == 0 and basis[edge] == PINNED:  # on a flat stretch, it may find its row in either direction
            sign = -sign
            met = _rows_ahead(xt, edges, edge, sign, length, sides, change, rows)
        if met == 0:
            return SINGULAR
        stop = _lowest_point(residuals, change, cost, slope / length, met, rows, steps)

        _update_sides(xt, above, below, rows, stop, basis[edge], sign, sides, dual, pull)
        add_scaled(coefficients, sign * steps[stop] / length, edges[edge])
        add_scaled(residuals, -steps[stop], change)
        _exchange(xt, basis, edges, edge, rows[stop])
        pivots += 1
        age += 1
    return STALLED


@kernel
def minimise_from_python(
    xt: Array, y: Array, above: Array, below: Array, basis: Array, coefficients: Array, residuals: Array, dual: Array
) -> int:
    """`minimise` itself is compiled only into kernels."""
    return minimise(xt, y, above, below, basis, coefficients, residuals, dual)


@kernel
def jittered(y: Array, above: Array) -> tuple[Array, float]:
    """``y`` plus a fixed pseudo-random pattern, and the size that the pattern is relative to."""
    total = 0.0
    used = 0
    for i in range(y.size):
        if above[i] > 0:
            total += abs(y[i])
            used += 1
    size = total / used if total > 0 else 1.0
    out = np.empty(y.size)
    state = _SEED
    for i in range(y.size):
        state = state * _MULTIPLIER + _INCREMENT
        uniform = float(state >> _SPARE_BITS) / 2.0**53
        out[i] = y[i] + _JITTER * size * (uniform - 0.5)
    return out, size


# Computing a vertex afresh


@subroutine
def _compute_edges(xt: Array, basis: Array, edges: Array) -> bool:
    """Fill ``edges`` with the inverse of the basic rows, or return False if they are singular."""
    p = basis.size
    augmented = np.zeros((p, 2 * p))
    for j in range(p):
        augmented[j, p + j] = 1.0
        if basis[j] == PINNED:
            augmented[j, j] = 1.0
        else:
            for k in range(p):
                augmented[k, j] = xt[k, basis[j]]
    if not _gauss_jordan(augmented):
        return False
    for j in range(p):
        for k in range(p):
            edges[j, k] = augmented[j, p + k]
    return True


@leaf
def _gauss_jordan(augmented: Array) -> bool:
    """Turn ``[A, I]`` into ``[I, inverse(A)]`` with partial pivoting, or return False if ``A`` is singular."""
    p, width = augmented.shape
    for j in range(p):
        largest = j
        for k in range(j + 1, p):
            if abs(augmented[k, j]) > abs(augmented[largest, j]):
                largest = k
        pivot = augmented[largest, j]
        if abs(pivot) < 1e-13:
            return False
        for column in range(j, width):
            value = augmented[largest, column]
            augmented[largest, column] = augmented[j, column]
            augmented[j, column] = value / pivot
        for k in range(p):
            factor = augmented[k, j]
            if k != j and factor != 0.0:
                for column in range(j, width):
                    augmented[k, column] -= factor * augmented[j, column]
    return True


@leaf
def _move_to_vertex(xt: Array, y: Array, basis: Array, edges: Array, coefficients: Array, residuals: Array) -> None:
    """Move the coefficients so that the basic rows are interpolated, and compute the residuals."""
    p = basis.size
    for _ in range(2):  # the second pass removes the first one's rounding error
        for j in range(p):
            if basis[j] != PINNED:
                gap = y[basis[j]]
                for k in range(p):
                    gap -= xt[k, basis[j]] * coefficients[k]
                for k in range(p):
                    coefficients[k] += gap * edges[j, k]
    for i in range(y.size):
        residuals[i] = y[i]
    for k in range(p):
        add_scaled(residuals, -coefficients[k], xt[k])
    for j in range(p):
        if basis[j] != PINNED:
            residuals[basis[j]] = 0.0


@leaf
def _assign_sides(residuals: Array, cost: Array, basis: Array, size: float, sides: Array) -> None:
    """Read ``sides`` off the residuals. One that is lost in rounding keeps the side that pivoting gave it."""
    rounding = 1e-3 * _JITTER * size
    for i in range(residuals.size):
        if cost[i] > 0 and (sides[i] == 0 or abs(residuals[i]) > rounding):
            sides[i] = 1.0 if residuals[i] >= 0 else -1.0
    for j in range(basis.size):
        if basis[j] != PINNED:
            sides[basis[j]] = 0.0


@leaf
def _compute_pull(xt: Array, above: Array, below: Array, sides: Array, dual: Array, pull: Array) -> float:
    """Fill ``dual`` and ``pull`` from the rows' sides, and return the size of the pull's rounding error."""
    p, n = xt.shape
    for i in range(n):
        dual[i] = above[i] * (sides[i] > 0) - below[i] * (sides[i] < 0)
    for k in range(p):
        pull[k] = dot(xt[k], dual)
    return 1e-13 * np.sqrt(n * dot(dual, dual))


@leaf
def _complete_dual(basis: Array, edges: Array, pull: Array, dual: Array) -> None:
    """Give the basic rows the subgradients that balance the pull of the others."""
    for j in range(basis.size):
        dual[basis[j]] = -dot(edges[j], pull)


# One pivot


@leaf
def _steepest_edge(
    edges: Array, pull: Array, noise: float, basis: Array, above: Array, below: Array
) -> tuple[int, float, float]:
    """The edge to follow, the sign of its direction and the loss's slope along it; no edge at a minimum."""
    best_merit = 0.0
    edge = _NONE
    sign = 1.0
    slope = 0.0
    for j in range(basis.size):
        along = 0.0
        squares = 0.0
        for k in range(basis.size):
            along += edges[j, k] * pull[k]
            squares += edges[j, k] * edges[j, k]
        length = np.sqrt(squares)
        if basis[j] == PINNED:
            gain = abs(along)
            merit = _FIRST * (noise + gain / length) + _FIRST
        else:
            freeing_cost = below[basis[j]] if along >= 0 else above[basis[j]]
            gain = abs(along) - freeing_cost
            merit = gain / length - noise
        if merit > best_merit:
            best_merit = merit
            edge = j
            sign = 1.0 if along >= 0 else -1.0
            slope = -gain
    return edge, sign, slope


@leaf
def _rows_ahead(
    xt: Array, edges: Array, edge: int, sign: float, length: float, sides: Array, change: Array, rows: Array
) -> int:
    """Fill ``change`` for this edge, list in ``rows`` those that the fit moves towards, and return their number."""
    p, n = xt.shape
    for i in range(n):
        change[i] = 0.0
    for k in range(p):
        add_scaled(change, sign * edges[edge, k] / length, xt[k])
    count = 0
    for i in range(n):
        rows[count] = i  # kept only if counted, which spares a branch
        count += sides[i] * change[i] > 1e-11
    return count


@leaf
def _lowest_point(
    residuals: Array, change: Array, cost: Array, slope: float, count: int, rows: Array, steps: Array
) -> int:
    """Put first, of the ``count`` ``rows`` ahead, those that the edge passes; return the position where it stops.

    A weighted quickselect: the slope turns positive at the row we want, and the order of the rest is irrelevant.
    """
    for c in range(count):
        steps[c] = residuals[rows[c]] / change[rows[c]]
    low = 0
    high = count
    needed = -slope  # the rise in slope that ends the descent
    while high - low > 1:
        split = low + _partition(steps[low:high], rows[low:high])
        passed = 0.0
        for c in range(low, split):
            passed += abs(change[rows[c]]) * cost[rows[c]]
        if passed >= needed and split > low:
            high = split
            continue
        needed -= passed + abs(change[rows[split]]) * cost[rows[split]]
        if needed <= 0 or split == high - 1:
            return split
        low = split + 1
    return low


@leaf
def _partition(steps: Array, rows: Array) -> int:
    """Order ``steps`` and their ``rows`` around one of them, and return its position. Ties go by row."""
    last = steps.size - 1
    chosen = steps.size // 2
    for c in (0, last):  # the least of three, because most edges end early
        if steps[c] < steps[chosen]:
            chosen = c
    pivot_step = steps[chosen]
    pivot_row = rows[chosen]
    steps[chosen] = steps[last]
    rows[chosen] = rows[last]
    split = 0
    for c in range(last):
        step = steps[c]
        row = rows[c]
        # Swapping every entry, and counting only the smaller ones, spares a branch.
        steps[c] = steps[split]
        rows[c] = rows[split]
        steps[split] = step
        rows[split] = row
        split += step < pivot_step or (step == pivot_step and row < pivot_row)
    steps[last] = steps[split]
    rows[last] = rows[split]
    steps[split] = pivot_step
    rows[split] = pivot_row
    return split


@leaf
def _update_sides(
    xt: Array,
    above: Array,
    below: Array,
    rows: Array,
    stop: int,
    leaving: int,
    sign: float,
    sides: Array,
    dual: Array,
    pull: Array,
) -> None:
    """Follow a step past ``rows[:stop]``, in which ``rows[stop]`` enters the basis and row ``leaving`` leaves it."""
    for c in range(stop):
        sides[rows[c]] = -sides[rows[c]]
    sides[rows[stop]] = 0.0
    changed = stop + 1
    if leaving != PINNED:
        sides[leaving] = -sign if above[leaving] + below[leaving] != 0 else 0.0
        rows[changed] = leaving
        changed += 1
    for c in range(changed):
        i = rows[c]
        updated = above[i] * (sides[i] > 0) - below[i] * (sides[i] < 0)
        for k in range(pull.size):
            pull[k] += (updated - dual[i]) * xt[k, i]
        dual[i] = updated


@leaf
def _exchange(xt: Array, basis: Array, edges: Array, edge: int, row: int) -> None:
    """Let ``row`` take the place ``edge`` in the basis, and update the edges."""
    p = basis.size
    basis[edge] = row
    pivot = 0.0
    for k in range(p):
        pivot += edges[edge, k] * xt[k, row]
    for k in range(p):
        edges[edge, k] /= pivot
    for j in range(p):
        if j != edge:
            factor = 0.0
            for k in range(p):
                factor += edges[j, k] * xt[k, row]
            for k in range(p):
                edges[j, k] -= factor * edges[edge, k]
