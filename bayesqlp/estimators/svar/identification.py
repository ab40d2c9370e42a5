"""The structural shock among a VAR's one-step errors (variable, row), by an ordering or by an external instrument."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.errors import DataError

_FEWEST_INSTRUMENTED = 20  # rows, beyond the number of instruments


class Identified(NamedTuple):
    shocks: Array  # (row), scaled to move the shock's variable by one
    impact: Array  # (variable)
    influence: Array  # (row, variable), on the impact


def recursive(errors: Array, shock: int) -> Identified:
    # The structural shock is what is left of its variable's error after those ordered before it.
    structural = unexplained(errors[shock], errors[:shock].T)
    impact = np.eye(len(errors))[shock]
    influence = np.zeros(errors.T.shape)
    for later in range(shock + 1, len(errors)):
        impact[later] = errors[later] @ structural / (structural @ structural)
        residuals = unexplained(errors[later], errors[: shock + 1].T)
        influence[:, later] = structural * residuals / (structural @ structural)
    return Identified(structural, impact, influence)


def instrumented(errors: Array, shock: int, x: Array, instruments: Array) -> Identified:
    """Two-stage least squares of each error on the shock's (Stock and Watson 2012, Mertens and Ravn 2013).

    ``instruments`` (row, instrument) are `centred`. Taking the VAR's regressors ``x`` out of them changes no estimate,
    and makes the influence allow for the errors' having been estimated.
    """
    unforeseen = unexplained(instruments, x)
    fitted = errors[shock] - unexplained(errors[shock], unforeseen)
    relevance = fitted @ errors[shock]
    impact = errors @ fitted / relevance
    impact[shock] = 1.0
    influence = fitted[:, None] * (errors.T - np.outer(errors[shock], impact)) / relevance
    # If the errors span the shock, it is their generalised least-squares fit on the impact.
    weights = np.linalg.solve(errors @ errors.T, impact)
    return Identified(weights @ errors / (weights @ impact), impact, influence)


def instrument_rows(table: pd.DataFrame, equation: Projection) -> Array:
    """(row, instrument), NaN in rows that lack any. A row's errors come a period after its date."""
    values = table.to_numpy()[equation.rows[equation.used[0]] + 1]
    is_observed = ~np.isnan(values).any(axis=1)
    names = ", ".join(map(repr, table.columns))
    if is_observed.sum() < _FEWEST_INSTRUMENTED + table.shape[1]:
        raise DataError(f"Only {is_observed.sum()} of the VAR's {len(values)} rows have the instrument {names}.")
    values[~is_observed] = np.nan
    spread = np.ptp(values[is_observed], axis=0)
    scaled = centred(values) / np.where(spread > 0, spread, np.inf)
    unforeseen = unexplained(scaled, equation.x[equation.used[0]])
    if np.linalg.matrix_rank(unforeseen, tol=1e-7) < table.shape[1]:
        raise DataError(f"The instrument {names} is constant, or collinear with the regressors or another instrument.")
    return values / spread


def centred(instruments: Array) -> Array:
    """With zeros where they are missing, so that those rows inform the VAR alone."""
    return np.nan_to_num(instruments - np.nanmean(instruments, axis=0))
