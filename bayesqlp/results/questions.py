"""Questions about responses that one band does not answer."""

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import Uncertainty, equal_tails
from bayesqlp.results.frames import position


def contrast_weights(taus: list[float], kind: str, upper: float | None, lower: float | None) -> tuple[Array, str]:
    """Each quantile's weight in a contrast, and its name."""
    if len(taus) < 2:
        raise SpecificationError("A contrast needs a model with at least two quantiles.")
    high = len(taus) - 1 if upper is None else position("quantile", upper, taus)
    low = 0 if lower is None else position("quantile", lower, taus)
    if high == low:
        raise SpecificationError("A contrast needs two different quantiles.")
    weights = np.zeros(len(taus))
    weights[high] = 1
    if _options.choice("kind", kind, ("spread", "skewness")) == "spread":
        weights[low] = -1
        return weights, f"q({taus[high]:g}) - q({taus[low]:g})"
    weights[low] = 1
    weights[position("quantile", 0.5, taus)] -= 2
    return weights, f"q({taus[high]:g}) + q({taus[low]:g}) - 2 q(0.5)"


def _peak_signs(estimate: Array, direction: str) -> Array:
    """(..., 1): the side of zero on which each path's peak is sought."""
    furthest = np.take_along_axis(estimate, np.abs(estimate).argmax(axis=-1)[..., None], axis=-1)
    if _options.choice("direction", direction, ("auto", "negative", "positive")) == "auto":
        return np.where(furthest < 0, -1.0, 1.0)
    return np.full(furthest.shape, -1.0 if direction == "negative" else 1.0)


def peaks(estimate: Array, draws: Array, level: float, direction: str) -> dict[str, Array]:
    """The size and horizon of each path's extreme, from the estimate, with equal-tailed intervals from the draws."""
    # Each draw's peak is sought on the estimate's side of zero, or an interval could join peaks to troughs.
    sign = _peak_signs(estimate, direction)
    tails = equal_tails(level)
    sizes = np.quantile(sign[..., 0] * np.max(sign * draws, axis=-1), tails, axis=0)
    timing = np.quantile(np.argmax(sign * draws, axis=-1), tails, axis=0, method="inverted_cdf")
    return {
        "estimate": sign[..., 0] * np.max(sign * estimate, axis=-1),
        "lower": sizes[0],
        "upper": sizes[1],
        "horizon": np.argmax(sign * estimate, axis=-1),
        "horizon_lower": timing[0],
        "horizon_upper": timing[1],
    }


def _sup_t_test(response: Uncertainty, horizons: list[int]) -> dict[str, float]:
    def from_average(paths: Array) -> Array:
        chosen = paths[..., horizons]
        return chosen - chosen.mean(axis=-2, keepdims=True)

    gaps = response.linear(from_average)
    deviation = gaps.deviation
    estimated = deviation > 1e-12 * np.abs(response.spread).max()
    if not estimated.any():
        raise SpecificationError("At these horizons the response is known in advance, so there is nothing to test.")
    statistic = np.max(np.abs(gaps.center[estimated]) / deviation[estimated])
    draws = gaps.draws()
    under_null = np.max(np.abs(draws - draws.mean(axis=0))[:, estimated] / deviation[estimated], axis=1)
    return {"statistic": statistic, "p_value": (1 + np.sum(under_null >= statistic)) / (1 + len(under_null))}


def equality(uncertainty: Uncertainty, horizons: list[int]) -> pd.DataFrame:
    """The sup-t test, for each response, that no quantile departs from the quantiles' average.

    A Wald test would have to invert a covariance with dozens of rows, estimated from a few hundred observations.
    """
    responses, quantiles, _ = uncertainty.center.shape
    if quantiles < 2:
        raise SpecificationError("The test needs a model with at least two quantiles.")
    return pd.DataFrame([_sup_t_test(uncertainty.part(index), horizons) for index in range(responses)])
