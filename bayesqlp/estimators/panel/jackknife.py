"""The split-panel jackknife (Dhaene and Jochmans 2015; Mei, Sheng and Shi 2023).

Effects bias a slope by about B / T, and so by 2 B / T in each half of the units' dates. Twice the whole's estimate
less the halves' mean is free of that term.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.errors import DataError
from bayesqlp.solvers.effects import Absorber, Groups

_NAMES = ("earlier", "later")
_UNIDENTIFIED = 1e-11  # of a column's sum of squares: what the effects and the later columns leave of it


@dataclass(frozen=True)
class Half:
    number: int  # 0 for the earlier, and 1 for the later
    used: Array  # (horizon, row)
    free: Array  # (slope): those that it identifies. The others, such as a crisis's dummy, keep the whole's value
    shock_variation: Array  # (shock column): the sum of squares that the effects leave

    @property
    def name(self) -> str:
        return _NAMES[self.number]


def _cross_products(x: Array, groups: Groups, used: Array) -> Array:
    """Of what the effects leave of ``x`` in the ``used`` rows."""
    within = Absorber(groups, used * 1.0).within(x)[used]
    return within.T @ within


def _identified(left: Array, sizes: Array) -> Array:
    """The columns that vary, by their `_cross_products`. The later ones, as the shock is, have the first claim."""
    identified = np.zeros(len(left), bool)
    for k in reversed(range(len(left))):
        identified[k] = left[k, k] > _UNIDENTIFIED * sizes[k]
        if identified[k]:
            left = left - np.outer(left[k], left[k]) / left[k, k]
    return identified


def halves_of(projection: Projection, x: Array, groups: Groups) -> list[Half]:
    """For regressions on the slopes' columns ``x``."""
    halves = []
    by_half = np.array([groups.halves(used) for used in projection.used]).swapaxes(0, 1)
    sizes = np.sum(x**2, axis=0)
    shock = slice(-projection.shock_columns, None)
    for number, used in enumerate(by_half):
        # What the rows common to all horizons identify, every horizon does.
        products = _cross_products(x, groups, used.all(axis=0))
        free = _identified(products, sizes)
        if not free.all():
            by_horizon = [_cross_products(x, groups, rows) for rows in used]
            free = np.all([_identified(each, sizes) for each in by_horizon], axis=0)
            products = by_horizon[0]
        if not free[shock].all():
            raise DataError(
                f"The shock, or its part in one state, does not vary in the {_NAMES[number]} half of the units' dates, "
                "which the jackknife needs. Pass jackknife=False."
            )
        halves.append(Half(number, used, free, np.diag(products)[shock]))
    return halves


class SlopesAndResiduals(NamedTuple):
    slopes: Array  # (..., horizon, slope)
    residuals: Array  # (..., horizon, row)


@dataclass(frozen=True)
class JackknifeFit:
    slopes: Array  # (..., horizon, slope), without the bias
    whole: SlopesAndResiduals
    halves: Sequence[Half]  # none without the jackknife
    half_residuals: Array  # each row's, in its own half

    @cached_property
    def residuals(self) -> Array:
        """The whole's and then any halves', along a first axis."""
        return np.array([self.whole.residuals, self.half_residuals] if self.halves else [self.whole.residuals])


def correctable(halves: Sequence[Half]) -> Array:
    """(slope): those that both halves identify."""
    return np.all([half.free for half in halves], axis=0)


def corrected(
    whole: SlopesAndResiduals, halves: Sequence[Half], regress: Callable[[Half], SlopesAndResiduals]
) -> JackknifeFit:
    """``regress`` fits a half. What it says of the slopes that are not free there is ignored."""
    if not halves:
        return JackknifeFit(whole.slopes, whole, halves, whole.residuals)
    earlier, later = map(regress, halves)
    bias = (earlier.slopes + later.slopes) / 2 - whole.slopes
    residuals = np.where(halves[0].used, earlier.residuals, later.residuals)
    return JackknifeFit(whole.slopes - bias * correctable(halves), whole, halves, residuals)
