"""The quasi-posterior of a path whose moments are tabulated on a grid.

The log density is -(sum of squared moments) / 2 plus the priors, inside the grid's range. Moments are linear between
grid points, which is exact for a normal quasi-likelihood however coarse the grid.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.bayes.check_loss import LinearPrior, Smoothing
from bayesqlp.bayes.paths import whitening_paths
from bayesqlp.bayes.sparse import by_column
from bayesqlp.bayes.tabulated_kernel import Target, run_chain
from bayesqlp.solvers.basics import dense

_BODY = (0.2, 0.8)  # two quantiles
_BODY_WIDTH = 1.683  # their distance in a standard normal
_REFINEMENT = 8  # points per grid step in the quadrature of each horizon's own posterior


class _PriorTerms(NamedTuple):
    """Each horizon's log prior: ``-precision * (value - center)^2 / 2 - rate * |value - center|``."""

    centers: Array
    precisions: Array
    rates: Array


def _prior_terms(prior: LinearPrior | None, horizons: int) -> _PriorTerms:
    """A family unknown to the kernel counts as normal."""
    zeros = np.zeros(horizons)
    if prior is None:
        return _PriorTerms(centers=zeros, precisions=zeros, rates=zeros)
    unit = prior.rows.item()
    centers = np.full(horizons, prior.location[:, 0] / unit)
    inverse_scales = np.full(horizons, np.abs(unit / prior.scale[:, 0]))
    if prior.family == "Laplace":
        return _PriorTerms(centers, precisions=zeros, rates=inverse_scales)
    return _PriorTerms(centers, precisions=inverse_scales**2, rates=zeros)


def _own_variances(grid: Array, moments: Array, prior: LinearPrior | None) -> Array:
    """The variance of each horizon's own posterior, without smoothing, by quadrature.

    It comes from quantiles: a bounded criterion leaves a floor across the grid, which would dominate the variance.
    """
    fine_grid = np.linspace(grid[0], grid[-1], _REFINEMENT * (len(grid) - 1) + 1)
    criteria = np.zeros((len(moments), len(fine_grid)))
    for criterion, table in zip(criteria, moments, strict=True):
        for moment in table.T:
            criterion += np.interp(fine_grid, grid, moment) ** 2

    terms = _prior_terms(prior, len(moments))
    distances = fine_grid - terms.centers[:, None]
    log_priors = -0.5 * terms.precisions[:, None] * distances**2 - terms.rates[:, None] * np.abs(distances)
    log_densities = log_priors - 0.5 * criteria  # (horizon, fine point)
    masses = np.exp(log_densities - log_densities.max(axis=1, keepdims=True)).cumsum(axis=1)

    quantiles = np.array([np.interp(np.array(_BODY) * mass[-1], mass, fine_grid) for mass in masses])
    deviations = np.ptp(quantiles, axis=1) / _BODY_WIDTH
    return deviations**2


@dataclass(frozen=True)
class TabulatedPosterior:
    """One quantile's path. ``prior`` and ``smoothing`` treat it as the only regressor, number 0.

    Build it with `of`, also to change a field: ``dataclasses.replace`` would leave ``variances`` and ``paths`` stale.
    """

    tau: float
    grid: Array  # (point,), equally spaced; its ends bound the prior
    moments: Array  # (horizon, point, moment), standardised so that their squared length is the criterion
    mode: Array  # (horizon,): the frequentist fit
    prior: LinearPrior | None
    smoothing: Smoothing | None
    whitened: bool
    variances: Array  # (horizon,): of each horizon's own posterior, without smoothing
    paths: Array  # (horizon, coordinate): path = center + paths @ z

    @classmethod
    def of(
        cls,
        tau: float,
        grid: Array,
        moments: Array,
        mode: Array,
        prior: LinearPrior | None = None,
        smoothing: Smoothing | None = None,
        whitened: bool = True,
    ) -> Self:
        """The posterior, in coordinates that whiten its normal approximation or, if not ``whitened``, only scale it."""
        variances = _own_variances(grid, moments, prior)
        precision = np.diag(1 / variances)
        if smoothing is not None:
            precision += smoothing.precision(0)
        if not whitened:
            precision = np.diag(np.diag(precision))
        return cls(tau, grid, moments, mode, prior, smoothing, whitened, variances, whitening_paths(precision))

    @property
    def step(self) -> float:
        return float(self.grid[1] - self.grid[0])

    @property
    def center(self) -> Array:
        """The mode, kept strictly inside the bounds."""
        margin = 1e-6 * self.step
        return np.clip(self.mode, self.grid[0] + margin, self.grid[-1] - margin)

    def _is_inside(self, path: Array) -> bool:
        return bool(np.all(np.abs(path - self.grid.mean()) < np.ptp(self.grid) / 2))

    def start(self, rng: np.random.Generator) -> Array:
        """Coordinates twice as wide as the posterior, drawn in as far as the bounds require; zeros if not whitened."""
        width = 2.0 if self.whitened else 0.0
        z = width * rng.standard_normal(len(self.mode))
        while not self._is_inside(self.center + self.paths @ z):
            z /= 2
        return z

    def _moves(self) -> Array:
        """(horizon, move): the kernel's moves of the path, in the order that it expects."""
        horizons = len(self.mode)
        single_horizons = self.step * np.eye(horizons)
        shift = self.step * np.ones(horizons)
        tilt = self.step * (np.arange(1, horizons + 1) / horizons)
        return np.column_stack([self.paths, single_horizons, shift, tilt])

    def _roughness(self, path: Array) -> tuple[Array, Array]:
        """The roughness prior's rows (gap, horizon) and its gaps at ``path``, both times the Laplace rates."""
        if self.smoothing is None:
            return np.zeros((0, len(path))), np.zeros(0)
        roughness = self.smoothing.paths[0]
        rates = self.smoothing.rate * roughness.weights
        return roughness.rows * rates[:, None], roughness.gaps(path) * rates

    def _target(self, rough_rows: Array) -> Target:
        """The density as the kernel reads it, in grid steps."""
        prior = _prior_terms(self.prior, len(self.mode))
        moves = self._moves()
        move_starts, move_horizons, move_sizes = by_column(sparse.csc_array(moves / self.step))
        gap_starts, gap_rows, gap_sizes = by_column(sparse.csc_array(rough_rows @ moves))
        return Target(
            moments=dense(self.moments),
            prior_centers=(prior.centers - self.grid[0]) / self.step,
            prior_precisions=prior.precisions * self.step**2,
            prior_rates=prior.rates * self.step,
            move_starts=move_starts,
            move_horizons=move_horizons,
            move_sizes=move_sizes,
            gap_starts=gap_starts,
            gap_rows=gap_rows,
            gap_sizes=gap_sizes,
        )

    def chain(self, draws: int, tune: int, thin: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Paths (draw, horizon) and statistics (draw, [log density, acceptance rate]) of one chain."""
        path = self.center + self.paths @ self.start(rng)
        start = (path - self.grid[0]) / self.step
        rough_rows, gaps = self._roughness(path)

        schedule = Schedule(tune, thin, keep_adapting=not self.whitened)
        positions = np.empty((draws, len(path)))
        statistics = np.empty((draws, 2))
        run_chain(self._target(rough_rows), start, gaps, schedule, rng, positions, statistics)
        return self.grid[0] + self.step * positions, statistics
