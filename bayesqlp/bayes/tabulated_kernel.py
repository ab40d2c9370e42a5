"""The compiled LTE sampler for a path whose moments are tabulated on a grid.

Positions are in grid steps from the grid's first point. With H horizons there are 2H + 2 moves: H directions in which
the posterior is about standard, then each single horizon, then a shift and a tilt of the whole path.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._interrupts import run_stoppably
from bayesqlp._jit import inlined, sampler_kernel
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import FIRST_STEP, INTERVAL, Schedule, adapt, adaptation_is_due, draw_is_due, goes_on


class Target(NamedTuple):
    """A log density of positions, up to a constant.

    Sparse matrices are (starts, indices, values) with a column for each move: move j has the entries from
    ``starts[j]`` up to ``starts[j + 1]``.
    """

    moments: Array  # (horizon, point, moment)
    # Each horizon's own prior: -precision * (position - center)^2 / 2 - rate * |position - center|.
    prior_centers: Array
    prior_precisions: Array
    prior_rates: Array
    lowest: Array  # each horizon's bounds, within the grid
    highest: Array
    # Sparse (horizon, move): what a unit of each move adds to the positions.
    move_starts: Array
    move_horizons: Array
    move_sizes: Array
    # Sparse (gap, move): what it adds to the gaps, of which the roughness prior is -sum|gaps|.
    gap_starts: Array
    gap_rows: Array
    gap_sizes: Array


class _State(NamedTuple):
    """What a chain updates in place."""

    positions: Array  # (horizon,)
    densities: Array  # (horizon,): each horizon's own log density
    proposed_densities: Array  # (horizon,), filled in only where the proposal moves the path
    gaps: Array
    steps: Array  # the standard deviations of the first H moves' proposals
    accepted: Array  # those accepted since the last adaptation


def run_chain(
    target: Target,
    start: Array,
    gaps: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """Fill ``draws`` (draw, horizon) and ``statistics`` (draw, [log density, acceptance rate]).

    ``start`` holds positions inside the grid, and ``gaps`` the roughness prior's gaps there.
    """
    state = _State(
        positions=start.copy(),
        densities=np.zeros(start.size),
        proposed_densities=np.zeros(start.size),
        gaps=gaps.copy(),
        steps=np.full(start.size, FIRST_STEP),
        accepted=np.zeros(start.size),
    )
    run_stoppably(lambda stop: _sample(target, state, schedule._replace(stop=stop), rng, draws, statistics))


@sampler_kernel(vectorised=False)
def _sample(
    target: Target, state: _State, schedule: Schedule, rng: np.random.Generator, draws: Array, statistics: Array
) -> None:
    horizons = state.positions.size
    for horizon in range(horizons):
        state.densities[horizon] = _own_log_density(target, horizon, state.positions[horizon])
    sweeps_done = 0
    draw = 0
    moved = 0  # accepted proposals towards the next draw
    while goes_on(schedule, draw, len(draws)):
        accepted = _sweep(target, state, rng)
        sweeps_done += 1
        if sweeps_done > schedule.tune:
            moved += accepted
        if adaptation_is_due(schedule, sweeps_done):
            adapt(state.steps, state.accepted, INTERVAL)
        if draw_is_due(schedule, sweeps_done):
            for horizon in range(horizons):
                draws[draw, horizon] = state.positions[horizon]
            statistics[draw, 0] = _log_density(state)
            statistics[draw, 1] = moved / (schedule.thin * horizons)
            draw += 1
            moved = 0


@inlined
def _sweep(target: Target, state: _State, rng: np.random.Generator) -> int:
    """Make each of `_proposal`'s proposals, and return how many of those with adapted steps were accepted."""
    horizons = state.positions.size
    accepted = 0
    for turn in range(3 * horizons + 2):
        move, delta = _proposal(target, state, turn, rng)
        if _log_ratio(target, state, move, delta) < -rng.standard_exponential():
            continue
        _move(target, state, move, delta)
        if turn < horizons:
            state.accepted[move] += 1
            accepted += 1
    return accepted


@inlined
def _proposal(target: Target, state: _State, turn: int, rng: np.random.Generator) -> tuple[int, float]:
    """A move and its size. The first H turns of a sweep explore a mode, and the others try to change modes."""
    horizons = state.positions.size
    grid_width = target.moments.shape[1] - 1
    if turn < horizons:  # each of the first H moves, with its adapted step
        return turn, state.steps[turn] * rng.standard_normal()
    move = turn - horizons
    if move < horizons:  # each of them again, at the scale of the whole posterior
        return move, FIRST_STEP * rng.standard_normal()
    if move < 2 * horizons:  # each single horizon, to anywhere on the grid
        return move, rng.random() * grid_width - state.positions[move - horizons]
    return move, (2 * rng.random() - 1) * grid_width  # the whole path shifted or tilted, by up to the grid's width


@inlined
def _log_ratio(target: Target, state: _State, move: int, delta: float) -> float:
    """What the log density gains by ``delta`` times the move. It fills in the proposed densities."""
    gain = 0.0
    for entry in range(target.move_starts[move], target.move_starts[move + 1]):
        horizon = target.move_horizons[entry]
        position = state.positions[horizon] + delta * target.move_sizes[entry]
        if not target.lowest[horizon] <= position <= target.highest[horizon]:
            return -np.inf
        density = _own_log_density(target, horizon, position)
        state.proposed_densities[horizon] = density
        gain += density - state.densities[horizon]
    for entry in range(target.gap_starts[move], target.gap_starts[move + 1]):
        gap = state.gaps[target.gap_rows[entry]]
        gain -= abs(gap + delta * target.gap_sizes[entry]) - abs(gap)
    return gain


@inlined
def _move(target: Target, state: _State, move: int, delta: float) -> None:
    """Make ``delta`` times the move, taking the densities that `_log_ratio` found for that proposal."""
    for entry in range(target.move_starts[move], target.move_starts[move + 1]):
        horizon = target.move_horizons[entry]
        state.positions[horizon] += delta * target.move_sizes[entry]
        state.densities[horizon] = state.proposed_densities[horizon]
    for entry in range(target.gap_starts[move], target.gap_starts[move + 1]):
        state.gaps[target.gap_rows[entry]] += delta * target.gap_sizes[entry]


@inlined
def _own_log_density(target: Target, horizon: int, position: float) -> float:
    """One horizon's log prior and quasi-likelihood, with the moments interpolated linearly."""
    _, points, moment_count = target.moments.shape
    distance = position - target.prior_centers[horizon]
    density = -0.5 * target.prior_precisions[horizon] * distance**2 - target.prior_rates[horizon] * abs(distance)
    below = min(int(position), points - 2)
    share = position - below
    for k in range(moment_count):
        left = target.moments[horizon, below, k]
        right = target.moments[horizon, below + 1, k]
        density -= 0.5 * (left + share * (right - left)) ** 2
    return density


@inlined
def _log_density(state: _State) -> float:
    density = 0.0
    for horizon in range(state.densities.size):
        density += state.densities[horizon]
    for row in range(state.gaps.size):
        density -= abs(state.gaps[row])
    return density
