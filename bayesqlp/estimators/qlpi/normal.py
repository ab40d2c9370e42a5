"""The controls' coefficients at a given response, and the normal approximation that a strong instrument allows."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.instruments import Factors, joint_covariance
from bayesqlp.estimators.qlpi.inversion import exogenous_regressors, net_outcomes, regressions_at
from bayesqlp.inference import weighting
from bayesqlp.inference.factored import sharp_signs, snapped
from bayesqlp.inference.instruments import instrumented_rows
from bayesqlp.inference.longrun import correlations, long_run_variance
from bayesqlp.inference.sandwich import scores


@dataclass(frozen=True)
class NormalApproximation:
    coefficients: Array  # (tau, horizon, regressor)
    errors: Array  # the same, in the data's units
    influence: Array  # (row, tau, horizon), on the response
    correlation: Array  # of the response over (tau, horizon); it needs no density, so a weak instrument does no harm
    moments: Factors


def _fit_at(projection: Projection, h: int, taus: Array, responses: Array) -> tuple[Array, Array]:
    """The controls' coefficients (tau, control) and the residuals (tau, used row), given each quantile's response."""
    x = exogenous_regressors(projection, h)
    y = net_outcomes(projection, h, responses)
    fitted = np.array([regressions_at(projection, h, responses[[q]], taus[[q]])[0, 0] for q in range(len(taus))])
    return fitted[:, : projection.regressors - 1], snapped(y - fitted @ x.T)


def approximate(projection: Projection, taus: Array, paths: Array) -> NormalApproximation:
    """Around the responses ``paths`` (tau, horizon)."""
    instrument = projection.instrumented()
    to_natural = projection.natural_map().matrix
    coefficients = np.empty((*paths.shape, projection.regressors))
    errors = np.empty(coefficients.shape)
    influence = np.zeros((len(instrument), *paths.shape))
    signs = np.zeros(influence.shape)
    for h, used in enumerate(projection.used):
        controls, residuals = _fit_at(projection, h, taus, paths[:, h])
        coefficients[:, h] = np.column_stack([controls, paths[:, h]])
        exogenous = exogenous_regressors(projection, h)
        densities = weighting.curvatures(residuals, taus, exogenous, projection.weights_at(h), at_fit=True)
        rows = instrumented_rows(projection.x[used], instrument[used], densities) @ to_natural.T
        rows *= projection.row_weights[used, None]
        terms = (rows * scores(residuals, taus)[..., None]).swapaxes(0, 1)  # (row, tau, regressor)
        serial = long_run_variance(projection.on_calendar(terms, used), int(projection.horizons[h]))
        independent = (taus * (1 - taus))[:, None] * np.sum(rows**2, axis=1)
        errors[:, h] = np.sqrt(np.maximum(serial, independent))
        influence[used, :, h] = terms[..., -1]
        signs[used, :, h] = sharp_signs(residuals, taus).T
    moments = Factors(np.broadcast_to((instrument * projection.loss_weights).T[:, None, :], signs.shape), signs)
    correlation = correlations(joint_covariance(projection, [moments]))
    return NormalApproximation(coefficients, errors, influence, correlation, moments)
