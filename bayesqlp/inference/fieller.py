"""Fieller's (1954) set for a ratio: each r for which the band of ``numerator - r * denominator`` holds zero.

As r grows that band becomes the denominator's own, so the set is unbounded where the denominator's band holds zero.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.inference.bands import Uncertainty, equal_tails, normal_critical_value


class RatioSet(NamedTuple):
    """A set's outer ends, and its shape in words."""

    lower: float
    upper: float
    shape: str


INTERVAL = "interval"
WHOLE_LINE = RatioSet(-np.inf, np.inf, "unbounded")
TWO_RAYS = RatioSet(-np.inf, np.inf, "disconnected and unbounded")


def ratio_set(pair: Uncertainty, level: float) -> RatioSet:
    """From the joint distribution of two numbers, the numerator and then the denominator."""
    if pair.normal:
        return _normal_set(pair.center, pair.spread, normal_critical_value(level))
    numerator, denominator = pair.spread.T
    return _drawn_set(numerator, denominator, level)


def _normal_set(center: Array, root: Array, critical: float) -> RatioSet:
    """The set is where ``a r**2 - 2 b r + c`` is at most zero."""
    form = np.outer(center, center) - critical**2 * root.T @ root
    a = form[1, 1]
    b = form[0, 1]
    c = form[0, 0]
    discriminant = b**2 - a * c
    if a <= 0:
        return TWO_RAYS if discriminant > 0 else WHOLE_LINE
    reach = np.sqrt(max(discriminant, 0.0))  # only rounding makes it negative here
    return RatioSet((b - reach) / a, (b + reach) / a, INTERVAL)


def _drawn_set(numerator: Array, denominator: Array, level: float) -> RatioSet:
    """With equal-tailed bands. If all draws of the denominator have one sign, it is the ratios' own such band."""
    tails = equal_tails(level)
    lowest, highest = np.quantile(denominator, tails)
    if highest < 0:
        return _drawn_set(-numerator, -denominator, level)
    in_tail = 1 + tails[0] * (len(numerator) - 1)  # draws up to the tail's quantile, as np.quantile counts them
    if lowest > 0:
        lower = _lower_end(numerator, denominator, in_tail)
        upper = -_lower_end(-numerator, denominator, in_tail)
        return RatioSet(lower, upper, INTERVAL)
    _, negative = _sign_changes(numerator, denominator)
    on_rarer_side = np.minimum(negative, len(numerator) - negative)
    return TWO_RAYS if on_rarer_side.min() < in_tail else WHOLE_LINE


def _sign_changes(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """Each r at which a draw of ``numerator - r * denominator`` changes sign, and how many are negative just above."""
    # Estimates on a grid can be exactly zero, or tie. A difference of zero lies in either tail, so counts as negative.
    both_zero = (numerator == 0) & (denominator == 0)
    numerator = np.where(both_zero, -np.abs(numerator).max(), numerator)
    almost_zero = 1e-12 * (np.abs(denominator).max() or 1.0)
    denominator = np.where(denominator == 0, almost_zero, denominator)
    ratios = numerator / denominator
    order = np.lexsort((-denominator, ratios))
    negative = np.sum(denominator < 0) + np.cumsum(np.sign(denominator[order]))
    return ratios[order], negative


def _lower_end(numerator: Array, denominator: Array, in_tail: float) -> float:
    """The least r at which ``in_tail`` draws of ``numerator - r * denominator`` are negative, between two draws."""
    ratios, negative = _sign_changes(numerator, denominator)
    first = int(np.argmax(negative >= in_tail))
    previous = max(first - 1, 0)
    overshoot = negative[first] - in_tail
    return float(ratios[first] - overshoot * (ratios[first] - ratios[previous]))
