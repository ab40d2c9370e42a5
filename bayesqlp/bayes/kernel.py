"""The compiled LTE sampler for check-loss quasi-likelihoods with Laplace and normal priors, and bounds.

Every term of the log density is a function of residuals that are linear in the coordinates. The kernel keeps those
residuals in memory, so a proposal costs one vectorised pass over the rows it moves.

Its moves are those of a random walk or of Gustafson's (1998) guided walk, in which a coordinate keeps its direction
until a proposal is rejected. That leaves the posterior as it is, and crosses it in a few moves.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesqlp._interrupts import run_stoppably
from bayesqlp._jit import inlined, sampler_kernel, subroutine
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import (
    FIRST_STEP,
    INTERVAL,
    MOST_SWEEPS,
    USUAL_SWEEPS,
    Schedule,
    adapt,
    adaptation_is_due,
    draw_is_due,
    goes_on,
    needed_sweeps,
    trial_length,
)

_CACHED = 75_000  # numbers, which fit a core's own cache
_CACHE_LINE = 64  # bytes
_BEYOND_A_WALL = 1e200  # the cost of crossing; fast arithmetic knows no infinity
_REPEATS = 10  # the most sweeps of one stretch before the next
_JITTER = 0.4  # the share of its step by which a guided move may be longer or shorter
_LOG_RANGE = 3.0  # the same in logarithms, under a learnt penalty


class Effects(NamedTuple):
    """A panel's: further unknowns in every block, each of which shifts some of its rows. Their draws are not kept.

    Measured from where they start, each adds ``slope * effect - precision * effect^2 / 2`` to the log density.
    """

    starts: Array  # (effect + 1): places in `rows`
    rows: Array
    sizes: Array  # (block, row): what an effect of one takes off a residual
    slopes: Array  # (block, effect)
    precisions: Array  # (block)
    steps: Array  # (block, effect): the proposals' standard deviations


def no_effects(blocks: int) -> Effects:
    none = np.zeros((blocks, 0))
    return Effects(np.zeros(1, np.uint64), np.zeros(0, np.uint64), none, none, np.zeros(blocks), none)


class Target(NamedTuple):
    """A log density in coordinates z, up to a constant.

    Sparse matrices are (starts, indices, values) with a column for each coordinate: coordinate j has the entries from
    ``starts[j]`` up to ``starts[j + 1]``.
    """

    # Check loss: -weights[b] * sum|residuals[b]|; its asymmetry is linear in z and so part of `slope`.
    residuals: Array  # (block, row), at z = 0
    weights: Array  # (block,)
    columns: Array  # (column, row); column c belongs to block c // columns_per_block
    # Sparse (column, coordinate): the multiple of each column that a unit of z takes off its block's residuals.
    move_starts: Array
    move_columns: Array
    move_sizes: Array
    # Laplace rows: -sum|gaps + G z|, with G sparse. The first `rough_rows` are multiplied by the penalty's multiplier.
    # The rows from `first_wall` on are no part of that sum, but may not turn negative.
    gaps: Array
    gap_starts: Array
    gap_rows: Array
    gap_sizes: Array
    rough_rows: int
    first_wall: int
    # The multiplier's full conditional is Gamma(shape, rate + roughness); shape 0 fixes it at one.
    shape: float
    rate: float
    # slope'z - z'Qz / 2, with the precision Q sparse
    slope: Array  # (coordinate,)
    precision_starts: Array
    precision_rows: Array
    precision_sizes: Array
    effects: Effects


class _Layout(NamedTuple):
    """What a chain looks up about its target."""

    move_blocks: Array  # the block of each entry of the target's `move_columns`
    curvatures: Array  # (coordinate,): the diagonal of Q
    order: Array  # the coordinates, stretch by stretch
    stretch_starts: Array  # (stretch + 1,): places in `order`
    guided: bool


class _State(NamedTuple):
    """What a chain updates in place."""

    z: Array  # (coordinate,)
    residuals: Array  # (block, row), at z
    losses: Array  # (block,): sum|residuals|
    proposed_losses: Array  # for each entry of the target's `move_columns`, its block's loss after the proposal
    gaps: Array  # the Laplace rows, at z
    gradient: Array  # (coordinate,): slope - Q z
    steps: Array  # (coordinate,): the proposals' scales, whose signs are the directions of a guided walk
    accepted: Array  # (coordinate,): proposals accepted since the last adaptation
    effects: Array  # (block, effect)


def stretches(target: Target) -> Array:
    """Each coordinate's stretch of neighbouring blocks, which are as many as fit the cache."""
    blocks = len(target.residuals)
    numbers = target.columns.size + target.residuals.size
    count = min(blocks, math.ceil(numbers / _CACHED))
    middle_entries = (target.move_starts[:-1] + target.move_starts[1:]) // 2
    middle_blocks = _move_blocks(target)[middle_entries].astype(np.int64)
    return middle_blocks * count // blocks


def run_chain(
    target: Target,
    stretch: Array,
    start: Array,
    tune: int,
    thin: int | None,
    keep_adapting: bool,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """Fill ``draws`` (draw, coordinate) and ``statistics`` (draw, [log density, acceptance rate, multiplier]).

    ``stretch`` and ``start`` have a value for each coordinate. With several stretches, up to ten sweeps are made of
    each in turn, which saves fetching it from memory each time. Without ``thin`` the walk is guided, and the end of its
    warm-up shows how many sweeps a draw needs.
    """
    layout = _Layout(
        move_blocks=_move_blocks(target),
        curvatures=_precision_diagonal(target),
        order=np.argsort(stretch, kind="stable"),
        stretch_starts=np.append(0, np.bincount(stretch).cumsum()),
        guided=thin is None,
    )
    state = _State(
        z=np.zeros(start.size),
        residuals=_aligned_copy(target.residuals),
        losses=np.zeros(len(target.residuals)),
        proposed_losses=np.zeros(target.move_columns.size),
        gaps=target.gaps.copy(),
        gradient=target.slope.copy(),
        steps=np.full(start.size, FIRST_STEP),
        accepted=np.zeros(start.size),
        effects=np.zeros(target.effects.slopes.shape),
    )

    def advance(shift: Array, warm_up: int, sweeps: int, kept: Array, kept_statistics: Array) -> None:
        def loop(stop: Array) -> None:
            schedule = Schedule(warm_up, sweeps, keep_adapting, stop)
            _sample(target, layout, state, shift, schedule, rng, kept, kept_statistics)

        run_stoppably(loop)

    if thin is not None:
        advance(start, tune, thin, draws, statistics)
    elif target.shape > 0:  # a learnt penalty can stay in one range for longer than any trial
        advance(start, tune, MOST_SWEEPS, draws, statistics)
    elif not trial_length(tune):
        advance(start, tune, USUAL_SWEEPS, draws, statistics)
    else:
        trial = np.empty((trial_length(tune), start.size))
        advance(start, tune - len(trial), 1, trial, np.empty((len(trial), statistics.shape[1])))
        advance(np.zeros(start.size), 0, needed_sweeps(trial), draws, statistics)


def _move_blocks(target: Target) -> Array:
    columns_per_block = len(target.columns) // len(target.residuals)
    return target.move_columns // np.uint64(columns_per_block)


def _precision_diagonal(target: Target) -> Array:
    size = target.slope.size
    entry_columns = np.repeat(np.arange(size), np.diff(target.precision_starts).astype(np.int64))
    on_diagonal = target.precision_rows == entry_columns
    diagonal = np.zeros(size)
    np.add.at(diagonal, entry_columns[on_diagonal], target.precision_sizes[on_diagonal])
    return diagonal


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE // 8)
    first = (-room.ctypes.data % _CACHE_LINE) // room.itemsize
    return room[first : first + size].reshape(shape)


def _aligned_copy(array: Array) -> Array:
    copy = aligned_zeros(array.shape)
    copy[:] = array
    return copy


@sampler_kernel(vectorised=True)
def _sample(
    target: Target,
    layout: _Layout,
    state: _State,
    start: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """Metropolis sweeps over the coordinates, in turn with Gibbs draws of the multiplier."""
    _walk_to_start(target, layout, state, start)
    multiplier = _draw_multiplier(target, state, rng)
    stretch_count = layout.stretch_starts.size - 1
    sweeps_done = 0
    draw = 0
    moved = 0  # accepted proposals towards the next draw
    while goes_on(schedule, draw, len(draws)):
        repeats = _repeats(schedule, sweeps_done) if stretch_count > 1 else 1
        accepted = _sweep(target, layout, state, multiplier, repeats, rng)
        _sweep_effects(target, state, rng)
        multiplier = _draw_multiplier(target, state, rng)
        sweeps_done += repeats
        if sweeps_done > schedule.tune:
            moved += accepted
        if adaptation_is_due(schedule, sweeps_done):
            adapt(state.steps, state.accepted, INTERVAL)
        if draw_is_due(schedule, sweeps_done):
            for j in range(start.size):
                draws[draw, j] = state.z[j]
            statistics[draw, 0] = _log_density(target, state, multiplier)
            statistics[draw, 1] = moved / (schedule.thin * start.size)
            statistics[draw, 2] = multiplier
            draw += 1
            moved = 0


@inlined
def _walk_to_start(target: Target, layout: _Layout, state: _State, start: Array) -> None:
    """Move the state by ``start``, and fill in its losses."""
    for j in range(start.size):
        _move(target, layout, state, j, start[j])
    for block in range(len(state.losses)):
        state.losses[block] = _absolute_sum(state.residuals[block])


@inlined
def _repeats(schedule: Schedule, sweeps_done: int) -> int:
    """How many sweeps to make of each stretch: none beyond the next draw or, in the warm-up, the next adaptation."""
    if sweeps_done < schedule.tune:
        ahead = min(schedule.tune - sweeps_done, INTERVAL - sweeps_done % INTERVAL)
    else:
        ahead = schedule.thin - (sweeps_done - schedule.tune) % schedule.thin
    return min(_REPEATS, ahead)


@inlined
def _sweep(
    target: Target, layout: _Layout, state: _State, multiplier: float, repeats: int, rng: np.random.Generator
) -> int:
    """Sweep each stretch ``repeats`` times before the next, and return how many proposals were accepted."""
    accepted = 0
    for stretch in range(layout.stretch_starts.size - 1):
        for _ in range(repeats):
            for place in range(layout.stretch_starts[stretch], layout.stretch_starts[stretch + 1]):
                j = layout.order[place]
                delta = state.steps[j] * _length(target, layout, j, rng)
                if _log_ratio(target, layout, state, multiplier, j, delta) < -rng.standard_exponential():
                    if layout.guided:
                        state.steps[j] = -state.steps[j]
                    continue
                _move(target, layout, state, j, delta)
                state.accepted[j] += 1
                accepted += 1
    return accepted


@inlined
def _length(target: Target, layout: _Layout, j: int, rng: np.random.Generator) -> float:
    """Of a proposal, in steps. Under a learnt penalty, a path needs moves of all sizes."""
    if not layout.guided:
        return rng.standard_normal()
    offset = 2 * rng.random() - 1
    meets_a_prior = target.gap_starts[j + 1] > target.gap_starts[j]
    if target.shape > 0 and meets_a_prior:
        return np.exp(_LOG_RANGE * offset)
    return 1 + _JITTER * offset


@inlined
def _sweep_effects(target: Target, state: _State, rng: np.random.Generator) -> None:
    """The other coordinates' columns are orthogonal to the effects, so these need far fewer moves."""
    effects = target.effects
    for block in range(len(state.effects)):
        for effect in range(state.effects.shape[1]):
            delta = effects.steps[block, effect] * rng.standard_normal()
            change = 0.0
            for entry in range(effects.starts[effect], effects.starts[effect + 1]):
                row = effects.rows[entry]
                change += abs(state.residuals[block, row] - delta * effects.sizes[block, row])
                change -= abs(state.residuals[block, row])
            pull = effects.precisions[block] * (state.effects[block, effect] + 0.5 * delta)
            gain = delta * (effects.slopes[block, effect] - pull) - target.weights[block] * change
            if gain < -rng.standard_exponential():
                continue
            state.effects[block, effect] += delta
            state.losses[block] += change
            for entry in range(effects.starts[effect], effects.starts[effect + 1]):
                state.residuals[block, effects.rows[entry]] -= delta * effects.sizes[block, effects.rows[entry]]


@inlined
def _log_ratio(target: Target, layout: _Layout, state: _State, multiplier: float, j: int, delta: float) -> float:
    """What the log density gains if coordinate ``j`` moves by ``delta``. It fills in the proposed losses."""
    gain = delta * (state.gradient[j] - 0.5 * delta * layout.curvatures[j])

    for entry in range(target.move_starts[j], target.move_starts[j + 1]):
        block = layout.move_blocks[entry]
        column = target.move_columns[entry]
        size = delta * target.move_sizes[entry]
        loss = 0.0
        for row in range(state.residuals.shape[1]):
            loss += abs(state.residuals[block, row] - size * target.columns[column, row])
        state.proposed_losses[entry] = loss
        gain -= target.weights[block] * (loss - state.losses[block])

    for entry in range(target.gap_starts[j], target.gap_starts[j + 1]):
        gap_row = target.gap_rows[entry]
        gap = state.gaps[gap_row]
        moved_gap = gap + delta * target.gap_sizes[entry]
        if gap_row < target.first_wall:
            rate = multiplier if gap_row < target.rough_rows else 1.0
            gain -= rate * (abs(moved_gap) - abs(gap))
        elif moved_gap < 0:
            gain -= _BEYOND_A_WALL
    return gain


@inlined
def _move(target: Target, layout: _Layout, state: _State, j: int, delta: float) -> None:
    """Move coordinate ``j`` by ``delta``, taking the losses that `_log_ratio` found for that proposal."""
    state.z[j] += delta
    for entry in range(target.move_starts[j], target.move_starts[j + 1]):
        block = layout.move_blocks[entry]
        column = target.move_columns[entry]
        size = delta * target.move_sizes[entry]
        state.losses[block] = state.proposed_losses[entry]
        for row in range(state.residuals.shape[1]):
            state.residuals[block, row] -= size * target.columns[column, row]
    for entry in range(target.gap_starts[j], target.gap_starts[j + 1]):
        state.gaps[target.gap_rows[entry]] += delta * target.gap_sizes[entry]
    for entry in range(target.precision_starts[j], target.precision_starts[j + 1]):
        state.gradient[target.precision_rows[entry]] -= delta * target.precision_sizes[entry]


@subroutine
def _absolute_sum(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += abs(values[i])
    return total


@inlined
def _draw_multiplier(target: Target, state: _State, rng: np.random.Generator) -> float:
    """The penalty's multiplier, from its full conditional."""
    if target.shape == 0:
        return 1.0
    roughness = _absolute_sum(state.gaps[: target.rough_rows])
    return rng.standard_gamma(target.shape) / (target.rate + roughness)


@inlined
def _log_density(target: Target, state: _State, multiplier: float) -> float:
    roughness = _absolute_sum(state.gaps[: target.rough_rows])
    density = (target.shape - 1) * np.log(multiplier) - multiplier * (roughness + target.rate)
    density -= _absolute_sum(state.gaps[target.rough_rows : target.first_wall])
    for block in range(state.losses.size):
        density -= target.weights[block] * state.losses[block]
        for effect in range(state.effects.shape[1]):
            value = state.effects[block, effect]
            density += value * (target.effects.slopes[block, effect] - 0.5 * target.effects.precisions[block] * value)
    for j in range(state.z.size):
        density += 0.5 * state.z[j] * (state.gradient[j] + target.slope[j])  # sums to slope'z - z'Qz / 2
    return density
