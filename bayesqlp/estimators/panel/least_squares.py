"""The response of a panel's mean, which its results show beside those of the quantiles."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.panel.influence import HorizonRows, influence, sample_at
from bayesqlp.estimators.panel.jackknife import Half, JackknifeFit, SlopesAndResiduals, corrected
from bayesqlp.estimators.panel.regression import PanelRegression
from bayesqlp.estimators.panel.sandwich import Sandwich
from bayesqlp.solvers.effects import Absorber, Groups


def within_regression(x: Array, y: Array, groups: Groups, weights: Array) -> SlopesAndResiduals:
    """Weighted least squares of ``y`` (row) on the effects and ``x``. A column of zeros gets a slope of zero."""
    within = Absorber(groups, weights).within(np.column_stack([x, y]))
    weighted = within[:, :-1].T * weights
    slopes = np.linalg.lstsq(weighted @ within[:, :-1], weighted @ within[:, -1], rcond=None)[0]
    return SlopesAndResiduals(slopes, within[:, -1] - within[:, :-1] @ slopes)


def _jackknifed(sample: HorizonRows, y: Array) -> JackknifeFit:
    """With an instrument it is two-stage least squares, from which each half takes one step."""
    groups = sample.groups
    weights = 1.0 if sample.weights is None else groups.on_cells(sample.weights)
    moments = sample.moments[1:] * weights
    slopes = np.linalg.solve(moments @ sample.regressors[1:].T, moments @ groups.on_cells(y))
    whole = SlopesAndResiduals(slopes, sample.absorber.within(y - sample.x @ slopes))

    def regress(half: Half) -> SlopesAndResiduals:
        own = sample.half_moments[half.number][1:] * half.free[:, None]
        weighted = own * weights
        step = np.linalg.lstsq(weighted @ own.T, weighted @ groups.on_cells(whole.residuals), rcond=None)[0]
        return SlopesAndResiduals(
            slopes + step, sample.half_absorbers[half.number].within(whole.residuals - groups.from_cells(step @ own))
        )

    return corrected(whole, sample.halves, regress)


def mean_projection(panel: PanelRegression, halves: Sequence[Half], persistence: Array) -> tuple[Array, Array]:
    """The shock's slopes (shock column, horizon), and a root (component, shock column, horizon) of their covariance."""
    projection = panel.projection
    slopes = []
    roots = []
    for h, used in enumerate(projection.used):
        sample = sample_at(panel, h, halves, np.ones(panel.groups.shape[0]))
        fit = _jackknifed(sample, projection.y[h, used])
        sandwich = Sandwich(sample, persistence, projection.shock_columns)
        slopes.append(fit.slopes[-projection.shock_columns :])
        # A regime's spread moves from the scores to the weights, so that dates of both regimes can be paired.
        scales = sample.regime_scales(fit.whole.residuals)
        weights = None if sample.regimes is None else scales
        roots.append(sandwich.shock_root(influence(sample, fit.residuals / scales, 1 / scales, weights)))
    return np.stack(slopes, axis=-1), np.stack(roots, axis=-1)
