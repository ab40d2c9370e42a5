"""The papers' data-generating processes. In the bivariate ones, ``y`` is ordered before the shock ``x``."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from bayesqlp import _options
from bayesqlp._arrays import largest_root
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError
from bayesqlp.simulate.process import Process


def _structural(
    contemporaneous: ArrayLike,
    lagged: ArrayLike,
    variables: Sequence[str],
    volatility: Callable[[Array], Array] | None = None,
) -> Process:
    """``A0 y(t) = A1 y(t-1) + ... + volatility(y(t-1)) * errors``.

    ``contemporaneous`` is A0 and ``lagged`` is A1, or several lags as (lag, equation, variable). ``volatility`` takes
    and returns (path, variable).
    """
    size = len(variables)
    a0 = np.asarray(contemporaneous, float)
    slopes = np.asarray(lagged, float)
    if a0.shape != (size, size) or slopes.shape[-2:] != (size, size):
        raise SpecificationError(f"With {size} variables, contemporaneous and lagged must be {size} by {size}.")
    impact = np.linalg.inv(a0)
    slopes = slopes.reshape(-1, size, size)
    reduced_form = np.hstack(list(impact @ slopes))
    root = largest_root(reduced_form)
    if root >= 1:
        raise SpecificationError(f"The VAR is not stationary: its largest root is {root:.3f}.")

    def step(past: Array, errors: Array) -> Array:
        shocks = errors if volatility is None else errors * volatility(past[:, 0])
        stacked_lags = past.reshape(len(past), -1)
        return stacked_lags @ reduced_form.T + shocks @ impact.T

    return Process(step, variables, lags=len(slopes))


def gaussian_var(
    contemporaneous: ArrayLike = ((1.0, 0.0), (0.2, 1.0)),
    lagged: ArrayLike = ((0.3, -0.5), (0.0, 0.6)),
    variables: Sequence[str] = ("y", "x"),
) -> Process:
    """The structural VAR ``contemporaneous @ v(t) = lagged @ v(t-1) + errors``; ``lagged`` may stack several lags.

    All its quantile responses equal the mean response (Wojciechowski 2026, Theorem 1). The default resembles growth
    and financial conditions: a unit shock lowers ``y`` by 0.5 one period later.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> list(bq.simulate.gaussian_var().sample(172, seed=1))
    ['y', 'x']
    """
    return _structural(contemporaneous, lagged, variables)


def persistent_var() -> Process:
    """A Gaussian VAR whose shock variable has a root of 0.97."""
    return gaussian_var(contemporaneous=((1.0, 0.0), (0.2, 1.0)), lagged=((0.3, -0.2), (0.06, 0.93)))


def quantile_autoregression() -> Process:
    """``y(t) = 1.5 u y(t-1) - log(1 - u)`` with uniform ``u`` (Ruzicka 2024, Example 2): the slope is 1.5 tau."""

    def step(past: Array, errors: Array) -> Array:
        rank = ndtr(errors)
        log_survival = log_ndtr(-errors)  # log(1 - rank), which stays finite where the rank rounds to 1
        return 1.5 * rank * past[:, 0] - log_survival

    return Process(step, ("y",))


def endogenous_volatility_svar(phi: float = 1.0) -> Process:
    """Wojciechowski's (2026) SVAR, in which financial conditions ``x`` raise the volatility of growth ``y``."""
    phi = _options.number("phi", phi, 0)

    def volatility(last: Array) -> Array:
        conditions = last[:, 1]
        growth_volatility = (1 + phi * np.exp(conditions / 2)) / (1 + phi)
        return np.column_stack([growth_volatility, np.ones(len(last))])

    return _structural(
        contemporaneous=((1.0, 0.0), (-0.2, 1.0)),
        lagged=((0.5, -0.25), (-0.1, -0.1)),
        variables=("y", "x"),
        volatility=volatility,
    )


def heteroskedastic_svar() -> Process:
    """Lee, Kim and Mizen's (2021) SVAR, whose errors have standard deviations linear in the last observation."""
    slopes = np.array([[0.3, -0.2], [0.2, 0.3]])

    def volatility(last: Array) -> Array:
        return 1 + last @ slopes.T

    return _structural(
        contemporaneous=((1, 0), (-0.5, 1)),
        lagged=((0.4, 0.2), (0.2, 0.3)),
        variables=("y", "x"),
        volatility=volatility,
    )


def heavy_tailed(process: Process | None = None, degrees: float = 3.0) -> Process:
    """``process`` (by default `gaussian_var`) with Student errors of unit variance."""
    degrees = _options.number("degrees", degrees, 2, strict=True)
    scale = np.sqrt(1 - 2 / degrees)

    def student_errors(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return scale * rng.standard_t(degrees, shape)

    return replace(process or gaussian_var(), errors=student_errors)


def garch(process: Process | None = None, alpha: float = 0.15, beta: float = 0.8) -> Process:
    """``process`` (by default `gaussian_var`) with each error following a GARCH(1, 1) of unit variance."""
    inner = process or gaussian_var()
    persistence = _options.number("alpha", alpha, 0) + _options.number("beta", beta, 0)
    if persistence >= 1:
        raise SpecificationError("alpha + beta must be below 1 for the variance to be finite.")
    size = len(inner.variables)

    def step(past: Array, errors: Array) -> Array:
        # The last states are the variances, stored less one, since states start at zero.
        variance = 1 + past[:, 0, -size:]
        shocks = np.sqrt(variance) * errors
        next_variance_less_one = alpha * (shocks**2 - 1) + beta * (variance - 1)
        inner_states = inner.step(past[:, :, :-size], shocks)
        return np.hstack([inner_states, next_variance_less_one])

    return replace(inner, step=step, hidden=inner.hidden + size)


def simultaneous_svar(strength: float = 0.7) -> Process:
    """A Gaussian SVAR in which ``x`` and ``y`` move each other within the period, so that no ordering is right.

    The instrument ``z`` has correlation ``strength`` with the structural shock to ``x``. On impact, a unit rise in
    ``x`` lowers ``y`` by 0.5.
    """
    if not -1 <= _options.number("strength", strength) <= 1:
        raise SpecificationError(f"strength is a correlation, between -1 and 1, not {strength}.")
    system = _structural(
        contemporaneous=((1.0, -0.8), (0.5, 1.0)),
        lagged=((0.6, 0.0), (-0.2, 0.5)),
        variables=("x", "y"),
    )

    def step(past: Array, errors: Array) -> Array:
        x_and_y = system.step(past[:, :, :2], errors[:, :2])
        instrument = strength * errors[:, 0] + np.sqrt(1 - strength**2) * errors[:, 2]
        return np.column_stack([x_and_y, instrument])

    return Process(step, ("x", "y", "z"))


def quantile_var_coefficients(taus: ArrayLike, weakness: float = 1.0) -> Array:
    """The intercept and the three first-lag slopes (..., 4) of every equation of `quantile_var`."""
    ranks = np.asarray(taus, float)
    beta_quantile = 0.5 + np.sin(np.arcsin(2 * ranks - 1) / 3)  # the quantile function of Beta(2, 2)
    intercept = 1 + beta_quantile
    curves = (np.sqrt(ranks), beta_quantile, ranks**2)
    slopes = [(0.1 * ranks + 0.2 * curve) / weakness for curve in curves]
    return np.stack([intercept, *slopes], axis=-1)


def quantile_var(weakness: float = 1.0) -> Process:
    """Ando, Hoshino and Tsay's Appendix F.1: slopes that rise with the rank, divided by ``weakness``, their b.

    The ranks of ``y1``, ``y2`` and ``y3`` have a Gaussian copula with correlation 0.3.
    """
    weakness = _options.number("weakness", weakness, 1)
    correlation = 0.3 + 0.7 * np.eye(3)
    root = np.linalg.cholesky(correlation).T

    def step(past: Array, errors: Array) -> Array:
        ranks = ndtr(errors @ root)
        coefficients = quantile_var_coefficients(ranks, weakness)  # (path, equation, 4)
        intercepts = coefficients[..., 0]
        slopes = coefficients[..., 1:]
        return intercepts + np.sum(slopes * past[:, :1], axis=2)

    return Process(step, ("y1", "y2", "y3"))


def stress_var(widening: float = 0.4) -> Process:
    """A recursive quantile VAR in which ``stress`` lowers next period's ``growth``, and its lower tail the most.

    Growth's slope on past stress is -0.5 above the median. Below, it falls by ``widening`` with each normal score.
    Stress is skewed to the right, and falls with current growth.
    """
    widening = _options.number("widening", widening, 0)

    def step(past: Array, errors: Array) -> Array:
        past_growth, past_stress = past[:, 0].T
        slope = -0.5 + widening * np.minimum(errors[:, 0], 0)
        growth = 2.5 + 0.3 * past_growth + slope * past_stress + errors[:, 0]
        stress = 0.6 * past_stress - 0.1 * growth + np.exp(0.5 * errors[:, 1])
        return np.column_stack([growth, stress])

    return Process(step, ("growth", "stress"))
