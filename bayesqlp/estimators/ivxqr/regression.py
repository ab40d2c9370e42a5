"""Lee's regressions for one group of predictors at one quantile, in standardised units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.ivxqr.instrument import choose_delta, ivx_filter
from bayesqlp.estimators.ivxqr.problem import PredictiveSample
from bayesqlp.inference.factored import densities_at_fit
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.sandwich import brownian_bridge
from bayesqlp.solvers.level_walk import lower_quantile, lowest_step, moment_steps
from bayesqlp.solvers.simplex import quantile_regressions

_REACH = 25.0  # of a line search, in standard deviations of the residuals: some 15 to 20 standard errors
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class SlopeFit:
    intercept: float
    slopes: Array  # (predictor)
    rows: Array  # (row, predictor): their cross-product times tau (1 - tau) is the slopes' covariance
    tau: float

    @property
    def covariance(self) -> Array:
        return self.tau * (1 - self.tau) * self.rows.T @ self.rows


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


def with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def residual_density(residuals: Array, tau: float, regressors: int) -> float:
    return float(densities_at_fit(residuals[None], np.array([tau]), regressors).mean())


def _regress(y: Array, x: Array, tau: float) -> SlopeFit:
    """A quantile regression with the paper's covariance, whose density does not vary with ``x``."""
    design = with_constant(x)
    fitted = quantile_regressions(design, y[None], np.array([tau]))[0, 0]
    centred = x - x.mean(axis=0)
    density = residual_density(y - design @ fitted, tau, design.shape[1])
    return SlopeFit(fitted[0], fitted[1:], centred @ np.linalg.inv(centred.T @ centred) / density, tau)


def dequantiled(regressions: Regressions, origin: Array) -> SlopeFit:
    """The quick regression after (3.1) as printed, which depends on where the predictors' ``origin`` is."""
    tau = regressions.tau
    z = regressions.instruments
    y = regressions.sample.y - (regressions.ordinary.intercept + origin @ regressions.ordinary.slopes)
    slopes = quantile_regressions(z, y[None], np.array([tau]))[0, 0]
    return SlopeFit(0.0, slopes, z @ np.linalg.inv(z.T @ z) / residual_density(y - z @ slopes, tau, z.shape[1]), tau)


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


def run_regressions(sample: PredictiveSample, tau: float, delta: float | None) -> Regressions:
    """Without a ``delta``, it is chosen from the endogeneity."""
    rows = len(sample.y)
    ordinary = _regress(sample.y, sample.x, tau)
    endogeneity = _endogeneity(sample, ordinary)
    if delta is None:
        delta = choose_delta(endogeneity, rows)
    instruments = ivx_filter(sample.changes, delta, rows)[sample.rows]
    root = _moment_root(sample, instruments, tau, ordinary.slopes)
    residuals = sample.y - sample.x @ root.slopes
    intercept = lower_quantile(residuals, np.ones(rows), tau)
    return Regressions(
        sample=sample,
        tau=tau,
        ordinary=ordinary,
        endogeneity=endogeneity,
        delta=delta,
        instruments=instruments,
        quick=_regress(sample.y, instruments, tau),
        estimate=SlopeFit(intercept, root.slopes, root.rows / residual_density(residuals - intercept, tau, 1), tau),
        solved=root.solved,
    )


def joint_covariance(fits: Sequence[SlopeFit]) -> Array:
    """Over (tau, predictor): the scores of two quantiles covary like a Brownian bridge."""
    taus = np.repeat([fit.tau for fit in fits], len(fits[0].slopes))
    rows = np.hstack([fit.rows for fit in fits])
    return brownian_bridge(taus) * (rows.T @ rows)
