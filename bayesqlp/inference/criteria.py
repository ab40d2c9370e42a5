"""Pieces of model selection that estimators share."""

from collections.abc import Iterator

import numpy as np

from bayesqlp._types import Array


def first_minimum(values: Array) -> tuple[int, ...]:
    """The index of the first value that is minimal but for rounding, so that ties fall the same way in any units."""
    minimal = values <= values.min() + 1e-8
    first = np.argmax(minimal)
    return tuple(int(i) for i in np.unravel_index(first, values.shape))


def parameter_price(criterion: str, rows: int) -> float:
    """What Schwarz's ("bic") or Akaike's criterion takes from the log likelihood for each parameter."""
    return float(np.log(rows) / 2) if criterion == "bic" else 1.0


def blocked_folds(times: Array, folds: int, gap: int) -> Iterator[tuple[Array, Array]]:
    """Masks of contiguous test blocks, and of the rows more than ``gap`` periods from each (Racine 1997)."""
    distinct = np.unique(times)
    for block in np.array_split(distinct, min(folds, len(distinct))):
        test = (times >= block[0]) & (times <= block[-1])
        training = (times < block[0] - gap) | (times > block[-1] + gap)
        yield test, training
