"""Ranks that users fix, or take from history."""

from numbers import Real

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import warn


def checked_rank(given: object) -> float:
    """It may be 0 or 1, as those of ``ranks()`` are for observations beyond the model's most extreme quantiles."""
    is_end = isinstance(given, Real) and not isinstance(given, bool) and given in (0, 1)
    return _options.number("A rank", given) if is_end else _options.probability("A rank", given)


def within_reach(ranks: Array, when: str) -> Array:
    """History's ``ranks``, between 0 and 1."""
    beyond = int(np.sum((ranks < 0) | (ranks > 1)))
    if beyond:
        warn(
            f"{beyond} of the {ranks.size} observations {when} lie beyond the model's most extreme quantiles. "
            "They count as ranks 0 and 1, so the scenario is milder than history."
        )
    return np.clip(ranks, 0, 1)
