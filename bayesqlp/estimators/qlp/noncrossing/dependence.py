"""How the errors of a non-crossing `QLP`'s weights move together, over horizons and responses."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.linearisation import Sandwich
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.inference.splines import midpoints

_SHRINKAGE = 0.02  # of the correlations between horizons, which are then safely positive definite


def _mean_scores(model: SplineModel, sandwich: Sandwich) -> Array:
    """(horizon, row): the scores' mean over tau."""
    taus = midpoints(model.basis.grid)
    mean_scores = np.zeros(model.projection.y.shape)
    for h, (used, residuals) in enumerate(zip(model.projection.used, sandwich.residuals, strict=True)):
        mean_scores[h, used] = np.mean(taus - (residuals < 0), axis=1)
    return mean_scores


def _horizon_roots(model: SplineModel, sandwich: Sandwich, combinations: Array) -> list[Array]:
    """Of each horizon's own sandwich, symmetric in orthonormal shapes."""
    of_weights = np.kron(combinations, np.eye(model.splines.size))
    to_orthonormal_shapes = np.kron(np.eye(len(combinations)), model.splines.root)
    roots = []
    for covariance in of_weights @ sandwich.covariances @ of_weights.T:
        values, vectors = np.linalg.eigh(to_orthonormal_shapes @ covariance @ to_orthonormal_shapes.T)
        roots.append(np.linalg.solve(to_orthonormal_shapes, (vectors * np.sqrt(values)) @ vectors.T))
    return roots


def covariance_over_responses(
    models: Sequence[SplineModel], sandwiches: Sequence[Sandwich], combinations: Array
) -> Array:
    """That of the weights of ``combinations`` (row, regressor) of the coefficients: (response, horizon, row, spline).

    Each horizon has its own sandwich. Between horizons and responses, all shapes get the correlation of the mean over
    tau, since a few hundred rows cannot tell them apart.
    """
    pairs = list(zip(models, sandwiches, strict=True))
    correlations = np.atleast_2d(np.corrcoef(np.vstack([_mean_scores(*pair) for pair in pairs])))
    horizons = np.concatenate([model.projection.horizons for model in models])
    # Only different horizons are made less alike, so that two copies of a response still move as one.
    correlations = correlations * np.where(horizons[:, None] == horizons, 1.0, 1 - _SHRINKAGE)
    root = linalg.block_diag(*(each for pair in pairs for each in _horizon_roots(*pair, combinations)))
    return root @ np.kron(correlations, np.eye(len(root) // len(horizons))) @ root.T
