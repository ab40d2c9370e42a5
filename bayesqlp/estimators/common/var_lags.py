"""The equations of a VAR in a model's variables, and the lag length that they select."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.outcomes import LEVEL, Outcome
from bayesqlp.data.projection import Projection, Term, build_projection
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
    residuals = unexplained(y.T, x).T
    price = 2 * parameter_price(criterion, rows)
    _, log_determinant = np.linalg.slogdet(residuals @ residuals.T / rows)
    return float(log_determinant + price * len(y) * regressors / rows)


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
    return np.array([_information([each.restricted(rows) for each in system], criterion) for system in systems])
