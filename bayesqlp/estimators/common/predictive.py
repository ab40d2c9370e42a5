"""ArviZ's groups of observed and predicted outcomes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesqlp._arrays import unexplained
from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.laplace import data_units, suffixes
from bayesqlp.solvers.basics import check_loss

_MOST_DRAWS = 200  # of all chains together: each holds every outcome at every quantile and horizon
_MOST_NUMBERS = 20_000_000  # for one outcome, which a large panel reaches with fewer draws


class Fitted(NamedTuple):
    """One outcome's regressions, and the draws of their last coefficients, all standardised."""

    projection: Projection
    means: Array  # (tau, horizon, regressor)
    drawn: Array  # (chain, draw, tau, column, horizon)
    effects: Array | float = 0.0  # (tau, horizon, row), in a panel
    scales: Array | float = 1.0  # (row), likewise


def _quantiles(fitted: Fitted, kept: Array) -> Array:
    """(chain, draw, tau, horizon, row). The coefficients without draws follow the others by regression."""
    x = fitted.projection.x
    columns = fitted.drawn.shape[-2]
    moved = fitted.drawn[:, kept].swapaxes(-1, -2) - fitted.means[..., -columns:]
    return fitted.means @ x.T + fitted.effects + moved @ unexplained(x[:, -columns:], x[:, :-columns]).T


def _outcomes(fitted: Fitted, taus: Array, kept: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Observed (tau, observation) and predicted (chain, draw, tau, observation), in the data's units."""
    projection = fitted.projection
    used = projection.used
    horizon_of, _ = np.nonzero(used)
    scales = np.broadcast_to(fitted.scales / projection.row_weights, used.shape)
    losses = check_loss((projection.residuals(fitted.means) - fitted.effects * used) / scales, taus[:, None, None])
    sigmas = (losses.sum(axis=2) / used.sum(axis=1))[:, horizon_of] * scales[used]
    quantiles = _quantiles(fitted, kept)[..., used]
    # An asymmetric Laplace variable is the difference of two exponential ones.
    above, below = rng.standard_exponential((2, *quantiles.shape))
    predicted = quantiles + sigmas * (above / taus[:, None] - below / (1 - taus[:, None]))
    units = data_units(projection)
    observed = np.tile(projection.y[used], (len(taus), 1))
    centers = units.outcome_centers[horizon_of]
    return observed * units.outcome_scale + centers, (predicted * units.outcome_scale + centers).astype(np.float32)


def predictive_groups(fitted_outcomes: Iterable[Fitted], taus: Array, settings: Settings) -> dict[str, xr.Dataset]:
    """None unless the ``settings`` ask for them. Their variables are named as in the PyMC graphs."""
    if not settings.predictive:
        return {}
    fits = list(fitted_outcomes)
    most = np.clip(_MOST_NUMBERS // (len(taus) * fits[0].projection.used.size), settings.chains, _MOST_DRAWS)
    kept = np.arange(0, settings.draws, math.ceil(settings.chains * settings.draws / most))
    observed_data = xr.Dataset(coords={"tau": taus})
    predictive = xr.Dataset(coords={"chain": np.arange(settings.chains), "draw": kept, "tau": taus})
    for fitted, suffix in zip(fits, suffixes(len(fits)), strict=True):
        observed, predicted = _outcomes(fitted, taus, kept, generator(settings.seed, "predictive", suffix))
        observation = f"observation{suffix}"
        labels = {observation: np.arange(observed.shape[1])}
        observed_data[f"outcome{suffix}"] = xr.DataArray(observed, labels, ("tau", observation))
        predictive[f"outcome{suffix}"] = xr.DataArray(predicted, labels, ("chain", "draw", "tau", observation))
        horizons, rows = np.nonzero(fitted.projection.used)
        where = {
            f"horizon{suffix}": fitted.projection.horizons[horizons],
            f"period{suffix}": fitted.projection.rows[rows],
        }
        observed_data = observed_data.assign_coords({name: (observation, values) for name, values in where.items()})
    return {"observed_data": observed_data, "posterior_predictive": predictive}
