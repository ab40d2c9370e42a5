"""A normal approximation of the posterior of quantile curves, before they are kept from crossing.

It shapes the sampler's moves and starts and the PyMC graph's coordinates, and measures distances in the projection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError

_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 0.01  # on the squared Newton decrement
_NEWTON_REACH = 0.8  # the most of the way to a bound that a step may go
_START_REACH = 0.9  # and that a start may lie from the centre
_START_WIDTH = 2.0  # in standard deviations, where the bounds allow it
_BARRIER_RANGE = 0.5  # in deviations of a bound's slack: beyond a few of these, the barrier is not felt
_FAR = 100.0  # such ranges
_MARGINS = (1e-2, 1e-5, 1e-8)  # in standardised units, by which a start should clear the bounds; the first that can


def each_times(matrices: Array, vectors: Array) -> Array:
    """Each outcome's matrix (outcome, row, weight) times its vector (outcome, weight)."""
    return np.einsum("erw,ew->er", matrices, vectors)


class Bounds(NamedTuple):
    """The priors' bounds on each outcome's weights: ``rows @ weights >= floors``."""

    rows: Array  # (outcome, bound, weight)
    floors: Array  # (outcome, bound); minus infinity where an outcome lacks that bound

    def slack(self, weights: Array) -> Array:
        return each_times(self.rows, weights) - self.floors

    def reach(self, weights: Array, step: Array) -> float:
        """The largest share of a bound's slack that ``step`` uses up; both it and ``weights`` are (outcome, weight)."""
        return np.max(-each_times(self.rows, step) / self.slack(weights), initial=0.0)


@dataclass(frozen=True)
class Approximation:
    bounds: Bounds
    center: Array  # (outcome, weight), strictly within the bounds
    precision: Array  # square, over the flattened weights

    @cached_property
    def _cholesky(self) -> Array:
        return linalg.cholesky(self.precision)

    @cached_property
    def covariance(self) -> Array:
        root = linalg.solve_triangular(self._cholesky, np.eye(self.center.size))
        return root @ root.T

    def dispersed_point(self, rng: np.random.Generator) -> Array:
        """A random point (outcome, weight), wider than the approximation but within the bounds."""
        noise = rng.standard_normal(self.center.size)
        step = linalg.solve_triangular(self._cholesky, noise).reshape(self.center.shape)
        reach = self.bounds.reach(self.center, step)
        return self.center + step * _START_REACH / max(_START_REACH / _START_WIDTH, reach)


def _within_bounds(weights: Array, rows: Array, floors: Array) -> Array:
    """The nearest weights of one outcome, in the sum of absolute changes, that clear the bounds."""
    rows = rows[np.isfinite(floors)]
    slack = rows @ weights - floors[np.isfinite(floors)]
    for margin in _MARGINS:
        needed = margin * np.linalg.norm(rows, axis=1) - slack
        if np.all(needed <= 0):
            return weights
        found = scipy.optimize.linprog(np.ones(2 * len(weights)), np.hstack([-rows, rows]) / margin, -needed / margin)
        if found.success:
            up, down = np.split(found.x, 2)
            return weights + up - down
    raise SpecificationError("No spline in tau meets the prior's bounds at all of the quantiles. Use more knots.")


def _barrier_derivatives(bounds: Bounds, weights: Array, ranges: Array) -> tuple[Array, Array]:
    """The gradient and Hessian of ``-sum(log(1 - exp(-slack / ranges)))``, both over the flattened weights."""
    forces = 1 / (ranges * np.expm1(np.minimum(bounds.slack(weights) / ranges, _FAR)))
    curvatures = forces * (forces + 1 / ranges)
    columns = bounds.rows.swapaxes(1, 2)
    return -each_times(columns, forces).ravel(), linalg.block_diag(*(columns * curvatures[:, None]) @ bounds.rows)


def barrier_approximation(
    bounds: Bounds, start: Array, covariances: Array, derivatives: Callable[[Array], tuple[Array, Array]]
) -> Approximation:
    """The mode and curvature of a density, with a barrier in place of its bounds, by damped Newton steps.

    ``derivatives`` gives the gradient and Hessian of minus the log density at weights (outcome, weight), and
    ``covariances`` are roughly each outcome's without bounds. Against a bound the density is about exponential, and the
    barrier, a logarithm there, gives an exponential its mean and variance.
    """
    ranges = _BARRIER_RANGE * np.sqrt(np.sum(bounds.rows @ covariances * bounds.rows, axis=2))
    weights = np.array([_within_bounds(*own) for own in zip(start, *bounds, strict=True)])
    for _ in range(_NEWTON_STEPS):
        density_gradient, density_hessian = derivatives(weights)
        barrier_gradient, barrier_hessian = _barrier_derivatives(bounds, weights, ranges)
        descent = -(density_gradient + barrier_gradient)
        hessian = density_hessian + barrier_hessian
        step = linalg.cho_solve(linalg.cho_factor(hessian), descent).reshape(weights.shape)
        weights = weights + step * _NEWTON_REACH / max(_NEWTON_REACH, bounds.reach(weights, step))
        if step.ravel() @ descent < _NEWTON_TOLERANCE:
            break
    return Approximation(bounds, weights, hessian)
