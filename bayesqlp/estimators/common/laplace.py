"""Asymmetric-Laplace quasi-posteriors of a projection, and their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior, Smoothing
from bayesqlp.bayes.priors import family_of, location_scale
from bayesqlp.data.projection import NaturalMap, Projection
from bayesqlp.inference.density import powell_weights
from bayesqlp.solvers.basics import check_loss, whitener
from bayesqlp.solvers.roughness import Roughness

PRIOR_WIDTH = 10.0  # of the default priors, in standard deviations of the outcome
DEFAULT_PRIORS = "wide, normal and scaled to the data"


def _default_prior(name: str, projection: Projection, regressors: Sequence[int]) -> LinearPrior:
    """Normal on the coefficients of orthonormalised regressors.

    Collinear lags, whose own coefficients can be large, are then not shrunk.
    """
    orthonormal = np.linalg.inv(whitener(projection.x))
    outcomes = np.ma.masked_array(projection.y, ~projection.used)
    is_constant = np.equal(regressors, 0)
    location = np.outer(outcomes.mean(axis=1).filled(), is_constant)
    scale = np.outer(PRIOR_WIDTH * outcomes.std(axis=1).filled(), np.ones(len(regressors)))
    return LinearPrior(name, "Normal", orthonormal[regressors], location, scale, np.zeros(location.shape))


def _chosen_prior(
    name: str, prior: object, horizons: Array, regressors: Sequence[int], units: NaturalMap
) -> LinearPrior:
    family, location, scale = location_scale(prior, horizons)
    each = np.ones(len(regressors))
    offset = units.offset[horizons][:, regressors]
    return LinearPrior(name, family, units.matrix[regressors], np.outer(location, each), np.outer(scale, each), offset)


def linear_priors(
    projection: Projection, chosen: Mapping[str, object], groups: Mapping[str, list[int]], units: NaturalMap
) -> tuple[LinearPrior, ...]:
    """The user's priors on some ``groups`` of regressors, and defaults for the others.

    ``units`` maps standardised coefficients to the quantities that the user's priors are about.
    """
    priors = []
    for name, regressors in groups.items():
        if not regressors or family_of(chosen.get(name)) == "Flat":
            continue
        if name in chosen:
            priors.append(_chosen_prior(name, chosen[name], projection.horizons, regressors, units))
        else:
            priors.append(_default_prior(name, projection, regressors))
    return tuple(priors)


@dataclass(frozen=True)
class RoughnessPrior:
    """A `Smoothing` but for its scale, which each quantile takes from its own sigma."""

    paths: Mapping[int, Roughness]
    penalty: float
    hyperprior: tuple[float, float] | None = None


def quasi_posteriors(
    projection: Projection,
    taus: Array,
    mode: Array,
    priors: tuple[LinearPrior, ...],
    *,
    whitened: bool = True,
    common_scale: bool = False,
    roughness: RoughnessPrior | None = None,
) -> list[CheckLossPosterior]:
    """One for each quantile. Sigma is the mean check loss of the frequentist fit ``mode`` (tau, horizon, regressor)."""
    residuals = projection.residuals(mode)
    scales = check_loss(residuals, taus[:, None, None]).sum(axis=2) / projection.used.sum(axis=1)  # (tau, horizon)
    if common_scale:
        scales[:] = scales.mean(axis=1, keepdims=True)
    densities = np.column_stack(
        [powell_weights(residuals[:, h, used], taus).mean(axis=1) for h, used in enumerate(projection.used)]
    )

    def smoothing(scale: Array) -> Smoothing | None:
        if roughness is None:
            return None
        return Smoothing(roughness.paths, roughness.penalty, scale.mean(), roughness.hyperprior)

    return [
        CheckLossPosterior(
            x=projection.x,
            y=projection.y,
            used=projection.used,
            tau=float(tau),
            scale=scales[q],
            density=densities[q],
            mode=mode[q],
            priors=priors,
            smoothing=smoothing(scales[q]),
            whitened=whitened,
            shock_columns=projection.shock_columns,
        )
        for q, tau in enumerate(taus)
    ]
