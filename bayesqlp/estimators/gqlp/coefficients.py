"""The whole structural quantile function, given the shock's slope: what estimates and posteriors both need of it."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.gqlp.solve import ResponseCells
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.longrun import bartlett_root, long_run_variance
from bayesqlp.inference.sandwich import scores
from bayesqlp.results.frames import TERM_DIMS
from bayesqlp.solvers.level_walk import lower_quantiles


def slope_influence(response: ResponseCells) -> Array:
    """(time, tau, horizon), on the shock's slope."""
    influence = np.zeros((response.projection.times[-1] + 1, *response.slopes.shape[:2]))
    for q, h in np.ndindex(influence.shape[1:]):
        cell = response.cells[q][h]
        influence[cell.rows.times, q, h] = cell.influence[:, -1]
    return influence


def slope_root(response: ResponseCells) -> Array:
    """Of the slopes' joint covariance; correlations need a common bandwidth to be positive definite."""
    return bartlett_root(slope_influence(response), response.projection.horizon)


def coefficients_at(response: ResponseCells, path: Array, start: Array, weights: Array | None = None) -> Array:
    """Coefficients (..., tau, horizon, term) with the shock's slope at ``path``, under ``weights`` (..., row).

    The other slopes follow it along the ridge from ``start``, and the intercept is the quantile of what is left.
    """
    slopes = start + (path - start[..., -1])[..., None] * response.ridges
    row_weights = response.projection.row_weights * (1.0 if weights is None else weights)
    intercepts = np.empty(path.shape)
    for q, h in np.ndindex(path.shape[-2:]):
        cell = response.cells[q][h]
        residuals = cell.rows.y - slopes[..., q, h, :] @ cell.rows.shock.T
        intercepts[..., q, h] = lower_quantiles(residuals, row_weights[..., response.projection.used[h]], cell.tau)
    return np.concatenate([intercepts[..., None], slopes], axis=-1)


def completed_draws(response: ResponseCells, paths: Array, rng: np.random.Generator) -> Array:
    """Draws (draw, tau, horizon, term) of all coefficients: the others are normal given the slope's ``paths``."""
    covariance = response.covariances
    regression_on_slope = covariance[..., -1] / covariance[..., -1:, -1]
    conditional = covariance - regression_on_slope[..., :, None] * covariance[..., None, -1, :]
    variances, axes = np.linalg.eigh(conditional)
    noise = rng.standard_normal((*paths.shape, covariance.shape[-1])) * np.sqrt(np.maximum(variances, 0))
    mean = paths.mean(axis=0)
    expected = coefficients_at(response, mean, response.slopes) + (paths - mean)[..., None] * regression_on_slope
    draws = expected + np.einsum("qhij,sqhj->sqhi", axes, noise)
    draws[..., -1] = paths
    return draws


def _sample_quantile_errors(projection: Projection, residuals: Array, taus: Array) -> Array:
    """Of sample quantiles, whose ``residuals`` (tau, row) are serially dependent."""
    if np.ptp(residuals) == 0:
        return np.zeros(len(taus))
    signs = projection.on_calendar((scores(residuals, taus) * projection.row_weights).T)
    variance = long_run_variance(signs - signs.mean(axis=0), int(np.sqrt(len(signs))))
    return np.sqrt(variance) / (powell_weights(residuals, taus) @ projection.row_weights)


def _impact_intercepts(draft: Draft, projection: Projection, slope: float) -> tuple[Array, Array]:
    """Where the ``slope`` on impact is known, the quantiles' level is still not: its estimates and errors by tau."""
    taus = draft.inputs.taus
    (outcome,) = projection.outcome.of(draft.data[projection.response].to_numpy(), 0)
    shock = draft.data[projection.terms[-1].column].to_numpy()
    without_shock = (outcome - slope * shock)[projection.rows]
    intercepts = np.quantile(without_shock, taus, method="inverted_cdf", weights=projection.weights)
    return intercepts, _sample_quantile_errors(projection, without_shock - intercepts[:, None], taus)


def add_quantile_function(
    draft: Draft, estimates: Sequence[Array], centers: Sequence[Array], draws: Sequence[Array]
) -> None:
    """From each response's standardised coefficients, those that their intervals surround, and their draws."""
    projections = draft.units.projections
    natural_estimates = np.array([each.natural(own) for each, own in zip(projections, estimates, strict=True)])
    natural_centers = np.array([each.natural(own) for each, own in zip(projections, centers, strict=True)])
    natural_draws = np.stack([each.natural(own) for each, own in zip(projections, draws, strict=True)], axis=1)
    errors = natural_draws.std(axis=0, ddof=1)
    for response, projection in enumerate(projections):
        if projection.known is None:
            continue
        intercepts, intercept_errors = _impact_intercepts(draft, projection, projection.known)
        noise = generator(0, "impact").standard_normal((len(natural_draws), 1))
        natural_estimates[response, :, 0, 0] = intercepts
        natural_centers[response, :, 0, 0] = intercepts
        natural_draws[:, response, :, 0, 0] = intercepts + intercept_errors * noise
        errors[response, :, 0] = 0.0
        errors[response, :, 0, 0] = intercept_errors
    draft.arrays["coefficient"] = TERM_DIMS, natural_estimates
    draft.arrays["coefficient_center"] = TERM_DIMS, natural_centers
    draft.arrays["coefficient_error"] = TERM_DIMS, errors
    draft.arrays["coefficient_draws"] = ("coefficient_draw", *TERM_DIMS), natural_draws
