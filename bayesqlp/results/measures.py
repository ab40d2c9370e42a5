"""Measures of risk, each a function of a distribution's quantiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array, Numbers
from bayesqlp.inference.splines import midpoints
from bayesqlp.results.frames import Axes

_FINE = np.concatenate([[0.0002, 0.001], midpoints(200), [0.999, 0.9998]])
MEASURES = {
    "growth_at_risk": "Quantile {:g}",
    "expected_shortfall": "Mean beyond the quantile {:g}",
    "probability_below": "Probability below {:g}",
}


def measured_at(measure: str, at: float | None) -> float:
    """The tau or the threshold of one of the `MEASURES`."""
    _options.choice("measure", measure, MEASURES)
    if at is not None:
        return at
    return 0.0 if measure == "probability_below" else 0.05


class Measure(NamedTuple):
    taus: Array
    of: Callable[[Array], Array]  # maps quantiles (..., taus) to the values along the ``axis``
    axis: Axes


def _distribution_function(quantiles: Array, threshold: float) -> Array:
    """The probability below ``threshold``, from rising ``quantiles`` (..., `_FINE`), linear in between."""
    starts = quantiles[..., :-1]
    steps = np.diff(quantiles)
    rising = steps > 0
    share_below = np.where(rising, (threshold - starts) / np.where(rising, steps, 1), starts < threshold)
    beyond_the_grid = _FINE[0] * np.sum(quantiles[..., [0, -1]] < threshold, axis=-1)
    return np.clip(share_below, 0, 1) @ np.diff(_FINE) + beyond_the_grid


def _tail_quadrature(tau: float) -> tuple[Array, Array]:
    """Rising quantiles and their weights, for the mean of the tail beyond ``tau``."""
    roots = midpoints(100)  # the tail's share is their square, which tames a quantile function's pole
    if tau <= 0.5:
        return tau * roots**2, roots / roots.sum()
    return 1 - (1 - tau) * roots[::-1] ** 2, roots[::-1] / roots.sum()


def quantiles(taus: Numbers) -> Measure:
    chosen = np.array(_options.quantiles(taus))
    return Measure(chosen, lambda values: values, {"tau": chosen})


def expected_shortfall(tau: float) -> Measure:
    tau = _options.probability("tau", tau)
    taus, weights = _tail_quadrature(tau)
    return Measure(taus, lambda values: values @ weights, {"tau": [tau]})


def probability_below(threshold: float) -> Measure:
    threshold = _options.number("threshold", threshold)
    return Measure(_FINE, lambda values: _distribution_function(values, threshold), {"threshold": [threshold]})
