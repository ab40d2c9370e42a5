"""The terms that the interior-point method can minimise. Each is a function of residuals ``r = y - A b``.

A term keeps its own slack and dual variables. Its Newton equation is ``d_dual = pull - weights * (A step)``, and the
optimum has ``sum(A.T @ dual) = 0`` over all terms. A name ``d_x`` is the Newton step of ``x``.
"""

from typing import Protocol

import numpy as np

from bayesqlp._types import Array
from bayesqlp.solvers.cones import NesterovTodd, inverse_reach, jordan_product, jordan_solve

_DAMPING = 1e-9  # caps the weight of interpolated rows, which would otherwise drown all others in rounding


class Cost(Protocol):
    """An iteration calls `weights`; `pull` and `direction`; `correct`; `pull` and `direction` again; and `advance`."""

    dual: Array  # shaped like the residuals
    pairs: int  # of complementary variables

    def start(self, residuals: Array) -> None:
        """Place the slacks strictly inside their bounds."""

    def value(self, residuals: Array) -> float:
        """The term's part of the loss."""

    def gap(self, primal_length: float = 0.0, dual_length: float = 0.0) -> float:
        """The complementarity, after steps of these lengths."""

    def weights(self, residuals: Array) -> Array:
        """Begin an iteration, aiming at a gap of zero, and return the weights of the Newton equation."""

    def pull(self) -> Array:
        """The constant of the Newton equation, for the present aim."""

    def direction(self, moved: Array) -> tuple[float, float]:
        """Complete the step, for which ``moved = A step``; return one over the longest primal and dual lengths."""

    def correct(self, centre: float) -> None:
        """Aim at a complementarity of ``centre``, with Mehrotra's second-order term."""

    def advance(self, primal_length: float, dual_length: float) -> None:
        """Take the step."""


class Asymmetric:
    """``sum(above * max(r, 0) + below * max(-r, 0))``, with all costs positive.

    The residual is split as ``plus - minus``. Their complements are the dual's slacks, ``up = above - dual`` and
    ``down = below + dual``. All arrays are (row,).
    """

    def __init__(self, above: Array, below: Array) -> None:
        self.above = above
        self.below = below
        self.pairs = 2 * len(above)
        self.dual = np.zeros(len(above))

    def start(self, residuals: Array) -> None:
        margin = (np.abs(residuals).mean() + 1e-8) / np.maximum(self.above + self.below, 1.0)
        self.plus = np.maximum(residuals, 0) + margin
        self.minus = np.maximum(-residuals, 0) + margin
        self.up = self.above.copy()
        self.down = self.below.copy()

    def value(self, residuals: Array) -> float:
        positive = np.maximum(residuals, 0)
        negative = positive - residuals
        return float(self.above @ positive + self.below @ negative)

    def gap(self, primal_length: float = 0.0, dual_length: float = 0.0) -> float:
        gap = self.plus @ self.up + self.minus @ self.down
        if primal_length or dual_length:
            gap += primal_length * (self.d_plus @ self.up + self.d_minus @ self.down)
            gap += dual_length * (self.minus @ self.d_dual - self.plus @ self.d_dual)
            gap += primal_length * dual_length * (self.d_minus @ self.d_dual - self.d_plus @ self.d_dual)
        return float(gap)

    def weights(self, residuals: Array) -> Array:
        self.ratio_up = self.plus / self.up
        self.ratio_down = self.minus / self.down
        self.scaling = 1 / (self.ratio_up + self.ratio_down + _DAMPING)
        self.infeasibility = residuals - self.plus + self.minus
        # The aims are kept divided by the dual slacks.
        self.aim_up = -self.plus
        self.aim_down = -self.minus
        return self.scaling

    def pull(self) -> Array:
        self.pulled = self.scaling * (self.infeasibility - self.aim_up + self.aim_down)
        return self.pulled

    def direction(self, moved: Array) -> tuple[float, float]:
        self.d_dual = self.pulled - self.scaling * moved
        self.d_plus = self.aim_up + self.ratio_up * self.d_dual
        self.d_minus = self.aim_down - self.ratio_down * self.d_dual
        primal_limit = -min((self.d_plus / self.plus).min(), (self.d_minus / self.minus).min())
        dual_limit = max((self.d_dual / self.up).max(), -(self.d_dual / self.down).min())
        return primal_limit, dual_limit

    def correct(self, centre: float) -> None:
        self.aim_up = self.aim_up + (centre + self.d_plus * self.d_dual) / self.up
        self.aim_down = self.aim_down + (centre - self.d_minus * self.d_dual) / self.down

    def advance(self, primal_length: float, dual_length: float) -> None:
        self.plus += primal_length * self.d_plus
        self.minus += primal_length * self.d_minus
        change = dual_length * self.d_dual
        self.dual += change
        self.up -= change
        self.down += change


class NonPositive:
    """The constraints ``r <= 0``, as ``r + slack = 0``; ``force`` is a guess at the size of their multipliers."""

    def __init__(self, count: int, force: float) -> None:
        self.pairs = count
        self.dual = np.full(count, force)

    def start(self, residuals: Array) -> None:
        self.slack = np.maximum(-residuals, 0) + 0.01

    def value(self, residuals: Array) -> float:
        """A violation is charged at twice its multiplier."""
        return float(2 * self.dual @ np.maximum(residuals, 0))

    def gap(self, primal_length: float = 0.0, dual_length: float = 0.0) -> float:
        if primal_length or dual_length:
            slack = self.slack + primal_length * self.d_slack
            dual = self.dual + dual_length * self.d_dual
            return float(slack @ dual)
        return float(self.slack @ self.dual)

    def weights(self, residuals: Array) -> Array:
        self.scaling = 1 / (self.slack / self.dual + _DAMPING**1.5)
        self.infeasibility = residuals + self.slack
        self.aim = -self.slack
        return self.scaling

    def pull(self) -> Array:
        return self.scaling * (self.infeasibility + self.aim)

    def direction(self, moved: Array) -> tuple[float, float]:
        self.d_dual = self.pull() - self.scaling * moved
        self.d_slack = self.aim - self.slack / self.dual * self.d_dual
        primal_limit = -(self.d_slack / self.slack).min()
        dual_limit = -(self.d_dual / self.dual).min()
        return primal_limit, dual_limit

    def correct(self, centre: float) -> None:
        self.aim = self.aim + (centre - self.d_slack * self.d_dual) / self.dual

    def advance(self, primal_length: float, dual_length: float) -> None:
        self.slack = self.slack + primal_length * self.d_slack
        self.dual = self.dual + dual_length * self.d_dual


class Norms:
    """``sum(rates * norm(r, axis=1))`` for residuals (group, width), as cones with Nesterov and Todd's scaling.

    Each group has a primal point ``s = (bound on the norm, r)`` and a dual point ``z = (rate, -dual)`` in its cone.
    """

    def __init__(self, rates: Array, width: int) -> None:
        self.rates = rates
        self.pairs = len(rates)
        self.dual = np.zeros((len(rates), width))

    @property
    def _z(self) -> Array:
        return np.column_stack([self.rates, -self.dual])

    def start(self, residuals: Array) -> None:
        bounds = np.linalg.norm(residuals, axis=1) + 1 / self.rates
        self.s = np.column_stack([bounds, residuals])

    def value(self, residuals: Array) -> float:
        return float(self.rates @ np.linalg.norm(residuals, axis=1))

    def gap(self, primal_length: float = 0.0, dual_length: float = 0.0) -> float:
        if primal_length or dual_length:
            s = self.s + primal_length * self.d_s
            z = self._z + dual_length * self.d_z
            return float(np.sum(s * z))
        return float(np.sum(self.s * self._z))

    def weights(self, residuals: Array) -> Array:
        """(group, width, width)."""
        self.nesterov_todd = NesterovTodd.between(self.s, self._z)
        self.scaling = self.nesterov_todd.tail_weights()
        self.infeasibility = residuals - self.s[:, 1:]
        self.aim = -self.s
        return self.scaling

    def pull(self) -> Array:
        return np.einsum("gij,gj->gi", self.scaling, self.infeasibility - self.aim[:, 1:])

    def direction(self, moved: Array) -> tuple[float, float]:
        scale = self.nesterov_todd.apply
        d_dual = self.pull() - np.einsum("gij,gj->gi", self.scaling, moved)
        self.d_z = np.column_stack([np.zeros(self.pairs), -d_dual])
        self.d_s = self.aim - scale(scale(self.d_z))
        return inverse_reach(self.s, self.d_s), inverse_reach(self._z, self.d_z)

    def correct(self, centre: float) -> None:
        scale = self.nesterov_todd.apply
        wanted = -jordan_product(scale(self.d_s, inverse=True), scale(self.d_z))
        wanted[:, 0] += centre
        self.aim = self.aim + scale(jordan_solve(scale(self._z), wanted))

    def advance(self, primal_length: float, dual_length: float) -> None:
        self.s = self.s + primal_length * self.d_s
        self.dual = self.dual - dual_length * self.d_z[:, 1:]
