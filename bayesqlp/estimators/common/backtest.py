"""Forecasts made as they could have been at the time."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, resolve_seed, stream_tasks
from bayesqlp._types import Array, Json
from bayesqlp.data.dates import label
from bayesqlp.data.ranges import row_of
from bayesqlp.data.series import outcomes
from bayesqlp.errors import BayesQLPError, BayesQLPWarning, DataError, SpecificationError
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.inputs import Inputs, record_of
from bayesqlp.estimators.common.methods import FITS
from bayesqlp.results.backtest import SCORED, Backtest
from bayesqlp.results.forecast import Forecast

# Only the posterior's mean is scored, which needs far shorter chains than a published band does.
_SAMPLE = {"draws": 200, "chains": 1, "tune": 200, "thin": 2, "check": False}
_DEFAULT_HORIZON = 4  # of a model that can forecast any


@dataclass(frozen=True)
class Forecaster:
    """What a backtest needs to know of a model."""

    inputs: Inputs
    outcomes: Mapping[str, str]  # the kind of each response's
    longest_horizon: int | None  # None if it has no limit
    has_every_quantile: bool
    has_dummies: bool
    rebuild: Callable[[pd.DataFrame], Estimator]  # the same specification on a stretch of ``inputs.frame``
    forecast: Callable[..., Forecast]  # of a result, from its last date up to a horizon


class _Forecasts(Protocol):
    def _forecaster(self) -> Forecaster: ...


@dataclass(frozen=True)
class _Plan:
    forecaster: Forecaster
    window: int | None
    horizon: int
    sample: Mapping[str, Json] | None  # the options of sample(); None for fit()
    seed: int


class _Origin(NamedTuple):
    quantiles: Array  # (model or benchmark, response, horizon, the model's taus and then SCORED)
    warnings: list[str]


def _outcomes(plan: _Plan, frame: pd.DataFrame) -> Array:
    """(response, horizon from 1, date)."""
    kinds = plan.forecaster.outcomes
    return np.array([outcomes(frame[name].to_numpy(), kind, plan.horizon)[1:] for name, kind in kinds.items()])


def _benchmark(plan: _Plan, stretch: pd.DataFrame, taus: Array) -> Array:
    """(response, horizon, tau): what is known of the outcome at the origin, plus the rest's unconditional quantile."""
    known = np.zeros((len(plan.forecaster.outcomes), 1, len(stretch)))
    for response, (name, kind) in enumerate(plan.forecaster.outcomes.items()):
        if kind != "level":
            known[response] = outcomes(stretch[name].to_numpy(), kind, 0)
    rest = np.nanquantile(_outcomes(plan, stretch) - known, taus, axis=2)
    return known[..., -1:] + np.moveaxis(rest, 0, -1)


def _forecast_from(plan: _Plan, stretch: pd.DataFrame) -> tuple[Forecast, list[str]]:
    """The forecast of a model that has seen only this ``stretch``, and what it warned of."""
    last_date = label(stretch.index[-1])
    options = {"seed": int(generator(plan.seed, last_date).integers(2**62)), "n_jobs": 1, "progress": False}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesQLPWarning)
            model = plan.forecaster.rebuild(stretch)
            if plan.sample is None:
                result = _options.call(model.fit, {**FITS["factored"], **options})
            else:
                result = _options.call(model.sample, {**plan.sample, **options})
            forecast = plan.forecaster.forecast(result, plan.horizon)
    except BayesQLPError as error:
        raise type(error)(f"In the window that ends in {last_date}: {error}") from error
    return forecast, [str(each.message) for each in caught if issubclass(each.category, BayesQLPWarning)]


def _at_origin(plan: _Plan, row: int) -> _Origin | None:
    """None if a regressor is missing there."""
    inputs = plan.forecaster.inputs
    first = 0 if plan.window is None else row + 1 - plan.window
    stretch = inputs.frame.iloc[first : row + 1]
    forecast, warned = _forecast_from(plan, stretch)
    fitted = forecast.quantiles()
    if fitted["origin"].iloc[-1] != stretch.index[-1]:
        return None
    shape = (len(plan.forecaster.outcomes), plan.horizon, -1)
    own = fitted["estimate"].to_numpy().reshape(shape)
    # Too few quantiles for a whole distribution leave only the pinball losses.
    distribution = np.full((*own.shape[:2], len(SCORED)), np.nan)
    if len(inputs.quantiles) >= 3 or plan.forecaster.has_every_quantile:
        distribution = forecast.quantiles(SCORED)["estimate"].to_numpy().reshape(shape)
    of_model = np.concatenate([own, distribution], axis=2)
    of_benchmark = _benchmark(plan, stretch, np.append(inputs.taus, SCORED))
    return None if np.isnan(of_benchmark).any() else _Origin(np.array([of_model, of_benchmark]), warned)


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
    dimensions = ("origin", "source", "response", "horizon")
    return xr.Dataset(
        {
            "quantiles": ((*dimensions, "tau"), own),
            "distribution": ((*dimensions, "scored"), distribution),
            "outcome": (("response", "horizon", "origin"), _outcomes(plan, inputs.frame)[..., list(origins)]),
        },
        {
            "origin": list(origins),
            "response": list(plan.forecaster.outcomes),
            "horizon": range(1, plan.horizon + 1),
            "tau": list(inputs.quantiles),
        },
    )


def _description(plan: _Plan, method: str, origins: Mapping[int, _Origin], skipped: int) -> list[str]:
    dates = plan.forecaster.inputs.frame.index[list(origins)]
    windows = "expanding windows" if plan.window is None else f"rolling windows of {plan.window} periods"
    lacking = f"; {skipped} origins lack a regressor or their own outcome" if skipped else ""
    lines = [
        f"{len(origins)} {method} forecasts from {label(dates[0])} to {label(dates[-1])}, on {windows}{lacking}.",
        "The benchmark is the outcome's unconditional quantile in the same window.",
    ]
    if set(plan.forecaster.outcomes.values()) != {"level"}:
        lines.append("Of a sum or a change, it too knows the part up to the origin.")
    if plan.forecaster.has_dummies:
        lines.append("The dummies' dates are hindsight.")
    warned = [origin.warnings for origin in origins.values() if origin.warnings]
    if warned:
        lines.append(f"{len(warned)} windows warned, the last: {warned[-1][0]}")
    return lines


@_options.spell_checked
def backtest(
    self: _Forecasts,
    start: object = None,
    *,
    end: object = None,
    window: int | None = None,
    step: int = 1,
    horizon: int | None = None,
    method: str = "frequentist",
    sample: Mapping[str, Json] | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Backtest:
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
    """
    forecaster = self._forecaster()
    horizon = _checked_horizon(horizon, forecaster.longest_horizon)
    window = _options.optional_integer("window", window, 10)
    rows = _origin_rows(forecaster.inputs.frame.index, start, end, window, _options.integer("step", step, 1))
    sample = _sample_options(method, sample)
    seed = None if sample is None else resolve_seed(seed)
    plan = _Plan(forecaster, window, horizon, sample, seed or 0)

    tasks = [(plan, row) for row in rows]
    found = list(stream_tasks(_at_origin, tasks, len(tasks), Workers(n_jobs, progress), "Backtest", "processes"))
    origins = {row: origin for row, origin in zip(rows, found, strict=True) if origin is not None}
    if not origins:
        raise DataError("A regressor is missing at every origin.")
    lines = _description(plan, method, origins, len(rows) - len(origins))
    options = {"window": window, "step": rows.step, "method": method, "seed": seed, **(sample or {})}
    return Backtest(record_of(forecaster.inputs, lines, "", options), _arrays(plan, origins), forecaster.inputs.frame)
