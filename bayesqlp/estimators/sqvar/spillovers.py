"""Variance decompositions and connectedness of a fitted quantile VAR, at its mean or at quantiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._arrays import largest_root
from bayesqlp._parallel import generator, single_blas
from bayesqlp._types import Array, Numbers
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.sqvar.simulation import chosen_weights, summarised
from bayesqlp.estimators.sqvar.system import FittedVAR, fitted_var
from bayesqlp.inference.quantile_var import residuals
from bayesqlp.inference.spillovers import (
    DECOMPOSITIONS,
    error_covariances,
    noise_total,
    variance_shares,
    with_noise_allowed,
)
from bayesqlp.results.base import Result
from bayesqlp.results.frames import Axes

_RESIDUALS = {"centred": True, "centered": True, "uncentred": False, "uncentered": False}
_MOST_INFLATION = 5.0  # percentage points of the total
_MOST_NOISE = 3.0
_MOST_NUMBERS = 4_000_000  # residuals at a time


@dataclass(frozen=True)
class _Request:
    horizon: int
    taus: tuple[float, ...] | None  # None for the mean
    centred: bool
    kind: str
    draws: int
    seed: int

    @property
    def axes(self) -> Axes:
        return {} if self.taus is None else {"tau": self.taus}


def _request(horizon: int, tau: Numbers | None, residuals: str, kind: str, draws: int, seed: int) -> _Request:
    return _Request(
        horizon=_options.integer("horizon", horizon, 1),
        taus=None if tau is None else _options.quantiles(tau),
        centred=_RESIDUALS[_options.choice("residuals", residuals, _RESIDUALS)],
        kind=_options.choice("kind", kind, DECOMPOSITIONS),
        draws=draws,
        seed=_options.integer("seed", seed),
    )


@lru_cache(maxsize=2)  # rolling windows all ask for the same two
def _row_weights(draws: int, rows: int, seed: int) -> Array:
    """(draw, row): the Bayesian bootstrap's, and equal ones for an estimate."""
    if draws == 1:
        return np.full((1, rows), 1 / rows)
    weights = np.array([generator(seed, "draw", number).standard_exponential(rows) for number in range(draws)])
    return weights / weights.sum(axis=1, keepdims=True)


def _shares(var: FittedVAR, weights: Array, tau: float | None, request: _Request, *, centred: bool) -> Array:
    """(draw, response, shock) in percent, for these ``weights`` (draw, coefficient, spline)."""
    system = var.system
    x, y, _ = var.lagged
    coefficients = system.reduced(system.linear(weights, tau))
    row_weights = _row_weights(len(weights), len(y), request.seed)
    # A quantile's residuals move with its slopes, whereas the mean's are orthogonal to the regressors.
    of_residuals = coefficients
    if tau is None:
        of_residuals = np.broadcast_to(system.reduced(system.linear(system.weights, None)), coefficients.shape)
    covariances = []
    step = max(_MOST_NUMBERS // y.size, 1)
    for first in range(0, len(weights), step):
        some = slice(first, first + step)
        covariances.append(error_covariances(residuals(of_residuals[some], x, y), row_weights[some], centred=centred))
    return 100 * variance_shares(
        system.of_lags(coefficients), np.concatenate(covariances), request.horizon, request.kind
    )


def _total_connectedness(shares: Array) -> Array:
    """Of ``shares`` (draw, response, shock)."""
    return 100 - np.diagonal(shares, axis1=1, axis2=2).mean(axis=1)


def _noise_in_total(var: FittedVAR, shares: Array, tau: float | None) -> float:
    """The points that the error of the estimate adds to its total. The ``shares`` are those of `_shares_at`."""
    totals = _total_connectedness(shares)
    if len(totals) > 1:
        return float(totals[1:].mean() - totals[0])
    equation, column, lag = var.system.terms.T
    is_cross_lag = (lag > 0) & (column != equation) & (column < var.system.series) & var.system.weights.any(axis=1)
    return noise_total(is_cross_lag.sum() / var.system.series, len(var.lagged.rows), tau)


def _noise_warnings(var: FittedVAR, shares_by_tau: Mapping[float | None, Array]) -> Iterator[str]:
    noise = {tau: _noise_in_total(var, shares, tau) for tau, shares in shares_by_tau.items()}
    tau = max(noise, key=noise.__getitem__)
    if noise[tau] > _MOST_NOISE:
        total = _total_connectedness(shares_by_tau[tau])[0]
        place = "" if tau is None else f" at tau = {tau:g}"
        yield (
            f"Estimation error adds to connectedness, and most in the tails: up to about {noise[tau]:.0f} points of "
            f"the total of {total:.0f}%{place}. A posterior's band allows for it. Fewer lags or more rows lessen it."
        )


def _explosion_warnings(var: FittedVAR, taus: Sequence[float]) -> Iterator[str]:
    system = var.system
    roots = {tau: largest_root(system.of_lags(system.reduced(system.linear(system.weights, tau)))) for tau in taus}
    explosive = ", ".join(f"{tau:g}" for tau, root in roots.items() if root >= 1)
    if explosive:
        yield (
            f"The coefficients at tau = {explosive}, held for good, are explosive (a root of {max(roots.values()):.2f})"
            ". Their shares then tell of that root more than of spillovers, and change with the horizon."
        )


def _centring_warnings(var: FittedVAR, tau: float, request: _Request) -> Iterator[str]:
    system = var.system
    if not request.centred:
        (centred,) = _total_connectedness(_shares(var, system.weights[None], tau, request, centred=True))
        (uncentred,) = _total_connectedness(_shares(var, system.weights[None], tau, request, centred=False))
        if uncentred > centred + _MOST_INFLATION:
            yield (
                f"At tau = {tau:g}, uncentred residuals raise total connectedness from {centred:.0f}% to "
                f"{uncentred:.0f}%. That part is no spillover: it comes from their means, as in independent series."
            )


def _shares_at(var: FittedVAR, tau: float | None, request: _Request) -> Array:
    """(1 + draw, response, shock): first at the estimate or the posterior's mean, and then at any draws."""
    drawn = chosen_weights(var, request.draws)
    weights = [var.system.weights[None], drawn] if var.stored.groups else [drawn]
    return np.concatenate([_shares(var, own, tau, request, centred=request.centred) for own in weights])


def _all_shares(var: FittedVAR, request: _Request) -> Array:
    """`_shares_at` each tau, on a last axis."""
    with single_blas():
        give_warnings(_explosion_warnings(var, request.taus or ()))
        for tau in request.taus or ():
            give_warnings(_centring_warnings(var, tau, request))
        by_tau = {tau: _shares_at(var, tau, request) for tau in request.taus or [None]}
    give_warnings(_noise_warnings(var, by_tau))
    return np.stack(list(by_tau.values()), axis=-1)


def _percentages(axes: Axes, values: Array, level: float, limits: tuple[float, float] = (0, 100)) -> pd.DataFrame:
    """The frame of ``values`` (1 + draw, *axes), which are in the order of `_shares_at`."""
    if len(values) == 1:
        return summarised(axes, values, level)
    of_draws = summarised(axes, values[1:], level)
    mean, lower, upper = of_draws[["estimate", "lower", "upper"]].to_numpy().T
    estimate, lower, upper = with_noise_allowed(values[0].ravel(), mean, lower, upper)
    return of_draws.assign(estimate=estimate, lower=lower.clip(*limits), upper=upper.clip(*limits))


@_options.spell_checked
def variance_decomposition(
    self: Result,
    horizon: int = 10,
    *,
    tau: Numbers | None = None,
    residuals: str = "centred",
    kind: str = "generalized",
    level: float = 0.9,
    draws: int = 400,
    seed: int = 0,
) -> pd.DataFrame:
    """The percentage of each ``response``'s ``horizon``-step error variance that goes with each ``shock``.

    A posterior's ``estimate`` is that of its mean coefficients, and its band allows for what their error adds.

    Parameters
    ----------
    tau
        One or several, in a column ``tau``: the shares of the linear VAR that has this quantile's coefficients (Ando,
        Greenwood-Nimmo and Shin 2022). By default it has the mean's.
    residuals
        ``"uncentred"`` is the convention of R's ConnectednessApproach. It finds spillovers in the tails of pure noise.
    kind
        ``"generalized"`` (Pesaran and Shin), or ``"cholesky"`` in the order of the variables.
    """
    var = fitted_var(self.stored)
    request = _request(horizon, tau, residuals, kind, draws, seed)
    return _percentages({"response": var.names, "shock": var.names, **request.axes}, _all_shares(var, request), level)


@_options.spell_checked
def connectedness(
    self: Result,
    horizon: int = 10,
    *,
    tau: Numbers | None = None,
    residuals: str = "centred",
    kind: str = "generalized",
    level: float = 0.9,
    draws: int = 400,
    seed: int = 0,
) -> pd.DataFrame:
    """Diebold and Yilmaz's ``measure``: percentages ``from`` and ``to`` the others, ``net``, and the ``total``.

    The options are those of `variance_decomposition`.
    """
    var = fitted_var(self.stored)
    request = _request(horizon, tau, residuals, kind, draws, seed)
    spillovers = _all_shares(var, request) * (1 - np.eye(len(var.names)))[..., None]
    received = spillovers.sum(axis=2)
    given = spillovers.sum(axis=1)
    most_given = 100 * (len(var.names) - 1)
    by_series: Axes = {"series": var.names, **request.axes}
    tables = [
        _percentages({"measure": ["from"], **by_series}, received, level),
        _percentages({"measure": ["to"], **by_series}, given, level, limits=(0, most_given)),
        _percentages({"measure": ["net"], **by_series}, given - received, level, limits=(-100, most_given)),
        _percentages({"measure": ["total"], "series": ["all"], **request.axes}, received.mean(axis=1), level),
    ]
    return pd.concat(tables, ignore_index=True)


@_options.spell_checked
def net_spillovers(
    self: Result,
    horizon: int = 10,
    *,
    tau: Numbers | None = None,
    residuals: str = "centred",
    kind: str = "generalized",
    level: float = 0.9,
    draws: int = 400,
    seed: int = 0,
) -> pd.DataFrame:
    """For each pair, in both directions: the ``source``'s share of the ``target``'s variance, less the reverse.

    A source's rows sum to its ``net`` connectedness. The options are those of `variance_decomposition`.
    """
    var = fitted_var(self.stored)
    request = _request(horizon, tau, residuals, kind, draws, seed)
    shares = _all_shares(var, request)
    pairs: Axes = {"source": var.names, "target": var.names, **request.axes}
    net = _percentages(pairs, shares.swapaxes(1, 2) - shares, level, limits=(-100, 100))
    return net[net["source"] != net["target"]].reset_index(drop=True)
