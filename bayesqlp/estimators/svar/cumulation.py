"""Cumulative responses. Paths are (..., variable, tau, horizon from 0), and may be PyTensor variables.

A quantile of a sum is not the sum of the quantiles. So for QIRF1, a cumulated variable's equations explain its mean
from t+1 to t+h, which one step ahead is the variable itself; h times that, plus its value at t, is the sum.
"""

from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array


@dataclass(frozen=True)
class Cumulation:
    is_cumulated: Array  # (variable)
    horizon: int

    def summed(self, paths: Array) -> Array:
        """Of the mean's responses and QIRF2."""
        if not self.is_cumulated.any():
            return paths
        return paths + self.is_cumulated[:, None, None] * (paths.cumsum(axis=-1) - paths)

    def from_averages(self, paths: Array) -> Array:
        """Of QIRF1."""
        if not self.is_cumulated.any():
            return paths
        horizons = np.arange(self.horizon + 1)
        applies = self.is_cumulated[:, None, None] * (horizons > 0)
        sums = paths[..., :1] + horizons * paths
        return paths + applies * (sums - paths)
