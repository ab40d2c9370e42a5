"""The quasi-posterior of a path whose moments are tabulated on a grid.

The log density is -(sum of squared moments) / 2 plus the priors, inside the grid's range. Moments are linear between
grid points, which is exact for a normal quasi-likelihood however coarse the grid.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.bayes.cell_prior import PriorTerms
from bayesqlp.bayes.check_loss import LinearPrior, Smoothing
from bayesqlp.bayes.paths import whitening_paths
from bayesqlp.bayes.sparse import by_column
from bayesqlp.bayes.starts import dispersed
from bayesqlp.bayes.tabulated_kernel import Target, run_chain
from bayesqlp.errors import SpecificationError
from bayesqlp.solvers.basics import dense

_BODY = (0.2, 0.8)  # two quantiles
_BODY_WIDTH = 1.683  # their distance in a standard normal
_REFINEMENT = 8  # points per grid step in the quadrature of each horizon's own posterior


def _prior_terms(prior: LinearPrior | None, grid: Array, horizons: int) -> PriorTerms:
    """In the path's units, and with bounds that lie within the ``grid``."""
    zeros = np.zeros(horizons)
    if prior is None:
        return PriorTerms(zeros, zeros, zeros, zeros + grid[0], zeros + grid[-1])
    unit = prior.rows.item()
    centers, precisions, rates, lower, upper = (values[:, 0] for values in prior.cells.terms())
    lower, upper = np.sort([lower / unit, upper / unit], axis=0)
    if np.any((lower >= grid[-1]) | (upper <= grid[0])):
        raise SpecificationError("The prior's bounds leave none of the grid of responses, which the data reject.")
    bounds = np.maximum(lower, grid[0]), np.minimum(upper, grid[-1])
    return PriorTerms(centers / unit, precisions * unit**2, rates * abs(unit), *bounds)


def own_quantiles(grid: Array, moments: Array, prior: LinearPrior | None, levels: Array) -> Array:
    """(horizon, level): those of each horizon's own posterior, without smoothing, by quadrature."""
    terms = _prior_terms(prior, grid, len(moments))
    quantiles = []
    for table, center, precision, rate, lower, upper in zip(moments, *terms, strict=True):
        points = np.linspace(lower, upper, _REFINEMENT * (len(grid) - 1) + 1)
        criterion = sum(np.interp(points, grid, moment) ** 2 for moment in table.T)
        log_density = -0.5 * precision * (points - center) ** 2 - rate * np.abs(points - center) - 0.5 * criterion
        mass = np.exp(log_density - log_density.max()).cumsum()
        quantiles.append(np.interp(levels * mass[-1], mass, points))
    return np.array(quantiles)


def _own_variances(grid: Array, moments: Array, prior: LinearPrior | None) -> Array:
    """They come from quantiles: a bounded criterion leaves a floor across the grid, which would dominate a variance."""
    deviations = np.ptp(own_quantiles(grid, moments, prior, np.array(_BODY)), axis=1) / _BODY_WIDTH
    return np.maximum(deviations, 1e-6 * (grid[1] - grid[0])) ** 2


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
    def _prior(self) -> PriorTerms:
        return _prior_terms(self.prior, self.grid, len(self.mode))

    @property
    def center(self) -> Array:
        """The mode, kept strictly inside the bounds."""
        prior = self._prior
        margin = 1e-6 * np.minimum(self.step, prior.upper - prior.lower)
        return np.clip(self.mode, prior.lower + margin, prior.upper - margin)

    def _is_inside(self, z: Array) -> bool:
        prior = self._prior
        path = self.center + self.paths @ z
        return bool(np.all((prior.lower < path) & (path < prior.upper)))

    def start(self, rng: np.random.Generator) -> Array:
        """Coordinates; zeros if not whitened."""
        return dispersed(len(self.mode), self._is_inside, rng, width=2.0 if self.whitened else 0.0)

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
        prior = self._prior
        moves = self._moves()
        move_starts, move_horizons, move_sizes = by_column(sparse.csc_array(moves / self.step))
        gap_starts, gap_rows, gap_sizes = by_column(sparse.csc_array(rough_rows @ moves))
        return Target(
            moments=dense(self.moments),
            prior_centers=(prior.centers - self.grid[0]) / self.step,
            prior_precisions=prior.precisions * self.step**2,
            prior_rates=prior.rates * self.step,
            lowest=(prior.lower - self.grid[0]) / self.step,
            highest=np.minimum((prior.upper - self.grid[0]) / self.step, len(self.grid) - 1),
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
