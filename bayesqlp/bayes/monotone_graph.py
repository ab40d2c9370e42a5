"""The PyMC definition of the quasi-posterior of quantile curves that cannot cross.

Functions take the number of a ``response`` of the posterior, and its variables' names end in the ``suffix``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.cell_prior import wide_normal
from bayesqlp.bayes.check_loss import DataUnits
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.outcome_graph import Observations, add_outcome
from bayesqlp.bayes.shape_prior import DEGREES
from bayesqlp.bayes.variables_graph import add_prior_potential, dimension, times
from bayesqlp.bayes.whitened_graph import add_whitened

_WIDTH = 1000.0  # of the priors that stand for flat ones, in posterior deviations; they change no band by a thousandth
_NORMAL_DEGREES = 1e7  # with which a Student t is a normal


def _natural_map(units: DataUnits, splines: int) -> tuple[Array, Array]:
    """Weights (horizon, regressor, spline) in the data's units are ``matrix @ standardised + offset``."""
    matrix = np.diag(units.outcome_scale / units.scales)
    matrix[0, 1:] = -units.centers[1:] * np.diag(matrix)[1:]
    offset = np.zeros((len(units.horizons), len(matrix), splines))
    offset[:, 0, 0] = units.outcome_centers
    return matrix, offset


def _each_outcome(matrix: Array, weights: Any) -> Any:
    """``matrix @ weights`` for weights (outcome, regressor, spline)."""
    return compat.pymc().math.dot(weights.dimshuffle(0, 2, 1), matrix.T).dimshuffle(0, 2, 1)


def in_data_units(posterior: MonotonePosterior, response: int, weights: Any) -> Any:
    matrix, offset = _natural_map(posterior.units[response], posterior.shape[2])
    return _each_outcome(matrix, weights) + offset


def standardised(posterior: MonotonePosterior, response: int, weights: Any) -> Any:
    matrix, offset = _natural_map(posterior.units[response], posterior.shape[2])
    return _each_outcome(np.linalg.inv(matrix), weights - offset)


def _moments(posterior: MonotonePosterior, response: int, maps: Sequence[Array]) -> tuple[Array, Array]:
    """Roughly the posterior's, of a response's weights under each horizon's linear map."""
    approximation = posterior.approximation
    outcomes = posterior.responses[response]
    places = np.arange(approximation.center.size).reshape(approximation.center.shape)[outcomes].ravel()
    matrix = linalg.block_diag(*maps)
    covariance = matrix @ approximation.covariance[np.ix_(places, places)] @ matrix.T
    return matrix @ approximation.center[outcomes].ravel(), covariance


def _horizon(posterior: MonotonePosterior, response: int, suffix: str) -> str:
    return dimension("horizon", posterior.units[response].horizons.tolist(), suffix)


def _add_slopes(posterior: MonotonePosterior, response: int, intercepts: Any, horizon: str, suffix: str) -> Any:
    """Their weights (horizon, regressor after the constant, spline), from the shapes that have the prior."""
    from bayesqlp.bayes.transforms_graph import Whitening

    pm = compat.pymc()
    prior = posterior.shape_prior
    outcomes = range(posterior.shape[0])[posterior.responses[response]]
    shapes = prior.shapes[outcomes]
    size = (len(shapes), *prior.scales.shape)
    mean, covariance = _moments(posterior, response, [prior.variables(outcome) for outcome in outcomes])
    is_flat = np.isinf(prior.scales)
    variable = pm.StudentT(
        f"slope_shapes{suffix}",
        nu=np.where(prior.is_heavy.reshape(is_flat.shape), DEGREES, _NORMAL_DEGREES),
        mu=np.where(is_flat, mean.reshape(size), 0.0),
        sigma=np.where(is_flat, _WIDTH * np.sqrt(np.diag(covariance)).reshape(size), prior.scales),
        dims=(horizon, dimension("direction", range(size[1]), suffix), dimension("shape", range(size[2]), suffix)),
        default_transform=Whitening(mean, covariance, np.full(size, -np.inf), np.full(size, np.inf)),
    )
    fine = times(np.array([prior.fine_shapes(outcome) for outcome in outcomes]), intercepts)
    whole = variable + prior.stretches[outcomes][:, :, None] * fine[:, None, :]
    by_spline = (whole[:, :, None, :] * np.linalg.inv(shapes)[:, None]).sum(axis=3)
    return _each_outcome(np.linalg.inv(prior.directions[:, 1:]), by_spline)


def _add_intercepts(posterior: MonotonePosterior, response: int, horizon: str, suffix: str) -> Any:
    """Their weights (horizon, spline), from the quantile curve at the regressors' means, in the data's units."""
    _, regressors, splines = posterior.shape
    units = posterior.units[response]
    offset = _natural_map(units, splines)[1][:, 0]
    picking = units.outcome_scale * np.eye(splines, regressors * splines)
    mean, covariance = _moments(posterior, response, [picking] * len(offset))
    mean += offset.ravel()
    prior = wide_normal(_WIDTH * np.sqrt(np.diag(covariance)), mean).reshaped(offset.shape)
    dims = horizon, dimension("spline", range(splines), suffix)
    return (add_whitened(f"weights{suffix}", prior, mean, covariance, dims) - offset) / units.outcome_scale


def add_free_weights(posterior: MonotonePosterior, response: int, suffix: str) -> Any:
    """Standardised weights (horizon, regressor, spline), whose curves may cross."""
    horizon = _horizon(posterior, response, suffix)
    intercepts = _add_intercepts(posterior, response, horizon, suffix)
    slopes = _add_slopes(posterior, response, intercepts, horizon, suffix)
    return compat.pymc().math.concatenate([intercepts[:, None], slopes], axis=1)


def add_uncrossed(posterior: MonotonePosterior, response: int, free: Any, suffix: str) -> Any:
    """The reported weights, standardised like the ``free`` ones. ``noncrossing`` is by how much they differ."""
    from bayesqlp.bayes.uncrossing_graph import Uncross

    regions = posterior.regions[posterior.responses[response]]
    shape = len(regions), *posterior.shape[1:]
    horizon = _horizon(posterior, response, suffix)
    uncrossed = Uncross(regions)(free.reshape((len(regions), -1))).reshape(shape)
    compat.pymc().Deterministic(f"noncrossing{suffix}", abs(uncrossed - free).max(axis=(1, 2)), dims=horizon)
    return uncrossed


def add_whitened_view(posterior: MonotonePosterior, response: int, weights: Any, suffix: str) -> None:
    """``z``, a name that bare models must keep: the weights in coordinates in which they are about standard."""
    pm = compat.pymc()
    horizons = len(posterior.units[response].horizons)
    mean, covariance = _moments(posterior, response, [np.eye(posterior.approximation.center.shape[1])] * horizons)
    whitened = pm.math.dot(np.linalg.inv(np.linalg.cholesky(covariance)), weights.ravel() - mean)
    pm.Deterministic(f"z{suffix}", whitened, dims=dimension("coordinate", range(len(mean)), suffix))


def add_log_prior_view(posterior: MonotonePosterior, weights: Any, suffix: str) -> None:
    """``shrinkage``, a name that a bare `SQVAR` must keep: the log prior of its slopes, up to a constant."""
    pm = compat.pymc()
    squares = pm.math.dot(posterior.standard_rows[0], weights.ravel()) ** 2
    student = (DEGREES + 1) * pm.math.log(1 + squares / DEGREES)
    log_prior = -0.5 * pm.math.switch(posterior.shape_prior.is_heavy, student, squares).sum(keepdims=True)
    pm.Deterministic(f"shrinkage{suffix}", log_prior, dims=_horizon(posterior, 0, suffix))


def at_quantiles(weights: Any, basis: Array) -> Any:
    """Coefficients (tau, outcome, regressor), for the splines' values ``basis`` (tau, spline)."""
    return compat.pymc().math.dot(weights, basis.T).dimshuffle(2, 0, 1)


def add_likelihood(posterior: MonotonePosterior, response: int, free: Any, reported: Any | None, suffix: str) -> None:
    """An observation for each used row at each quantile of the grid, and the curvature that their loss lacks.

    The likelihood is that of the ``free`` weights, but predictions and interventions follow any ``reported`` ones.
    """
    pm = compat.pymc()
    likelihood = posterior.likelihood
    loss = likelihood.loss
    own = posterior.responses[response]
    outcomes = np.tile(loss.y[own], (len(loss.taus), 1, 1))
    sigmas = np.tile(likelihood.scales[own], (len(loss.taus), 1))
    observations = Observations(loss.x, outcomes, loss.used[own], loss.taus, sigmas, posterior.units[response])
    working = at_quantiles(free, loss.basis)
    if reported is None:
        add_outcome(observations, working, suffix)
    else:
        add_outcome(observations, at_quantiles(reported, loss.basis), suffix, working)
    if likelihood.covariances is not None:
        missing = (likelihood.precisions - likelihood.curvatures)[own]
        distance = (free - likelihood.center[own]).reshape((len(missing), -1))
        pm.Potential(f"curvature{suffix}", -0.5 * (times(missing, distance) * distance).sum())


def add_joint_densities(posterior: MonotonePosterior, free: Sequence[Any], suffixes: Sequence[str]) -> None:
    """The dependence between outcomes, and the priors that are not variables, for every response's weights."""
    pm = compat.pymc()
    every = pm.math.concatenate(list(free)).reshape((posterior.shape[0], -1))
    coupling = posterior.likelihood.coupling
    if len(coupling.signs):
        gaps = pm.math.dot(coupling.rows, every.ravel() - posterior.likelihood.center.ravel())
        pm.Potential("dependence", -0.5 * (coupling.signs * gaps**2).sum())
    for terms, suffix in zip(posterior.roughness, suffixes, strict=False):
        if len(terms.rates):
            pm.Potential(f"shrinkage{suffix}", -(terms.rates * abs(terms.gaps(every.ravel()))).sum())
    for cells in posterior.cells:
        add_prior_potential(f"{cells.name}_prior", cells.prior, cells.values(every))
