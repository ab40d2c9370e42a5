"""Where chains start."""

from collections.abc import Callable

import numpy as np

from bayesqlp._types import Array
from bayesqlp.errors import SolverError

_MOST_HALVINGS = 200


def dispersed(size: int, is_inside: Callable[[Array], bool], rng: np.random.Generator, width: float = 2.0) -> Array:
    """Whitened coordinates wider than the posterior, so that R-hat sees a failure to mix; drawn in to any bounds."""
    start = width * rng.standard_normal(size)
    for _ in range(_MOST_HALVINGS):
        if is_inside(start):
            return start
        start /= 2
    raise SolverError("No starting point was found within the priors' bounds.")
