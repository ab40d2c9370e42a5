"""A check-loss posterior as the compiled kernel reads it, and one chain of that kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import FIRST_STEP
from bayesqlp.bayes.check_loss import CheckLossPosterior, Smoothing
from bayesqlp.bayes.coordinates import Coordinates
from bayesqlp.bayes.kernel import Effects, Target, aligned_zeros, no_effects, run_chain, stretches
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.sparse import block_diagonal, by_column
from bayesqlp.bayes.starts import dispersed
from bayesqlp.solvers.basics import dense

_SIMD_WIDTH = 32  # rows are padded to whole registers; zeros add nothing to the loss


class Gaps(NamedTuple):
    """The numbers ``at_zero + rows @ u``."""

    rows: sparse.csr_array
    at_zero: Array


def stacked_gaps(parts: Sequence[Gaps], size: int) -> Gaps:
    """All of them, for a ``u`` of this ``size``."""
    rows = sparse.vstack([sparse.csr_array((0, size)), *(part.rows for part in parts)], format="csr")
    return Gaps(rows, np.concatenate([np.zeros(0), *(part.at_zero for part in parts)]))


def walls_of(values: Gaps, lower: Array, upper: Array) -> list[Gaps]:
    """The distances of ``values`` from those of their bounds that are finite."""
    above = np.isfinite(lower)
    below = np.isfinite(upper)
    return [
        Gaps(values.rows[above], (values.at_zero - lower)[above]),
        Gaps(-values.rows[below], (upper - values.at_zero)[below]),
    ]


@dataclass(frozen=True)
class Density:
    """The terms of a `Target`, in the flattened u (block, regressor) of some `Coordinates`."""

    residuals: Array  # (block, row), at u = 0
    weights: Array  # (block)
    columns: Array  # (block, regressor, row)
    roughness: Gaps  # it and the next enter the log density as minus their absolute values
    laplace: Gaps
    walls: Gaps  # which may not be negative
    slope: Array
    precision: sparse.csr_array
    effects: Effects

    def target(self, moves: sparse.sparray, multiplier: tuple[float, float] = (0.0, 0.0)) -> Target:
        """In the coordinates z of ``u = moves @ z``, each of which may move one regressor of a block."""
        gaps = stacked_gaps([self.roughness, self.laplace, self.walls], len(self.slope))
        blocks, regressors, rows = self.columns.shape
        return Target(
            self.residuals,
            dense(self.weights),
            self.columns.reshape(-1, rows),
            *by_column(sparse.csr_array(moves)[: blocks * regressors]),
            gaps.at_zero,
            *by_column(gaps.rows @ moves),
            len(self.roughness.at_zero),
            len(gaps.at_zero) - len(self.walls.at_zero),
            *multiplier,
            dense(self.slope @ moves),
            *by_column(moves.T @ self.precision @ moves),
            self.effects,
        )


def _padded_data(posterior: CheckLossPosterior, coordinates: Coordinates) -> tuple[Array, Array]:
    """The regressors of u (horizon, regressor, row), and the residuals at z = 0 (horizon, row)."""
    horizons, regressors = posterior.mode.shape
    rows = len(posterior.x)
    padded = math.ceil(rows / _SIMD_WIDTH) * _SIMD_WIDTH
    columns = aligned_zeros((horizons, regressors, padded))
    np.matmul(coordinates.mixing.transpose(0, 2, 1), posterior.x.T, out=columns[:, :, :rows])
    columns[:, :, :rows] *= (posterior.used / posterior.row_scales)[:, None, :]
    fitted = coordinates.center @ posterior.x.T + posterior.effects_at_mode()
    residuals = np.zeros((horizons, padded))
    residuals[:, :rows] = (posterior.y - fitted) * posterior.used / posterior.row_scales
    return columns, residuals


def _roughness_terms(smoothing: Smoothing | None, coordinates: Coordinates) -> list[Gaps]:
    if smoothing is None:
        return []
    terms = []
    for regressor, path in smoothing.paths.items():
        rates = smoothing.rate * path.weights
        path_from_u = block_diagonal(coordinates.mixing[:, [regressor]])
        rows = sparse.csr_array(path.rows * rates[:, None]) @ path_from_u
        terms.append(Gaps(rows, rates * path.gaps(coordinates.center[:, regressor])))
    return terms


def _prior_terms(posterior: CheckLossPosterior, coordinates: Coordinates) -> tuple[list[Gaps], Array, Array]:
    """The Laplace priors; and the normal ones' slope (horizon, regressor) and precision, per horizon, in u."""
    laplace = []
    slope = np.zeros(posterior.mode.shape)
    precision = np.zeros(coordinates.mixing.shape)
    for prior in posterior.priors:
        if prior.cells.is_flat:
            continue
        rows = prior.rows @ coordinates.mixing / prior.cells.scale[:, :, None]
        gaps = prior.gaps(coordinates.center) / prior.cells.scale
        if prior.cells.family == "Laplace":
            laplace.append(Gaps(block_diagonal(rows), gaps.ravel()))
        else:
            precision += rows.transpose(0, 2, 1) @ rows
            slope -= np.einsum("hr,hrk->hk", gaps, rows)
    return laplace, slope, precision


def _walls(posterior: CheckLossPosterior, coordinates: Coordinates) -> list[Gaps]:
    walls = []
    for prior in posterior.priors:
        if prior.cells.bounded.any():
            values = Gaps(block_diagonal(prior.rows @ coordinates.mixing), prior.values(coordinates.center).ravel())
            walls += walls_of(values, prior.cells.lower.ravel(), prior.cells.upper.ravel())
    return walls


def _effects(posterior: CheckLossPosterior) -> Effects:
    """They start at the mode."""
    panel = posterior.panel
    if panel is None:
        return no_effects(len(posterior.y))
    sizes = posterior.used / posterior.row_scales
    dummies = panel.groups.dummies
    precisions = panel.deviations**-2.0
    asymmetry = sizes @ dummies * ((posterior.tau - 0.5) / posterior.scale)[:, None]
    curvatures = sizes**2 @ dummies * (posterior.density / posterior.scale)[:, None] + precisions[:, None]
    starts, rows, _ = by_column(dummies)
    slopes = asymmetry - precisions[:, None] * panel.mode
    return Effects(
        starts, rows, dense(sizes), dense(slopes), dense(precisions), dense(FIRST_STEP / np.sqrt(curvatures))
    )


def density_of(posterior: CheckLossPosterior, coordinates: Coordinates) -> Density:
    size = posterior.mode.size
    columns, residuals = _padded_data(posterior, coordinates)
    laplace, prior_slope, precision = _prior_terms(posterior, coordinates)
    # The check loss is half the absolute loss, plus this linear term.
    asymmetry = columns.sum(axis=2) * ((posterior.tau - 0.5) / posterior.scale)[:, None]
    return Density(
        residuals=residuals,
        weights=0.5 / posterior.scale,
        columns=columns,
        roughness=stacked_gaps(_roughness_terms(posterior.smoothing, coordinates), size),
        laplace=stacked_gaps(laplace, size),
        walls=stacked_gaps(_walls(posterior, coordinates), size),
        slope=(asymmetry + prior_slope).ravel(),
        precision=block_diagonal(precision),
        effects=_effects(posterior),
    )


def _multiplier_conditional(smoothing: Smoothing | None) -> tuple[float, float]:
    """The Gamma shape and rate, before the roughness is added, of a learnt penalty over its first guess."""
    if smoothing is None or smoothing.hyperprior is None:
        return 0.0, 0.0
    shape, rate = smoothing.hyperprior
    return float(shape + smoothing.rank), float(rate * smoothing.penalty)


def kernel_target(posterior: CheckLossPosterior, coordinates: Coordinates) -> Target:
    """The posterior's log density in z."""
    return density_of(posterior, coordinates).target(coordinates.moves(), _multiplier_conditional(posterior.smoothing))


def dispersed_start(target: Target, rng: np.random.Generator) -> Array:
    entries = (target.gap_sizes, target.gap_rows.astype(np.int64), target.gap_starts.astype(np.int64))
    rows = sparse.csc_array(entries, shape=(len(target.gaps), target.slope.size))
    return dispersed(target.slope.size, lambda z: bool(np.all((target.gaps + rows @ z)[target.first_wall :] > 0)), rng)


def kernel_chain(
    posterior: CheckLossPosterior, target: Target, settings: Settings, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Coordinates (draw, regressor, horizon) and statistics of one chain, as `run_chain` defines them."""
    horizons, regressors = posterior.mode.shape
    size = posterior.mode.size
    literal = not posterior.whitened
    start = np.zeros(size) if literal else dispersed_start(target, rng)
    # The literal algorithm has its own order, and a learnt penalty needs the whole path to move between its draws.
    whole_sweeps = literal or target.shape > 0
    stretch = np.zeros(size, np.int64) if whole_sweeps else stretches(target)
    z = np.empty((settings.draws, size))
    statistics = np.empty((settings.draws, 3))
    run_chain(target, stretch, start, settings.tune, settings.fixed_sweeps, literal, rng, z, statistics)
    return z.reshape(settings.draws, regressors, horizons), statistics


def compile_kernel() -> None:
    """By a short chain on one row."""
    none = stacked_gaps([], 1)
    unit = sparse.eye_array(1, format="csr")
    density = Density(
        residuals=np.zeros((1, 1)),
        weights=np.ones(1),
        columns=np.ones((1, 1, 1)),
        roughness=none,
        laplace=none,
        walls=none,
        slope=np.zeros(1),
        precision=unit,
        effects=no_effects(1),
    )
    target = density.target(unit)
    run_chain(
        target,
        stretches(target),
        start=np.zeros(1),
        tune=0,
        thin=1,
        keep_adapting=False,
        rng=np.random.default_rng(0),
        draws=np.empty((1, 1)),
        statistics=np.empty((1, 3)),
    )
