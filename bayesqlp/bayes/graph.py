"""The PyMC definition of the check-loss quasi-posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior, Smoothing
from bayesqlp.bayes.coordinates import whitened_coordinates
from bayesqlp.solvers.roughness import Roughness


def add_roughness_prior(name: str, path: Roughness, values: Any, rates: Any) -> None:
    """Laplace priors on the differences of ``values`` (tau, horizon), with each quantile's rate."""
    pm = compat.pymc()
    differences = pm.math.dot(values, path.rows.T) - path.targets
    pm.Potential(name, pm.logp(pm.Laplace.dist(mu=0.0, b=1 / (rates[:, None] * path.weights)), differences).sum())


def add_linear_prior(prior: LinearPrior, coefficients: Any, suffix: str) -> None:
    """A prior on ``coefficients`` (tau, horizon, regressor)."""
    pm = compat.pymc()
    values = (coefficients[:, :, None, :] * prior.rows).sum(axis=3) + prior.offset
    family = prior.family
    if isinstance(family, str):
        family = getattr(pm, family).dist(prior.location, prior.scale)
    pm.Potential(f"{prior.name}_prior{suffix}", pm.logp(family, values).sum())


def _add_coefficients(posteriors: Sequence[CheckLossPosterior], suffix: str) -> Any:
    """The free variable is ``z``, the whitened coordinates, so that gradient samplers see a well-conditioned model."""
    coordinates = [whitened_coordinates(posterior) for posterior in posteriors]
    center = np.array([each.center for each in coordinates])
    mixing = np.array([each.mixing for each in coordinates])
    paths = np.array([each.paths for each in coordinates])
    quantiles, horizons, regressors = center.shape
    z = compat.pymc().Flat(f"z{suffix}", shape=(quantiles, regressors, horizons))
    u = (paths * z[:, :, None, :]).sum(axis=3).dimshuffle(0, 2, 1)
    return center + (mixing * u[:, :, None, :]).sum(axis=3)


def _add_outcome(posteriors: Sequence[CheckLossPosterior], coefficients: Any, suffix: str) -> None:
    """The observed variable (tau, used row of any horizon)."""
    pm = compat.pymc()
    first = posteriors[0]
    quantiles = len(posteriors)
    horizons, regressors = first.mode.shape
    taus = np.array([posterior.tau for posterior in posteriors])[:, None]
    horizon_of_row, _ = np.nonzero(first.used)
    scales = np.array([posterior.scale for posterior in posteriors])[:, horizon_of_row]
    fitted = pm.math.dot(coefficients.reshape((quantiles * horizons, regressors)), first.x.T).reshape((quantiles, -1))
    pm.AsymmetricLaplace(
        f"outcome{suffix}",
        q=taus,
        b=np.sqrt(taus * (1 - taus)) / scales,
        mu=fitted[:, np.flatnonzero(first.used)],
        observed=np.tile(first.y[first.used], (quantiles, 1)),
    )


def _add_penalty(smoothing: Smoothing, suffix: str) -> Any:
    """The roughness penalty: a number, or under a hyperprior a variable for each quantile."""
    if smoothing.hyperprior is None:
        return smoothing.penalty
    pm = compat.pymc()
    shape, rate = smoothing.hyperprior
    penalty = pm.Gamma(f"penalty{suffix}", alpha=shape, beta=rate, dims="tau")
    # The Laplace terms normalise by one factor of the penalty per row, but only independent rows earn one.
    dependent_rows = sum(len(path.rows) for path in smoothing.paths.values()) - smoothing.rank
    if dependent_rows:
        pm.Potential(f"normalisation{suffix}", -dependent_rows * pm.math.log(penalty).sum())
    return penalty


def add_check_loss(posteriors: Sequence[CheckLossPosterior], suffix: str = "") -> Any:
    """Add one response's quantiles to the current model; return their coefficients (tau, horizon, regressor)."""
    first = posteriors[0]
    coefficients = _add_coefficients(posteriors, suffix)
    _add_outcome(posteriors, coefficients, suffix)
    for prior in first.priors:
        add_linear_prior(prior, coefficients, suffix)
    if first.smoothing is not None:
        scales = np.array([each.smoothing.scale for each in posteriors if each.smoothing is not None])
        rates = _add_penalty(first.smoothing, suffix) / scales
        for regressor, path in first.smoothing.paths.items():
            name = "roughness" if regressor == first.x.shape[1] - 1 else f"roughness_of_{regressor}"
            add_roughness_prior(name + suffix, path, coefficients[:, :, regressor], rates)
    return coefficients
