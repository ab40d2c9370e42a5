"""A `MonotonePosterior` as its kernel reads it, and a chain of that kernel."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_approximation import each_times
from bayesqlp.bayes.monotone_kernel import Loss, Prior, Target, run_chain
from bayesqlp.bayes.monotone_moves import Moves, path_moves, single_outcome_moves
from bayesqlp.bayes.shape_prior import DEGREES
from bayesqlp.solvers.basics import dense

_SLOPE_POINTS = 16  # dispersed points over which the loss's slope is averaged
_NO_BOUND = 1e300  # the slack where there is none, since the kernel assumes finite numbers


def _moves(posterior: MonotonePosterior) -> Moves:
    outcomes, regressors, _ = posterior.shape
    likelihood = posterior.likelihood
    precision = posterior.approximation.precision
    covariance = posterior.approximation.covariance
    if outcomes > 1:
        along_paths = regressors if posterior.smooths_all else likelihood.shock_columns
        return path_moves(precision, covariance, likelihood.last_places(along_paths))
    return single_outcome_moves(covariance)


def _gap_changes(posterior: MonotonePosterior, moves: Moves) -> Array:
    """(move, gap): what each move adds to the Laplace priors' gaps, and then to the coupling's."""
    outcomes, _, weight_count = moves.columns.shape
    rows = np.vstack([posterior.laplace_terms.rows, posterior.likelihood.coupling.rows])
    steps = moves.sizes[:, :, None] * moves.columns[:, moves.column_of].swapaxes(0, 1)  # (move, outcome, weight)
    return steps.reshape(-1, outcomes * weight_count) @ rows.T


def _peaks(posterior: MonotonePosterior) -> tuple[Array, Array]:
    """The peaks (outcome, weight) of the loss's normal approximation, and of the surrogate."""
    likelihood = posterior.likelihood
    rng = np.random.default_rng(0)
    loss_peaks = likelihood.loss_peaks(
        np.array([posterior.approximation.dispersed_point(rng) for _ in range(_SLOPE_POINTS)])
    )
    precisions, pulls = posterior.normal_part
    pulls = pulls + each_times(likelihood.curvatures, loss_peaks - likelihood.center.reshape(loss_peaks.shape))
    return loss_peaks, np.linalg.solve(precisions, pulls[..., None])[..., 0]


@dataclass(frozen=True)
class MonotoneSampler:
    posterior: MonotonePosterior
    target: Target

    def _points(self, weights: Array) -> Array:
        """The kernel's point for each outcome's ``weights`` (outcome, weight)."""
        posterior = self.posterior
        parts = [
            weights,
            each_times(posterior.likelihood.curvatures, weights - self.target.loss_peaks),
            each_times(posterior.normal_part[0], weights - self.target.surrogate_peaks),
            each_times(_heavy_rows(posterior), weights),
            np.minimum(posterior.bounds.slack(weights), _NO_BOUND),
        ]
        return np.hstack(parts)

    def _gaps(self, weights: Array) -> Array:
        likelihood = self.posterior.likelihood
        coupled = likelihood.coupling.rows @ (weights.ravel() - likelihood.center.ravel())
        return np.append(self.posterior.laplace_terms.gaps(weights.ravel()), coupled)

    def chain(self, draws: int, tune: int, thin: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Weights (draw, outcome, regressor, spline) and statistics (draw, [log density, acceptance rate])."""
        start = self.posterior.approximation.dispersed_point(rng)
        weights = np.empty((draws, *start.shape))
        statistics = np.empty((draws, 2))
        run_chain(self.target, self._points(start), self._gaps(start), tune, thin, rng, weights, statistics)
        return self.posterior.uncrossed(weights), statistics


def _heavy_rows(posterior: MonotonePosterior) -> Array:
    """(outcome, variable, weight): to the standard variables with a Student prior."""
    return posterior.standard_rows[:, posterior.shape_prior.is_heavy]


def _kernel_loss(posterior: MonotonePosterior) -> Loss:
    loss = posterior.likelihood.loss
    return Loss(
        xt=dense(loss.x.T),
        y=dense(loss.y),
        used=dense(loss.used),
        taus=dense(loss.taus),
        basis=dense(loss.basis),
        rates=1 / posterior.likelihood.scales,
    )


def monotone_sampler(posterior: MonotonePosterior) -> MonotoneSampler:
    likelihood = posterior.likelihood
    moves = _moves(posterior)
    precisions, _ = posterior.normal_part
    loss_peaks, surrogate_peaks = _peaks(posterior)
    heavy_rows = _heavy_rows(posterior)
    linear_parts = likelihood.curvatures, precisions, heavy_rows, posterior.bounds.rows
    changes = [moves.columns @ rows.swapaxes(1, 2) for rows in linear_parts]
    gap_changes = _gap_changes(posterior, moves)
    changes_gaps = gap_changes.any(axis=1)
    laplace_rates = dense(posterior.laplace_terms.rates)
    target = Target(
        loss=_kernel_loss(posterior),
        prior=Prior(laplace_rates, dense(likelihood.coupling.signs), heavy=heavy_rows.shape[1], degrees=DEGREES),
        loss_peaks=dense(loss_peaks),
        surrogate_peaks=dense(surrogate_peaks),
        columns=dense(np.concatenate([moves.columns, *changes], axis=2)),
        curvatures=dense(np.sum(moves.columns @ precisions * moves.columns, axis=2)),
        move_columns=moves.column_of,
        move_sizes=dense(moves.sizes),
        move_gaps=np.where(changes_gaps, np.cumsum(changes_gaps) - 1, -1),
        gap_changes=dense(gap_changes[changes_gaps]),
        rounds=moves.rounds,
    )
    return MonotoneSampler(posterior, target)
