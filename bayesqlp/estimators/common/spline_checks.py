"""When the constraints or the prior of a `SplineModel` have decided too much of its result."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from bayesqlp._types import Array
from bayesqlp.estimators.common.spline_fit import own_covariances
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.inference.crossing_test import crossing_p_value

_TEST_LEVEL = 0.05
_FEW_REGRESSORS = 8  # up to which a flat prior leaves the projection little to do
_SPREAD = np.array([0.1, 0.9])
_MOST_FLATTENING = 1.0  # standard errors of a clear asymmetry that a posterior may lose before its band is in doubt


def _p_values(model: SplineModel) -> Array:
    center, sandwich = model.linearisation
    vertices = model.loss.vertices
    pairs = zip(center, sandwich.covariances, strict=True)
    return np.array([crossing_p_value(*pair, vertices, model.splines) for pair in pairs])


def constraints_rejected(models: Sequence[SplineModel]) -> list[Array]:
    """By model and horizon, whether the data reject the constraints. All these tests share the level."""
    p_values = [_p_values(model) for model in models]
    level = _TEST_LEVEL / sum(map(len, p_values))
    return [own < level for own in p_values]


def _flattened(model: SplineModel, mean: Array, slopes: slice, level: float) -> Iterator[tuple[float, str, float]]:
    """For each slope whose effect on the spread is clear: the standard errors lost, its name, and the share kept."""
    center, sandwich = model.linearisation
    (spread,) = np.diff(model.splines(_SPREAD), axis=0)
    errors = np.sqrt(own_covariances(sandwich.covariances, np.eye(center.shape[1])) @ spread @ spread)[:, slopes]
    free = center[:, slopes] @ spread
    kept = mean[:, slopes] @ spread
    names = model.projection.names[slopes]
    for place in zip(*np.nonzero(np.abs(free) > -ndtri(level / 2) * errors), strict=True):
        share = kept[place] / free[place]
        lost = (1 - share) * abs(free[place]) / errors[place]
        yield lost, f"{model.projection.response} ~ {names[place[1]]}", share


def flattening_warnings(models: Sequence[SplineModel], means: Sequence[Array], slopes: slice) -> Iterator[str]:
    """If the posterior ``means`` (horizon, regressor, spline) lose much of a clear asymmetry in these ``slopes``."""
    level = _TEST_LEVEL / max(sum(mean[:, slopes, 0].size for mean in means), 1)
    found = [each for pair in zip(models, means, strict=True) for each in _flattened(*pair, slopes, level)]
    lost, name, share = max(found, default=(0.0, "", 1.0))
    if lost > _MOST_FLATTENING:
        yield (
            f"The posterior keeps only {max(share, 0):.0%} of the clear effect that {name} has on the 10-90 spread "
            "without priors and constraints. Its bands in the tails may understate that effect; compare fit() with "
            "region='data', or use fewer regressors."
        )


def lean_warnings(models: Sequence[SplineModel], is_flat: bool) -> Iterator[str]:
    """Of a posterior, whose prior on the slopes' shapes may have been made flat."""
    regressors = max(model.projection.regressors for model in models) - 1
    if regressors > 1 and models[0].basis.region == "simplex":
        yield (
            "The simplex lets a slope rise with tau but hardly fall, so this posterior can show an asymmetry that is "
            "not in the data, and miss one that is. Use the region 'data'."
        )
    elif is_flat and regressors > _FEW_REGRESSORS:
        yield (
            f"With {regressors} regressors and a flat prior, nearly every draw crosses, and mending that widens the "
            "tails. Use the default prior."
        )
