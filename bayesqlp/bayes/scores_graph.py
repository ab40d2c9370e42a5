"""The piecewise linear map between cells' values and their normal scores, in PyTensor.

``quantiles`` are (..., knot), at the `SCORES`.
"""

from typing import Any

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.marginals import SCORES


def _interpolated(points: Any, knots: Array, values: Array) -> Any:
    shares = compat.pymc().math.clip((points[..., None] - knots[..., :-1]) / np.diff(knots), 0.0, 1.0)
    return values[..., 0] + (shares * np.diff(values)).sum(axis=-1)


def to_values(quantiles: Array, scores: Any) -> Any:
    return _interpolated(scores, SCORES, quantiles)


def to_scores(quantiles: Array, values: Any) -> Any:
    return _interpolated(values, quantiles, SCORES)


def log_slopes(quantiles: Array, scores: Any) -> Any:
    """Of the values in the ``scores``."""
    slopes = np.log(np.diff(quantiles) / np.diff(SCORES))
    return slopes[..., 0] + ((scores[..., None] >= SCORES[1:-1]) * np.diff(slopes)).sum(axis=-1)
