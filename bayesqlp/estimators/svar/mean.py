"""The recursive SVAR in the mean, in standardised units.

It is fitted on the quantile equations' own rows, which may have gaps, and its responses are needed for thousands of
draws at once and as a PyMC graph. statsmodels' VAR does neither, and serves as the oracle in tests.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._arrays import largest_root, unexplained
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection, Term
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.var_lags import one_step_rows


@dataclass(frozen=True)
class MeanVAR:
    parameters: Array  # (variable + 1, regressor): each equation's coefficients, then the shock's impact, padded
    influence: Array  # (row, variable + 1, regressor), robust to heteroskedasticity
    state: Array  # the regressors that are the VAR's state, the most recent lag first
    deviations: Array  # (variable): of the one-step errors
    shocks: Array  # (row): the structural shock
    shock_deviation: float

    @property
    def variables(self) -> int:
        return len(self.deviations)

    @property
    def impact(self) -> Array:
        return self.parameters[-1, : self.variables]

    @property
    def current(self) -> Array:
        """The regressors that are the variables at t."""
        return self.state[: self.variables]

    @property
    def largest_root(self) -> float:
        return largest_root(self.parameters[:-1, self.state])


def _recursive_impact(errors: Array, shock: int) -> tuple[Array, Array, Array]:
    """The structural shock (row), its impact (variable), and each row's influence on that (row, variable)."""
    # The structural shock is what is left of its variable's error after those ordered before it.
    structural = unexplained(errors[shock], errors[:shock].T)
    impact = np.eye(len(errors))[shock]
    influence = np.zeros(errors.T.shape)
    for later in range(shock + 1, len(errors)):
        impact[later] = errors[later] @ structural / (structural @ structural)
        residuals = unexplained(errors[later], errors[: shock + 1].T)
        influence[:, later] = structural * residuals / (structural @ structural)
    return structural, impact, influence


def fit_mean(equations: Sequence[Projection], shock: str, lags: int) -> MeanVAR:
    """By least squares, from each variable's ``equations`` in the recursive order."""
    names = [equation.response for equation in equations]
    x, y = one_step_rows(equations)
    rows, regressors = x.shape
    pseudo_inverse = np.linalg.pinv(x)
    coefficients = y @ pseudo_inverse.T
    errors = y - coefficients @ x.T
    if np.linalg.matrix_rank(errors, rtol=1e-7) < len(names):
        raise DataError("The variables' one-step errors are collinear, so the shock is not identified.")
    structural, impact, on_impact = _recursive_impact(errors, names.index(shock))

    parameters = np.zeros((len(names) + 1, regressors))
    parameters[:-1] = coefficients
    parameters[-1, : len(names)] = impact
    influence = np.zeros((rows, *parameters.shape))
    influence[:, :-1] = errors.T[:, :, None] * pseudo_inverse.T[:, None, :]
    influence[:, -1, : len(names)] = on_impact
    degrees_of_freedom = rows - regressors
    return MeanVAR(
        parameters=parameters,
        influence=influence * np.sqrt(rows / degrees_of_freedom),
        state=np.array([1 + equations[0].terms.index(Term(name, lag)) for lag in range(lags) for name in names]),
        deviations=np.sqrt(np.sum(errors**2, axis=1) / degrees_of_freedom),
        shocks=structural,
        shock_deviation=float(np.sqrt(structural @ structural / degrees_of_freedom)),
    )


def propagate(
    mean: MeanVAR, parameters: Array, one_step: Array, horizon: int, concatenate: Callable[..., Array] = np.concatenate
) -> tuple[Array, Array]:
    """The mean response and QIRF2 (12), each (draw, variable, tau, horizon); the first has one tau for all.

    ``parameters`` are draws of the mean's, and ``one_step`` (draw, variable, tau, regressor) of the quantile equations.
    They may be PyTensor variables, given its ``concatenate``; so products are written as sums.
    """
    variables = mean.variables
    size = len(mean.state)
    mean_slopes = parameters[:, :variables][:, :, mean.state]
    quantile_slopes = one_step[:, :, :, mean.state]
    impact = parameters[:, variables, :variables]
    state = (impact[:, None, :] * np.eye(size, variables)).sum(axis=2)  # (draw, state)
    means = [impact[:, :, None, None]]
    quantiles = [means[0] + 0 * quantile_slopes[:, :, :, :1]]  # on impact, all quantiles move with the mean
    for _ in range(horizon):
        quantiles.append((quantile_slopes * state[:, None, None, :]).sum(axis=3)[:, :, :, None])
        following = (mean_slopes * state[:, None, :]).sum(axis=2)
        means.append(following[:, :, None, None])
        state = concatenate([following, state[:, : size - variables]], axis=1) if size > variables else following
    return concatenate(means, axis=3), concatenate(quantiles, axis=3)
