"""The default prior of slope functions: it expects little variation over tau, in either direction.

With many regressors, unregularised slope functions are so noisy that nearly all their curves cross. This prior keeps
the slopes' total variation moderate however many regressors there are. Its tails are heavy, so a regressor that does
move the spread keeps its effect.

A slope function is described by its mean over tau, and by its rise relative to a reference curve's, expanded in
cosines over the splines. The first cosine stretches the distribution, the second skews it, and later ones bend it more
finely. The later cosines leave out the share of the intercept's own rises that the regressor's stretch brings with it,
so they are zero for a pure change of scale, whatever the errors' distribution. Regressors are whitened, so that
collinear lags are shrunk no harder than others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.splines import ISplines
from bayesqlp.solvers.monotone import Composite

DEGREES = 1.0  # of freedom, of the heavy-tailed shapes' Student t
_HEAVY_SHAPES = 3  # the mean, the spread and the skew; the others are normal
# Scales for a single regressor; each of p regressors has them over the root of p.
_MEAN_SCALE = 1.0  # in the outcome's mean absolute deviations
_SPREAD_SCALE = 0.4  # as a share of the distance between quantiles
_DECAY = 0.5  # from each cosine to the next
_FINEST_SCALE = 0.05
_STRETCH = 1  # its place among the shapes
_LEAST_RISE = 0.2  # of the intercept against the reference curve


@dataclass(frozen=True)
class ShapePrior:
    """Independent priors on the `variables` of each outcome's weights (regressor, spline)."""

    directions: Array  # (direction, regressor): the whitened regressors' coefficients
    shapes: Array  # (outcome, shape, spline)
    scales: Array  # (direction, shape); infinite where the prior is flat
    stretches: Array  # (outcome, direction): a pilot fit's effects on the spread

    @property
    def is_heavy(self) -> Array:
        """(direction * shape,): where the prior is Student's t, and neither normal nor flat."""
        is_coarse = np.arange(self.scales.shape[1]) < _HEAVY_SHAPES
        return (is_coarse & np.isfinite(self.scales)).ravel()

    def fine_shapes(self, outcome: int) -> Array:
        """Its `shapes`, with zeros for the mean and the stretch."""
        return self.shapes[outcome] * (np.arange(self.shapes.shape[1]) > _STRETCH)[:, None]

    def variables(self, outcome: int) -> Array:
        """(direction * shape, weight): from an outcome's flattened weights to what the priors are on."""
        intercept = np.eye(self.directions.shape[1])[0]
        brought = np.kron(np.outer(self.stretches[outcome], intercept), self.fine_shapes(outcome))
        return np.kron(self.directions, self.shapes[outcome]) - brought

    def rows(self, outcome: int) -> Array:
        """The same over their scales: to standard variables, or to zero."""
        return self.variables(outcome) / self.scales.reshape(-1, 1)

    def at_pilot(self, outcome: int, weights: Array) -> "ShapePrior":
        """With that outcome's stretches taken from these ``weights`` (regressor, spline)."""
        relative_rises = weights @ self.shapes[outcome, _STRETCH]
        stretches = self.stretches.copy()
        stretches[outcome] = self.directions @ relative_rises / max(relative_rises[0], _LEAST_RISE)
        return replace(self, stretches=stretches)

    def tightened(self, shrinkage: float) -> "ShapePrior":
        """With its scales divided by ``shrinkage``; zero makes it flat."""
        return replace(self, scales=self.scales / shrinkage if shrinkage else np.full(self.scales.shape, np.inf))

    def in_regressors(self, change: Array) -> "ShapePrior":
        """For the weights of the regressors ``x @ change``, whose first is still one."""
        return replace(self, directions=self.directions @ change)

    def draws(self, outcome: int, count: int, rng: np.random.Generator) -> Array:
        """The slopes' weights (draw, regressor after the constant, spline), for an intercept like the reference."""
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
    mean_scale = np.inf if shock_columns else _MEAN_SCALE
    if others:
        scales[:others] = np.append(mean_scale, cosines) / np.sqrt(others)
    shapes = np.array([_shapes(splines, rises) for rises in _reference_rises(loss)])
    return ShapePrior(_directions(loss.x, shock_columns), shapes, scales, np.zeros((len(shapes), len(scales))))
