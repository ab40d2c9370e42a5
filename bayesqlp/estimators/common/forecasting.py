"""What forecasts from separately fitted quantiles share, for one series and for a panel."""

from collections.abc import Mapping

import numpy as np

from bayesqlp import _options
from bayesqlp._parallel import generator
from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.design import Combination
from bayesqlp.data.series import shifted
from bayesqlp.errors import BayesQLPWarning, SpecificationError
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.state_design import columns_at_origin
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.sandwich import brownian_bridge
from bayesqlp.inference.skewed_t import skewed_t_quantiles
from bayesqlp.results.frames import position
from bayesqlp.results.states import BY_SIGN, selected_state
from bayesqlp.results.stored import Stored

FORECAST_DRAWS = 400
SKEWED_T = "a skewed t through the rearranged quantiles"


def regressors_from(
    stored: Stored, columns: Mapping[str, Array], shock: float | None, changed: Mapping[str, Array]
) -> Array:
    """(date, ..., term), from the data's ``columns`` (date, ...), with the shock variable at t set to any ``shock``.

    ``changed`` are any further columns that follow it there.
    """
    at_origin = {**columns, **changed}
    if shock is not None:
        sign = None
        if stored.record.specification["state"] in BY_SIGN:
            # A state's regressors hold the product with the other state.
            sign = -1 if selected_state(stored) == "positive" else 1
        at_origin |= columns_at_origin(columns, stored.shock, _options.number("shock", shock), sign)
    terms = [shifted(columns[column], lag) if lag else at_origin[column] for column, lag in stored.terms]
    return np.stack([np.ones(terms[0].shape), *terms], axis=-1)


def quantile_noise(taus: Array, count: int, *stream: str) -> Array:
    """Antithetic standard normals (draw, ``count``, tau), correlated across quantiles as a Brownian bridge is."""
    bridge = symmetric_root(brownian_bridge(taus)) / np.sqrt(taus * (1 - taus))
    noise = generator(0, "forecast", *stream).standard_normal((FORECAST_DRAWS // 2, count, len(taus))) @ bridge
    return np.concatenate([noise, -noise])


def forecast_root(combination: Combination, response: int, covariances: Array) -> Array:
    """(tau, horizon from 0, term, direction) in the data's units, from the fit's standardised ``covariances``."""
    root = np.array([[symmetric_root(each).T for each in by_horizon] for by_horizon in covariances])
    return combination.projections[response].with_impact(combination.to_natural(response) @ root, 0.0, axis=1)


def coefficient_errors(stored: Stored) -> Array:
    """(draw, response, horizon, tau, term): a posterior's normal approximation, less its centre."""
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
    variables = stored.record.specification["variables"] or stored.responses
    left_out = [name for name in _options.names("variables", variables) if name not in at_origin]
    if not left_out:
        return []
    return [
        f"The forecast leaves out {', '.join(left_out)} at the origin, since only variables up to the shock in the "
        f"ordering enter at that date. To use all that is known, put {stored.shock} last in variables."
    ]


def notes(stored: Stored, shape: str, shock: float | None) -> list[str]:
    """For a forecast's summary. ``shape`` is that of the whole distribution."""
    lines = [f"Between and beyond the model's quantiles, the distribution is that of {shape}."]
    lines += give_warnings(_left_out(stored), BayesQLPWarning)
    if shock is not None:
        lines.append(f"What if: {stored.shock} is {shock:g} at the origin.")
    return lines
