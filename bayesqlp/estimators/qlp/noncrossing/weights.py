"""What a non-crossing estimate and posterior share. Weights are (..., horizon, regressor, spline), standardised."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.spline_model import SplineModel, natural_weights
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.inference.tails import fitted_tails

_KEPT_WEIGHTS = ("kept", "response", "horizon", "term", "spline")  # the point forecast's, then those of some draws
_RESPONSE_WEIGHTS = ("response", "spline", "horizon")


def at_quantiles(weights: Array, basis: Array) -> Array:
    """Coefficients (..., tau, horizon, regressor)."""
    return np.moveaxis(weights @ basis.T, -1, -3)


def response_weights(combination: Combination, weights: Array) -> Array:
    """(..., horizon, spline), from the weights of all regressors."""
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
