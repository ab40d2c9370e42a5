"""Directions along which a smoothed path moves freely."""

import numpy as np
from scipy import linalg

from bayesqlp._types import Array

_JITTER = 1e-13  # added to the diagonal, relatively, since a huge penalty drowns the data's share
_NEGLIGIBLE = 0.02  # a direction has died out below this many of a horizon's conditional standard deviations


def _dissection_order(horizons: range, width: int) -> list[int]:
    """Both halves first, then the ``width`` horizons that separate them."""
    if len(horizons) <= width:
        return list(horizons)
    cut = (len(horizons) - width) // 2
    left = horizons[:cut]
    separator = horizons[cut : cut + width]
    right = horizons[cut + width :]
    return [*_dissection_order(left, width), *_dissection_order(right, width), *separator]


def _bandwidth(precision: Array) -> int:
    """How far from the diagonal its entries reach, and at least one."""
    rows, columns = np.nonzero(precision)
    return max(1, int(np.max(rows - columns)))


def whitening_paths(precision: Array) -> Array:
    """``E`` (horizon, direction) with ``E.T @ precision @ E`` close to the identity, for a banded ``precision``.

    Eigenvectors would do, but each moves all H horizons. A Cholesky factor in nested-dissection order gives a few
    long directions and many short ones, and long ones are cut where they have died out, so that a sweep's cost grows
    about as H does. Any invertible ``E`` leaves the posterior as it is.
    """
    order = _dissection_order(range(len(precision)), _bandwidth(precision))
    ordered = precision[np.ix_(order, order)]
    root = linalg.cholesky(ordered + _JITTER * np.diag(np.diag(ordered)))
    paths = np.empty_like(precision)
    paths[order] = linalg.solve_triangular(root, np.eye(len(order)))
    standardised = np.abs(paths) * np.sqrt(np.diag(precision))[:, None]
    return np.where(standardised > _NEGLIGIBLE, paths, 0.0)
