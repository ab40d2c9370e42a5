"""The results of `GQLP`. A method that both classes have is written once, as a function."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Numbers, Panels
from bayesqlp.estimators.common import regimes
from bayesqlp.estimators.common.instruments import first_stage
from bayesqlp.inference.bands import equal_tails
from bayesqlp.results.captions import Captions, response_wording
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.frames import position, tidy
from bayesqlp.results.levels import at_levels
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.responses import Responses
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESTIMAND = "the unconditional τ-quantile"


def _regressors(stored: Stored, values: Array) -> Array:
    """(value, term) of the quantile function."""
    constant = np.ones(len(values))
    if len(stored.terms) == 1:
        return np.column_stack([constant, values])
    return np.column_stack([constant, (values - stored.data[stored.shock].mean()) ** 2, values])


@_options.spell_checked
@regimes.for_each_regime
def quantile_function(self: Responses, values: Numbers | None = None, *, level: float = 0.9) -> pd.DataFrame:
    """The outcome's unconditional quantiles if the shock variable were set to each ``value``, with their band.

    By default the values run from its 5th to its 95th percentile.
    """
    stored = self.stored
    level = _options.probability("level", level)
    if values is None:
        shock = stored.data[stored.shock]
        values = np.linspace(shock.quantile(0.05), shock.quantile(0.95), 25)
    points = np.array([_options.number("A value", value) for value in _options.listed(values)])
    regressors = _regressors(stored, points)
    draws = stored.values("coefficient_draws")
    tails = equal_tails(level)
    lower, upper = np.stack([np.quantile(draws @ row, tails, axis=0) for row in regressors], axis=-1)
    axes = {**stored.response_axes("tau", "horizon"), "value": points}
    return tidy(axes, estimate=stored.values("coefficient") @ regressors.T, lower=lower, upper=upper)


@_options.spell_checked
def plot_quantile_function(self: Responses, horizon: int = 1, *, level: Numbers = 0.9, ax: Panels = None) -> "Figure":
    """Draw `quantile_function` at one horizon."""
    from bayesqlp.plots import quantile_function as figures

    stored = regimes.one_regime(self.stored, "plot_quantile_function()")
    horizon = position("horizon", horizon, stored.horizons)
    series = at_levels(lambda each: quantile_function(self, level=each), self.captions.line, self.captions.band, level)
    shock_axis = stored.record.label(stored.shock)
    if stored.shock in stored.record.units:
        shock_axis += f" ({stored.record.units[stored.shock]})"
    shown = series.of(series.frame[series.frame["horizon"] == horizon])
    return figures.plot_quantile_function(shown, response_wording(stored), shock_axis, ax)


class GQLPEstimate(Estimate):
    """What `GQLP.fit` returns: an `Estimate` that also has the structural quantile function."""

    saved_as = "structural_estimate"

    quantile_function = quantile_function
    plot_quantile_function = plot_quantile_function
    first_stage = property(first_stage)
    select = regimes.select
    states = property(regimes.states)
    coefficients = regimes.coefficients
    hit_rates = regimes.hit_rates
    criterion = regimes.criterion
    plot_hit_rates = regimes.plot_hit_rates
    plot_criterion = regimes.plot_criterion
    _by_response = regimes.selected_smoothing

    @property
    def captions(self) -> Captions:
        return replace(super().captions, estimand=_ESTIMAND)


class GQLPPosterior(Posterior):
    """What `GQLP.sample` returns: a `Posterior` that also has the structural quantile function."""

    saved_as = "structural_posterior"

    quantile_function = quantile_function
    plot_quantile_function = plot_quantile_function
    first_stage = property(first_stage)
    select = regimes.select
    states = property(regimes.states)
    coefficients = regimes.coefficients
    hit_rates = regimes.hit_rates
    criterion = regimes.criterion
    plot_hit_rates = regimes.plot_hit_rates
    plot_criterion = regimes.plot_criterion
    _by_response = regimes.selected_smoothing

    @property
    def captions(self) -> Captions:
        return replace(super().captions, estimand=_ESTIMAND)
