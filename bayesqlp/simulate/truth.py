"""True quantile responses of a simulator, from its potential outcomes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.data.outcomes import OUTCOMES, OVER_A_YEAR, Outcome
from bayesqlp.errors import SpecificationError
from bayesqlp.simulate.process import Process, advance, draw_errors, stationary_histories, variable_index

_FUTURES = 2000  # per history; enough to put a tail quantile's bias far below its noise
_MOST_HISTORIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class _Estimand:
    """The response to simulate. ``shock`` and ``response`` are positions among the process's variables."""

    process: Process
    shock: int
    response: int
    horizon: int
    taus: tuple[float, ...]
    outcome: str


class _Scenario(NamedTuple):
    """The futures under one value of the shock's error at horizon 0."""

    quantiles: Array  # of the outcome, (tau, horizon)
    impact: float  # the mean of the shock variable at horizon 0
    final_past: Array  # (path, lag, state) after the last horizon


@_options.spell_checked
def true_response(
    process: Process,
    *,
    response: str,
    shock: str,
    horizon: int = 20,
    quantiles: float | Iterable[float] = (0.1, 0.5, 0.9),
    outcome: str = "level",
    kind: str = "conditional",
    paths: int = 1_000_000,
    seed: int = 0,
) -> pd.DataFrame:
    """The effect of a unit rise in ``shock`` on the quantiles of ``response``.

    The same futures are simulated twice, with the shock's structural error raised and lowered at horizon 0, and the
    change in each quantile is divided by the change in the shock variable.

    Parameters
    ----------
    kind
        ``"conditional"``: quantiles given the past, the shock and the variables ordered before it (Ruzicka 2024,
        Definition 1), with the error moved by 0.5 either way and the effect averaged over histories.
        ``"unconditional"``: quantiles over all histories with the error set to -1 and +1 (Wojciechowski 2026).
    paths
        Simulated futures in all. Linear processes are exact with any number.

    Returns
    -------
    A frame with ``response``, ``shock``, ``tau``, ``horizon`` and ``truth``.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> truth = bq.simulate.true_response(
    ...     bq.simulate.gaussian_var(), response="y", shock="x", horizon=2, quantiles=0.1, paths=2000)
    >>> truth["truth"].round(2).tolist()
    [0.0, -0.5, -0.5]
    """
    taus = _options.quantiles(quantiles)
    horizon = _options.integer("horizon", horizon)
    outcome = _options.choice("outcome", outcome, [each for each in OUTCOMES if each not in OVER_A_YEAR])
    kind = _options.choice("kind", kind, ("conditional", "unconditional"))
    paths = _options.integer("paths", paths, _FUTURES)
    rng = generator(_options.integer("seed", seed), "truth")
    estimand = _Estimand(
        process,
        shock=variable_index(process, shock),
        response=variable_index(process, response),
        horizon=horizon,
        taus=taus,
        outcome=outcome,
    )
    if kind == "conditional":
        effects = _conditional_effects(estimand, rng, paths)
    else:
        effects = _unconditional_effects(estimand, rng, paths)
    truth = np.mean(effects, axis=0)  # (tau, horizon)
    index = pd.MultiIndex.from_product(
        [[response], [shock], taus, range(horizon + 1)], names=["response", "shock", "tau", "horizon"]
    )
    return pd.DataFrame({"truth": truth.ravel()}, index).reset_index()


def _conditional_effects(estimand: _Estimand, rng: np.random.Generator, paths: int) -> list[Array]:
    """The effect (tau, horizon) after each of many histories."""
    up_to_shock = slice(estimand.shock + 1)
    effects = []
    for history in stationary_histories(estimand.process, rng, paths // _FUTURES):
        past = np.repeat(history[None], _FUTURES, axis=0)
        errors = draw_errors(estimand.process, rng, estimand.horizon + 1, _FUTURES)
        # On impact, all futures share the errors of the shock and of the variables ordered before it.
        errors[0, :, up_to_shock] = errors[0, 0, up_to_shock]
        drawn_error = errors[0, 0, estimand.shock]
        lowered = _simulate(estimand, past, errors, shock_error=drawn_error - 0.5)
        raised = _simulate(estimand, past, errors, shock_error=drawn_error + 0.5)
        effects.append(_unit_effect(estimand, lowered, raised))
    return effects


def _unconditional_effects(estimand: _Estimand, rng: np.random.Generator, paths: int) -> list[Array]:
    """The effect (tau, horizon) in each batch of histories, which have one future each."""
    batch_size = min(paths, _MOST_HISTORIES_AT_ONCE)
    past = stationary_histories(estimand.process, rng, batch_size)
    effects = []
    for _ in range(paths // batch_size):
        errors = draw_errors(estimand.process, rng, estimand.horizon + 1, batch_size)
        lowered = _simulate(estimand, past, errors, shock_error=-1.0)
        raised = _simulate(estimand, past, errors, shock_error=1.0)
        effects.append(_unit_effect(estimand, lowered, raised))
        past = raised.final_past  # spares the next batch a burn-in
    return effects


def _simulate(estimand: _Estimand, past: Array, errors: Array, shock_error: float) -> _Scenario:
    """Run on from ``past`` under ``errors`` (horizon, path, variable), into which ``shock_error`` is written."""
    errors[0, :, estimand.shock] = shock_error
    values, final_past = advance(estimand.process, past, errors)
    outcomes = _outcomes(values[:, :, estimand.response], past[:, 0, estimand.response], estimand.outcome)
    return _Scenario(
        quantiles=np.quantile(outcomes, estimand.taus, axis=1),
        impact=values[0, :, estimand.shock].mean(),
        final_past=final_past,
    )


def _outcomes(levels: Array, last_level: Array, outcome: str) -> Array:
    """The outcomes (horizon, path) of ``levels`` of that shape; ``last_level`` (path) is the one before them."""
    series = np.vstack([last_level, levels])
    weights = [Outcome(outcome).weights(horizon) for horizon in range(len(levels))]
    return np.array([sum(weight * series[1 + lead] for lead, weight in own.items()) for own in weights])


def _unit_effect(estimand: _Estimand, lowered: _Scenario, raised: _Scenario) -> Array:
    """The change in each quantile (tau, horizon) per unit change in the shock variable."""
    if raised.impact == lowered.impact:
        shock = estimand.process.variables[estimand.shock]
        raise SpecificationError(f"The error of {shock!r} does not move it on impact, so there is no unit shock.")
    return (raised.quantiles - lowered.quantiles) / (raised.impact - lowered.impact)
