"""The GMM quasi-posterior of a system of quantile regressions."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.bayes.moments_kernel import Target, run_chain
from bayesqlp.solvers.basics import dense

# The criterion is bounded, and in many dimensions its plateau would outweigh its peak under a wider prior.
PRIOR_STANDARD_ERRORS = 3.0
# The first-step fit interpolates rows, whose signs rounding would decide; even the literal start steps off it.
_LITERAL_START_WIDTH = 1e-6


@dataclass(frozen=True)
class MomentPosterior:
    """``exp(-L / 2)`` with ``L = m' inverse(information) m`` and ``m = sum(kron(weights[t] @ psi[t], z[t]))``.

    ``psi[t]`` holds the equations' quantile scores in row t, and ``z[t]`` its instruments. The prior is normal around
    the first-step estimate ``center``, `PRIOR_STANDARD_ERRORS` times as wide as its covariance.
    """

    x: Array  # (row, regressor)
    y: Array  # (equation, row)
    taus: Array  # (equation,)
    weights: Array  # (row, equation, equation)
    whitener: Array  # its square is the inverse information
    center: Array  # (equation, regressor)
    roots: Array  # (equation, regressor, regressor): coefficients = center + roots @ whitened coordinates
    instruments: Array  # (row, regressor): ``x`` itself, unless that is endogenous

    def _residuals(self, coefficients: Array) -> Array:
        """(equation, row), of coefficients (equation, regressor)."""
        return self.y - coefficients @ self.x.T

    def moment(self, coefficients: Array) -> Array:
        """Standardised, so that its squared length is L."""
        scores = self.taus[:, None] - (self._residuals(coefficients) < 0)  # (equation, row)
        weighted_scores = np.einsum("tef,ft->et", self.weights, scores)
        return self.whitener @ (weighted_scores @ self.instruments).ravel()

    def table(self) -> Array:
        """(equation, row, moment): each score's weight in the standardised moments."""
        whitener = self.whitener.reshape(-1, *self.center.shape)  # (moment, equation, regressor)
        loadings = np.einsum("tk,mek->tem", self.instruments, whitener, optimize=True)  # (row, equation, moment)
        by_row = self.weights.transpose(0, 2, 1) @ loadings
        return dense(by_row.swapaxes(0, 1))

    def _axes(self, literal: bool) -> Array:
        """(equation, regressor, coordinate): the sampler's directions. The literal one moves single coefficients."""
        if not literal:
            return self.roots
        standard_errors = np.linalg.norm(self.roots, axis=2)
        return standard_errors[:, :, None] * np.eye(self.x.shape[1])

    def _target(self, table: Array, axes: Array) -> Target:
        prior_roots = np.linalg.solve(self.roots, axes) / PRIOR_STANDARD_ERRORS
        return Target(
            columns=dense(axes.transpose(0, 2, 1) @ self.x.T),
            table=table,
            precisions=dense(prior_roots.transpose(0, 2, 1) @ prior_roots),
        )

    def chain(
        self, table: Array, draws: int, tune: int, thin: int, literal: bool, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Coefficients (draw, equation, regressor) and statistics (draw, [log density, acceptance rate])."""
        axes = self._axes(literal)
        start = rng.standard_normal(self.center.shape)
        if literal:
            start *= _LITERAL_START_WIDTH
        coefficients = self.center + (axes @ start[..., None])[..., 0]
        residuals = self._residuals(coefficients)
        moment = self.moment(coefficients)

        schedule = Schedule(tune, thin, keep_adapting=literal)
        coordinates = np.empty((draws, *start.shape))
        statistics = np.empty((draws, 2))
        run_chain(self._target(table, axes), start, residuals, moment, schedule, rng, coordinates, statistics)
        return self.center + np.einsum("eij,sej->sei", axes, coordinates), statistics
