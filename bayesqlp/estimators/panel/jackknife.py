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

_UNIDENTIFIED = 1e-11  # of a column's sum of squares: what the effects and the later columns leave of it


@dataclass(frozen=True)
class Half:
    used: Array  # (horizon, row)
    free: Array  # (slope): those that it identifies. The others, such as a crisis's dummy, keep the whole's value


def _identified(x: Array, groups: Groups, used: Array) -> Array:
    """The columns that vary in the ``used`` rows. The later ones, among which is the shock, have the first claim."""
    within = Absorber(groups, used * 1.0).within(x)[used]
    left = within.T @ within
    sizes = np.sum(x**2, axis=0)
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
    for name, used in zip(("earlier", "later"), by_half, strict=True):
        # What the rows common to all horizons identify, every horizon does.
        free = _identified(x, groups, used.all(axis=0))
        if not free.all():
            free = np.all([_identified(x, groups, rows) for rows in used], axis=0)
        if not free[-projection.shock_columns :].all():
            raise DataError(
                f"The shock, or its part in one state, does not vary in the {name} half of the units' dates, which the "
                "jackknife needs. Pass jackknife=False."
            )
        halves.append(Half(used, free))
    return halves


class Regressed(NamedTuple):
    slopes: Array  # (..., horizon, slope)
    residuals: Array  # (..., horizon, row)


@dataclass(frozen=True)
class Corrected:
    slopes: Array  # (..., horizon, slope), without the bias
    whole: Regressed
    halves: Sequence[Half]  # none without the jackknife
    half_residuals: Array  # each row's, in its own half

    @cached_property
    def residuals(self) -> Array:
        """The whole's and then any halves', along a first axis."""
        return np.array([self.whole.residuals, self.half_residuals] if self.halves else [self.whole.residuals])


def correctable(halves: Sequence[Half]) -> Array:
    """(slope): those that both halves identify."""
    return np.all([half.free for half in halves], axis=0)


def corrected(whole: Regressed, halves: Sequence[Half], regress: Callable[[Half], Regressed]) -> Corrected:
    """``regress`` fits a half. What it says of the slopes that are not free there is ignored."""
    if not halves:
        return Corrected(whole.slopes, whole, halves, whole.residuals)
    earlier, later = map(regress, halves)
    bias = (earlier.slopes + later.slopes) / 2 - whole.slopes
    residuals = np.where(halves[0].used, earlier.residuals, later.residuals)
    return Corrected(whole.slopes - bias * correctable(halves), whole, halves, residuals)
