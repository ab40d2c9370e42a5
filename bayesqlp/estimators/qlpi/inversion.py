"""Inverse quantile regression (Chernozhukov and Hansen 2008), in standardised units.

At a trial response alpha, ``y - alpha * shock`` is regressed on the controls and the instruments. The instruments'
coefficients gamma are zero at the true alpha, and their Wald statistic (21) measures how far they are from it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.instruments import instrument_persistence
from bayesqlp.inference import factored, weighting
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.factored import sharp_signs, snapped
from bayesqlp.inference.longrun import bartlett_root
from bayesqlp.inference.sandwich import scores, weighted_rows
from bayesqlp.solvers.regressions import quantile_regressions

# Trial responses far beyond any grid, in units of `natural_scale`. The outermost stand for infinity.
_OUTER = np.concatenate([[-1e6, -100, -30], np.tan(np.linspace(-1.47, 1.47, 17)), [30, 100, 1e6]])


@dataclass(frozen=True)
class Inversion:
    """``covariance`` is "factored" or "hac"; ``bandwidth`` is the latter's, by default the horizon."""

    projection: Projection
    taus: Array
    covariance: str
    bandwidth: int | None

    @property
    def instruments(self) -> int:
        return self.projection.z.shape[1]


class Wald(NamedTuple):
    moments: Array  # (tau, horizon, point, instrument): standardised gammas, whose squared length is the statistic
    whiteners: Array  # (tau, horizon, point, instrument, instrument): the matrices that standardised them


def exogenous_regressors(projection: Projection, h: int) -> Array:
    """(used row, regressor): the controls, then the instruments."""
    used = projection.used[h]
    return np.hstack([projection.x[used, :-1], projection.z[used]])


def net_outcomes(projection: Projection, h: int, alphas: Array) -> Array:
    """(alpha, used row): the outcome less the shock's effect."""
    used = projection.used[h]
    return projection.y[h, used] - alphas[:, None] * projection.x[used, -1]


def regressions_at(projection: Projection, h: int, alphas: Array, taus: Array, weights: Array | float = 1.0) -> Array:
    """Coefficients (tau, alpha, regressor) of the `net_outcomes`, perhaps under a bootstrap's ``weights`` too."""
    y = net_outcomes(projection, h, alphas)
    row_weights = np.broadcast_to((weights * projection.row_weights)[projection.used[h]], y.shape)
    return quantile_regressions(exogenous_regressors(projection, h), y, taus, row_weights, chained=True)


def weighted_gammas(inversion: Inversion, h: int, alphas: Array, weights: Array) -> Array:
    """(tau, alpha, instrument), under a bootstrap's ``weights`` on the rows."""
    return regressions_at(inversion.projection, h, alphas, inversion.taus, weights)[..., -inversion.instruments :]


def _newey_west_variances(inversion: Inversion, h: int, x: Array, residuals: Array, taus: Array) -> Array:
    """The paper's, of the gammas: (regression, instrument, instrument), for ``residuals`` (regression, row)."""
    projection = inversion.projection
    weights = projection.row_weights[projection.used[h]]
    rows = weighted_rows(x, powell_weights(residuals, taus) * weights, inversion.instruments)
    influence = rows * (scores(residuals, taus) * weights)[..., None]
    bandwidth = int(projection.horizons[h]) if inversion.bandwidth is None else inversion.bandwidth
    on_calendar = projection.on_calendar(influence.swapaxes(0, 1), projection.used[h])
    root = bartlett_root(on_calendar, bandwidth).swapaxes(0, 1)
    return root.swapaxes(1, 2) @ root


def _factored_variances(
    inversion: Inversion, h: int, x: Array, residuals: Array, taus: Array, persistence: Array
) -> Array:
    """The same, factored into a part of the regressors and one of the signs."""
    projection = inversion.projection
    curvatures = weighting.curvatures(residuals, taus, x, projection.weights_at(h), at_fit=True)
    rows = weighted_rows(x, curvatures, inversion.instruments) * projection.row_weights[projection.used[h], None]
    signs = projection.on_calendar(sharp_signs(residuals, taus).T, projection.used[h])
    of_signs = np.sum(signs * factored.smeared(signs, persistence), axis=0)
    return rows.swapaxes(1, 2) @ rows * of_signs[:, None, None]


def _wald_at(inversion: Inversion, h: int, alphas: Array, persistence: Array) -> Wald:
    """At one horizon, and so without that axis."""
    x = exogenous_regressors(inversion.projection, h)
    y = net_outcomes(inversion.projection, h, alphas)
    coefficients = regressions_at(inversion.projection, h, alphas, inversion.taus)
    residuals = snapped((y - coefficients @ x.T).reshape(-1, len(x)))
    taus = np.repeat(inversion.taus, len(alphas))
    if inversion.covariance == "hac":
        variances = _newey_west_variances(inversion, h, x, residuals, taus)
    else:
        variances = _factored_variances(inversion, h, x, residuals, taus, persistence)
    whiteners = np.linalg.inv(np.linalg.cholesky(variances)).reshape(*coefficients.shape[:2], *variances.shape[1:])
    gammas = coefficients[..., -inversion.instruments :]
    return Wald((whiteners @ gammas[..., None])[..., 0], whiteners)


def tabulate(inversion: Inversion, alphas: Array) -> Wald:
    """At the trial responses ``alphas`` (horizon, point)."""
    persistence = instrument_persistence(inversion.projection)
    by_horizon = [_wald_at(inversion, h, own, persistence) for h, own in enumerate(alphas)]
    moments, whiteners = zip(*by_horizon, strict=True)
    return Wald(np.stack(moments, axis=1), np.stack(whiteners, axis=1))


def natural_scale(projection: Projection) -> Array:
    """By horizon, the response at which the shock's innovations would explain all the outcome's."""
    deviations = []
    for y, used in zip(projection.y, projection.used, strict=True):
        residuals = unexplained(y[used], projection.x[used, :-1])
        deviations.append(np.sqrt(np.mean(residuals**2)))
    return np.array(deviations) / projection.innovation().std()


def outer_points(projection: Projection) -> Array:
    """(horizon, point)."""
    return np.outer(natural_scale(projection), _OUTER)
