"""Confidence sets and bands from the Wald statistics that a `QLPI`'s result stores. All are for a unit shock."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.inference.inversion import accepted_intervals
from bayesqlp.results.frames import places
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.shortest_path import shortest_path

Intervals = list[tuple[float, float]]


@dataclass(frozen=True)
class WaldGrid:
    """One response's, over its estimated horizons."""

    values: Array  # (point)
    statistics: Array  # (tau, horizon, point)
    first_horizon: int

    @property
    def step(self) -> float:
        return float(self.values[1] - self.values[0])


def wald_grid(stored: Stored, response: int) -> WaldGrid:
    nodes = stored.values("node_value")[response]
    points = int(stored.values("grid_points")[response])
    first_horizon = 1 if np.isnan(nodes[0, 0]) else 0
    moments = stored.values("node_moment")[response, :, first_horizon:, :points]
    return WaldGrid(nodes[-1, :points], np.sum(moments**2, axis=-1), first_horizon)


def critical_value(stored: Stored, level: float) -> float:
    return float(chdtri(stored.arrays.sizes["moment"], 1 - level))


def accepted_sets(stored: Stored, level: float) -> Iterator[tuple[tuple[int, int, int], Intervals]]:
    """Each cell (response, tau, horizon), with the intervals that the test accepts there."""
    nodes = stored.values("node_value")
    moments = stored.values("node_moment")
    estimate = stored.values("irf") / stored.shock_size
    critical = critical_value(stored, level)
    for r, q, h in np.ndindex(estimate.shape):
        tried = np.argsort(nodes[r, h])[: np.isfinite(nodes[r, h]).sum()]
        if len(tried):
            yield (r, q, h), accepted_intervals(nodes[r, h, tried], moments[r, q, h, tried], critical)
        else:  # a known impact
            yield (r, q, h), [(estimate[r, q, h], estimate[r, q, h])]


def _smoothest_bounds(stored: Stored, response: int, grid: WaldGrid, critical: float) -> Array:
    """Definition 6: grid positions (side, tau, horizon) of the smoothest paths near the critical value."""
    long_run = _options.number("long_run", stored.record.part("smooth", "long_run"))
    undersmooth = _options.number("undersmooth", stored.record.part("smooth", "undersmooth"))
    penalty = float(stored.values("penalty")[response] / stored.values("penalty_unit")[response])
    per_step = penalty * grid.step / undersmooth
    difference = int(stored.values("difference")[response])
    estimate = (stored.values("irf")[response] / stored.shock_size - grid.values[0]) / grid.step
    impact = estimate[0, 0] if grid.first_horizon else None
    above_estimate = np.arange(len(grid.values)) - np.round(estimate[:, grid.first_horizon :, None])
    sides = []
    for outward in (-above_estimate, above_estimate):
        costs = np.where(outward >= 0, np.abs(grid.statistics - critical) - 1e-9 * outward, np.inf)  # ties go outward
        sides.append([shortest_path(own, per_step, difference, long_run, impact) for own in costs])
    return np.array(sides)


def _smoothed_bounds(stored: Stored, response: int, of_test: Array, critical: float) -> Array:
    """(side, tau, horizon), in place of those ``of_test``."""
    grid = wald_grid(stored, response)
    positions = _smoothest_bounds(stored, response, grid, critical)
    smoothed = grid.values[positions]
    estimate = stored.values("irf")[response, :, grid.first_horizon :] / stored.shock_size
    # A smoothed bound at the grid's end, or on the estimate's own point, says nothing: the test's stands.
    at_end = positions == np.array([0, len(grid.values) - 1])[:, None, None]
    at_estimate = np.abs(smoothed - estimate) < grid.step / 2
    wider = np.array([np.fmin(of_test[0], smoothed[0]), np.fmax(of_test[1], smoothed[1])])
    return np.where(at_end | at_estimate, wider, smoothed)


def hull_of_sets(stored: Stored, level: float) -> Array:
    """(side, response, tau, horizon): the outer ends of each confidence set, NaN where it is empty."""
    bounds = np.full((2, *stored.values("irf").shape), np.nan)
    for cell, intervals in accepted_sets(stored, level):
        if intervals:
            bounds[0][cell] = intervals[0][0]
            bounds[1][cell] = intervals[-1][1]
    return bounds


def with_smoothing(stored: Stored, hull: Array, level: float) -> Array:
    """The `hull_of_sets`, with the bounds of Definition 6 for each response that is smoothed."""
    bounds = hull.copy()
    penalties = stored.values("penalty") if "penalty" in stored.arrays else np.zeros(0)
    for response in np.flatnonzero(penalties).tolist():
        estimated = np.s_[:, response, :, wald_grid(stored, response).first_horizon :]
        bounds[estimated] = _smoothed_bounds(stored, response, hull[estimated], critical_value(stored, level))
    return bounds


def band_trouble(stored: Stored, bounds: Array, empty: Array) -> Iterator[str]:
    """Of ``bounds`` (side, response, tau, horizon), and the cells whose set is ``empty``."""
    for response, name in enumerate(stored.responses):
        grid = wald_grid(stored, response)
        cells = name, stored.taus, stored.horizons[grid.first_horizon :]
        own_empty = empty[response, :, grid.first_horizon :]
        if own_empty.any():
            yield (
                f"The confidence set is empty for {places(*cells, own_empty)}: the data reject the instruments or the "
                "linear model there, and an unsmoothed band has no bounds."
            )
        lower, upper = bounds[:, response, :, grid.first_horizon :]
        rounding = 1e-6 * grid.step
        at_edge = (lower <= grid.values[0] + rounding) | (upper >= grid.values[-1] - rounding)
        if at_edge.any():
            yield (
                f"The confidence band reaches the edge of the grid for {places(*cells, at_edge)}. Beyond it, the band "
                "is only roughly located, or unbounded; see confidence_set(), or pass a wider grid."
            )
