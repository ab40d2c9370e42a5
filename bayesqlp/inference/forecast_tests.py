"""Tests of quantile forecasts whose outcomes overlap, and whose units share their shocks.

Tables are (origin, unit) on evenly spaced origins, with NaN where there is no forecast. Forecasts that lie ``overlap``
origins apart share no period, so under a correct model their breaches are independent.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from bayesqlp._types import Array

FEWEST_SEPARATE = 6  # forecasts that share no period, below which their dependence cannot be estimated
_PERMUTATIONS = 1999
_RUN = 4  # the most forecasts by which two breaches may lie apart to count as a cluster


def _pair_sums(values: Array, lag: int) -> Array:
    """Of the products of ``values`` this many origins apart, in both orders: within a unit, and across units."""
    earlier, later = values[: len(values) - lag], values[lag:]
    within = np.sum(earlier * later)
    across = earlier.sum(axis=1) @ later.sum(axis=1) - within
    if lag == 0:
        return np.array([0.0, across])  # a value is no pair with itself
    return 2 * np.array([within, across])


def _correlations(values: Array, overlap: int) -> tuple[Array, Array]:
    """The mean correlation of each kind of overlapping pair (lag, within or across units), and their numbers."""
    present = np.isfinite(values)
    centred = np.where(present, values - np.nanmean(values), 0.0)
    lags = range(min(overlap, len(values)))
    pairs = np.array([_pair_sums(present * 1.0, lag) for lag in lags])
    products = np.array([_pair_sums(centred, lag) for lag in lags])
    variance = np.sum(centred**2) / present.sum()
    return np.divide(products, pairs * variance, out=np.zeros(pairs.shape), where=pairs * variance > 0), pairs


def _of_normal_hits(correlations: Array, tau: float) -> Array:
    """The correlation of two breaches, if the errors behind them are normal with these ``correlations``."""
    bounded = np.clip(correlations, 0, 1)
    both = tau - 2 * special.owens_t(special.ndtri(tau), np.sqrt((1 - bounded) / (1 + bounded)))
    return (both - tau**2) / (tau * (1 - tau))


def _normal_scores(errors: Array) -> Array:
    """By their ranks within each unit."""
    ranks = scipy.stats.rankdata(errors, axis=0, nan_policy="omit")
    return special.ndtri(ranks / (np.isfinite(errors).sum(axis=0) + 1))


def design_effect(errors: Array, tau: float, overlap: int) -> float:
    """How many forecasts count as one.

    A few breaches say little of their own dependence, and none say nothing. So it is the larger of what they show and
    what the dependence of all the ``errors`` implies. With very few origins, all that overlap count as one.
    """
    origins = int(np.isfinite(errors).any(axis=1).sum())
    if origins < FEWEST_SEPARATE * overlap:
        return np.isfinite(errors).sum() / math.ceil(origins / overlap)
    hits = np.where(np.isnan(errors), np.nan, errors < 0)
    of_hits, pairs = _correlations(hits, overlap)
    implied = _of_normal_hits(_correlations(_normal_scores(errors), overlap)[0], tau)
    return 1 + max(np.sum(pairs * of_hits), np.sum(pairs * implied)) / np.isfinite(errors).sum()


class Coverage(NamedTuple):
    effective: float  # the independent forecasts that these are worth
    p_value: float


def coverage_test(errors: Array, tau: float, overlap: int) -> Coverage:
    """Whether the share of negative ``errors`` is tau: a two-sided mid-p test of a beta-binomial count.

    That distribution has the variance which the `design_effect` gives, and the skewness of rare events.
    """
    count = int(np.isfinite(errors).sum())
    hits = int(np.sum(errors < 0))
    effect = min(design_effect(errors, tau, overlap), count)
    correlation = np.clip((effect - 1) / max(count - 1, 1), 1e-9, 1 - 1e-9)
    concentration = 1 / correlation - 1
    masses = scipy.stats.betabinom.pmf(np.arange(count + 1), count, tau * concentration, (1 - tau) * concentration)
    smaller_tail = min(masses[:hits].sum(), masses[hits + 1 :].sum()) + masses[hits] / 2
    return Coverage(count / effect, min(2 * smaller_tail, 1.0))


def _clustering_p_value(hits: Array, rng: np.random.Generator) -> float:
    """For forecasts that do not overlap. Whole origins are permuted, which keeps what the units share."""
    present = np.isfinite(hits)
    rates = np.nansum(hits, axis=0) / np.maximum(present.sum(axis=0), 1)
    centred = np.where(present, hits - rates, 0.0)
    places = np.flatnonzero(present.any(axis=1))
    orders = np.tile(np.arange(len(hits)), (1 + _PERMUTATIONS, 1))
    orders[1:, places] = rng.permuted(orders[1:, places], axis=1)
    together = centred @ centred.T
    closeness = np.zeros(len(orders))
    for lag in range(1, _RUN + 1):
        closeness += together[orders[:, :-lag], orders[:, lag:]].sum(axis=1) / lag
    return float(np.mean(closeness >= closeness[0] - 1e-9))


def independence_test(errors: Array, overlap: int, rng: np.random.Generator) -> float:
    """The p-value against breaches that follow breaches which were known at the origin.

    Each of the ``overlap`` series of forecasts that share no period is tested (Diebold, Gunther and Tay 1998), and
    Simes's (1986) rule joins their p-values.
    """
    hits = np.where(np.isnan(errors), np.nan, errors < 0)
    series = [hits[first::overlap] for first in range(min(overlap, len(hits)))]
    p_values = np.sort([_clustering_p_value(each, rng) for each in series])
    return float(np.min(p_values * len(p_values) / np.arange(1, len(p_values) + 1)))


class LossDifference(NamedTuple):
    std_error: float
    p_value: float


def loss_test(differences: Array, overlap: int) -> LossDifference:
    """Diebold and Mariano's (1995) test that the mean of the ``differences`` is zero, with each origin's units summed.

    The variance comes from a few slow cosines, which makes the statistic Student's with as many degrees of freedom
    (Lazarus, Lewis, Stock and Watson 2018). All are slower than the overlap.
    """
    present = np.isfinite(differences)
    mean = np.nanmean(differences)
    by_origin = np.nansum(differences - mean, axis=1)[present.any(axis=1)] / present.sum()
    origins = len(by_origin)
    degrees = max(int(min(0.4 * origins ** (2 / 3), origins / (3 * overlap))), 1)
    angles = np.pi * np.outer(np.arange(1, degrees + 1), np.arange(origins) + 0.5) / origins
    error = float(np.sqrt(2 * np.mean((np.cos(angles) @ by_origin) ** 2)))
    if error == 0:  # the same forecasts
        return LossDifference(0.0, 1.0)
    return LossDifference(error, float(2 * scipy.stats.t.sf(abs(mean) / error, degrees)))
