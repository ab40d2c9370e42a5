"""Cubic I-splines in tau (Ramsay 1988), after a constant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bayesqlp import _options
from bayesqlp._types import Array

_BISECTIONS = 40


def midpoints(count: int) -> Array:
    """A grid of quantiles on which a mean is the midpoint rule for an integral over tau."""
    return (np.arange(count) + 0.5) / count


@dataclass(frozen=True)
class ISplines:
    """``knots + 4`` functions on [0, 1]: a constant, then sums of the last B-splines, which rise from 0 to 1."""

    knots: int

    @property
    def size(self) -> int:
        return self.knots + 4

    def checked_grid(self, grid: object) -> int:
        """The outermost splines need quantiles of their own."""
        first_knot = self._breaks[1]
        fewest = max(self.size + 1, int(1 / first_knot) + 1)
        return _options.integer(f"With {self.knots} knots, quantile_grid", grid, fewest)

    @property
    def _breaks(self) -> Array:
        """Closer together towards the ends, where quantile functions bend."""
        return (1 - np.cos(np.linspace(0, np.pi, self.knots + 2))) / 2

    @cached_property
    def _spline(self) -> "scipy.interpolate.BSpline":
        clamped_knots = np.pad(self._breaks, 3, "edge")
        sums_of_last = np.tri(self.size)  # (B-spline, I-spline)
        return scipy.interpolate.BSpline(clamped_knots, sums_of_last, k=3)

    def __call__(self, taus: Array) -> Array:
        """(..., spline)."""
        return self._spline(taus)

    @cached_property
    def means(self) -> Array:
        """Each function's mean over tau."""
        return self.integrals(0, 1)

    def integrals(self, start: float, end: float) -> Array:
        return self._spline.integrate(start, end)

    @cached_property
    def root(self) -> Array:
        """``norm(root @ weights)`` is the function's L2 norm; four Gauss points a piece are exact."""
        points, masses = np.polynomial.legendre.leggauss(4)
        half_widths = np.diff(self._breaks)[:, None] / 2
        taus = self._breaks[:-1, None] + half_widths * (points + 1)  # (piece, point)
        values = self(taus) * np.sqrt(half_widths * masses)[..., None]
        return np.asarray(np.linalg.qr(values.reshape(-1, self.size), "r"))

    def ranks(self, weights: Array, values: Array) -> Array:
        """Where rising curves (row, spline) reach ``values``. Beyond the ends, ranks run on below 0 and above 1."""
        ranks = np.zeros(len(values))
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            quantiles = np.sum(self(ranks + step) * weights, axis=1)
            ranks += step * (quantiles <= values)
        lowest = weights[:, 0]
        highest = weights.sum(axis=1)
        excess = values - np.clip(values, lowest, highest)
        return ranks + excess / np.maximum(highest - lowest, 1e-12 * np.ptp(values))
