"""Quantile regressions with penalties on the paths of several coefficients, whose normal equations are banded."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.solvers.costs import Asymmetric
from bayesqlp.solvers.interior import Operator, Solver, banded_solver, interior_point
from bayesqlp.solvers.roughness import Roughness


def smooth_all(
    x: Array, y: Array, weights: Array, tau: float, penalties: Mapping[int, Roughness], multipliers: Array
) -> Array:
    """Coefficients (multiplier, horizon, regressor), for ``y`` and ``weights`` (horizon, row).

    ``penalties`` maps the index of each penalised regressor, of which there is at least one, to its roughness. Each of
    the positive ``multipliers`` scales them all.
    """
    used = weights > 0
    design = _Stacked(x, used, penalties)
    targets = [y[used], np.concatenate([penalty.targets for penalty in penalties.values()])]
    penalty_weights = np.concatenate([penalty.weights for penalty in penalties.values()])
    solutions = []
    for multiplier in multipliers:
        rates = multiplier * penalty_weights
        costs = [Asymmetric(tau * weights[used], (1 - tau) * weights[used]), Asymmetric(rates, rates)]
        start = least_squares_start(design, targets, costs)
        solution = interior_point(design, targets, costs, start)
        solutions.append(solution.reshape(len(y), -1))
    return np.array(solutions)


class _Stacked:
    """Two designs, every horizon's rows and the penalties' rows, on coefficients ordered by horizon."""

    def __init__(self, x: Array, used: Array, penalties: Mapping[int, Roughness]) -> None:
        self.x = x  # (row, regressor)
        self.used = used  # (horizon, row)
        selectors = np.eye(x.shape[1])
        blocks = [sparse.kron(sparse.csr_array(path.rows), selectors[[k]], "csr") for k, path in penalties.items()]
        self.penalty = sparse.vstack(blocks, format="csr")  # (penalty row, horizon * regressor)
        self.penalty.eliminate_zeros()

    def _by_horizon(self, rows: Array) -> Array:
        """Values of the used rows as a table (horizon, row), with zeros elsewhere."""
        table = np.zeros(self.used.shape)
        table[self.used] = rows
        return table

    def apply(self, coefficients: Array) -> list[Array]:
        fitted = coefficients.reshape(len(self.used), -1) @ self.x.T
        return [fitted[self.used], self.penalty @ coefficients]

    def transposed(self, rows: Sequence[Array]) -> Array:
        data_rows, penalty_rows = rows
        return (self._by_horizon(data_rows) @ self.x).ravel() + penalty_rows @ self.penalty

    def factor(self, weights: Sequence[Array]) -> Solver:
        data_weights, penalty_weights = weights
        p = self.x.shape[1]

        # The penalties couple the horizons.
        coupling = sparse.tril(self.penalty.T @ self.penalty.multiply(penalty_weights[:, None])).tocoo()
        offsets = coupling.row - coupling.col
        band = np.zeros((max(p, int(offsets.max()) + 1), self.penalty.shape[1]))
        band[offsets, coupling.col] = coupling.data

        # The data give each horizon a diagonal block.
        row, column = np.tril_indices(p)
        for h, row_weights in enumerate(self._by_horizon(data_weights)):
            gram = (self.x.T * row_weights) @ self.x
            band[row - column, h * p + column] += gram[row, column]
        return banded_solver(band, ridge=1e-15)


def least_squares_start(design: Operator, targets: Sequence[Array], costs: Sequence[Asymmetric]) -> Array:
    """A starting point, for which each row is weighted by its cost, up to one."""
    weights = [np.minimum(cost.above + cost.below, 1.0) for cost in costs]
    weighted_targets = [weight * target for weight, target in zip(weights, targets, strict=True)]
    solve = design.factor(weights)
    return solve(design.transposed(weighted_targets))
