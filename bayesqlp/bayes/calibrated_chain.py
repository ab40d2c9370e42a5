"""A calibrated posterior as the compiled kernel reads it, when priors on the reported parameters tie all regressions.

The kernel's u holds every regression's own (horizon, regressor), and then the working parameters without a regression.
A regression's last entries are its working parameters less their start; the others whiten the controls given those.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, split_working
from bayesqlp.bayes.check_loss_chain import Density, Gaps, density_of, dispersed_start, stacked_gaps, walls_of
from bayesqlp.bayes.coordinates import Coordinates
from bayesqlp.bayes.expectation_propagation import Approximation
from bayesqlp.bayes.kernel import Effects, Target, aligned_zeros, run_chain
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.sparse import by_column
from bayesqlp.inference.longrun import symmetric_root

_NEGLIGIBLE = 0.01  # of a working parameter's deviation given the others; a move leaves it alone below that


def _coordinates(approximation: Approximation, start: Array) -> Coordinates:
    """Of one regression, whose shock's coefficients (column, horizon) ``start`` here."""
    horizons, regressors, columns = approximation.on_path.shape
    precisions = np.linalg.inv(approximation.covariances)[:, :-columns, :-columns]
    mixing = np.zeros((horizons, regressors, regressors))
    mixing[:, :-columns, :-columns] = np.linalg.inv(np.linalg.cholesky(precisions)).swapaxes(1, 2)
    mixing[:, :-columns, -columns:] = approximation.on_path[:, :-columns]
    mixing[:, -columns:, -columns:] = np.eye(columns)
    return Coordinates(approximation.given(start), mixing, np.tile(np.eye(horizons), (regressors, 1, 1)))


def _working_start(posterior: CalibratedPosterior) -> Array:
    """The approximate mean, which is strictly inside any bounds once it has settled."""
    mean, _ = posterior.working_normal
    terms = posterior.terms
    reported = posterior.calibration.reported(mean)
    margin = 1e-6 * np.minimum(np.sqrt(np.diag(posterior.calibration.covariance)), terms.upper - terms.lower)
    return posterior.calibration.working(np.clip(reported, terms.lower + margin, terms.upper - margin))


def _working_moves(posterior: CalibratedPosterior) -> Array:
    """(working parameter, move): they whiten the approximation, and under a weak prior each moves few regressions."""
    _, covariance = posterior.working_normal
    moves = symmetric_root(covariance).T
    sizes = np.abs(moves) * np.linalg.norm(np.linalg.inv(moves), axis=0)[:, None]
    return np.where(sizes > _NEGLIGIBLE, moves, 0.0)


def _padded(arrays: list[Array]) -> Array:
    """Blocks (block, ..., row) in one array; zeros add nothing to the loss."""
    joined = aligned_zeros((sum(map(len, arrays)), *np.max([each.shape[1:] for each in arrays], axis=0)))
    start = 0
    for each in arrays:
        joined[start : start + len(each), ..., : each.shape[-1]] = each
        start += len(each)
    return joined


def _joined_effects(parts: list[Effects]) -> Effects:
    """The regressions of a panel share their rows."""
    by_block = ("sizes", "slopes", "precisions", "steps")
    return parts[0]._replace(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in by_block})


def _joined(densities: list[Density], normals: Array) -> Density:
    """Independent regressions with equally many regressors, then standard ``normals`` that start at these values."""
    count = len(normals)

    def side_by_side(parts: list[Gaps]) -> Gaps:
        rows = sparse.block_diag([*(part.rows for part in parts), sparse.csr_array((0, count))], format="csr")
        return Gaps(sparse.csr_array(rows), np.concatenate([part.at_zero for part in parts]))

    return Density(
        residuals=_padded([each.residuals for each in densities]),
        weights=np.concatenate([each.weights for each in densities]),
        columns=_padded([each.columns for each in densities]),
        roughness=side_by_side([each.roughness for each in densities]),
        laplace=side_by_side([each.laplace for each in densities]),
        walls=side_by_side([each.walls for each in densities]),
        slope=np.concatenate([*(each.slope for each in densities), -normals]),
        precision=sparse.block_diag([*(each.precision for each in densities), sparse.eye_array(count)], format="csr"),
        effects=_joined_effects([each.effects for each in densities]),
    )


def _with_priors(density: Density, posterior: CalibratedPosterior, reported: Gaps) -> Density:
    """With the priors on the ``reported`` parameters."""
    terms = posterior.terms
    size = len(density.slope)
    distances = reported.at_zero - terms.centers
    kinked = terms.rates > 0
    scaled = Gaps((sparse.diags_array(terms.rates) @ reported.rows)[kinked], (terms.rates * distances)[kinked])
    return replace(
        density,
        laplace=stacked_gaps([density.laplace, scaled], size),
        walls=stacked_gaps([density.walls, *walls_of(reported, terms.lower, terms.upper)], size),
        slope=density.slope - (terms.precisions * distances) @ reported.rows,
        precision=density.precision + reported.rows.T @ sparse.diags_array(terms.precisions) @ reported.rows,
    )


def _with_own_columns(target: Target, density: Density, moves: sparse.csr_array, places: Array) -> Target:
    """The kernel takes one column of a block for each move, so moves of several get a combined one."""
    blocks, regressors, rows = density.columns.shape
    own = moves[: blocks * regressors][:, places].toarray().reshape(blocks, regressors, -1)
    columns = aligned_zeros((blocks, regressors + len(places), rows))
    columns[:, :regressors] = density.columns
    columns[:, regressors:] = own.swapaxes(1, 2) @ density.columns

    sizes = sparse.lil_array((blocks * columns.shape[1], moves.shape[1]))
    controls = np.setdiff1d(np.arange(blocks * regressors), places)
    sizes[controls // regressors * columns.shape[1] + controls % regressors, controls] = 1.0
    block, move = np.nonzero(own.any(axis=1))
    sizes[block * columns.shape[1] + regressors + move, places[move]] = 1.0
    starts, move_columns, move_sizes = by_column(sizes)
    return target._replace(
        columns=columns.reshape(-1, rows), move_starts=starts, move_columns=move_columns, move_sizes=move_sizes
    )


@dataclass(frozen=True)
class JointTarget:
    target: Target
    start: Array  # the working parameters at z = 0
    places: Array  # of the working parameters in u, and of their moves in z
    moves: Array

    def chain(self, settings: Settings, rng: np.random.Generator) -> tuple[Array, Array]:
        """The working parameters (draw, parameter), and the statistics that `run_chain` defines."""
        start = dispersed_start(self.target, rng)
        draws = np.empty((settings.draws, start.size))
        statistics = np.empty((settings.draws, 3))
        one_stretch = np.zeros(start.size, np.int64)
        run_chain(self.target, one_stretch, start, settings.tune, settings.fixed_sweeps, False, rng, draws, statistics)
        return self.start + draws[:, self.places] @ self.moves.T, statistics


def _working_places(coordinates: list[Coordinates], columns: int, working: int) -> Array:
    """Where each of the ``working`` parameters lies in u."""
    places = []
    start = 0
    for each in coordinates:
        own = start + np.arange(each.center.size).reshape(each.center.shape)
        places += own[:, -columns:].T.ravel().tolist()
        start += own.size
    return np.append(places, start + np.arange(working - len(places)))


def joint_target(posterior: CalibratedPosterior) -> JointTarget:
    start = _working_start(posterior)
    approximations = [each for model in posterior.models for each in model.approximations]
    shocks = [each for by_quantile in split_working(posterior.models, start) for each in by_quantile]
    coordinates = list(map(_coordinates, approximations, shocks))
    regressions = [each for model in posterior.models for each in model.posteriors]
    columns = regressions[0].shock_columns
    in_regressions = sum(columns * len(each.y) for each in regressions)
    density = _joined(list(map(density_of, regressions, coordinates)), start[in_regressions:])

    size = len(density.slope)
    places = _working_places(coordinates, columns, len(start))
    picking = sparse.eye_array(size, format="csr")[places]
    reported = Gaps(sparse.csr_array(posterior.calibration.matrix) @ picking, posterior.calibration.reported(start))
    density = _with_priors(density, posterior, reported)

    working_moves = _working_moves(posterior)
    moves = sparse.eye_array(size) - picking.T @ picking + picking.T @ sparse.csr_array(working_moves) @ picking
    target = density.target(moves)
    if columns > 1:
        target = _with_own_columns(target, density, sparse.csr_array(moves), places)
    return JointTarget(target, start, places, working_moves)
