"""Each row's influence on a panel's coefficients, once the effects are profiled out.

Arrays over *cells* hold the table of units by dates, flattened, with zeros where there is no row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.estimators.panel.jackknife import Half, correctable
from bayesqlp.estimators.panel.regression import PanelRegression
from bayesqlp.solvers.basics import weighted_products
from bayesqlp.solvers.effects import Absorber, Groups


@dataclass(frozen=True)
class HorizonRows:
    """The rows of one horizon.

    The effects are profiled out with each unit's ``precisions`` as weights, not with each row's density: in a tail, two
    or three rows would then make a unit's mean. What the densities add to that mean is taken to be alike in all units,
    and a constant stands for it.
    """

    horizon: int
    groups: Groups
    x: Array  # (row, slope)
    instruments: Array | None  # (row, slope): the columns whose moments vanish, if they are not ``x``
    halves: Sequence[Half]  # over these rows; none without the jackknife
    precisions: Array  # (row), times any weights
    weights: Array | None  # (row): the user's
    regimes: Array | None  # (row), as in `PanelRegression`

    def regime_scales(self, residuals: Array) -> Array:
        """(row): the mean size of the ``residuals`` (row) in its regime, over that in all rows."""
        if self.regimes is None:
            return np.ones(len(residuals))
        sizes = np.abs(self.absorber.within(residuals))
        means = np.bincount(self.regimes, sizes) / np.maximum(np.bincount(self.regimes), 1)
        return means[self.regimes] / sizes.mean()

    def share_of(self, half: Half) -> float:
        """Of the rows, by their weights."""
        return float(np.average(half.used, weights=self.weights))

    @cached_property
    def absorber(self) -> Absorber:
        return Absorber(self.groups, self.precisions)

    @cached_property
    def half_absorbers(self) -> list[Absorber]:
        return [Absorber(self.groups, self.precisions * half.used) for half in self.halves]

    def _profiled(self, absorber: Absorber, columns: Array) -> Array:
        """(1 + slope, cell): a constant, and what the effects leave of the ``columns``, in rows that have weight."""
        rows = np.empty((1 + columns.shape[1], len(columns)))
        rows[0] = absorber.weights > 0
        np.multiply(absorber.within(columns).T, rows[0], out=rows[1:])
        return self.groups.on_cells(rows)

    @cached_property
    def regressors(self) -> Array:
        return self._profiled(self.absorber, self.x)

    @cached_property
    def moments(self) -> Array:
        return self.regressors if self.instruments is None else self._profiled(self.absorber, self.instruments)

    @cached_property
    def half_moments(self) -> list[Array]:
        columns = self.x if self.instruments is None else self.instruments
        return [self._profiled(absorber, columns) for absorber in self.half_absorbers]

    @cached_property
    def unit_shares(self) -> Array:
        """(unit, slope, slope): each one's part of the Hessian, which sum to the identity."""
        shape = (-1, *self.groups.shape)
        weighted = (self.moments[1:] * self.groups.on_cells(self.precisions)).reshape(shape).swapaxes(0, 1)
        hessians = weighted @ self.regressors[1:].reshape(shape).transpose(1, 2, 0)
        return _inverse(hessians.sum(axis=0)) @ hessians

    @cached_property
    def average_regressors(self) -> Array:
        """(slope): the mean over the units of their own means."""
        groups = self.groups
        return (self.precisions / groups.by_unit(self.precisions)[groups.units]) @ self.x / groups.shape[0]


def sample_at(panel: PanelRegression, h: int, halves: Sequence[Half], precisions: Array) -> HorizonRows:
    """At horizon number ``h``, for ``precisions`` by unit."""
    projection = panel.projection
    used = projection.used[h]
    groups = panel.groups.at(used)
    return HorizonRows(
        horizon=int(projection.horizons[h]),
        groups=groups,
        x=np.compress(used, projection.x.T[1:], axis=1).T,
        instruments=panel.x[used] if projection.z.size else None,
        halves=[replace(half, used=half.used[h, used]) for half in halves],
        precisions=precisions[groups.units] * projection.row_weights[used],
        weights=projection.weights_at(h),
        regimes=None if panel.regimes is None else panel.regimes[used],
    )


class Influence(NamedTuple):
    """The error of one regression's coefficients, the average intercept first, is the sum of ``rows * scores``.

    The jackknife has two parts, the whole's and the halves'. Their scores differ wherever a row lies between the two
    fits, which in a tail makes it far noisier than its first-order expansion says.
    """

    rows: Array  # (part, regressor, cell)
    scores: Array  # (part, cell)
    inverse_hessian: Array  # (slope, slope)
    effect_rows: Array  # (cell): the influence on the row's own unit's effect


def _inverse(hessian: Array) -> Array:
    try:
        return np.linalg.inv(hessian)
    except np.linalg.LinAlgError as error:
        raise DataError("Too few residuals lie near the quantile to estimate its density.") from error


def _half_map(half: Half, moments: Array, curvatures: Array, curvature: float, prior: Array) -> Array:
    """(slope, 1 + slope): from a row's ``moments`` to its influence on the half's slopes.

    A half has its own quantile, and so as much density there as the whole, even if the other half has all the crises.
    """
    hessian = weighted_products(moments, curvatures, moments)
    hessian *= curvature / hessian[0, 0]
    free = np.ix_(*[np.append(True, half.free)] * 2)
    inverse = np.zeros(hessian.shape)
    inverse[free] = _inverse((hessian + prior / 2)[free])
    return inverse[1:]


def influence(
    sample: HorizonRows, scores: Array, densities: Array, weights: Array | None = None, prior: Array | None = None
) -> Influence:
    """Of a regression whose rows have these ``weights`` besides the user's. For least squares ``densities`` are ones.

    ``scores`` are the whole's and any halves', and ``prior`` (slope, slope) is a prior's precision in the loss's units.
    """
    groups = sample.groups
    slopes = sample.x.shape[1]
    prior = np.zeros((1 + slopes, 1 + slopes)) if prior is None else np.pad(prior, (1, 0))
    if sample.weights is not None:
        weights = sample.weights * (1.0 if weights is None else weights)
    of_rows = densities if weights is None else densities * weights
    curvatures = groups.on_cells(of_rows)
    on_slopes = _inverse(weighted_products(sample.moments, curvatures, sample.regressors) + prior)[1:]
    to_coefficients = np.vstack([-sample.average_regressors, np.eye(slopes)])

    rows = np.empty((len(scores), *sample.moments.shape))
    is_jackknifed = correctable(sample.halves) if sample.halves else np.zeros(slopes, bool)
    of_whole = to_coefficients * np.where(is_jackknifed, 2.0, 1.0)
    np.matmul(of_whole @ on_slopes, sample.moments, out=rows[0])
    if sample.halves:
        of_half = to_coefficients * np.where(is_jackknifed, -0.5, 0.0)
        earlier, later = (
            of_half @ _half_map(half, moments, curvatures, of_rows.sum() * sample.share_of(half), prior)
            for half, moments in zip(sample.halves, sample.half_moments, strict=True)
        )
        np.matmul(earlier, sample.half_moments[0], out=rows[1])
        rows[1] += later @ sample.half_moments[1]

    unit_curvatures = groups.by_unit(sample.precisions) * of_rows.sum() / sample.precisions.sum()
    effect_rows = sample.moments[0] / np.repeat(unit_curvatures, groups.shape[1])
    rows[0, 0] += effect_rows / groups.shape[0]
    if weights is not None:
        rows *= groups.on_cells(weights)
        effect_rows *= groups.on_cells(weights)
    return Influence(rows, groups.on_cells(scores), on_slopes[:, 1:], effect_rows)
