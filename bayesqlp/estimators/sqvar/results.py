"""The results of `SQVAR`: coefficient functions, conditional quantiles, and what the system implies over time."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, cast

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Names, Numbers, Panels
from bayesqlp.data.table import as_frame, numbers
from bayesqlp.errors import DataError, warn
from bayesqlp.estimators.sqvar import dynamics
from bayesqlp.estimators.sqvar.dynamics import Shock, Simulation, summarised
from bayesqlp.estimators.sqvar.system import FINE, FittedVAR, drawn_functions, fitted_var, flags_by_lag, functions
from bayesqlp.plots.wording import Series
from bayesqlp.results import chains
from bayesqlp.results.base import Result
from bayesqlp.results.comparison import Comparison
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.frames import Axes, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SUMMARISED = 42  # coefficients
_MOST_COMPARED = 150  # rows of a comparison's summary
_RANK_REMOVES_SPREAD = (
    "Fixing the shock's rank removes its uncertainty, so the tails move inwards whatever the rank is. kind='shift' "
    "gives the response to the same average move with the spread kept; kind='rank' keeps this one without a warning."
)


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


def _scenario_words(scenario: object) -> str:
    if scenario is None:
        return "median ranks"
    return "given ranks" if dynamics.names_ranks(scenario) else f"ranks from {scenario}"


class SQVARResult(Result):
    """The questions that `SQVAR`'s estimate and posterior both answer.

    A posterior's simulations have credible bands. The paper has no frequentist ones, so an estimate's have none.
    """

    @cached_property
    def _var(self) -> FittedVAR:
        return fitted_var(self.stored)

    def _taus(self, given: Numbers | None) -> Array:
        return np.array(_options.quantiles(self.stored.taus if given is None else given))

    @_options.spell_checked
    def coefficients(
        self, level: float = 0.9, band: str = "pointwise", *, quantiles: Numbers | None = None
    ) -> pd.DataFrame:
        """The coefficient functions at any ``quantiles``, in the data's units; screened-out lags have no rows.

        A ``"simultaneous"`` band holds a whole function between tau = 0.05 and 0.95, and at the ``quantiles``.
        """
        return functions(self._var, self._var.coefficients, self._taus(quantiles), level, band)

    @_options.spell_checked
    def conditional_quantiles(self, taus: Numbers | None = None, *, at: object = None) -> pd.DataFrame:
        """Each series' one-step quantiles at every ``date``, or for each ``row`` of lagged values in ``at``.

        ``at`` is a table with a column such as ``y(t-1)`` for each lag. Quantiles do not cross there either.
        """
        var = self._var
        wanted = self._taus(taus)
        x = var.lagged.x
        rows: Axes = {"date": self.stored.data.index[var.lagged.rows]}
        if at is not None:
            table = as_frame(at)
            x = _lagged_values(table, var.lag_names)
            rows = {"row": table.index}
        quantiles = var.system.curves(x) @ var.system.at_quantiles(wanted).swapaxes(1, 2)
        return tidy({"response": var.names, **rows, "tau": wanted}, estimate=quantiles)

    def ranks(self) -> pd.DataFrame:
        """The quantile at which each observation fell; 0 or 1 if that is too far out to tell from them."""
        data = self.stored.data
        return pd.DataFrame(self.stored.values("ranks"), data.index, data.columns).dropna().clip(0, 1)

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

    @_options.spell_checked
    def girf(
        self,
        shock: str,
        rank: float = 0.05,
        *,
        horizon: int = 20,
        quantiles: Numbers | None = None,
        kind: str | None = None,
        origin: object = None,
        level: float = 0.9,
        band: str = "pointwise",
        paths: int | None = None,
        draws: int = 400,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Generalized responses (section 5.1): outcomes given that ``shock`` takes ``rank``, less those without that.

        Parameters
        ----------
        quantiles
            The responses of these quantiles of the outcome, in a column ``tau``; by default that of its mean.
        kind
            ``"rank"`` is the paper's and the default. Fixing a rank also removes that series' uncertainty, so the
            tails move inwards even at the median rank. ``"shift"`` moves all series by the same amount on average, and
            keeps their spread. With ``quantiles`` and no ``kind``, a warning explains this.
        origin
            The last date that is known, by default the data's last. The shock comes a period later, at horizon 0.
        paths, draws, seed
            Simulated paths, which both arms and all draws share; and the posterior draws behind the band.
        """
        names = self._var.names
        series = names.index(_options.choice("shock", shock, names))
        rank = _options.probability("rank", rank)
        horizon = _options.integer("horizon", horizon)
        taus = None if quantiles is None else self._taus(quantiles)
        simulation = Simulation(paths, draws, seed)
        if kind is None and taus is not None:
            warn(_RANK_REMOVES_SPREAD)
        shifts = _options.choice("kind", kind or "rank", ("rank", "shift")) == "shift"
        responses = dynamics.generalized_responses(
            self._var, Shock(series, rank, shifts), horizon, taus, origin, simulation
        )
        axes: Axes = {"response": names, "shock": [shock], "rank": [rank]}
        if taus is not None:
            axes["tau"] = taus
        return summarised({**axes, "horizon": range(horizon + 1)}, responses, level, band)

    @_options.spell_checked
    def scenario(
        self,
        ranks: object,
        baseline: object = None,
        *,
        horizon: int = 20,
        origin: object = None,
        weights: Mapping[str, float] | None = None,
        level: float = 0.9,
        band: str = "pointwise",
    ) -> pd.DataFrame:
        """The path under a ``scenario`` of ranks, that under a ``baseline``, and as ``estimate`` their difference.

        Parameters
        ----------
        ranks, baseline
            A date, for the recovered ranks from then on, or rank paths such as ``{"y": [0.01, 0.05]}``. Ranks that are
            not given are 0.5, as the default baseline's are.
        origin
            The last date that is known, from which both paths start: by default the one before a historical
            scenario, or else the data's last.
        weights
            Report this combination of the series, named ``portfolio``, instead.
        """
        horizon = _options.integer("horizon", horizon)
        names = self._var.names
        mixing = np.eye(len(names))
        if weights is not None:
            _options.known_keys("series", weights, names)
            mixing = np.array([[_options.number("A weight", weights.get(name, 0)) for name in names]])
            names = ["portfolio"]
        paths = dynamics.scenario_paths(self._var, ranks, baseline, horizon, origin, mixing)
        under_scenario, under_baseline = np.moveaxis(paths, -1, 0)
        frame = summarised(
            {"response": names, "horizon": range(horizon + 1)}, under_scenario - under_baseline, level, band
        )
        return frame.assign(scenario=under_scenario.mean(axis=0).ravel(), baseline=under_baseline.mean(axis=0).ravel())

    @_options.spell_checked
    def forecast(
        self, origin: object = None, *, horizon: int = 12, paths: int | None = None, draws: int = 200, seed: int = 0
    ) -> Forecast:
        """The distribution of each series 1 to ``horizon`` periods after ``origin``, by simulation."""
        horizon = _options.integer("horizon", horizon, 1)
        return Forecast(dynamics.predictions(self._var, origin, horizon, Simulation(paths, draws, seed)))

    @_options.spell_checked
    def variance_decomposition(
        self, horizon: int = 10, *, level: float = 0.9, draws: int = 400, seed: int = 0
    ) -> pd.DataFrame:
        """The percentage of each ``response``'s ``horizon``-step error variance that goes with each ``shock``."""
        shares = dynamics.variance_shares(self._var, horizon, draws, seed)
        return summarised({"response": self._var.names, "shock": self._var.names}, shares, level)

    @_options.spell_checked
    def connectedness(self, horizon: int = 10, *, level: float = 0.9, draws: int = 400, seed: int = 0) -> pd.DataFrame:
        """Diebold and Yilmaz's ``measure``: percentages ``from`` and ``to`` the others, ``net``, and the ``total``."""
        names = self._var.names
        spillovers = dynamics.variance_shares(self._var, horizon, draws, seed) * (1 - np.eye(len(names)))
        received = spillovers.sum(axis=2)
        given = spillovers.sum(axis=1)
        measures = np.stack([received, given, given - received], axis=1)
        by_series = summarised({"measure": ["from", "to", "net"], "series": names}, measures, level)
        total = summarised({"measure": ["total"], "series": ["all"]}, received.mean(axis=1, keepdims=True), level)
        return pd.concat([by_series, total], ignore_index=True)

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        var = self._var
        every = var.coefficients
        first = every[every["term"].isin(["intercept", *var.lag_names[: len(var.names)]])]
        caption = "Intercepts and first lags"
        if len(first) > _MOST_SUMMARISED:
            caption += f" ({_MOST_SUMMARISED} of {len(first)})"
        shown = functions(var, first.iloc[:_MOST_SUMMARISED], self._taus(None), level, "pointwise")
        return {f"{caption} with their {self.captions.band(level)}": shown.drop(columns="std_error")}

    @_options.spell_checked
    def plot(
        self,
        *,
        responses: Names | None = None,
        terms: Names | None = None,
        level: float = 0.9,
        band: str = "pointwise",
        ax: Panels = None,
    ) -> "Figure":
        """Draw coefficient functions: by default the first lags, of up to six series."""
        from bayesqlp.plots.quantile_var import plot_functions

        frame = drawn_functions(self._var, responses, terms, level, band)
        series = Series(frame, self.captions.line, self.captions.band(level, band))
        return plot_functions([series], self.stored.record.labels, ax)

    def _portfolio_label(self) -> str:
        """With a unit if all series have the same."""
        unit, *others = {self.stored.record.units.get(name, "") for name in self._var.names}
        return f"Portfolio\n({unit})" if unit and not others else "Portfolio"

    def _plot_paths(
        self, frame: pd.DataFrame, line: str, title: str, options: Mapping[str, object], ax: Panels
    ) -> "Figure":
        from bayesqlp.plots.quantile_var import plot_paths

        record = self.stored.record
        level = _options.probability("level", options.get("level", 0.9))
        series = Series(frame, line, self.captions.band(level, str(options.get("band", "pointwise"))))
        labels = {name: record.axis_label(name) for name in frame["response"].unique()}
        if options.get("weights") is not None:
            labels = {"portfolio": self._portfolio_label()}
        return plot_paths(series, labels, title, record.period, ax)

    def plot_girf(self, shock: str, rank: float = 0.05, *, ax: Panels = None, **options: object) -> "Figure":
        """Draw `girf`, which takes the ``options``."""
        frame = _options.call(self.girf, options, shock, rank)
        title = f"Shock: {self.stored.record.label(shock)} at rank {rank:g}"
        if options.get("kind") == "shift":
            title += ", as a shift"
        return self._plot_paths(frame, "Mean response", title, options, ax)

    def plot_scenario(
        self, ranks: object, baseline: object = None, *, ax: Panels = None, **options: object
    ) -> "Figure":
        """Draw `scenario`, which takes the ``options``."""
        frame = _options.call(self.scenario, options, ranks, baseline)
        title = f"Scenario: {_scenario_words(ranks)}, against {_scenario_words(baseline)}"
        return self._plot_paths(frame, "Scenario less baseline", title, options, ax)

    def plot_connectedness(self, horizon: int = 10, *, ax: Panels = None) -> "Figure":
        """Draw `variance_decomposition` as a table of shares."""
        from bayesqlp.plots.quantile_var import plot_shares

        record = self.stored.record
        names = [record.label(name) for name in self._var.names]
        shares = self.variance_decomposition(horizon)["estimate"].to_numpy().reshape(len(names), -1)
        title = f"Forecast error variance, {record.ahead(horizon)}"
        return plot_shares(pd.DataFrame(shares, names, names), title, ax)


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

    @property
    def active(self) -> pd.DataFrame:
        """The lags whose 90% simultaneous band leaves zero somewhere; no draw is exactly zero."""
        bands = functions(self._var, self._var.coefficients, FINE, 0.9, "simultaneous")
        excludes_zero = ((bands["lower"] > 0) | (bands["upper"] < 0)).to_numpy().reshape(-1, len(FINE))
        return flags_by_lag(self._var, excludes_zero.any(axis=1))


class SQVARComparison(Comparison):
    """What `compare` returns for results of `SQVAR`: its rows are coefficient functions."""

    def _check_alike(self) -> None:
        """Any coefficient functions can be compared."""

    def _rows(self, result: Result) -> pd.DataFrame:
        return cast(SQVARResult, result).coefficients(self._level, self._band).drop(columns="std_error")

    def _short_table(self) -> pd.DataFrame:
        table = self.table()
        return table[table["term"].str.endswith(("intercept", "(t-1)"))].iloc[:_MOST_COMPARED]

    def plot(  # type: ignore[override]
        self, *, responses: Names | None = None, terms: Names | None = None, ax: Panels = None
    ) -> "Figure":
        """All bands on the same axes; the options are those of a single result's ``plot``."""
        from bayesqlp.plots.quantile_var import plot_functions

        frames = {
            name: drawn_functions(fitted_var(result.stored), responses, terms, self._level, self._band)
            for name, result in self._results.items()
        }
        return plot_functions(self._series(frames), self._first.stored.record.labels, ax)


def placebo_slopes(replaced: Sequence[str], terms: Sequence[str], result: Result, level: float) -> pd.DataFrame:
    """The bands of the ``replaced`` series' lags, which are these ``terms``, in the equations of the others."""
    slopes = cast(SQVARResult, result).coefficients(level)
    return slopes[slopes["term"].isin(terms) & ~slopes["response"].isin(replaced)]
