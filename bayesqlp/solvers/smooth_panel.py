"""Fixed-effects quantile regressions at all horizons, with penalties on the paths of some slopes."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.solvers.costs import Asymmetric
from bayesqlp.solvers.effects import Absorber, Groups
from bayesqlp.solvers.interior import Solver, interior_point
from bayesqlp.solvers.panel import PanelFit
from bayesqlp.solvers.roughness import Roughness
from bayesqlp.solvers.smooth_all import least_squares_start

_RIDGE = 1e-15  # of the diagonal, as weights span many orders of magnitude near the solution


def smooth_panel(
    x: Array, y: Array, groups: Groups, weights: Array, tau: float, penalties: Mapping[int, Roughness], size: float
) -> PanelFit:
    """By horizon, for ``y`` and ``weights`` (horizon, row). ``penalties`` go by the column of ``x`` (row, slope)."""
    used = weights > 0
    design = _Horizons(x, groups, used, penalties)
    targets = [y[used], np.concatenate([penalty.targets for penalty in penalties.values()])]
    rates = size * np.concatenate([penalty.weights for penalty in penalties.values()])
    costs = [Asymmetric(tau * weights[used], (1 - tau) * weights[used]), Asymmetric(rates, rates)]
    return design.split(interior_point(design, targets, costs, least_squares_start(design, targets, costs)))


class _Horizons:
    """Two designs, every horizon's rows and the penalties' rows, on all slopes and then all effects."""

    def __init__(self, x: Array, groups: Groups, used: Array, penalties: Mapping[int, Roughness]) -> None:
        self.x = x
        self.groups = groups
        self.used = used
        selectors = np.eye(x.shape[1])
        self.penalty = np.vstack([np.kron(path.rows, selectors[[k]]) for k, path in penalties.items()])

    def split(self, unknowns: Array) -> PanelFit:
        slopes, effects = np.split(unknowns, [self.penalty.shape[1]])
        return PanelFit(slopes.reshape(len(self.used), -1), effects.reshape(len(self.used), -1))

    def _by_horizon(self, rows: Array) -> Array:
        table = np.zeros(self.used.shape)
        table[self.used] = rows
        return table

    def apply(self, coefficients: Array) -> list[Array]:
        slopes, effects = self.split(coefficients)
        fitted = slopes @ self.x.T + self.groups.on_rows(effects)
        return [fitted[self.used], self.penalty @ slopes.ravel()]

    def transposed(self, rows: Sequence[Array]) -> Array:
        data_rows, penalty_rows = rows
        table = self._by_horizon(data_rows)
        of_effects = [self.groups.totals(values) for values in table]
        return np.concatenate([(table @ self.x).ravel() + penalty_rows @ self.penalty, *of_effects])

    def factor(self, weights: Sequence[Array]) -> Solver:
        """Each horizon's effects are eliminated, and the penalties couple the slopes that are left."""
        data_weights, penalty_weights = weights
        absorbers = [Absorber(self.groups, own) for own in self._by_horizon(data_weights)]
        following = np.array([absorber.effects(self.x) for absorber in absorbers])  # (horizon, effect, slope)
        grams = []
        for absorber, effects in zip(absorbers, following, strict=True):
            within = self.x - self.groups.dummies @ effects
            grams.append((within.T * absorber.weights) @ within)
        reduced = linalg.block_diag(*grams) + (self.penalty.T * penalty_weights) @ self.penalty
        diagonal = np.diag(reduced)
        padding = np.where(diagonal > 0, _RIDGE * diagonal, 1.0)  # a column of zeros keeps its slope
        root = linalg.cho_factor(reduced + np.diag(padding), check_finite=False)

        def solve(right: Array) -> Array:
            of_slopes, of_effects = self.split(right)
            slopes = linalg.cho_solve(root, (of_slopes - np.einsum("hes,he->hs", following, of_effects)).ravel())
            alone = np.array([each.solve(own[:, None])[:, 0] for each, own in zip(absorbers, of_effects, strict=True)])
            effects = alone - np.einsum("hes,hs->he", following, slopes.reshape(of_slopes.shape))
            return np.append(slopes, effects)

        return solve
