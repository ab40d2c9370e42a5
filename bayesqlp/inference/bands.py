"""Bands from a sampling distribution or a posterior, whether it is normal or known through draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array

_SIMULATED = 10_000  # normal draws behind a sup-t critical value, which they fix to about 0.5%


def normal_critical_value(level: float) -> float:
    """Standard errors on either side of a normal interval's centre."""
    return float(ndtri(0.5 + level / 2))


def equal_tails(level: float) -> list[float]:
    """The quantiles at which an equal-tailed interval ends."""
    return [0.5 - level / 2, 0.5 + level / 2]


@lru_cache(maxsize=2)
def _noise(components: int) -> Array:
    """A fixed stream, so that a closed-form band is a function of the data alone."""
    return np.random.default_rng(0).standard_normal((_SIMULATED, components))


@dataclass(frozen=True)
class Uncertainty:
    """A distribution of an array whose last axis is the horizon.

    ``spread`` holds draws along its first axis or, if ``normal``, the components of a covariance's root.
    """

    center: Array
    spread: Array
    normal: bool = False

    @property
    def deviation(self) -> Array:
        if self.normal:
            return np.sqrt(np.sum(self.spread**2, axis=0))
        varies = np.ptp(self.spread, axis=0) > 0  # the deviation of equal draws would be rounding error, not zero
        return np.where(varies, self.spread.std(axis=0, ddof=1), 0.0)

    def linear(self, function: Callable[[Array], Array]) -> "Uncertainty":
        """The distribution of a linear ``function`` that works on trailing axes."""
        return Uncertainty(function(self.center), function(self.spread), self.normal)

    def draws(self) -> Array:
        if not self.normal:
            return self.spread
        return self.center + np.tensordot(_noise(len(self.spread)), self.spread, axes=1)

    def pointwise(self, level: float) -> tuple[Array, Array]:
        if self.normal:
            reach = normal_critical_value(level) * self.deviation
            return self.center - reach, self.center + reach
        lower, upper = np.quantile(self.spread, equal_tails(level), axis=0)
        return lower, upper

    def simultaneous(self, level: float) -> tuple[Array, Array]:
        """The sup-t band, which holds whole paths over the horizons with probability ``level``."""
        if self.center.ndim > 1:
            bands = [self.part(i).simultaneous(level) for i in range(len(self.center))]
            return np.array([lower for lower, _ in bands]), np.array([upper for _, upper in bands])
        deviation = self.deviation
        middle = self.center if self.normal else self.spread.mean(axis=0)
        reach = self._sup_t(level, middle, deviation) * deviation

        # It is never narrower than the pointwise band, and equals that where the path is known.
        lower, upper = self.pointwise(level)
        known = deviation == 0
        lower = np.where(known, lower, np.minimum(lower, middle - reach))
        upper = np.where(known, upper, np.maximum(upper, middle + reach))
        return lower, upper

    def _sup_t(self, level: float, middle: Array, deviation: Array) -> float:
        """The ``level`` quantile of a single path's largest absolute t ratio."""
        scale = np.where(deviation > 0, deviation, np.inf)
        if self.normal:
            root = np.asarray(np.linalg.qr(self.spread / scale, "r"))  # has no more components than horizons
            ratios = root.T @ _noise(len(root)).T  # (horizon, draw)
        else:
            ratios = ((self.spread - middle) / scale).T
        largest = np.abs(ratios, out=ratios).max(axis=0)
        return float(np.quantile(largest, level))

    def band(self, level: float, kind: str) -> tuple[Array, Array]:
        return self.pointwise(level) if kind == "pointwise" else self.simultaneous(level)

    def part(self, index: int) -> "Uncertainty":
        """The distribution of one entry along the first axis."""
        return Uncertainty(self.center[index], self.spread[:, index], self.normal)

    def parts(self, indices: list[int]) -> "Uncertainty":
        """The distribution of several entries along the first axis."""
        return Uncertainty(self.center[indices], self.spread[:, indices], self.normal)


def correlated_pair(center: Array, deviation: Array, correlation: Array) -> Uncertainty:
    """Two normal arrays, stacked in ``center`` and ``deviation``, with this ``correlation`` entry by entry.

    It says nothing of how different entries move together.
    """
    first, second = deviation
    shared = [first, second * correlation]
    second_alone = [np.zeros_like(first), second * np.sqrt(np.maximum(1 - correlation**2, 0.0))]
    return Uncertainty(center, np.array([shared, second_alone]), normal=True)
