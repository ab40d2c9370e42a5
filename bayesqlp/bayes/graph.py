"""The PyMC definition of the check-loss quasi-posterior before calibration, and the parts that calibration keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.cell_prior import CellPrior, stacked_priors
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior, Smoothing
from bayesqlp.bayes.coordinates import whitened_coordinates
from bayesqlp.bayes.outcome_graph import Observations, add_outcome
from bayesqlp.bayes.variables_graph import add_coordinates, add_prior_potential, dimension, distribution, times
from bayesqlp.solvers.roughness import Roughness


def add_roughness_prior(name: str, path: Roughness, values: Any, rates: Any) -> None:
    """Laplace priors on the differences of ``values`` (tau, horizon), with each quantile's rate."""
    pm = compat.pymc()
    differences = pm.math.dot(values, path.rows.T) - path.targets
    pm.Potential(name, pm.logp(pm.Laplace.dist(mu=0.0, b=1 / (rates[:, None] * path.weights)), differences).sum())


def priors_over_quantiles(posteriors: Sequence[CheckLossPosterior]) -> list[tuple[LinearPrior, CellPrior]]:
    """Each linear prior that the quantiles share, and its cells (tau, horizon, row), whose bounds may differ."""
    by_prior = zip(*(posterior.priors for posterior in posteriors), strict=True)
    return [(own[0], stacked_priors([prior.cells for prior in own])) for own in by_prior]


def regression_dimensions(posteriors: Sequence[CheckLossPosterior], suffix: str) -> tuple[str, str, str]:
    """The names of those of the quantiles, the horizons and the regressors."""
    units = posteriors[0].units
    return (
        dimension("tau", [posterior.tau for posterior in posteriors], suffix),
        dimension("horizon", units.horizons.tolist(), suffix),
        dimension("regressor", units.terms, suffix),
    )


def _prior_coefficients(posteriors: Sequence[CheckLossPosterior]) -> Any:
    """Random coefficients (tau, horizon, regressor) under the linear priors, whose rows determine them."""
    priors = priors_over_quantiles(posteriors)
    values = compat.pymc().math.concatenate([distribution(cells) - prior.offset for prior, cells in priors], axis=2)
    return times(np.linalg.inv(np.vstack([prior.rows for prior, _ in priors])), values)


def add_coefficients(posteriors: Sequence[CheckLossPosterior], suffix: str) -> Any:
    """(tau, horizon, regressor), from the free variable ``z``, which holds their whitened coordinates."""
    coordinates = [whitened_coordinates(posterior) for posterior in posteriors]
    center = np.array([each.center for each in coordinates])
    mixing = np.array([each.mixing for each in coordinates])
    paths = np.array([each.paths for each in coordinates])

    def from_the_prior() -> Any:
        u = times(np.linalg.inv(mixing), _prior_coefficients(posteriors) - center)
        return times(np.linalg.inv(paths), u.dimshuffle(0, 2, 1))

    tau, horizon, regressor = regression_dimensions(posteriors, suffix)
    z = add_coordinates(f"z{suffix}", from_the_prior, (tau, regressor, horizon))
    return center + times(mixing, times(paths, z).dimshuffle(0, 2, 1))


def observations_of(posteriors: Sequence[CheckLossPosterior]) -> Observations:
    first = posteriors[0]
    return Observations(
        x=first.x,
        y=np.array([posterior.y for posterior in posteriors]),
        used=first.used,
        taus=np.array([posterior.tau for posterior in posteriors]),
        sigmas=np.array([posterior.scale for posterior in posteriors]),
        units=first.units,
        panel=first.panel,
        weights=first.weights,
    )


def _add_penalty(smoothings: Sequence[Smoothing], suffix: str) -> Any:
    """Each quantile's roughness penalty: numbers, or under a hyperprior a variable."""
    smoothing = smoothings[0]
    if smoothing.hyperprior is None:
        return np.array([each.penalty for each in smoothings])
    pm = compat.pymc()
    shape, rate = smoothing.hyperprior
    penalty = pm.Gamma(f"penalty{suffix}", alpha=shape, beta=rate, dims="tau")
    # The Laplace terms normalise by one factor of the penalty per row, but only independent rows earn one.
    dependent_rows = sum(len(path.rows) for path in smoothing.paths.values()) - smoothing.rank
    if dependent_rows:
        pm.Potential(f"normalisation{suffix}", -dependent_rows * pm.math.log(penalty).sum())
    return penalty


def add_smoothing(posteriors: Sequence[CheckLossPosterior], coefficients: Any, suffix: str) -> None:
    """Any Laplace priors on the differences of the ``coefficients`` (tau, horizon, regressor)."""
    first = posteriors[0]
    if first.smoothing is None:
        return
    smoothings = [each.smoothing for each in posteriors if each.smoothing is not None]
    rates = _add_penalty(smoothings, suffix) / np.array([each.scale for each in smoothings])
    for regressor, path in first.smoothing.paths.items():
        name = "roughness" if regressor == first.x.shape[1] - 1 else f"roughness_of_{regressor}"
        add_roughness_prior(name + suffix, path, coefficients[:, :, regressor], rates)


def add_densities(posteriors: Sequence[CheckLossPosterior], coefficients: Any, suffix: str) -> None:
    """The likelihood and the priors of the ``coefficients`` (tau, horizon, regressor)."""
    add_outcome(observations_of(posteriors), coefficients, suffix)
    for prior, cells in priors_over_quantiles(posteriors):
        add_prior_potential(f"{prior.name}_prior{suffix}", cells, times(prior.rows, coefficients) + prior.offset)
    add_smoothing(posteriors, coefficients, suffix)


def add_check_loss(posteriors: Sequence[CheckLossPosterior], suffix: str = "") -> Any:
    """Add one response's quantiles to the current model; return their coefficients (tau, horizon, regressor)."""
    coefficients = add_coefficients(posteriors, suffix)
    add_densities(posteriors, coefficients, suffix)
    return coefficients


def with_shock(coefficients: Any, shock: Any, columns: int) -> Any:
    """``coefficients`` (tau, horizon, regressor) whose last ``columns`` are ``shock`` (tau, column, horizon)."""
    return compat.pymc().math.concatenate([coefficients[:, :, :-columns], shock.dimshuffle(0, 2, 1)], axis=2)
