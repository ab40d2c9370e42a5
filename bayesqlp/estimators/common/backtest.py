"""Forecasts made as they could have been at the time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, resolve_seed, stream_tasks
from bayesqlp._types import Array, Json
from bayesqlp.bayes.priors import has_horseshoe
from bayesqlp.data.dates import label
from bayesqlp.data.outcomes import Outcome, stacked_outcomes
from bayesqlp.data.panel import between_periods, by_unit, dates_of, is_panel, units_of
from bayesqlp.data.preparation import Preparation
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import BayesQLPError, DataError, SpecificationError, collected_warnings, warn
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.inputs import Inputs, record_of
from bayesqlp.estimators.common.methods import FITS
from bayesqlp.results.backtest import SCORED, Backtest
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.panel_forecast import PanelForecast

# Only the posterior's mean is scored, which needs far shorter chains than a published band does.
_SAMPLE = {"draws": 200, "chains": 1, "tune": 200, "thin": 2, "check": False}
_DEFAULT_HORIZON = 4  # of a model that can forecast any
BacktestT_co = TypeVar("BacktestT_co", bound=Backtest, covariant=True)


@dataclass(frozen=True)
class Forecaster:
    """What a backtest needs to know of a model."""

    inputs: Inputs
    outcomes: Mapping[str, Outcome]  # by response
    longest_horizon: int | None  # None if it has no limit
    has_every_quantile: bool
    has_dummies: bool
    rebuild: Callable[[pd.DataFrame], Estimator]  # the same specification on a stretch of ``inputs.frame``
    forecast: Callable[..., Forecast | PanelForecast]  # of a result, from its last date up to a horizon


class _Forecasts(Protocol[BacktestT_co]):
    @property
    def _backtest(self) -> type[BacktestT_co]: ...

    def _forecaster(self) -> Forecaster: ...


@dataclass(frozen=True)
class _Plan:
    forecaster: Forecaster
    window: int | None
    horizon: int
    sample: Mapping[str, Json] | None  # the options of sample(); None for fit()
    seed: int


class _Origin(NamedTuple):
    # (model or benchmark, unit, response, horizon, the model's taus and then SCORED); NaN for a unit without a forecast
    quantiles: Array
    warnings: list[str]


def _outcomes(plan: _Plan, frame: pd.DataFrame, part: Callable[[Outcome, Array, int], Array] = Outcome.of) -> Array:
    """(unit, response, horizon from 1, date), or a ``part`` of them. One series is a single unit."""
    series = [(outcome, by_unit(frame[name]).T) for name, outcome in plan.forecaster.outcomes.items()]
    return np.moveaxis(stacked_outcomes(series, range(1, plan.horizon + 1), part), 0, -1)


def _benchmark(plan: _Plan, stretch: pd.DataFrame, taus: Array) -> Array:
    """(unit, response, horizon, tau): what is known of the outcome at the origin, plus the rest's own past quantile."""
    known = _outcomes(plan, stretch, Outcome.known)
    rest = _outcomes(plan, stretch) - known
    seen = ~np.isnan(rest).all(axis=-1)
    quantiles = np.full((*seen.shape, len(taus)), np.nan)
    quantiles[seen] = np.nanquantile(rest[seen], taus, axis=-1).T
    return known[..., -1:] + quantiles


def _forecast_from(plan: _Plan, stretch: pd.DataFrame) -> tuple[Forecast | PanelForecast, list[str]]:
    """The forecast of a model that has seen only this ``stretch``, and what it warned of."""
    last_date = label(dates_of(stretch)[-1])
    options = {"seed": int(generator(plan.seed, last_date).integers(2**62)), "n_jobs": 1, "progress": False}
    try:
        with collected_warnings() as warned:
            model = plan.forecaster.rebuild(stretch)
            if plan.sample is None:
                result = _options.call(model.fit, {**FITS["factored"], **options})
            else:
                result = _options.call(model.sample, {**plan.sample, **options})
            forecast = plan.forecaster.forecast(result, plan.horizon)
    except BayesQLPError as error:
        raise type(error)(f"In the window that ends in {last_date}: {error}") from error
    return forecast, warned


def _from_last_date(table: pd.DataFrame, stretch: pd.DataFrame, shape: tuple[int, ...]) -> Array:
    """A forecast's quantiles over (unit, *``shape``), with NaN for a unit whose last origin is an earlier one."""
    units = units_of(stretch)
    rows = table[table["origin"] == dates_of(stretch)[-1]]
    places = units.get_indexer(rows["unit"].unique()) if "unit" in rows else np.arange(min(len(rows), 1))
    quantiles = np.full((len(units), *shape), np.nan)
    quantiles[places] = rows["estimate"].to_numpy().reshape(len(places), *shape)
    return quantiles


def _at_origin(plan: _Plan, row: int) -> _Origin | None:
    """None if every unit lacks a regressor there."""
    inputs = plan.forecaster.inputs
    stretch = between_periods(inputs.frame, 0 if plan.window is None else row + 1 - plan.window, row)
    forecast, warned = _forecast_from(plan, stretch)
    shape = (len(plan.forecaster.outcomes), plan.horizon)
    own = _from_last_date(forecast.quantiles(), stretch, (*shape, len(inputs.quantiles)))
    # Too few quantiles for a whole distribution leave only the pinball losses.
    distribution = np.full((*own.shape[:3], len(SCORED)), np.nan)
    if len(inputs.quantiles) >= 3 or plan.forecaster.has_every_quantile:
        distribution = _from_last_date(forecast.quantiles(SCORED), stretch, (*shape, len(SCORED)))
    of_model = np.concatenate([own, distribution], axis=3)
    of_benchmark = _benchmark(plan, stretch, np.append(inputs.taus, SCORED))
    lacking = np.isnan(own).any(axis=(1, 2, 3)) | np.isnan(of_benchmark).any(axis=(1, 2, 3))
    if lacking.all():
        return None
    return _Origin(np.where(lacking[:, None, None, None], np.nan, [of_model, of_benchmark]), warned)


def _checked_horizon(horizon: int | None, longest: int | None) -> int:
    if horizon is None:
        horizon = _DEFAULT_HORIZON if longest is None else longest
    horizon = _options.integer("horizon", horizon, 1)
    if longest is not None and horizon > longest:
        raise SpecificationError(f"horizon must be at most the model's, {longest}.")
    return horizon


def _origin_rows(dates: pd.Index, start: object, end: object, window: int | None, step: int) -> range:
    earliest = 0 if window is None else window - 1
    latest = len(dates) - 2
    first = max(len(dates) // 2, earliest) if start is None else row_of(dates, start)
    last = latest if end is None else min(latest, row_of(dates, end))
    if not earliest <= first <= last:
        raise DataError("No origin has both a whole window before it and an outcome after it. Change start or window.")
    return range(first, last + 1, step)


def _sample_options(method: str, sample: Mapping[str, Json] | None) -> Mapping[str, Json] | None:
    sampled = _options.choice("method", method, ("frequentist", "posterior")) == "posterior"
    if sample and (not sampled or {"seed", "n_jobs", "progress"} & set(sample)):
        raise SpecificationError("sample needs method='posterior', and takes no seed, n_jobs or progress.")
    return {**_SAMPLE, **(sample or {})} if sampled else None


def _arrays(plan: _Plan, origins: Mapping[int, _Origin]) -> xr.Dataset:
    inputs = plan.forecaster.inputs
    own, distribution = np.split(np.array([each.quantiles for each in origins.values()]), [len(inputs.taus)], axis=-1)
    dimensions = ("origin", "source", "unit", "response", "horizon")
    arrays = xr.Dataset(
        {
            "quantiles": ((*dimensions, "tau"), own),
            "distribution": ((*dimensions, "scored"), distribution),
            "outcome": ((*dimensions[2:], "origin"), _outcomes(plan, inputs.frame)[..., list(origins)]),
        },
        {
            "origin": list(origins),
            "response": list(plan.forecaster.outcomes),
            "horizon": range(1, plan.horizon + 1),
            "tau": list(inputs.quantiles),
        },
    )
    return arrays if is_panel(inputs.frame) else arrays.squeeze("unit")


def _description(plan: _Plan, method: str, origins: Mapping[int, _Origin], skipped: int) -> list[str]:
    dates = dates_of(plan.forecaster.inputs.frame)[list(origins)]
    windows = "expanding windows" if plan.window is None else f"rolling windows of {plan.window} periods"
    lacking = f"; {skipped} origins lack a regressor or their own outcome" if skipped else ""
    lines = [
        f"{len(origins)} {method} forecasts from {label(dates[0])} to {label(dates[-1])}, on {windows}{lacking}.",
        "The benchmark is the outcome's unconditional quantile in the same window.",
    ]
    if any(own.is_partly_known for own in plan.forecaster.outcomes.values()):
        lines.append("Of a sum or a change, it too knows the part up to the origin.")
    if plan.forecaster.has_dummies:
        lines.append("The dummies' dates are hindsight.")
    warned = [origin.warnings for origin in origins.values() if origin.warnings]
    if warned:
        lines.append(f"{len(warned)} windows warned, the last: {warned[-1][0]}")
    return lines


@_options.spell_checked
def backtest(
    self: _Forecasts[BacktestT_co],
    start: object = None,
    *,
    end: object = None,
    window: int | None = None,
    step: int = 1,
    horizon: int | None = None,
    method: str = "frequentist",
    sample: Mapping[str, Json] | None = None,
    recalibrate: bool = False,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> BacktestT_co:
    """Refit at each origin on the data up to it, selection and scaling included, and score the forecasts.

    Parameters
    ----------
    start, end, step
        The first and the last origin, by default the sample's middle and its end, and the periods between two.
    window
        The length of a rolling window; by default it expands.
    horizon
        The last one that is scored: by default the model's, or 4 for `SQVAR`.
    method, sample
        ``"frequentist"``, or ``"posterior"`` for its mean, with these options for ``sample()``.
    recalibrate
        Return `Backtest.recalibrated`, whose forecasts have learnt from the errors of the earlier ones.
    """
    recalibrate = _options.flag("recalibrate", recalibrate)
    forecaster = self._forecaster()
    if forecaster.outcomes.keys() & forecaster.inputs.preparation.factor_groups.keys():
        raise SpecificationError("A response that is a factor has no backtest: each window would define it anew.")
    horizon = _checked_horizon(horizon, forecaster.longest_horizon)
    window = _options.optional_integer("window", window, 10)
    rows = _origin_rows(dates_of(forecaster.inputs.frame), start, end, window, _options.integer("step", step, 1))
    sample = _sample_options(method, sample)
    if sample is None and has_horseshoe(forecaster.inputs.priors):
        warn("This backtest scores fit(), which selects a few controls. For the horseshoe, pass method='posterior'.")
    seed = None if sample is None else resolve_seed(seed)
    plan = _Plan(forecaster, window, horizon, sample, seed or 0)

    tasks = [(plan, row) for row in rows]
    found = list(stream_tasks(_at_origin, tasks, len(tasks), Workers(n_jobs, progress), "Backtest", "processes"))
    origins = {row: origin for row, origin in zip(rows, found, strict=True) if origin is not None}
    if not origins:
        raise DataError("A regressor is missing at every origin.")
    lines = _description(plan, method, origins, len(rows) - len(origins))
    options = {"window": window, "step": rows.step, "method": method, "seed": seed, **(sample or {})}
    # Each window has prepared its own data, so the whole sample's factors are no part of the record.
    inputs = replace(forecaster.inputs, preparation=Preparation())
    scored = self._backtest(record_of(inputs, lines, "", options), _arrays(plan, origins), inputs.frame)
    return scored.recalibrated() if recalibrate else scored
