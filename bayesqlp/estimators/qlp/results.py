"""The results of `QLP`. A method that both classes have is written once, as a function."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Numbers, WholeNumbers
from bayesqlp.estimators.common import state_views
from bayesqlp.estimators.common.forecasting import wanted_horizons
from bayesqlp.estimators.common.outlook import ForecastRequest
from bayesqlp.estimators.qlp.forecasting import predictions, splines_of
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.captions import Captions
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.frames import tidy
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.responses import Responses, checked_band
from bayesqlp.results.states import for_each_state, for_the_whole_fit


@_options.spell_checked
@for_each_state
def irf(
    self: Responses,
    level: float = 0.9,
    band: str = "pointwise",
    *,
    quantiles: Numbers | None = None,
    std_error: bool = False,
) -> pd.DataFrame:
    """The responses, as `Estimate.irf` gives them. A non-crossing model has them at any ``quantiles``."""
    stored = self.stored
    splines = splines_of(stored)
    if quantiles is None or splines is None:
        return Responses.irf(self, level, band, quantiles=quantiles, std_error=std_error)
    taus = _options.quantiles(quantiles)
    basis = splines(np.array(taus))
    center = basis @ stored.values("irf_center")
    spread = basis @ stored.values("irf_spread")
    uncertainty = Uncertainty(center, spread, normal="root" in stored.arrays)
    lower, upper = uncertainty.band(*checked_band(level, band))
    errors = {"std_error": uncertainty.deviation} if _options.flag("std_error", std_error) else {}
    axes = {**stored.response_axes(), "tau": taus, "horizon": stored.horizons}
    return tidy(axes, estimate=basis @ stored.values("irf_weights"), **errors, lower=lower, upper=upper)


@_options.spell_checked
@for_the_whole_fit
def forecast(
    self: Responses,
    origin: object = None,
    *,
    data: object = None,
    scenario: Mapping[str, object] | None = None,
    shock: float | None = None,
    horizon: int | None = None,
    horizons: WholeNumbers | None = None,
    ragged: str = "complete",
    recalibrate: Backtest | None = None,
) -> Forecast:
    """Conditional quantiles of the outcome, from the coefficients of this fit; see ``backtest`` too.

    Parameters
    ----------
    origin
        The date t: by default the last with all regressors; ``"all"`` gives a history. With states, the forecast is
        for whichever the origin is in.
    data
        Newer data with the model's columns. They replace the fit's from their first date on, and nothing is refitted.
    scenario, shock
        What if these regressors took these values at t, all else as it was? Names are the data's columns or factors
        with their lags, as in ``{"spread": 3, "growth(t-1)": -1}``. ``shock`` is short for the shock's.
    horizon, horizons
        The last one, or those that are wanted; by default all from 1.
    ragged
        If some series end before others, ``"complete"`` starts from the last date that has them all, and ``"carry"``
        keeps each one's last value for up to a year. A ``scenario`` fills a gap too.
    recalibrate
        The model's backtest. Each quantile then moves by what its errors up to the origin call for.
    """
    request = ForecastRequest(origin, data, scenario, shock, ragged)
    return Forecast(predictions(self.stored, request, wanted_horizons(horizon, horizons), recalibrate))


class QLPEstimate(Estimate):
    """What `QLP.fit` returns: an `Estimate` that also forecasts, and may have states."""

    saved_as = "projection_estimate"

    irf = irf
    forecast = forecast
    select = state_views.select
    states = property(state_views.states)


class QLPPosterior(Posterior):
    """What `QLP.sample` returns: a `Posterior` that also forecasts, and may have states."""

    saved_as = "projection_posterior"

    irf = irf
    forecast = forecast
    select = state_views.select
    states = property(state_views.states)

    @property
    def captions(self) -> Captions:
        record = self.stored.record
        is_of_format_1 = splines_of(self.stored) is not None and "tails" not in self.stored.arrays
        moved_to_the_mode = is_of_format_1 and record.band == "calibrated"
        if moved_to_the_mode:
            return replace(super().captions, line=f"{record.estimator} posterior mode")
        return super().captions
