"""The PyMC definition of the quasi-posterior of quantile curves that cannot cross."""

from typing import Any

import numpy as np
from scipy import linalg

from bayesqlp.bayes import compat
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.inference.longrun import symmetric_root


def add_monotone(posterior: MonotonePosterior, suffix: str = "") -> Any:
    """Add the posterior to the current PyMC model, and return its weights (outcome, regressor, spline)."""
    add_weights = _add_simplex_weights if posterior.on_simplex else _add_walled_weights
    weights = add_weights(posterior, suffix)  # flattened
    _add_likelihood(posterior, weights, suffix)
    if len(posterior.prior.rates):
        _add_shrinkage(posterior, weights, suffix)
    if posterior.covariances is not None:
        _add_calibration(posterior, weights, suffix)
    return weights.reshape(posterior.optimum.shape)


def _add_walled_weights(posterior: MonotonePosterior, suffix: str) -> Any:
    """Weights from whitened coordinates, with no density beyond the walls."""
    pm = compat.pymc()
    approximation = posterior.approximation
    center = approximation.center  # (outcome, weight)
    z = pm.Flat(f"z{suffix}", shape=center.size)
    weights = center.ravel() + pm.math.dot(z, symmetric_root(np.linalg.inv(approximation.precision)))
    slack = pm.math.dot(weights.reshape((len(center), -1)), approximation.walls.T)
    pm.Potential(f"noncrossing{suffix}", pm.math.switch(pm.math.ge(slack, 0).all(), 0.0, -np.inf))
    return weights


def _add_simplex_weights(posterior: MonotonePosterior, suffix: str) -> Any:
    """Weights from the vertices' non-negative I-spline weights and whitened levels, the constant spline's weights."""
    pm = compat.pymc()
    outcomes, regressors, splines = posterior.optimum.shape
    center = posterior.approximation.center  # (outcome, weight)
    precision = posterior.approximation.precision

    central_vertex_weights = center @ posterior.approximation.walls.T
    vertex_weights = pm.HalfFlat(f"weights{suffix}", shape=central_vertex_weights.shape, initval=central_vertex_weights)
    from_vertices = np.kron(np.linalg.inv(posterior.problem.vertices), np.eye(splines - 1))
    rising = pm.math.dot(vertex_weights - central_vertex_weights, from_vertices.T).ravel()  # less the centre's

    # The levels follow the rising weights by their conditional mean, and z whitens what is left of them.
    is_level = np.arange(center.size) % splines == 0
    identity = np.eye(center.size)
    level_covariance = np.linalg.inv(precision[np.ix_(is_level, is_level)])
    following = precision[np.ix_(~is_level, is_level)] @ level_covariance @ identity[is_level]
    rising_directions = identity[~is_level] - following
    level_directions = symmetric_root(level_covariance) @ identity[is_level]
    z = pm.Flat(f"z{suffix}", shape=outcomes * regressors)
    return center.ravel() + pm.math.dot(rising, rising_directions) + pm.math.dot(z, level_directions)


def _add_likelihood(posterior: MonotonePosterior, weights: Any, suffix: str) -> None:
    """An asymmetric Laplace observation for each used row at each quantile."""
    pm = compat.pymc()
    problem = posterior.problem
    taus = problem.taus
    outcomes, regressors, splines = posterior.optimum.shape
    outcome_of, row_of = np.nonzero(problem.used)

    by_spline = weights.reshape((outcomes, regressors, splines)).dimshuffle(0, 2, 1).reshape((-1, regressors))
    curves = pm.math.dot(by_spline, problem.x.T).reshape((outcomes, splines, -1))
    used_curves = curves.dimshuffle(0, 2, 1)[outcome_of, row_of]  # (observation, spline)
    pm.AsymmetricLaplace(
        f"outcome{suffix}",
        q=taus,
        b=np.sqrt(taus * (1 - taus)) / posterior.scales[outcome_of, None],
        mu=pm.math.dot(used_curves, problem.basis.T),
        observed=np.repeat(problem.y[outcome_of, row_of, None], len(taus), axis=1),
    )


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
