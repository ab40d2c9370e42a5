"""What a non-crossing estimate and posterior share. Weights are (..., horizon, regressor, spline), standardised."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.spline_fit import SplineFit, constraints_rejected, own_covariances
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.qlp.regression import Regression, band_roughness_terms, roughness_terms
from bayesqlp.inference.composite import row_scores
from bayesqlp.solvers.monotone import monotone_fit
from bayesqlp.solvers.roughness import Roughness

KEPT_WEIGHTS = ("kept", "response", "horizon", "term", "spline")  # the point forecast's, then those of some draws
_RESPONSE_WEIGHTS = ("response", "spline", "horizon")
_SHRINKAGE = 0.02  # of the correlations between horizons, which are then safely positive definite


def spline_roughness_terms(regression: Regression, for_bands: bool) -> dict[int, Roughness]:
    """The penalty is the one that ordinary SQLP selected; ``for_bands``, its lighter form."""
    if not regression.penalty:
        return {}
    return band_roughness_terms(regression) if for_bands else roughness_terms(regression)


def best_weights(fit: SplineFit, regression: Regression, undersmooth: float | None = None) -> Array:
    """The estimate or, with ``undersmooth``, the fit that bands surround."""
    paths = spline_roughness_terms(regression, for_bands=undersmooth is not None)
    if not paths:
        return fit.constrained
    return monotone_fit(fit.loss, rough=paths, size=regression.penalty / (undersmooth or 1))


def _mean_scores(fit: SplineFit) -> Array:
    """(horizon, row): the scores' mean over tau."""
    loss = fit.loss
    mean_scores = np.zeros(loss.y.shape)
    for h, (used, residuals) in enumerate(zip(loss.used, fit.residuals, strict=True)):
        mean_scores[h, used] = np.mean(loss.taus - (residuals < 0), axis=1)
    return mean_scores


def _horizon_roots(fit: SplineFit, combinations: Array) -> list[Array]:
    """Of each horizon's own sandwich, symmetric in orthonormal shapes."""
    of_weights = np.kron(combinations, np.eye(fit.splines.size))
    to_orthonormal_shapes = np.kron(np.eye(len(combinations)), fit.splines.root)
    roots = []
    for covariance in of_weights @ fit.covariances @ of_weights.T:
        values, vectors = np.linalg.eigh(to_orthonormal_shapes @ covariance @ to_orthonormal_shapes.T)
        roots.append(np.linalg.solve(to_orthonormal_shapes, (vectors * np.sqrt(values)) @ vectors.T))
    return roots


def covariance_over_responses(fits: Sequence[SplineFit], combinations: Array) -> Array:
    """That of the weights of ``combinations`` (row, regressor) of the coefficients: (response, horizon, row, spline).

    Each horizon has its own sandwich. Between horizons and responses, all shapes get the correlation of the mean over
    tau, since a few hundred rows cannot tell them apart.
    """
    correlations = np.atleast_2d(np.corrcoef(np.vstack([_mean_scores(fit) for fit in fits])))
    horizons = np.concatenate([fit.projection.horizons for fit in fits])
    # Only different horizons are made less alike, so that two copies of a response still move as one.
    correlations = correlations * np.where(horizons[:, None] == horizons, 1.0, 1 - _SHRINKAGE)
    root = linalg.block_diag(*(each for fit in fits for each in _horizon_roots(fit, combinations)))
    return root @ np.kron(correlations, np.eye(len(root) // len(horizons))) @ root.T


def joint_covariance(fit: SplineFit, combinations: Array) -> Array:
    """One response's `covariance_over_responses`."""
    return covariance_over_responses([fit], combinations)


def response_influence(fit: SplineFit, combination: Combination, basis: Array) -> Array:
    """(time, tau, horizon), on the unconstrained response, for the splines' values ``basis`` (tau, spline)."""
    loss = fit.loss
    of_weights = np.kron(combination.matrix[-1], basis)  # (tau, weight)
    by_horizon = []
    for used, residuals, hessian in zip(loss.used, fit.residuals, fit.hessians, strict=True):
        scores = row_scores(loss.x[used], residuals, loss.taus, loss.basis)
        by_horizon.append(fit.projection.on_calendar(scores @ np.linalg.solve(hessian, of_weights.T), used))
    return np.stack(by_horizon, axis=-1)


def standard_errors(fit: SplineFit, to_natural: Array, basis: Array) -> Array:
    """(tau, horizon, regressor) in the data's units, for the splines' values ``basis`` (tau, spline)."""
    return np.sqrt(np.einsum("qa,hkab,qb->qhk", basis, own_covariances(fit.covariances, to_natural), basis))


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


def constraint_warnings(fits: Sequence[SplineFit]) -> Iterator[str]:
    remedy = "; region='data' restricts them less" if fits[0].region == "simplex" else ""
    for fit in fits:
        rejected = constraints_rejected(fit).sum()
        if rejected:
            yield (
                f"The data reject the non-crossing constraints for {fit.projection.response!r} at {rejected} horizons. "
                f"They flatten how responses vary over tau, and bands do not allow for that{remedy}."
            )
