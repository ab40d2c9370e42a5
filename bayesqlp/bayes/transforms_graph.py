"""The PyMC transforms that keep whitening out of what users read."""

from typing import Any

from bayesqlp.bayes import compat

pm = compat.pymc()  # before any other PyMC import, so that ArviZ loads quietly

import numpy as np  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.logprob.transforms import Transform  # noqa: E402

from bayesqlp._types import Array  # noqa: E402
from bayesqlp.bayes.scores_graph import log_slopes, to_scores, to_values  # noqa: E402
from bayesqlp.bayes.variables_graph import times  # noqa: E402

_NO_BOUND = 1e100  # finite, so that no gradient is NaN
_BEND = 0.4  # of an entry's deviation given the others; wider bends curve their dependence, and NUTS diverges
_NEAREST = 1e-3  # of a bend's width: a start on or beyond a bound is taken to lie this far inside


class Whitening(Transform):
    """From standard normal coordinates to a variable with this mean and covariance, bent softly at any bounds.

    The ``mean`` (..., cell) holds the variable's entries in their order, grouped as the ``covariance`` relates them.
    """

    name = "whitened"

    def __init__(self, mean: Array, covariance: Array, lower: Array, upper: Array) -> None:
        deviations = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        correlations = covariance / (deviations[..., :, None] * deviations[..., None, :])
        values, vectors = np.linalg.eigh(correlations)
        stretches = np.sqrt(np.maximum(values, 1e-14))[..., None, :]
        self.shape = lower.shape
        self.mean = mean
        self.root = deviations[..., :, None] * (vectors * stretches) @ vectors.swapaxes(-1, -2)
        self.inverse = np.linalg.inv(self.root)
        self.is_bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        self.lower = np.maximum(lower, -_NO_BOUND)
        self.upper = np.minimum(upper, _NO_BOUND)
        self.bends = _BEND / np.linalg.norm(self.inverse, axis=-2).reshape(self.shape)

    def _unbent(self, coordinates: Any) -> Any:
        return (self.mean + times(self.root, coordinates.reshape(self.mean.shape))).reshape(self.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        unbent = self._unbent(value)
        if not self.is_bounded:
            return unbent
        # The softplus, written so that rounding cannot cross a bound.
        from_lower = pt.softplus(-pt.abs(unbent - self.lower) / self.bends)
        from_upper = pt.softplus(-pt.abs(unbent - self.upper) / self.bends)
        return pt.clip(unbent, self.lower, self.upper) + self.bends * (from_lower - from_upper)

    def forward(self, value: Any, *inputs: Any) -> Any:
        if self.is_bounded:
            margin = _NEAREST * np.minimum(self.bends, self.upper - self.lower)
            value = pt.switch(value <= self.lower, self.lower + margin, value)
            value = pt.switch(value >= self.upper, self.upper - margin, value)
            from_lower = pt.log1mexp((self.lower - value) / self.bends)
            from_upper = pt.log1mexp((value - self.upper) / self.bends)
            value = value + self.bends * (from_lower - from_upper)
        return times(self.inverse, value.reshape(self.mean.shape) - self.mean).reshape(self.shape)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        of_root = np.linalg.slogdet(self.root)[1].sum() / self.mean.size
        if not self.is_bounded:
            return pt.zeros_like(value) + of_root
        unbent = self._unbent(value)
        below = pt.softplus((self.lower - unbent) / self.bends)
        above = pt.softplus((unbent - self.upper) / self.bends)
        return of_root + np.log(-np.expm1((self.lower - self.upper) / self.bends)) - below - above


class ThroughScores(Transform):
    """A `Whitening` of the normal scores of a variable whose cells have these ``quantiles`` (..., knot)."""

    name = "whitened"

    def __init__(self, of_scores: Whitening, quantiles: Array) -> None:
        self.of_scores = of_scores
        self.quantiles = quantiles

    def backward(self, value: Any, *inputs: Any) -> Any:
        return to_values(self.quantiles, self.of_scores.backward(value))

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.of_scores.forward(to_scores(self.quantiles, value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.of_scores.log_jac_det(value) + log_slopes(self.quantiles, self.of_scores.backward(value))
