"""A quantile VAR as a dynamic system: its paths, its mean, and its stability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from bayesqlp._arrays import companion_matrix, largest_root
from bayesqlp._jit import vector_kernel
from bayesqlp._types import Array
from bayesqlp.inference.tails import TailedSplines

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
    """Quantiles never cross, and the mean is linear in the lags, wherever these go.

    Beyond its bounds, a lag shifts all quantiles alike, by its mean slope. Outside the non-crossing region, a spline's
    weight stops at zero, and the curve is shifted back to its mean.
    """

    weights: Array  # (coefficient, spline)
    terms: Array  # (coefficient, [equation, series, lag]); lag 0 marks an intercept
    bounds: Array  # (2, series)
    lags: int
    bases: Sequence[TailedSplines]  # one for each equation

    @property
    def series(self) -> int:
        return self.bounds.shape[1]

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

    def simulate(self, past: Array, basis: Array) -> Array:
        """Paths (period, series, path) that follow ``past`` (lag, series), whose last row is the latest."""
        return self._after(past[..., None], basis)

    def continued(self, past: Array, first: Array, basis: Array) -> Array:
        """The same for paths whose ``first`` period (1, series, path) is given; ``basis`` is that of the others."""
        shared = np.broadcast_to(past[1:, :, None], (self.lags - 1, *first.shape[1:]))
        return np.concatenate([first, self._after(np.concatenate([shared, first]), basis)])

    def _after(self, pasts: Array, basis: Array) -> Array:
        periods, _, _, paths = basis.shape
        values = np.zeros((self.lags + periods, self.series, paths))
        values[: self.lags] = pasts
        weights = np.array(self.weights, order="C")
        _simulate(weights, self.spline_means, self.terms, self.bounds, basis, values)
        return values[self.lags :]

    @cached_property
    def matrices(self) -> Array:
        """(equation, regressor, spline), for regressors 1, then all series at lag 1, at lag 2, and so on."""
        equation, series, lag = self.terms.T
        regressor = np.where(lag > 0, 1 + (lag - 1) * self.series + series, 0)
        full = np.zeros((self.series, 1 + self.series * self.lags, self.spline_count))
        full[equation, regressor] = self.weights
        return full

    def curves(self, x: Array) -> Array:
        """Spline weights (equation, row, spline) of the conditional quantiles, for lagged values (row, regressor)."""
        lower, upper = np.tile(self.bounds, self.lags)
        inside = np.clip(x, lower, upper)
        curves = self.matrices[:, :1] + inside @ self.matrices[:, 1:]
        curves[..., 0] += self.mean_slopes @ (x - inside).T
        falls = np.minimum(curves[..., 1:], 0)
        curves[..., 1:] -= falls
        curves[..., 0] += np.einsum("erb,eb->er", falls, self.spline_means[:, 1:])
        return curves

    @property
    def mean_slopes(self) -> Array:
        """(equation, lagged regressor)."""
        return np.einsum("ekb,eb->ek", self.matrices[:, 1:], self.spline_means)

    def errors(self, x: Array, y: Array) -> Array:
        """One-step errors of the mean (row, series)."""
        intercepts = np.sum(self.matrices[:, 0] * self.spline_means, axis=1)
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
            "mean_square_root": _mean_square_root(slopes, self.at_ranks(ranks)),
            "lemma_bound": _lemma_bound(slopes @ self.bases[0].splines(np.linspace(0, 1, 101)).T, self.lags),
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


def _lemma_bound(by_tau: Array, lags: int) -> float:
    """Lemma 2.2's bound, from each lag's matrix of the largest absolute slopes over tau."""
    largest = np.abs(by_tau).max(axis=2)
    norms = [np.linalg.norm(matrix, 2) for matrix in np.split(largest, lags, axis=1)]
    return float(lags * sum(norms))


@vector_kernel
def _simulate(weights: Array, means: Array, terms: Array, bounds: Array, basis: Array, values: Array) -> None:
    """Fill ``values`` (lags + period, series, path) after its lags; ``basis`` is (period, series, spline, path).

    ``means`` (equation, spline) are the splines' over tau.
    """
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
                for path in range(count):
                    out[path] = curves[i, 0, path]
                for b in range(1, splines):
                    spline = basis[t, i, b, first:]
                    for path in range(count):
                        weight = curves[i, b, path]
                        out[path] += max(weight, 0.0) * spline[path] + min(weight, 0.0) * means[i, b]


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
    """Spline weights at period ``now``, into ``curves`` (equation, spline, path), for ``count`` paths from ``first``.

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
            mean_slope = 0.0
            for b in range(weights.shape[1]):
                mean_slope += weights[k, b] * means[equation, b]
            for path in range(count):
                inside[path] = min(max(past[path], lower), upper)
                curves[equation, 0, path] += mean_slope * (past[path] - inside[path])
        for b in range(weights.shape[1]):
            weight = weights[k, b]
            for path in range(count):
                curves[equation, b, path] += weight * inside[path]
