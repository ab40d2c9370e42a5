"""What a non-crossing estimate and posterior share. Weights are (..., horizon, regressor, spline), standardised."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.linearisation import Sandwich
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.spline_checks import constraints_rejected
from bayesqlp.estimators.common.spline_model import SplineModel, natural_weights
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.inference.splines import midpoints
from bayesqlp.inference.tails import fitted_tails

_KEPT_WEIGHTS = ("kept", "response", "horizon", "term", "spline")  # the point forecast's, then those of some draws
_RESPONSE_WEIGHTS = ("response", "spline", "horizon")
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


def at_quantiles(weights: Array, basis: Array) -> Array:
    """Coefficients (..., tau, horizon, regressor)."""
    return np.moveaxis(weights @ basis.T, -1, -3)


def response_weights(combination: Combination, weights: Array) -> Array:
    """(..., horizon, spline), from the weights of all regressors or of the shock's alone."""
    return combination.weights @ weights[..., -len(combination.weights) :, :]


def _in_data_units(units: ResponseUnits, weights: Sequence[Array], deviations: bool) -> Array:
    """(..., response, spline, horizon). A known impact goes to the first spline, which is the constant."""
    natural = []
    for projection, own in zip(units.projections, weights, strict=True):
        paths = own.swapaxes(-1, -2)
        level = units.response(projection, paths[..., :1, :], deviations=deviations)
        rising = units.response(projection, paths[..., 1:, :], deviations=True)
        natural.append(np.concatenate([level, rising], axis=-2))
    return np.stack(natural, axis=-3)


def add_response_weights(
    draft: Draft, points: Sequence[Array], centers: Sequence[Array], spreads: Sequence[Array], *, normal: bool
) -> None:
    """Results read the response at any tau from these. ``spreads`` are draws or, if ``normal``, a covariance's root."""
    draft.arrays["irf_weights"] = _RESPONSE_WEIGHTS, _in_data_units(draft.units, points, deviations=False)
    draft.arrays["irf_center"] = _RESPONSE_WEIGHTS, _in_data_units(draft.units, centers, deviations=False)
    draft.arrays["irf_spread"] = (
        ("irf_part", *_RESPONSE_WEIGHTS),
        _in_data_units(draft.units, spreads, deviations=normal),
    )


def _tails(model: SplineModel, weights: Array) -> Array:
    """(horizon from 0, side, parameter). A known impact has no spread, and so no use for the tails it is given."""
    projection = model.projection
    tails = [
        fitted_tails(model.splines, model.basis.grid, projection.x[used] @ own, y[used])
        for own, y, used in zip(weights, projection.y, projection.used, strict=True)
    ]
    return projection.with_impact(np.array(tails), tails[0], axis=0)


def add_forecast_weights(
    draft: Draft, models: Sequence[SplineModel], combination: Combination, kept: Sequence[Array]
) -> None:
    """From each response's ``kept`` weights: those of the point forecast, and then those of any draws."""
    pairs = zip(combination.projections, kept, strict=True)
    natural = [natural_weights(projection, combination.matrix @ own) for projection, own in pairs]
    draft.arrays["weights"] = _KEPT_WEIGHTS, np.stack(natural, axis=1)
    tails = [_tails(model, own[0]) for model, own in zip(models, kept, strict=True)]
    draft.arrays["tails"] = ("response", "horizon", "side", "tail_parameter"), tails


def constraint_warnings(models: Sequence[SplineModel]) -> Iterator[str]:
    remedy = "; region='data' restricts them less" if models[0].basis.region == "simplex" else ""
    for model, rejected in zip(models, constraints_rejected(models), strict=True):
        if rejected.any():
            yield (
                f"The data reject the non-crossing constraints for {model.projection.response!r} at {rejected.sum()} "
                f"horizons. They flatten how responses vary over tau, and bands do not allow for that{remedy}."
            )
