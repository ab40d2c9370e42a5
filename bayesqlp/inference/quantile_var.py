"""A quantile VAR as a dynamic system: its paths, its mean, and its stability."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from bayesqlp._arrays import companion_matrix, largest_root
from bayesqlp._jit import vector_kernel
from bayesqlp._types import Array
from bayesqlp.inference.splines import ISplines

_BLOCK = 256  # paths at a time, so that they stay in the cache
_SOBOL_DIMENSIONS = 256
_POWER_ITERATIONS = 400  # of which the first half is discarded


def uniforms(paths: int, periods: int, series: int, rng: np.random.Generator) -> Array:
    """(period, path, series + 1): scrambled Sobol points for the first periods, whose noise matters most."""
    values = rng.random((paths, periods * (series + 1)))
    leading = min(values.shape[1], _SOBOL_DIMENSIONS)
    sobol = qmc.Sobol(leading, seed=rng).random_base2(math.ceil(math.log2(paths)))
    values[:, :leading] = sobol[:paths]
    values = np.clip(values, 1e-12, 1 - 1e-12)
    return values.reshape(paths, periods, -1).swapaxes(0, 1)


@dataclass(frozen=True)
class System:
    """Beyond the data's bounds, a lag shifts all quantiles alike, by its mean slope, so that they never cross."""

    weights: Array  # (coefficient, spline)
    terms: Array  # (coefficient, [equation, series, lag]); lag 0 marks an intercept
    bounds: Array  # (2, series)
    lags: int
    splines: ISplines

    @property
    def series(self) -> int:
        return self.bounds.shape[1]

    def basis(self, ranks: Array) -> Array:
        """The splines at ``ranks`` (period, path, series), in the kernel's layout (period, series, spline, path)."""
        return np.ascontiguousarray(self.splines(ranks).transpose(0, 2, 3, 1))

    def simulate(self, past: Array, basis: Array) -> Array:
        """Paths (period, series, path) that follow ``past`` (lag, series), whose last row is the latest."""
        periods, _, _, paths = basis.shape
        values = np.zeros((self.lags + periods, self.series, paths))
        values[: self.lags] = past[..., None]
        weights = np.array(self.weights, order="C")
        _simulate(weights, weights @ self.splines.means, self.terms, self.bounds, basis, values)
        return values[self.lags :]

    @cached_property
    def matrices(self) -> Array:
        """(equation, regressor, spline), for regressors 1, then all series at lag 1, at lag 2, and so on."""
        equation, series, lag = self.terms.T
        regressor = np.where(lag > 0, 1 + (lag - 1) * self.series + series, 0)
        full = np.zeros((self.series, 1 + self.series * self.lags, self.splines.size))
        full[equation, regressor] = self.weights
        return full

    def curves(self, x: Array) -> Array:
        """Spline weights (equation, row, spline) of the conditional quantiles, for lagged values (row, regressor)."""
        lower, upper = np.tile(self.bounds, self.lags)
        inside = np.clip(x, lower, upper)
        curves = self.matrices[:, :1] + inside @ self.matrices[:, 1:]
        curves[..., 0] += self.mean_slopes @ (x - inside).T
        return curves

    @property
    def mean_slopes(self) -> Array:
        """(equation, lagged regressor)."""
        return self.matrices[:, 1:] @ self.splines.means

    def errors(self, x: Array, y: Array) -> Array:
        """One-step errors of the mean (row, series)."""
        intercepts = self.matrices[:, 0] @ self.splines.means
        return y - x @ self.mean_slopes.T - intercepts

    @property
    def companion(self) -> Array:
        """The companion matrix of the mean."""
        return companion_matrix(self.mean_slopes)

    def variance_shares(self, covariance: Array, horizon: int) -> Array:
        """Pesaran and Shin's decomposition of the ``horizon``-step error variance, with rows scaled to sum to one."""
        companion = self.companion
        responses = np.eye(self.series * self.lags, self.series) @ covariance  # (state, shock)
        squares = np.zeros(covariance.shape)  # (series, shock)
        for _ in range(horizon):
            squares += responses[: self.series] ** 2 / np.diag(covariance)
            responses = companion @ responses
        return squares / squares.sum(axis=1, keepdims=True)

    def stability(self, ranks: Array, scales: Array) -> dict[str, float]:
        """Growth rates of the mean and of second moments, given draws of ``ranks`` (draw, series); and Lemma 2.2's."""
        standardising = np.tile(scales, self.lags) / scales[:, None]
        slopes = self.matrices[:, 1:] * standardising[..., None]  # (equation, lagged regressor, spline)
        return {
            "mean_root": largest_root(self.mean_slopes),
            "mean_square_root": _mean_square_root(slopes, self.splines(ranks)),
            "lemma_bound": _lemma_bound(slopes, self.splines, self.lags),
        }


def _mean_square_root(slopes: Array, basis: Array) -> float:
    """The root of the growth rate of second moments, by power iteration on ``S -> E[A S A']``.

    The companion matrix ``A`` is random through ``basis`` (draw, series, spline), the splines at the drawn ranks.
    """
    series, states, splines = slopes.shape
    mean_slopes = (slopes @ basis.mean(axis=0)[..., None])[..., 0]
    companion = companion_matrix(mean_slopes)
    draws = basis.reshape(len(basis), series * splines)
    basis_moments = draws.T @ draws / len(draws)
    loadings = slopes.transpose(0, 2, 1).reshape(series * splines, states)

    second_moments = np.eye(states)
    growth = []
    for _ in range(_POWER_ITERATIONS):
        following = companion @ second_moments @ companion.T
        # Only the equations' rows of A are random, so only their block needs more than the mean.
        products = loadings @ second_moments @ loadings.T * basis_moments
        following[:series, :series] = products.reshape(series, splines, series, splines).sum(axis=(1, 3))
        growth.append(max(np.trace(following), 1e-300))
        second_moments = following / growth[-1]
    settled = growth[_POWER_ITERATIONS // 2 :]
    return float(np.exp(np.mean(np.log(settled)) / 2))


def _lemma_bound(slopes: Array, splines: ISplines, lags: int) -> float:
    """Lemma 2.2's bound, from each lag's matrix of the largest absolute slopes over tau."""
    by_tau = slopes @ splines(np.linspace(0, 1, 101)).T
    largest = np.abs(by_tau).max(axis=2)
    norms = [np.linalg.norm(matrix, 2) for matrix in np.split(largest, lags, axis=1)]
    return float(lags * sum(norms))


@vector_kernel
def _simulate(weights: Array, means: Array, terms: Array, bounds: Array, basis: Array, values: Array) -> None:
    """Fill ``values`` (lags + period, series, path) after its lags; ``basis`` is (period, series, spline, path)."""
    periods, series, splines, paths = basis.shape
    lags = values.shape[0] - periods
    curves = np.empty((series, splines, _BLOCK))
    inside = np.empty(_BLOCK)
    for first in range(0, paths, _BLOCK):
        count = min(_BLOCK, paths - first)
        for t in range(periods):
            _fill_curves(weights, means, terms, bounds, values, lags + t, first, count, inside, curves)
            for i in range(series):
                out = values[lags + t, i, first:]
                for b in range(splines):
                    spline = basis[t, i, b, first:]
                    for path in range(count):
                        out[path] += curves[i, b, path] * spline[path]


@vector_kernel
def _fill_curves(
    weights: Array,
    means: Array,
    terms: Array,
    bounds: Array,
    values: Array,
    now: int,
    first: int,
    count: int,
    inside: Array,
    curves: Array,
) -> None:
    """`System.curves` at period ``now``, into ``curves`` (equation, spline, path), for ``count`` paths from ``first``.

    ``inside`` is room for one regressor, clipped to its bounds.
    """
    curves[:] = 0.0
    for k in range(len(terms)):
        equation = terms[k, 0]
        series = terms[k, 1]
        lag = terms[k, 2]
        if lag == 0:
            inside[:] = 1.0
        else:
            past = values[now - lag, series, first:]
            lower = bounds[0, series]
            upper = bounds[1, series]
            mean_slope = means[k]
            for path in range(count):
                inside[path] = min(max(past[path], lower), upper)
                curves[equation, 0, path] += mean_slope * (past[path] - inside[path])
        for b in range(weights.shape[1]):
            weight = weights[k, b]
            for path in range(count):
                curves[equation, b, path] += weight * inside[path]
