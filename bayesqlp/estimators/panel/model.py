"""The `PanelQLP` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import Workers, single_blas
from bayesqlp._types import Names
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.panel import panel_series
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.backtest import Forecaster, backtest
from bayesqlp.estimators.common.controls import Controls
from bayesqlp.estimators.common.dummies import Dummies
from bayesqlp.estimators.common.estimator import LAGS_ARE_GIVEN, Estimator
from bayesqlp.estimators.common.impulse import (
    Impulse,
    impulse_arguments,
    projection_impulse,
)
from bayesqlp.estimators.common.inputs import Inputs
from bayesqlp.estimators.common.instruments import instrument_arguments, with_instruments
from bayesqlp.estimators.common.lags import Lags
from bayesqlp.estimators.common.regression_options import regression_arguments, regression_options
from bayesqlp.estimators.common.smooth import SmoothOption
from bayesqlp.estimators.common.state import StateOption, state_columns
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.panel.fit import FitOptions, check_fit_options, fit
from bayesqlp.estimators.panel.forecasting import check_can_forecast
from bayesqlp.estimators.panel.graph import graph
from bayesqlp.estimators.panel.methods import METHODS
from bayesqlp.estimators.panel.problem import PanelOptions, PanelProblem, pose
from bayesqlp.estimators.panel.results import PanelQLPEstimate, PanelQLPPosterior
from bayesqlp.estimators.panel.sample import from_pymc, sample
from bayesqlp.estimators.panel.solve import PanelSolution, solve
from bayesqlp.inference.bootstrap import requested_bootstrap
from bayesqlp.results.panel_backtest import PanelBacktest

if TYPE_CHECKING:
    import pymc as pm


def _names(option: str, given: Names | None) -> tuple[str, ...]:
    return () if given is None else _options.names(option, given)


@dataclass(eq=False, repr=False, kw_only=True)
class PanelQLP(Estimator[PanelProblem, PanelSolution, PanelQLPPosterior]):
    """Quantile local projections for many countries or firms, with fixed effects and bands that survive common shocks.

    Parameters
    ----------
    data
        A long table with one row for each unit and period. Units may have different periods, and gaps.
    unit, time
        The columns or index levels that name a row's unit and its period. ``time`` may be two, such as
        ``["year", "quarter"]``, and by default the dates are found as in a single series.
    response, shock, variables, controls, dummies, lags, max_lags, horizon, quantiles, outcome, shock_size
        As in `QLP`. Lags and leads never cross units. The shock may be common to all of them.
    smooth, state, scale, exclude, trend, seasonal
        As in `QLP`. All units share the trend and the seasons.
    weights
        As in `QLP`, such as each country's population. The common response is then a weighted mean of the units'.
    priors
        As in `QLP`, under ``"irf"``, ``"controls"`` and ``"penalty"``.
    effects
        ``"unit"``, or ``"two_way"`` for date effects too. Those absorb any series that is common to all units.
    pooling
        ``"full"``, or ``"partial"`` to give each unit its own response around the common one.
    standardise
        Columns to centre and scale within each unit. Forecasts are turned back into the data's units.
    interactions
        Characteristics of the units, which do not change over time, and on which the response depends.
    instrument, instrument_lags
        As in `QLPI`. The instrument must be strong.
    jackknife
        Whether the split-panel jackknife removes the bias that effects cause; by default, if there are several units.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> data = bq.simulate.Panel(12).sample(100, seed=1)
    >>> model = bq.PanelQLP(data, unit="unit", time="date", response="y", shock="x", lags=1, horizon=4)
    >>> model.fit().irf().shape
    (15, 7)
    """

    unit: str
    response: Names
    shock: str
    time: Names | None = None
    variables: Sequence[str] | None = None
    controls: Controls = None
    dummies: Dummies = None
    trend: str | int | None = None
    seasonal: bool | int = False
    weights: str | None = None
    lags: Lags = 4
    horizon: int = 20
    shock_size: float | str = 1.0
    outcome: str | Mapping[str, str] = "level"
    smooth: SmoothOption = None
    max_lags: int = 8
    scale: str = "horizon"
    state: StateOption = None
    effects: str = "unit"
    pooling: str = "full"
    standardise: Names | None = None
    interactions: Names | None = None
    instrument: Names | None = None
    instrument_lags: int | None = None
    jackknife: bool | None = None

    _prior_keys: ClassVar[tuple[str, ...]] = ("irf", "controls", "penalty")
    _takes_horseshoe: ClassVar[bool] = True

    def _impulse(self) -> Impulse:
        return with_instruments(projection_impulse(self, self.response), self.instrument, self.instrument_lags)

    def _checked(self) -> dict[str, object]:
        impulse = self._impulse()
        if not isinstance(self.unit, str | int):
            raise SpecificationError(f"unit must be the name of one column, not {self.unit!r}.")
        return {
            **super()._checked(),
            **impulse_arguments(self, impulse),
            **regression_arguments(self),
            **instrument_arguments(self.instrument, impulse),
            "outcome": impulse.outcome,
            "unit": str(self.unit),
            "time": self.time if isinstance(self.time, str) else _names("time", self.time) or None,
            "effects": _options.choice("effects", self.effects, ("unit", "two_way")),
            "pooling": _options.choice("pooling", self.pooling, ("full", "partial")),
            "standardise": _names("standardise", self.standardise) or None,
            "interactions": _names("interactions", self.interactions) or None,
            "jackknife": None if self.jackknife is None else _options.flag("jackknife", self.jackknife),
        }

    def _series(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        return panel_series(table, self.unit, _names("time", self.time), columns)

    def _pose(self) -> PanelProblem:
        if not isinstance(self.lags, str):
            self._warn_if_given(LAGS_ARE_GIVEN, "max_lags")
        impulse = self._impulse()
        options = regression_options(self, impulse)
        panel = PanelOptions(
            two_way=self.effects == "two_way",
            partial_pooling=self.pooling == "partial",
            standardised=_names("standardise", self.standardise),
            interactions=_names("interactions", self.interactions),
        )
        further = [*impulse.in_data(state_columns(options.state)), *panel.interactions]
        inputs = self._inputs([*impulse.columns, *further], impulse.categories)
        return pose(inputs, impulse, options, panel)

    def _jackknifes(self, given: bool | None = None) -> bool:
        chosen = self.jackknife if given is None else _options.flag("jackknife", given)
        return len(self.problem.units) > 1 if chosen is None else chosen

    def _draw_size(self) -> int:
        return super()._draw_size() * (len(self.problem.units) if self.problem.panel.units_differ else 1)

    def _solve(self, workers: Workers) -> PanelSolution:
        return solve(self.problem, workers)

    def _sample(self, settings: Settings) -> PanelQLPPosterior:
        return sample(self.problem, self._solution(settings.workers), self._jackknifes(), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        return graph(self.problem, self._solution(), self._jackknifes(), calibration)

    def _from_pymc(self, draws: UserDraws) -> PanelQLPPosterior:
        return from_pymc(self.problem, self._solution(), self._jackknifes(), draws)

    def _other_priors(self) -> Mapping[str, Self]:
        many = self.problem.many_controls
        if many is None:
            return super()._other_priors()
        return {name: self.replace(priors=priors) for name, priors in many.other_priors().items()}

    def _penalty(self) -> float:
        return self._solution().selection.regressions[0].penalty

    @_options.spell_checked
    def fit(
        self,
        *,
        method: str = "quantile",
        jackknife: bool | None = None,
        bands: str = "closed_form",
        covariance: str = "factored",
        bandwidth: int | None = None,
        replications: int = 1000,
        block_length: int | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> PanelQLPEstimate:
        """Fixed-effects quantile regressions at each horizon, with confidence bands.

        Parameters
        ----------
        method
            ``"quantile"`` minimises the check loss over effects and slopes. ``"location_scale"`` is Machado and Santos
            Silva's (2019) estimator, which suits short panels, but lets no regressor change the skewness.
        jackknife
            Replaces the model's for this fit.
        bands
            ``"closed_form"``, or ``"block_bootstrap"`` or ``"weighted_bootstrap"``, which resample whole dates.
        covariance, bandwidth
            Of the closed form. ``"factored"`` holds under common shocks. ``"hac"`` is Driscoll and Kraay's, with
            bandwidth h at horizon h unless ``bandwidth`` is given, and ``"iid"`` takes the rows as independent; both
            are for comparison, and warn.
        replications, block_length, seed, n_jobs, progress
            Of the bootstraps. The block length is by default estimated from the data.
        """
        workers = Workers(n_jobs, progress)
        bootstrap = requested_bootstrap(bands, replications, block_length, seed, workers)
        _options.choice("covariance", covariance, ("factored", "hac", "iid"))
        self._warn_of_other_bands(bootstrap, replications, block_length, covariance=covariance)
        options = FitOptions(
            method=_options.choice("method", method, METHODS),
            jackknife=self._jackknifes(jackknife),
            covariance=covariance if bootstrap is None else "factored",
            bandwidth=_options.optional_integer("bandwidth", bandwidth),
            bootstrap=bootstrap,
        )
        check_fit_options(self.problem, options)
        with single_blas():
            return fit(self.problem, self._solution(workers), options)

    backtest = backtest
    _backtest: ClassVar[type[PanelBacktest]] = PanelBacktest

    def _forecaster(self) -> Forecaster:
        check_can_forecast(self.effects, self.instrument)
        impulse = self.problem.impulse
        return Forecaster(
            inputs=self.problem.as_given,
            outcomes={name: impulse.outcome_of(name) for name in impulse.responses},
            longest_horizon=self.horizon,
            has_every_quantile=False,
            has_dummies=bool(impulse.dummies),
            rebuild=self._for_backtest,
            forecast=lambda result, horizon: result.forecast(horizons=range(1, horizon + 1), intervals=False),
        )

    def _inputs_as_given(self) -> Inputs:
        return self.problem.as_given
