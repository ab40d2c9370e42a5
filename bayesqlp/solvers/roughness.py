"""The roughness penalty on a path of coefficients, as rows of a matrix (Ruzicka 2024, equation 9)."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array


@dataclass(frozen=True)
class Roughness:
    """The penalty ``sum(weights * abs(rows @ path - targets))`` on the estimated horizons of one coefficient."""

    rows: Array  # (row, horizon)
    targets: Array  # (row,)
    weights: Array  # (row,)
    differences: int  # how many leading rows are D-th differences; a further one is the long-run penalty

    def gaps(self, path: Array) -> Array:
        """From paths (..., horizon) to what the penalty would close (..., row)."""
        return path @ self.rows.T - self.targets

    def value(self, path: Array) -> Array:
        return np.abs(self.gaps(path)) @ self.weights

    def kinks(self, path: Array) -> int:
        """The D-th differences that are not zero, for a path in standardised units."""
        tolerance = 1e-7 * max(1.0, float(np.abs(path).max()))
        differences = self.gaps(path)[: self.differences]
        return int(np.sum(np.abs(differences) > tolerance))


def roughness(horizon: int, difference: int, long_run: float, impact: float | None, *, final: int = 1) -> Roughness:
    """Differences of order ``difference`` over horizons 0..``horizon``, and the last one of order ``final``.

    A known ``impact`` is no unknown, but still enters the first difference.
    """
    identity = np.eye(horizon + 1)
    rows = np.diff(identity, difference, axis=0)
    count = len(rows)
    weights = np.ones(count)
    if final == difference:
        weights[-1] += long_run
    elif long_run > 0:
        last_difference = np.diff(identity, final, axis=0)[-1]
        rows = np.vstack([rows, last_difference])
        weights = np.append(weights, long_run)
    if impact is None:
        return Roughness(rows, np.zeros(len(rows)), weights, count)
    targets = -impact * rows[:, 0]
    return Roughness(np.ascontiguousarray(rows[:, 1:]), targets, weights, count)


def band_roughness(horizon: int, difference: int, impact: float | None) -> Roughness:
    """The differences that start at horizon 2 or later, without the long-run penalty.

    The terms left out are those whose bias no band can absorb: responses jump on impact, and need not have settled
    by the last horizon.
    """
    full = roughness(horizon, difference, long_run=0.0, impact=impact)
    return Roughness(full.rows[2:], full.targets[2:], full.weights[2:], max(full.differences - 2, 0))
