"""What a panel's sandwich takes from the residuals: each unit's scale, and each row's score and density."""

import numpy as np
from scipy.special import ndtr

from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.estimators.panel.influence import HorizonRows
from bayesqlp.inference import corrected
from bayesqlp.inference.panel import design_effects
from bayesqlp.solvers.effects import Groups

_BORROWED_ROWS = 4.0  # of the common size, so that a short or a tied unit cannot claim a scale of zero
_INTERPOLATED = 1e-5  # of the usual residual; an interior-point method leaves such a row this near the fit


def snapped(residuals: Array) -> Array:
    """Residuals (..., row) in which those of interpolated rows are exactly zero."""
    sizes = np.abs(residuals)
    return np.where(sizes < _INTERPOLATED * sizes.mean(axis=-1, keepdims=True), 0.0, residuals)


def unit_scales(groups: Groups, residuals: Array) -> Array:
    """(unit): the mean absolute deviation of its ``residuals`` (row), over that of all rows."""
    counts = groups.unit_counts
    deviations = np.abs(residuals - (groups.by_unit(residuals) / counts)[groups.units])
    if not deviations.any():
        raise DataError("The regressors fit the response exactly, so its density cannot be estimated.")
    return (groups.by_unit(deviations) / deviations.mean() + _BORROWED_ROWS) / (counts + _BORROWED_ROWS)


def _normalised(groups: Groups, scores: Array, tau: float) -> Array:
    """With a mean of zero in each unit and the variance tau (1 - tau)."""
    centred = scores - (groups.by_unit(scores) / groups.unit_counts)[groups.units]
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


def _rows_per_independent_row(sample: HorizonRows, hits: Array) -> Array:
    """(tau). Common shocks cost a slope information as far as both the regressors and the ``hits`` share them."""
    groups = sample.groups
    others = len(sample.x) / np.count_nonzero(np.bincount(groups.dates)) - 1
    if others <= 0:
        return np.ones(len(hits))
    tables = (sample.moments[1:].reshape(-1, *groups.shape), groups.on_grid(hits - hits.mean(axis=1, keepdims=True)))
    of_regressors, of_hits = (np.maximum(design_effects(each) - 1, 0) / others for each in tables)
    return 1 + others * of_regressors.mean() * of_hits


def row_densities(sample: HorizonRows, residuals: Array, taus: Array, scales: Array) -> Array:
    """(tau, row): `inference.corrected`'s, from a quantile regression's ``residuals`` on their units' ``scales``."""
    groups = sample.groups
    row_scales = scales[groups.units]
    if sample.regimes is not None:  # a kernel alone would blur the difference between their densities
        row_scales = row_scales * sample.regime_scales(residuals.mean(axis=0) / row_scales)
    scaled = snapped(residuals) / row_scales
    x = groups.from_cells(sample.moments)
    x[1:] /= row_scales
    dependence = _rows_per_independent_row(sample, scaled <= 0)
    return corrected.pooled_densities(scaled, taus, x.T, groups.rank - 1, dependence) / row_scales
