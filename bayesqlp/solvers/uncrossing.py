"""The nearest weights whose quantile curves do not cross: a projection, by Hildreth's (1957) dual method.

A wall is a linear inequality on one outcome's weights (regressor, spline), flattened. There is one for each vertex and
rising spline, and then one for each bound. Few of them matter for any point, so they are brought in as it breaks them.
"""

from typing import NamedTuple

import numpy as np
import scipy

from bayesqlp._jit import subroutine, vector_kernel
from bayesqlp._types import Array
from bayesqlp.errors import SolverError
from bayesqlp.solvers.basics import dense

_TOLERANCE = 1e-3  # in standard deviations of a wall's slack
_NEW_WALLS = 24  # the most that are brought in at once
_MOST_ROUNDS = 50  # of bringing in walls
_MOST_STEPS = 5000  # in a round


class Region(NamedTuple):
    """Where one outcome's weights may lie, and the covariance whose inverse measures the distance from there."""

    vertices: Array  # (regressor, vertex), the constant first
    bound_rows: Array  # (bound, weight)
    floors: Array  # (bound,): ``bound_rows @ weights`` is at least these
    covariance: Array
    deviations: Array  # (wall,), of the slack; the vertices' walls run over (rising spline, vertex)


def region(vertices: Array, bound_rows: Array, floors: Array, covariance: Array) -> Region:
    """``vertices`` are (vertex, regressor), and ``floors`` may be minus infinity."""
    splines = len(covariance) // vertices.shape[1]
    bound_rows = bound_rows[np.isfinite(floors)]
    variances = [np.sum(vertices @ covariance[b::splines, b::splines] * vertices, axis=1) for b in range(1, splines)]
    deviations = np.sqrt(np.concatenate([*variances, np.sum(bound_rows @ covariance * bound_rows, axis=1)]))
    arrays = vertices.T, bound_rows, floors[np.isfinite(floors)], covariance, deviations
    return Region(*map(dense, arrays))


class _Working(NamedTuple):
    """The walls that have been brought in, scaled to a unit deviation."""

    rows: Array  # (slot, weight)
    directions: Array  # (slot, weight): the rows times the covariance
    gram: Array  # (slot, slot)
    slack: Array
    forces: Array  # the Lagrange multipliers


def _new_working(weight_count: int) -> _Working:
    slots = 2 * weight_count + 2 * _NEW_WALLS
    return _Working(
        rows=np.zeros((slots, weight_count)),
        directions=np.zeros((slots, weight_count)),
        gram=np.zeros((slots, slots)),
        slack=np.zeros(slots),
        forces=np.zeros(slots),
    )


def _nearest_exactly(region: Region, weights: Array) -> Array:
    """By Lawson and Hanson's least-distance method, which is slow but does not mind nearly parallel walls."""
    splines = len(weights) // len(region.vertices)
    of_vertices = np.kron(region.vertices.T[None], np.eye(splines)[1:, None]).reshape(-1, len(weights))
    rows = np.vstack([of_vertices, region.bound_rows]) / region.deviations[:, None]
    floors = np.append(np.zeros(len(of_vertices)), region.floors) / region.deviations
    root = np.linalg.cholesky(region.covariance)
    needed = floors + _TOLERANCE - rows @ weights
    size = needed.max()
    system = np.vstack([(rows @ root).T, needed / size])
    target = np.eye(len(system))[-1]
    residual = system @ scipy.optimize.nnls(system, target, maxiter=30 * len(rows))[0] - target
    nearest = weights - size * root @ residual[:-1] / residual[-1] if residual[-1] else weights
    if not np.all(rows @ nearest >= floors):
        raise SolverError("No quantile curves that do not cross were found within the bounds. Narrow or remove them.")
    return nearest


def uncrossed(region: Region, weights: Array) -> Array:
    """The projections of ``weights`` (draw, weight). Those inside the region stay exactly as they are."""
    projected = np.array(weights, float, order="C")
    counts = np.empty(len(weights), np.int64)
    _project_all(region, projected, _new_working(weights.shape[1]), np.empty(len(region.deviations)), counts)
    for draw in np.flatnonzero(counts < 0):
        projected[draw] = _nearest_exactly(region, weights[draw])
    return projected


def uncrossing_jacobian(region: Region, weights: Array) -> Array:
    """The derivative of one point's projection, which slides along the walls that it rests on."""
    working = _new_working(len(weights))
    counts = np.empty(1, np.int64)
    _project_all(region, np.array([weights], float), working, np.empty(len(region.deviations)), counts)
    resting = np.flatnonzero(working.forces[: abs(counts[0])] > 0)
    along = np.linalg.pinv(working.gram[np.ix_(resting, resting)], hermitian=True)
    return np.eye(len(weights)) - working.directions[resting].T @ along @ working.rows[resting]


@vector_kernel
def _project_all(region: Region, points: Array, working: _Working, slack: Array, counts: Array) -> None:
    """Project in place. ``counts`` become the walls that each point brought in, negated if it is still outside."""
    for draw in range(len(points)):
        counts[draw] = _project_one(region, points[draw], working, slack)


@subroutine
def _project_one(region: Region, weights: Array, working: _Working, slack: Array) -> int:
    count = 0
    for _ in range(_MOST_ROUNDS):
        _fill_slack(region, weights, slack)
        if slack.min() >= 0:
            return count
        count = _drop_idle(working, count)
        for _ in range(min(_NEW_WALLS, len(working.slack) - count)):
            wall = int(slack.argmin())
            if slack[wall] >= 0:
                break
            _bring_in(region, working, count, wall, slack[wall])
            slack[wall] = 0.0
            count += 1
        _push(working, count, weights)
    return -count


@subroutine
def _fill_slack(region: Region, weights: Array, slack: Array) -> None:
    """In standard deviations."""
    regressors, vertices = region.vertices.shape
    splines = len(weights) // regressors
    slack[:] = 0.0
    for spline in range(1, splines):
        own = slack[(spline - 1) * vertices :]
        for regressor in range(regressors):
            weight = weights[regressor * splines + spline]
            for vertex in range(vertices):
                own[vertex] += weight * region.vertices[regressor, vertex]
    of_bounds = slack[(splines - 1) * vertices :]
    for bound in range(len(region.floors)):
        of_bounds[bound] = _dot(region.bound_rows[bound], weights) - region.floors[bound]
    for wall in range(len(slack)):
        slack[wall] /= region.deviations[wall]


@subroutine
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@subroutine
def _drop_idle(working: _Working, count: int) -> int:
    """Once room is short, forget the walls that exert no force. Return how many are left."""
    if count + _NEW_WALLS <= len(working.slack):
        return count
    kept = 0
    for slot in range(count):
        if working.forces[slot] > 0:
            working.slack[kept] = working.slack[slot]
            working.forces[kept] = working.forces[slot]
            for k in range(working.rows.shape[1]):
                working.rows[kept, k] = working.rows[slot, k]
                working.directions[kept, k] = working.directions[slot, k]
            _fill_gram(working, kept)
            kept += 1
    return kept


@subroutine
def _fill_gram(working: _Working, slot: int) -> None:
    for other in range(slot + 1):
        product = _dot(working.rows[other], working.directions[slot])
        working.gram[slot, other] = product
        working.gram[other, slot] = product


@subroutine
def _bring_in(region: Region, working: _Working, slot: int, wall: int, slack: float) -> None:
    regressors, vertices = region.vertices.shape
    row = working.rows[slot]
    direction = working.directions[slot]
    splines = len(row) // regressors
    row[:] = 0.0
    direction[:] = 0.0
    bound = wall - (splines - 1) * vertices
    if bound >= 0:
        for k in range(len(row)):
            row[k] = region.bound_rows[bound, k] / region.deviations[wall]
    else:
        for regressor in range(regressors):
            value = region.vertices[regressor, wall % vertices]
            row[regressor * splines + 1 + wall // vertices] = value / region.deviations[wall]
    for k in range(len(row)):
        if row[k] != 0:
            for other in range(len(row)):
                direction[other] += row[k] * region.covariance[k, other]
    working.slack[slot] = slack - 2 * _TOLERANCE  # aim inside, so that a solution within tolerance is inside too
    working.forces[slot] = 0.0
    _fill_gram(working, slot)


@subroutine
def _push(working: _Working, count: int, weights: Array) -> None:
    """Adjust the force that is furthest from optimal until none is far, and move the ``weights`` to match."""
    _add_forces(working, count, weights, -1.0)
    for _ in range(_MOST_STEPS):
        worst = 0
        step = 0.0
        for slot in range(count):
            own = max(-working.slack[slot], -working.forces[slot])
            if abs(own) > abs(step):
                worst = slot
                step = own
        if abs(step) < _TOLERANCE:
            break
        working.forces[worst] += step
        for slot in range(count):
            working.slack[slot] += step * working.gram[worst, slot]
    _add_forces(working, count, weights, 1.0)


@subroutine
def _add_forces(working: _Working, count: int, weights: Array, sign: float) -> None:
    for slot in range(count):
        force = sign * working.forces[slot]
        for k in range(len(weights)):
            weights[k] += force * working.directions[slot, k]
