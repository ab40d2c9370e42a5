"""Results that are impulse responses over quantiles and horizons."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Unpack

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Colours, Names, Numbers, Panels, WholeNumbers
from bayesqlp.data.preparation import factor_names, preparation_from
from bayesqlp.errors import SpecificationError, warn
from bayesqlp.inference.bands import Uncertainty, normal_critical_value
from bayesqlp.plots.wording import Choices, Series
from bayesqlp.results import hits, questions, ratios
from bayesqlp.results.base import Result
from bayesqlp.results.captions import ratio_wording, response_wording
from bayesqlp.results.frames import (
    BANDS,
    TERM_DIMS,
    at_landmarks,
    at_quantiles,
    only_responses,
    position,
    stacked,
    tidy,
)
from bayesqlp.results.smooth_series import smooth_series
from bayesqlp.results.states import DIFFERENCE, by_state, figure_rows, for_each_state, for_the_whole_fit, selected_state
from bayesqlp.results.stored import Stored
from bayesqlp.results.table_words import about_responses
from bayesqlp.results.tabulation import TableOptions, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def checked_band(level: float, band: str) -> tuple[float, str]:
    return _options.probability("level", level), _options.choice("band", band, BANDS)


def _normal_reach(error: Array, level: float) -> Array:
    return normal_critical_value(_options.probability("level", level)) * error


def by_response(stored: Stored, name: str) -> float | dict[str, float] | None:
    """An array over the responses: a number if there is one of them, and None if the result has no such array."""
    if name not in stored.arrays:
        return None
    values = stored.values(name).tolist()
    return values[0] if len(values) == 1 else dict(zip(stored.responses, values, strict=True))


class Responses(Result, ABC):
    """The questions that estimates and posteriors both answer. With states, frames have a column ``state``."""

    _last_term_is_response: ClassVar[bool] = True

    @abstractmethod
    def _uncertainty(self) -> Uncertainty:
        """Over (response, tau, horizon)."""

    @abstractmethod
    def _joint_uncertainty(self, pair: list[int]) -> Uncertainty:
        """Over (these two responses, tau, horizon), joint at each tau and horizon; an error if that is unknown."""

    def _bounds(self, level: float, band: str) -> tuple[Array, Array]:
        """Of the responses' band."""
        return self._uncertainty().band(level, band)

    def _contrast_caption(self, level: float, band: str) -> str:
        return self.captions.band(level, band)

    @for_the_whole_fit
    def _by_response(self, name: str) -> float | dict[str, float] | None:
        return by_response(self.stored, name)

    @property
    def penalty(self) -> float | dict[str, float] | None:
        """The roughness penalty lambda: a number, a dictionary for several responses, or None without smoothing."""
        return self._by_response("penalty")

    @property
    def difference(self) -> float | dict[str, float] | None:
        """The order D of the penalised differences, in the same form as `penalty`."""
        return self._by_response("difference")

    @property
    def lags(self) -> int:
        """The lag length, as given or selected."""
        return int(self.stored.values("lags").flat[0])

    @_options.spell_checked
    @for_each_state
    def irf(
        self, level: float = 0.9, band: str = "pointwise", *, quantiles: Numbers | None = None, std_error: bool = False
    ) -> pd.DataFrame:
        """The responses: ``response``, ``shock``, ``tau``, ``horizon``, ``estimate``, ``lower``, ``upper``.

        Parameters
        ----------
        level, band
            The band's probability; and ``"pointwise"``, or ``"simultaneous"`` to hold each quantile's whole path.
        quantiles
            Some of the model's or, if it is non-crossing, any others.
        std_error
            Add a column of that name: the standard error, or a posterior's standard deviation.
        """
        lower, upper = self._bounds(*checked_band(level, band))
        errors = {"std_error": self._uncertainty().deviation} if _options.flag("std_error", std_error) else {}
        axes = self.stored.response_axes("tau", "horizon")
        frame = tidy(axes, estimate=self.stored.values("irf"), **errors, lower=lower, upper=upper)
        return at_quantiles(frame, quantiles)

    def table(
        self,
        uncertainty: str | None = None,
        *,
        level: float = 0.9,
        band: str = "pointwise",
        **options: Unpack[TableOptions],
    ) -> Table:
        """The responses as a `Table` for a paper: horizons by quantiles, with a note on the method.

        Parameters
        ----------
        uncertainty
            What stands below each estimate: by default its ``"interval"``, or ``"std_error"`` or ``"none"``.
        options
            ``responses``, ``quantiles`` and ``horizons`` pick entries. The others are those of `Table`, such as
            ``digits``, ``labels``, ``title``, ``note`` and ``stars``.
        """
        frame = self.irf(level, band, quantiles=options.pop("quantiles", None), std_error=True)
        about = about_responses(self.stored, self.captions, level, band, options)
        return tabulated(frame, about, uncertainty, options)

    @_options.spell_checked
    @for_each_state
    def mean_irf(self, level: float = 0.9) -> pd.DataFrame:
        """The mean's response: the unsmoothed (two-stage) least-squares projection, or an SVAR's own."""
        mean = self.stored.values("mean_irf")
        reach = _normal_reach(self.stored.values("mean_error"), level)
        return tidy(self.stored.response_axes("horizon"), estimate=mean, lower=mean - reach, upper=mean + reach)

    @_options.spell_checked
    @for_the_whole_fit
    def coefficients(self, level: float = 0.9, *, quantiles: Numbers | None = None) -> pd.DataFrame:
        """Every regressor's coefficient, in the data's units and so for a unit shock.

        In a projection, the shock's interval is that of `irf`; the others are normal approximations. With states they
        are the first state's, and the products' rows say how those of the second differ.
        """
        stored = self.stored
        error = stored.required("coefficient_error", "This estimator reports no coefficients.").to_numpy()
        reach = _normal_reach(error, level)
        lower = stored.values("coefficient_center") - reach
        upper = stored.values("coefficient_center") + reach
        if self._last_term_is_response:
            per_unit_shock = np.array(self._bounds(level, "pointwise")) / stored.shock_size
            lower[..., -1], upper[..., -1] = np.sort(per_unit_shock, axis=0)
        estimate = stored.values("coefficient")
        frame = tidy(stored.axes(*TERM_DIMS), estimate=estimate, std_error=error, lower=lower, upper=upper)
        return at_quantiles(frame, quantiles)

    def loadings(self) -> pd.DataFrame:
        """Each ``column``'s ``loading`` on each ``factor`` of its ``group``, which is their correlation."""
        groups = preparation_from(self.stored.record.preparation).factors
        if not groups:
            raise SpecificationError("This model has no bq.Factors among its controls.")
        tables = {
            group: tidy(
                {"factor": factor_names(group, len(own.variances)), "column": own.columns}, loading=own.loadings.T
            )
            for group, own in groups.items()
        }
        return stacked(tables, "group")

    @_options.spell_checked
    @for_each_state
    def contrast(
        self,
        upper: float | None = None,
        lower: float | None = None,
        *,
        kind: str = "spread",
        level: float = 0.9,
        band: str = "pointwise",
    ) -> pd.DataFrame:
        """The response at quantile ``upper`` less that at ``lower``, by default the outermost, with its band.

        A positive ``"spread"`` means that the shock widens the distribution. ``kind="skewness"`` adds the two and
        subtracts twice the median's, which is negative where the lower tail stretches more than the upper one.
        """
        weights, name = questions.contrast_weights(self.stored.taus, kind, upper, lower)
        low, high = self._uncertainty().linear(lambda values: weights @ values).band(*checked_band(level, band))
        axes = {**self.stored.response_axes(), "contrast": [name], "horizon": self.stored.horizons}
        return tidy(axes, estimate=weights @ self.stored.values("irf"), lower=low, upper=high)

    @_options.spell_checked
    def ratio(self, numerator: str, denominator: str, *, level: float = 0.9) -> pd.DataFrame:
        """A multiplier: one response's estimate over another's at each ``tau`` and ``horizon``, with Fieller's band.

        ``shape`` is "interval" unless the denominator's band holds zero. Then ``lower`` and ``upper`` are infinite,
        and the set is "unbounded" or, if it leaves out a gap, "disconnected and unbounded". Where the denominator is
        exactly zero, as on an impact that the ordering rules out, it is "undefined" and the estimate is NaN. A warning
        names all such cells. With states there is a ratio for each, but none for their difference.
        """
        stored = self.stored
        pair = ratios.response_pair(stored.responses, numerator, denominator)
        level = _options.probability("level", level)
        if stored.states:
            results = {state: result for state, result in by_state(self).items() if state != DIFFERENCE}
            tables = {state: result.ratio(numerator, denominator, level=level) for state, result in results.items()}
            return stacked(tables, "state")
        ratios.refuse_difference(stored)
        joint = self._joint_uncertainty(pair)
        table = ratios.ratio_table(stored, pair, joint, self._bounds(level, "pointwise"), level)
        for message in ratios.ratio_warnings(table, selected_state(stored)):
            warn(message)
        return table

    @_options.spell_checked
    @for_each_state
    def peak(self, level: float = 0.9, direction: str = "auto") -> pd.DataFrame:
        """The size and the horizon of each path's largest response, with intervals for both.

        ``direction`` is ``"negative"``, ``"positive"``, or by default the side on which the estimate goes furthest.
        The extreme of a noisy path overstates the true one, so the size's interval leans away from zero.
        """
        level = _options.probability("level", level)
        peaks = questions.peaks(self.stored.values("irf"), self._uncertainty().draws(), level, direction)
        return tidy(self.stored.response_axes("tau"), **peaks)

    @_options.spell_checked
    @for_each_state
    def test_equality(self, horizons: WholeNumbers | None = None) -> pd.DataFrame:
        """Test that all quantiles respond alike, jointly over ``horizons`` (by default all).

        ``statistic`` is the largest t-ratio of a quantile's response against the quantiles' average. For a posterior,
        ``p_value`` is one minus the level at which the simultaneous credible band for those gaps just holds zero.
        """
        tested = self.stored.horizons
        if horizons is not None:
            tested = [position("horizon", h, self.stored.horizons) for h in _options.listed(horizons)]
        return pd.concat([tidy(self.stored.response_axes()), questions.equality(self._uncertainty(), tested)], axis=1)

    @_options.spell_checked
    @for_the_whole_fit
    def hit_rates(self, level: float = 0.9) -> pd.DataFrame:
        """How often the outcome fell below its fitted quantile, and the range expected of a correct model.

        The ``group`` "all" is near tau by construction. A miss among low, middle or high shocks points to a nonlinear
        response, and one in the first or second half of the sample to a break.
        """
        return hits.hit_rates(self.stored, _options.probability("level", level))

    @for_the_whole_fit
    def criterion(self) -> pd.DataFrame:
        """The selection criterion's ``value`` for every candidate that was tried, and which one was ``selected``."""
        stored = self.stored
        values = stored.required(
            "criterion", "Nothing was selected by a criterion that this result keeps; see summary()."
        )
        frame = tidy(
            {name.removeprefix("tried_"): stored.values(name) for name in values.dims}, value=values.to_numpy()
        )
        selected = frame["lags"] == self.lags
        for name in {"difference", "penalty"} & set(stored.arrays):
            selected &= frame[name] == frame["response"].map(stored.arrays[name].to_series())
        return frame.assign(selected=selected)

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        shown = at_landmarks(self.irf(level).drop(columns="shock"), 4 if self.stored.states else 6)
        return {f"Responses with their {self.captions.band(level)}": shown}

    @_options.spell_checked
    def plot(
        self,
        *,
        by: str = "horizon",
        level: Numbers = 0.9,
        band: str = "pointwise",
        overlay: bool = False,
        mean: bool = False,
        smooth: bool = True,
        responses: Names | None = None,
        quantiles: Numbers | None = None,
        horizons: WholeNumbers | None = None,
        colors: Colours = None,
        ax: Panels = None,
    ) -> "Figure":
        """Draw the responses, with a row for each state if there are any, and return the figure.

        Parameters
        ----------
        by
            The horizontal axis: ``"horizon"``, with a panel per quantile, or ``"quantile"``, with one per horizon.
        level
            The band's probability, or several, as in ``[0.68, 0.9]``.
        overlay
            Draw what would be a row of panels in one, with a line for each.
        mean
            Add the least-squares projection as a reference line.
        smooth
            Whether a smoothed posterior's line is its `smooth_path`, or else the mean that `irf` reports.
        responses, quantiles, horizons
            Which to show; by default at most five panels in a row.
        colors
            For the lines in turn; by default those of any Matplotlib style in force.
        ax
            One Matplotlib axes for everything, or one per panel.
        """
        from bayesqlp.plots.responses import plot_responses

        series = response_series(self, level, band, responses, smooth=smooth)
        mean_line = figure_rows(self.mean_irf()) if mean else None
        choices = Choices(by, overlay, mean_line, quantiles, horizons, colors)
        return plot_responses([series], response_wording(self.stored), choices, ax)

    plot_irf = plot

    @_options.spell_checked
    def plot_contrast(
        self,
        upper: float | None = None,
        lower: float | None = None,
        *,
        kind: str = "spread",
        level: Numbers = 0.9,
        band: str = "pointwise",
        smooth: bool = True,
        colors: Colours = None,
        ax: Panels = None,
    ) -> "Figure":
        """Draw `contrast` with its band; the options are those of `plot`."""
        from bayesqlp.plots.responses import plot_responses

        def frame_at(result: Responses, each: float) -> pd.DataFrame:
            frame = figure_rows(result.contrast(upper, lower, kind=kind, level=each, band=band))
            # The contrast takes a quantile's place, and so names the panel.
            return frame.assign(tau=f"{kind.capitalize()}: " + frame["contrast"])

        series = smooth_series(self, frame_at, lambda each: self._contrast_caption(each, band), level, smooth=smooth)
        return plot_responses([series], response_wording(self.stored), Choices(colors=colors), ax)

    @_options.spell_checked
    def plot_ratio(self, numerator: str, denominator: str, *, level: float = 0.9, ax: Panels = None) -> "Figure":
        """Draw `ratio`. An unbounded band fills its panel's height and has no estimate; a far end runs off the axes."""
        from bayesqlp.plots.responses import plot_responses

        table = self.ratio(numerator, denominator, level=level)
        frame = figure_rows(ratios.within_view(table).assign(response=numerator))
        series = Series(frame, f"{self.captions.line}, ratio", self._contrast_caption(level, "pointwise"))
        wording = ratio_wording(self.stored, numerator, denominator)
        return plot_responses([series], wording, Choices(), ax)

    @_options.spell_checked
    def plot_hit_rates(self, level: float = 0.9, *, ax: Panels = None) -> "Figure":
        """Draw `hit_rates` as distances from tau in standard errors."""
        return hits.figure(self.hit_rates(level), level, self.stored.record, ax)

    @_options.spell_checked
    def plot_criterion(self, *, ax: Panels = None) -> "Figure":
        """Draw the selection criterion against the penalty, or against the lags if only they were selected."""
        from bayesqlp.plots.criterion import plot_criterion

        table = self.criterion()
        return plot_criterion(table, self.stored.arrays["criterion"].attrs["name"], self.stored.record.labels, ax)


def response_series(result: Responses, level: object, band: str, responses: Names | None, *, smooth: bool) -> Series:
    """What a figure draws of a result's responses."""

    def frame_at(own: Responses, each: float) -> pd.DataFrame:
        return figure_rows(only_responses(own.irf(each, band), responses))

    return smooth_series(result, frame_at, lambda each: result.captions.band(each, band), level, smooth=smooth)
