"""A projection whose coefficients are I-spline functions of tau, as `SQVAR` and non-crossing `QLP` use it.

Weights are (estimated horizon, regressor, spline), in standardised units. Theorems are Ando, Hoshino and Tsay's.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp._words import counted
from bayesqlp.data.projection import Projection
from bayesqlp.inference import composite
from bayesqlp.inference.splines import ISplines, midpoints
from bayesqlp.solvers.monotone import Composite, kronecker_gram, monotone_fit, simplex_vertices

REGIONS = {"simplex": "a simplex around the data's bounds", "data": "the convex hull of the observed regressors"}
_TEST_LEVEL = 0.05


@dataclass(frozen=True)
class SplineBasis:
    """The functions of tau, the quantiles at which they are fitted, and where they may not cross."""

    splines: ISplines
    grid: int
    region: str

    def sentence(self) -> str:
        return (
            f"Coefficients are cubic I-splines in tau with {counted(self.splines.knots, 'inner knot')}, fitted at "
            f"{self.grid} quantiles; they cannot cross in {REGIONS[self.region]}."
        )


def checked_basis(knots: int, quantile_grid: int, region: str) -> SplineBasis:
    splines = ISplines(_options.integer("knots", knots))
    return SplineBasis(splines, splines.checked_grid(quantile_grid), _options.choice("region", region, REGIONS))


def check_memory(projection: Projection, basis: SplineBasis) -> None:
    _options.within_memory("This model", 200 * projection.y.size * basis.grid)


@dataclass(frozen=True)
class SplineFit:
    """All that comes before any penalty or prior."""

    projection: Projection
    splines: ISplines
    region: str
    bounds: Array  # (2, regressor): of the whole series, so that the latest values lie inside too
    loss: Composite
    optimum: Array  # without constraints
    constrained: Array
    residuals: list[Array]  # of the optimum: for each horizon, (used row, tau)
    hessians: Array  # (horizon, weight, weight)
    covariances: Array  # the same shape: the optimum's, with Newey and West's scores


def _bounds(frame: pd.DataFrame, projection: Projection) -> Array:
    regressors = frame[[term.column for term in projection.terms]]
    lowest = np.append(1.0, regressors.min())  # the constant comes first
    highest = np.append(1.0, regressors.max())
    return (np.array([lowest, highest]) - projection.centers) / projection.scales


def composite_loss(projection: Projection, basis: SplineBasis, bounds: Array) -> Composite:
    on_a_line = projection.regressors <= 2  # where the two regions are one
    vertices = simplex_vertices(*bounds) if basis.region == "simplex" or on_a_line else np.unique(projection.x, axis=0)
    taus = midpoints(basis.grid)
    return Composite(projection.x, projection.y, projection.used, taus, basis.splines(taus), vertices)


def _sandwich(hessians: Array, score_covariances: list[Array]) -> Array:
    inverse = np.linalg.inv(hessians)
    return inverse @ np.array(score_covariances) @ inverse


def fit_splines(frame: pd.DataFrame, projection: Projection, basis: SplineBasis) -> SplineFit:
    """``frame`` holds the columns of the projection's regressors."""
    check_memory(projection, basis)
    bounds = _bounds(frame, projection)
    loss = composite_loss(projection, basis, bounds)
    optimum = monotone_fit(loss, constrained=False)
    residuals = [own[used] for own, used in zip(loss.residuals(optimum), loss.used, strict=True)]
    hessians = []
    scores = []
    for horizon, used, own in zip(projection.horizons.tolist(), loss.used, residuals, strict=True):
        x = loss.x[used]
        hessians.append(kronecker_gram(x, composite.row_densities(own, loss.taus, projection.regressors), loss.basis))
        scores.append(composite.robust_score_covariance(x, own, loss.taus, loss.basis, projection.rows[used], horizon))
    return SplineFit(
        projection=projection,
        splines=basis.splines,
        region=basis.region,
        bounds=bounds,
        loss=loss,
        optimum=optimum,
        constrained=monotone_fit(loss),
        residuals=residuals,
        hessians=np.array(hessians),
        covariances=_sandwich(np.array(hessians), scores),
    )


def theorem_covariances(fit: SplineFit) -> Array:
    """The optimum's covariances by Theorem 4.3, which takes every conditional quantile to be specified correctly."""
    loss = fit.loss
    return _sandwich(
        fit.hessians, [composite.score_covariance(loss.x[used], loss.taus, loss.basis) for used in loss.used]
    )


def constraints_rejected(fit: SplineFit) -> Array:
    """By horizon, whether a Wald statistic between the two fits rejects the constraints.

    Its degrees of freedom are the most constraints that can bind, which is conservative.
    """
    horizons, regressors, splines = fit.optimum.shape
    moved = (fit.constrained - fit.optimum).reshape(horizons, -1, 1)
    wald = np.sum(moved * np.linalg.solve(fit.covariances, moved), axis=(1, 2))
    return chdtrc(regressors * (splines - 1), wald) < _TEST_LEVEL


def natural_weights(projection: Projection, weights: Array) -> Array:
    """``weights`` (..., estimated horizon, regressor, spline) in the data's units, over all horizons."""
    levels = projection.natural(weights[..., 0])
    rising = projection.with_impact(projection.natural_map().matrix @ weights[..., 1:], 0.0, axis=-3)
    return np.concatenate([levels[..., None], rising], axis=-1)


def standardised_weights(projection: Projection, natural: Array) -> Array:
    """The inverse of `natural_weights`, for ``natural`` ones at the estimated horizons alone."""
    horizons, regressors, splines = natural.shape[-3:]
    offset = natural_weights(projection, np.zeros((horizons, regressors, splines)))[projection.horizons]
    return np.linalg.inv(projection.natural_map().matrix) @ (natural - offset)


def own_covariances(covariances: Array, matrix: Array) -> Array:
    """(horizon, row, spline, spline): those of the weights of each row of ``matrix @ weights``."""
    horizons = len(covariances)
    regressors = matrix.shape[1]
    splines = covariances.shape[1] // regressors
    blocks = covariances.reshape(horizons, regressors, splines, regressors, splines)
    return np.einsum("ij,hjakb,ik->hiab", matrix, blocks, matrix)
