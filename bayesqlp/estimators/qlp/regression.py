"""Point estimates of one response, plain (8) or smooth (9), in standardised units."""

from collections.abc import Iterator

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.regression import Regression, penalised_paths
from bayesqlp.estimators.common.selection import Fit
from bayesqlp.solvers.regressions import quantile_regressions
from bayesqlp.solvers.smooth_all import smooth_all
from bayesqlp.solvers.smooth_path import smooth_path
from bayesqlp.solvers.smooth_paths import smooth_paths


def _smoothed(regression: Regression, sizes: Array, weights: Array) -> Array:
    x = regression.projection.x
    y = regression.projection.y
    paths = penalised_paths(regression)
    if len(paths) == 1:
        (last,) = paths.values()
        return smooth_path(x, y, weights, regression.taus, last, sizes)
    if list(paths) == list(regression.projection.shock_regressors):
        return smooth_paths(x, y, weights, regression.taus, list(paths.values()), sizes)
    return np.stack([smooth_all(x, y, weights, tau, paths, sizes) for tau in regression.taus], axis=1)


def minimisers(regression: Regression, sizes: Array, weights: Array | None = None) -> Array:
    """Coefficients (size, tau, horizon, regressor) under several sizes of the penalty, with weights on the rows."""
    projection = regression.projection
    row_weights = projection.loss_weights * (1.0 if weights is None else weights)
    coefficients = np.empty((len(sizes), len(regression.taus), len(projection.horizons), projection.regressors))
    penalised = (sizes > 0) & bool(penalised_paths(regression))
    if not penalised.all():
        coefficients[~penalised] = quantile_regressions(projection.x, projection.y, regression.taus, row_weights)
    if penalised.any():
        coefficients[penalised] = _smoothed(regression, sizes[penalised], row_weights)
    return coefficients


def minimiser(regression: Regression, weights: Array | None = None) -> Array:
    """Coefficients (tau, horizon, regressor) under the regression's own penalty."""
    return minimisers(regression, np.array([regression.penalty]), weights)[0]


class SeriesSolver:
    """How one time series is fitted while its specification is selected."""

    def fits(self, regression: Regression, sizes: Array, weights: Array | None) -> Iterator[Fit]:
        projection = regression.projection
        for coefficients in minimisers(regression, sizes, weights):
            yield Fit(coefficients, projection.y - coefficients @ projection.x.T)

    def dates(self, projection: Projection) -> Array:
        return projection.rows
