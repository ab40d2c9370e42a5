"""A response that jumps, which smoothing hides from its bands."""

from collections.abc import Iterator

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection

_MOST_MISFIT = 3.0  # standard errors by which smoothing may move a response


def smoothed_jump(projection: Projection, shift: Array, errors: Array) -> Iterator[str]:
    """Warn where smoothing moves the response far from its unsmoothed estimate.

    Both arrays are (tau, horizon, regressor): the ``shift`` standardised, and the ``errors`` in the data's units.
    """
    moved = shift[..., -1] * projection.unit
    misfit = np.abs(np.mean(moved / errors[..., -1], axis=0))
    if misfit.max() > _MOST_MISFIT:
        yield (
            f"Smoothing moves the response of {projection.response!r} at horizon "
            f"{projection.horizons[misfit.argmax()]} by {misfit.max():.1f} standard errors. It seems to "
            "jump there, and the bands will miss that; lower the penalty or drop smooth."
        )
