"""The results of `PanelQLP`. A method that both classes have is written once, as a function."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Union

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Numbers, Panels, WholeNumbers
from bayesqlp.data.panel import dates_of, unit_position, units_of
from bayesqlp.errors import CoverageWarning, warn
from bayesqlp.estimators.common import instruments, state_views
from bayesqlp.estimators.common.forecasting import wanted_horizons
from bayesqlp.estimators.common.outlook import ForecastRequest
from bayesqlp.estimators.panel import hits, limits
from bayesqlp.estimators.panel.forecasting import panel_forecast
from bayesqlp.inference.bands import equal_tails, normal_critical_value
from bayesqlp.results import chains
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.captions import response_wording
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.frames import RESPONSE_DIMS, position, tidy
from bayesqlp.results.levels import at_levels
from bayesqlp.results.panel_forecast import PanelForecast
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.responses import Responses
from bayesqlp.results.states import DIFFERENCE, for_each_state, for_the_whole_fit, selected_state
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PanelResult = Union["PanelQLPEstimate", "PanelQLPPosterior"]


def _unit_frame(stored: Stored, estimate: Array, lower: Array, upper: Array) -> pd.DataFrame:
    """From arrays (response, tau, horizon, unit), whose last axis may be one for all units."""
    units = units_of(stored.data)
    shape = (*estimate.shape[:3], len(units))
    values = {"estimate": estimate, "lower": lower, "upper": upper}
    axes = {**stored.response_axes(), "unit": units, **stored.axes("tau", "horizon")}
    return tidy(axes, **{name: np.moveaxis(np.broadcast_to(each, shape), 3, 1) for name, each in values.items()})


def _common_for_all(result: Responses, level: float) -> pd.DataFrame:
    if len(units_of(result.stored.data)) > 1:
        warn(limits.FULLY_POOLED, CoverageWarning)
    frame = result.irf(level)
    shape = (*result.stored.values("irf").shape, 1)
    return _unit_frame(
        result.stored, *(frame[name].to_numpy().reshape(shape) for name in ("estimate", "lower", "upper"))
    )


def units(self: Responses) -> list[str | int]:
    """Those that the model uses."""
    return units_of(self.stored.data).tolist()


@_options.spell_checked
@for_each_state
def interaction_irf(self: Responses, level: float = 0.9) -> pd.DataFrame:
    """By how much the response rises with one more of each ``characteristic``."""
    stored = self.stored
    estimate = stored.required("interaction", "This model was built without interactions=.").to_numpy()
    reach = normal_critical_value(_options.probability("level", level)) * np.abs(stored.values("interaction_error"))
    values = {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach}
    axes = stored.response_axes("characteristic", "tau", "horizon")
    return tidy(axes, **{name: np.moveaxis(each, 3, 1) for name, each in values.items()})


@_options.spell_checked
@for_the_whole_fit
def effects(self: Responses, of: str = "unit") -> pd.DataFrame:
    """What each ``"unit"``, or in a two-way model each ``"date"``, adds to the intercept of `coefficients`."""
    stored = self.stored
    if _options.choice("kind of effect", of, ("unit", "date")) == "unit":
        return tidy(
            {**stored.axes(*RESPONSE_DIMS), "unit": units_of(stored.data)}, estimate=stored.values("unit_effect")
        )
    values = stored.required("date_effect", "Only a model with effects='two_way' has effects of dates.").to_numpy()
    return tidy({**stored.axes(*RESPONSE_DIMS), "date": dates_of(stored.data)}, estimate=values).dropna(
        ignore_index=True
    )


@_options.spell_checked
@for_the_whole_fit
def hit_rates(self: Responses, level: float = 0.9) -> pd.DataFrame:
    """How often the outcome fell below its fitted quantile, over all units, and the range expected of a correct model.

    A miss among low, middle or high shocks points to a nonlinear response, and one in either half to a break.
    """
    return hits.hit_rates(self.stored, _options.probability("level", level))


@_options.spell_checked
@for_the_whole_fit
def forecast(
    self: Responses,
    origin: object = None,
    *,
    units: object = None,
    data: object = None,
    scenario: Mapping[str, object] | None = None,
    shock: float | None = None,
    horizon: int | None = None,
    horizons: WholeNumbers | None = None,
    ragged: str = "complete",
    recalibrate: Backtest | None = None,
    intervals: bool = True,
) -> PanelForecast:
    """Each unit's conditional quantiles in the data's units, from the coefficients of this fit; see ``backtest`` too.

    Parameters
    ----------
    origin
        The date t: by default each unit's last with all regressors; ``"all"`` gives a history through the sample.
    units
        By default all.
    horizon, horizons, data, ragged, recalibrate
        As in `QLPEstimate.forecast`. Newer data are a long table in the data's own units.
    scenario, shock
        Likewise. A scenario's value is in the data's own units too, and may be a mapping from units to theirs. If the
        shock is standardised, ``shock`` counts in each unit's standard deviations from its mean.
    intervals
        Whether a posterior adds credible intervals, which take most of a long history's time.
    """
    request = ForecastRequest(origin, data, scenario, shock, ragged)
    wanted = wanted_horizons(horizon, horizons)
    return panel_forecast(self.stored, request, units, wanted, recalibrate, _options.flag("intervals", intervals))


@_options.spell_checked
def plot_units(
    self: PanelResult,
    tau: float | None = None,
    *,
    response: str | None = None,
    units: object = None,
    level: Numbers = 0.9,
    ax: Panels = None,
) -> "Figure":
    """Small multiples of `unit_irf` around the common response: by default the first, at the lowest quantile.

    Unless ``units`` names some, it shows up to 30. With states, `select` one first.
    """
    from bayesqlp.plots.panel import plot_unit_responses

    stored = self.stored
    state_views.refuse_states(stored, "plot_units")
    response = stored.responses[0] if response is None else _options.choice("response", response, stored.responses)
    tau = stored.taus[0 if tau is None else position("quantile", tau, stored.taus)]

    def shown_rows(frame: pd.DataFrame) -> pd.DataFrame:
        return frame[(frame["response"] == response) & (frame["tau"] == tau)]

    shown = None if units is None else [self.units[unit_position(self.units, each)] for each in _options.listed(units)]
    units_differ = "departure" in stored.arrays or "interaction" in stored.arrays
    line = "The unit's own response" if units_differ else "The unit's response, fully pooled"
    series = at_levels(lambda each: shown_rows(self.unit_irf(each)), line, self.captions.band, level)
    return plot_unit_responses(series, shown_rows(self.irf()), shown, response_wording(stored), ax)


class PanelQLPEstimate(Estimate):
    """What `PanelQLP.fit` returns: an `Estimate` of the units' common response, which knows each unit too."""

    saved_as = "panel_estimate"

    units = property(units)
    states = property(state_views.states)
    select = state_views.select
    interaction_irf = interaction_irf
    effects = effects
    hit_rates = hit_rates
    first_stage = property(for_the_whole_fit(instruments.first_stage))
    forecast = forecast
    plot_units = plot_units

    @_options.spell_checked
    @for_each_state
    def unit_irf(self, level: float = 0.9) -> pd.DataFrame:
        """`irf` for each ``unit``, with a pointwise band. Units differ only by partial pooling or by interactions."""
        stored = self.stored
        if "unit_offset" not in stored.arrays:
            return _common_for_all(self, level)
        common = self._uncertainty()
        offset = stored.values("unit_offset")
        of_common = common.deviation[..., None] * (1 + stored.values("unit_loading"))
        variance = of_common**2 + stored.values("unit_variance")
        if "departure" in stored.arrays and selected_state(stored) != DIFFERENCE:
            offset = offset + stored.values("departure")
            variance = variance + stored.values("departure_error") ** 2
        center = common.center[..., None] + offset
        reach = normal_critical_value(_options.probability("level", level)) * np.sqrt(variance)
        return _unit_frame(stored, stored.values("irf")[..., None] + offset, center - reach, center + reach)

    @for_the_whole_fit
    def losses(self) -> pd.DataFrame:
        """The sum of the check ``loss`` over its ``observations``, in the outcome's units and before the jackknife."""
        stored = self.stored
        counts = np.broadcast_to(stored.values("observations")[:, None], stored.values("loss").shape)
        return tidy(stored.axes(*RESPONSE_DIMS), loss=stored.values("loss"), observations=counts)

    @for_the_whole_fit
    def location_scale(self) -> pd.DataFrame:
        """Each regressor's slope in the outcome's ``location`` and in its ``scale``, at the estimated horizons."""
        stored = self.stored
        slopes = stored.required("moment_slope", "Only fit(method='location_scale') has a location and a scale.")
        location, scale = slopes.to_numpy().swapaxes(0, 1)
        axes = {**stored.axes("response", "horizon"), "term": stored.names("term")[1:]}
        return tidy(axes, location=location, scale=scale).dropna(ignore_index=True)


class PanelQLPPosterior(Posterior):
    """What `PanelQLP.sample` returns: a `Posterior` of the units' common response, which knows each unit too."""

    saved_as = "panel_posterior"

    units = property(units)
    states = property(state_views.states)
    select = state_views.select
    interaction_irf = interaction_irf
    effects = effects
    hit_rates = hit_rates
    first_stage = property(for_the_whole_fit(instruments.first_stage))
    forecast = forecast
    plot_units = plot_units

    @_options.spell_checked
    @for_each_state
    def unit_irf(self, level: float = 0.9) -> pd.DataFrame:
        """`irf` for each ``unit``, with a pointwise band. Units differ only by partial pooling or by interactions."""
        stored = self.stored
        if "unit_irf" not in stored.groups["posterior"]:
            return _common_for_all(self, level)
        draws = chains.pooled_draws(stored, "unit_irf")
        sampled = np.array(
            [draws.mean(axis=0), *np.quantile(draws, equal_tails(_options.probability("level", level)), axis=0)]
        )
        values = np.tile(stored.values("irf")[..., None], (3, 1, 1, 1, draws.shape[-1]))
        values[..., -sampled.shape[-2] :, :] = sampled  # a known impact has no draws
        return _unit_frame(stored, *values)
