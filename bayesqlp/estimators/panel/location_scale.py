"""Machado and Santos Silva's (2019) quantiles by moments.

The outcome is its mean plus its scale times an error U, and both are linear in the effects and the regressors. A
quantile's slopes are then the mean's, plus the scale's times that quantile of U.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.estimators.panel.influence import HorizonRows, Influence, influence, sample_at
from bayesqlp.estimators.panel.jackknife import Half, SlopesAndResiduals, corrected
from bayesqlp.estimators.panel.least_squares import within_regression
from bayesqlp.estimators.panel.regression import PanelRegression
from bayesqlp.estimators.panel.sandwich import CellErrors, Sandwich
from bayesqlp.inference.density import spacing_density
from bayesqlp.inference.longrun import long_run_variance
from bayesqlp.solvers.effects import Absorber, Groups

_LEAST_SCALE = 0.2  # of the mean scale, where a row's scale only divides its score for the bands' sake
_MOST_NEGATIVE = 0.01  # the share of rows whose fitted scale may be negative without a warning


class _Moments(NamedTuple):
    slopes: Array  # (2 + tau, slope): the mean's, the scale's, and then each quantile's
    residuals: Array  # (row): of the mean
    scales: Array  # (row): fitted
    quantiles: Array  # (tau): of U


def _moments(x: Array, y: Array, groups: Groups, weights: Array, taus: Array, held: Array) -> _Moments:
    """``held`` (2, row) is the part of the mean and of the scale that is not estimated."""
    mean = within_regression(x, y - held[0], groups, weights)
    sizes = np.abs(mean.residuals)
    scale = within_regression(x, sizes - held[1], groups, weights)
    scales = sizes - scale.residuals
    known = (weights > 0) & (np.abs(scales) > 1e-9 * sizes.mean())
    if not known.any():
        raise DataError("The regressors fit the response exactly, so it has no scale.")
    errors = mean.residuals[known] / scales[known]
    quantiles = np.quantile(errors, taus, weights=weights[known], method="inverted_cdf")
    slopes = np.vstack([mean.slopes, scale.slopes, mean.slopes + np.outer(quantiles, scale.slopes)])
    return _Moments(slopes, mean.residuals, scales, quantiles)


def _scores(moments: _Moments) -> Array:
    """(tau, row): for the mean's slopes plus a quantile times the scale's. The sizes allow for the estimated mean."""
    positive = moments.residuals >= 0
    sizes = 2 * moments.residuals * (positive - positive.mean())
    return moments.residuals + np.outer(moments.quantiles, sizes - moments.scales)


@dataclass(frozen=True)
class LocationScale:
    """At one horizon."""

    sample: HorizonRows
    taus: Array
    whole: _Moments
    slopes: Array  # (2 + tau, slope), jackknifed if the sample has halves
    scores: Array  # (whole or halves, tau, row)

    @property
    def moment_slopes(self) -> Array:
        """(location or scale, slope)."""
        return self.slopes[:2]

    @property
    def quantile_slopes(self) -> Array:
        """(tau, slope)."""
        return self.slopes[2:]

    @property
    def plain_residuals(self) -> Array:
        """(tau, row): of the quantiles, before the jackknife."""
        return self.whole.residuals - np.outer(self.whole.quantiles, self.whole.scales)

    def effects(self, y: Array) -> Array:
        """(tau, effect), which go with the `quantile_slopes`."""
        quantile_outcomes = y + np.outer(self.whole.quantiles, np.abs(self.whole.residuals))
        rest = quantile_outcomes - self.quantile_slopes @ self.sample.x.T
        return Absorber(self.sample.groups, np.ones(len(y))).effects(rest.T).T

    def _of_the_quantile(self, q: int, scales: Array) -> tuple[Array, Array]:
        """Rows and scores for the error of U's quantile, which moves every coefficient by the scale's."""
        errors = self.whole.residuals / scales
        (density,) = spacing_density(errors[None], self.taus[[q]])
        scores = (self.taus[q] - (errors < self.whole.quantiles[q])) / density - self.scores[0, q] / scales
        by_date = self.sample.groups.by_date(scores - scores.mean())
        overlap = np.sqrt(long_run_variance(by_date, self.sample.horizon) / (by_date @ by_date))
        of_scale = np.append(np.mean(scales - self.sample.x @ self.slopes[1]), self.slopes[1])
        rows = np.outer(of_scale * overlap / len(errors), self.sample.moments[0])
        return rows, self.sample.groups.on_cells(scores - scores.mean())

    def influences(self) -> Iterator[Influence]:
        """By quantile. Each row's scale moves from its score to its weight, so that dates can be paired."""
        scales = np.maximum(self.whole.scales, _LEAST_SCALE * self.whole.scales.mean())
        for q in range(len(self.taus)):
            own = influence(self.sample, self.scores[:, q] / scales, 1 / scales, scales)
            rows, scores = self._of_the_quantile(q, scales)
            yield own._replace(rows=np.vstack([own.rows, rows[None]]), scores=np.vstack([own.scores, scores]))

    def errors(self, persistence: Array, shock_columns: int) -> list[CellErrors]:
        return list(map(Sandwich(self.sample, persistence, shock_columns).robust, self.influences()))


def _at_horizon(sample: HorizonRows, y: Array, taus: Array, weights: Array) -> LocationScale:
    whole = _moments(sample.x, y, sample.groups, weights, taus, np.zeros((2, len(y))))

    def regress(half: Half) -> SlopesAndResiduals:
        held = whole.slopes[:2, ~half.free] @ sample.x[:, ~half.free].T
        own = _moments(sample.x * half.free, y, sample.groups, weights * half.used, taus, held)
        return SlopesAndResiduals(own.slopes, _scores(own))

    fit = corrected(SlopesAndResiduals(whole.slopes, _scores(whole)), sample.halves, regress)
    return LocationScale(sample, taus, whole, fit.slopes, fit.residuals)


def location_scale(panel: PanelRegression, halves: Sequence[Half], weights: Array | None = None) -> list[LocationScale]:
    """By horizon, perhaps with ``weights`` on the rows."""
    projection = panel.projection
    weights = np.ones(len(panel.x)) if weights is None else weights
    alike = np.ones(panel.groups.shape[0])
    return [
        _at_horizon(sample_at(panel, h, halves, alike), projection.y[h, used], panel.taus, weights[used])
        for h, used in enumerate(projection.used)
    ]


def negative_scales(response: str, fits: Sequence[LocationScale]) -> Iterator[str]:
    share = max(np.mean(fit.whole.scales <= 0) for fit in fits)
    if share > _MOST_NEGATIVE:
        yield (
            f"The fitted scale of {response!r} is negative in up to {share:.0%} of the rows, where quantiles cross. "
            "A linear scale does not suit these data; use fewer regressors, or method='quantile'."
        )
