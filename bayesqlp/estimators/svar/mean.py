"""The SVAR in the mean, in standardised units.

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
from bayesqlp.estimators.svar.identification import Identified, centred, instrumented, recursive
from bayesqlp.inference.instruments import first_stage


@dataclass(frozen=True)
class MeanVAR:
    parameters: Array  # (variable + 1, regressor): each equation's coefficients, then the shock's impact, padded
    influence: Array  # (row, variable + 1, regressor), robust to heteroskedasticity
    state: Array  # the regressors that are the VAR's state, the most recent lag first
    deviations: Array  # (variable): of the one-step errors
    shocks: Array  # (row): the structural shock
    shock_deviation: float
    shock: int  # its variable
    instruments: Array | None  # (row, instrument), centred
    first_stage: tuple[float, float] | None  # their F statistic and partial R-squared

    @property
    def variables(self) -> int:
        return len(self.deviations)

    @property
    def impact(self) -> Array:
        return self.parameters[-1, : self.variables]

    @property
    def unknown_impacts(self) -> list[int]:
        """The variables whose impact is estimated: those after the shock's, or with an instrument all the others."""
        first = self.shock if self.instruments is None else 0
        return [variable for variable in range(first, self.variables) if variable != self.shock]

    @property
    def current(self) -> Array:
        """The regressors that are the variables at t."""
        return self.state[: self.variables]

    @property
    def largest_root(self) -> float:
        return largest_root(self.parameters[:-1, self.state])


def _identify(errors: Array, shock: int, x: Array, instruments: Array | None) -> Identified:
    return recursive(errors, shock) if instruments is None else instrumented(errors, shock, x, instruments)


def _stacked(coefficients: Array, impact: Array) -> Array:
    """As `MeanVAR.parameters`."""
    return np.vstack([coefficients, np.pad(impact, (0, coefficients.shape[1] - len(impact)))])


def _strength(x: Array, instruments: Array, shock_errors: Array) -> tuple[float, float]:
    observed = ~np.isnan(instruments[:, 0])
    unforeseen = unexplained(centred(instruments), x)
    return first_stage(np.ones((observed.sum(), 1)), unforeseen[observed], shock_errors[observed])


def fit_mean(equations: Sequence[Projection], shock: str, lags: int, instruments: Array | None) -> MeanVAR:
    """By least squares, from each variable's ``equations``. Without ``instruments``, their order identifies it."""
    names = [equation.response for equation in equations]
    x, y = one_step_rows(equations)
    rows, regressors = x.shape
    pseudo_inverse = np.linalg.pinv(x)
    coefficients = y @ pseudo_inverse.T
    errors = y - coefficients @ x.T
    if np.linalg.matrix_rank(errors, rtol=1e-7) < len(names):
        raise DataError("The variables' one-step errors are collinear, so the shock is not identified.")
    place = names.index(shock)
    padded = None if instruments is None else centred(instruments)
    structural, impact, on_impact = _identify(errors, place, x, padded)

    parameters = _stacked(coefficients, impact)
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
        shock=place,
        instruments=padded,
        first_stage=None if instruments is None else _strength(x, instruments, errors[place]),
    )


def reweighted(mean: MeanVAR, equations: Sequence[Projection], weights: Array) -> Array:
    """Its parameters under ``weights`` on its rows."""
    roots = np.sqrt(weights)[:, None]
    x, y = one_step_rows(equations)
    x = x * roots
    y = y.T * roots
    coefficients = np.linalg.lstsq(x, y, rcond=None)[0]
    instruments = None if mean.instruments is None else mean.instruments * roots
    return _stacked(coefficients.T, _identify((y - x @ coefficients).T, mean.shock, x, instruments).impact)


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
