"""The PyMC definition of the quasi-posterior of quantile curves that cannot cross."""

from typing import Any

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.cell_prior import CellPrior
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.outcome_graph import Observations, add_outcome
from bayesqlp.bayes.variables_graph import add_coordinates, dimension
from bayesqlp.bayes.whitened_graph import add_whitened
from bayesqlp.inference.longrun import symmetric_root

_WIDTH = 1000.0  # of the priors that stand for flat ones, in posterior deviations; they change no band by a thousandth


def _natural_map(posterior: MonotonePosterior) -> tuple[Array, Array]:
    """Weights (horizon, regressor, spline) in the data's units are ``matrix @ standardised + offset``."""
    units = posterior.units
    matrix = np.diag(units.outcome_scale / units.scales)
    matrix[0, 1:] = -units.centers[1:] * np.diag(matrix)[1:]
    offset = np.zeros(posterior.optimum.shape)
    offset[:, 0, 0] = units.outcome_centers
    return matrix, offset


def _each_outcome(matrix: Array, weights: Any) -> Any:
    """``matrix @ weights`` for weights (outcome, regressor, spline)."""
    return (matrix[:, :, None] * weights[:, None]).sum(axis=2)


def in_data_units(posterior: MonotonePosterior, weights: Any) -> Any:
    matrix, offset = _natural_map(posterior)
    return _each_outcome(matrix, weights) + offset


def standardised(posterior: MonotonePosterior, weights: Any) -> Any:
    matrix, offset = _natural_map(posterior)
    return _each_outcome(np.linalg.inv(matrix), weights - offset)


def weight_dimensions(posterior: MonotonePosterior, suffix: str) -> tuple[str, str, str]:
    return (
        dimension("horizon", posterior.units.horizons.tolist(), suffix),
        dimension("regressor", posterior.units.terms, suffix),
        dimension("spline", range(posterior.optimum.shape[2]), suffix),
    )


def add_weights(posterior: MonotonePosterior, suffix: str = "") -> Any:
    """Standardised weights (outcome, regressor, spline), from a variable in the data's units.

    On a simplex it is ``weights``, those of each vertex's quantile curve: a level, and non-negative I-spline weights.
    Otherwise it is ``coefficient_weights``, which have no density where curves cross.
    """
    outcomes, regressors, splines = posterior.optimum.shape
    units = posterior.units
    horizon, regressor, spline = weight_dimensions(posterior, suffix)
    lower = np.full(posterior.optimum.shape, -np.inf)
    matrix, offset = _natural_map(posterior)
    name = "coefficient_weights"
    if posterior.on_simplex:
        name = "weights"
        regressor = dimension("vertex", range(regressors), suffix)
        matrix = posterior.problem.vertices * units.outcome_scale
        offset[:, :, 0] = units.outcome_centers[:, None]
        lower[:, :, 1:] = 0.0

    flat_map = np.kron(np.eye(outcomes), np.kron(matrix, np.eye(splines)))
    mean = flat_map @ posterior.approximation.center.ravel() + offset.ravel()
    covariance = flat_map @ np.linalg.solve(posterior.approximation.precision, flat_map.T)
    scale = _WIDTH * np.sqrt(np.diag(covariance)).reshape(lower.shape)
    prior = CellPrior("Normal", mean.reshape(lower.shape), scale, lower, np.full(lower.shape, np.inf))
    variable = add_whitened(name + suffix, prior, mean, covariance, (horizon, regressor, spline))
    weights = _each_outcome(np.linalg.inv(matrix), variable - offset)
    if not posterior.on_simplex:
        _add_walls(posterior, weights, suffix)
    return weights


def _add_walls(posterior: MonotonePosterior, weights: Any, suffix: str) -> None:
    pm = compat.pymc()
    slack = pm.math.dot(weights.reshape((len(posterior.optimum), -1)), posterior.approximation.walls.T)
    pm.Potential(f"noncrossing{suffix}", pm.math.switch(pm.math.ge(slack, 0).all(), 0.0, -np.inf))


def _add_z(size: int, suffix: str) -> Any:
    def from_the_prior() -> Any:
        return compat.pymc().Normal.dist(0.0, _WIDTH, shape=size)

    return add_coordinates(f"z{suffix}", from_the_prior, [dimension("coordinate", range(size), suffix)])


def add_whitened_weights(posterior: MonotonePosterior, suffix: str = "") -> Any:
    """The same weights as the samplers of `sample` move them, from whitened coordinates ``z``."""
    if posterior.on_simplex:
        return _add_simplex_weights(posterior, suffix).reshape(posterior.optimum.shape)
    approximation = posterior.approximation
    z = _add_z(approximation.center.size, suffix)
    moved = compat.pymc().math.dot(z, symmetric_root(np.linalg.inv(approximation.precision)))
    weights = (approximation.center.ravel() + moved).reshape(posterior.optimum.shape)
    _add_walls(posterior, weights, suffix)
    return weights


def _add_simplex_weights(posterior: MonotonePosterior, suffix: str) -> Any:
    """Weights from the vertices' non-negative I-spline weights and whitened levels, the constant spline's weights."""
    pm = compat.pymc()
    outcomes, regressors, splines = posterior.optimum.shape
    center = posterior.approximation.center  # (outcome, weight)
    precision = posterior.approximation.precision

    central_vertex_weights = center @ posterior.approximation.walls.T
    walls = dimension("wall", range(central_vertex_weights.shape[1]), suffix)
    vertex_weights = add_coordinates(
        f"weights{suffix}",
        lambda: pm.HalfNormal.dist(_WIDTH * central_vertex_weights),
        (weight_dimensions(posterior, suffix)[0], walls),
        start=central_vertex_weights,
        transform=pm.distributions.transforms.log,
    )
    from_vertices = np.kron(np.linalg.inv(posterior.problem.vertices), np.eye(splines - 1))
    rising = pm.math.dot(vertex_weights - central_vertex_weights, from_vertices.T).ravel()  # less the centre's

    # The levels follow the rising weights by their conditional mean, and z whitens what is left of them.
    is_level = np.arange(center.size) % splines == 0
    identity = np.eye(center.size)
    level_covariance = np.linalg.inv(precision[np.ix_(is_level, is_level)])
    following = precision[np.ix_(~is_level, is_level)] @ level_covariance @ identity[is_level]
    rising_directions = identity[~is_level] - following
    level_directions = symmetric_root(level_covariance) @ identity[is_level]
    z = _add_z(outcomes * regressors, suffix)
    return center.ravel() + pm.math.dot(rising, rising_directions) + pm.math.dot(z, level_directions)


def at_quantiles(weights: Any, basis: Array) -> Any:
    """Coefficients (tau, outcome, regressor), for the splines' values ``basis`` (tau, spline)."""
    return (weights[None] * basis[:, None, None, :]).sum(axis=3)


def add_monotone_densities(posterior: MonotonePosterior, weights: Any, suffix: str = "") -> None:
    """The likelihood, with an observation for each used row at each quantile of the grid, and the shrinkage prior."""
    problem = posterior.problem
    quantiles = len(problem.taus)
    outcomes = np.tile(problem.y, (quantiles, 1, 1))
    sigmas = np.tile(posterior.scales, (quantiles, 1))
    observations = Observations(problem.x, outcomes, problem.used, problem.taus, sigmas, posterior.units)
    add_outcome(observations, at_quantiles(weights, problem.basis), suffix)
    if len(posterior.prior.rates):
        _add_shrinkage(posterior, weights.ravel(), suffix)
    if posterior.covariances is not None:
        _add_calibration(posterior, weights.ravel(), suffix)


def _add_shrinkage(posterior: MonotonePosterior, weights: Any, suffix: str) -> None:
    pm = compat.pymc()
    squares = (posterior.prior.gaps(weights) ** 2).sum(axis=1)
    lengths = pm.math.sqrt(squares + 1e-30)  # so that zero has a gradient
    pm.Potential(f"shrinkage{suffix}", -(posterior.prior.rates * lengths).sum())


def _add_calibration(posterior: MonotonePosterior, weights: Any, suffix: str) -> None:
    """The normal term around the optimum that supplies the curvature which the scaled loss lacks."""
    pm = compat.pymc()
    missing = linalg.block_diag(*(posterior.precisions - posterior.curvatures)) + posterior.coupling.precision
    distance = weights - posterior.optimum.ravel()
    pm.Potential(f"calibration{suffix}", -0.5 * (pm.math.dot(missing, distance) * distance).sum())
