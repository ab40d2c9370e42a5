"""A fitted quantile VAR's forecasts, free and under stress."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, WholeNumbers
from bayesqlp.data.outcomes import Outcome
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.sqvar.assumptions import Assumptions, Paths, beyond_bounds, checked_assumptions, sentences
from bayesqlp.estimators.sqvar.exogenous import exogenous_notes, given_values, nothing_fixed
from bayesqlp.estimators.sqvar.simulation import (
    Accumulation,
    Simulation,
    check_recursive,
    over_draws,
    path_quantiles,
    warn_if_dropped,
    with_outcome,
)
from bayesqlp.estimators.sqvar.starts import Start, dated_start, typical_start
from bayesqlp.estimators.sqvar.system import FittedVAR, fitted_var
from bayesqlp.inference.quantile_var import System
from bayesqlp.inference.skewed_t import tabulated
from bayesqlp.inference.splines import midpoints
from bayesqlp.results.base import Result
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.record import Record
from bayesqlp.results.stress import Arm, StressTest

_LEAST_SPREAD = 0.15  # of the usual one
_TAUS = np.concatenate([[0.0002, 0.002], midpoints(100), [0.998, 0.9998]])


def _known_part(outcome: Outcome, history: pd.Series, horizons: range) -> Array:
    """(horizon): what the ``history`` up to the origin adds to the outcome."""
    latest_first = history.iloc[::-1].reset_index(drop=True)
    known = []
    for horizon in horizons:
        weights = {-lead: weight for lead, weight in outcome.weights(horizon).items() if lead <= 0}
        known.append(latest_first.reindex(list(weights)).to_numpy() @ np.array(list(weights.values())))
    if np.isnan(known).any():
        raise DataError(f"outcome={outcome.kind!r} needs values of {history.name} before the origin that are missing.")
    return np.array(known)


@dataclass(frozen=True)
class _Outlook:
    """What the arms of a stress test share."""

    var: FittedVAR
    start: Start
    horizons: range
    record: Record  # with the outcomes
    simulation: Simulation

    @property
    def outcomes(self) -> list[Outcome]:
        return [self.record.outcome(name) for name in self.var.names]

    @property
    def row(self) -> int:
        return len(self.start.history) - 1

    def drive(self, assumed: Assumptions) -> tuple[Array, Array]:
        """The ``basis`` and the ``given`` of `System.simulate`."""
        var = self.var
        ranks = var.copula.ranks(self.simulation.noise(var, len(self.horizons)))
        fixed = assumed.ranks[:, None]
        basis = var.system.basis(np.where(np.isnan(fixed), ranks, fixed))
        return basis, self.simulation.given(var, self.start, assumed.values)

    def arm(self, basis: Array, given: Array, notes: Sequence[str] = ()) -> Arm:
        var = self.var
        accumulate = Accumulation(self.outcomes, self.horizons)

        def mean_and_quantiles(system: System, _: object) -> Array:
            paths = accumulate(system.simulate(self.start.past(var), basis, given))
            return np.dstack([paths.mean(axis=2), path_quantiles(paths, _TAUS)]).swapaxes(0, 1)

        table = over_draws(var, mean_and_quantiles, self.simulation.draws, self.simulation.seed)
        history = var.stored.data.iloc[: self.row + 1]
        known = [
            _known_part(own, history[name], self.horizons) for own, name in zip(self.outcomes, var.names, strict=True)
        ]
        table += np.array(known)[..., None]
        if var.stored.groups:
            table = np.concatenate([table.mean(axis=0, keepdims=True), table])
        notes = [*notes, *exogenous_notes(var), f"Simulated from {basis.shape[3]} paths."]
        return Arm(self._predictions(table[..., 1:], notes), table[..., 0])

    def _first_spreads(self, start: Start) -> Array:
        """(series): from the 10% to the 90% quantile, one period after ``start``."""
        var = self.var
        basis = var.system.basis(var.copula.ranks(self.simulation.noise(var, 1)))
        given = given_values(var, replace(start, row=None), nothing_fixed(var, 1), 1, None)
        lower, upper = np.quantile(var.system.simulate(start.past(var), basis, given)[0], [0.1, 0.9], axis=1)
        return upper - lower

    def collapse_warnings(self) -> Iterator[str]:
        shares = self._first_spreads(self.start) / self._first_spreads(typical_start(self.var))
        if shares.min() < _LEAST_SPREAD:
            name = self.var.names[shares.argmin()]
            yield (
                f"From this origin the quantiles of {name} nearly meet, at {shares.min():.0%} "
                "of their usual spread. That tells of extreme regressors more than of certainty, so distrust it."
            )

    def free_arm(self) -> Arm:
        free = nothing_fixed(self.var, len(self.horizons))
        return self.arm(*self.drive(Assumptions(free, free[:, : len(self.var.names)])))

    def _predictions(self, quantiles: Array, notes: Sequence[str]) -> Predictions:
        """From ``quantiles`` (1 + draw, series, horizon, tau)."""
        data = self.var.stored.data
        series = {name: (own, data[name].to_numpy()) for name, own in zip(self.var.names, self.outcomes, strict=True)}
        happened = [own.of(values, self.horizons[-1])[1:, self.row] for own, values in series.values()]
        past = {name: own.of(values, 0)[0] for name, (own, values) in series.items() if own.continues_the_past}
        return Predictions(
            quantiles=lambda _, taus: tabulated(_TAUS, quantiles, taus),
            origins=data.index[self.row : self.row + 1],
            responses=self.var.names,
            horizons=self.horizons,
            taus=self.var.stored.taus,
            outcomes=np.array([happened]),
            past=pd.DataFrame(past, data.index),
            record=self.record,
            notes=notes,
        )


def _outlook(
    var: FittedVAR, origin: object, horizon: int, outcome: str | Mapping[str, str], simulation: Simulation
) -> _Outlook:
    horizons = range(1, _options.integer("horizon", horizon, 1) + 1)
    outlook = _Outlook(var, dated_start(var, origin), horizons, with_outcome(var, outcome), simulation)
    give_warnings(outlook.collapse_warnings())
    return outlook


@_options.spell_checked
def forecast(
    self: Result,
    origin: object = None,
    *,
    horizon: int = 12,
    horizons: WholeNumbers | None = None,
    outcome: str | Mapping[str, str] = "level",
    paths: int | None = None,
    draws: int = 200,
    seed: int = 0,
) -> Forecast:
    """The distribution of each series, or an ``outcome`` of it, 1 to ``horizon`` periods after ``origin``.

    ``horizons`` names the ones that are wanted instead.
    """
    chosen = sorted({_options.integer("A horizon", each, 1) for each in _options.any_listed(horizons)})
    if horizons is not None:
        _options.without_effect(forecast, "beside horizons", horizon=horizon)
        if not chosen:
            raise SpecificationError("horizons is empty.")
    last = chosen[-1] if chosen else horizon
    outlook = _outlook(fitted_var(self.stored), origin, last, outcome, Simulation(paths, draws, seed))
    predictions = outlook.free_arm().predictions
    return Forecast(predictions.at_horizons(chosen) if chosen else predictions)


@_options.spell_checked
def stress(
    self: Result,
    values: Paths = None,
    ranks: Paths = None,
    *,
    horizon: int = 12,
    origin: object = None,
    outcome: str | Mapping[str, str] = "level",
    paths: int | None = None,
    draws: int = 400,
    seed: int = 0,
) -> StressTest:
    """A recursive model's forecast with some series fixed for some periods, beside the forecast without that.

    Parameters
    ----------
    values, ranks
        Paths from horizon 1 on, such as ``{"stress": [0.5, 0.6, None, 0.4]}``. ``None`` and the periods after a path
        are free. Dates in place of a path, such as ``"2008Q3 to 2009Q2"``, stand for history's. Controls and dummies
        take values too.
    origin
        The last date that is known, by default the data's last.
    outcome
        As in `QLP`, such as ``{"growth": "average"}`` for the mean from horizon 1 on. ``values`` are always levels.
    paths, draws, seed
        Simulated paths, which both arms and all draws share; and the posterior draws behind the intervals.
    """
    var = fitted_var(self.stored)
    check_recursive(var, "stress", "scenario")
    outlook = _outlook(var, origin, horizon, outcome, Simulation(paths, draws, seed))
    assumed = checked_assumptions(var, values, ranks, outlook.row, len(outlook.horizons))
    warn_if_dropped(var, assumed.names(var))
    basis, given = outlook.drive(assumed)
    medians = np.median(var.system.simulate(outlook.start.past(var), basis, given), axis=2)
    warnings = [*outlook.record.warnings, *give_warnings(beyond_bounds(var, medians, assumed))]
    warned = replace(outlook, record=replace(outlook.record, warnings=warnings))
    return StressTest(warned.arm(basis, given, list(sentences(var, assumed))), outlook.free_arm())
