"""A compiled interior-point method for quantile regressions with effects, whose steps cost rows times slopes squared.

It takes the steps of `solvers.interior`, and its variables have the names of `solvers.costs.Asymmetric`. It is compiled
because a panel's regressions are many and small: each jackknife, bootstrap and instrument multiplies their number.

The rows are sorted by the *outer* effects, which are eliminated from the normal equations. The *dense* unknowns that
remain are any *inner* effects, and then the slopes.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._jit import finite_kernel, kernel, vector_kernel
from bayesqlp._types import Array
from bayesqlp.solvers.basics import add_scaled, dot

_MOST_ITERATIONS = 200
_TO_BOUNDARY = 0.9995  # the share of the way to the boundary that a step may go
_CERTIFIED = 1e4  # times the complementarity that was aimed at: the duality gap that rounding may leave
_LOST_PIVOT = 1e-14  # of its diagonal entry; the unknown is then a combination of earlier ones, and stays where it is
_NO_MOVE = 1e64


class SortedRows(NamedTuple):
    xt: Array  # (slope, row)
    starts: Array  # (outer + 1): where each outer effect's rows begin
    inner: Array  # (row): its inner effect
    inner_count: int  # zero if there are none


class _Equations(NamedTuple):
    """The factored normal equations."""

    weights: Array  # (row)
    totals: Array  # (outer): of the weights
    means: Array  # (outer, dense): each column's weighted mean
    centred: Array  # (slope, row): the regressors less those means
    root: Array  # (dense, dense), lower triangular


class _Point(NamedTuple):
    """The variables, or a step in them. The residual is ``plus - minus``."""

    unknowns: Array  # the dense ones, then the outer effects
    plus: Array
    minus: Array
    dual: Array


@kernel
def _equations(design: SortedRows, weights: Array) -> _Equations:
    outer_count = design.starts.size - 1
    dense_count = design.inner_count + len(design.xt)
    return _Equations(
        weights,
        np.empty(outer_count),
        np.zeros((outer_count, dense_count)),
        np.empty(design.xt.shape),
        np.empty((dense_count, dense_count)),
    )


@kernel
def least_squares(design: SortedRows, y: Array, weights: Array, unknowns: Array) -> Array:
    """Fill ``unknowns``, and return the residuals."""
    equations = _equations(design, weights)
    fitted = np.empty(y.size)
    _factor(design, equations, fitted)
    _solve(design, equations, weights * y, unknowns, fitted)
    return y - fitted


@kernel
def minimise(
    design: SortedRows, y: Array, above: Array, below: Array, unknowns: Array, first: float, last: float
) -> bool:
    """Move ``unknowns`` along the central path, from the ``first`` complementarity of a row to the ``last``.

    It returns whether the loss is then certified to be as near its minimum as that allows.
    """
    n = y.size
    equations = _equations(design, np.empty(n))
    point = _Point(unknowns, np.empty(n), np.empty(n), np.empty(n))
    step = _Point(np.empty(unknowns.size), np.empty(n), np.empty(n), np.empty(n))
    aims = np.empty((2, n))  # for plus and minus, divided by the dual's slacks
    inverse_slacks = np.empty((2, n))
    room = np.empty((2, n))

    apply(design, unknowns, room[0])
    _centre(y, room[0], above, below, first, point)
    gap = 2 * n * first
    imbalance = 1.0  # what is left of the dual's infeasibility at the start
    # The dual's bounds on the loss. Where many minima tie, rounding may spoil the last step's, so all are kept.
    bounds = np.full(_MOST_ITERATIONS, -np.inf)
    for iteration in range(_MOST_ITERATIONS):
        if imbalance <= _CERTIFIED * last / first:
            bounds[iteration] = dot(point.dual, y)
            if gap <= 2 * n * last:
                break
        _linearise(point, above, below, inverse_slacks, aims, equations.weights)
        _factor(design, equations, room[0])
        primal, dual = _newton_step(design, equations, point, inverse_slacks, aims, step, room)

        # The further the predictor got, the less the corrector needs to centre.
        predicted = _gap_after(point, step, above, below, primal, dual)
        _correct(step, inverse_slacks, min(predicted / gap, 1.0) ** 3 * gap / (2 * n), aims)
        primal, dual = _newton_step(design, equations, point, inverse_slacks, aims, step, room)
        gap = _gap_after(point, step, above, below, primal, dual)
        imbalance *= 1 - dual
        add_scaled(unknowns, primal, step.unknowns)
        add_scaled(point.plus, primal, step.plus)
        add_scaled(point.minus, primal, step.minus)
        add_scaled(point.dual, dual, step.dual)
    loss = _loss(design, y, above, below, unknowns, room[0])
    return np.abs(loss - bounds).min() <= _CERTIFIED * 2 * n * last


@vector_kernel
def _centre(y: Array, fitted: Array, above: Array, below: Array, complementarity: float, point: _Point) -> None:
    """Put every row on the central path. Only the dual's balance over the rows is then amiss."""
    for i in range(y.size):
        half_cost = (above[i] + below[i]) / 2
        pull = (y[i] - fitted[i]) * half_cost
        lean = half_cost * pull / (complementarity + np.sqrt(complementarity**2 + pull**2))
        point.dual[i] = (above[i] - below[i]) / 2 + lean
    for i in range(y.size):
        point.plus[i] = complementarity / (above[i] - point.dual[i])
        point.minus[i] = point.plus[i] - (y[i] - fitted[i])
    for i in range(y.size):  # the smaller of the two is computed directly, since a difference would lose its digits
        if point.minus[i] < point.plus[i]:
            point.minus[i] = complementarity / (below[i] + point.dual[i])
            point.plus[i] = point.minus[i] + (y[i] - fitted[i])


@finite_kernel
def _loss(design: SortedRows, y: Array, above: Array, below: Array, unknowns: Array, fitted: Array) -> float:
    apply(design, unknowns, fitted)
    loss = 0.0
    for i in range(y.size):
        residual = y[i] - fitted[i]
        loss += max(above[i] * residual, -below[i] * residual)
    return loss


# One step of the variables


@vector_kernel
def _linearise(point: _Point, above: Array, below: Array, inverse_slacks: Array, aims: Array, weights: Array) -> None:
    """Begin an iteration, aiming at a complementarity of zero."""
    for i in range(weights.size):
        inverse_slacks[0, i] = 1 / (above[i] - point.dual[i])
        inverse_slacks[1, i] = 1 / (below[i] + point.dual[i])
    for i in range(weights.size):
        weights[i] = 1 / (point.plus[i] * inverse_slacks[0, i] + point.minus[i] * inverse_slacks[1, i])
    for i in range(weights.size):
        aims[0, i] = -point.plus[i]
        aims[1, i] = -point.minus[i]


@vector_kernel
def _correct(step: _Point, inverse_slacks: Array, centre: float, aims: Array) -> None:
    """Aim at a complementarity of ``centre``, with Mehrotra's second-order term."""
    for i in range(step.dual.size):
        aims[0, i] += (centre + step.plus[i] * step.dual[i]) * inverse_slacks[0, i]
        aims[1, i] += (centre - step.minus[i] * step.dual[i]) * inverse_slacks[1, i]


@vector_kernel
def _newton_step(
    design: SortedRows,
    equations: _Equations,
    point: _Point,
    inverse_slacks: Array,
    aims: Array,
    step: _Point,
    room: Array,
) -> tuple[float, float]:
    """Fill ``step``, and return the primal and dual lengths that stay inside the bounds."""
    weights = equations.weights
    right = room[0]
    moved = room[1]
    for i in range(weights.size):
        right[i] = weights[i] * (aims[1, i] - aims[0, i]) + point.dual[i]  # the dual undoes its own rounding errors
    _solve(design, equations, right, step.unknowns, moved)
    for i in range(weights.size):
        step.dual[i] = weights[i] * (aims[1, i] - aims[0, i] - moved[i])
    for i in range(weights.size):
        step.plus[i] = aims[0, i] + point.plus[i] * inverse_slacks[0, i] * step.dual[i]
    for i in range(weights.size):
        step.minus[i] = aims[1, i] - point.minus[i] * inverse_slacks[1, i] * step.dual[i]
    return _step_lengths(point, step, inverse_slacks)


@finite_kernel
def _step_lengths(point: _Point, step: _Point, inverse_slacks: Array) -> tuple[float, float]:
    primal_reach = _TO_BOUNDARY
    dual_reach = _TO_BOUNDARY
    for i in range(step.dual.size):
        primal_reach = max(primal_reach, max(-step.plus[i] / point.plus[i], -step.minus[i] / point.minus[i]))
        dual_reach = max(dual_reach, max(step.dual[i] * inverse_slacks[0, i], -step.dual[i] * inverse_slacks[1, i]))
    return _TO_BOUNDARY / primal_reach, _TO_BOUNDARY / dual_reach


@vector_kernel
def _gap_after(point: _Point, step: _Point, above: Array, below: Array, primal: float, dual: float) -> float:
    """The complementarity after steps of these lengths."""
    gap = 0.0
    for i in range(above.size):
        moved_dual = point.dual[i] + dual * step.dual[i]
        gap += (point.plus[i] + primal * step.plus[i]) * (above[i] - moved_dual)
        gap += (point.minus[i] + primal * step.minus[i]) * (below[i] + moved_dual)
    return gap


# The normal equations


@vector_kernel
def _factor(design: SortedRows, equations: _Equations, weighted: Array) -> None:
    """For the present weights. Centring first, and not subtracting later, keeps digits when they are far apart."""
    weights = equations.weights
    first_slope = design.inner_count
    for outer in range(equations.totals.size):
        rows = slice(design.starts[outer], design.starts[outer + 1])
        equations.totals[outer] = _total(weights[rows])
        for k in range(len(design.xt)):
            mean = dot(weights[rows], design.xt[k, rows]) / equations.totals[outer]
            equations.means[outer, first_slope + k] = mean
            _shift(design.xt[k, rows], -mean, equations.centred[k, rows])

    gram = equations.root
    gram.fill(0.0)
    for k in range(len(design.xt)):
        for i in range(weights.size):
            weighted[i] = weights[i] * equations.centred[k, i]
        for earlier in range(k + 1):
            gram[first_slope + k, first_slope + earlier] = dot(weighted, equations.centred[earlier])
        if design.inner_count:
            _add_by_inner(design, weighted, gram[first_slope + k])
    if design.inner_count:
        _fill_inner_block(design, equations)
    _cholesky(gram, design.inner_count)


@kernel
def _fill_inner_block(design: SortedRows, equations: _Equations) -> None:
    """But for its diagonal, which `_cholesky` does not need."""
    count = design.inner_count
    gram = equations.root
    for outer in range(equations.totals.size):
        shares = equations.means[outer, :count]
        for i in range(design.starts[outer], design.starts[outer + 1]):
            shares[design.inner[i]] = equations.weights[i] / equations.totals[outer]
        for i in range(design.starts[outer], design.starts[outer + 1]):
            add_scaled(gram[design.inner[i], :count], -equations.weights[i], shares)


@kernel
def _cholesky(gram: Array, inner_count: int) -> None:
    """In place, from the lower triangle.

    What is left of the inner effects' block always has columns that sum to zero. That gives their pivots without
    cancellation, which matters where a group of units and dates has only rows of tiny weight in common with the rest.
    """
    for j in range(len(gram)):
        for i in range(j + 1, len(gram)):
            gram[i, j] -= dot(gram[i, :j], gram[j, :j])
        if j < inner_count:
            pivot = -gram[j + 1 : inner_count, j].sum()
            least = 0.0
        else:
            pivot = gram[j, j] - dot(gram[j, :j], gram[j, :j])
            least = _LOST_PIVOT * gram[j, j]
        gram[j, j] = np.sqrt(pivot) if pivot > least else _NO_MOVE
        for i in range(j + 1, len(gram)):
            gram[i, j] /= gram[j, j]


@kernel
def _solve(design: SortedRows, equations: _Equations, right: Array, unknowns: Array, fitted: Array) -> None:
    """Fill the ``unknowns`` and their ``fitted`` values. The equations' right side is the design' times ``right``."""
    root = equations.root
    dense_part = unknowns[: len(root)]
    outer_part = unknowns[len(root) :]
    dense_part.fill(0.0)
    for outer in range(outer_part.size):
        outer_part[outer] = _total(right[design.starts[outer] : design.starts[outer + 1]])
        add_scaled(dense_part[: design.inner_count], -outer_part[outer], equations.means[outer])
    if design.inner_count:
        _add_by_inner(design, right, dense_part)
    for k in range(len(design.xt)):
        dense_part[design.inner_count + k] = dot(equations.centred[k], right)

    for j in range(len(root)):
        dense_part[j] = (dense_part[j] - dot(root[j, :j], dense_part)) / root[j, j]
    for j in range(len(root) - 1, -1, -1):
        dense_part[j] /= root[j, j]
        add_scaled(dense_part[:j], -dense_part[j], root[j])
    for outer in range(outer_part.size):
        outer_part[outer] = outer_part[outer] / equations.totals[outer] - dot(equations.means[outer], dense_part)
    apply(design, unknowns, fitted)


@kernel
def apply(design: SortedRows, unknowns: Array, fitted: Array) -> None:
    first_outer = design.inner_count + len(design.xt)
    for outer in range(design.starts.size - 1):
        fitted[design.starts[outer] : design.starts[outer + 1]].fill(unknowns[first_outer + outer])
    if design.inner_count:
        for i in range(fitted.size):
            fitted[i] += unknowns[design.inner[i]]
    for k in range(len(design.xt)):
        add_scaled(fitted, unknowns[design.inner_count + k], design.xt[k])


@kernel
def _add_by_inner(design: SortedRows, values: Array, totals: Array) -> None:
    for i in range(values.size):
        totals[design.inner[i]] += values[i]


@vector_kernel
def _total(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@vector_kernel
def _shift(values: Array, by: float, shifted: Array) -> None:
    for i in range(values.size):
        shifted[i] = values[i] + by
