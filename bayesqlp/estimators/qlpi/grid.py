"""The grid of trial responses: as users give it, or automatic."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import chdtri

from bayesqlp import _options
from bayesqlp._types import Array, Numbers
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.inversion import accepted_intervals

GridOption: TypeAlias = Numbers | Mapping[str, object] | None
Grid: TypeAlias = tuple[float, ...] | int | None  # equally spaced values, or the automatic grid's number of points
_FEWEST_POINTS = 5
_MOST_POINTS = 10**6
_RANGE_ENTRIES = {"start", "stop", "points"}
_WIDEST = 4.0  # natural scales; a response beyond that means that the instrument says next to nothing
_MARGIN = 0.1


def _one_grid(given: object) -> Grid:
    if given is None:
        return None
    if isinstance(given, Mapping):
        _options.known_keys("entry in grid", given, sorted(_RANGE_ENTRIES))
        start = _options.number("start in grid", given.get("start"))
        stop = _options.number("stop in grid", given.get("stop"))
        given = np.linspace(
            start, stop, _options.count("points in grid", given.get("points", 61), _FEWEST_POINTS, _MOST_POINTS)
        )
    if not np.asarray(given, object).ndim:
        return _options.count("grid, as a number of points,", given, _FEWEST_POINTS, _MOST_POINTS)
    values = np.sort([_options.number("A value in grid", value) for value in _options.listed(given)])
    steps = np.diff(values)
    if len(values) < _FEWEST_POINTS or values[0] == values[-1] or np.ptp(steps) > 1e-3 * steps.mean():
        raise SpecificationError("grid needs at least 5 equally spaced values, such as np.linspace(-20, 20, 61).")
    return tuple(np.linspace(values[0], values[-1], len(values)).tolist())


def checked_grid(given: object, responses: Sequence[str]) -> Grid | dict[str, Grid]:
    """A number of points, equally spaced values (perhaps as start, stop and points), or those by response."""
    if not isinstance(given, Mapping):
        return _one_grid(given)
    is_range = bool(given) and set(given) <= _RANGE_ENTRIES - set(responses)
    if is_range:
        return _one_grid(given)
    _options.known_keys("response in grid", given, responses)
    return {name: _one_grid(own) for name, own in given.items()}


def grids_by_response(given: object, responses: Sequence[str]) -> dict[str, Grid]:
    grid = checked_grid(given, responses)
    return {name: grid.get(name) if isinstance(grid, dict) else grid for name in responses}


def _interval_around_estimate(nodes: Array, moments: Array, limit: float) -> tuple[float, float]:
    """The piece of a 99% confidence set that holds the best of the ``nodes`` within ``limit`` of zero."""
    criterion = np.sum(moments**2, axis=1)
    best = np.where(np.abs(nodes) <= limit, criterion, np.inf).argmin()
    # Above the lowest value, so that even a rejected model has an interval.
    critical = chdtri(moments.shape[-1], 0.01) + criterion[best]
    intervals = accepted_intervals(nodes, moments, critical)
    lower, upper = next((lower, upper) for lower, upper in intervals if lower <= nodes[best] <= upper)
    return max(lower, -limit), min(upper, limit)


def automatic_range(nodes: Array, moments: Array, scales: Array, impact: float | None) -> tuple[float, float]:
    """A range that holds every 99% confidence interval around an estimate, with a margin.

    ``nodes`` (horizon, point) and ``moments`` (tau, horizon, point, moment) are a coarse first pass.
    """
    ends = [] if impact is None else [impact]
    for q, h in np.ndindex(moments.shape[:2]):
        ends += _interval_around_estimate(nodes[h], moments[q, h], _WIDEST * scales[h])
    margin = _MARGIN * (max(ends) - min(ends))
    return min(ends) - margin, max(ends) + margin
