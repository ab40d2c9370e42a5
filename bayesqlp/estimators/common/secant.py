"""A moment's slope as a secant, which needs no estimate of a density."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.inference.bands import normal_critical_value

_CRITICAL = normal_critical_value(0.9)


def secant_error(edges: Array, standardised: Array, lean: float) -> float:
    """The standard error whose 90% interval is as long as the one that the score test accepts around zero.

    The moment takes the ``standardised`` values on the steps between the ``edges``. Where hits cluster, a few episodes
    decide how fast it moves, and the residuals' average density says little of that. The test's interval is then
    lopsided too, so a symmetric one must ``lean``, from 0 to 1, from the mean of its two sides towards the longer.
    """
    rejected = np.abs(standardised) > _CRITICAL
    starts = edges[:-1]
    ends = edges[1:]
    lower = np.max(ends[rejected & (ends < 0)], initial=edges[0])
    upper = np.min(starts[rejected & (starts > 0)], initial=edges[-1])
    half_width = (upper - lower) / 2
    lopsidedness = abs(upper + lower) / 2
    return float((half_width + lean * lopsidedness) / _CRITICAL)
