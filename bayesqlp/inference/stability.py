"""Whether a quantile VAR's mean and variance stay finite."""

from collections.abc import Callable

import numpy as np

from bayesqlp._arrays import companion_matrix, largest_root
from bayesqlp._types import Array
from bayesqlp.inference.quantile_var import System

_POWER_ITERATIONS = 400  # of which the first half is discarded
_SETTLED = 1e-10  # a change in second moments whose trace is one


def stability(system: System, ranks: Array, scales: Array) -> dict[str, float]:
    """Growth rates of the mean and of second moments, given draws of ``ranks`` (draw, series); and Lemma 2.2's bound.

    ``scales`` are the series' standard deviations.
    """
    by_spline = system.matrices.transpose(0, 2, 1) / scales[:, None, None]
    lagged = system.of_lags(by_spline) * np.tile(scales, system.lags)  # (equation, spline, lagged series)
    current = system.of_current(by_spline[..., 1:]) * scales  # (equation, spline, series)
    basis = system.at_ranks(ranks)
    advance = _recursive_step(lagged, current, basis) if current.any() else _joint_step(lagged, basis)
    splines = system.bases[0].splines(np.linspace(0, 1, 101))
    return {
        "mean_root": largest_root(system.of_lags(system.reduced(system.linear(system.weights, None)))),
        "mean_square_root": _growth_root(advance, lagged.shape[2]),
        "lemma_bound": _lemma_bound(splines @ lagged, splines @ current),
    }


def _growth_root(advance: Callable[[Array], Array], states: int) -> float:
    """The root of the growth rate of second moments, by power iteration on ``advance``, which is ``S -> E[A S A']``."""
    second_moments = np.eye(states)
    growth = []
    for _ in range(_POWER_ITERATIONS):
        following = advance(second_moments)
        growth.append(max(np.trace(following), 1e-300))
        following /= growth[-1]
        if np.abs(following - second_moments).max() < _SETTLED:
            return float(np.sqrt(growth[-1]))
        second_moments = following
    settled = growth[_POWER_ITERATIONS // 2 :]
    return float(np.exp(np.mean(np.log(settled)) / 2))


def _joint_step(lagged: Array, basis: Array) -> Callable[[Array], Array]:
    """The companion matrix is random through ``basis`` (draw, series, spline), the splines at dependent ranks."""
    series, splines, states = lagged.shape
    companion = companion_matrix(np.einsum("ebk,eb->ek", lagged, basis.mean(axis=0)))
    draws = basis.reshape(len(basis), series * splines)
    basis_moments = draws.T @ draws / len(draws)
    loadings = lagged.reshape(series * splines, states)

    def advance(second_moments: Array) -> Array:
        following = companion @ second_moments @ companion.T
        # Only the equations' rows are random, so only their block needs more than the mean.
        products = loadings @ second_moments @ loadings.T * basis_moments
        following[:series, :series] = products.reshape(series, splines, series, splines).sum(axis=(1, 3))
        return following

    return advance


def _recursive_step(lagged: Array, current: Array, basis: Array) -> Callable[[Array], Array]:
    """Each series joins the moments in its turn, since its rank is independent of all that comes before it."""
    series, _, states = lagged.shape
    loadings = np.concatenate([current, lagged], axis=2)
    mean_loadings = np.einsum("ebk,eb->ek", loadings, basis.mean(axis=0))
    basis_moments = np.einsum("deb,dec->ebc", basis, basis) / len(basis)
    loading_moments = loadings.swapaxes(1, 2) @ basis_moments @ loadings

    def advance(second_moments: Array) -> Array:
        moments = np.zeros((series + states, series + states))  # of the current values, and then the lags
        moments[series:, series:] = second_moments
        for i in range(series):
            square = np.sum(loading_moments[i] * moments)
            moments[i] = moments[:, i] = moments @ mean_loadings[i]
            moments[i, i] = square
        return moments[:states, :states]

    return advance


def _lemma_bound(lagged: Array, current: Array) -> float:
    """From the largest absolute slopes over tau. Both are (equation, tau, regressor)."""
    series = len(lagged)
    largest = np.linalg.solve(np.eye(series) - np.abs(current).max(axis=1), np.abs(lagged).max(axis=1))
    lags = largest.shape[1] // series
    norms = [np.linalg.norm(matrix, 2) for matrix in np.split(largest, lags, axis=1)]
    return float(lags * sum(norms))
