"""Instrumented quantile regression with fixed effects (Chernozhukov and Hansen 2006; Galvao 2011).

With the endogenous regressors d and their least-squares fit f on the effects, the controls and the instruments, the
estimate a is where f has no coefficient in the quantile regression of y - a d on the effects, the controls and f.
The regression of y - a (d - f) then has the coefficient a on f, and the instruments' moments as its first-order
conditions. That is the asymmetric-Laplace form, which is smoothed, jackknifed and sampled like any other regression.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.errors import SolverError
from bayesqlp.inference.longrun import long_run_variance
from bayesqlp.solvers.effects import Absorber, Groups
from bayesqlp.solvers.panel import panel_regressions

_MOST_STEPS = 200
_TOLERANCE = 1e-4  # of the standard error that independent rows would give
_ROUGH_TOLERANCE = 1e-2  # likewise, for a search
_FURTHEST = 1e3 / _TOLERANCE  # tolerances from two-stage least squares, beyond which the steps have run away
_LONGER = 1.2  # the factor on a step while it keeps its direction
_SHORTER = 0.4  # and once it has overshot


def fitted_regressors(x: Array, z: Array, columns: Sequence[int], groups: Groups, weights: Array) -> Array:
    """``x`` with its endogenous ``columns`` replaced by their fit."""
    absorber = Absorber(groups, weights)
    exogenous = absorber.within(np.hstack([np.delete(x, columns, axis=1), z]))
    targets = absorber.within(x[:, columns])
    root = np.sqrt(weights)[:, None]
    fitted = x.copy()
    fitted[:, columns] -= targets - exogenous @ np.linalg.lstsq(exogenous * root, targets * root, rcond=None)[0]
    return fitted


def _fixed_point(slopes_at: Callable[[Array], Array], start: Array, tolerance: Array) -> Array | None:
    """Where ``slopes_at(a) == a``; None if there is no such point.

    Their difference falls about one for one with ``a``, but in ragged pieces. So each coordinate has its own step,
    which shrinks as in a bisection whenever the difference changes sign.
    """
    estimate = start
    lengths = np.ones(len(start))
    previous = np.zeros(len(start))
    for _ in range(_MOST_STEPS):
        difference = slopes_at(estimate) - estimate
        if np.all(np.abs(difference) < tolerance):
            return estimate
        lengths *= np.where(difference * previous < 0, _SHORTER, _LONGER)
        estimate = estimate + lengths * difference
        previous = difference
        if np.any(np.abs(estimate - start) > _FURTHEST * tolerance):
            return None
    return _searched(slopes_at, estimate, tolerance)


def _searched(slopes_at: Callable[[Array], Array], start: Array, tolerance: Array) -> Array | None:
    """The same by Nelder and Mead's search, for where several coordinates' steps have stalled one another."""

    def misfit(trial: Array) -> float:
        return float(np.max(np.abs(slopes_at(trial) - trial) / tolerance))

    standard_errors = tolerance / _TOLERANCE
    options = {"initial_simplex": np.vstack([start, start + np.diag(standard_errors)]), "fatol": 0.1}
    found = scipy.optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
    return found.x if found.fun < _ROUGH_TOLERANCE / _TOLERANCE else None


def instrumented_outcomes(
    projection: Projection, fitted: Array, columns: Sequence[int], groups: Groups, weights: Array, taus: Array
) -> Array:
    """y - a (d - f) over (tau, horizon, row)."""
    unpredicted = (projection.x[:, 1:] - fitted)[:, columns]
    within = Absorber(groups, np.ones(len(fitted))).within(fitted)
    unit_errors = np.sqrt(np.diag(np.linalg.inv(within.T @ within)))[columns]

    def slopes_at(h: int, tau: float, trial: Array) -> Array:
        y = projection.y[h] - unpredicted @ trial
        return panel_regressions(fitted, y, groups, weights * projection.used[h], np.array([tau])).slopes[0, columns]

    outcomes = np.empty((len(taus), *projection.y.shape))
    for q, h in np.ndindex(outcomes.shape[:2]):
        start = np.linalg.lstsq(within, projection.y[h], rcond=None)[0][columns]  # two-stage least squares
        tolerance = _TOLERANCE * unit_errors * projection.y[h].std()
        estimate = _fixed_point(partial(slopes_at, h, taus[q]), start, tolerance)
        if estimate is None:
            raise SolverError(
                f"No response of {projection.response!r} meets the instrument's moment at tau = {taus[q]:g}, horizon "
                f"{projection.horizons[h]}. The instrument is too weak there; use a stronger one, or a less extreme "
                "quantile."
            )
        outcomes[q, h] = (projection.y[h] - unpredicted @ estimate) * projection.used[h]
    return outcomes


def _first_stage(rest: Array, predicted: Array, groups: Groups, instruments: int) -> tuple[float, float]:
    """``predicted`` is the part of the ``rest`` of a regressor that so many ``instruments`` explain."""
    explained = predicted @ predicted
    partial_r_squared = float(explained / (rest @ rest))
    if partial_r_squared > 1 - 1e-12:
        return np.inf, 1.0
    variance = long_run_variance(groups.by_date(predicted * (rest - predicted)), 0)
    return float(explained**2 / variance / instruments), partial_r_squared


def weakest_first_stage(projection: Projection, regressors: Sequence[int], groups: Groups) -> tuple[float, float]:
    """The instruments' F statistic, robust to common shocks, and their partial R-squared.

    Of several endogenous ``regressors``, such as the shock in each state, it is that of the one which the instruments
    tell least well from the others (Sanderson and Windmeijer 2016).
    """
    columns = [regressor - 1 for regressor in regressors]
    absorber = Absorber(groups, np.ones(len(projection.x)))
    x = absorber.within(projection.x[:, 1:])
    fitted = absorber.within(fitted_regressors(x, projection.z, columns, groups, absorber.weights))
    instruments = projection.z.shape[1] - len(columns) + 1
    strengths = []
    for column in columns:
        others, others_fitted = (np.delete(each, column, axis=1) for each in (x, fitted))
        slopes = np.linalg.lstsq(others_fitted, fitted[:, column], rcond=None)[0]
        rest = x[:, column] - others @ slopes
        strengths.append(_first_stage(rest, fitted[:, column] - others_fitted @ slopes, groups, instruments))
    return min(strengths)
