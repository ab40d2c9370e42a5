"""Rank-normalised R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Buerkner 2021).

They are ArviZ's numbers, for many parameters at once. Draws are (parameter, chain, draw), and a statistic that does not
exist, as for a chain that never moves, is NaN.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayesqlp._types import Array

_TAILS = (0.05, 0.95)
_LEAST_DRAWS = 4
_AT_ONCE = 100_000  # numbers, which fit the cache


class Mixing(NamedTuple):
    """Each parameter's."""

    r_hat: Array
    ess_bulk: Array
    ess_tail: Array


def mixing(draws: Array) -> Mixing:
    parameters, chains, length = draws.shape
    statistics = np.full((len(Mixing._fields), parameters), np.nan)
    if length < _LEAST_DRAWS:
        return Mixing(*statistics)
    count = max(_AT_ONCE // (chains * length), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        for first in range(0, parameters, count):
            some = slice(first, first + count)
            statistics[:, some] = _mixing(np.ascontiguousarray(draws[some]))
    return Mixing(*np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, statistics))


def _mixing(draws: Array) -> Mixing:
    halves = _halves(draws)
    scores = _normal_scores(halves)
    folded_scores = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    tail_quantiles = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    return Mixing(
        r_hat=np.fmax(_r_hat(scores), _r_hat(folded_scores)),
        ess_bulk=effective_sizes(scores),
        ess_tail=np.min([effective_sizes((halves <= quantile).astype(float)) for quantile in tail_quantiles], axis=0),
    )


def _halves(draws: Array) -> Array:
    """Each chain as two, so that a drift shows as a difference between chains."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


@lru_cache(maxsize=1)
def _scores_by_half_rank(size: int) -> Array:
    ranks = 1 + np.arange(2 * size - 1) / 2
    return ndtri((ranks - 3 / 8) / (size + 1 / 4))  # Blom (1958)


def _normal_scores(draws: Array) -> Array:
    """Of the draws' ranks over all chains. Equal draws share their mean rank."""
    pooled = draws.reshape(len(draws), -1)
    size = pooled.shape[1]
    order = np.argsort(pooled, axis=1)
    rises = np.diff(np.take_along_axis(pooled, order, axis=1), axis=1) != 0
    places = np.arange(size)
    starts_a_tie = np.pad(rises, [(0, 0), (1, 0)], constant_values=True)
    ends_a_tie = np.pad(rises, [(0, 0), (0, 1)], constant_values=True)
    first_equal = np.maximum.accumulate(np.where(starts_a_tie, places, 0), axis=1)
    last_equal = np.minimum.accumulate(np.where(ends_a_tie, places, size)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty(pooled.shape)
    np.put_along_axis(scores, order, _scores_by_half_rank(size)[first_equal + last_equal], axis=1)
    return scores.reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """The variance within chains, and the posterior's, which adds that between them."""
    _, chains, length = draws.shape
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1) if chains > 1 else 0.0
    return within, within * (length - 1) / length + between


def _r_hat(draws: Array) -> Array:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _autocorrelations(draws: Array) -> Array:
    """(parameter, lag), over all chains."""
    length = draws.shape[2]
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    power = np.mean(spectrum.real**2 + spectrum.imag**2, axis=1)
    autocovariances = fft.irfft(power, padded)[:, :length] / length
    within, total = _variances(draws)
    correlations = 1 - (within[:, None] - autocovariances) / total[:, None]
    correlations[:, 0] = 1.0
    return correlations


def effective_sizes(draws: Array) -> Array:
    """By Geyer's (1992) initial monotone sequence: autocorrelations count in pairs, while these are positive."""
    parameters, chains, length = draws.shape
    size = chains * length
    correlations = _autocorrelations(draws)
    most_pairs = max((length - 3) // 2, 0)
    evens = correlations[:, 0 : 2 * most_pairs + 2 : 2]
    pairs = evens + correlations[:, 1 : 2 * most_pairs + 2 : 2]
    counts = np.logical_and.accumulate(pairs[:, :most_pairs] > 0, axis=1)
    monotone = np.minimum.accumulate(pairs[:, :most_pairs], axis=1)

    # Half of the next pair steadies the sum for chains that alternate.
    following = np.arange(parameters), counts.sum(axis=1)
    last = np.where((evens[following] > 0) | (pairs[following] >= 0), evens[following], 0.0)
    times = 2 * np.sum(monotone, axis=1, where=counts) - 1 + last
    is_constant = np.ptp(draws, axis=(1, 2)) == 0
    return np.where(is_constant, size, size / np.maximum(times, 1 / np.log10(size)))
