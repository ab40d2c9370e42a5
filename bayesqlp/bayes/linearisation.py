"""A normal approximation of the composite check loss, taken where the posterior lies.

With hundreds of weights, the loss's own minimum overfits: its tails are too thin, and its residuals say little about
the density. So the approximation is made at a pilot fit under the default prior. One Newton step from there, which
undoes the prior's shrinkage, is its centre. The scores of that step are averaged over the pilot's uncertainty, which
gives back the spread that fitting takes from the residuals.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayesqlp._types import Array
from bayesqlp.bayes.shape_prior import ShapePrior
from bayesqlp.inference import composite
from bayesqlp.solvers.monotone import Composite, kronecker_gram

_SANDWICHES = 4  # how often the sandwich is estimated anew
_STEPS = 3  # of the pilot, under each
_DAMPING = 0.7  # whole steps can cycle in the outermost splines
_LEAST_SPREAD = 0.3  # of a row, against the mean of all
_ROWS_TO_TRUST_A_SPREAD = 2  # for each regressor
_ROWS_TO_TRUST_A_KERNEL = 10  # times what `composite.row_densities` asks for
# Variances in short samples are raised by these shares, which simulations set; see `_cautious_covariance`.
_DENSITY_NOISE = 3.0  # over the rows times tau (1 - tau)
_OPTIMISM = 0.5  # times regressors over rows
_INTERCEPT_OPTIMISM = 4.0  # the same, and for the intercept in addition


class Sandwich(NamedTuple):
    """Of every outcome's weights, flattened over (regressor, spline)."""

    residuals: list[Array]  # for each outcome, (used row, tau)
    hessians: Array  # (outcome, weight, weight), of the summed loss
    covariances: Array  # the same shape


class Linearisation(NamedTuple):
    center: Array  # (outcome, regressor, spline): about normal around the truth, with the sandwich's covariance
    sandwich: Sandwich


class _Regression(NamedTuple):
    """One outcome's used rows."""

    x: Array
    y: Array
    taus: Array
    basis: Array
    times: Array
    horizon: int

    def quantiles(self, weights: Array) -> Array:
        """(row, tau)."""
        return self.x @ weights.reshape(self.x.shape[1], -1) @ self.basis.T


def _relative_spreads(regression: _Regression, weights: Array) -> Array:
    """(row, 1): of each row's quantiles against the mean row's, trusted as far as the sample allows."""
    rows, regressors = regression.x.shape
    spreads = regression.quantiles(weights).std(axis=1, keepdims=True)
    relative = np.maximum(spreads / spreads.mean(), _LEAST_SPREAD)
    return 1 + (relative - 1) * rows / (rows + _ROWS_TO_TRUST_A_SPREAD * regressors)


def _densities(regression: _Regression, residuals: Array, spreads: Array) -> Array:
    """(row, tau), of the residuals over their rows' ``spreads``."""
    rows, regressors = regression.x.shape
    standardised = residuals / spreads / np.sqrt(1 - regressors / rows)
    return composite.row_densities(standardised, regression.taus, _ROWS_TO_TRUST_A_KERNEL * regressors)


def _cautious_covariance(regression: _Regression, densities: Array, score_covariance: Array) -> Array:
    """The sandwich, widened for a short sample as Student's t widens a normal interval.

    A tail's density rests on few rows. Estimated lags add to every variance, and most to the intercept's, whose
    spread has to be corrected for all of them.
    """
    rows, regressors = regression.x.shape
    taus = regression.taus
    noise = np.sqrt(1 + _DENSITY_NOISE / (rows * taus * (1 - taus)))
    bread = np.linalg.inv(kronecker_gram(regression.x, densities / noise, regression.basis))
    bread[: regression.basis.shape[1]] *= np.sqrt(1 + _INTERCEPT_OPTIMISM * regressors / rows)
    return (1 + _OPTIMISM * regressors / rows) * bread @ score_covariance @ bread.T


def _precision(hessian: Array, score_covariance: Array) -> Array:
    return hessian @ np.linalg.solve(score_covariance, hessian)


def _absorbed(precision: Array, prior_precision: Array) -> Array:
    """The covariance of weights whose quantiles vary by as much as a fit takes from its residuals' variance.

    That is twice the fit's covariance with the data, less its own variance.
    """
    covariance = np.linalg.inv(precision + prior_precision)
    return 2 * covariance - covariance @ precision @ covariance


def _quantile_deviations(regression: _Regression, covariance: Array) -> Array:
    """(row, tau), for weights with this ``covariance``."""
    x = regression.x
    basis = regression.basis
    blocks = covariance.reshape(x.shape[1], basis.shape[1], x.shape[1], basis.shape[1])
    by_tau = np.einsum("qa,iakb,qb->qik", basis, blocks, basis, optimize=True)
    return np.sqrt([np.sum(x @ own * x, axis=1) for own in by_tau]).T


def _mean_score(regression: _Regression, weights: Array, blur: Array) -> Array:
    """Minus the loss's gradient, averaged over quantiles that are normal with deviations ``blur`` (row, tau)."""
    residuals = regression.y[:, None] - regression.quantiles(weights)
    signs = regression.taus - ndtr(-residuals / blur)
    return (regression.x.T @ signs @ regression.basis).ravel()


class _Outcome(NamedTuple):
    """One outcome's part of a `Linearisation`."""

    center: Array
    residuals: Array
    hessian: Array
    covariance: Array


def _linearise_outcome(regression: _Regression, start: Array, prior: ShapePrior, outcome: int) -> _Outcome:
    x, y, taus, basis, times, horizon = regression
    standard = prior.rows(outcome)
    pilot = start.ravel()
    variances = np.zeros(len(standard))
    for _ in range(_SANDWICHES):
        residuals = y[:, None] - regression.quantiles(pilot)
        spreads = _relative_spreads(regression, pilot)
        densities = _densities(regression, residuals, spreads)
        score_covariance = composite.robust_score_covariance(x, residuals, taus, basis, times, horizon)
        prior_precision = (standard.T * prior.stiffness((standard @ pilot) ** 2 + variances)) @ standard

        # A row's fit is blurred in proportion to its own spread, and to its leverage if all spreads were equal.
        equal_spreads = _precision(kronecker_gram(x, densities, basis), score_covariance)
        blur = spreads * _quantile_deviations(regression, _absorbed(equal_spreads, prior_precision))

        hessian = kronecker_gram(x, densities / spreads, basis)
        precision = _precision(hessian, score_covariance)
        pilot_covariance = np.linalg.inv(precision + prior_precision)
        variances = np.sum(standard @ pilot_covariance * standard, axis=1)
        for _ in range(_STEPS):
            center = pilot + np.linalg.solve(hessian, _mean_score(regression, pilot, blur))
            pilot = pilot + _DAMPING * (pilot_covariance @ (precision @ center) - pilot)

    return _Outcome(center, residuals, hessian, _cautious_covariance(regression, densities / spreads, score_covariance))


def linearise(loss: Composite, prior: ShapePrior, times: Array, horizons: Array) -> Linearisation:
    """``times`` are the rows' periods, and ``horizons`` say by how much each outcome overlaps its neighbours."""
    found = []
    for outcome, (used, horizon) in enumerate(zip(loss.used, horizons.tolist(), strict=True)):
        regression = _Regression(loss.x[used], loss.y[outcome, used], loss.taus, loss.basis, times[used], horizon)
        found.append(_linearise_outcome(regression, loss.shifted[outcome], prior, outcome))
    centers, residuals, hessians, covariances = zip(*found, strict=True)
    sandwich = Sandwich(list(residuals), np.array(hessians), np.array(covariances))
    return Linearisation(np.reshape(centers, loss.shape), sandwich)
