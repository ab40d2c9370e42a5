"""Exact quantile regression on very many rows, by Portnoy and Koenker's (1997) preprocessing.

A fit to a sample shows which rows lie so far above or below the quantile that they will stay there. Each of these two
groups is merged into one row. That never raises the loss, and leaves it as it is while they stay on their sides. So a
minimum of the small problem at which they have stayed is a minimum of the whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesqlp._arrays import pieces
from bayesqlp._types import Array

# Exact coefficients of (x, y, weights, tau), searched from zero; None if those rows do not identify them.
SmallSolver = Callable[[Array, Array, Array, float], Array | None]

_FEWEST_ROWS = 10_000
_SAMPLED = 0.5  # times (rows * regressors)^(2/3)
_REPAIRS = 3  # solves, each with the rows that last changed sides, before twice as many rows are kept
_ROUNDING = 1e-9  # of the outcome's size


def _sample_size(rows: int, regressors: int) -> int:
    return int(_SAMPLED * (rows * regressors) ** (2 / 3))


def pays(rows: int, regressors: int) -> bool:
    return rows >= max(_FEWEST_ROWS, 4 * _sample_size(rows, regressors))


@dataclass(frozen=True)
class TallDesign:
    """What all regressions on ``x`` (row, regressor) share."""

    x: Array
    transform: Array  # the `whitener` of x, in whose units the small problems are solved
    lengths: Array  # (row): of the whitened rows, which say how far an error in the coefficients moves each
    sample: Array
    sample_weights: Array


def tall_design(x: Array, transform: Array) -> TallDesign:
    """Long rows are sampled more often, so that a rare dummy's are there. The sample changes no result."""
    whitened = (x[piece] @ transform for piece in pieces(len(x)))
    lengths = np.sqrt(np.concatenate([np.einsum("rk,rk->r", each, each) for each in whitened]))
    lengths = np.maximum(lengths, np.finfo(float).eps)
    chances = np.minimum(lengths * (_sample_size(*x.shape) / lengths.sum()), 1.0)
    sample = np.flatnonzero(np.random.default_rng(0).random(len(x)) < chances)
    return TallDesign(x, transform, lengths, sample, 1 / chances[sample])


def _merged_problem(design: TallDesign, residuals: Array, weights: Array, near: Array) -> tuple[Array, Array, Array]:
    """The whitened regressors, residuals and weights of the ``near`` rows, and of the means of those on either side."""
    far_weights = np.where(near, 0.0, weights)
    below = far_weights * (residuals < 0)
    sides = np.array([below, far_weights - below])
    totals = sides.sum(axis=1)
    divisors = np.where(totals > 0, totals, 1.0)
    sums = sum(sides[:, piece] @ design.x[piece] for piece in pieces(len(residuals)))
    kept = np.flatnonzero(near)
    x = np.vstack([design.x[kept], sums / divisors[:, None]])
    y = np.append(residuals[kept], sides @ residuals / divisors)
    return x @ design.transform, y, np.append(weights[kept], totals)


def preprocessed(design: TallDesign, y: Array, weights: Array, tau: float, solve: SmallSolver) -> Array | None:
    """The exact coefficients, in the units of ``design.x``; None if most rows turn out to be needed."""
    x = design.x
    sample = design.sample
    first = solve(x[sample] @ design.transform, y[sample], weights[sample] * design.sample_weights, tau)
    if first is None:
        return None
    coefficients = design.transform @ first
    residuals = y - x @ coefficients
    is_used = weights > 0
    tolerance = _ROUNDING * np.mean(np.abs(y[sample]))
    near = np.zeros(len(y), bool)
    wanted = len(sample)  # rows near the fit
    while wanted < len(y) / 2:
        distances = np.abs(residuals) / design.lengths
        near |= distances <= np.partition(distances, wanted)[wanted]
        for _ in range(_REPAIRS):
            step = solve(*_merged_problem(design, residuals, weights, near), tau)
            if step is None:
                break
            candidate = coefficients + design.transform @ step
            moved = y - x @ candidate
            changed_sides = np.where(residuals < 0, moved > tolerance, moved < -tolerance)
            crossed = changed_sides & is_used & ~near
            if not crossed.any():
                return candidate
            if crossed.sum() > wanted:  # the fit has run away, and says nothing of where the minimum is
                break
            near |= crossed
            coefficients = candidate
            residuals = moved
        wanted *= 2
    return None
