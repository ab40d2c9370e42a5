"""The algebra of second-order cones.

Arrays are (cone, 1 + width). A row is a *head* and a *tail*, and lies in its cone if ``head >= norm(tail)``.
"""

from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array


def lorentz_product(a: Array, b: Array) -> Array:
    """(cone,). That of a point with itself is positive inside the cone."""
    return a[:, 0] * b[:, 0] - np.sum(a[:, 1:] * b[:, 1:], axis=1)


def jordan_product(a: Array, b: Array) -> Array:
    head = np.sum(a * b, axis=1)
    tail = a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]
    return np.column_stack([head, tail])


def jordan_solve(a: Array, product: Array) -> Array:
    """The ``b`` with ``jordan_product(a, b) == product``."""
    head = lorentz_product(a, product) / lorentz_product(a, a)
    tail = (product[:, 1:] - head[:, None] * a[:, 1:]) / a[:, :1]
    return np.column_stack([head, tail])


def inverse_reach(point: Array, change: Array) -> float:
    """One over the step at which the first of the points leaves its cone."""
    # On the boundary, u = 1 / step solves a u**2 + 2 b u + c = 0.
    a = lorentz_product(point, point)
    b = lorentz_product(point, change)
    c = lorentz_product(change, change)
    discriminant = np.maximum(b * b - a * c, 0)
    return float(np.max((np.sqrt(discriminant) - b) / a))


def _reflected(points: Array) -> Array:
    reflected = -points
    reflected[:, 0] = points[:, 0]
    return reflected


@dataclass(frozen=True)
class NesterovTodd:
    """Nesterov and Todd's scaling: the matrix ``W`` with ``W @ W @ z == s``, for a primal and a dual point."""

    point: Array  # the scaling point, whose Lorentz product with itself is one
    size: Array  # (cone,)

    @classmethod
    def between(cls, s: Array, z: Array) -> "NesterovTodd":
        s_square = lorentz_product(s, s)
        z_square = lorentz_product(z, z)
        if min(s_square.min(), z_square.min()) <= 0:
            raise np.linalg.LinAlgError("Rounding has reached the cone's boundary.")
        s_unit = s / np.sqrt(s_square)[:, None]
        z_unit = z / np.sqrt(z_square)[:, None]
        length = np.sqrt(2 + 2 * np.sum(s_unit * z_unit, axis=1))
        point = (s_unit + _reflected(z_unit)) / length[:, None]
        return cls(point, size=(s_square / z_square) ** 0.25)

    def apply(self, vectors: Array, inverse: bool = False) -> Array:
        """``W``, or its ``inverse``, times each cone's vector."""
        point = _reflected(self.point) if inverse else self.point
        size = 1 / self.size if inverse else self.size
        inner = np.sum(point[:, 1:] * vectors[:, 1:], axis=1)
        head = point[:, 0] * vectors[:, 0] + inner
        along_point = vectors[:, 0] + inner / (1 + point[:, 0])
        tail = vectors[:, 1:] + along_point[:, None] * point[:, 1:]
        return np.column_stack([head, tail]) * size[:, None]

    def tail_weights(self) -> Array:
        """The inverse (cone, width, width) of the tails' block of ``W @ W``."""
        tail = self.point[:, 1:]
        outer = tail[:, :, None] * tail[:, None, :]
        denominator = 0.5 + np.sum(tail**2, axis=1)
        return (np.eye(tail.shape[1]) - outer / denominator[:, None, None]) / self.size[:, None, None] ** 2
