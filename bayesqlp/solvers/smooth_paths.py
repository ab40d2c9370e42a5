"""Quantile regressions tied together by penalties on the paths of a few coefficients, such as one for each state.

It is `smooth_path`'s method in several dimensions. With the controls minimised out, each horizon's loss
is a convex, piecewise linear function of its penalised coefficients. A master problem minimises the penalty plus the
highest of the tangent planes found so far, and planes are added at its solution until none of them is new.

The master's unknowns are, for each horizon, those coefficients and then the height of its planes.
"""

from collections.abc import Sequence

import numpy as np

from bayesqlp._jit import kernel
from bayesqlp._types import Array
from bayesqlp.solvers.basics import add_scaled, dense, dot, whitener
from bayesqlp.solvers.roughness import Roughness
from bayesqlp.solvers.simplex import PINNED, fill_row_costs, minimise, minimise_from_python
from bayesqlp.solvers.status import SOLVED, STALLED, raise_unless_solved

_MOST_ROUNDS = 500  # for one penalty, which needs a few dozen
_PLANE_COST = 2.0  # of a height below a plane. Any cost above that of the height itself, one, enforces the plane
_SAME_SLOPES = 1e-11  # per row, within which two planes are one


@kernel
def _tangent_planes(
    xt: Array, y: Array, weights: Array, tau: float, paths: Array, bases: Array, controls: Array, planes: Array
) -> int:
    """Fill ``planes`` (horizon, slopes and then the level at zero), which touch the losses at ``paths``."""
    first = controls.shape[1]  # of the penalised regressors
    horizons, penalised = paths.shape
    n = y.shape[1]
    above = np.empty(n)
    below = np.empty(n)
    residuals = np.empty(n)
    dual = np.empty(n)
    for h in range(horizons):
        fill_row_costs(weights[h], tau, above, below)
        remainder = y[h].copy()
        for k in range(penalised):
            add_scaled(remainder, -paths[h, k], xt[first + k])
        status = minimise(xt[:first], remainder, above, below, bases[h], controls[h], residuals, dual)
        if status != SOLVED:
            return status
        for k in range(penalised):
            planes[h, k] = -dot(dual, xt[first + k])
        planes[h, penalised] = dot(dual, y[h])
    return SOLVED


class _Losses:
    """Each horizon's loss at one quantile, with the controls minimised out. Each regression starts from the last."""

    def __init__(self, xt: Array, y: Array, weights: Array, tau: float, penalised: int) -> None:
        self.xt = xt  # (regressor, row), the penalised regressors last
        self.y = y  # (horizon, row)
        self.weights = weights  # (horizon, row)
        self.tau = tau
        self.controls = np.zeros((len(y), len(xt) - penalised))  # (horizon, control), at the latest paths
        self.bases = np.full(self.controls.shape, PINNED)

    def tangents(self, paths: Array) -> Array:
        """The planes at ``paths`` (horizon, penalised regressor)."""
        planes = np.empty((len(paths), paths.shape[1] + 1))
        status = _tangent_planes(
            self.xt, self.y, self.weights, self.tau, dense(paths), self.bases, self.controls, planes
        )
        raise_unless_solved(status)
        return planes


class _Master:
    """The master problem as a small quantile regression, whose rows are the penalty's, the heights' and the planes'.

    Rows are only ever appended, so each solution starts from the basis of the last.
    """

    def __init__(self, penalty_rows: Array, targets: Array, tolerance: float) -> None:
        count, horizons, penalised = penalty_rows.shape
        self.tolerance = tolerance
        self.unknowns = np.zeros((horizons, penalised + 1))
        self.basis = np.full(self.unknowns.size, PINNED)
        self.planes = np.empty((0, horizons, penalised + 1))  # by round, old ones included

        rows = np.zeros((count + horizons, *self.unknowns.shape))
        rows[:count, :, :-1] = penalty_rows
        rows[count:, :, -1] = np.eye(horizons)
        self.xt = dense(rows.reshape(len(rows), -1).T)
        # A height costs one for each unit above zero. No loss is negative, so below zero is like below a plane.
        self.y = np.append(targets, np.zeros(horizons))
        self.above = np.append(np.zeros(count), np.full(horizons, _PLANE_COST))
        self.below = np.append(np.zeros(count), np.ones(horizons))

    def set_penalty(self, costs: Array) -> None:
        self.above[: len(costs)] = costs
        self.below[: len(costs)] = costs

    def add(self, planes: Array) -> bool:
        """Add those of each horizon's ``planes`` that are new, and return whether any was."""
        distances = np.abs(self.planes[..., :-1] - planes[:, :-1]).max(axis=2)  # (round, horizon)
        (new,) = np.nonzero(np.all(distances > self.tolerance, axis=0))
        if not len(new):
            return False
        self.planes = np.concatenate([self.planes, planes[None]])

        # A row's residual is by how much the plane lies above the height.
        rows = np.zeros((len(new), *self.unknowns.shape))
        rows[np.arange(len(new)), new, :-1] = -planes[new, :-1]
        rows[np.arange(len(new)), new, -1] = 1.0
        self.xt = dense(np.hstack([self.xt, rows.reshape(len(new), -1).T]))
        self.y = np.append(self.y, planes[new, -1])
        self.above = np.append(self.above, np.full(len(new), _PLANE_COST))
        self.below = np.append(self.below, np.zeros(len(new)))
        return True

    def solve(self) -> Array:
        """The paths (horizon, penalised regressor)."""
        residuals = np.empty(len(self.y))
        dual = np.empty(len(self.y))
        status = minimise_from_python(
            self.xt, self.y, self.above, self.below, self.basis, self.unknowns.ravel(), residuals, dual
        )
        raise_unless_solved(SOLVED if status == SOLVED else STALLED)
        return self.unknowns[:, :-1]


def _surround_the_minima(losses: _Losses, master: _Master, penalised: int) -> None:
    """The first planes, on either side of least squares in each direction."""
    weighted_y = losses.weights * losses.y
    total = losses.weights.sum(axis=1, keepdims=True)
    start = weighted_y @ losses.xt[-penalised:].T / total  # the regressors are about orthonormal
    reach = np.sqrt(np.sum(weighted_y * losses.y, axis=1, keepdims=True) / total) + 1e-8
    for direction in np.eye(penalised):
        for side in (-1, 1):
            master.add(losses.tangents(start + side * reach * direction))


def _cutting_planes(losses: _Losses, master: _Master) -> Array:
    """Coefficients (horizon, regressor) at the minimum."""
    for _ in range(_MOST_ROUNDS):
        paths = master.solve()
        if not master.add(losses.tangents(paths)):
            break
    else:
        raise_unless_solved(STALLED)
    return np.hstack([losses.controls, paths])


def smooth_paths(
    x: Array, y: Array, weights: Array, taus: Array, penalties: Sequence[Roughness], multipliers: Array
) -> Array:
    """Coefficients (multiplier, tau, horizon, regressor), with ``penalties`` on the paths of as many last regressors.

    ``y`` and ``weights`` are (horizon, row). Each of the positive ``multipliers`` scales all penalties.
    """
    penalised = len(penalties)
    transform = whitener(x)
    xt = dense((x @ transform).T)
    from_whitened = transform[-penalised:, -penalised:]
    rows = np.concatenate([each.rows[..., None] * unit for each, unit in zip(penalties, from_whitened, strict=True)])
    targets = np.concatenate([each.targets for each in penalties])
    costs = np.concatenate([each.weights for each in penalties])

    coefficients = np.empty((len(multipliers), len(taus), len(y), len(xt)))
    for q, tau in enumerate(taus):
        losses = _Losses(xt, dense(y), dense(weights), float(tau), penalised)
        master = _Master(rows, targets, _SAME_SLOPES * len(x))
        _surround_the_minima(losses, master, penalised)
        for m, multiplier in enumerate(multipliers):
            master.set_penalty(multiplier * costs)
            coefficients[m, q] = _cutting_planes(losses, master)
    return coefficients @ transform.T
