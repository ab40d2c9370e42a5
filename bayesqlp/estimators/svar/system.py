"""One horizon's quantile equations, for all variables and quantiles, in standardised units.

Equations run over variables, then quantiles.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._arrays import spread_over_time
from bayesqlp._types import Array
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.errors import DataError
from bayesqlp.inference import corrected, factored
from bayesqlp.inference.density import normal_density
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.sandwich import weighted_rows

DENSITIES = ("residual", "kernel")
_LEAST_SCALE = 0.25  # of the average: a linear scale can turn negative, and its inverse weighs the rows
_FEWEST_NEIGHBOURS = 5
_NEWTON_STEPS = 120


@dataclass(frozen=True)
class Equations:
    x: Array  # (row, regressor)
    y: Array  # (equation, row)
    taus: Array  # (equation)
    first_step: Array  # (equation, regressor): each one's quantile regression


@dataclass(frozen=True)
class SystemFit:
    estimate: Array  # (equation, regressor)
    covariances: Array  # (equation, regressor, regressor). Beyond one step they hold for the shock's effect
    influence: Array  # (row, equation, regressor): what ties the estimates to each other and to the mean SVAR
    criterion: MomentPosterior | None  # (18), if the system is estimated efficiently


def _residuals(equations: Equations) -> Array:
    return factored.snapped(equations.y - equations.first_step @ equations.x.T)


def _signs(equations: Equations) -> Array:
    """Scores (equation, row) whose cross-products are the paper's T, with its known diagonal tau (1 - tau)."""
    return factored.sharp_signs(_residuals(equations), equations.taus)


def separate_fit(equations: Equations) -> SystemFit:
    """Equation by equation: Proposition 1 with identity weights."""
    x = equations.x
    taus = equations.taus
    rows = weighted_rows(x, corrected.densities_at_fit(_residuals(equations), taus, x))
    covariances = (taus * (1 - taus))[:, None, None] * (rows.swapaxes(1, 2) @ rows)
    psi = _signs(equations) * np.sqrt(len(x))
    return SystemFit(equations.first_step, covariances, (rows * psi[..., None]).swapaxes(0, 1), None)


def _location_scale_densities(equations: Equations) -> Array:
    """Densities (equation, row) of errors that are a common shape times a scale linear in the regressors."""
    x = equations.x
    residuals = _residuals(equations)
    sizes = np.abs(residuals - np.median(residuals, axis=1, keepdims=True))
    scales = np.maximum(sizes @ np.linalg.pinv(x).T @ x.T, _LEAST_SCALE * sizes.mean(axis=1, keepdims=True))
    of_shape = corrected.densities_at_fit(residuals / scales, equations.taus, x).mean(axis=1, keepdims=True)
    return of_shape / scales


def _product_kernel_densities(equations: Equations) -> Array:
    """Equation (17), with normal kernels, the normal reference bandwidth, and the sparsest 1% of rows trimmed."""
    points = equations.x[:, 1:] / equations.x[:, 1:].std(axis=0)
    rows, dimensions = points.shape
    bandwidth = (4 / (dimensions + 3) / rows) ** (1 / (dimensions + 5))
    outcome_bandwidths = bandwidth * equations.y.std(axis=1, keepdims=True)
    fitted = equations.first_step @ equations.x.T
    densities = np.empty(equations.y.shape)
    neighbours = np.empty(rows)
    for t, point in enumerate(points):
        closeness = np.exp(-0.5 * np.sum((points - point) ** 2, axis=1) / bandwidth**2)
        neighbours[t] = closeness.sum()
        kernels = normal_density((equations.y - fitted[:, [t]]) / outcome_bandwidths) / outcome_bandwidths
        densities[:, t] = kernels @ closeness / neighbours[t]
    if np.median(neighbours) < _FEWEST_NEIGHBOURS:
        raise DataError(
            f"With {dimensions} regressors, the product kernel finds next to no neighbours among {rows} rows. Use "
            "density='residual'."
        )
    return densities * (neighbours > np.quantile(neighbours, 0.01))


def _efficient_criterion(equations: Equations, density: str) -> MomentPosterior:
    """The criterion (18), whose prior and coordinates come from the separate fit."""
    x = equations.x
    densities = _product_kernel_densities(equations) if density == "kernel" else _location_scale_densities(equations)
    signs = _signs(equations)
    score_covariance = signs @ signs.T
    if np.linalg.cond(score_covariance) > 1e8:
        raise DataError(
            "Two quantiles of one variable have the same observations below them, as happens when it is often "
            "zero. Use fewer quantiles, or criterion='laplace'."
        )
    score_precision = np.linalg.inv(score_covariance)
    weighted_x = (densities.T[:, :, None] * x[:, None, :]).reshape(len(x), -1)  # (row, equation and regressor)
    information = (weighted_x.T @ weighted_x) * np.kron(score_precision, np.ones((x.shape[1], x.shape[1])))
    return MomentPosterior(
        x=x,
        y=equations.y,
        taus=equations.taus,
        weights=densities.T[:, :, None] * score_precision,
        whitener=symmetric_root(information, -0.5),
        center=equations.first_step,
        roots=np.linalg.cholesky(separate_fit(equations).covariances),
        instruments=x,
    )


def _nearest_root(criterion: MomentPosterior) -> Array:
    """Where the efficient moments (16) are closest to zero, on a damped Newton path from the first step."""
    current = criterion.center + 1e-6 * criterion.roots.sum(axis=2)  # off the interpolated rows
    best = current
    lowest = np.inf
    for iteration in range(_NEWTON_STEPS):
        moment = criterion.moment(current)
        if moment @ moment < lowest:
            best = current
            lowest = moment @ moment
        newton_step = (criterion.whitener.T @ moment).reshape(current.shape)
        current = current + newton_step / (1.5 + iteration / 3)
    return best


def efficient_fit(equations: Equations, density: str) -> SystemFit:
    """All equations together: Proposition 2."""
    x = equations.x
    criterion = _efficient_criterion(equations, density)
    roots = criterion.whitener.reshape(-1, *equations.first_step.shape).swapaxes(0, 1)  # (equation, moment, regressor)
    psi = _signs(equations) * np.sqrt(len(x))
    moment_terms = np.einsum("tef,ft->te", criterion.weights, psi)[:, :, None] * x[:, None, :]
    influence = moment_terms.reshape(len(x), -1) @ (criterion.whitener.T @ criterion.whitener)
    return SystemFit(
        _nearest_root(criterion), roots.swapaxes(1, 2) @ roots, influence.reshape(moment_terms.shape), criterion
    )


def allowing_for_clusters(fit: SystemFit, equations: Equations, times: Array) -> SystemFit:
    """For the one-step equations, whose slopes on persistent lags make QIRF2. Their rows lie at these ``times``."""
    x = spread_over_time(equations.x, times)
    signs = spread_over_time(_signs(equations).T, times).T
    pairs = zip(fit.covariances, signs, strict=True)
    return replace(fit, covariances=np.array([factored.with_clustered_hits(each, x, own) for each, own in pairs]))


def covariance_root(fit: SystemFit) -> Array:
    """The influence, with each equation's own covariance made that of the propositions, which is far less noisy."""
    rescaled = [
        own @ (symmetric_root(own.T @ own, -0.5).T @ symmetric_root(covariance))
        for own, covariance in zip(fit.influence.swapaxes(0, 1), fit.covariances, strict=True)
    ]
    return np.stack(rescaled, axis=1)
