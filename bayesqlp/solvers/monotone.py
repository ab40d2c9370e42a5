"""Composite quantile regression whose quantile curves cannot cross (Ando, Hoshino and Tsay, section 3.1).

Coefficients are weights (outcome, regressor, spline): the tau-quantile is ``x @ weights @ basis(tau)``. The first
spline is the constant and the others rise, so the curve rises wherever ``x @ weights[:, 1:]`` is not negative. That is
imposed at each vertex, and so holds on their convex hull.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesqlp._types import Array
from bayesqlp.solvers.basics import check_loss
from bayesqlp.solvers.costs import Asymmetric, Cost, NonPositive, Norms
from bayesqlp.solvers.interior import Solver, banded_solver, interior_point
from bayesqlp.solvers.roughness import Roughness

_ZERO = 1e-6  # in standardised units; the solver leaves a closed group some orders of magnitude below


def simplex_vertices(lower: Array, upper: Array) -> Array:
    """Example 2.1, for regressors whose first is the constant. The simplex holds the box between the bounds."""
    varying = len(lower) - 1
    return lower + np.diag(varying * (upper - lower))


def kronecker_gram(x: Array, weights: Array, basis: Array) -> Array:
    """The sum of ``weights[t, l] * outer(k, k)`` with ``k = kron(x[t], basis[l])``, without forming any k."""
    p = x.shape[1]
    splines = basis.shape[1]
    first, second = np.triu_indices(splines)  # each pair of splines once
    row_weights = (weights @ (basis[:, first] * basis[:, second])).T  # (pair, row)
    grams = (x.T * row_weights[:, None, :]) @ x  # (pair, regressor, regressor)
    blocks = np.empty((splines, splines, p, p))
    blocks[first, second] = grams
    blocks[second, first] = grams
    return blocks.transpose(2, 0, 3, 1).reshape(p * splines, p * splines)


@dataclass(frozen=True)
class Composite:
    """The check loss summed over outcomes, rows and a grid of quantiles."""

    x: Array  # (row, regressor), the constant first
    y: Array  # (outcome, row)
    used: Array  # (outcome, row)
    taus: Array
    basis: Array  # (tau, spline)
    vertices: Array  # (vertex, regressor)
    row_weights: Array | None = None  # a bootstrap's, which only `monotone_fit` heeds

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the weights: (outcome, regressor, spline)."""
        return len(self.y), self.x.shape[1], self.basis.shape[1]

    def residuals(self, weights: Array) -> Array:
        """(outcome, row, tau), zero in unused rows."""
        quantiles = self.x @ weights @ self.basis.T
        return (self.y[..., None] - quantiles) * self.used[..., None]

    def losses(self, weights: Array) -> Array:
        """Each outcome's mean check loss."""
        by_row = check_loss(self.residuals(weights), self.taus).mean(axis=2)
        return by_row.sum(axis=1) / self.used.sum(axis=1)

    @cached_property
    def shifted(self) -> Array:
        """Least-squares slopes under a rising intercept: a point strictly inside the constraints."""
        weights = np.zeros(self.shape)
        for outcome, used in enumerate(self.used):
            x = self.x[used]
            y = self.y[outcome, used]
            slopes = np.linalg.lstsq(x, y, rcond=None)[0]
            errors = y - x @ slopes
            quantiles = np.quantile(errors, self.taus)
            curve = np.linalg.lstsq(self.basis, quantiles, rcond=None)[0]
            rises = np.maximum(curve[1:], 0.1 * errors.std())
            weights[outcome, :, 0] = slopes
            weights[outcome, 0, 0] += np.mean(quantiles - self.basis[:, 1:] @ rises)
            weights[outcome, 0, 1:] = rises
        return weights

    def feasible(self, weights: Array) -> Array:
        """``weights`` with the intercept's steepened just enough to make up for the solver's rounding."""
        least_rise = (self.vertices @ weights[..., 1:]).min(axis=1)  # (outcome, rising spline)
        mended = weights.copy()
        mended[:, 0, 1:] -= np.minimum(least_rise, 0)
        return mended


def monotone_fit(
    problem: Composite,
    *,
    constrained: bool = True,
    rough: dict[int, Roughness] | None = None,
    size: float = 0.0,
    rates: Array | None = None,
    root: Array | None = None,
) -> Array:
    """Weights that minimise the summed loss plus the penalties.

    ``rough`` penalises regressors' paths over the outcomes at every quantile of the grid, times ``size``. With one
    outcome, ``rates[k] * norm(root @ weights[k])`` is a group lasso, and the groups that it closes are exactly zero.
    """
    start = problem.shifted.copy()
    terms: list[_Term] = [_CheckLoss(problem)]
    if rough and size > 0:
        terms += [_PathPenalty(problem, regressor, path, size) for regressor, path in rough.items()]
    if constrained:
        terms.append(_NoCrossing(problem))
    lasso = None
    if rates is not None and rates.any():
        lasso = _GroupLasso(rates, np.eye(problem.basis.shape[1]) if root is None else root)
        terms.append(lasso)
        start[0, lasso.groups] = 0.0

    targets = [term.targets for term in terms]
    costs = [term.cost for term in terms]
    weights = interior_point(_Design(problem.shape, terms), targets, costs, start.ravel()).reshape(problem.shape)
    if lasso is not None:
        weights[0, lasso.closed(weights)] = 0.0
    return problem.feasible(weights) if constrained else weights


class _Term(Protocol):
    """A part of the objective: the ``cost`` of the residuals ``targets - A @ weights``."""

    cost: Cost
    targets: Array
    reach: int  # how many outcomes apart the weights in one row of A can be

    def apply(self, weights: Array) -> Array:
        """``A @ weights``."""

    def add_transposed(self, rows: Array, total: Array) -> None:
        """Add ``A.T @ rows`` to ``total``, which is shaped like the weights."""

    def add_gram(self, scaling: Array, blocks: Array) -> None:
        """Add ``A.T @ diag(scaling) @ A`` to ``blocks`` (outcome, lag, regressor, spline, regressor, spline).

        ``blocks[e, 0]`` is outcome e's diagonal block, and ``blocks[e, lag]`` lies ``lag`` blocks below it.
        """


class _CheckLoss:
    """The data, in rows (outcome, used row, tau)."""

    reach = 0

    def __init__(self, problem: Composite) -> None:
        self.problem = problem
        above = np.tile(problem.taus, int(problem.used.sum()))
        row_weights = np.ones(len(problem.x)) if problem.row_weights is None else problem.row_weights
        weights = np.repeat(row_weights[np.nonzero(problem.used)[1]], len(problem.taus))
        self.cost: Cost = Asymmetric(weights * above, weights * (1 - above))
        self.targets = np.repeat(problem.y[problem.used], len(problem.taus))

    def apply(self, weights: Array) -> Array:
        problem = self.problem
        curves = (problem.x @ weights)[problem.used]
        return (curves @ problem.basis.T).ravel()

    def add_transposed(self, rows: Array, total: Array) -> None:
        problem = self.problem
        by_spline = np.zeros((*problem.used.shape, problem.basis.shape[1]))
        by_spline[problem.used] = rows.reshape(-1, len(problem.taus)) @ problem.basis
        total += problem.x.T @ by_spline

    def add_gram(self, scaling: Array, blocks: Array) -> None:
        problem = self.problem
        ends = np.cumsum(problem.used.sum(axis=1))
        by_outcome = np.split(scaling.reshape(-1, len(problem.taus)), ends[:-1])
        for block, used, row_weights in zip(blocks[:, 0], problem.used, by_outcome, strict=True):
            block += kronecker_gram(problem.x[used], row_weights, problem.basis).reshape(block.shape)


class _PathPenalty:
    """The roughness of one regressor's path over the outcomes, in rows (penalty row, tau)."""

    def __init__(self, problem: Composite, regressor: int, path: Roughness, size: float) -> None:
        self.basis = problem.basis
        self.regressor = regressor
        self.differences = path.rows  # (penalty row, outcome)
        self.reach = max((int(np.ptp(np.flatnonzero(row))) for row in path.rows), default=0)
        rates = np.repeat(size * path.weights, len(problem.taus))
        self.cost: Cost = Asymmetric(rates, rates)
        self.targets = np.repeat(path.targets, len(problem.taus))

    def apply(self, weights: Array) -> Array:
        return (self.differences @ weights[:, self.regressor] @ self.basis.T).ravel()

    def add_transposed(self, rows: Array, total: Array) -> None:
        total[:, self.regressor] += self.differences.T @ rows.reshape(len(self.differences), -1) @ self.basis

    def add_gram(self, scaling: Array, blocks: Array) -> None:
        count, outcomes = self.differences.shape
        k = self.regressor
        grams = (self.basis.T * scaling.reshape(count, 1, -1)) @ self.basis  # (penalty row, spline, spline)
        for lag in range(self.reach + 1):
            products = self.differences[:, lag:] * self.differences[:, : outcomes - lag]
            blocks[: outcomes - lag, lag, k, :, k] += np.tensordot(products.T, grams, 1)


class _NoCrossing:
    """The constraints that no rising spline has a negative weight, in rows (outcome, vertex, rising spline)."""

    reach = 0

    def __init__(self, problem: Composite) -> None:
        outcomes, _, splines = problem.shape
        self.vertices = problem.vertices
        self.rising = np.eye(splines)[1:]
        self.shape = (outcomes, len(self.vertices), splines - 1)
        self.targets = np.zeros(self.shape).ravel()
        rows_per_outcome = problem.used.sum() * len(problem.taus) / outcomes
        self.cost: Cost = NonPositive(len(self.targets), force=np.sqrt(rows_per_outcome) / len(self.vertices))

    def apply(self, weights: Array) -> Array:
        return (self.vertices @ weights[..., 1:]).ravel()

    def add_transposed(self, rows: Array, total: Array) -> None:
        total[..., 1:] += self.vertices.T @ rows.reshape(self.shape)

    def add_gram(self, scaling: Array, blocks: Array) -> None:
        for block, vertex_weights in zip(blocks[:, 0], scaling.reshape(self.shape), strict=True):
            block += kronecker_gram(self.vertices, vertex_weights, self.rising).reshape(block.shape)


class _GroupLasso:
    """The norms of the only outcome's penalised regressors, in rows (group, spline)."""

    reach = 0

    def __init__(self, rates: Array, root: Array) -> None:
        self.groups = np.flatnonzero(rates)
        self.root = root
        self.cost: Cost = Norms(rates[self.groups], len(root))
        self.targets: Array = np.zeros((len(self.groups), len(root)))

    def apply(self, weights: Array) -> Array:
        return weights[0, self.groups] @ self.root.T

    def add_transposed(self, rows: Array, total: Array) -> None:
        total[0, self.groups] += rows @ self.root

    def add_gram(self, scaling: Array, blocks: Array) -> None:
        blocks[0, 0, self.groups, :, self.groups] += self.root.T @ scaling @ self.root

    def closed(self, weights: Array) -> Array:
        """The regressors whose norm is zero but for rounding."""
        return self.groups[np.linalg.norm(self.apply(weights), axis=1) < _ZERO]


@dataclass(frozen=True)
class _Design:
    """The terms' matrices, as the interior-point method takes them: on flattened weights."""

    shape: tuple[int, int, int]
    terms: Sequence[_Term]

    def apply(self, coefficients: Array) -> list[Array]:
        weights = coefficients.reshape(self.shape)
        return [term.apply(weights) for term in self.terms]

    def transposed(self, rows: Sequence[Array]) -> Array:
        total = np.zeros(self.shape)
        for term, term_rows in zip(self.terms, rows, strict=True):
            term.add_transposed(term_rows, total)
        return total.ravel()

    def factor(self, weights: Sequence[Array]) -> Solver:
        outcomes, p, splines = self.shape
        reach = max(term.reach for term in self.terms)
        blocks = np.zeros((outcomes, reach + 2, p, splines, p, splines))
        for term, scaling in zip(self.terms, weights, strict=True):
            term.add_gram(scaling, blocks)
        return banded_solver(_lower_band(blocks.reshape(outcomes, -1, p * splines)), ridge=1e-14)


def _lower_band(strips: Array) -> Array:
    """The band (offset, column) of a matrix, from its ``strips`` (block column, row from the diagonal block, column).

    A strip ends in a block of zeros, into which the band of its later columns runs.
    """
    _, height, width = strips.shape
    offsets = np.arange(height - width)
    columns = np.arange(width)
    band = strips[:, offsets[:, None] + columns, columns]  # (block column, offset, column)
    return band.transpose(1, 0, 2).reshape(len(offsets), -1)
