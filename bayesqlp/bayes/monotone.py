"""The quasi-posterior of quantile curves that cannot cross.

Truncating a posterior to the constraints favours wherever they leave most room, and with many weights that outweighs
the data: quantiles are pushed apart, and real asymmetry is flattened or false asymmetry made up. So the weights are
drawn freely, and each draw that crosses is replaced by the nearest one that does not (Lin and Dunson 2014).

Where an axis is called "weight", it is an outcome's (regressor, spline), flattened.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from bayesqlp._arrays import inverse_of_positive
from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import DataUnits
from bayesqlp.bayes.composite_likelihood import CompositeLikelihood
from bayesqlp.bayes.monotone_approximation import Approximation, Bounds, barrier_approximation, each_times
from bayesqlp.bayes.monotone_priors import CellsOfWeights, LaplaceTerms, joined_laplace_terms
from bayesqlp.bayes.shape_prior import ShapePrior
from bayesqlp.solvers.uncrossing import Region, region, uncrossed

_FIRMNESS = 0.95  # the share of the spread's variance that projections may not use; bounds may need the rest


@dataclass(frozen=True)
class MonotonePosterior:
    """A composite likelihood and priors on the free weights, and the projection that keeps their curves apart."""

    likelihood: CompositeLikelihood
    units: Sequence[DataUnits]  # one for each response; the outcomes are their horizons, one response after another
    shape_prior: ShapePrior
    roughness: Sequence[LaplaceTerms] = ()
    cells: Sequence[CellsOfWeights] = ()
    smooths_all: bool = False  # whether the roughness is on more regressors than the shock

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the weights: (outcome, regressor, spline)."""
        return self.likelihood.loss.shape

    @property
    def responses(self) -> list[slice]:
        """Each one's outcomes."""
        ends = np.cumsum([len(units.horizons) for units in self.units]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def standard_rows(self) -> Array:
        """(outcome, variable, weight): to the standard variables of the prior on the shapes."""
        return np.array([self.shape_prior.rows(outcome) for outcome in range(self.shape[0])])

    @cached_property
    def laplace_terms(self) -> LaplaceTerms:
        parts = [*self.roughness, *(cells.laplace_part() for cells in self.cells)]
        return joined_laplace_terms(parts, self.likelihood.center.size)

    @cached_property
    def bounds(self) -> Bounds:
        outcomes, regressors, splines = self.shape
        rows = np.zeros((outcomes, 0, regressors * splines))
        floors = np.zeros((outcomes, 0))
        for cells in self.cells:
            own_rows, own_floors = cells.bounds()
            rows = np.concatenate([rows, own_rows], axis=1)
            floors = np.hstack([floors, own_floors])
        return Bounds(rows, floors)

    @cached_property
    def normal_part(self) -> tuple[Array, Array]:
        """Of each outcome's likelihood and normal priors: precisions, and their products with the peak."""
        likelihood = self.likelihood
        normal_rows = self.standard_rows[:, ~self.shape_prior.is_heavy]
        precisions = likelihood.precisions + normal_rows.swapaxes(1, 2) @ normal_rows
        pulls = each_times(likelihood.precisions, likelihood.center.reshape(len(precisions), -1))
        for cells in self.cells:
            own_precisions, own_pulls = cells.normal_part()
            precisions += own_precisions
            pulls += own_pulls
        return precisions, pulls

    def _heavy_precisions(self, weights: Array, variances: Array | float) -> Array:
        """(outcome, weight, weight): of normals that stand in for the heavy-tailed priors near ``weights``."""
        standard = each_times(self.standard_rows, weights)
        stiffness = self.shape_prior.stiffness(standard**2 + variances) * self.shape_prior.is_heavy
        return (self.standard_rows.swapaxes(1, 2) * stiffness[:, None]) @ self.standard_rows

    @cached_property
    def approximation(self) -> Approximation:
        """A normal that is close to the posterior of the free weights."""
        likelihood = self.likelihood
        precisions, pulls = self.normal_part
        start = likelihood.loss.shifted.reshape(pulls.shape)
        covariances = inverse_of_positive(precisions + self._heavy_precisions(start, 1.0))
        variances = np.sum(self.standard_rows @ covariances * self.standard_rows, axis=2)
        coupling = likelihood.coupling.precision

        def derivatives(weights: Array) -> tuple[Array, Array]:
            own = precisions + self._heavy_precisions(weights, variances)
            gradient = (each_times(own, weights) - pulls).ravel()
            gradient += coupling @ (weights.ravel() - likelihood.center.ravel())
            laplace_gradient, laplace_hessian = self.laplace_terms.derivatives(weights.ravel())
            return gradient + laplace_gradient, linalg.block_diag(*own) + coupling + laplace_hessian

        return barrier_approximation(self.bounds, start, covariances, derivatives)

    def _with_firm_spread(self, covariances: Array) -> Array:
        """Those of each outcome's weights if the spread at the regressors' means were nearly known.

        A shock's prior is flat, so its noise makes most draws cross. Widening that spread would mend every crossing a
        little, and projections would push the tails outwards.
        """
        loss = self.likelihood.loss
        spread = np.kron(loss.x.mean(axis=0), ndtri(loss.taus) @ loss.basis)
        with_spread = covariances @ spread
        explained = with_spread[:, :, None] * with_spread[:, None] / (with_spread @ spread)[:, None, None]
        return covariances - _FIRMNESS * explained

    @cached_property
    def regions(self) -> list[Region]:
        """Each outcome's. Distances are in posterior deviations, so a projection moves what is least known."""
        outcomes, weight_count = self.approximation.center.shape
        blocks = self.approximation.covariance.reshape(outcomes, weight_count, outcomes, weight_count)
        covariances = np.einsum("eaeb->eab", blocks)
        if self.likelihood.shock_columns:
            covariances = self._with_firm_spread(covariances)
        vertices = self.likelihood.loss.vertices
        return [region(vertices, *own) for own in zip(self.bounds.rows, self.bounds.floors, covariances, strict=True)]

    def uncrossed(self, free: Array) -> Array:
        """The reported weights (draw, outcome, regressor, spline), from the ``free`` ones (draw, outcome, weight)."""
        by_outcome = [uncrossed(own, free[:, outcome]) for outcome, own in enumerate(self.regions)]
        return np.stack(by_outcome, axis=1).reshape(len(free), *self.shape)
