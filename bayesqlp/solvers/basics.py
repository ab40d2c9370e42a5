"""What all solvers are built from: the check loss, whitened regressors, and the kernels' arrays."""

import numpy as np
from numpy.typing import ArrayLike

from bayesqlp._arrays import triangular_root
from bayesqlp._jit import vector_kernel
from bayesqlp._types import Array
from bayesqlp.solvers.status import SINGULAR, raise_unless_solved

_PIECE = 512  # numbers


def check_loss(residuals: Array, tau: float | Array) -> Array:
    """The check function rho, elementwise."""
    return residuals * (tau - (residuals < 0))


def dense(array: ArrayLike) -> Array:
    """The one array type that the kernels are compiled for."""
    return np.require(array, np.float64, ["C", "W"])


def whitener(x: Array) -> Array:
    """The upper triangular ``T`` that makes the columns of ``x @ T`` orthogonal with unit mean square.

    Being triangular, it residualises the last column on the others, whose coefficient it therefore only rescales.
    """
    n, p = x.shape
    root = triangular_root(x) / np.sqrt(n)
    diagonal = np.diag(root)
    column_sizes = np.linalg.norm(root, axis=0)
    if n < p or np.any(np.abs(diagonal) <= 1e-11 * column_sizes):
        raise_unless_solved(SINGULAR)
    return np.triu(np.linalg.inv(root * np.sign(diagonal)[:, None]))


@vector_kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@vector_kernel
def add_scaled(target: Array, factor: float, source: Array) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@vector_kernel
def weighted_products(left: Array, weights: Array, right: Array) -> Array:
    """``(left * weights) @ right.T``, for a few long series, which it takes in pieces that fit the cache."""
    products = np.zeros((len(left), len(right)))
    weighted = np.empty(_PIECE)
    for start in range(0, weights.size, _PIECE):
        piece = weights[start : start + _PIECE]
        for j in range(len(left)):
            own = left[j, start:]
            for i in range(piece.size):
                weighted[i] = piece[i] * own[i]
            for k in range(len(right)):
                products[j, k] += dot(weighted[: piece.size], right[k, start:])
    return products
