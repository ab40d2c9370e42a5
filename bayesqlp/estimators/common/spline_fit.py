"""The frequentist fit of a `SplineModel`, and its covariances. Theorems are Ando, Hoshino and Tsay's."""

from collections.abc import Callable

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.linearisation import Sandwich
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.inference import composite
from bayesqlp.solvers.monotone import kronecker_gram, monotone_fit


def _sandwich(hessians: Array, score_covariances: list[Array]) -> Array:
    inverse = np.linalg.inv(hessians)
    return inverse @ np.array(score_covariances) @ inverse


def _at_optimum(model: SplineModel, densities: Callable[[Array, Array, Array], Array]) -> tuple[list[Array], Array]:
    """The residuals of the fit without constraints, and its Hessians by ``densities(residuals, taus, x)``."""
    loss = model.loss
    optimum = monotone_fit(loss, constrained=False)
    residuals = [own[used] for own, used in zip(loss.residuals(optimum), loss.used, strict=True)]
    hessians = [
        kronecker_gram(loss.x[used], densities(own, loss.taus, loss.x[used]), loss.basis)
        for own, used in zip(residuals, loss.used, strict=True)
    ]
    return residuals, np.array(hessians)


def sandwich_at_optimum(model: SplineModel) -> Sandwich:
    """That of the fit without constraints, with Newey and West's scores, raised for the fit's optimism."""
    projection = model.projection
    loss = model.loss
    residuals, hessians = _at_optimum(model, composite.fat_tailed_densities)
    scores = []
    for horizon, used, own in zip(projection.horizons.tolist(), loss.used, residuals, strict=True):
        times = projection.rows[used]
        optimism = 1 + hessians.shape[1] / len(times)
        scores.append(
            optimism * composite.robust_score_covariance(loss.x[used], own, loss.taus, loss.basis, times, horizon)
        )
    return Sandwich(residuals, hessians, _sandwich(hessians, scores))


def theorem_covariances(model: SplineModel) -> Array:
    """The optimum's covariances by Theorem 4.3, which takes every conditional quantile to be specified correctly."""
    loss = model.loss
    _, hessians = _at_optimum(model, lambda residuals, taus, x: composite.row_densities(residuals, taus, x.shape[1]))
    return _sandwich(hessians, [composite.score_covariance(loss.x[used], loss.taus, loss.basis) for used in loss.used])


def own_covariances(covariances: Array, matrix: Array) -> Array:
    """(horizon, row, spline, spline): those of the weights of each row of ``matrix @ weights``."""
    horizons = len(covariances)
    regressors = matrix.shape[1]
    splines = covariances.shape[1] // regressors
    blocks = covariances.reshape(horizons, regressors, splines, regressors, splines)
    return np.einsum("ij,hjakb,ik->hiab", matrix, blocks, matrix)
