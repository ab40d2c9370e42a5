"""Point estimates of one response, plain (8) or smooth (9), in standardised units."""

from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.solvers.roughness import Roughness, band_roughness, roughness
from bayesqlp.solvers.simplex import quantile_regressions
from bayesqlp.solvers.smooth_all import smooth_all
from bayesqlp.solvers.smooth_path import smooth_path
from bayesqlp.solvers.smooth_paths import smooth_paths


@dataclass(frozen=True)
class PenaltyForm:
    """What the roughness penalty of (9) is on."""

    difference: int
    long_run: float
    scheme: str


@dataclass(frozen=True)
class Regression:
    projection: Projection
    taus: Array
    form: PenaltyForm | None = None
    penalty: float = 0.0  # lambda
    for_bands: bool = False  # whether the penalty is on the `band_roughness_terms` alone

    def undersmoothed(self, factor: float) -> "Regression":
        return replace(self, penalty=self.penalty / factor)


def roughness_terms(regression: Regression) -> dict[int, Roughness]:
    """The roughness of each penalised regressor: of the shock's, or under the scheme "all" of every one."""
    projection = regression.projection
    form = regression.form
    if form is None:
        return {}
    paths = {}
    penalised = range(projection.regressors) if form.scheme == "all" else projection.shock_regressors
    for regressor in penalised:
        final = 2 if regressor == 0 else 1  # the intercept may end on a slope, as cumulative outcomes do
        known = projection.known_of(regressor)
        paths[regressor] = roughness(projection.horizon, form.difference, form.long_run, known, final=final)
    return paths


def band_roughness_terms(regression: Regression) -> dict[int, Roughness]:
    """The lighter roughness that all calibrated bands use; there is none on a short path."""
    projection = regression.projection
    if regression.form is None:
        return {}
    paths = {
        regressor: band_roughness(projection.horizon, regression.form.difference, projection.known_of(regressor))
        for regressor in projection.shock_regressors
    }
    return {regressor: path for regressor, path in paths.items() if len(path.rows)}


def _penalised_paths(regression: Regression) -> dict[int, Roughness]:
    return band_roughness_terms(regression) if regression.for_bands else roughness_terms(regression)


def _smoothed(regression: Regression, sizes: Array, weights: Array) -> Array:
    x = regression.projection.x
    y = regression.projection.y
    paths = _penalised_paths(regression)
    if len(paths) == 1:
        (last,) = paths.values()
        return smooth_path(x, y, weights, regression.taus, last, sizes)
    if list(paths) == list(regression.projection.shock_regressors):
        return smooth_paths(x, y, weights, regression.taus, list(paths.values()), sizes)
    return np.stack([smooth_all(x, y, weights, tau, paths, sizes) for tau in regression.taus], axis=1)


def minimisers(regression: Regression, sizes: Array, weights: Array | None = None) -> Array:
    """Coefficients (size, tau, horizon, regressor) under several sizes of the penalty, with weights on the rows."""
    projection = regression.projection
    row_weights = projection.used * (1.0 if weights is None else weights)
    coefficients = np.empty((len(sizes), len(regression.taus), len(projection.horizons), projection.regressors))
    penalised = (sizes > 0) & bool(_penalised_paths(regression))
    if not penalised.all():
        coefficients[~penalised] = quantile_regressions(projection.x, projection.y, regression.taus, row_weights)
    if penalised.any():
        coefficients[penalised] = _smoothed(regression, sizes[penalised], row_weights)
    return coefficients


def minimiser(regression: Regression, weights: Array | None = None) -> Array:
    """Coefficients (tau, horizon, regressor) under the regression's own penalty."""
    return minimisers(regression, np.array([regression.penalty]), weights)[0]
