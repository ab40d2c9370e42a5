"""The default prior of slope functions: it expects little variation over tau, in either direction.

With many regressors, unregularised slope functions are so noisy that nearly all their curves cross. This prior keeps
the slopes' total variation moderate however many regressors there are. Its tails are heavy, so a regressor that does
move the spread keeps its effect.

A slope function is described by its mean over tau, and by its rise relative to a reference curve's, expanded in
cosines over the splines. The first cosine stretches the distribution, the second skews it, and later ones bend it more
finely. Regressors are whitened, so that collinear lags are shrunk no harder than others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.splines import ISplines
from bayesqlp.solvers.monotone import Composite

DEGREES = 1.0  # of freedom, of the heavy-tailed shapes' Student t
HEAVY_SHAPES = 3  # the mean, the spread and the skew; the others are normal
# Scales for a single regressor; each of p regressors has them over the root of p.
_MEAN_SCALE = 1.0  # in the outcome's standard deviations
_SPREAD_SCALE = 0.4  # as a share of the distance between quantiles
_DECAY = 0.5  # from each cosine to the next
_FINEST_SCALE = 0.05


@dataclass(frozen=True)
class ShapePrior:
    """Independent priors on ``directions @ weights @ shapes.T``, for each outcome's weights (regressor, spline)."""

    directions: Array  # (direction, regressor): the whitened regressors' coefficients
    shapes: Array  # (outcome, shape, spline)
    scales: Array  # (direction, shape); infinite where the prior is flat

    @property
    def is_heavy(self) -> Array:
        """(direction * shape,)"""
        return np.broadcast_to(np.arange(self.scales.shape[1]) < HEAVY_SHAPES, self.scales.shape).ravel()

    def rows(self, outcome: int) -> Array:
        """(direction * shape, weight): from an outcome's flattened weights to standard variables, or to zero."""
        return np.kron(self.directions, self.shapes[outcome]) / self.scales.reshape(-1, 1)

    def tightened(self, shrinkage: float) -> "ShapePrior":
        """With its scales divided by ``shrinkage``; zero makes it flat."""
        return replace(self, scales=self.scales / shrinkage if shrinkage else np.full(self.scales.shape, np.inf))

    def draws(self, outcome: int, count: int, rng: np.random.Generator) -> Array:
        """The slopes' weights (draw, regressor after the constant, spline)."""
        size = (count, *self.scales.shape)
        is_heavy = self.is_heavy.reshape(self.scales.shape)
        drawn = self.scales * np.where(is_heavy, rng.standard_t(DEGREES, size), rng.standard_normal(size))
        return np.linalg.solve(self.directions[:, 1:], drawn @ np.linalg.inv(self.shapes[outcome]).T)

    def stiffness(self, squares: Array) -> Array:
        """The precisions of normals that stand in for the priors, where the standard variables have these squares."""
        return np.where(self.is_heavy, (DEGREES + 1) / (DEGREES + squares), 1.0)


def _reference_rises(loss: Composite) -> Array:
    """(outcome, rising spline): halfway between the errors' own quantile curve, which is noisy, and a normal's."""
    own = loss.shifted[:, 0, 1:]
    normal = np.linalg.lstsq(loss.basis, ndtri(loss.taus), rcond=None)[0][1:]
    deviations = (own @ loss.basis[:, 1:].T).std(axis=1, keepdims=True)
    return (own + deviations * normal) / 2


def _shapes(splines: ISplines, rises: Array) -> Array:
    """(shape, spline): from a slope's weights to its mean, and to the cosines' coefficients in its relative rises."""
    count = len(rises)
    cosines = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(count)) / count)  # (rising spline, cosine)
    relative = np.linalg.inv(rises[:, None] * cosines)
    return np.vstack([splines.means, np.pad(relative, [(0, 0), (1, 0)])])


def reduced_form(x: Array, shock_columns: int) -> Array:
    """The map from coefficients to those that they would be if the shock were net of the other regressors."""
    others = slice(None, x.shape[1] - shock_columns)
    shock = slice(others.stop, None)
    matrix = np.eye(x.shape[1])
    matrix[others, shock] = np.linalg.lstsq(x[:, others], x[:, shock], rcond=None)[0]
    return matrix


def _directions(x: Array, shock_columns: int) -> Array:
    """The others' coefficients are those of the reduced form, so that their priors do not bias the shock's."""
    if x.shape[1] == 1:  # screening has left no lag
        return np.zeros((0, 1))
    to_reduced_form = reduced_form(x, shock_columns)
    partialled = (x @ np.linalg.inv(to_reduced_form))[:, 1:]
    return symmetric_root(np.atleast_2d(np.cov(partialled.T, ddof=0))) @ to_reduced_form[1:]


def shape_prior(loss: Composite, splines: ISplines, shock_columns: int) -> ShapePrior:
    """With a shock, the last ``shock_columns`` regressors, it is flat for the shock and for every slope's mean."""
    others = loss.x.shape[1] - 1 - shock_columns
    cosines = np.maximum(_SPREAD_SCALE * _DECAY ** np.arange(splines.size - 1), _FINEST_SCALE)
    scales = np.full((others + shock_columns, splines.size), np.inf)
    scales[:others] = np.append(np.inf if shock_columns else _MEAN_SCALE, cosines) / np.sqrt(max(others, 1))
    shapes = np.array([_shapes(splines, rises) for rises in _reference_rises(loss)])
    return ShapePrior(_directions(loss.x, shock_columns), shapes, scales)
