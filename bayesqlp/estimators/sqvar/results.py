"""The results of `SQVAR`: coefficient functions, conditional quantiles, and what the system implies over time."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack, cast

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Colours, Names, Numbers, Panels
from bayesqlp.data.table import as_frame, numbers
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.dummies import dummy_periods
from bayesqlp.estimators.sqvar import figures, forecasts, responses, scenarios, spillovers
from bayesqlp.estimators.sqvar.simulation import with_outcome
from bayesqlp.estimators.sqvar.system import FINE, FittedVAR, drawn_functions, fitted_var, flags_by_lag, functions
from bayesqlp.plots.wording import Series
from bayesqlp.results import chains, hits
from bayesqlp.results.base import Result
from bayesqlp.results.captions import Shock
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.levels import at_levels
from bayesqlp.results.slopes import SlopeComparison, plot_hit_rates
from bayesqlp.results.slopes import table as slope_table
from bayesqlp.results.table_words import about_responses
from bayesqlp.results.tabulation import TableOptions, tabulated
from bayesqlp.tables.layout import excludes_zero
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SUMMARISED = 42  # coefficients
_MOST_COMPARED = 150  # rows of a comparison's summary


class CopulaSummary(TypedDict):
    family: str
    correlation: pd.DataFrame
    degrees: float


def _lagged_values(table: pd.DataFrame, columns: list[str]) -> Array:
    missing = [name for name in columns if name not in table]
    if missing:
        raise DataError(f"at lacks the columns {', '.join(missing)}.")
    values = np.column_stack([numbers(name, table[name]) for name in columns])
    if np.isnan(values).any():
        raise DataError("at has missing values.")
    return values


class SQVARResult(Result):
    """The questions that `SQVAR`'s estimate and posterior both answer.

    A posterior's simulations have credible bands. The paper has no frequentist ones, so an estimate's have none.
    """

    @cached_property
    def _var(self) -> FittedVAR:
        return fitted_var(self.stored)

    @_options.spell_checked
    def coefficients(
        self, level: float = 0.9, band: str = "pointwise", *, quantiles: Numbers | None = None
    ) -> pd.DataFrame:
        """The coefficient functions at any ``quantiles``, in the data's units; screened-out lags have no rows.

        A ``"simultaneous"`` band holds a whole function between tau = 0.05 and 0.95, and at the ``quantiles``.
        """
        return functions(self._var, self._var.coefficients, self._var.taus(quantiles), level, band)

    def table(
        self,
        uncertainty: str | None = None,
        *,
        level: float = 0.9,
        band: str = "pointwise",
        terms: Names | None = None,
        shock: str | None = None,
        shock_size: float | str = 1.0,
        outcome: str | Mapping[str, str] = "level",
        **options: Unpack[TableOptions],
    ) -> Table:
        """The `coefficients` of some or all ``terms`` as a `Table` for a paper; the options are `Estimate.table`'s.

        Given a ``shock``, it has a recursive model's `irf` to that instead, from typical conditions.
        """
        if shock is None:
            _options.without_effect(SQVARResult.table, "without a shock", shock_size=shock_size, outcome=outcome)
            return slope_table(self, uncertainty, level=level, band=band, terms=terms, **options)
        _options.without_effect(SQVARResult.table, "on a table of responses", terms=terms)
        asked: dict[str, object] = {"shock_size": shock_size, "outcome": outcome, "level": level, "band": band}
        asked |= {"quantiles": options.pop("quantiles", None), "std_error": bool(self.stored.groups)}
        horizons = options.get("horizons")
        if horizons is not None:
            asked["horizon"] = max((_options.integer("A horizon", h) for h in _options.listed(horizons)), default=0)
        frame = _options.call(self.irf, asked, shock)
        stored = self.stored._replace(record=with_outcome(self._var, outcome))
        size = responses.shift_size(self._var, shock, shock_size)
        about = about_responses(stored, self.captions, level, band, options, Shock(shock, size))
        return tabulated(frame, about, uncertainty, options)

    @property
    def lags(self) -> int:
        """The lag length."""
        return self.stored.record.whole_number("lags")

    @_options.spell_checked
    def hit_rates(self, level: float = 0.9) -> pd.DataFrame:
        """How often each series fell below its fitted one-step quantile, and the range expected of a correct model.

        A miss in the ``group`` "all" points to too few knots, and one in either half of the sample to a break.
        """
        ranks = self.stored.values("ranks")
        taus = self.stored.values("tau")
        times = np.flatnonzero(np.isfinite(ranks).all(axis=1))
        tables = [
            hits.one_step_rates(name, own - taus[:, None], times, taus, level)
            for name, own in zip(self._var.names, ranks[times].T, strict=True)
        ]
        return pd.concat(tables, ignore_index=True)

    plot_hit_rates = plot_hit_rates

    @_options.spell_checked
    def conditional_quantiles(
        self, taus: Numbers | None = None, *, quantiles: Numbers | None = None, at: object = None
    ) -> pd.DataFrame:
        """Each series' one-step ``quantiles`` at every ``date``, or for each ``row`` of lagged values in ``at``.

        ``taus`` is another name for them.
        ``at`` is a table with a column such as ``y(t-1)`` for each regressor; dummies are zero unless it has them.
        Quantiles do not cross there either.
        """
        var = self._var
        if taus is not None and quantiles is not None:
            raise SpecificationError("taus is another name for quantiles. Give one of them.")
        wanted = var.taus(taus if quantiles is None else quantiles)
        x = var.lagged.x
        rows: Axes = {"date": self.stored.data.index[var.lagged.rows]}
        if at is not None:
            table = as_frame(at)
            absent = {name: 0.0 for name in dummy_periods(self.stored) if name not in table}
            x = _lagged_values(table.assign(**absent), var.regressor_names)
            rows = {"row": table.index}
        values = var.system.curves(x) @ var.system.at_quantiles(wanted).swapaxes(1, 2)
        return tidy({"response": var.names, **rows, "tau": wanted}, estimate=values)

    def ranks(self) -> pd.DataFrame:
        """The quantile at which each observation fell; 0 or 1 if that is too far out to tell from them."""
        return pd.DataFrame(self.stored.values("ranks"), self.stored.data.index, self._var.names).dropna().clip(0, 1)

    def copula(self) -> CopulaSummary:
        """The ranks' copula: its ``family``, its ``correlation``, and its ``degrees`` of freedom."""
        copula = self._var.copula
        correlation = pd.DataFrame(copula.correlation, self._var.names, self._var.names, copy=True)
        return {"family": copula.family, "correlation": correlation, "degrees": copula.degrees}

    def innovation_covariance(self) -> pd.DataFrame:
        """The covariance of what the ranks add to each series in one period.

        Unlike the paper's Remark 3.1 it holds the lags at their means, not at zero, so it is free of the data's origin.
        """
        var = self._var
        at_mean_lags = var.system.curves(var.lagged.x.mean(axis=0, keepdims=True))[:, 0]
        innovations = np.sum(var.system.at_ranks(self.ranks().to_numpy()) * at_mean_lags, axis=2)
        return pd.DataFrame(np.atleast_2d(np.cov(innovations.T, ddof=0)), var.names, var.names)

    def stationarity(self) -> pd.Series:
        """The mean is stable if ``mean_root`` is below one, and the variance if ``mean_square_root`` is.

        ``lemma_bound`` below one is the paper's sufficient condition (Lemma 2.2), which is far stricter. Like the
        paper's model, it leaves out the Pareto tails.
        """
        names = ("mean_root", "mean_square_root", "lemma_bound")
        return pd.Series({name: float(self.stored.values(name)) for name in names})

    irf = responses.irf
    girf = responses.girf
    scenario = scenarios.scenario
    forecast = forecasts.forecast
    stress = forecasts.stress
    variance_decomposition = spillovers.variance_decomposition
    connectedness = spillovers.connectedness
    net_spillovers = spillovers.net_spillovers

    plot_irf = figures.plot_irf
    plot_girf = figures.plot_girf
    plot_scenario = figures.plot_scenario
    plot_connectedness = figures.plot_connectedness
    plot_network = figures.plot_network

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        var = self._var
        every = var.coefficients
        first = every[every["term"].isin(["intercept", *var.names, *var.lag_names[: len(var.names)]])]
        caption = "Intercepts, current values and first lags" if var.is_recursive else "Intercepts and first lags"
        if len(first) > _MOST_SUMMARISED:
            caption += f" ({_MOST_SUMMARISED} of {len(first)})"
        shown = functions(var, first.iloc[:_MOST_SUMMARISED], self._var.taus(None), level, "pointwise")
        return {f"{caption} with their {self.captions.band(level)}": shown.drop(columns="std_error")}

    @_options.spell_checked
    def plot(
        self,
        *,
        responses: Names | None = None,
        terms: Names | None = None,
        level: Numbers = 0.9,
        band: str = "pointwise",
        colors: Colours = None,
        ax: Panels = None,
    ) -> "Figure":
        """Draw coefficient functions: by default the first lags, of up to six series."""
        from bayesqlp.plots.quantile_var import plot_functions

        return plot_functions([_series(self, responses, terms, level, band)], self.stored.record.labels, colors, ax)

    plot_coefficients = plot


def _series(result: Result, responses: Names | None, terms: Names | None, level: Numbers, band: str) -> Series:
    var = fitted_var(result.stored)
    return at_levels(
        lambda each: drawn_functions(var, responses, terms, each, band),
        result.captions.line,
        lambda each: result.captions.band(each, band),
        level,
    )


class SQVAREstimate(SQVARResult):
    """What `SQVAR.fit` returns: the penalised estimate."""

    saved_as = "system_estimate"

    @property
    def active(self) -> pd.DataFrame:
        """Which lags (columns) each equation (rows) keeps."""
        return flags_by_lag(self._var, np.count_nonzero(self._var.system.weights, axis=1) > 0)

    @property
    def penalty(self) -> dict[str, float]:
        """Each equation's penalty on its lags, as given or selected."""
        return self.stored.arrays["penalty"].to_series().to_dict()

    def criterion(self) -> pd.DataFrame:
        """BIC's ``value`` for each ``penalty`` that was tried, and which one was ``selected``."""
        tried = self.stored.values("tried")
        selected = tried == self.stored.values("penalty")[:, None]
        axes: Axes = {"response": self._var.names, "candidate": range(tried.shape[1])}
        table = tidy(axes, penalty=tried, value=self.stored.values("criterion"), selected=selected)
        return table.drop(columns="candidate")


class SQVARPosterior(SQVARResult):
    """What `SQVAR.sample` returns. No draw's quantiles cross, and so neither do those of their mean."""

    saved_as = "system_posterior"

    idata = cached_property(chains.inference_data)
    diagnostics = chains.diagnostics
    plot_chains = chains.plot_chains

    @property
    def active(self) -> pd.DataFrame:
        """The lags whose 90% simultaneous band leaves zero somewhere; no draw is exactly zero."""
        bands = functions(self._var, self._var.coefficients, FINE, 0.9, "simultaneous")
        is_apart = excludes_zero(bands).to_numpy().reshape(-1, len(FINE))
        return flags_by_lag(self._var, is_apart.any(axis=1))


class SQVARComparison(SlopeComparison):
    """What `compare` returns for results of `SQVAR`: its rows are coefficient functions."""

    def _short_table(self) -> pd.DataFrame:
        table = self.table()
        return table[table["term"].str.endswith(("intercept", "(t-1)"))].iloc[:_MOST_COMPARED]

    @_options.spell_checked
    def plot(  # type: ignore[override]
        self,
        *,
        responses: Names | None = None,
        terms: Names | None = None,
        level: Numbers | None = None,
        colors: Colours = None,
        ax: Panels = None,
    ) -> "Figure":
        """All bands on the same axes; the options are those of a single result's ``plot``."""
        from bayesqlp.plots.quantile_var import plot_functions

        levels = self._level if level is None else level
        series = self._series(lambda result: _series(result, responses, terms, levels, self._band))
        return plot_functions(series, self._first.stored.record.labels, colors, ax)


def placebo_slopes(replaced: Sequence[str], terms: Sequence[str], result: Result, level: float) -> pd.DataFrame:
    """The bands of the ``replaced`` series' lags, which are these ``terms``, in the equations of the others."""
    slopes = cast(SQVARResult, result).coefficients(level)
    return slopes[slopes["term"].isin(terms) & ~slopes["response"].isin(replaced)]
