"""The equations of a VAR in a model's variables, and the lag length that they select."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.outcomes import LEVEL, Outcome
from bayesqlp.data.projection import Projection, Term, build_projection
from bayesqlp.data.series import checked_weights
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.inference.criteria import parameter_price


def one_step_rows(equations: Sequence[Projection]) -> tuple[Array, Array]:
    """Regressors (row, regressor) and outcomes (variable, row)."""
    used = equations[0].used[0]
    return equations[0].x[used], np.array([equation.y[0, used] for equation in equations])


def _information(equations: Sequence[Projection], criterion: str) -> float:
    """The log determinant of the residuals' covariance, plus Schwarz's or Akaike's price for the coefficients."""
    x, y = one_step_rows(equations)
    rows, regressors = x.shape
    weights = equations[0].weights_at(0)
    residuals = unexplained(y.T, x, weights).T
    weighted = residuals if weights is None else residuals * weights / weights.mean()
    _, log_determinant = np.linalg.slogdet(weighted @ residuals.T / rows)
    effective_rows = round(rows * equations[0].effective_share)
    price = 2 * parameter_price(criterion, effective_rows)
    return float(log_determinant + price * len(y) * regressors / effective_rows)


def var_equations(
    frame: pd.DataFrame, impulse: Impulse, lags: int, horizon: int, averaged: Collection[str] = ()
) -> list[Projection]:
    """Every variable's, on the rows that all of them have. The ``averaged`` explain their mean up to each horizon."""
    shock = Term(impulse.shock)
    state = [Term(name, lag) for lag in range(lags) for name in impulse.ordering]
    terms = [*(term for term in state if term != shock), *impulse.exogenous, shock]
    outcomes = {name: Outcome("average") if name in averaged else LEVEL for name in impulse.ordering}
    equations = [build_projection(frame, name, terms, outcome, horizon) for name, outcome in outcomes.items()]
    used = np.all([equation.used for equation in equations], axis=0)
    return [replace(equation, used=used, y=equation.y * used) for equation in equations]


def lag_information(frame: pd.DataFrame, impulse: Impulse, most_lags: int, criterion: str) -> Array:
    """The criterion at each lag length, on the rows that all of them have."""
    systems = [var_equations(frame, impulse, lags, 1) for lags in range(1, most_lags + 1)]
    rows = systems[-1][0].rows
    weights = None
    if impulse.weights is not None:
        weights = checked_weights(frame[impulse.weights])
        rows = rows[weights[rows] > 0]
    comparable = [[equation.restricted(rows).weighted(weights) for equation in system] for system in systems]
    return np.array([_information(system, criterion) for system in comparable])
