"""When the constraints or the prior of a `SplineModel` have decided too much of its result."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.estimators.common.spline_fit import own_covariances
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.inference.crossing_test import crossing_p_value

_TEST_LEVEL = 0.05
_FEW_REGRESSORS = 8  # up to which a flat prior leaves the projection little to do
_SPREAD = np.array([0.1, 0.9])
_MOST_HIT_ERRORS = 3.5
_MOST_FLATTENING = 1.0  # standard errors of a clear asymmetry that a posterior may lose before its band is in doubt


def _p_values(model: SplineModel) -> Array:
    vertices = model.loss.vertices
    pairs = zip(model.linearisation.center, model.linearisation.plain_covariances, strict=True)
    return np.array([crossing_p_value(*pair, vertices, model.splines) for pair in pairs])


def constraints_rejected(models: Sequence[SplineModel]) -> list[Array]:
    """By model and horizon, whether the data reject the constraints. All these tests share the level."""
    p_values = [_p_values(model) for model in models]
    level = _TEST_LEVEL / sum(map(len, p_values))
    return [own < level for own in p_values]


def constraint_warnings(models: Sequence[SplineModel], region_argument: str) -> Iterator[str]:
    """``region_argument`` is the one with which users chose the models' region."""
    tested = zip(models, constraints_rejected(models), strict=True)
    rejected = [model.projection.response for model, by_horizon in tested if by_horizon.any()]
    if not rejected:
        return
    remedy = "The quantiles are not linear in the regressors over the whole region"
    if models[0].basis.region == "simplex":
        remedy = f"{region_argument}='data' restricts them less"
    yield (
        f"The data reject the non-crossing constraints for {', '.join(rejected)}. They flatten how the slopes vary "
        f"over tau, and bands do not allow for that. {remedy}."
    )


class _Flattening(NamedTuple):
    """Of one slope's effect on the spread."""

    lost: float  # standard errors
    share_kept: float
    name: str


def _flattened(model: SplineModel, mean: Array, slopes: slice, level: float) -> Iterator[_Flattening]:
    """Of each slope whose effect on the spread is clear at this ``level``."""
    projection = model.projection
    center, sandwich, _, _ = model.linearisation
    (spread,) = np.diff(model.splines(_SPREAD), axis=0)
    errors = np.sqrt(own_covariances(sandwich.covariances, np.eye(center.shape[1])) @ spread @ spread)[:, slopes]
    free = center[:, slopes] @ spread
    kept = mean[:, slopes] @ spread
    for h, slope in zip(*np.nonzero(np.abs(free) > -ndtri(level / 2) * errors), strict=True):
        share = kept[h, slope] / free[h, slope]
        name = f"{projection.response} ~ {projection.names[slopes][slope]}"
        if slopes.start > 1 or projection.horizon:  # the shock of a projection, whose columns have internal names
            name = f"the shock, on {projection.response} at horizon {projection.horizons[h]},"
        yield _Flattening((1 - share) * abs(free[h, slope]) / errors[h, slope], share, name)


def flattening_warnings(models: Sequence[SplineModel], means: Sequence[Array], slopes: slice) -> Iterator[str]:
    """If the posterior ``means`` (horizon, regressor, spline) lose much of a clear asymmetry in these ``slopes``."""
    level = _TEST_LEVEL / max(sum(mean[:, slopes, 0].size for mean in means), 1)
    found = [each for pair in zip(models, means, strict=True) for each in _flattened(*pair, slopes, level)]
    worst = max(found, default=None)
    if worst is not None and worst.lost > _MOST_FLATTENING:
        remedy = "narrow the bounds" if any(model.is_widened.any() for model in models) else "use fewer regressors"
        yield (
            f"The posterior keeps only {max(worst.share_kept, 0):.0%} of the clear effect that {worst.name} has on the "
            "10-90 spread without priors and constraints. Its bands in the tails may understate that effect: compare "
            f"fit() with region='data', or {remedy}."
        )


def misfit_warnings(models: Sequence[SplineModel], means: Sequence[Array]) -> Iterator[str]:
    """If, in the sample, a tail of the posterior ``means`` is passed far more or less often than it should be."""
    for model, mean in zip(models, means, strict=True):
        loss = model.loss
        residuals = loss.residuals(mean)
        rows = loss.used.sum() / len(mean)
        for place in (1, 0):  # the grid's two outermost quantiles on either side
            tau = loss.taus[place]
            hits = np.array([np.sum(residuals[..., place] < 0), np.sum(residuals[..., -1 - place] > 0)]) / len(mean)
            if np.abs(hits - tau * rows).max() > max(_MOST_HIT_ERRORS * np.sqrt(tau * rows), tau * rows / 2):
                lower, upper = hits / rows
                yield (
                    f"The posterior's {tau:.1%} tails of {model.projection.response} hold {lower:.1%} and {upper:.1%} "
                    "of the sample, so its quantiles do not fit there. Use more knots, or look for ties or a tight "
                    "prior."
                )
                break


def lean_warnings(models: Sequence[SplineModel], is_flat: bool, region_argument: str) -> Iterator[str]:
    """Of a posterior, whose prior on the slopes' shapes may have been made flat."""
    regressors = max(model.projection.regressors for model in models) - 1
    if regressors > 1 and models[0].basis.region == "simplex":
        yield (
            "The simplex lets a slope rise with tau but hardly fall, so this posterior can show an asymmetry that is "
            f"not in the data, and miss one that is. Use {region_argument}='data'."
        )
    elif is_flat and regressors > _FEW_REGRESSORS:
        yield (
            f"With {regressors} regressors and a flat prior, nearly every draw crosses, and mending that widens the "
            "tails. Use the default prior."
        )
