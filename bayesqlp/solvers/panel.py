"""Exact quantile regressions with fixed effects.

With unit effects alone, a few Newton steps on a smoothed loss show which lie near the fit. The others are merged into
one row above and one below for each unit, whose loss is theirs as long as none changes sides (Portnoy and Koenker
1997). The minimum of that far smaller problem is the true one if none has.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesqlp._jit import finite_kernel, kernel
from bayesqlp._types import Array
from bayesqlp.solvers.basics import add_scaled, dense, dot
from bayesqlp.solvers.effects import Groups
from bayesqlp.solvers.panel_interior import SortedRows, apply, least_squares, minimise
from bayesqlp.solvers.status import SOLVED, STALLED, raise_unless_solved

_TILT = 1e-6
# A row's complementarity, in units of tau (1 - tau) times the mean absolute residual.
_COLD = 10.0
_WARM = 1.0
_EXACT = 1e-12
_NEAR = 0.3  # of a unit's mean absolute residual: the rows that are not merged, at the median
_FEWEST_MERGED = 40  # rows for each unit, below which merging saves nothing
_NEWTON_STEPS = 3
_LEAST_CURVATURE = 0.12
_MOST_ROUNDS = 4


class PanelFit(NamedTuple):
    slopes: Array  # (..., slope)
    effects: Array  # (..., effect); zero for one that has no rows


def tilted(taus: Array) -> Array:
    """Lowered a little. Where tau times a unit's rows is whole, that picks the lower of the effects that are best."""
    return taus - _TILT * np.minimum(taus, 1 - taus)


def panel_regressions(x: Array, y: Array, groups: Groups, weights: Array, taus: Array) -> PanelFit:
    """For each of the ``taus``, of ``y`` (row) or (tau, row) on the effects and on ``x`` (row, slope), if any.

    Rows with a weight of zero are left out.
    """
    units, dates = groups.shape
    rows = np.flatnonzero(weights)
    by_date = groups.two_way and dates > units
    if by_date:
        rows = rows[np.argsort(groups.dates[rows], kind="stable")]
    outer, inner = (groups.dates, groups.units) if by_date else (groups.units, groups.dates)
    counts = np.bincount(outer[rows])
    present = np.flatnonzero(counts)
    inner_count = min(groups.shape) if groups.two_way else 0
    design = SortedRows(
        dense(np.take(x.T, rows, axis=1)),
        np.append(0, counts[present].cumsum()),
        inner[rows].astype(np.uint64),
        inner_count,
    )

    outcomes = np.broadcast_to(y, (len(taus), len(x)))
    dense_count = inner_count + x.shape[1]
    unknowns = np.zeros((len(taus), dense_count + len(present)))
    costs = dense(weights[rows])
    for tau, outcome, own in zip(tilted(taus), outcomes, unknowns, strict=True):
        raise_unless_solved(_minimise(design, dense(outcome[rows]), costs, tau, ndtri(tau), own))

    effects = np.zeros((len(taus), groups.count))
    first_outer, first_inner = (units, 0) if by_date else (0, units)
    effects[:, first_outer + present] = unknowns[:, dense_count:]
    effects[:, first_inner : first_inner + inner_count] = unknowns[:, :inner_count]
    return PanelFit(unknowns[:, inner_count:dense_count], effects)


def unit_quantiles(values: Array, groups: Groups, used: Array, taus: Array) -> Array:
    """(tau, unit): what `panel_regressions` finds for unit effects alone, from ``values`` (tau, row)."""
    table = np.sort(np.where(groups.on_grid(used), groups.on_grid(values), np.inf), axis=2)
    ranks = (tilted(taus)[:, None] * groups.by_unit(used)).astype(int)
    return np.take_along_axis(table, ranks[..., None], axis=2)[..., 0]


@kernel
def _minimise(design: SortedRows, y: Array, weights: Array, tau: float, normal_quantile: float, unknowns: Array) -> int:
    """Fill ``unknowns``, and return a status."""
    residuals = least_squares(design, y, weights, unknowns)
    spreads = _spreads(design, residuals, weights) + 1e-8
    size = tau * (1 - tau) * weights.mean() * spreads.mean()
    if design.inner_count == 0 and y.size > _FEWEST_MERGED * spreads.size:
        # It starts where the quantile of normal errors would be. Far from the median, the rows lie further apart.
        shifted = unknowns.copy()
        add_scaled(shifted[len(design.xt) :], normal_quantile * np.sqrt(np.pi / 2), spreads)
        reach = _NEAR * spreads * np.sqrt(1 + normal_quantile**2)
        _approach(design, y, weights, tau, reach, shifted)
        if _by_merging(design, y, weights, tau, shifted, reach, size):
            unknowns.fill(0.0)
            add_scaled(unknowns, 1.0, shifted)
            return SOLVED
    return _by_refinement(design, y, weights, tau, unknowns, size)


@kernel
def _by_refinement(design: SortedRows, y: Array, weights: Array, tau: float, unknowns: Array, size: float) -> int:
    """Each round regresses the last one's residuals. That mends the rounding errors that large unknowns leave."""
    fitted = np.empty(y.size)
    first = _COLD * size
    for _ in range(_MOST_ROUNDS):
        apply(design, unknowns, fitted)
        step = np.zeros(unknowns.size)
        certified = minimise(design, y - fitted, tau * weights, (1 - tau) * weights, step, first, _EXACT * size)
        add_scaled(unknowns, 1.0, step)
        if certified:
            return SOLVED
        first /= 10
    return STALLED


@finite_kernel
def _approach(design: SortedRows, y: Array, weights: Array, tau: float, reach: Array, unknowns: Array) -> None:
    """Newton's steps on the check loss with its kink rounded off over each unit's ``reach``."""
    fitted = np.empty(y.size)
    working = np.empty(y.size)
    curvatures = np.empty(y.size)
    step = np.empty(unknowns.size)
    least = _LEAST_CURVATURE * tau * (1 - tau)  # for the rows beyond, so that no step is too long
    for _ in range(_NEWTON_STEPS):
        apply(design, unknowns, fitted)
        for unit in range(reach.size):
            rows = slice(design.starts[unit], design.starts[unit + 1])
            _rounded(y[rows], fitted[rows], weights[rows], tau, reach[unit], least, working[rows], curvatures[rows])
        least_squares(design, working, curvatures, step)
        add_scaled(unknowns, 1.0, step)


@finite_kernel
def _rounded(
    y: Array, fitted: Array, weights: Array, tau: float, reach: float, least: float, working: Array, curvatures: Array
) -> None:
    """Fill the outcomes and the weights whose least squares are a Newton step."""
    for i in range(y.size):
        place = (y[i] - fitted[i]) / reach
        curvature = (0.5 if abs(place) < 1 else least) / reach
        working[i] = (tau - 0.5 + 0.5 * min(max(place, -1.0), 1.0)) / curvature
        curvatures[i] = weights[i] * curvature


@kernel
def _spreads(design: SortedRows, residuals: Array, weights: Array) -> Array:
    """The mean absolute residual of each outer effect's rows."""
    sizes = np.abs(residuals)
    spreads = np.empty(design.starts.size - 1)
    for outer in range(spreads.size):
        rows = slice(design.starts[outer], design.starts[outer + 1])
        spreads[outer] = dot(sizes[rows], weights[rows]) / weights[rows].sum()
    return spreads


@kernel
def _by_merging(
    design: SortedRows, y: Array, weights: Array, tau: float, unknowns: Array, reach: Array, size: float
) -> bool:
    """Whether the minimum was found with the rows merged that are beyond each unit's ``reach`` of the fit."""
    fitted = np.empty(y.size)
    sides = np.empty(y.size, np.int64)  # of the fit: 1 above and -1 below for a merged row, and otherwise 0
    apply(design, unknowns, fitted)
    for unit in range(reach.size):
        for i in range(design.starts[unit], design.starts[unit + 1]):
            sides[i] = (y[i] - fitted[i] > reach[unit]) - (y[i] - fitted[i] < -reach[unit])
    for _ in range(_MOST_ROUNDS):
        merged, outcomes, costs = _merged(design, y, weights, sides)
        if not minimise(merged, outcomes, tau * costs, (1 - tau) * costs, unknowns, _WARM * size, _EXACT * size):
            return False
        apply(design, unknowns, fitted)
        crossed = 0
        for i in range(y.size):
            if sides[i] * (y[i] - fitted[i]) < 0:
                sides[i] = 0
                crossed += 1
        if crossed == 0:
            return True
    return False


@kernel
def _merged(design: SortedRows, y: Array, weights: Array, sides: Array) -> tuple[SortedRows, Array, Array]:
    """The design, outcomes and weights in which each unit's rows of a side are one: their weighted mean."""
    units = design.starts.size - 1
    starts = np.zeros(units + 1, np.int64)
    places = np.empty(y.size, np.int64)  # of each row among the new ones
    count = 0
    for unit in range(units):
        of_side = np.full(3, -1)  # the new rows of those below, near and above the fit
        for i in range(design.starts[unit], design.starts[unit + 1]):
            side = sides[i] + 1
            if sides[i] == 0 or of_side[side] < 0:
                of_side[side] = count
                count += 1
            places[i] = of_side[side]
        starts[unit + 1] = count

    totals = np.zeros(count)
    outcomes = np.zeros(count)
    xt = np.zeros((len(design.xt), count))
    for i in range(y.size):
        totals[places[i]] += weights[i]
        outcomes[places[i]] += weights[i] * y[i]
        for k in range(len(xt)):
            xt[k, places[i]] += weights[i] * design.xt[k, i]
    for place in range(count):
        outcomes[place] /= totals[place]
        for k in range(len(xt)):
            xt[k, place] /= totals[place]
    return SortedRows(xt, starts, design.inner[:0], 0), outcomes, totals
