"""The compiled LTE sampler for the GMM criterion of a system of quantile regressions.

The moments change only where a residual changes its sign, so a proposal adds up a few rows of a table.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._interrupts import run_stoppably
from bayesqlp._jit import inlined, sampler_kernel, subroutine
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import FIRST_STEP, INTERVAL, Schedule, adapt, adaptation_is_due, draw_is_due, goes_on


class Target(NamedTuple):
    """The log density ``-(moment'moment + z'Qz) / 2`` in coordinates z (equation, coordinate)."""

    columns: Array  # (equation, coordinate, row): what a unit of z takes off the equation's residuals
    table: Array  # (equation, row, moment): what the standardised moment loses when that residual turns negative
    precisions: Array  # (equation, coordinate, coordinate): the blocks of the prior's Q


class _State(NamedTuple):
    """What a chain updates in place."""

    z: Array  # (equation, coordinate)
    residuals: Array  # (equation, row), at z
    moment: Array  # standardised, at z
    proposed_moment: Array
    steps: Array  # the proposals' standard deviations, for the flattened z
    accepted: Array  # proposals accepted since the last adaptation, likewise


def run_chain(
    target: Target,
    start: Array,
    residuals: Array,
    moment: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """Fill ``draws`` (draw, equation, coordinate) and ``statistics`` (draw, [log density, acceptance rate]).

    ``residuals`` (equation, row) and the standardised ``moment`` are those at ``start`` (equation, coordinate).
    """
    state = _State(
        z=start.copy(),
        residuals=residuals.copy(),
        moment=moment.copy(),
        proposed_moment=np.empty(moment.size),
        steps=np.full(start.size, FIRST_STEP),
        accepted=np.zeros(start.size),
    )
    run_stoppably(lambda stop: _sample(target, state, schedule._replace(stop=stop), rng, draws, statistics))


@sampler_kernel(vectorised=True)
def _sample(
    target: Target, state: _State, schedule: Schedule, rng: np.random.Generator, draws: Array, statistics: Array
) -> None:
    equations, coordinates = state.z.shape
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
            for equation in range(equations):
                for j in range(coordinates):
                    draws[draw, equation, j] = state.z[equation, j]
            statistics[draw, 0] = _log_density(target, state)
            statistics[draw, 1] = moved / (schedule.thin * state.z.size)
            draw += 1
            moved = 0


@inlined
def _sweep(target: Target, state: _State, rng: np.random.Generator) -> int:
    """Make a Metropolis proposal for each coordinate, and return how many were accepted."""
    equations, coordinates = state.z.shape
    criterion = _squared_length(state.moment)
    accepted = 0
    for equation in range(equations):
        for j in range(coordinates):
            move = equation * coordinates + j
            delta = state.steps[move] * rng.standard_normal()
            _propose_moment(target, state, equation, j, delta)
            proposed_criterion = _squared_length(state.proposed_moment)
            pull = _prior_pull(target, state, equation, j)
            prior_loss = delta * (pull + 0.5 * delta * target.precisions[equation, j, j])
            if 0.5 * (criterion - proposed_criterion) - prior_loss > -rng.standard_exponential():
                _move(target, state, equation, j, delta)
                criterion = proposed_criterion
                state.accepted[move] += 1
                accepted += 1
    return accepted


@inlined
def _propose_moment(target: Target, state: _State, equation: int, j: int, delta: float) -> None:
    """Fill in the moment as it would be if ``z[equation, j]`` moved by ``delta``."""
    for k in range(state.moment.size):
        state.proposed_moment[k] = state.moment[k]
    for row in range(state.residuals.shape[1]):
        residual = state.residuals[equation, row]
        proposed_residual = residual - delta * target.columns[equation, j, row]
        score_change = int(residual < 0) - int(proposed_residual < 0)
        if score_change != 0:
            for k in range(state.moment.size):
                state.proposed_moment[k] += score_change * target.table[equation, row, k]


@inlined
def _move(target: Target, state: _State, equation: int, j: int, delta: float) -> None:
    """Move ``z[equation, j]`` by ``delta``, taking the moment that `_propose_moment` found for that proposal."""
    state.z[equation, j] += delta
    for k in range(state.moment.size):
        state.moment[k] = state.proposed_moment[k]
    for row in range(state.residuals.shape[1]):
        state.residuals[equation, row] -= delta * target.columns[equation, j, row]


@subroutine
def _squared_length(vector: Array) -> float:
    total = 0.0
    for k in range(vector.size):
        total += vector[k] * vector[k]
    return total


@subroutine
def _prior_pull(target: Target, state: _State, equation: int, j: int) -> float:
    """An entry of Q z."""
    pull = 0.0
    for k in range(state.z.shape[1]):
        pull += target.precisions[equation, j, k] * state.z[equation, k]
    return pull


@inlined
def _log_density(target: Target, state: _State) -> float:
    equations, coordinates = state.z.shape
    total = _squared_length(state.moment)
    for equation in range(equations):
        for j in range(coordinates):
            total += state.z[equation, j] * _prior_pull(target, state, equation, j)
    return -0.5 * total
