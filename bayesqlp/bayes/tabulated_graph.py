"""The PyMC definition of the quasi-posterior of tabulated moments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.cell_prior import stacked_priors
from bayesqlp.bayes.graph import add_roughness_prior
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.bayes.variables_graph import add_coordinates, add_prior_potential, dimension, distribution, times


def _interpolated(moments: Array, positions: Any) -> Any:
    """``moments`` (tau, horizon, point, moment) at ``positions`` (tau, horizon), which are in grid steps.

    The result is (tau * horizon, moment).
    """
    pm = compat.pymc()
    taus, horizons, points, moment_count = moments.shape
    table = pm.math.constant(moments.reshape(-1, moment_count))
    first_rows = np.arange(taus * horizons).reshape(taus, horizons) * points
    below = pm.math.clip(pm.math.floor(positions), 0, points - 2)
    rows = (below.astype("int64") + first_rows).ravel()
    share = (positions - below).reshape((-1, 1))
    return (1 - share) * table[rows] + share * table[rows + 1]


def add_tabulated(posteriors: Sequence[TabulatedPosterior], suffix: str = "") -> Any:
    """Add one response's quantiles to the current PyMC model, and return their paths (tau, horizon)."""
    pm = compat.pymc()
    first = posteriors[0]  # the quantiles share their grid and their smoothing
    centers = np.array([posterior.center for posterior in posteriors])
    paths = np.array([posterior.paths for posterior in posteriors])
    moments = np.array([posterior.moments for posterior in posteriors])

    priors = [posterior.prior.cells for posterior in posteriors if posterior.prior is not None]
    unit = 1.0 if first.prior is None else first.prior.rows.item()

    def from_the_prior() -> Any:
        drawn = pm.Uniform.dist(first.grid[0], first.grid[-1], shape=centers.shape)
        if priors and np.isfinite(priors[0].scale).all():
            drawn = distribution(stacked_priors(priors))[..., 0] / unit
        return times(np.linalg.inv(paths), drawn - centers)

    tau = dimension("tau", [posterior.tau for posterior in posteriors], suffix)
    z = add_coordinates(f"z{suffix}", from_the_prior, (tau, dimension("coordinate", range(centers.shape[1]), suffix)))
    values = centers + times(paths, z)
    positions = (values - first.grid[0]) / first.step
    pm.Potential(f"criterion{suffix}", -0.5 * (_interpolated(moments, positions) ** 2).sum())

    bounds = pm.Uniform.dist(first.grid[0], first.grid[-1])
    pm.Potential(f"bounds{suffix}", pm.logp(bounds, values).sum())
    if priors:
        add_prior_potential(f"irf_prior{suffix}", stacked_priors(priors), values[:, :, None] * unit)
    if first.smoothing is not None:
        rates = np.full(len(posteriors), first.smoothing.rate)
        add_roughness_prior(f"roughness{suffix}", first.smoothing.paths[0], values, rates)
    return values
