"""Generalised Pareto tails for quantile curves, beyond the grid of quantiles at which the splines were fitted.

A tail starts at the grid's outermost quantile. Its scale is a multiple of the distance from there to the median, so it
widens and narrows with the rest of the distribution, stays linear in the splines' weights, and cannot cross.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from bayesqlp._types import Array
from bayesqlp.inference.splines import ISplines

_LARGEST_SHAPE = 0.45  # the variance is finite below a half
# A short sample has a handful of exceedances, so the fit is pulled to a tail between the normal and the exponential.
_PRIOR_SHAPE = 0.05
_PRIOR_SHAPE_DEVIATION = 0.15
_PRIOR_SCALE = 0.7  # of an exponential tail's that starts at the median
_PRIOR_LOG_SCALE_DEVIATION = 0.4
_INNER = 5  # times a tail's probability: from where the curve's last rise is measured
_EDGE_DOUBT = 1.5  # that rise is noisy, so it shortens the tail only if it is less than the usual by this factor
_LEAST_DISTANCE = 0.2  # of a row's median from its tail, against the mean row's
_LEAST_RANK = 1e-15  # one less this is still below one


@dataclass(frozen=True)
class TailedSplines:
    """The `ISplines` between the grid's ends, and the tails beyond. Without ``parameters``, the splines alone."""

    splines: ISplines
    grid: int
    parameters: Array | None  # ([lower, upper], [scale, shape])

    @property
    def edge(self) -> float:
        """The probability of each tail."""
        return 0.5 / self.grid

    @cached_property
    def _starts(self) -> Array:
        """([lower, upper], spline)."""
        return self.splines(np.array([self.edge, 1 - self.edge]))

    @cached_property
    def _outwards(self) -> Array:
        """([lower, upper], spline): from the median to each tail's start."""
        return self._starts - self.splines(np.array(0.5))

    def __call__(self, taus: Array) -> Array:
        """(..., spline)."""
        if self.parameters is None:
            return self.splines(taus)
        values = self.splines(np.clip(taus, self.edge, 1 - self.edge))
        for beyond, outwards, (scale, shape) in zip((taus, 1 - taus), self._outwards, self.parameters, strict=True):
            in_tail = beyond < self.edge
            excess = scale * special.boxcox(self.edge / np.maximum(beyond[in_tail], _LEAST_RANK), shape)
            values[in_tail] += excess[:, None] * outwards
        return values

    @cached_property
    def means(self) -> Array:
        """Each function's mean over tau."""
        if self.parameters is None:
            return self.splines.means
        scales, shapes = self.parameters.T
        in_tails = self._starts + (scales / (1 - shapes))[:, None] * self._outwards
        return self.splines.integrals(self.edge, 1 - self.edge) + self.edge * in_tails.sum(axis=0)

    def excesses(self, curves: Array, values: Array) -> tuple[Array, Array]:
        """How far ``values`` lie beyond each tail's start, and how far that is from the median: both (tail, row)."""
        signs = np.array([[-1.0], [1.0]])
        return signs * (values - self._starts @ curves.T), signs * (self._outwards @ curves.T)

    def ranks(self, curves: Array, values: Array) -> Array:
        """Where rising ``curves`` (row, spline) reach ``values``; below 0 or above 1 if they never do."""
        ranks = self.splines.ranks(curves, values)
        if self.parameters is None:
            return ranks
        excesses, distances = self.excesses(curves, values)
        for side, (scale, shape) in enumerate(self.parameters):
            in_tail = excesses[side] > 0
            reach = scale * special.boxcox(self.edge / _LEAST_RANK, shape) * distances[side]
            reached = in_tail & (excesses[side] < reach)
            standard = excesses[side, reached] / (scale * distances[side, reached])
            beyond = self.edge / special.inv_boxcox(standard, shape)
            ranks[reached] = 1 - beyond if side else beyond
            ranks[in_tail & ~reached] = 2.0 if side else -1.0
        return ranks


def _pareto_fit(excesses: Array, prior_scale: float) -> Array:
    """The scale and shape that maximise the likelihood times the priors."""

    def cost_and_gradient(parameters: Array) -> tuple[float, Array]:
        log_scale, shape = parameters
        stretched = shape * excesses / np.exp(log_scale)
        logs = np.log1p(stretched).sum()
        shares = (stretched / (1 + stretched)).sum()
        power = (1 + shape) / shape
        from_scale = (log_scale - np.log(prior_scale)) / _PRIOR_LOG_SCALE_DEVIATION
        from_shape = (shape - _PRIOR_SHAPE) / _PRIOR_SHAPE_DEVIATION
        cost = (from_scale**2 + from_shape**2) / 2 + len(excesses) * log_scale + power * logs
        by_scale = from_scale / _PRIOR_LOG_SCALE_DEVIATION + len(excesses) - power * shares
        by_shape = from_shape / _PRIOR_SHAPE_DEVIATION + power * shares / shape - logs / shape**2
        return cost, np.array([by_scale, by_shape])

    start = [np.log(prior_scale), _PRIOR_SHAPE]
    bounds = [(None, None), (1e-3, _LARGEST_SHAPE)]
    log_scale, shape = scipy.optimize.minimize(cost_and_gradient, start, jac=True, bounds=bounds, tol=1e-12).x
    return np.array([np.exp(log_scale), shape])


def _prior_scales(basis: TailedSplines, mean_curve: Array) -> Array:
    """([lower, upper],): the usual one, unless the curve flattens so much towards its end that it shows an edge."""
    inner = min(_INNER * basis.edge, 0.5)
    start, near, median, far, end = (
        basis.splines(np.array([basis.edge, inner, 0.5, 1 - inner, 1 - basis.edge])) @ mean_curve
    )
    last_rises = np.array([near - start, end - far]) / np.maximum([median - start, end - median], 1e-300)
    continued = last_rises / np.log(inner / basis.edge)  # the scale of an exponential tail through those quantiles
    usual = _PRIOR_SCALE / np.log(0.5 / basis.edge)
    return np.clip(_EDGE_DOUBT * continued, usual / 100, usual)


def fitted_tails(splines: ISplines, grid: int, curves: Array, values: Array) -> Array:
    """The ``parameters`` of `TailedSplines`, from the ``values`` beyond their fitted ``curves`` (row, spline)."""
    basis = TailedSplines(splines, grid, None)
    prior_scales = _prior_scales(basis, curves.mean(axis=0))
    tails = []
    for excesses, distances, prior_scale in zip(*basis.excesses(curves, values), prior_scales, strict=True):
        least_distance = max(_LEAST_DISTANCE * distances.mean(), 1e-3 * values.std())
        relative = excesses / np.maximum(distances, least_distance)
        tails.append(_pareto_fit(relative[relative > 1e-6], prior_scale))  # a fit interpolates some values
    return np.array(tails)
