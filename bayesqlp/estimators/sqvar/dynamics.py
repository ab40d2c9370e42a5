"""What a fitted quantile VAR implies over time: responses, scenarios, forecasts and connectedness.

Results are (draw, ...): one for each of some posterior draws, or a single one for an estimate.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, run_tasks
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import CoverageWarning, DataError, warn
from bayesqlp.estimators.sqvar.system import FittedVAR
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.quantile_var import System, uniforms
from bayesqlp.inference.skewed_t import tabulated
from bayesqlp.inference.splines import midpoints
from bayesqlp.results.chains import pooled_draws
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.responses import checked_band

_FORECAST_TAUS = np.concatenate([[0.0002, 0.002], midpoints(100), [0.998, 0.9998]])
_ESTIMATE_PATHS = 16384
_POSTERIOR_PATHS = 2048  # for each draw
_SCENARIO_DRAWS = 1000


@dataclass(frozen=True)
class Simulation:
    """As users give them."""

    paths: int | None
    draws: int
    seed: int


@dataclass(frozen=True)
class Shock:
    series: int
    rank: float
    shifts: bool  # whether it only moves all series by the mean effect of that rank, and leaves their spread


def _quantiles(values: Array, taus: Array) -> Array:
    """Over the last axis; sorting once is far quicker than ``np.quantile`` with many taus."""
    return tabulated(midpoints(values.shape[-1]), np.sort(values, axis=-1), taus)


def _over_draws(
    var: FittedVAR, function: Callable[[System, np.random.Generator | None], Array], draws: int, seed: int
) -> Array:
    """``function(system, rng)`` for at most this many evenly spaced draws, or without an rng for the estimate."""
    draws = _options.integer("draws", draws, 20)
    seed = _options.integer("seed", seed)
    if not var.stored.groups:
        return function(var.system, None)[None]
    weights = pooled_draws(var.stored, "spline_weights")
    chosen = weights[np.unique(np.linspace(0, len(weights) - 1, draws).astype(int))]
    tasks = [(replace(var.system, weights=each), generator(seed, "draw", number)) for number, each in enumerate(chosen)]
    return np.array(run_tasks(function, tasks, Workers(-1), "Simulating"))


def summarised(axes: Axes, values: Array, level: float, band: str = "pointwise") -> pd.DataFrame:
    """The mean of ``values`` (draw, *axes) and, if there are several, their band."""
    level, band = checked_band(level, band)
    if len(values) == 1:
        return tidy(axes, estimate=values[0])
    draws_outside = len(values) * (1 - level)
    if draws_outside < 1.99:
        warn(f"{len(values)} draws are too few for a {100 * level:g}% band. Raise draws.", CoverageWarning)
    mean = values.mean(axis=0)
    lower, upper = Uncertainty(mean, values).band(level, band)
    return tidy(axes, estimate=mean, lower=lower, upper=upper)


def _origin_row(var: FittedVAR, origin: object) -> int:
    """By default the last with all its lags."""
    data = var.stored.data
    lags = var.system.lags
    has_all_lags = data.notna().all(axis=1).rolling(lags).sum().to_numpy() == lags
    row = int(np.flatnonzero(has_all_lags)[-1]) if origin is None else row_of(data.index, origin)
    if not has_all_lags[row]:
        raise DataError(f"The {lags} periods up to {label(data.index[row])} are not all in the data.")
    return row


def _past(var: FittedVAR, row: int) -> Array:
    """(lag, series), up to this ``row``."""
    return var.stored.data.to_numpy()[row + 1 - var.system.lags : row + 1]


def _noise(var: FittedVAR, simulation: Simulation, periods: int) -> Array:
    """Independent uniforms (period, path, series + 1)."""
    paths = _POSTERIOR_PATHS if var.stored.groups else _ESTIMATE_PATHS
    if simulation.paths is not None:
        paths = _options.integer("paths", simulation.paths, 16)
    series = len(var.names)
    _options.within_memory("These paths", 24 * paths * periods * series * var.system.spline_count)
    return uniforms(paths, periods, series, generator(_options.integer("seed", simulation.seed), "paths"))


def generalized_responses(
    var: FittedVAR, shock: Shock, horizon: int, taus: Array | None, origin: object, simulation: Simulation
) -> Array:
    """(draw, series, tau, horizon); without ``taus``, that axis holds the mean's."""
    past = _past(var, _origin_row(var, origin))
    noise = _noise(var, simulation, horizon + 1)
    later = var.system.basis(var.copula.ranks(noise))[1:]

    def summary(values: Array) -> Array:
        return values.mean(axis=2, keepdims=True) if taus is None else _quantiles(values, taus)

    def response(system: System, rng: np.random.Generator | None) -> Array:
        copula = var.copula if rng is None else var.copula.perturbed(rng)
        usual = system.simulate(past, system.basis(copula.ranks(noise[:1])))  # (1, series, path)
        shocked = system.simulate(past, system.basis(copula.ranks(noise[:1], (shock.series, shock.rank))))
        if shock.shifts:
            shocked = usual + np.mean(shocked - usual, axis=2, keepdims=True)
        with_shock, without = (summary(system.continued(past, impact, later)) for impact in (shocked, usual))
        return (with_shock - without).transpose(1, 2, 0)

    return _over_draws(var, response, simulation.draws, simulation.seed)


def names_ranks(scenario: object) -> bool:
    """Whether a scenario is given as paths of ranks, and not as a date."""
    return isinstance(scenario, Mapping | pd.DataFrame)


def _rank(given: object) -> float:
    """It may be 0 or 1, as those of ``ranks()`` are for observations beyond the model's most extreme quantiles."""
    is_end = isinstance(given, Real) and not isinstance(given, bool) and given in (0, 1)
    return _options.number("A rank", given) if is_end else _options.probability("A rank", given)


def _given_ranks(var: FittedVAR, given: Mapping[str, object], periods: int) -> Array:
    _options.known_keys("series", given, var.names)
    ranks = np.full((periods, len(var.names)), 0.5)
    for name, path in given.items():
        own = [_rank(rank) for rank in _options.listed(path)][:periods]
        ranks[: len(own), var.names.index(name)] = own
    return ranks


def _historical_ranks(var: FittedVAR, start: object, periods: int) -> Array:
    first = row_of(var.stored.data.index, start)
    ranks = var.stored.values("ranks")[first : first + periods]
    if len(ranks) < periods or np.isnan(ranks).any():
        raise DataError(f"The ranks of the {periods} periods from {start} are not all known. Shorten the horizon.")
    beyond = int(np.sum((ranks < 0) | (ranks > 1)))
    if beyond:
        warn(
            f"{beyond} of the {ranks.size} observations from {start} lie beyond the model's most extreme quantiles. "
            "They count as ranks 0 and 1, so the scenario is milder than history."
        )
    return np.clip(ranks, 0, 1)


def _rank_path(var: FittedVAR, scenario: object, periods: int) -> Array:
    """(period, series)."""
    if isinstance(scenario, Mapping | pd.DataFrame):
        return _given_ranks(var, dict(scenario), periods)
    return _historical_ranks(var, scenario, periods)


def scenario_paths(
    var: FittedVAR, scenario: object, baseline: object, horizon: int, origin: object, mixing: Array
) -> Array:
    """(draw, row of ``mixing``, horizon, [scenario, baseline]), for the combinations ``mixing @ series``."""
    ranks = [_rank_path(var, each, horizon + 1) for each in (scenario, {} if baseline is None else baseline)]
    if origin is None and not names_ranks(scenario):
        dates = var.stored.data.index
        origin = dates[row_of(dates, scenario) - 1]
    past = _past(var, _origin_row(var, origin))
    basis = var.system.basis(np.stack(ranks, axis=1))
    return _over_draws(
        var, lambda system, _: (mixing @ system.simulate(past, basis)).swapaxes(0, 1), _SCENARIO_DRAWS, 0
    )


def predictions(var: FittedVAR, origin: object, horizon: int, simulation: Simulation) -> Predictions:
    data = var.stored.data
    row = _origin_row(var, origin)
    past = _past(var, row)
    basis = var.system.basis(var.copula.ranks(_noise(var, simulation, horizon)))

    def quantiles(system: System, _: object) -> Array:
        return _quantiles(system.simulate(past, basis), _FORECAST_TAUS).swapaxes(0, 1)

    table = _over_draws(var, quantiles, simulation.draws, simulation.seed)  # (draw, series, horizon, tau)
    if var.stored.groups:
        table = np.concatenate([table.mean(axis=0, keepdims=True), table])
    happened = [LEVEL.of(values, horizon)[1:, row] for values in data.to_numpy().T]
    return Predictions(
        quantiles=lambda _, taus: tabulated(_FORECAST_TAUS, table, taus),
        origins=data.index[row : row + 1],
        responses=var.names,
        horizons=range(1, horizon + 1),
        taus=var.stored.taus,
        outcomes=np.array([happened]),
        past=data,
        record=var.stored.record,
        notes=[f"Simulated from {basis.shape[3]} paths."],
    )


def variance_shares(var: FittedVAR, horizon: int, draws: int, seed: int) -> Array:
    """(draw, response, shock) in percent. A draw's error covariance comes from the Bayesian bootstrap."""
    horizon = _options.integer("horizon", horizon, 1)
    errors = var.system.errors(var.lagged.x, var.lagged.y)

    def shares(system: System, rng: np.random.Generator | None) -> Array:
        row_weights = None if rng is None else rng.standard_exponential(len(errors))
        return 100 * system.variance_shares(np.atleast_2d(np.cov(errors.T, aweights=row_weights)), horizon)

    return _over_draws(var, shares, draws, seed)
