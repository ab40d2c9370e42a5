"""The result of ``fit()``."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesqlp.inference.bands import Uncertainty, correlated_pair
from bayesqlp.results.frames import tidy
from bayesqlp.results.responses import Responses
from bayesqlp.results.states import for_each_state


class Estimate(Responses):
    """A frequentist estimate of quantile responses, with closed-form or bootstrap confidence bands.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> estimate = bq.QLP(bq.datasets.load("us_macro"), response="inflation", shock="bill_rate", horizon=4).fit()
    >>> estimate.irf(level=0.68).shape
    (15, 7)
    """

    saved_as = "estimate"

    def _uncertainty(self) -> Uncertainty:
        center = self.stored.values("center")
        if "root" in self.stored.arrays:
            return Uncertainty(center, self.stored.values("root"), normal=True)
        return Uncertainty(center, self.stored.values("bootstrap"))

    def _joint_uncertainty(self, pair: list[int]) -> Uncertainty:
        stored = self.stored
        apart = self._uncertainty().parts(pair)
        if "joint" in stored.arrays:
            return apart
        if "joint_bootstrap" in stored.arrays:
            return Uncertainty(apart.center, stored.values("joint_bootstrap")[:, pair])
        correlations = stored.required(
            "response_correlation",
            "This estimate does not record how its responses move together, which a ratio's band needs. If an earlier "
            "version saved it, fit the model again.",
        )
        return correlated_pair(apart.center, apart.deviation, correlations.to_numpy()[pair[0], pair[1]])

    @for_each_state
    def test_negative(self) -> pd.DataFrame:
        """One-sided ``p_value`` against a response of zero or more; small values say that it is negative."""
        uncertainty = self._uncertainty()
        if uncertainty.normal:
            estimated = uncertainty.deviation > 0
            t_ratios = uncertainty.center / np.where(estimated, uncertainty.deviation, 1.0)
            p_values = np.where(estimated, ndtr(t_ratios), uncertainty.center >= 0)
        else:
            p_values = (1 + np.sum(uncertainty.spread >= 0, axis=0)) / (1 + len(uncertainty.spread))
        return tidy(self.stored.response_axes("tau", "horizon"), p_value=p_values)
