"""How the estimates of several responses move together, which a ratio's band needs."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.inference.longrun import bartlett_root, rescaled


def response_correlations(
    projections: Sequence[Projection], influences: Sequence[Array], bandwidth: int | None = None
) -> Array:
    """(response, response, tau, horizon from 0), by Newey and West; zero where a response is known in advance.

    ``influences`` are each response's (time, tau, estimated horizon). The ``bandwidth`` is by default h at horizon h.
    """
    pairs = zip(projections, influences, strict=True)
    together = np.stack([projection.with_impact(own, 0.0) for projection, own in pairs], axis=1)
    by_horizon = []
    for h in range(together.shape[-1]):
        root = bartlett_root(together[..., h], h if bandwidth is None else bandwidth)  # (component, response, tau)
        standard = rescaled(root, 1.0)
        by_horizon.append(np.einsum("caq,cbq->abq", standard, standard))
    return np.stack(by_horizon, axis=-1)
