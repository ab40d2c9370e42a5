"""Asymmetric-Laplace quasi-posteriors of a projection, and their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import CellPrior, cell_prior, unbounded, wide_normal
from bayesqlp.bayes.check_loss import CheckLossPosterior, DataUnits, LinearPrior, Smoothing
from bayesqlp.bayes.priors import family_of
from bayesqlp.data.projection import NaturalMap, Projection
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.density import powell_weights
from bayesqlp.solvers.basics import check_loss, whitener
from bayesqlp.solvers.roughness import Roughness

PRIOR_WIDTH = 10.0  # of the default priors, in standard deviations of the outcome
DEFAULT_PRIORS = "wide, normal and scaled to the data"


def outcome_deviations(projection: Projection) -> Array:
    """By horizon, standardised."""
    return np.ma.masked_array(projection.y, ~projection.used).std(axis=1).filled()


def default_prior(name: str, projection: Projection, regressors: Sequence[int]) -> LinearPrior:
    """Normal on the coefficients of orthonormalised regressors, in the outcome's units.

    Collinear lags, whose own coefficients can be large, are then not shrunk.
    """
    units = data_units(projection)
    orthonormal = np.linalg.inv(whitener(projection.x))[regressors] * units.outcome_scale
    is_constant = np.equal(regressors, 0)
    offset = np.outer(units.outcome_centers, is_constant)
    means = projection.y.sum(axis=1) / projection.used.sum(axis=1)
    location = np.outer(means * units.outcome_scale, is_constant) + offset
    scale = np.outer(PRIOR_WIDTH * outcome_deviations(projection) * units.outcome_scale, np.ones(len(regressors)))
    return LinearPrior(name, regressors, orthonormal, wide_normal(scale, location), offset)


def default_deviations(projection: Projection, rows: Array) -> Array:
    """(horizon, row): those of ``rows @ coefficients`` under the default priors."""
    return PRIOR_WIDTH * np.outer(outcome_deviations(projection), np.linalg.norm(rows @ whitener(projection.x), axis=1))


def _flat_prior(name: str, projection: Projection, regressors: Sequence[int]) -> LinearPrior:
    default = default_prior(name, projection, regressors)
    shape = default.cells.scale.shape
    return replace(default, cells=unbounded("Flat", np.zeros(shape), np.full(shape, np.inf)))


def unbounded_prior(name: str, given: object, projection: Projection, count: int) -> CellPrior:
    """The user's prior on ``count`` coefficients at each estimated horizon."""
    prior = cell_prior(given, {"horizon": range(projection.horizon + 1), "term": range(count)})
    if prior.bounded.any():
        raise SpecificationError(
            f"The prior for {name!r} is bounded, but the intervals of those coefficients are normal ones and would "
            "cross its bounds. Use an unbounded prior; bounds and signs are for responses and predictive slopes."
        )
    return prior.at(projection.horizons)


def linear_priors(
    projection: Projection, chosen: Mapping[str, object], groups: Mapping[str, list[int]], units: NaturalMap
) -> tuple[LinearPrior, ...]:
    """The user's priors on some ``groups`` of regressors, and defaults for the others.

    ``units`` maps standardised coefficients to the quantities that the user's priors are about.
    """
    priors = []
    for name, regressors in groups.items():
        if not regressors:
            continue
        if name not in chosen:
            priors.append(default_prior(name, projection, regressors))
        elif family_of(chosen[name]) == "Flat":
            priors.append(_flat_prior(name, projection, regressors))
        else:
            cells = unbounded_prior(name, chosen[name], projection, len(regressors))
            offset = units.offset[projection.horizons][:, regressors]
            priors.append(LinearPrior(name, regressors, units.matrix[regressors], cells, offset))
    return tuple(priors)


def data_units(projection: Projection) -> DataUnits:
    return DataUnits(
        terms=projection.names,
        centers=projection.centers,
        scales=projection.scales,
        periods=projection.rows,
        horizons=projection.horizons,
        outcome_centers=projection.natural_map().offset[projection.horizons, 0],
        outcome_scale=projection.response_scale,
    )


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
    residuals: Array | None = None,
) -> list[CheckLossPosterior]:
    """One for each quantile. Sigma is the mean check loss of the frequentist fit ``mode`` (tau, horizon, regressor).

    Its ``residuals`` are needed only if there is more to the fit, as a panel has effects.
    """
    residuals = projection.residuals(mode) if residuals is None else residuals
    losses = check_loss(residuals, taus[:, None, None]) * projection.row_weights
    scales = losses.sum(axis=2) / projection.used.sum(axis=1)  # (tau, horizon)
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
            units=data_units(projection),
            priors=priors,
            smoothing=smoothing(scales[q]),
            whitened=whitened,
            shock_columns=projection.shock_columns,
            weights=projection.weights,
        )
        for q, tau in enumerate(taus)
    ]


def suffixes(count: int) -> list[str]:
    """What tells apart the variables of several outcomes."""
    return [""] if count == 1 else [f"_{index}" for index in range(count)]
