"""The compiled LTE sampler for marginals that a normal copula joins, under normal or Laplace priors with bounds."""

from typing import NamedTuple

import numpy as np

from bayesqlp._interrupts import run_stoppably
from bayesqlp._jit import inlined, sampler_kernel
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import FIRST_STEP, INTERVAL, Schedule, adapt, adaptation_is_due, draw_is_due, goes_on


class Target(NamedTuple):
    """A log density of the cells' normal scores: that of the standard normals behind them, plus the priors'."""

    knots: Array  # scores
    quantiles: Array  # (cell, knot): the values there
    # Each cell's prior: -precision * (value - center)^2 / 2 - rate * |value - center|, between two scores.
    prior_centers: Array
    prior_precisions: Array
    prior_rates: Array
    lowest: Array
    highest: Array
    moves: Array  # (move, cell): what a unit of each adds to the scores
    normal_moves: Array  # the same shape: and to the standard normals


class _State(NamedTuple):
    """What a chain updates in place."""

    scores: Array
    normals: Array
    steps: Array  # (move,): the proposals' standard deviations
    accepted: Array  # (move,): proposals accepted since the last adaptation


def run_chain(
    target: Target,
    scores: Array,
    normals: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """Fill ``draws`` (draw, cell) with scores, and ``statistics`` (draw, [log density, acceptance rate])."""
    state = _State(scores.copy(), normals.copy(), np.full(scores.size, FIRST_STEP), np.zeros(scores.size))
    run_stoppably(lambda stop: _sample(target, state, schedule._replace(stop=stop), rng, draws, statistics))


@sampler_kernel(vectorised=False)
def _sample(
    target: Target, state: _State, schedule: Schedule, rng: np.random.Generator, draws: Array, statistics: Array
) -> None:
    cells = state.scores.size
    density = _log_density(target, state, 0, 0.0)
    sweeps_done = 0
    draw = 0
    moved = 0  # accepted proposals towards the next draw
    while goes_on(schedule, draw, len(draws)):
        sweeps_done += 1
        for move in range(cells):
            delta = state.steps[move] * rng.standard_normal()
            proposed = _log_density(target, state, move, delta)
            if proposed - density > -rng.standard_exponential():
                density = proposed
                _move(target, state, move, delta)
                moved += sweeps_done > schedule.tune
        if adaptation_is_due(schedule, sweeps_done):
            adapt(state.steps, state.accepted, INTERVAL)
        if draw_is_due(schedule, sweeps_done):
            for cell in range(cells):
                draws[draw, cell] = state.scores[cell]
            statistics[draw, 0] = density
            statistics[draw, 1] = moved / (schedule.thin * cells)
            draw += 1
            moved = 0


@inlined
def _move(target: Target, state: _State, move: int, delta: float) -> None:
    state.accepted[move] += 1
    for cell in range(state.scores.size):
        state.scores[cell] += delta * target.moves[move, cell]
        state.normals[cell] += delta * target.normal_moves[move, cell]


@inlined
def _log_density(target: Target, state: _State, move: int, delta: float) -> float:
    """After ``delta`` times the move."""
    density = 0.0
    for cell in range(state.scores.size):
        score = state.scores[cell] + delta * target.moves[move, cell]
        if not target.lowest[cell] < score < target.highest[cell]:
            return -np.inf
        density -= 0.5 * (state.normals[cell] + delta * target.normal_moves[move, cell]) ** 2
        if target.prior_precisions[cell] > 0 or target.prior_rates[cell] > 0:
            distance = _value(target, cell, score) - target.prior_centers[cell]
            density -= 0.5 * target.prior_precisions[cell] * distance**2 + target.prior_rates[cell] * abs(distance)
    return density


@inlined
def _value(target: Target, cell: int, score: float) -> float:
    """By linear interpolation between the knots, which are found by bisection."""
    below = 0
    above = target.knots.size - 1
    while above - below > 1:
        middle = (below + above) // 2
        if target.knots[middle] <= score:
            below = middle
        else:
            above = middle
    share = (score - target.knots[below]) / (target.knots[above] - target.knots[below])
    return (1 - share) * target.quantiles[cell, below] + share * target.quantiles[cell, above]
