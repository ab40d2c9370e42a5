"""A normal approximation of a posterior whose quantile curves cannot cross.

It shapes the sampler's moves and starts, and the PyMC graph's coordinates. It never changes the posterior itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.solvers.monotone import Composite, kronecker_gram

_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 0.01  # on the squared Newton decrement
_NEWTON_REACH = 0.8  # the most of the way to a wall that a step may go
_START_REACH = 0.9  # and that a start may lie from the centre
_START_WIDTH = 2.0  # in standard deviations, where the walls allow it


def wall_rows(problem: Composite) -> Array:
    """(wall, weight): an outcome's curves cannot cross while its slack, ``walls @ weights``, is not negative."""
    return np.kron(problem.vertices, _rising_splines(problem))


def _rising_splines(problem: Composite) -> Array:
    """The rows that pick every spline but the constant."""
    return np.eye(problem.shape[2])[1:]


def _reach(walls: Array, weights: Array, step: Array) -> float:
    """The largest share of a wall's slack that ``step`` uses up; both it and ``weights`` are (outcome, weight)."""
    return np.max(-step @ walls.T / (weights @ walls.T))


@dataclass(frozen=True)
class Approximation:
    walls: Array  # (wall, weight)
    center: Array  # (outcome, weight), strictly inside the walls
    precision: Array  # square, over the flattened weights

    @cached_property
    def _cholesky(self) -> Array:
        return linalg.cholesky(self.precision)

    def dispersed_point(self, rng: np.random.Generator) -> Array:
        """A random point (outcome, weight), wider than the approximation but inside the walls."""
        noise = rng.standard_normal(self.center.size)
        step = linalg.solve_triangular(self._cholesky, noise).reshape(self.center.shape)
        reach = _reach(self.walls, self.center, step)
        return self.center + step * _START_REACH / max(_START_REACH / _START_WIDTH, reach)


def _barrier_derivatives(problem: Composite, walls: Array, weights: Array) -> tuple[Array, Array]:
    """The gradient and Hessian of ``-share * sum(log(slack))`` at ``weights`` (outcome, weight), both flattened."""
    outcomes, regressors, splines = problem.shape
    share = regressors / len(problem.vertices)
    slack = weights @ walls.T  # (outcome, wall)
    gradient = -(share / slack @ walls).ravel()
    curvatures = share / slack.reshape(outcomes, -1, splines - 1) ** 2  # (outcome, vertex, rising spline)
    rising = _rising_splines(problem)
    blocks = [kronecker_gram(problem.vertices, curvature, rising) for curvature in curvatures]
    return gradient, linalg.block_diag(*blocks)


def barrier_approximation(problem: Composite, derivatives: Callable[[Array], tuple[Array, Array]]) -> Approximation:
    """The mode and curvature of a density, with a log barrier in place of its walls, by damped Newton steps.

    ``derivatives`` gives the gradient and Hessian of minus the log density at flattened weights. Against a wall the
    density is about exponential, and the barrier gives an exponential its mean and variance.
    """
    walls = wall_rows(problem)
    weights = problem.shifted.reshape(len(problem.y), -1)
    for _ in range(_NEWTON_STEPS):
        density_gradient, density_hessian = derivatives(weights.ravel())
        barrier_gradient, barrier_hessian = _barrier_derivatives(problem, walls, weights)
        descent = -(density_gradient + barrier_gradient)
        hessian = density_hessian + barrier_hessian
        step = linalg.cho_solve(linalg.cho_factor(hessian), descent).reshape(weights.shape)
        weights = weights + step * _NEWTON_REACH / max(_NEWTON_REACH, _reach(walls, weights, step))
        if step.ravel() @ descent < _NEWTON_TOLERANCE:
            break
    return Approximation(walls, weights, hessian)
