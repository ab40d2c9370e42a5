"""A check-loss posterior as the compiled kernel reads it, and one chain of that kernel."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import CheckLossPosterior, Smoothing
from bayesqlp.bayes.coordinates import Coordinates
from bayesqlp.bayes.kernel import Target, aligned_zeros, run_chain, stretches
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.sparse import block_diagonal, by_column
from bayesqlp.solvers.basics import dense

_SIMD_WIDTH = 32  # rows are padded to whole registers; zeros add nothing to the loss


@dataclass(frozen=True)
class _AbsoluteTerms:
    """The log prior ``-sum(abs(gaps + rows @ u))``, with u flattened."""

    rows: sparse.csr_array
    gaps: Array


def _padded_data(posterior: CheckLossPosterior, coordinates: Coordinates) -> tuple[Array, Array]:
    """The regressors of u (horizon, regressor, row), and the residuals at z = 0 (horizon, row)."""
    horizons, regressors = posterior.mode.shape
    rows = len(posterior.x)
    padded = math.ceil(rows / _SIMD_WIDTH) * _SIMD_WIDTH
    columns = aligned_zeros((horizons, regressors, padded))
    np.matmul(coordinates.mixing.transpose(0, 2, 1), posterior.x.T, out=columns[:, :, :rows])
    columns[:, :, :rows] *= posterior.used[:, None, :]
    residuals = np.zeros((horizons, padded))
    residuals[:, :rows] = (posterior.y - coordinates.center @ posterior.x.T) * posterior.used
    return columns, residuals


def _roughness_terms(smoothing: Smoothing | None, coordinates: Coordinates) -> list[_AbsoluteTerms]:
    if smoothing is None:
        return []
    terms = []
    for regressor, path in smoothing.paths.items():
        rates = smoothing.rate * path.weights
        path_from_u = block_diagonal(coordinates.mixing[:, [regressor]])
        rows = sparse.csr_array(path.rows * rates[:, None]) @ path_from_u
        terms.append(_AbsoluteTerms(rows, rates * path.gaps(coordinates.center[:, regressor])))
    return terms


def _prior_terms(posterior: CheckLossPosterior, coordinates: Coordinates) -> tuple[list[_AbsoluteTerms], Array, Array]:
    """The Laplace priors; and the normal ones' slope (horizon, regressor) and precision, per horizon, in u."""
    laplace = []
    slope = np.zeros(posterior.mode.shape)
    precision = np.zeros(coordinates.mixing.shape)
    for prior in posterior.priors:
        rows = prior.rows @ coordinates.mixing / prior.scale[:, :, None]
        gaps = prior.gaps(coordinates.center) / prior.scale
        if prior.family == "Laplace":
            laplace.append(_AbsoluteTerms(block_diagonal(rows), gaps.ravel()))
        else:
            precision += rows.transpose(0, 2, 1) @ rows
            slope -= np.einsum("hr,hrk->hk", gaps, rows)
    return laplace, slope, precision


def _multiplier_conditional(smoothing: Smoothing | None) -> tuple[float, float]:
    """The Gamma shape and rate, before the roughness is added, of a learnt penalty over its first guess."""
    if smoothing is None or smoothing.hyperprior is None:
        return 0.0, 0.0
    shape, rate = smoothing.hyperprior
    return float(shape + smoothing.rank), float(rate * smoothing.penalty)


def kernel_target(posterior: CheckLossPosterior, coordinates: Coordinates) -> Target:
    """The posterior's log density in z."""
    moves = coordinates.moves()
    columns, residuals = _padded_data(posterior, coordinates)
    roughness = _roughness_terms(posterior.smoothing, coordinates)
    laplace, prior_slope, precision = _prior_terms(posterior, coordinates)
    absolute = roughness + laplace
    absolute_rows = np.zeros((0, posterior.mode.size))
    if absolute:
        absolute_rows = sparse.vstack([terms.rows for terms in absolute]) @ moves
    # The check loss is half the absolute loss, plus this linear term.
    asymmetry = columns.sum(axis=2) * ((posterior.tau - 0.5) / posterior.scale)[:, None]
    return Target(
        residuals,
        dense(0.5 / posterior.scale),
        columns.reshape(posterior.mode.size, -1),
        *by_column(moves),
        np.concatenate([np.zeros(0), *(terms.gaps for terms in absolute)]),
        *by_column(absolute_rows),
        sum(len(terms.gaps) for terms in roughness),
        *_multiplier_conditional(posterior.smoothing),
        dense((asymmetry + prior_slope).ravel() @ moves),
        *by_column(moves.T @ block_diagonal(precision) @ moves),
    )


def kernel_chain(
    posterior: CheckLossPosterior, target: Target, settings: Settings, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Coordinates (draw, regressor, horizon) and statistics of one chain, as `run_chain` defines them."""
    horizons, regressors = posterior.mode.shape
    size = posterior.mode.size
    literal = not posterior.whitened
    # Starts twice as wide as the posterior let R-hat see a failure to mix; the literal algorithm has none.
    start = np.zeros(size) if literal else 2.0 * rng.standard_normal(size)
    # The literal algorithm has its own order, and a learnt penalty needs the whole path to move between its draws.
    whole_sweeps = literal or target.shape > 0
    stretch = np.zeros(size, np.int64) if whole_sweeps else stretches(target)
    z = np.empty((settings.draws, size))
    statistics = np.empty((settings.draws, 3))
    run_chain(target, stretch, start, settings.tune, settings.sweeps(), literal, rng, z, statistics)
    return z.reshape(settings.draws, regressors, horizons), statistics
