"""The calibrated quasi-likelihood of quantile curves.

A linear map of the draws could make them cross, so the likelihood is calibrated before sampling instead: its curvature
is made the inverse of the estimator's sampling covariance. One scale cannot do that, since the loss's curvature falls
short of it a hundred times more in some directions than in others. So the scale is the one at which the two are equal
in the direction where the loss falls least short. In all other directions, a normal term around the linearisation's
centre supplies the curvature that is missing.

Where an axis is called "weight", it is an outcome's (regressor, spline), flattened.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesqlp._arrays import inverse_of_positive
from bayesqlp._types import Array
from bayesqlp.solvers.monotone import Composite


class Coupling(NamedTuple):
    """The log density ``-sum(signs * (rows @ (weights - center))^2) / 2``."""

    rows: Array  # (row, outcome * weight)
    signs: Array  # (row,)

    @property
    def precision(self) -> Array:
        return (self.rows.T * self.signs) @ self.rows


@dataclass(frozen=True)
class CompositeLikelihood:
    loss: Composite
    center: Array  # (outcome, regressor, spline), free of constraints and priors
    hessians: Array  # (outcome, weight, weight), of the summed loss
    covariances: Array | None  # the same shape: the centre's sampling covariance; None leaves the loss as it is
    # Over (outcome, shock column, spline): those weights' covariance, where outcomes' errors are dependent.
    joint: Array | None = None
    shock_columns: int = 0  # the last regressors

    @cached_property
    def scales(self) -> Array:
        """Each outcome's sigma in the asymmetric Laplace.

        Uncalibrated, it is the mean check loss times the quantiles that reuse each row.
        """
        if self.covariances is None:
            return self.loss.losses(self.loss.shifted) * len(self.loss.taus)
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
        return inverse_of_positive(self.covariances)

    def last_places(self, regressors: int) -> Array:
        """(outcome, regressor * spline): where the weights of this many last regressors lie among all."""
        places: Array = np.arange(self.center.size).reshape(self.loss.shape)
        return places[:, self.loss.shape[1] - regressors :].reshape(len(places), -1)

    @cached_property
    def coupling(self) -> Coupling:
        """The quadratic that exchanges the independent outcomes' normal for the ``joint`` one."""
        if self.joint is None or self.covariances is None:
            return Coupling(rows=np.zeros((0, self.center.size)), signs=np.zeros(0))
        places = self.last_places(self.shock_columns)
        count = places.shape[1]
        independent = linalg.block_diag(*inverse_of_positive(self.covariances[:, -count:, -count:]))
        values, vectors = np.linalg.eigh(inverse_of_positive(self.joint) - independent)
        rows = np.zeros((len(values), self.center.size))
        rows[:, places.ravel()] = (vectors * np.sqrt(np.abs(values))).T
        return Coupling(rows, np.sign(values))

    def loss_peaks(self, points: Array) -> Array:
        """(outcome, weight): those of the loss's normal approximation that has its mean slope at these ``points``."""
        loss = self.loss
        signs = np.mean([loss.taus - (loss.residuals(point.reshape(loss.shape)) < 0) for point in points], axis=0)
        scores = loss.x.T @ (signs * loss.used[..., None]) @ loss.basis  # (outcome, regressor, spline)
        steps = np.linalg.solve(self.hessians, scores.reshape(len(scores), -1, 1))
        return points.mean(axis=0) + steps[..., 0]
