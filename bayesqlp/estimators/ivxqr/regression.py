"""Lee's regressions for one group of predictors at one quantile, in standardised units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.common.secant import secant_error
from bayesqlp.estimators.ivxqr.clustering import Clustering, clustering
from bayesqlp.estimators.ivxqr.instrument import choose_delta, ivx_filter
from bayesqlp.estimators.ivxqr.problem import PredictiveSample
from bayesqlp.inference.corrected import TIED, kernel_densities_at_fit
from bayesqlp.inference.factored import sharp_signs, snapped
from bayesqlp.inference.longrun import covariance_of, symmetric_root
from bayesqlp.inference.sandwich import brownian_bridge
from bayesqlp.solvers.level_walk import lower_quantile, lowest_step, moment_steps
from bayesqlp.solvers.regressions import quantile_regressions

_REACH = 25.0  # of a line search, in standard deviations of the residuals: some 15 to 20 standard errors
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class SlopeFit:
    """To first order, the slopes' errors are ``scores @ rows / density``."""

    intercept: float
    slopes: Array  # (predictor)
    rows: Array  # (row, predictor)
    density: Array | float  # one for all predictors, or each one's
    tau: float
    excess: Array | None = None  # (date, predictor): a root of what clustered hits add to that sum's covariance

    @property
    def covariance(self) -> Array:
        return joint_covariance([self])


@dataclass(frozen=True)
class Regressions:
    sample: PredictiveSample
    tau: float
    ordinary: SlopeFit
    endogeneity: Array  # (predictor): lambda(tau) of (2.11)
    delta: float
    instruments: Array  # (row, predictor)
    quick: SlopeFit  # on the instruments, behind Proposition 3.2
    estimate: SlopeFit  # Definition 3.1 with an intercept, and the covariance of Proposition 3.1
    solved: bool  # whether the estimate brings the moments to zero
    score: SlopeFit  # one step from slopes of zero towards the estimate; its Wald test is the score test


def with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def residual_density(residuals: Array, tau: float, regressors: int) -> float:
    return float(kernel_densities_at_fit(residuals[None], np.array([tau]), regressors).mean())


def _regress(y: Array, x: Array, tau: float) -> SlopeFit:
    """A quantile regression with the paper's covariance, whose density does not vary with ``x``."""
    design = with_constant(x)
    fitted = quantile_regressions(design, y[None], np.array([tau]))[0, 0]
    centred = x - x.mean(axis=0)
    density = residual_density(y - design @ fitted, tau, design.shape[1])
    return SlopeFit(fitted[0], fitted[1:], centred @ np.linalg.inv(centred.T @ centred), density, tau)


def dequantiled(regressions: Regressions, origin: Array) -> SlopeFit:
    """The quick regression after (3.1) as printed, which depends on where the predictors' ``origin`` is."""
    tau = regressions.tau
    z = regressions.instruments
    y = regressions.sample.y - (regressions.ordinary.intercept + origin @ regressions.ordinary.slopes)
    slopes = quantile_regressions(z, y[None], np.array([tau]))[0, 0]
    return SlopeFit(0.0, slopes, z @ np.linalg.inv(z.T @ z), residual_density(y - z @ slopes, tau, z.shape[1]), tau)


def _endogeneity(sample: PredictiveSample, ordinary: SlopeFit) -> Array:
    """The correlation of each predictor's innovations with the scores; zero if it has none."""
    below = sample.y - ordinary.intercept - sample.x @ ordinary.slopes < -1e-9
    scores = below.mean() - below
    sizes = np.linalg.norm(sample.innovations, axis=0) * np.linalg.norm(scores)
    return scores @ sample.innovations / np.where(sizes > 1e-9, sizes, np.inf)


class _Root(NamedTuple):
    slopes: Array
    rows: Array  # of their influence, but for the density
    solved: bool


def _moment_root(sample: PredictiveSample, instruments: Array, tau: float, start: Array) -> _Root:
    """Each line search is exact, and turns one moment alone to first order.

    They ``start`` from ordinary quantile regression, which is consistent, since a moment that is a step function has
    spurious roots far away.
    """
    centred = instruments - instruments.mean(axis=0)
    orthonormal = centred @ symmetric_root(centred.T @ centred, -0.5).T
    directions = np.linalg.inv(orthonormal.T @ sample.x).T
    reach = _REACH * (sample.y - sample.x @ start).std()
    weights = np.ones(len(sample.y))
    slopes = start
    lowest = np.inf
    bounded = True
    for _ in range(1 if len(directions) == 1 else _MOST_ROUNDS):
        before = lowest
        for direction in directions:
            steps = moment_steps(sample.y - sample.x @ slopes, sample.x @ direction, weights, orthonormal, tau, reach)
            (step,), lowest, bounded = lowest_step(*steps)
            slopes = slopes + step * direction
        if lowest >= before:
            break
    expected_at_truth = len(slopes) * tau * (1 - tau)
    return _Root(slopes, orthonormal @ directions, bounded and lowest < expected_at_truth)


def _clustering(sample: PredictiveSample, ordinary: SlopeFit, delta: float) -> Clustering:
    residuals = sample.y - ordinary.intercept - sample.x @ ordinary.slopes
    (signs,) = sharp_signs(snapped(residuals[None]), np.array([ordinary.tau]))
    return clustering(sample, delta, signs)


def variance_inflation(regressions: Regressions) -> Array:
    """(predictor): the factor by which clustered hits raise the variance of each instrument's summed score."""
    clustered = _clustering(regressions.sample, regressions.ordinary, regressions.delta)
    return 1 + np.sum(clustered.excess(np.eye(len(regressions.ordinary.slopes))) ** 2, axis=0)


def _secant_density(moments: SlopeFit, predictor: int, residuals: Array, x: Array) -> float:
    """How fast one of the ``moments``, a fit with a density of one, moves with its slope."""
    tau = moments.tau
    covariance = moments.covariance
    rows = moments.rows[:, [predictor]]
    variance = covariance[predictor, predictor]
    deviation = np.sqrt(variance)
    ridge = covariance[predictor] / variance  # along which the other slopes follow this one
    reach = _REACH * deviation * residuals.std() / np.sqrt(tau * (1 - tau))
    edges, steps = moment_steps(residuals, x @ ridge, np.ones(len(rows)), rows, tau, reach)
    clustered_share = 1 - tau * (1 - tau) * np.sum(rows**2) / variance
    return deviation / secant_error(edges, steps[:, 0] / deviation, lean=clustered_share)


def _with_clustering(fit: SlopeFit, y: Array, x: Array, instruments: Array, clustered: Clustering) -> SlopeFit:
    """The ``fit`` of ``y`` on ``x``, whose rows are combinations of the ``instruments``, with the factored variance."""
    weights = np.linalg.lstsq(instruments - instruments.mean(axis=0), fit.rows, rcond=None)[0]
    independent = np.sqrt(fit.tau * (1 - fit.tau)) * np.linalg.norm(fit.rows, axis=0)
    moments = replace(fit, density=1.0, excess=clustered.excess(weights) * independent)
    residuals = y - x @ fit.slopes
    secants = np.array([_secant_density(moments, predictor, residuals, x) for predictor in range(x.shape[1])])
    return replace(moments, density=np.where(secants > TIED * fit.density, fit.density, secants))


def _from_zero(y: Array, estimate: SlopeFit) -> SlopeFit:
    quantile = lower_quantile(y, np.ones(len(y)), estimate.tau)
    # Outcomes at the quantile itself share the hits that are left, so that ties favour neither side.
    at_quantile = y == quantile
    hits = (y < quantile) + at_quantile * (estimate.tau * len(y) - np.sum(y < quantile)) / at_quantile.sum()
    return replace(estimate, intercept=quantile, slopes=(estimate.tau - hits) @ estimate.rows / estimate.density)


def run_regressions(sample: PredictiveSample, tau: float, delta: float | None, covariance: str) -> Regressions:
    """Without a ``delta``, it is chosen from the endogeneity. ``covariance`` is "factored", or the paper's "iid"."""
    rows = len(sample.y)
    ordinary = _regress(sample.y, sample.x, tau)
    endogeneity = _endogeneity(sample, ordinary)
    if delta is None:
        delta = choose_delta(endogeneity, rows)
    instruments = ivx_filter(sample.changes, delta, rows)[sample.rows]
    root = _moment_root(sample, instruments, tau, ordinary.slopes)
    residuals = sample.y - sample.x @ root.slopes
    intercept = lower_quantile(residuals, np.ones(rows), tau)
    quick = _regress(sample.y, instruments, tau)
    estimate = SlopeFit(intercept, root.slopes, root.rows, residual_density(residuals - intercept, tau, 1), tau)
    if covariance == "factored":
        clustered = _clustering(sample, ordinary, delta)
        quick = _with_clustering(quick, sample.y, instruments, instruments, clustered)
        estimate = _with_clustering(estimate, sample.y, sample.x, instruments, clustered)
    return Regressions(
        sample=sample,
        tau=tau,
        ordinary=ordinary,
        endogeneity=endogeneity,
        delta=delta,
        instruments=instruments,
        quick=quick,
        estimate=estimate,
        solved=root.solved,
        score=_from_zero(sample.y, estimate),
    )


def joint_covariance(fits: Sequence[SlopeFit]) -> Array:
    """Over (tau, predictor). One row's scores at two quantiles covary like a Brownian bridge."""
    taus = np.repeat([fit.tau for fit in fits], len(fits[0].slopes))
    rows = np.hstack([fit.rows / fit.density for fit in fits])
    covariance = brownian_bridge(taus) * (rows.T @ rows)
    excesses = [fit.excess / fit.density for fit in fits if fit.excess is not None]
    return covariance + covariance_of(np.hstack(excesses)) if excesses else covariance
