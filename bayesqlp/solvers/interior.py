"""A primal-dual interior-point method for large check-loss problems whose design has structure."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.errors import SolverError
from bayesqlp.solvers.costs import Cost

Solver = Callable[[Array], Array]  # from a right-hand side to the solution

_MOST_ITERATIONS = 300
_TO_BOUNDARY = 0.995  # the share of the way to the boundary that a step may go

# Duality gaps, relative to the loss.
_CONVERGED = 1e-10
_NEAR = 1e-7  # below it, iterations that bring no gain are put down to rounding
_ACCEPTABLE = 1e-6


class Operator(Protocol):
    """Design matrices ``A``, one for each cost, that are never built."""

    def apply(self, coefficients: Array) -> Sequence[Array]:
        """Each ``A @ coefficients``."""

    def transposed(self, rows: Sequence[Array]) -> Array:
        """The sum of ``A.T @ rows``."""

    def factor(self, weights: Sequence[Array]) -> Solver:
        """A solver of the normal equations, whose matrix is the sum of ``A.T @ diag(weights) @ A``."""


def banded_solver(band: Array, ridge: float) -> Solver:
    """A Cholesky solver for the matrix whose lower ``band`` (offset, column) is given, and is overwritten.

    The diagonal is raised by the share ``ridge``, as weights span many orders of magnitude near the solution.
    """
    band[0] *= 1 + ridge
    root = linalg.cholesky_banded(band, lower=True, check_finite=False)
    return lambda right: linalg.cho_solve_banded((root, True), right, check_finite=False)


def interior_point(design: Operator, targets: Sequence[Array], costs: Sequence[Cost], start: Array) -> Array:
    """Minimise the ``costs`` of the residuals ``targets - A b``.

    Mehrotra's predictor-corrector steps run until the duality gap is below 1e-10 of the loss, or 1e-6 where rounding
    stops them sooner.
    """
    coefficients = start
    residuals = _residuals(design, targets, coefficients)
    for cost, rows in zip(costs, residuals, strict=True):
        cost.start(rows)

    best = start
    best_gap = np.inf
    stalled = 0
    for _ in range(_MOST_ITERATIONS):
        loss = sum(cost.value(rows) for cost, rows in zip(costs, residuals, strict=True))
        complementarity = sum(cost.gap() for cost in costs)
        imbalance = design.transposed([cost.dual for cost in costs])
        gap = (loss - _dual_bound(costs, residuals, imbalance, coefficients)) / (1 + loss)
        if gap < best_gap:
            best = coefficients
            best_gap = gap
            stalled = 0
        elif best_gap < _NEAR:
            stalled += 1
        if gap < _CONVERGED or complementarity < 1e-14 * (1 + loss) or stalled > 2:
            break

        try:
            solve = design.factor([cost.weights(rows) for cost, rows in zip(costs, residuals, strict=True)])
        except np.linalg.LinAlgError:
            break
        coefficients = coefficients + _predictor_corrector(design, costs, solve, imbalance, complementarity)
        residuals = _residuals(design, targets, coefficients)

    if not best_gap < _ACCEPTABLE:
        raise SolverError(f"The interior-point method stopped at a relative duality gap of {best_gap:.1e}.")
    return best


def _residuals(design: Operator, targets: Sequence[Array], coefficients: Array) -> list[Array]:
    return [y - fitted for y, fitted in zip(targets, design.apply(coefficients), strict=True)]


def _dual_bound(costs: Sequence[Cost], residuals: Sequence[Array], imbalance: Array, coefficients: Array) -> float:
    """The dual's lower bound on the loss, allowing for the dual's own infeasibility, the ``imbalance``."""
    bound = sum(np.vdot(cost.dual, rows) for cost, rows in zip(costs, residuals, strict=True))
    return bound - np.abs(imbalance) @ (1 + np.abs(coefficients))


def _predictor_corrector(
    design: Operator, costs: Sequence[Cost], solve: Solver, imbalance: Array, complementarity: float
) -> Array:
    """Advance the costs' variables by one of Mehrotra's steps, and return the change in the coefficients."""
    _, primal_length, dual_length = _newton_step(design, costs, solve, imbalance)
    predicted = max(sum(cost.gap(primal_length, dual_length) for cost in costs), 0.0)

    # The further the predictor got, the less the corrector needs to centre.
    centring = (predicted / complementarity) ** 3
    centre = centring * complementarity / sum(cost.pairs for cost in costs)
    for cost in costs:
        cost.correct(centre)

    step, primal_length, dual_length = _newton_step(design, costs, solve, imbalance)
    for cost in costs:
        cost.advance(primal_length, dual_length)
    return primal_length * step


def _newton_step(
    design: Operator, costs: Sequence[Cost], solve: Solver, imbalance: Array
) -> tuple[Array, float, float]:
    """The coefficients' step towards the costs' present aims, and the primal and dual lengths that stay inside."""
    step = solve(design.transposed([cost.pull() for cost in costs]) + imbalance)
    limits = [cost.direction(moved) for cost, moved in zip(costs, design.apply(step), strict=True)]
    primal_limits, dual_limits = zip(*limits, strict=True)
    return step, _step_length(primal_limits), _step_length(dual_limits)


def _step_length(inverse_limits: Sequence[float]) -> float:
    """A full step, or one that stops short of the nearest boundary."""
    return _TO_BOUNDARY / max(*inverse_limits, _TO_BOUNDARY)
