"""The result of ``sample()``."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results import chains
from bayesqlp.results.frames import tidy
from bayesqlp.results.responses import Responses
from bayesqlp.results.smoothing import why_no_smooth_path, with_smooth_path
from bayesqlp.results.states import for_each_state


class Posterior(Responses):
    """A quasi-posterior of quantile responses; ``estimate`` is its mean and its bands are equal-tailed.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> model = bq.QLP(bq.datasets.load("us_macro"), response="inflation", shock="bill_rate", horizon=4, lags=2)
    >>> model.sample(seed=1).idata.posterior["irf"].dims
    ('chain', 'draw', 'response', 'tau', 'horizon')
    """

    saved_as = "posterior"

    idata = cached_property(chains.inference_data)
    diagnostics = chains.diagnostics
    plot_chains = chains.plot_chains

    def smooth_path(self) -> Self:
        """This result with a smoothed model's mean under the full penalty as its ``estimate``. The bands stay.

        That is the line which `plot` draws. `irf` otherwise reports the mean under the lighter penalty that keeps
        smoothing's bias out of the bands, which is rougher, and less biased where the response jumps.
        """
        reason = why_no_smooth_path(self.stored)
        if reason is not None:
            raise SpecificationError(f"This posterior has no smooth path besides its mean, since {reason}.")
        return type(self)(*with_smooth_path(self.stored))

    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self.stored.values("irf"), chains.response_draws(self.stored))

    def _joint_uncertainty(self, pair: list[int]) -> Uncertainty:
        self.stored.required(
            "joint",
            "This posterior's draws are not joint over its responses, so a ratio's band would be wrong. Sample again "
            "with the default calibration.",
        )
        return self._uncertainty().parts(pair)

    @for_each_state
    def probability_negative(self) -> pd.DataFrame:
        """The posterior ``probability`` that each response is below zero."""
        probability = np.mean(chains.response_draws(self.stored) < 0, axis=0)
        return tidy(self.stored.response_axes("tau", "horizon"), probability=probability)
