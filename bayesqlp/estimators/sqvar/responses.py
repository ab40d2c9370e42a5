"""A fitted quantile VAR's responses: structural ones to a shift, and generalized ones to a rank."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesqlp import _options
from bayesqlp._types import Array, Numbers
from bayesqlp.errors import CoverageWarning, warn
from bayesqlp.estimators.common.impulse import checked_size
from bayesqlp.estimators.sqvar.exogenous import nothing_fixed
from bayesqlp.estimators.sqvar.simulation import (
    Accumulation,
    Simulation,
    check_recursive,
    over_draws,
    path_quantiles,
    summarised,
    warn_if_dropped,
    with_outcome,
)
from bayesqlp.estimators.sqvar.starts import Start, dated_start, typical_start, with_initial
from bayesqlp.estimators.sqvar.system import FittedVAR, fitted_var
from bayesqlp.inference.quantile_var import System, residuals
from bayesqlp.inference.splines import midpoints
from bayesqlp.results.base import Result
from bayesqlp.results.frames import Axes

_SMOOTHING = 0.3  # the kernel's reach on either side of a quantile, in normal scores
_MOST_BEYOND = 0.25  # the share of paths that a shock may take beyond the bounds without a warning
_RANK_REMOVES_SPREAD = (
    "Fixing the shock's rank removes its uncertainty, so the tails move inwards whatever the rank is. kind='shift' "
    "gives the response to the same average move with the spread kept; kind='rank' keeps this one without a warning."
)


@dataclass(frozen=True)
class _Shift:
    series: int
    size: float


@dataclass(frozen=True)
class _RankShock:
    series: int
    rank: float
    shifts: bool  # whether it only moves all series by the mean effect of that rank, and leaves their spread


def shift_size(var: FittedVAR, shock: str, shock_size: float | str) -> float:
    """In the series' units."""
    size = checked_size(shock_size)
    if size is not None:
        return size
    errors = residuals(var.system.linear(var.system.weights, None), var.lagged.x, var.lagged.y)
    return float(errors[:, var.names.index(shock)].std())


def _smoothing_weights(paths: int, taus: Array) -> Array:
    """(sorted path, tau). One path's response is noisy, and averaging its neighbours' has a bias of second order."""
    scores = ndtri(midpoints(paths))
    distances = np.abs(scores[:, None] - np.clip(ndtri(taus), scores[0], scores[-1]))
    reach = np.maximum(_SMOOTHING, 2 * distances.min(axis=0))
    weights = np.maximum(1 - (distances / reach) ** 2, 0) * np.gradient(scores)[:, None]
    return weights / weights.sum(axis=0)


def _warn_if_beyond_bounds(var: FittedVAR, shift: _Shift, impact: Array) -> None:
    """``impact`` (path) is the shocked series in the period of the shock."""
    lower, upper = var.system.bounds[:, shift.series]
    share = np.mean((impact < lower) | (impact > upper))
    if share > _MOST_BEYOND:
        warn(
            f"After this shock, {var.names[shift.series]} lies beyond its bounds, {lower:.3g} to {upper:.3g}, on "
            f"{share:.0%} of paths. The excess moves all quantiles alike, so the responses understate any asymmetry. "
            "Use a smaller shock_size, such as 'std', or give the model wider bounds.",
            CoverageWarning,
        )


def _shift_responses(
    var: FittedVAR, shift: _Shift, start: Start, accumulate: Accumulation, taus: Array, simulation: Simulation
) -> Array:
    """(draw, series, tau, horizon)."""
    periods = len(accumulate.horizons)
    past = start.past(var)
    basis = var.system.basis(var.copula.ranks(simulation.noise(var, periods)))
    given = simulation.given(var, start, nothing_fixed(var, periods))
    shifts = np.zeros((periods, len(var.names)))
    shifts[0, shift.series] = shift.size
    _warn_if_beyond_bounds(var, shift, var.system.simulate(past, basis[:1], given[:1], shifts[:1])[0, shift.series])
    smoothing = _smoothing_weights(simulation.path_count(var), taus)

    def response(system: System, _: object) -> Array:
        shocked = np.sort(accumulate(system.simulate(past, basis, given, shifts)))
        usual = np.sort(accumulate(system.simulate(past, basis, given)))
        return ((shocked - usual) @ smoothing).transpose(1, 2, 0)

    return over_draws(var, response, simulation.draws, simulation.seed)


@_options.spell_checked
def irf(
    self: Result,
    shock: str,
    *,
    horizon: int = 20,
    shock_size: float | str = 1.0,
    quantiles: Numbers | None = None,
    origin: object = None,
    initial: Mapping[str, Numbers] | None = None,
    outcome: str | Mapping[str, str] = "level",
    level: float = 0.9,
    band: str = "pointwise",
    std_error: bool = False,
    paths: int | None = None,
    draws: int = 400,
    seed: int = 0,
) -> pd.DataFrame:
    """A recursive model's responses: each quantile after a shift of ``shock`` at horizon 0, less that without it.

    Parameters
    ----------
    shock_size
        In the series' units, or ``"std"`` for one standard deviation of its structural error.
    origin, initial
        By default every series has been at its median. ``origin`` starts from the data up to that date instead, and
        ``initial`` replaces values of either: ``{"stress": 0.5}`` all its lags, and a list the latest ones.
    outcome
        As in `QLP`, such as ``"cumulative"`` for the quantiles of the sum from horizon 0.
    paths, draws, seed
        Simulated paths, which both arms and all draws share; and the posterior draws behind the band.
    """
    var = fitted_var(self.stored)
    check_recursive(var, "irf", "girf")
    series = var.names.index(_options.choice("shock", shock, var.names))
    warn_if_dropped(var, [shock])
    shift = _Shift(series, shift_size(var, shock, shock_size))
    horizons = range(_options.integer("horizon", horizon) + 1)
    taus = var.taus(quantiles)
    start = with_initial(var, typical_start(var) if origin is None else dated_start(var, origin), initial)
    record = with_outcome(var, outcome)
    accumulate = Accumulation([record.outcome(name) for name in var.names], horizons)
    responses = _shift_responses(var, shift, start, accumulate, taus, Simulation(paths, draws, seed))
    axes: Axes = {"response": var.names, "shock": [shock], "tau": taus, "horizon": horizons}
    return summarised(axes, responses, level, band, std_error=_options.flag("std_error", std_error))


def _generalized_responses(
    var: FittedVAR, shock: _RankShock, start: Start, periods: int, taus: Array | None, simulation: Simulation
) -> Array:
    """(draw, series, tau, horizon); without ``taus``, that axis holds the mean's."""
    past = start.past(var)
    noise = simulation.noise(var, periods)
    given = simulation.given(var, start, nothing_fixed(var, periods))
    basis = var.system.basis(var.copula.ranks(noise))

    def summary(system: System, impact: Array) -> Array:
        with_impact = np.broadcast_to(given, (*given.shape[:2], impact.shape[2])).copy()
        with_impact[:1, : system.series] = impact
        values = system.simulate(past, basis, with_impact)
        return values.mean(axis=2, keepdims=True) if taus is None else path_quantiles(values, taus)

    def response(system: System, rng: np.random.Generator | None) -> Array:
        copula = var.copula if rng is None else var.copula.perturbed(rng)
        usual = system.simulate(past, system.basis(copula.ranks(noise[:1])), given[:1])  # (1, series, path)
        shocked = system.simulate(past, system.basis(copula.ranks(noise[:1], (shock.series, shock.rank))), given[:1])
        if shock.shifts:
            shocked = usual + np.mean(shocked - usual, axis=2, keepdims=True)
        return (summary(system, shocked) - summary(system, usual)).transpose(1, 2, 0)

    return over_draws(var, response, simulation.draws, simulation.seed)


@_options.spell_checked
def girf(
    self: Result,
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
    var = fitted_var(self.stored)
    series = var.names.index(_options.choice("shock", shock, var.names))
    rank = _options.probability("rank", rank)
    periods = _options.integer("horizon", horizon) + 1
    taus = None if quantiles is None else var.taus(quantiles)
    if kind is None and taus is not None:
        warn(_RANK_REMOVES_SPREAD)
    shifts = _options.choice("kind", kind or "rank", ("rank", "shift")) == "shift"
    start = dated_start(var, origin)
    simulation = Simulation(paths, draws, seed)
    responses = _generalized_responses(var, _RankShock(series, rank, shifts), start, periods, taus, simulation)
    axes: Axes = {"response": var.names, "shock": [shock], "rank": [rank]}
    if taus is not None:
        axes["tau"] = taus
    return summarised({**axes, "horizon": range(periods)}, responses, level, band)
