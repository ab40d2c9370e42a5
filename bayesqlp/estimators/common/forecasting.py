"""What forecasts from separately fitted quantiles share, for one series and for a panel."""

import numpy as np

from bayesqlp import _options
from bayesqlp._parallel import generator
from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.design import Combination
from bayesqlp.errors import BayesQLPWarning, SpecificationError
from bayesqlp.estimators.common.inputs import give_warnings, quantile_list
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.sandwich import brownian_bridge
from bayesqlp.inference.skewed_t import skewed_t_quantiles
from bayesqlp.results.frames import position
from bayesqlp.results.stored import Stored

FORECAST_DRAWS = 400
SKEWED_T = "a skewed t through the rearranged quantiles"


def quantile_noise(taus: Array, count: int, *stream: str) -> Array:
    """Antithetic standard normals (draw, ``count``, tau), correlated across quantiles as a Brownian bridge is."""
    bridge = symmetric_root(brownian_bridge(taus)) / np.sqrt(taus * (1 - taus))
    noise = generator(0, "forecast", *stream).standard_normal((FORECAST_DRAWS // 2, count, len(taus))) @ bridge
    return np.concatenate([noise, -noise])


def forecast_root(combination: Combination, response: int, covariances: Array) -> Array:
    """(tau, horizon from 0, term, direction) in the data's units, from the fit's standardised ``covariances``."""
    root = np.array([[symmetric_root(each).T for each in by_horizon] for by_horizon in covariances])
    return combination.projections[response].with_impact(combination.to_natural(response) @ root, 0.0, axis=1)


def has_draws(stored: Stored) -> bool:
    """Whether its forecasts have credible intervals."""
    return "forecast_root" in stored.arrays or "forecast_draws" in stored.arrays


def coefficient_errors(stored: Stored) -> Array:
    """(draw, response, horizon, tau, term), less their centre: a posterior's own, or its normal approximation's."""
    if "forecast_draws" in stored.arrays:
        return (stored.values("forecast_draws") - stored.values("coefficient")).swapaxes(2, 3)
    root = stored.values("forecast_root")
    return np.einsum("rqhik,skq->srhqi", root, quantile_noise(stored.values("tau"), root.shape[-1]), optimize=True)


def rearranged(quantiles: Array, fitted: Array, taus: Array) -> Array:
    """From the ``quantiles`` (..., fitted tau), sorted (Chernozhukov, Fernandez-Val and Galichon 2010), to ``taus``."""
    ordered = np.sort(quantiles, axis=-1)
    if np.isin(taus, fitted).all():
        return ordered[..., np.searchsorted(fitted, taus)]
    if len(fitted) < 3:
        raise SpecificationError("A whole distribution needs three quantiles or more, or a QLP with noncrossing=True.")
    return skewed_t_quantiles(fitted, ordered, taus)


def wanted_horizons(horizon: int | None, horizons: WholeNumbers | None) -> WholeNumbers | None:
    """From the arguments of ``forecast()``: the last one, or those that are wanted."""
    if horizon is None:
        return horizons
    if horizons is not None:
        raise SpecificationError("Give horizon, which is the last one, or horizons, but not both.")
    return range(1, _options.integer("horizon", horizon, 1) + 1)


def chosen_horizons(stored: Stored, horizons: WholeNumbers | None) -> list[int]:
    chosen = stored.horizons[1:]
    if horizons is not None:
        chosen = sorted({position("horizon", h, stored.horizons) for h in _options.listed(horizons)})
    if not chosen:
        raise SpecificationError("A forecast needs a horizon of at least 1.")
    return chosen


def _left_out(stored: Stored) -> list[str]:
    """A sentence, if variables are known at the origin but are no regressors there."""
    at_origin = {term.column for term in stored.terms if term.lag == 0}
    ordering = stored.record.specification["variables"] or list(dict.fromkeys([stored.shock, *stored.responses]))
    variables = _options.names("variables", ordering)
    left_out = [name for name in variables[variables.index(stored.shock) :] if name not in at_origin]
    if not left_out:
        return []
    return [
        f"The forecast leaves out {', '.join(left_out)} at the origin, since only variables up to the shock in the "
        f"ordering enter at that date. To use all that is known, put {stored.shock} last in variables."
    ]


def notes(stored: Stored, shape: str) -> list[str]:
    """For a forecast's summary. ``shape`` is that of the whole distribution."""
    lines = [f"Between and beyond the model's quantiles, the distribution is that of {shape}."]
    return lines + give_warnings(_left_out(stored), BayesQLPWarning)


def fitted_place(stored: Stored, tau: float) -> int:
    """Where the quantile whose drivers are wanted lies among the model's."""
    if not np.isclose(stored.taus, tau).any():
        raise SpecificationError(
            f"The model has no coefficients at tau = {tau:g}, and so no drivers. Take one of "
            f"{quantile_list(stored.taus)}, or add it to the model's quantiles."
        )
    return position("quantile", tau, stored.taus)


def stored_uncertainty(stored: Stored, center: Array, place: int) -> Uncertainty:
    """Of the coefficients ``center`` (response, horizon from 0, term) at the quantile in this ``place``."""
    if "forecast_draws" in stored.arrays:
        return Uncertainty(center, center + coefficient_errors(stored)[..., place, :])
    if "forecast_root" in stored.arrays:
        return Uncertainty(center, np.moveaxis(stored.values("forecast_root")[:, place], 3, 0), normal=True)
    why_not = "This file does not hold the coefficients' covariance, which drivers need. Fit the model again."
    covariances = stored.required("coefficient_covariance", why_not).to_numpy()[:, place]
    roots = np.array([[symmetric_root(each) for each in by_horizon] for by_horizon in covariances])
    return Uncertainty(center, np.moveaxis(roots, 2, 0), normal=True)
