"""Coordinates in which a check-loss posterior is about standard normal, so that one-coordinate moves mix well."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.expectation_propagation import approximate
from bayesqlp.bayes.paths import whitening_paths
from bayesqlp.errors import SolverError
from bayesqlp.solvers.basics import whitener

_MOST_PRODUCTS = 20_000_000  # numbers that finding the moments would hold in memory


@dataclass(frozen=True)
class Coordinates:
    """``coefficients[h] = center[h] + mixing[h] @ u[h]``, where ``u[:, k] = paths[k] @ z[k]``."""

    center: Array  # (horizon, regressor)
    mixing: Array  # (horizon, regressor, regressor)
    paths: Array  # (regressor, horizon, horizon)

    def coefficients(self, z: Array) -> Array:
        """Coefficients (draw, horizon, regressor) of coordinates (draw, regressor, horizon)."""
        u = z.transpose(1, 0, 2) @ self.paths.transpose(0, 2, 1)  # (regressor, draw, horizon)
        moved = np.ascontiguousarray(u.transpose(2, 1, 0)) @ self.mixing.transpose(0, 2, 1)
        return self.center + moved.swapaxes(0, 1)

    def moves(self) -> sparse.csc_array:
        """The map from flattened z to flattened u."""
        regressors, horizons, _ = self.paths.shape
        k, h, j = np.nonzero(self.paths)
        size = regressors * horizons
        return sparse.csc_array((self.paths[k, h, j], (h * regressors + k, k * horizons + j)), shape=(size, size))


def _curvature(posterior: CheckLossPosterior, basis: Array) -> Array:
    """(horizon, regressor, regressor), for the orthonormal regressors ``x @ basis`` and without smoothing."""
    orthonormal = posterior.x @ basis / posterior.density_scales[:, None]
    grams = np.array([orthonormal[used].T @ orthonormal[used] for used in posterior.used])
    of_likelihood = grams * (posterior.density / posterior.scale)[:, None, None]
    return of_likelihood + basis.T @ posterior.prior_precisions() @ basis


def _residualised_shock(basis: Array, curvature: Array, smoothed_columns: int) -> Array:
    """Per horizon, orthonormal controls and the shock residualised on them.

    Each of the last ``smoothed_columns`` coefficients is moved by its own u alone, so that its prior is one on that u.
    """
    mixing = basis @ np.linalg.inv(np.linalg.cholesky(curvature).transpose(0, 2, 1))
    last = slice(-max(smoothed_columns, 1), None)
    mixing[:, :, last] = mixing[:, :, last] @ np.linalg.inv(mixing[:, last, last])
    mixing[:, last, last] = np.eye(max(smoothed_columns, 1))  # exactly, so that moves stay sparse
    return mixing


def _principal_axes(x: Array) -> Array:
    """Where all slopes share one prior, any rotation of them keeps it; this one also suits the data."""
    rotation = np.eye(x.shape[1])
    rotation[1:, 1:] = linalg.eigh(np.atleast_2d(np.cov(x[:, 1:].T)))[1]
    return rotation


def _mixing(posterior: CheckLossPosterior, basis: Array, curvature: Array) -> Array:
    smoothed_columns = 0 if posterior.smoothing is None else len(posterior.smoothing.paths)
    if not posterior.whitened:
        return np.broadcast_to(np.eye(len(basis)), curvature.shape)
    if smoothed_columns <= posterior.shock_columns:
        return _residualised_shock(basis, curvature, smoothed_columns)
    return np.broadcast_to(_principal_axes(posterior.x), curvature.shape)


def _paths(posterior: CheckLossPosterior, curvatures: Array) -> Array:
    """Directions over the horizons for each u, whose ``curvatures`` are (regressor, horizon)."""
    smoothing = posterior.smoothing
    roughness = {}
    if smoothing is not None:
        roughness = {regressor: smoothing.precision(regressor) for regressor in smoothing.paths}
    paths = []
    for regressor, curvature in enumerate(curvatures):
        precision = np.diag(curvature) + roughness.get(regressor, 0.0)
        if regressor in roughness and posterior.whitened:
            paths.append(whitening_paths(precision))
        else:
            paths.append(np.diag(np.diag(precision) ** -0.5))
    return np.array(paths)


def _towards_priors(posterior: CheckLossPosterior, around_mode: Coordinates) -> Array:
    """One Newton step from the mode, or chains would have far to walk when a prior is tight."""
    gradient = np.zeros(posterior.mode.shape)
    for prior in posterior.priors:
        gradient -= (prior.gaps(posterior.mode) / prior.cells.variance) @ prior.rows
    in_u = np.einsum("hik,hi->hk", around_mode.mixing, gradient)
    in_z = np.einsum("khj,hk->kj", around_mode.paths, in_u)
    return around_mode.coefficients(in_z[None])[0]


def _within_bounds(posterior: CheckLossPosterior, coordinates: Coordinates) -> Array:
    """The centre, moved along the posterior's main axes to half a deviation inside the bounds that it breaks."""
    center = coordinates.center.copy()
    deviations = np.linalg.norm(coordinates.paths, axis=2).T  # (horizon, regressor), of u
    for h, root in enumerate(coordinates.mixing * deviations[:, None, :]):
        for prior in posterior.priors:
            cells = prior.cells
            if not cells.bounded[h].any():
                continue
            rows = prior.rows @ root
            margin = np.minimum(np.linalg.norm(rows, axis=1) / 2, (cells.upper[h] - cells.lower[h]) / 4)
            values = prior.values(center)[h]
            inside = np.clip(values, cells.lower[h] + margin, cells.upper[h] - margin)
            center[h] += root @ np.linalg.lstsq(rows, inside - values, rcond=None)[0]
    return center


def _around(posterior: CheckLossPosterior, center: Array, basis: Array, curvature: Array) -> Coordinates:
    mixing = np.ascontiguousarray(_mixing(posterior, basis, curvature))
    directions = np.linalg.solve(basis, mixing)
    paths = _paths(posterior, np.einsum("hik,hik->kh", directions, curvature @ directions))
    return Coordinates(center, mixing, paths)


def _kept_within_bounds(posterior: CheckLossPosterior, coordinates: Coordinates) -> Coordinates:
    return replace(coordinates, center=_within_bounds(posterior, coordinates))


def whitened_coordinates(posterior: CheckLossPosterior) -> Coordinates:
    """By the large-sample normal. The literal algorithm's, whose posterior is not ``whitened``, only scale."""
    basis = whitener(posterior.x)
    around_mode = _around(posterior, posterior.mode, basis, _curvature(posterior, basis))
    return _kept_within_bounds(posterior, replace(around_mode, center=_towards_priors(posterior, around_mode)))


def matched_coordinates(posterior: CheckLossPosterior) -> Coordinates:
    """By the posterior's own means and covariances, which in a tail are far from the large-sample ones.

    Coordinates decide only how fast a chain mixes, so those serve where the moments are costly or not to be had.
    """
    smooths_controls = posterior.smoothing is not None and len(posterior.smoothing.paths) > posterior.shock_columns
    rows, regressors = posterior.x.shape
    if smooths_controls or rows * regressors**2 > _MOST_PRODUCTS:
        return whitened_coordinates(posterior)
    basis = whitener(posterior.x)
    try:
        with np.errstate(invalid="raise"):  # a huge penalty leaves negative variances
            normal = approximate(posterior)
        matched = _around(posterior, normal.means, basis, basis.T @ normal.own_precisions @ basis)
    except (SolverError, FloatingPointError, np.linalg.LinAlgError):
        return whitened_coordinates(posterior)
    return _kept_within_bounds(posterior, matched)
