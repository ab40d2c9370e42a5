"""What an `SQVAR`'s controls and dummies do in its simulations."""

import numpy as np
import pandas as pd

from bayesqlp._types import Array
from bayesqlp.data.calendars import continued
from bayesqlp.data.ranges import during
from bayesqlp.data.series import shifted
from bayesqlp.errors import DataError, warn
from bayesqlp.estimators.common.dummies import dummy_periods
from bayesqlp.estimators.common.surrogates import autoregression
from bayesqlp.estimators.sqvar.starts import Start
from bayesqlp.estimators.sqvar.system import FittedVAR

_FEWEST_ERRORS = 20


def _controls(var: FittedVAR) -> list[str]:
    dummies = dummy_periods(var.stored)
    return [name for name in var.columns[var.system.series :] if name not in dummies]


def exogenous_notes(var: FittedVAR) -> list[str]:
    controls = _controls(var)
    if not controls:
        return []
    return [f"Unless it is fixed, each control ({', '.join(controls)}) follows its own autoregression, taken as known."]


def _control_dynamics(var: FittedVAR) -> tuple[list[Array], Array]:
    """Each control's slopes on its own lags, and what they leave (date, control), on the dates that have all."""
    slopes = []
    errors = []
    for name in _controls(var):
        values = var.stored.data[name].to_numpy()
        slopes.append(autoregression(values, may_be_events=False).slopes)
        errors.append(values - sum(slope * shifted(values, lag) for lag, slope in enumerate(slopes[-1], 1)))
    table = np.column_stack(errors)
    known = table[~np.isnan(table).any(axis=1)]
    if len(known) < _FEWEST_ERRORS:
        raise DataError(f"The controls have errors in only {len(known)} common periods, too few to simulate them.")
    return slopes, known


def _autoregressive_paths(history: Array, slopes: Array, errors: Array, fixed: Array) -> Array:
    """(period, path), after ``history`` (date), under ``errors`` (period, path), where ``fixed`` (period) is NaN."""
    order = len(slopes)
    # Gaps before the lags that the equations need take the next known value.
    latest = pd.Series(history).reindex(range(len(history) - order, len(history))).bfill().to_numpy()
    values = np.concatenate([np.broadcast_to(latest[:, None], (order, errors.shape[1])), errors])
    for period, value in enumerate(fixed):
        values[order + period] += slopes[::-1] @ values[period : order + period]
        if not np.isnan(value):
            values[order + period] = value
    return values[order:]


def _dummy_path(var: FittedVAR, start: Start, name: str, periods: int) -> Array:
    """One that is on at the origin stays on through its dates. One that is off does not foresee them."""
    history = start.history[:, var.columns.index(name)]
    if start.row is None or not history[-1]:
        return np.full(periods, history[-1])
    dates = var.stored.data.index
    is_on = during(continued(dates, periods), dummy_periods(var.stored)[name], strict=False)
    ends_with_the_data = is_on[max(start.row - 1, 0) : len(dates)].all() and not is_on[len(dates)]
    if ends_with_the_data and start.row + periods >= len(dates):
        warn(f"The dummy {name!r} ends with the data, so it is zero from then on. To keep it on, give it a later end.")
    ahead = is_on[start.row + 1 : start.row + 1 + periods]
    has_stayed_on = np.logical_and.accumulate(ahead)
    return has_stayed_on.astype(float)


def given_values(var: FittedVAR, start: Start, fixed: Array, paths: int, rng: np.random.Generator | None) -> Array:
    """What `System.simulate` takes as given: the ``fixed`` values (period, column), and the exogenous columns' paths.

    Controls take their errors from the same dates, drawn by ``rng``; without it they follow their means.
    """
    periods = len(fixed)
    controls = _controls(var)
    given = np.repeat(fixed[..., None], paths if controls else 1, axis=2)
    for name in dummy_periods(var.stored):
        own = given[:, var.columns.index(name)]
        np.copyto(own, _dummy_path(var, start, name, periods)[:, None], where=np.isnan(own))
    if not controls:
        return given
    slopes, errors = _control_dynamics(var)
    drawn = np.broadcast_to(errors.mean(axis=0), (periods, paths, len(controls)))
    if rng is not None:
        drawn = errors[_balanced_dates(len(errors), periods, paths, rng)]
    for number, name in enumerate(controls):
        column = var.columns.index(name)
        history = start.history[:, column]
        given[:, column] = _autoregressive_paths(history, slopes[number], drawn[..., number], fixed[:, column])
    return given


def _balanced_dates(dates: int, periods: int, paths: int, rng: np.random.Generator) -> Array:
    """(period, path), with every date about equally often in each period."""
    in_turn = np.resize(rng.permutation(dates), paths)
    return rng.permuted(np.tile(in_turn, (periods, 1)), axis=1)


def nothing_fixed(var: FittedVAR, periods: int) -> Array:
    return np.full((periods, var.system.columns), np.nan)
