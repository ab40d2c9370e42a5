"""Partial pooling: departures that are normal around zero with an unknown spread, each measured with known error.

Given the spread everything is normal, so its posterior is tabulated, and draws are exact and independent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesqlp._types import Array

_PRIOR_ERRORS = 3.0  # the prior's median spread, in typical standard errors
_GRID = 200  # spreads, evenly spaced in their logarithm
_SMALLEST = 1e-3  # times the prior's scale
_LARGEST = 30.0  # times the largest estimate or that scale


@dataclass(frozen=True)
class Hierarchy:
    """``estimates ~ Normal(departures, 1 / precisions)`` and ``departures ~ Normal(0, spread)``, in separate cells.

    The ratio ``spread**2 / (spread**2 + prior_scale**2)`` has a uniform prior (Daniels 1999). That is nearly flat in
    the variance up to a few standard errors. A prior that favours zero, as the half-Cauchy does, makes bands too narrow
    wherever the data say little of the spread.
    """

    estimates: Array  # (..., unit)
    precisions: Array  # the same shape; zero where a unit says nothing

    @property
    def prior_scale(self) -> Array:
        return _PRIOR_ERRORS * self.precisions.mean(axis=-1) ** -0.5

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The logarithms of the spreads (grid, ...), and their posterior probabilities."""
        scale = self.prior_scale
        largest = _LARGEST * np.maximum(np.abs(self.estimates).max(axis=-1), scale)
        logs = np.linspace(np.log(_SMALLEST * scale), np.log(largest), _GRID)
        densities = np.empty(logs.shape)
        for point, spread in enumerate(np.exp(logs)):
            inflation = 1 + spread[..., None] ** 2 * self.precisions
            misfit = np.sum(np.log(inflation) + self.precisions * self.estimates**2 / inflation, axis=-1)
            densities[point] = 2 * logs[point] - 2 * np.log1p((spread / scale) ** 2) - misfit / 2
        weights = np.exp(densities - densities.max(axis=0))
        return logs, weights / weights.sum(axis=0)

    def _given(self, spreads: Array) -> tuple[Array, Array]:
        """The departures' means and variances."""
        variances = 1 / (self.precisions + spreads[..., None] ** -2)
        return variances * self.precisions * self.estimates, variances

    def spread(self) -> Array:
        """Its posterior median."""
        logs, probabilities = self._table
        middle = np.argmax(probabilities.cumsum(axis=0) >= 0.5, axis=0)
        return np.exp(np.take_along_axis(logs, middle[None], axis=0)[0])

    def kept(self) -> Array:
        """The share of its own estimate that each unit keeps, at that `spread`."""
        return self._given(self.spread())[1] * self.precisions

    def moments(self) -> tuple[Array, Array]:
        """The departures' posterior means and standard deviations."""
        first = np.zeros(self.estimates.shape)
        second = np.zeros(self.estimates.shape)
        for log, probability in zip(*self._table, strict=True):
            means, variances = self._given(np.exp(log))
            first += probability[..., None] * means
            second += probability[..., None] * (variances + means**2)
        return first, np.sqrt(second - first**2)

    def draws(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Array, Array]:
        """Spreads (chain, draw, ...) and departures (chain, draw, ..., unit)."""
        logs, probabilities = self._table
        spreads = np.empty((*shape, *logs.shape[1:]))
        for cell in np.ndindex(logs.shape[1:]):
            own = logs[:, *cell]
            within_step = (own[1] - own[0]) * rng.uniform(-0.5, 0.5, shape)
            spreads[..., *cell] = np.exp(rng.choice(own, shape, p=probabilities[:, *cell]) + within_step)
        means, variances = self._given(spreads)
        return spreads, means + np.sqrt(variances) * rng.standard_normal(means.shape)
