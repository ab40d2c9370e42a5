"""Point estimates of one response, plain (8) or smooth (9), in standardised units."""

from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.solvers.roughness import Roughness, roughness
from bayesqlp.solvers.simplex import quantile_regressions
from bayesqlp.solvers.smooth_all import smooth_all
from bayesqlp.solvers.smooth_path import smooth_path


@dataclass(frozen=True)
class Penalty:
    """The penalty of (9), but for its size lambda."""

    difference: int
    long_run: float
    scheme: str

    def paths(self, projection: Projection) -> dict[int, Roughness]:
        """The roughness of each penalised regressor. The intercept may end on a slope, as cumulative outcomes do."""
        p = projection.x.shape[1]
        return {
            k: roughness(
                projection.horizon,
                self.difference,
                self.long_run,
                None if projection.impact is None else projection.impact[k],
                final=2 if k == 0 else 1,
            )
            for k in (range(p) if self.scheme == "all" else [p - 1])
        }


@dataclass(frozen=True)
class Regression:
    projection: Projection
    taus: Array
    penalty: Penalty | None = None
    size: float = 0.0

    def undersmoothed(self, factor: float) -> "Regression":
        return replace(self, size=self.size / factor)

    def solve(self, weights: Array | None = None) -> Array:
        """Coefficients (tau, horizon, regressor), with optional weights (horizon, row)."""
        return self.solve_path(np.array([self.size]), weights)[0]

    def solve_path(self, sizes: Array, weights: Array | None = None) -> Array:
        """Coefficients (size, tau, horizon, regressor)."""
        x, y = self.projection.x, self.projection.y
        weights = self.projection.used * (1.0 if weights is None else weights)
        out = np.empty((len(sizes), len(self.taus), len(y), x.shape[1]))
        positive = (sizes > 0) & (self.penalty is not None)
        if not positive.all():
            out[~positive] = quantile_regressions(x, y, self.taus, weights)
        if self.penalty is not None and positive.any():
            paths = self.penalty.paths(self.projection)
            if self.penalty.scheme == "all":
                for q, tau in enumerate(self.taus):
                    out[positive, q] = smooth_all(x, y, weights, tau, paths, sizes[positive])
            else:
                out[positive] = smooth_path(x, y, weights, self.taus, paths[x.shape[1] - 1], sizes[positive])
        return out

    def parameters(self, coefficients: Array) -> int:
        """p_lambda of section 3.4 at one quantile: all coefficients, less the differences that the penalty closed."""
        paths = {} if self.penalty is None else self.penalty.paths(self.projection)
        return coefficients.size - sum(path.differences - path.kinks(coefficients[:, k]) for k, path in paths.items())
