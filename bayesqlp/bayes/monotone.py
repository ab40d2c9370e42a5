"""The quasi-posterior of quantile curves that cannot cross.

A linear map of the draws could make them cross, so the likelihood is calibrated before sampling instead: its curvature
is made the inverse of the estimator's sampling covariance. One scale cannot do that, since the loss's curvature falls
short of it a hundred times more in some directions than in others. So the scale is the one at which the two are equal
in the direction where the loss falls least short. In all other directions, a normal term around the unconstrained
optimum supplies the curvature that is missing.

Where an axis is called "weight", it is an outcome's (regressor, spline), flattened.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import DataUnits
from bayesqlp.bayes.monotone_approximation import Approximation, barrier_approximation
from bayesqlp.bayes.monotone_kernel import Loss, Prior, Target, run_chain
from bayesqlp.bayes.monotone_moves import Moves, path_moves, single_outcome_moves
from bayesqlp.solvers.basics import dense
from bayesqlp.solvers.monotone import Composite

_SLOPE_POINTS = 16  # dispersed points over which the loss's slope is averaged


@dataclass(frozen=True)
class Shrinkage:
    """The log prior ``-sum(rates * norm(rows @ weights - targets, axis=1))``; all outcomes' weights are flattened."""

    rows: Array  # (group, width, outcome * weight)
    targets: Array  # (group, width)
    rates: Array  # (group,)

    @property
    def flat_rows(self) -> Array:
        """(group * width, outcome * weight)"""
        return self.rows.reshape(self.targets.size, self.rows.shape[2])

    def gaps(self, weights: Array) -> Array:
        """(group, width). The PyMC graph passes its tensor for ``weights``."""
        return (self.flat_rows @ weights).reshape(self.targets.shape) - self.targets

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of a quadratic that stands in for minus the log prior near ``weights``."""
        gaps = self.gaps(weights)
        lengths = np.hypot(np.linalg.norm(gaps, axis=1), 2 / self.rates)  # rounded off, for the kink at zero
        stiffness = np.repeat(self.rates / lengths, gaps.shape[1])
        rows = self.flat_rows
        return (stiffness * gaps.ravel()) @ rows, (rows.T * stiffness) @ rows


class Coupling(NamedTuple):
    """The log density ``-sum(signs * (rows @ (weights - optimum))^2) / 2``."""

    rows: Array  # (row, outcome * weight)
    signs: Array  # (row,)

    @property
    def precision(self) -> Array:
        return (self.rows.T * self.signs) @ self.rows


@dataclass(frozen=True)
class MonotonePosterior:
    """A composite check loss, its calibration and a shrinkage prior, inside the walls that keep curves apart."""

    problem: Composite
    units: DataUnits
    optimum: Array  # (outcome, regressor, spline), without constraints or penalties
    hessians: Array  # (outcome, weight, weight), of the summed loss
    covariances: Array | None  # the same shape: the optimum's sampling covariance; None leaves the loss as it is
    prior: Shrinkage
    # Over (outcome, reported regressor, spline): those weights' covariance, where outcomes' errors are dependent.
    joint: Array | None = None
    reported: int = 1  # how many trailing regressors `joint` covers; never the constant, which comes first

    @property
    def on_simplex(self) -> bool:
        return len(self.problem.vertices) == self.optimum.shape[1]

    @cached_property
    def scales(self) -> Array:
        """Each outcome's sigma in the asymmetric Laplace.

        Uncalibrated, it is the mean check loss times the quantiles that reuse each row.
        """
        if self.covariances is None:
            return self.problem.losses(self.optimum) * len(self.problem.taus)
        pairs = zip(self.hessians, self.precisions, strict=True)
        return np.array([linalg.eigvalsh(hessian, precision)[-1] for hessian, precision in pairs])

    @property
    def curvatures(self) -> Array:
        """(outcome, weight, weight), of the scaled loss."""
        return self.hessians / self.scales[:, None, None]

    @cached_property
    def precisions(self) -> Array:
        """(outcome, weight, weight): the curvature of each outcome's whole likelihood."""
        if self.covariances is None:
            return self.curvatures
        return np.linalg.inv(self.covariances)

    @property
    def _reported_places(self) -> Array:
        """(outcome, reported regressor * spline): where the reported regressors' weights lie among all."""
        places = np.arange(self.optimum.size).reshape(self.optimum.shape)
        return places[:, -self.reported :].reshape(len(places), -1)

    @cached_property
    def coupling(self) -> Coupling:
        """The quadratic that exchanges the independent outcomes' normal for the ``joint`` one."""
        if self.joint is None or self.covariances is None:
            return Coupling(rows=np.zeros((0, self.optimum.size)), signs=np.zeros(0))
        places = self._reported_places
        count = places.shape[1]
        independent = linalg.block_diag(*np.linalg.inv(self.covariances[:, -count:, -count:]))
        values, vectors = np.linalg.eigh(np.linalg.inv(self.joint) - independent)
        rows = np.zeros((len(values), self.optimum.size))
        rows[:, places.ravel()] = (vectors * np.sqrt(np.abs(values))).T
        return Coupling(rows, np.sign(values))

    @cached_property
    def approximation(self) -> Approximation:
        """A normal that is close to the posterior."""
        precision = linalg.block_diag(*self.precisions) + self.coupling.precision

        def derivatives(weights: Array) -> tuple[Array, Array]:
            prior_gradient, prior_hessian = self.prior.derivatives(weights)
            return precision @ (weights - self.optimum.ravel()) + prior_gradient, precision + prior_hessian

        return barrier_approximation(self.problem, derivatives)

    def start(self, rng: np.random.Generator) -> Array:
        """A dispersed point (outcome, weight) inside the walls."""
        return self.approximation.dispersed_point(rng)

    def target(self) -> Target:
        """The same density as the kernel reads it."""
        problem = self.problem
        moves = self._moves()
        loss_peaks, surrogate_peaks = self._peaks()
        gap_changes = self._gap_changes(moves)
        changes_gaps = gap_changes.any(axis=1)
        loss = Loss(
            xt=dense(problem.x.T),
            y=dense(problem.y),
            used=dense(problem.used),
            taus=dense(problem.taus),
            basis=dense(problem.basis),
            rates=1 / self.scales,
        )
        return Target(
            loss=loss,
            prior=Prior(dense(self.prior.rates), self.prior.targets.shape[1], dense(self.coupling.signs)),
            loss_peaks=dense(loss_peaks),
            surrogate_peaks=dense(surrogate_peaks),
            columns=dense(self._point_changes(moves.columns)),
            curvatures=dense(np.sum(moves.columns @ self.precisions * moves.columns, axis=2)),
            move_columns=moves.column_of,
            move_sizes=dense(moves.sizes),
            move_gaps=np.where(changes_gaps, np.cumsum(changes_gaps) - 1, -1),
            gap_changes=dense(gap_changes[changes_gaps]),
            rounds=moves.rounds,
        )

    def chain(self, target: Target, draws: int, tune: int, thin: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Weights (draw, outcome, regressor, spline) and statistics (draw, [log density, acceptance rate])."""
        start = self.start(rng)
        weights = np.empty((draws, *start.shape))
        statistics = np.empty((draws, 2))
        run_chain(target, self._points(target, start), self._gaps(start), tune, thin, rng, weights, statistics)
        return weights.reshape(draws, *self.optimum.shape), statistics

    def _moves(self) -> Moves:
        outcomes, regressors, splines = self.optimum.shape
        if outcomes > 1:
            return path_moves(self.approximation.precision, self._reported_places)
        # Under a simplex, each move then changes mostly one vertex's weight.
        frame = self.problem.vertices if self.on_simplex else np.eye(regressors)
        return single_outcome_moves(self.approximation.precision, np.kron(frame, np.eye(splines)))

    def _loss_gradients(self, weights: Array) -> Array:
        """Of each outcome's summed loss; both they and ``weights`` are (outcome, weight)."""
        problem = self.problem
        residuals = problem.residuals(weights.reshape(problem.shape))
        scores = (problem.taus - (residuals < 0)) * problem.used[..., None]  # (outcome, row, tau)
        return -(problem.x.T @ (scores @ problem.basis)).reshape(weights.shape)

    def _peaks(self) -> tuple[Array, Array]:
        """The peaks (outcome, weight) of the normal approximations of the loss, and of the whole likelihood.

        They take the loss's slope where the posterior lies, which may be far from the optimum.
        """
        rng = np.random.default_rng(0)
        pulls = []  # each is the Hessian times the end of a Newton step, as columns (outcome, weight, 1)
        for _ in range(_SLOPE_POINTS):
            weights = self.start(rng)
            pulls.append(self.hessians @ weights[..., None] - self._loss_gradients(weights)[..., None])
        loss_peaks = np.linalg.solve(self.hessians, np.mean(pulls, axis=0))
        optimum = self.optimum.reshape(loss_peaks.shape)
        surrogate_peaks = optimum + np.linalg.solve(self.precisions, self.curvatures @ (loss_peaks - optimum))
        return loss_peaks[..., 0], surrogate_peaks[..., 0]

    def _points(self, target: Target, weights: Array) -> Array:
        """The kernel's point for each outcome's ``weights`` (outcome, weight)."""
        loss_gradients = (weights - target.loss_peaks)[:, None] @ self.curvatures
        surrogate_gradients = (weights - target.surrogate_peaks)[:, None] @ self.precisions
        slack = weights @ self.approximation.walls.T
        return np.hstack([weights, loss_gradients[:, 0], surrogate_gradients[:, 0], slack])

    def _point_changes(self, columns: Array) -> Array:
        """What each of ``columns`` (outcome, column, weight) adds to `_points`."""
        parts = [columns, columns @ self.curvatures, columns @ self.precisions, columns @ self.approximation.walls.T]
        return np.concatenate(parts, axis=2)

    def _gaps(self, weights: Array) -> Array:
        """The kernel's gaps at ``weights``: the prior's, then the coupling's."""
        coupled = self.coupling.rows @ (weights.ravel() - self.optimum.ravel())
        return np.append(self.prior.gaps(weights.ravel()), coupled)

    def _gap_changes(self, moves: Moves) -> Array:
        """(move, gap): what each move adds to `_gaps`."""
        outcomes, _, weight_count = moves.columns.shape
        rows = np.vstack([self.prior.flat_rows, self.coupling.rows]).reshape(-1, outcomes, weight_count)
        by_column = (moves.columns @ rows.transpose(1, 2, 0)).swapaxes(0, 1)  # (column, outcome, gap)
        return np.einsum("me,meg->mg", moves.sizes, by_column[moves.column_of])
