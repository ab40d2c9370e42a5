"""The response of the mean, which results of local projections show beside those of the quantiles."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._arrays import where_true
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.inference.longrun import long_run_variance


def _least_squares(projection: Projection) -> tuple[Array, Array]:
    """By horizon, the shock's (two-stage) least-squares coefficient and Newey and West's (1987) standard error."""
    instrument = projection.instrumented() if projection.z.size else projection.x[:, -1]
    slopes = np.empty(len(projection.horizons))
    errors = np.empty(len(projection.horizons))
    for h, used in enumerate(projection.used):
        rows = where_true(used)
        x = projection.x[rows]
        y = projection.y[h, rows]
        z = instrument[rows]  # it stands in for the last regressor
        weights = projection.row_weights[rows]
        weighted = x if projection.weights is None else x * weights[:, None]
        products = x.T @ weighted
        products[-1] = z @ weighted
        inverse = np.linalg.pinv(products, rcond=1e-15)
        coefficients = inverse @ np.append(y @ weighted[:, :-1], (y * weights) @ z)
        row_weights = weights * (x[:, :-1] @ inverse[-1, :-1] + z * inverse[-1, -1])
        influence = projection.on_calendar(row_weights * (y - x @ coefficients), rows)
        slopes[h] = coefficients[-1]
        errors[h] = np.sqrt(long_run_variance(influence, projection.horizons[h]))
    return slopes, errors


def innovation_array(projection: Projection, dates: int) -> tuple[str, Array]:
    """The exogenous part of the shock, at those of the ``dates`` that are in use."""
    innovation = np.full(dates, np.nan)
    innovation[projection.rows] = projection.instrumented()
    return "date", innovation


def mean_projection_arrays(projections: Sequence[Projection], units: ResponseUnits) -> dict[str, object]:
    means = []
    errors = []
    for projection in projections:
        slopes, standard_errors = _least_squares(projection)
        means.append(units.response(projection, slopes))
        errors.append(np.abs(units.response(projection, standard_errors, deviations=True)))
    return {"mean_irf": (("response", "horizon"), means), "mean_error": (("response", "horizon"), errors)}
