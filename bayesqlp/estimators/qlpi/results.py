"""The results of `QLPI`. A method that both classes have is written once, as a function."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Numbers, Panels
from bayesqlp.estimators.common import regimes
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.instruments import first_stage
from bayesqlp.estimators.qlpi import confidence
from bayesqlp.inference.inversion import shape
from bayesqlp.results.captions import Captions, response_wording
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.frames import tidy
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.responses import Responses
from bayesqlp.results.states import DIFFERENCE, selected_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@regimes.for_each_regime
def wald(self: Responses) -> pd.DataFrame:
    stored = self.stored
    tables = []
    for response, name in enumerate(stored.responses):
        grid = confidence.wald_grid(stored, response)
        axes = {
            **stored.response_axes("tau"),
            "response": [name],
            "horizon": stored.horizons[grid.first_horizon :],
            "value": grid.values * stored.shock_size,
        }
        tables.append(tidy(axes, statistic=grid.statistics))
    return pd.concat(tables, ignore_index=True)


@_options.spell_checked
@regimes.for_each_regime
def confidence_set(self: Responses, level: float = 0.9) -> pd.DataFrame:
    """The responses that the Wald test accepts, valid however weak the instrument; smoothing plays no part.

    There is a row for each ``piece`` of a set, with ``lower`` and ``upper`` ends that may be infinite. ``shape`` is
    "interval", "disconnected", "unbounded", "disconnected and unbounded" or "empty". An empty set has one row with
    missing ends: the data reject the instruments or the linear model there.
    """
    stored = self.stored
    cells = tidy(stored.response_axes("tau", "horizon"))
    sets = confidence.accepted_sets(stored, _options.probability("level", level))
    size = stored.shock_size
    rows = []
    for cell, (_, intervals) in zip(cells.itertuples(index=False), sets, strict=True):
        pieces = [sorted([size * lower, size * upper]) for lower, upper in intervals]  # a negative shock turns them
        pieces.sort()
        if not pieces:
            pieces = [[np.nan, np.nan]]
        rows += [(*cell, number, *ends, shape(intervals)) for number, ends in enumerate(pieces, 1)]
    return pd.DataFrame(rows, columns=[*cells, "piece", "lower", "upper", "shape"])


@_options.spell_checked
def plot_wald(self: Responses, *, level: float = 0.9, quantiles: Numbers | None = None, ax: Panels = None) -> "Figure":
    """Draw the Wald statistic over horizons and trial responses, with the confidence set and the estimate."""
    from bayesqlp.plots import wald as figures

    stored = regimes.one_regime(self.stored, "plot_wald()")
    estimate = tidy(stored.response_axes("tau", "horizon"), estimate=stored.values("irf"))
    critical = confidence.critical_value(stored, _options.probability("level", level))
    wording = response_wording(stored)
    return figures.plot_wald(wald(self), estimate, critical, level, self.captions.line, wording, quantiles, ax)


class QLPIEstimate(Estimate):
    """What `QLPI.fit` returns. Its bands invert the Wald test; contrasts, peaks and tests need a strong instrument."""

    saved_as = "instrumented_estimate"

    confidence_set = confidence_set
    plot_wald = plot_wald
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
    def wald(self) -> pd.DataFrame:
        """The Wald ``statistic`` (21) at each ``value`` of the response on the grid, in the units of `irf`."""
        return wald(self)

    @property
    def captions(self) -> Captions:
        if "bootstrap" in self.stored.arrays:
            return super().captions
        return replace(super().captions, error_origin="normal approximation, which needs a strong instrument")

    def _contrast_caption(self, level: float, band: str) -> str:
        if "bootstrap" in self.stored.arrays:
            return self.captions.band(level, band)
        return replace(self.captions, origin="normal approximation").band(level, band)

    def _bounds(self, level: float, band: str) -> tuple[Array, Array]:
        stored = self.stored
        if selected_state(stored) == DIFFERENCE:  # no test of it is tabulated
            return super()._bounds(level, band)
        if "bootstrap" in stored.arrays:
            hull = np.sort(np.divide(super()._bounds(level, band), stored.shock_size), axis=0)
            bounds = hull
        else:
            if band == "simultaneous":  # Bonferroni's bound, since a sup-t value would need a strong instrument
                level = 1 - (1 - level) / len(stored.horizons)
            hull = confidence.hull_of_sets(stored, level)
            is_factored = stored.record.options.get("covariance") == "factored"
            bounds = hull if is_factored else confidence.with_smoothing(stored, hull, level)
        give_warnings(confidence.band_trouble(stored, bounds, empty=np.isnan(hull[0])))
        lower, upper = np.sort(bounds * stored.shock_size, axis=0)
        return lower, upper


class QLPIPosterior(Posterior):
    """What `QLPI.sample` returns: a `Posterior` that also has the Wald test and its confidence sets."""

    saved_as = "instrumented_posterior"

    confidence_set = confidence_set
    plot_wald = plot_wald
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
    def wald(self) -> pd.DataFrame:
        """The Wald ``statistic`` (21) at each ``value`` of the response on the grid, in the units of `irf`."""
        return wald(self)
