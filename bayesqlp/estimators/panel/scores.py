"""What a panel's sandwich takes from the residuals: each unit's scale, and each row's score and density."""

import numpy as np
from scipy.special import ndtr

from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.estimators.panel.influence import Sample
from bayesqlp.inference import corrected
from bayesqlp.inference.panel import design_effect
from bayesqlp.solvers.effects import Groups

_BORROWED_ROWS = 4.0  # of the common size, so that a short or a tied unit cannot claim a scale of zero
_INTERPOLATED = 1e-5  # of the usual residual; an interior-point method leaves such a row this near the fit


def snapped(residuals: Array) -> Array:
    """Residuals (..., row) in which those of interpolated rows are exactly zero."""
    sizes = np.abs(residuals)
    return np.where(sizes < _INTERPOLATED * sizes.mean(axis=-1, keepdims=True), 0.0, residuals)


def unit_scales(groups: Groups, residuals: Array) -> Array:
    """(unit): the mean absolute deviation of its ``residuals`` (row), over that of all rows."""
    counts = groups.by_unit(np.ones(len(residuals)))
    deviations = np.abs(residuals - (groups.by_unit(residuals) / counts)[groups.units])
    if not deviations.any():
        raise DataError("The regressors fit the response exactly, so its density cannot be estimated.")
    return (groups.by_unit(deviations) / deviations.mean() + _BORROWED_ROWS) / (counts + _BORROWED_ROWS)


def _normalised(groups: Groups, scores: Array, tau: float) -> Array:
    """With a mean of zero in each unit and the variance tau (1 - tau)."""
    centred = scores - (groups.by_unit(scores) / groups.by_unit(np.ones(len(scores))))[groups.units]
    size = np.sqrt(np.mean(centred**2))
    return centred * np.sqrt(tau * (1 - tau)) / size if size > 0 else centred


def sharp_scores(groups: Groups, residuals: Array, tau: float) -> Array:
    """(row), for a quantile regression. An interpolated row is on neither side, and gets what balances its unit."""
    residuals = snapped(residuals)
    interpolated = residuals == 0
    scores = np.where(interpolated, 0.0, tau - (residuals < 0))
    balance = -groups.by_unit(scores) / np.maximum(groups.by_unit(interpolated), 1)
    return _normalised(groups, scores + interpolated * np.clip(balance, tau - 1, tau)[groups.units], tau)


def blurred_scores(groups: Groups, residuals: Array, tau: float, blur: Array) -> Array:
    """(row), for a posterior mean, which averages the signs over fitted values of the deviation ``blur`` (row)."""
    return _normalised(groups, ndtr(residuals / blur), tau)


def _rows_per_independent_row(groups: Groups, x: Array, hits: Array) -> Array:
    """(tau). Common shocks cost a slope information as far as both the regressors and the ``hits`` share them."""
    others = len(x) / np.count_nonzero(np.bincount(groups.dates)) - 1
    if others <= 0:
        return np.ones(len(hits))
    columns = np.vstack([x.T, hits - hits.mean(axis=1, keepdims=True)])
    effects = design_effect(np.array([groups.by_date(column) for column in columns]), columns)
    of_regressors, of_hits = np.split(np.maximum(effects - 1, 0) / others, [x.shape[1]])
    return 1 + others * of_regressors.mean() * of_hits


def row_densities(sample: Sample, residuals: Array, taus: Array, scales: Array) -> Array:
    """(tau, row): `inference.corrected`'s, from a quantile regression's ``residuals`` on their units' scales."""
    groups = sample.groups
    scales = scales[groups.units]
    scaled = snapped(residuals) / scales
    x = np.column_stack([np.ones(len(scales)), sample.moments / scales[:, None]])
    further_effects = groups.rank - 1
    dependence = _rows_per_independent_row(groups, x[:, 1:], scaled <= 0)
    return corrected.pooled_densities(scaled, taus, x, further_effects, dependence) / scales
