"""The cheapest path through a grid under a roughness penalty (Ruzicka 2024, section 4.2).

Dynamic programming over the last D grid positions. A difference is linear in its oldest position, so minimising over
that is a distance transform, and a horizon costs M**D steps on M points instead of M**(D + 1).

A *state* is the positions at D consecutive horizons, flattened with the oldest first. Its *middle* is the D - 1
positions that it shares with the next state.
"""

import numpy as np

from bayesqlp._jit import kernel
from bayesqlp._types import Array
from bayesqlp.errors import SolverError


def shortest_path(costs: Array, penalty: float, difference: int, long_run: float, impact: float | None) -> Array:
    """Grid positions (horizon) that minimise the sum of ``costs`` (horizon, point) and the penalty.

    ``penalty`` is per grid step. A known ``impact`` is a position, perhaps between points, that precedes the costs.
    """
    horizons, points = costs.shape
    if penalty == 0:
        return costs.argmin(axis=1)

    # A difference is ``oldest_sign * oldest + newer``, where ``newer`` has an axis for each later position.
    oldest_sign, *newer_signs = np.diff(np.eye(difference + 1), difference, axis=0)[0]
    positions = np.ix_(*[np.arange(points)] * difference)
    newer = sum(sign * position for sign, position in zip(newer_signs, positions, strict=True))
    zeroing = np.asarray(-oldest_sign * newer).astype(np.int64).reshape(-1, points)  # (middle, newest)

    # The least cost of reaching each state.
    values = np.asarray(sum(costs[h][position] for h, position in enumerate(positions)))
    if impact is not None:
        values = values + penalty * np.abs(oldest_sign * impact + newer)
    origins = np.empty((horizons, *zeroing.shape), np.int16)
    for h in range(difference, horizons):
        # With D = 1 the last difference is the long-run term too.
        weight = 1 + long_run if difference == 1 and h == horizons - 1 else 1
        values = _advance(values.reshape(points, -1), zeroing, costs[h], float(weight * penalty), origins[h])
    values = values.reshape([points] * difference)
    if difference > 1:
        values = values + long_run * penalty * np.abs(positions[-1] - positions[-2])

    if not np.isfinite(values.min()):
        raise SolverError("No path through the grid has a finite cost.")
    return _trace_back(int(values.argmin()), origins, difference)


def _trace_back(state: int, origins: Array, difference: int) -> Array:
    """The path that ends in ``state``; ``origins`` (horizon, middle, newest) is the position before each state."""
    horizons, middles, points = origins.shape
    backwards = []
    for h in reversed(range(horizons)):
        middle, newest = divmod(state, points)
        backwards.append(newest)
        oldest = int(origins[h, middle, newest]) if h >= difference else 0
        state = oldest * middles + middle
    return np.array(backwards[::-1])


@kernel
def _advance(values: Array, zeroing: Array, costs: Array, penalty: float, origins: Array) -> Array:
    """From ``values`` (oldest, middle), which are overwritten, to those of the next horizon (middle, newest).

    ``zeroing`` is the oldest position that makes the difference zero, and ``origins`` receives the best one.
    """
    points, middles = values.shape
    nearest = np.empty((points, middles), np.int16)
    for i in range(points):
        for m in range(middles):
            nearest[i, m] = i

    # The distance transform, in a sweep up and a sweep down: values[i] = min(values[k] + penalty * abs(i - k)).
    for start, stop, step in ((1, points, 1), (points - 2, -1, -1)):
        for i in range(start, stop, step):
            for m in range(middles):
                from_neighbour = values[i - step, m] + penalty
                if from_neighbour < values[i, m]:
                    values[i, m] = from_neighbour
                    nearest[i, m] = nearest[i - step, m]

    following = np.empty((middles, points))
    for m in range(middles):
        for newest in range(points):
            on_grid = min(max(zeroing[m, newest], 0), points - 1)
            overshoot = abs(zeroing[m, newest] - on_grid)
            following[m, newest] = values[on_grid, m] + penalty * overshoot + costs[newest]
            origins[m, newest] = nearest[on_grid, m]
    return following
