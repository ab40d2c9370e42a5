"""The compiled LTE sampler for composite check losses.

A composite loss is costly, and close to quadratic. So a round of one-coordinate Metropolis moves runs on its normal
approximation, and one evaluation of the loss then accepts or undoes the round (Liu's surrogate transitions). The moves
are picked at random, which makes a round reversible and the chain exact.

An outcome's *point* is one vector of everything that is linear in its weights, so that a move is a single addition.
It has five parts, the first three of equal length:

1. the weights;
2. the gradient of the normal approximation of the scaled loss;
3. the gradient of the surrogate, which is that of minus the log of the whole likelihood and of the normal priors;
4. the standard variables that have a Student prior;
5. the slack of the priors' bounds.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._interrupts import run_stoppably
from bayesqlp._jit import inlined, sampler_kernel, subroutine
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import FIRST_STEP, INTERVAL, Schedule, adapted_step, draw_is_due, goes_on

_ROUND_INTERVAL = INTERVAL // 4  # sweeps between adaptations of the rounds' lengths
_ROUND_ACCEPTANCE = 0.4  # the share of rounds that should be accepted
_SHORTEST_ROUND = 0.01  # moves for each coordinate
_LONGEST_ROUND = 4.0


class Loss(NamedTuple):
    """The loss of outcome e is ``rates[e] * check(y[e] - x @ weights @ basis.T)``, summed over its used rows."""

    xt: Array  # (regressor, row)
    y: Array  # (outcome, row)
    used: Array  # (outcome, row)
    taus: Array
    basis: Array  # (tau, spline); the first spline is the constant
    rates: Array  # (outcome,)


class Prior(NamedTuple):
    """The first gaps add ``-sum(rates * abs(gaps))`` to the log density, and the rest ``-sum(signs * gaps^2) / 2``."""

    rates: Array
    signs: Array
    heavy: int  # how many of a point's variables have a Student prior
    degrees: float  # of freedom


class Target(NamedTuple):
    """A log density of weights, up to a constant, and the moves that explore it."""

    loss: Loss
    prior: Prior
    loss_peaks: Array  # (outcome, weight): of the normal approximation of the loss
    surrogate_peaks: Array  # (outcome, weight): of the surrogate
    # A move adds multiples of one column to the points of a run of outcomes, and a row of `gap_changes` to the gaps.
    columns: Array  # (outcome, column, the length of a point)
    curvatures: Array  # (outcome, column): the surrogate's, along each column
    move_columns: Array  # (move,)
    move_sizes: Array  # (move, outcome)
    move_gaps: Array  # (move,): its row of `gap_changes`, or -1 if it changes no gap
    gap_changes: Array  # (row, gap)
    rounds: Array  # (round, [first move, end of moves, first outcome, end of outcomes])


class _State(NamedTuple):
    """A place of the chain."""

    points: Array  # (outcome, the length of a point)
    gaps: Array
    log_prior: Array  # a single number
    # These two are brought up to date only at the end of a round.
    log_likelihoods: Array  # (outcome,), with the normal priors
    surrogate_errors: Array  # (outcome,): the log likelihood less its normal approximation


class _Tuning(NamedTuple):
    """What the warm-up adapts, and the counts since it last did."""

    steps: Array  # (move,): the proposals' standard deviations
    tried: Array  # (move,)
    accepted: Array  # (move,)
    round_lengths: Array  # (round,): moves for each coordinate
    rounds_accepted: Array  # (round,)


class _Scratch(NamedTuple):
    """Room for intermediate results, so that the chain allocates nothing."""

    curves: Array  # (spline, row)
    residuals: Array  # (row,)
    gaps: Array


def run_chain(
    target: Target,
    points: Array,
    gaps: Array,
    tune: int,
    thin: int,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """Fill ``draws`` (draw, outcome, weight) and ``statistics`` (draw, [log density, rounds' acceptance rate]).

    The chain starts at the outcomes' ``points``, where the prior has these ``gaps``.
    """
    moves = len(target.move_columns)
    rounds = len(target.rounds)
    rows = target.loss.y.shape[1]
    splines = target.loss.basis.shape[1]
    tuning = _Tuning(
        steps=np.full(moves, FIRST_STEP / 2),
        tried=np.zeros(moves),
        accepted=np.zeros(moves),
        round_lengths=np.ones(rounds),
        rounds_accepted=np.zeros(rounds),
    )
    scratch = _Scratch(curves=np.empty((splines, rows)), residuals=np.empty(rows), gaps=np.empty(gaps.size))
    state = _new_state(points, gaps)
    saved = _new_state(points, gaps)

    def sample(stop: Array) -> None:
        schedule = Schedule(tune, thin, keep_adapting=False, stop=stop)
        _sample(target, state, saved, tuning, scratch, schedule, rng, draws, statistics)

    run_stoppably(sample)


def _new_state(points: Array, gaps: Array) -> _State:
    """A state whose densities are still to be filled in."""
    return _State(
        points=points.copy(),
        gaps=gaps.copy(),
        log_prior=np.zeros(1),
        log_likelihoods=np.zeros(len(points)),
        surrogate_errors=np.zeros(len(points)),
    )


@sampler_kernel(vectorised=True)
def _sample(
    target: Target,
    state: _State,
    saved: _State,
    tuning: _Tuning,
    scratch: _Scratch,
    schedule: Schedule,
    rng: np.random.Generator,
    draws: Array,
    statistics: Array,
) -> None:
    """A sweep makes every round once. ``saved`` is the state before the round, to which a rejection returns."""
    outcomes = len(state.points)
    state.log_prior[0] = _log_prior(target.prior, state.gaps)
    _update_likelihoods(target, state, scratch, range(outcomes))
    _copy_state(state, saved, range(outcomes))
    sweeps_done = 0
    draw = 0
    moved = 0  # accepted rounds towards the next draw
    while goes_on(schedule, draw, len(draws)):
        sweeps_done += 1
        for number in range(len(target.rounds)):
            accepted = _surrogate_transition(target, state, saved, tuning, scratch, number, rng)
            tuning.rounds_accepted[number] += accepted
            if sweeps_done > schedule.tune:
                moved += accepted
        if sweeps_done <= schedule.tune and sweeps_done % _ROUND_INTERVAL == 0:
            _adapt(tuning)
        if draw_is_due(schedule, sweeps_done):
            density = state.log_prior[0]
            for outcome in range(outcomes):
                density += state.log_likelihoods[outcome] + _student_log_prior(target, state, outcome)
                for k in range(draws.shape[2]):
                    draws[draw, outcome, k] = state.points[outcome, k]
            statistics[draw, 0] = density
            statistics[draw, 1] = moved / (schedule.thin * len(target.rounds))
            draw += 1
            moved = 0


@inlined
def _surrogate_transition(
    target: Target,
    state: _State,
    saved: _State,
    tuning: _Tuning,
    scratch: _Scratch,
    number: int,
    rng: np.random.Generator,
) -> bool:
    """Make a round of moves on the surrogate, then accept or undo it. Return whether it was accepted."""
    first_move = target.rounds[number, 0]
    move_count = target.rounds[number, 1] - first_move
    outcomes = range(target.rounds[number, 2], target.rounds[number, 3])
    length = max(1, int(tuning.round_lengths[number] * move_count))
    for _ in range(length):
        move = first_move + int(rng.random() * move_count)
        delta = tuning.steps[move] * rng.standard_normal()
        tuning.tried[move] += 1
        if _try_move(target, state, scratch, outcomes, move, delta, rng):
            tuning.accepted[move] += 1

    _update_likelihoods(target, state, scratch, outcomes)
    log_ratio = 0.0
    for outcome in outcomes:
        log_ratio += state.surrogate_errors[outcome] - saved.surrogate_errors[outcome]
    if log_ratio > -rng.standard_exponential():
        _copy_state(state, saved, outcomes)
        return True
    _copy_state(saved, state, outcomes)
    return False


@inlined
def _try_move(
    target: Target, state: _State, scratch: _Scratch, outcomes: range, move: int, delta: float, rng: np.random.Generator
) -> bool:
    """A Metropolis step on the surrogate and the prior, by ``delta`` times the move. Return whether it was accepted."""
    column = target.move_columns[move]
    gain = 0.0
    for outcome in outcomes:
        size = delta * target.move_sizes[move, outcome]
        if _breaks_a_bound(target, state, outcome, column, size):
            return False
        gain += _surrogate_gain(target, state, outcome, column, size)
        gain += _student_gain(target, state, outcome, column, size)

    gap_row = target.move_gaps[move]
    log_prior = state.log_prior[0]
    if gap_row >= 0:
        changes = target.gap_changes[gap_row]
        for k in range(state.gaps.size):
            scratch.gaps[k] = state.gaps[k] + delta * changes[k]
        log_prior = _log_prior(target.prior, scratch.gaps)
    if gain + log_prior - state.log_prior[0] < -rng.standard_exponential():
        return False

    if gap_row >= 0:
        _copy(scratch.gaps, state.gaps)
        state.log_prior[0] = log_prior
    for outcome in outcomes:
        size = delta * target.move_sizes[move, outcome]
        for k in range(state.points.shape[1]):
            state.points[outcome, k] += size * target.columns[outcome, column, k]
    return True


@inlined
def _breaks_a_bound(target: Target, state: _State, outcome: int, column: int, size: float) -> bool:
    """Whether adding ``size`` times the column would break a bound."""
    first = 3 * target.loss_peaks.shape[1] + target.prior.heavy
    slack = state.points[outcome, first:]
    slack_change = target.columns[outcome, column, first:]
    crossed = 0  # counted without an early exit, so that the loop vectorises
    for k in range(slack.size):
        crossed += slack[k] + size * slack_change[k] < 0
    return crossed > 0


@inlined
def _surrogate_gain(target: Target, state: _State, outcome: int, column: int, size: float) -> float:
    """What the approximate log likelihood gains by adding ``size`` times the column."""
    weight_count = target.loss_peaks.shape[1]
    gradient = state.points[outcome, 2 * weight_count :]
    slope = 0.0
    for k in range(weight_count):
        slope += target.columns[outcome, column, k] * gradient[k]
    return -size * (slope + 0.5 * size * target.curvatures[outcome, column])


@inlined
def _student_gain(target: Target, state: _State, outcome: int, column: int, size: float) -> float:
    """What the log of the Student priors gains by adding ``size`` times the column."""
    first = 3 * target.loss_peaks.shape[1]
    values = state.points[outcome, first:]
    changes = target.columns[outcome, column, first:]
    degrees = target.prior.degrees
    ratio = 1.0  # a product, which needs a single logarithm
    for k in range(target.prior.heavy):
        moved = values[k] + size * changes[k]
        ratio *= (degrees + moved * moved) / (degrees + values[k] * values[k])
    return -0.5 * (degrees + 1) * np.log(ratio)


@subroutine
def _student_log_prior(target: Target, state: _State, outcome: int) -> float:
    values = state.points[outcome, 3 * target.loss_peaks.shape[1] :]
    degrees = target.prior.degrees
    total = 0.0
    for k in range(target.prior.heavy):
        total += np.log1p(values[k] * values[k] / degrees)
    return -0.5 * (degrees + 1) * total


@subroutine
def _log_prior(prior: Prior, gaps: Array) -> float:
    total = 0.0
    for k in range(prior.rates.size):
        total -= prior.rates[k] * abs(gaps[k])
    rest = gaps[prior.rates.size :]
    for k in range(prior.signs.size):
        total -= 0.5 * prior.signs[k] * rest[k] * rest[k]
    return total


@subroutine
def _update_likelihoods(target: Target, state: _State, scratch: _Scratch, outcomes: range) -> None:
    """Evaluate these outcomes' log quasi-likelihoods: the surrogate, with the exact loss for its approximation."""
    weight_count = target.loss_peaks.shape[1]
    for outcome in outcomes:
        point = state.points[outcome]
        approximate_loss = 0.0
        surrogate = 0.0
        for k in range(weight_count):
            approximate_loss += 0.5 * (point[k] - target.loss_peaks[outcome, k]) * point[weight_count + k]
            surrogate -= 0.5 * (point[k] - target.surrogate_peaks[outcome, k]) * point[2 * weight_count + k]
        error = approximate_loss - _composite_loss(target.loss, outcome, point, scratch)
        state.surrogate_errors[outcome] = error
        state.log_likelihoods[outcome] = surrogate + error


@inlined
def _composite_loss(loss: Loss, outcome: int, weights: Array, scratch: _Scratch) -> float:
    """An outcome's scaled check loss, summed over rows and quantiles. ``weights`` are by (regressor, spline)."""
    curves = scratch.curves
    residuals = scratch.residuals
    splines, rows = curves.shape
    _fill_curves(loss.xt, weights, curves)
    total = 0.0
    for quantile in range(loss.taus.size):
        for row in range(rows):
            residuals[row] = loss.y[outcome, row] - curves[0, row]
        for spline in range(1, splines):
            height = loss.basis[quantile, spline]
            if height != 0:
                for row in range(rows):
                    residuals[row] -= height * curves[spline, row]
        tilt = loss.taus[quantile] - 0.5
        for row in range(rows):
            total += loss.used[outcome, row] * (0.5 * abs(residuals[row]) + tilt * residuals[row])
    return loss.rates[outcome] * total


@inlined
def _fill_curves(xt: Array, weights: Array, curves: Array) -> None:
    """``curves`` (spline, row) becomes each row's quantile curve, as weights on the splines."""
    splines, rows = curves.shape
    for spline in range(splines):
        for row in range(rows):
            curves[spline, row] = 0.0
        for regressor in range(len(xt)):
            weight = weights[regressor * splines + spline]
            for row in range(rows):
                curves[spline, row] += weight * xt[regressor, row]


@inlined
def _copy(source: Array, destination: Array) -> None:
    for k in range(source.size):
        destination[k] = source[k]


@subroutine
def _copy_state(source: _State, destination: _State, outcomes: range) -> None:
    """Copy all that a round over these outcomes can change."""
    _copy(source.gaps, destination.gaps)
    destination.log_prior[0] = source.log_prior[0]
    for outcome in outcomes:
        _copy(source.points[outcome], destination.points[outcome])
        destination.log_likelihoods[outcome] = source.log_likelihoods[outcome]
        destination.surrogate_errors[outcome] = source.surrogate_errors[outcome]


@inlined
def _adapt(tuning: _Tuning) -> None:
    """Lengthen the rounds that are accepted often, and adapt the steps of the moves that have been tried enough."""
    for number in range(tuning.round_lengths.size):
        acceptance_rate = tuning.rounds_accepted[number] / _ROUND_INTERVAL
        length = tuning.round_lengths[number] * np.exp(2 * (acceptance_rate - _ROUND_ACCEPTANCE))
        tuning.round_lengths[number] = min(max(length, _SHORTEST_ROUND), _LONGEST_ROUND)
        tuning.rounds_accepted[number] = 0.0
    for move in range(tuning.steps.size):
        if tuning.tried[move] >= INTERVAL:
            tuning.steps[move] = adapted_step(tuning.steps[move], tuning.accepted[move] / tuning.tried[move])
            tuning.accepted[move] = 0.0
            tuning.tried[move] = 0.0
