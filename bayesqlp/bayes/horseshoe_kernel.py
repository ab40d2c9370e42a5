"""The compiled sampler of one quantile regression under a horseshoe prior.

Most coefficients are tiny, and the data hardly tell them from their prior. Each gets a Metropolis proposal from that
prior, for one pass over the rows. The few large ones are correlated, and are drawn together by Gibbs sampling in the
asymmetric Laplace's normal mixture (Kozumi and Kobayashi 2011). Where either of two similar controls would do,
they swap places.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesqlp._jit import subroutine, vector_kernel
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.solvers.basics import add_scaled, dot

_BLOCK = 24  # the controls with the largest scales that are drawn together
_LOCAL_STEP = 2.0  # of a scale's logarithm
_GLOBAL_STEPS = (1.0, 0.5, 0.25)
_SMALLEST_RESIDUAL = 1e-10


class Cell(NamedTuple):
    """Its log-likelihood is minus the check loss of ``y - coefficients @ x - rates[units] * effects[units]``."""

    x: Array  # (regressor, row)
    y: Array  # (row)
    partners: Array  # (regressor, partner): a few controls that are most like each one, negated if they oppose it
    units: Array  # (row)
    rates: Array  # (unit)
    tau: float
    global_scale: float
    standard_error: float
    slab: float
    mean: float
    deviation: float


class Chain(NamedTuple):
    coefficients: Array  # (draw, regressor)
    effects: Array  # (draw, unit)
    global_scales: Array
    acceptance: Array  # of the proposals from the prior


class _State(NamedTuple):
    coefficients: Array  # (regressor)
    scales: Array  # (regressor): a control's local scale times the global one
    effects: Array  # (unit)
    residuals: Array  # (row)
    weights: Array  # (row): the precisions of the normal mixture
    shifts: Array  # (row): its means


@subroutine
def _regularised(scale: float, slab: float) -> float:
    return scale * slab / math.sqrt(scale**2 + slab**2)


@subroutine
def _half_cauchy(rng: np.random.Generator) -> float:
    return math.tan(0.5 * math.pi * (1.0 - rng.random()))


@subroutine
def _loss(residuals: Array, move: float, column: Array, tau: float) -> float:
    """After a coefficient has moved."""
    total = 0.0
    for i in range(residuals.size):
        residual = residuals[i] - move * column[i]
        total += (tau - 0.5) * residual + 0.5 * abs(residual)
    return total


@subroutine
def _propose_from_prior(cell: Cell, state: _State, global_scale: float, rng: np.random.Generator) -> float:
    """A new scale and coefficient for each control in turn. Returns the share that was accepted."""
    loss = _loss(state.residuals, 0.0, cell.x[0], cell.tau)
    accepted = 0
    for j in range(1, len(cell.x) - 1):
        scale = global_scale * _half_cauchy(rng)
        move = _regularised(scale, cell.slab) * rng.standard_normal() - state.coefficients[j]
        proposed = _loss(state.residuals, move, cell.x[j], cell.tau)
        if proposed - loss < rng.standard_exponential():
            add_scaled(state.residuals, -move, cell.x[j])
            state.coefficients[j] += move
            state.scales[j] = scale
            loss = proposed
            accepted += 1
    return accepted / (len(cell.x) - 2)


@subroutine
def _swap_with_partners(cell: Cell, state: _State, rng: np.random.Generator) -> None:
    """Two controls exchange their scales and coefficients, which leaves the prior's density as it is."""
    loss = _loss(state.residuals, 0.0, cell.x[0], cell.tau)
    contrast = np.empty(state.residuals.size)
    for j in range(1, len(cell.x) - 1):
        partner = cell.partners[j, int(rng.random() * cell.partners.shape[1])]
        k = abs(partner)
        if max(state.scales[j], state.scales[k]) < cell.standard_error:  # neither matters
            continue
        sign = 1.0 if partner > 0 else -1.0
        move = sign * state.coefficients[k] - state.coefficients[j]
        for i in range(contrast.size):
            contrast[i] = cell.x[j, i] - sign * cell.x[k, i]
        proposed = _loss(state.residuals, move, contrast, cell.tau)
        if proposed - loss < rng.standard_exponential():
            add_scaled(state.residuals, -move, contrast)
            state.coefficients[j] += move
            state.coefficients[k] -= sign * move
            state.scales[j], state.scales[k] = state.scales[k], state.scales[j]
            loss = proposed


@subroutine
def _log_scale_density(scale: float, coefficient: float, global_scale: float, slab: float) -> float:
    """Of a scale's logarithm, given its coefficient."""
    deviation = _regularised(scale, slab)
    return math.log(scale / (deviation * (global_scale**2 + scale**2))) - 0.5 * (coefficient / deviation) ** 2


@subroutine
def _move_local_scales(cell: Cell, state: _State, global_scale: float, rng: np.random.Generator) -> None:
    for j in range(1, len(cell.x) - 1):
        scale = state.scales[j] * math.exp(_LOCAL_STEP * rng.standard_normal())
        before = _log_scale_density(state.scales[j], state.coefficients[j], global_scale, cell.slab)
        after = _log_scale_density(scale, state.coefficients[j], global_scale, cell.slab)
        if before - after < rng.standard_exponential():
            state.scales[j] = scale


@subroutine
def _chance_to_follow(cell: Cell, scale: float) -> float:
    """Near one for a control whose prior is tighter than the data."""
    return 1 / (1 + (scale / cell.standard_error) ** 2)


@subroutine
def _log_stretch_prior(cell: Cell, state: _State, follows: Array, global_scale: float, stretch: float) -> float:
    """Of the logarithm of a ``stretch``, with its Jacobian and the chance that the same controls would follow."""
    stretched = stretch * global_scale
    total = math.log(stretched / (cell.global_scale**2 + stretched**2))
    for j in range(1, state.scales.size - 1):
        if follows[j]:
            deviation = _regularised(stretch * state.scales[j], cell.slab) / stretch
            chance = _chance_to_follow(cell, stretch * state.scales[j])
            total += math.log(chance / deviation) - 0.5 * (state.coefficients[j] / deviation) ** 2
        else:
            total += math.log(stretched / (stretched**2 + state.scales[j] ** 2))
    return total


@subroutine
def _moved_global_scale(cell: Cell, state: _State, global_scale: float, rng: np.random.Generator) -> float:
    """It stretches the small controls' scales and coefficients with it, since so many would hold it in place."""
    follows = np.zeros(state.scales.size, np.bool_)
    explained = np.zeros(state.residuals.size)  # by those that follow
    for j in range(1, state.scales.size - 1):
        follows[j] = rng.random() < _chance_to_follow(cell, state.scales[j])
        if follows[j]:
            add_scaled(explained, state.coefficients[j], cell.x[j])

    stretch = 1.0
    density = _log_stretch_prior(cell, state, follows, global_scale, 1.0) - _loss(
        state.residuals, 0.0, explained, cell.tau
    )
    for step in _GLOBAL_STEPS:
        proposal = stretch * math.exp(step * rng.standard_normal())
        proposed = _log_stretch_prior(cell, state, follows, global_scale, proposal)
        proposed -= _loss(state.residuals, proposal - 1, explained, cell.tau)
        if density - proposed < rng.standard_exponential():
            stretch = proposal
            density = proposed

    add_scaled(state.residuals, 1 - stretch, explained)
    for j in range(1, state.scales.size - 1):
        if follows[j]:
            state.scales[j] *= stretch
            state.coefficients[j] *= stretch
    return stretch * global_scale


@subroutine
def _inverse_gaussian(mean: float, shape: float, rng: np.random.Generator) -> float:
    """Michael, Schucany and Haas's (1976), in a form that keeps its digits for a huge mean."""
    half = mean * rng.standard_normal() ** 2 / (2 * shape)
    smaller = mean / (1 + half + math.sqrt(half * (half + 2)))
    return smaller if rng.random() * (mean + smaller) <= mean else mean**2 / smaller


@subroutine
def _draw_mixture(cell: Cell, state: _State, rng: np.random.Generator) -> None:
    variance = cell.tau * (1 - cell.tau)
    for i in range(state.residuals.size):
        size = max(abs(state.residuals[i]), _SMALLEST_RESIDUAL)
        inverse = _inverse_gaussian(1 / (variance * size), 1 / (2 * variance), rng)
        state.weights[i] = 0.5 * variance * inverse
        state.shifts[i] = (1 - 2 * cell.tau) / (variance * inverse)


@subroutine
def _block(scales: Array) -> Array:
    """The constant, the shock, and the controls with the largest scales.

    The choice reads no coefficient, so the draw that follows leaves the posterior as it is.
    """
    members = np.zeros(min(_BLOCK + 2, scales.size), np.int64)
    members[1] = scales.size - 1
    left = scales.copy()
    for place in range(2, members.size):
        members[place] = 1 + np.argmax(left[1:-1])
        left[members[place]] = -1.0
    return members


@subroutine
def _normal_draw(precision: Array, gradient: Array, rng: np.random.Generator) -> Array:
    """With the mean ``inv(precision) @ gradient``. The lower triangle of ``precision`` becomes its Cholesky factor."""
    size = gradient.size
    draw = np.empty(size)
    for j in range(size):
        for k in range(j):
            precision[j, k] = (precision[j, k] - dot(precision[j, :k], precision[k, :k])) / precision[k, k]
        precision[j, j] = math.sqrt(precision[j, j] - dot(precision[j, :j], precision[j, :j]))
        draw[j] = (gradient[j] - dot(precision[j, :j], draw[:j])) / precision[j, j]
    for j in range(size):
        draw[j] += rng.standard_normal()
    for j in range(size - 1, -1, -1):
        draw[j] /= precision[j, j]
        add_scaled(draw[:j], -draw[j], precision[j, :j])
    return draw


@subroutine
def _draw_block(cell: Cell, state: _State, rng: np.random.Generator) -> None:
    members = _block(state.scales)
    precision = np.empty((members.size, members.size))
    gradient = np.empty(members.size)
    weighted = np.empty(state.weights.size)
    for place in range(members.size):
        j = members[place]
        for i in range(weighted.size):
            weighted[i] = state.weights[i] * cell.x[j, i]
        for other in range(place + 1):
            precision[place, other] = dot(weighted, cell.x[members[other]])
        deviation = cell.deviation if place < 2 else _regularised(state.scales[j], cell.slab)
        gap = state.coefficients[j] - (cell.mean if j == 0 else 0.0)
        precision[place, place] += 1 / deviation**2
        gradient[place] = dot(weighted, state.residuals) - dot(weighted, state.shifts) - gap / deviation**2
    moves = _normal_draw(precision, gradient, rng)
    for place in range(members.size):
        state.coefficients[members[place]] += moves[place]
        add_scaled(state.residuals, -moves[place], cell.x[members[place]])


@subroutine
def _draw_effects(cell: Cell, state: _State, rng: np.random.Generator) -> None:
    """Independent normal moves, conditioned on summing to zero."""
    count = cell.rates.size
    precisions = np.zeros(count)
    moves = np.zeros(count)
    for i in range(state.residuals.size):
        unit = cell.units[i]
        precisions[unit] += state.weights[i] * cell.rates[unit] ** 2
        moves[unit] += state.weights[i] * cell.rates[unit] * (state.residuals[i] - state.shifts[i])
    excess = 0.0
    variance = 0.0
    for unit in range(count):
        precisions[unit] += 1 / cell.deviation**2
        mean = (moves[unit] - state.effects[unit] / cell.deviation**2) / precisions[unit]
        moves[unit] = mean + rng.standard_normal() / math.sqrt(precisions[unit])
        excess += moves[unit]
        variance += 1 / precisions[unit]
    for unit in range(count):
        moves[unit] -= excess / (variance * precisions[unit])
        state.effects[unit] += moves[unit]
    for i in range(state.residuals.size):
        state.residuals[i] -= cell.rates[cell.units[i]] * moves[cell.units[i]]


@vector_kernel
def sample_cell(cell: Cell, schedule: Schedule, rng: np.random.Generator, chain: Chain) -> None:
    """Fill the ``chain``, from zero coefficients and scales that are drawn from their prior."""
    regressors, rows = cell.x.shape
    state = _State(
        np.zeros(regressors),
        np.ones(regressors),
        np.zeros(cell.rates.size),
        cell.y.copy(),
        np.ones(rows),
        np.ones(rows),
    )
    global_scale = cell.global_scale * math.exp(rng.standard_normal())
    for j in range(regressors):
        state.scales[j] = global_scale * _half_cauchy(rng)

    thin = schedule.thin
    for sweep in range(-schedule.tune, thin * len(chain.coefficients)):
        if schedule.stop[0]:
            break
        _draw_mixture(cell, state, rng)
        _draw_block(cell, state, rng)
        if cell.rates.size > 1:
            _draw_effects(cell, state, rng)
        acceptance = _propose_from_prior(cell, state, global_scale, rng)
        _swap_with_partners(cell, state, rng)
        _move_local_scales(cell, state, global_scale, rng)
        global_scale = _moved_global_scale(cell, state, global_scale, rng)
        if sweep >= 0 and (sweep + 1) % thin == 0:
            draw = sweep // thin
            for j in range(regressors):
                chain.coefficients[draw, j] = state.coefficients[j]
            for unit in range(cell.rates.size):
                chain.effects[draw, unit] = state.effects[unit]
            chain.global_scales[draw] = global_scale
            chain.acceptance[draw] = acceptance
