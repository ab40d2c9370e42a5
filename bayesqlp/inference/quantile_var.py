"""A quantile VAR as a dynamic system: its conditional quantiles and its paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bayesqlp._jit import vector_kernel
from bayesqlp._types import Array
from bayesqlp.inference.tails import TailedSplines

_BLOCK = 256  # paths at a time, so that they stay in the cache
_SOBOL_DIMENSIONS = 256


def uniforms(paths: int, periods: int, series: int, rng: np.random.Generator) -> Array:
    """(period, path, series + 1): scrambled Sobol points for the first periods, whose noise matters most."""
    values = rng.random((paths, periods * (series + 1)))
    leading = min(values.shape[1], _SOBOL_DIMENSIONS)
    sobol = scipy.stats.qmc.Sobol(leading, seed=rng).random_base2(math.ceil(math.log2(paths)))
    values[:, :leading] = sobol[:paths]
    values = np.clip(values, 1e-12, 1 - 1e-12)
    return values.reshape(paths, periods, -1).swapaxes(0, 1)


@dataclass(frozen=True)
class System:
    """Quantiles never cross, and the mean is linear in the regressors, wherever these go.

    Beyond its bounds, a regressor shifts all quantiles alike, by its mean slope. Outside the non-crossing region, a
    spline's weight stops at zero, and the curve is shifted back to its mean.

    Columns are the series, each with an equation, and then any exogenous ones. An equation may hold the current values
    of the series before it.
    """

    weights: Array  # (coefficient, spline)
    terms: Array  # (coefficient, [equation, column, lag]), by equation; the first of each is its intercept
    bounds: Array  # (2, column)
    lags: int  # of the series
    bases: Sequence[TailedSplines]  # one for each equation

    @property
    def series(self) -> int:
        return len(self.bases)

    @property
    def columns(self) -> int:
        return self.bounds.shape[1]

    @property
    def depth(self) -> int:
        """The longest lag of any column."""
        return max(self.lags, int(self.terms[:, 2].max()))

    @property
    def starts(self) -> Array:
        """(equation + 1,): where each equation's coefficients begin, and where the last one's end."""
        return np.searchsorted(self.terms[:, 0], np.arange(self.series + 1))

    @cached_property
    def regressors(self) -> list[tuple[int, int]]:
        """Their columns and lags: all series at lag 1, then at lag 2 and so on, then the others that are in use."""
        lagged = [(series, lag) for lag in range(1, self.lags + 1) for series in range(self.series)]
        slopes = np.delete(self.terms, self.starts[:-1], axis=0)
        in_use = {(column, lag) for _, column, lag in slopes.tolist()}
        return lagged + sorted(in_use - set(lagged))

    @property
    def spline_count(self) -> int:
        return self.weights.shape[1]

    @property
    def spline_means(self) -> Array:
        """(equation, spline), over tau."""
        return np.array([basis.means for basis in self.bases])

    def at_ranks(self, ranks: Array) -> Array:
        """Each series' splines (..., series, spline) at its own ``ranks`` (..., series)."""
        return np.stack([basis(ranks[..., series]) for series, basis in enumerate(self.bases)], axis=-2)

    def at_quantiles(self, taus: Array) -> Array:
        """(equation, tau, spline)."""
        return np.array([basis(taus) for basis in self.bases])

    def basis(self, ranks: Array) -> Array:
        """The splines at ``ranks`` (period, path, series), in the kernel's layout (period, series, spline, path)."""
        return np.ascontiguousarray(self.at_ranks(ranks).transpose(0, 2, 3, 1))

    def simulate(self, past: Array, basis: Array, given: Array | None = None, shifts: Array | None = None) -> Array:
        """Paths (period, series, path) that follow ``past`` (depth, column), whose last row is the latest.

        ``given`` (period, column, path or 1) holds the exogenous columns, and any values that take the place of a
        series' equation; elsewhere it is NaN. ``shifts`` (period, series) are added to what the equations give.
        """
        periods, series, _, paths = basis.shape
        values = np.empty((len(past) + periods, self.columns, paths))
        values[: len(past)] = past[..., None]
        values[len(past) :] = np.nan if given is None else given
        is_free = np.isnan(values[len(past) :, :series, 0])
        shifts = np.zeros((periods, series)) if shifts is None else shifts
        weights = np.array(self.weights, order="C")
        _simulate(weights, self.spline_means, self.terms, self.starts, self.bounds, basis, is_free, shifts, values)
        return values[len(past) :, :series]

    def by_equation(self, coefficients: Array) -> Array:
        """``coefficients`` (..., coefficient) as (..., equation, intercept and `regressors`); others are zero."""
        number = {regressor: place for place, regressor in enumerate(self.regressors, 1)}
        places = np.array([number.get((column, lag), 0) for _, column, lag in self.terms.tolist()])
        places[self.starts[:-1]] = 0
        full = np.zeros((*coefficients.shape[:-1], self.series, 1 + len(number)))
        full[..., self.terms[:, 0], places] = coefficients
        return full

    @cached_property
    def matrices(self) -> Array:
        """The weights (equation, intercept and `regressors`, spline)."""
        return np.ascontiguousarray(np.moveaxis(self.by_equation(self.weights.T), 0, -1))

    def curves(self, x: Array) -> Array:
        """Spline weights (equation, row, spline) of the conditional quantiles, at values (row, regressor)."""
        lower, upper = self.bounds[:, [column for column, _ in self.regressors]]
        inside = np.clip(x, lower, upper)
        curves = self.matrices[:, :1] + inside @ self.matrices[:, 1:]
        curves[..., 0] += self.linear(self.weights, None)[:, 1:] @ (x - inside).T
        falls = np.minimum(curves[..., 1:], 0)
        curves[..., 1:] -= falls
        curves[..., 0] += np.einsum("erb,eb->er", falls, self.spline_means[:, 1:])
        return curves

    def linear(self, weights: Array, tau: float | None) -> Array:
        """The coefficients `by_equation` of one quantile, or without ``tau`` of the mean.

        ``weights`` (..., coefficient, spline) may be other than the system's own, such as a posterior's draws.
        """
        splines = self.spline_means if tau is None else self.at_quantiles(np.array([tau]))[:, 0]
        return self.by_equation(np.einsum("...kb,kb->...k", weights, splines[self.terms[:, 0]]))

    def of_current(self, slopes: Array) -> Array:
        """Of ``slopes`` (..., regressor), those (..., series) on the series' current values."""
        is_current = [[each == (series, 0) for series in range(self.series)] for each in self.regressors]
        return slopes @ np.array(is_current, float)

    def reduced(self, coefficients: Array) -> Array:
        """`linear` coefficients with the series' current values substituted out, so that their slopes are zero."""
        current = self.of_current(coefficients[..., 1:])
        if not current.any():
            return coefficients
        remains = [True, *(lag > 0 or column >= self.series for column, lag in self.regressors)]
        return np.linalg.solve(np.eye(self.series) - current, coefficients * remains)

    def of_lags(self, coefficients: Array) -> Array:
        """Of `linear` coefficients, the slopes (..., equation, lagged series)."""
        return coefficients[..., 1 : 1 + self.series * self.lags]


def residuals(coefficients: Array, x: Array, y: Array) -> Array:
    """(..., row, series), from `System.linear` coefficients (..., equation, intercept and regressors)."""
    return y - x @ coefficients[..., 1:].swapaxes(-1, -2) - coefficients[..., None, :, 0]


@vector_kernel
def _simulate(
    weights: Array,
    means: Array,
    terms: Array,
    starts: Array,
    bounds: Array,
    basis: Array,
    is_free: Array,
    shifts: Array,
    values: Array,
) -> None:
    """Fill ``values`` (depth + period, column, path) where a series ``is_free`` (period, series).

    ``basis`` is (period, series, spline, path), and ``means`` (equation, spline) are the splines' over tau.
    """
    periods, series, splines, paths = basis.shape
    depth = values.shape[0] - periods
    curve = np.empty((splines, _BLOCK))
    inside = np.empty(_BLOCK)
    for first in range(0, paths, _BLOCK):
        count = min(_BLOCK, paths - first)
        for t in range(periods):
            for i in range(series):
                if not is_free[t, i]:
                    continue
                own = slice(starts[i], starts[i + 1])
                _fill_curve(weights[own], means[i], terms[own], bounds, values, depth + t, first, count, inside, curve)
                out = values[depth + t, i, first:]
                for path in range(count):
                    out[path] = curve[0, path] + shifts[t, i]
                for b in range(1, splines):
                    spline = basis[t, i, b, first:]
                    for path in range(count):
                        weight = curve[b, path]
                        out[path] += max(weight, 0.0) * spline[path] + min(weight, 0.0) * means[i, b]


@vector_kernel
def _fill_curve(
    weights: Array,
    means: Array,
    terms: Array,
    bounds: Array,
    values: Array,
    now: int,
    first: int,
    count: int,
    inside: Array,
    curve: Array,
) -> None:
    """One equation's spline weights at period ``now``, into ``curve`` (spline, path), for some paths from ``first``.

    ``inside`` is room for one regressor, clipped to its bounds.
    """
    splines = weights.shape[1]
    for b in range(splines):
        for path in range(count):
            curve[b, path] = weights[0, b]
    for k in range(1, len(terms)):
        column = terms[k, 1]
        regressor = values[now - terms[k, 2], column, first:]
        lower = bounds[0, column]
        upper = bounds[1, column]
        mean_slope = 0.0
        for b in range(splines):
            mean_slope += weights[k, b] * means[b]
        for path in range(count):
            inside[path] = min(max(regressor[path], lower), upper)
            curve[0, path] += mean_slope * (regressor[path] - inside[path])
        for b in range(splines):
            weight = weights[k, b]
            for path in range(count):
                curve[b, path] += weight * inside[path]
