"""Ando, Hoshino and Tsay's scenarios: the one path that a fitted quantile VAR takes under given ranks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import DataError
from bayesqlp.estimators.sqvar.exogenous import given_values, nothing_fixed
from bayesqlp.estimators.sqvar.ranks import checked_rank, within_reach
from bayesqlp.estimators.sqvar.simulation import over_draws, summarised
from bayesqlp.estimators.sqvar.starts import Start, dated_start
from bayesqlp.estimators.sqvar.system import FittedVAR, fitted_var
from bayesqlp.inference.quantile_var import System
from bayesqlp.results.base import Result
from bayesqlp.results.frames import Axes

_DRAWS = 1000


class _Arm(NamedTuple):
    ranks: Array  # (period, series)
    given: Array  # (period, column, 1), as `System.simulate` takes it
    first_row: int  # in the data, of the period at horizon 0


def _names_ranks(scenario: object) -> bool:
    """Whether a scenario is given as paths of ranks, and not as a date."""
    return isinstance(scenario, Mapping | pd.DataFrame)


def scenario_words(scenario: object) -> str:
    if scenario is None:
        return "median ranks"
    return "given ranks" if _names_ranks(scenario) else f"ranks from {scenario}"


def _given_arm(var: FittedVAR, given: Mapping[str, object], start: Start, periods: int) -> _Arm:
    """Controls follow their means."""
    _options.known_keys("series", given, var.names)
    ranks = np.full((periods, len(var.names)), 0.5)
    for name, path in given.items():
        own = [checked_rank(rank) for rank in _options.listed(path)][:periods]
        ranks[: len(own), var.names.index(name)] = own
    return _Arm(ranks, given_values(var, start, nothing_fixed(var, periods), 1, None), len(start.history))


def _historical_arm(var: FittedVAR, date: object, periods: int) -> _Arm:
    """Controls and dummies are those of its dates."""
    data = var.stored.data
    first = row_of(data.index, date)
    ranks = var.stored.values("ranks")[first : first + periods]
    given = data.to_numpy()[first : first + periods, :, None].copy()
    if len(ranks) < periods or np.isnan(ranks).any() or np.isnan(given).any():
        raise DataError(f"The ranks of the {periods} periods from {date} are not all known. Shorten the horizon.")
    given[:, : len(var.names)] = np.nan
    return _Arm(within_reach(ranks, f"from {date}"), given, first)


def _arm(var: FittedVAR, scenario: object, start: Start, periods: int) -> _Arm:
    if isinstance(scenario, Mapping | pd.DataFrame):
        return _given_arm(var, dict(scenario), start, periods)
    return _historical_arm(var, scenario, periods)


def _lead_up(var: FittedVAR, arm: _Arm, before: int) -> Array:
    """(period, series): the data before an arm's first period."""
    values = var.stored.data[var.names].to_numpy()[max(arm.first_row - before, 0) : arm.first_row]
    if len(values) < before or np.isnan(values).any():
        raise DataError(f"The {before} periods before the scenario or its baseline are not all in the data.")
    return values


def _paths(var: FittedVAR, arms: list[_Arm], start: Start, before: int) -> Array:
    """(draw, period, series, arm)."""
    basis = var.system.basis(np.stack([arm.ranks for arm in arms], axis=1))
    given = arms[0].given  # the scenario's for both, so that they differ in their ranks alone
    lead_up = np.stack([_lead_up(var, arm, before) for arm in arms], axis=2)

    def path(system: System, _: object) -> Array:
        return np.concatenate([lead_up, system.simulate(start.past(var), basis, given)])

    return over_draws(var, path, _DRAWS, 0)


@_options.spell_checked
def scenario(
    self: Result,
    ranks: object,
    baseline: object = None,
    *,
    horizon: int = 20,
    origin: object = None,
    before: int = 0,
    weights: Mapping[str, float] | None = None,
    level: float = 0.9,
    band: str = "pointwise",
) -> pd.DataFrame:
    """The path under a ``scenario`` of ranks, that under a ``baseline``, and as ``estimate`` their difference.

    Parameters
    ----------
    ranks, baseline
        A date, for the recovered ranks from then on, or rank paths such as ``{"y": [0.01, 0.05]}``. Ranks that are
        not given are 0.5, as the default baseline's are. Both paths have the scenario's controls and dummies, which
        for a date are history's.
    origin
        The last date that is known, from which both paths start: by default the one before a historical
        scenario, or else the data's last.
    before
        Begin so many periods before the event, as the paper's figures do. At these negative horizons each path is
        the data before its date, or up to the origin.
    weights
        Report this combination of the series, named ``portfolio``, instead.
    """
    var = fitted_var(self.stored)
    periods = _options.integer("horizon", horizon) + 1
    before = _options.integer("before", before)
    names = var.names
    mixing = np.eye(len(names))
    if weights is not None:
        _options.known_keys("series", weights, names)
        mixing = np.array([[_options.number("A weight", weights.get(name, 0)) for name in names]])
        names = ["portfolio"]
    if origin is None and not _names_ranks(ranks):
        dates = var.stored.data.index
        origin = dates[row_of(dates, ranks) - 1]
    start = dated_start(var, origin)
    arms = [_arm(var, each, start, periods) for each in (ranks, {} if baseline is None else baseline)]
    under_scenario, under_baseline = (mixing @ _paths(var, arms, start, before)).transpose(3, 0, 2, 1)
    axes: Axes = {"response": names, "horizon": range(-before, periods)}
    frame = summarised(axes, under_scenario - under_baseline, level, band)
    return frame.assign(scenario=under_scenario.mean(axis=0).ravel(), baseline=under_baseline.mean(axis=0).ravel())
