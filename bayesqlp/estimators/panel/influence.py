"""Each row's influence on a panel's coefficients, once the effects are profiled out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.estimators.panel.jackknife import Half, correctable
from bayesqlp.estimators.panel.regression import PanelRegression
from bayesqlp.solvers.effects import Absorber, Groups


@dataclass(frozen=True)
class Sample:
    """The rows of one horizon.

    The effects are profiled out with each unit's ``precisions`` as weights, not with each row's density: in a tail, two
    or three rows would then make a unit's mean. What the densities add to that mean is taken to be alike in all units.
    """

    horizon: int
    groups: Groups
    x: Array  # (row, slope)
    instruments: Array | None  # (row, slope): the columns whose moments vanish, if they are not ``x``
    halves: Sequence[Half]  # over these rows; none without the jackknife
    precisions: Array  # (row)

    @cached_property
    def absorber(self) -> Absorber:
        return Absorber(self.groups, self.precisions)

    @cached_property
    def within(self) -> Array:
        """(row, slope): what the effects leave of ``x``."""
        return self.absorber.within(self.x)

    @cached_property
    def moments(self) -> Array:
        """The same of the instruments."""
        return self.within if self.instruments is None else self.absorber.within(self.instruments)

    @cached_property
    def half_moments(self) -> list[Array]:
        """The same in each half, over its own rows and free slopes."""
        columns = self.x if self.instruments is None else self.instruments
        absorbers = [Absorber(self.groups.at(half.used), self.precisions[half.used]) for half in self.halves]
        return [
            each.within(columns[half.used][:, half.free]) for each, half in zip(absorbers, self.halves, strict=True)
        ]


def sample_at(panel: PanelRegression, h: int, halves: Sequence[Half], precisions: Array) -> Sample:
    """At horizon number ``h``, for ``precisions`` by unit."""
    projection = panel.projection
    used = projection.used[h]
    groups = panel.groups.at(used)
    return Sample(
        horizon=int(projection.horizons[h]),
        groups=groups,
        x=projection.x[used, 1:],
        instruments=panel.x[used] if projection.z.size else None,
        halves=[Half(half.used[h, used], half.free) for half in halves],
        precisions=precisions[groups.units],
    )


class Influence(NamedTuple):
    """The error of one regression's coefficients, the average intercept first, is the sum of ``rows * scores``.

    The jackknife has two parts, the whole's and the halves'. Their scores differ wherever a row lies between the two
    fits, which in a tail makes it far noisier than its first-order expansion says.
    """

    rows: Array  # (part, row, regressor)
    scores: Array  # (part, row)
    drift: Array  # (row, slope): by how much a score's mean falls as each slope rises
    inverse_hessian: Array  # (slope, slope)
    effect_rows: Array  # (row): the influence on the row's own unit's effect


def _centred(columns: Array, weights: Array) -> Array:
    return columns - weights @ columns / weights.sum()


def _inverse(hessian: Array) -> Array:
    try:
        return np.linalg.inv(hessian)
    except np.linalg.LinAlgError as error:
        raise DataError("Too few residuals lie near the quantile to estimate its density.") from error


def _half_rows(sample: Sample, curvatures: Array, prior: Array) -> Array:
    """(row, slope): each row's influence on the slopes of its own half.

    A half has its own quantile, and so as much density there as the whole, even if the other half has all the crises.
    """
    rows = np.zeros(sample.x.shape)
    for half, moments in zip(sample.halves, sample.half_moments, strict=True):
        own = curvatures[half.used] * curvatures.mean() / curvatures[half.used].mean()
        centred = _centred(moments, own)
        inverse = _inverse((centred.T * own) @ centred + prior[np.ix_(half.free, half.free)] / 2)
        rows[half.used] = centred @ inverse @ np.eye(len(half.free))[half.free]
    return rows


def influence(
    sample: Sample, scores: Array, densities: Array, weights: Array | None = None, prior: Array | None = None
) -> Influence:
    """Of a regression whose rows have these ``weights`` in its loss. For least squares the ``densities`` are ones.

    ``scores`` are the whole's and any halves', and ``prior`` (slope, slope) is a prior's precision in the loss's units.
    """
    groups = sample.groups
    count, slopes = sample.x.shape
    prior = np.zeros((slopes, slopes)) if prior is None else prior
    weights = np.ones(count) if weights is None else weights
    curvatures = densities * weights
    moments = _centred(sample.moments, curvatures)
    inverse_hessian = _inverse((moments.T * curvatures) @ sample.within + prior)

    on_slopes = [moments @ inverse_hessian.T]
    if sample.halves:
        changed = correctable(sample.halves)
        on_slopes = [on_slopes[0] * (1 + changed), _half_rows(sample, curvatures, prior) * changed / -2]

    units = groups.shape[0]
    effect_rows = (
        weights / (groups.by_unit(sample.precisions) * curvatures.sum() / sample.precisions.sum())[groups.units]
    )
    average_regressors = (curvatures * effect_rows / weights / units) @ sample.x
    to_coefficients = np.column_stack([-average_regressors, np.eye(slopes)])
    rows = np.array(on_slopes) @ to_coefficients * weights[:, None]
    rows[0, :, 0] += effect_rows / units
    drift = _centred(sample.within, curvatures) * densities[:, None]
    return Influence(rows, scores, drift, inverse_hessian, effect_rows)
