"""A normal approximation of the composite check loss, taken where the posterior lies.

With hundreds of weights, the loss's own minimum overfits: its tails are too thin, and its residuals say little about
the density. So the approximation is made at a pilot fit under the default prior. Its centre is the pilot with
the prior's shrinkage undone. The pilot's scores are averaged over the pilot's uncertainty, which
gives back the spread that fitting takes from the residuals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayesqlp._arrays import inverse_of_positive
from bayesqlp._types import Array
from bayesqlp.bayes.shape_prior import ShapePrior
from bayesqlp.inference import composite
from bayesqlp.inference.density import normal_density
from bayesqlp.solvers.basics import whitener
from bayesqlp.solvers.monotone import Composite, kronecker_gram

_SANDWICHES = 4  # how often the sandwich is estimated anew
_MOST_STEPS = 20  # of the pilot, under each
_OWN_CURVATURE = 0.8  # its share in a step's; the rest is the sandwich's, which is never singular
_MOST_HALVINGS = 12  # of a step
_TOLERANCE = 0.01  # on the mean square of a step, in the pilot's deviations
_DENSITY_RANGE = (0.002, 50.0)  # times the residuals' deviation; beyond, they show ties and not a density
_EDGE_MARGIN = 0.7  # by which the curve's density may exceed the kernel's through noise alone
_LEAST_SPREAD = 0.15  # of a row, against the mean of all
_ROWS_TO_TRUST_A_SPREAD = 2  # for each regressor
_ROWS_TO_TRUST_A_KERNEL = 10  # times what `composite.row_densities` asks for
# Variances in short samples are raised by these shares, which simulations set; see `_cautious_covariance`.
_DENSITY_NOISE = 3.0  # over the rows times tau (1 - tau)
_OPTIMISM = 0.25  # times regressors over rows
_INTERCEPT_OPTIMISM = 3.0  # the same, and for the intercept in addition


class Sandwich(NamedTuple):
    """Of every outcome's weights, flattened over (regressor, spline)."""

    residuals: list[Array]  # for each outcome, (used row, tau)
    hessians: Array  # (outcome, weight, weight), of the summed loss
    covariances: Array  # the same shape


class Linearisation(NamedTuple):
    center: Array  # (outcome, regressor, spline): about normal around the truth, with the sandwich's covariance
    sandwich: Sandwich
    plain_covariances: Array  # the sandwich's before they are widened, which would make a test too timid
    prior: ShapePrior  # with the pilot's stretches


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


def _curve_densities(regression: _Regression, weights: Array) -> Array:
    """(tau,): one over the slope of the mean row's quantile curve, from each quantile's neighbours on the grid."""
    curve = np.sort(regression.quantiles(weights).mean(axis=0))
    taus = regression.taus
    # Differences against normal scores, which are exact for a normal however coarse the grid.
    scores = ndtri(taus)
    return normal_density(scores) / np.maximum(np.gradient(curve, scores), 1e-12)


def _densities(regression: _Regression, weights: Array, residuals: Array, spreads: Array) -> Array:
    """(row, tau), of the residuals over their rows' ``spreads``.

    A kernel is the less noisy estimate, but it smears a sharp edge, such as a volatility's at zero. Where the fitted
    curve implies a far higher density, that takes over.
    """
    rows, regressors = regression.x.shape
    standardised = residuals / spreads / np.sqrt(1 - regressors / rows)
    with np.errstate(invalid="ignore"):  # ties can shrink the kernel until it holds no row, which is a density of zero
        densities = composite.row_densities(standardised, regression.taus, _ROWS_TO_TRUST_A_KERNEL * regressors)
    lowest, highest = np.divide(_DENSITY_RANGE, standardised.std())
    densities = np.clip(np.nan_to_num(densities), lowest, highest)
    excess = _curve_densities(regression, weights) / densities.mean(axis=0)
    return np.minimum(densities * np.maximum(excess - _EDGE_MARGIN, 1), highest)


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
    covariance = inverse_of_positive(precision + prior_precision)
    return 2 * covariance - covariance @ precision @ covariance


def _quantile_deviations(regression: _Regression, covariance: Array) -> Array:
    """(row, tau), for weights with this ``covariance``."""
    x = regression.x
    basis = regression.basis
    blocks = covariance.reshape(x.shape[1], basis.shape[1], x.shape[1], basis.shape[1])
    by_row = np.einsum("takb,tk->tab", np.tensordot(x, blocks, 1), x)  # (row, spline, spline)
    products = basis[:, :, None] * basis[:, None, :]  # (tau, spline, spline)
    return np.sqrt(np.tensordot(by_row, products, ([1, 2], [1, 2])))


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
    plain_covariance: Array
    stretches: Array


class _Curvature(NamedTuple):
    """Of the loss around a pilot fit, and of its scores."""

    residuals: Array  # (row, tau)
    spreads: Array  # (row, 1)
    densities: Array  # (row, tau), of the residuals over the spreads
    score_covariance: Array


def _curvature_at(regression: _Regression, pilot: Array) -> _Curvature:
    x, y, taus, basis, times, horizon = regression
    residuals = y[:, None] - regression.quantiles(pilot)
    spreads = _relative_spreads(regression, pilot)
    score_covariance = composite.robust_score_covariance(x, residuals, taus, basis, times, horizon)
    return _Curvature(residuals, spreads, _densities(regression, pilot, residuals, spreads), score_covariance)


def _fat_tail_shares(regression: _Regression, curvature: _Curvature) -> Array:
    """(tau,): what is left of a kernel's density where the gaps between the residuals show that it is too high."""
    with np.errstate(invalid="ignore"):  # an empty kernel, as in `_densities`, has nothing to correct
        ratios = composite.gaps_over_kernel(curvature.residuals / curvature.spreads, regression.taus, regression.x)
    return np.fmin(ratios, 1)


def _blur(regression: _Regression, curvature: _Curvature, prior_precision: Array) -> Array:
    """(row, tau): in proportion to a row's own spread, and to its leverage if all spreads were equal."""
    hessian = kronecker_gram(regression.x, curvature.densities, regression.basis)
    absorbed = _absorbed(_precision(hessian, curvature.score_covariance), prior_precision)
    return curvature.spreads * _quantile_deviations(regression, absorbed)


@dataclass(frozen=True)
class _PilotEquation:
    """The pilot is where the calibrated score balances the prior: ``weighting @ score == prior_precision @ pilot``."""

    regression: _Regression
    blur: Array
    hessian: Array
    precision: Array
    prior_precision: Array

    @cached_property
    def _weighting(self) -> Array:
        return np.linalg.solve(self.hessian, self.precision).T

    @cached_property
    def covariance(self) -> Array:
        return inverse_of_positive(self.precision + self.prior_precision)

    def _imbalance(self, pilot: Array) -> Array:
        return self._weighting @ _mean_score(self.regression, pilot, self.blur) - self.prior_precision @ pilot

    def _newton_step(self, pilot: Array, imbalance: Array) -> Array:
        """It uses the blurred loss's own curvature, which is far above the sandwich's at a distribution's edge."""
        x, y, _, basis, _, _ = self.regression
        densities = normal_density((y[:, None] - self.regression.quantiles(pilot)) / self.blur) / self.blur
        curvature = _OWN_CURVATURE * kronecker_gram(x, densities, basis) + (1 - _OWN_CURVATURE) * self.hessian
        return np.linalg.solve(self._weighting @ curvature + self.prior_precision, imbalance)

    def _size(self, imbalance: Array) -> float:
        return float(imbalance @ self.covariance @ imbalance) / len(imbalance)

    def solved(self, pilot: Array) -> Array:
        """By Newton's steps from ``pilot``, each halved until it lessens the imbalance."""
        imbalance = self._imbalance(pilot)
        for _ in range(_MOST_STEPS):
            if self._size(imbalance) < _TOLERANCE:
                break
            step = self._newton_step(pilot, imbalance)
            for _ in range(_MOST_HALVINGS):
                moved = self._imbalance(pilot + step)
                if self._size(moved) < self._size(imbalance):
                    break
                step /= 2
            pilot = pilot + step
            imbalance = moved
        return pilot

    def center(self, pilot: Array) -> Array:
        """One Newton step without the prior, which undoes its shrinkage."""
        return pilot + np.linalg.solve(self.hessian, _mean_score(self.regression, pilot, self.blur))


def _linearise_outcome(regression: _Regression, start: Array, prior: ShapePrior, outcome: int) -> _Outcome:
    pilot = start.ravel()
    variances = np.zeros(prior.scales.size)  # of the prior's standard variables, around the pilot
    for _ in range(_SANDWICHES):
        curvature = _curvature_at(regression, pilot)
        densities = curvature.densities / curvature.spreads
        hessian = kronecker_gram(regression.x, densities, regression.basis)

        prior = prior.at_pilot(outcome, pilot.reshape(start.shape))
        standard = prior.rows(outcome)
        prior_precision = (standard.T * prior.stiffness((standard @ pilot) ** 2 + variances)) @ standard

        blur = _blur(regression, curvature, prior_precision)
        precision = _precision(hessian, curvature.score_covariance)
        equation = _PilotEquation(regression, blur, hessian, precision, prior_precision)
        pilot = equation.solved(pilot)
        variances = np.sum(standard @ equation.covariance * standard, axis=1)
    in_fat_tails = densities * _fat_tail_shares(regression, curvature)
    covariance = _cautious_covariance(regression, in_fat_tails, curvature.score_covariance)
    plain = inverse_of_positive(precision)
    return _Outcome(equation.center(pilot), curvature.residuals, hessian, covariance, plain, prior.stretches[outcome])


def linearise(loss: Composite, prior: ShapePrior, times: Array, horizons: Array) -> Linearisation:
    """``times`` are the rows' periods, and ``horizons`` say by how much each outcome overlaps its neighbours."""
    change = whitener(loss.x)  # in raw regressors, persistent lags would cost the sandwich all its digits
    x = loss.x @ change
    starts = np.linalg.solve(change, loss.shifted)
    found = []
    for outcome, (used, horizon) in enumerate(zip(loss.used, horizons.tolist(), strict=True)):
        regression = _Regression(x[used], loss.y[outcome, used], loss.taus, loss.basis, times[used], horizon)
        found.append(_linearise_outcome(regression, starts[outcome], prior.in_regressors(change), outcome))
    centers, residuals, hessians, covariances, plain_covariances, stretches = zip(*found, strict=True)

    to_weights = np.kron(change, np.eye(loss.shape[2]))
    from_weights = np.linalg.inv(to_weights)
    sandwich = Sandwich(
        list(residuals), from_weights.T @ hessians @ from_weights, to_weights @ covariances @ to_weights.T
    )
    center = change @ np.reshape(centers, loss.shape)
    plain = to_weights @ plain_covariances @ to_weights.T
    return Linearisation(center, sandwich, plain, replace(prior, stretches=np.array(stretches)))
