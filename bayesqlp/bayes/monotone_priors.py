"""The priors that a posterior of quantile curves may have besides its default: on roughness, and the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import CellPrior


class LaplaceTerms(NamedTuple):
    """The log prior ``-sum(rates * abs(rows @ weights - targets))``; all outcomes' weights are flattened."""

    rows: Array  # (term, outcome * weight)
    targets: Array
    rates: Array

    def gaps(self, weights: Array) -> Array:
        """The PyMC graph passes its tensor for ``weights``."""
        return self.rows @ weights - self.targets

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of a quadratic that stands in for minus the log prior near ``weights``."""
        gaps = self.gaps(weights)
        lengths = np.hypot(gaps, 2 / self.rates)  # rounded off, for the kink at zero
        stiffness = self.rates / lengths
        return (stiffness * gaps) @ self.rows, (self.rows.T * stiffness) @ self.rows


def joined_laplace_terms(parts: Sequence[LaplaceTerms], weight_count: int) -> LaplaceTerms:
    return LaplaceTerms(
        rows=np.vstack([np.zeros((0, weight_count)), *(part.rows for part in parts)]),
        targets=np.hstack([np.zeros(0), *(part.targets for part in parts)]),
        rates=np.hstack([np.zeros(0), *(part.rates for part in parts)]),
    )


@dataclass(frozen=True)
class CellsOfWeights:
    """A user's ``prior`` (outcome, cell) on ``rows @ weights + offsets``, for each outcome's flattened weights."""

    name: str
    rows: Array  # (outcome, cell, weight)
    offsets: Array  # (outcome, cell)
    prior: CellPrior

    def values(self, weights: Array) -> Array:
        """(outcome, cell), from ``weights`` (outcome, weight) or their PyTensor variable."""
        return (self.rows * weights[:, None, :]).sum(axis=2) + self.offsets

    def normal_part(self) -> tuple[Array, Array]:
        """Its precisions (outcome, weight, weight), and their products with the prior's centre (outcome, weight)."""
        terms = self.prior.terms()
        weighted = self.rows.swapaxes(1, 2) * terms.precisions[:, None, :]
        return weighted @ self.rows, np.einsum("ewc,ec->ew", weighted, terms.centers - self.offsets)

    def laplace_part(self) -> LaplaceTerms:
        terms = self.prior.terms()
        kept = terms.rates.ravel() > 0
        rows = linalg.block_diag(*self.rows)
        return LaplaceTerms(rows[kept], (terms.centers - self.offsets).ravel()[kept], terms.rates.ravel()[kept])

    def bounds(self) -> tuple[Array, Array]:
        """``rows @ weights >= floors``, for rows (outcome, bound, weight). A floor may be minus infinity."""
        rows = np.concatenate([self.rows, -self.rows], axis=1)
        floors = np.hstack([self.prior.lower - self.offsets, self.offsets - self.prior.upper])
        binds = np.isfinite(floors).any(axis=0)
        return rows[:, binds], floors[:, binds]
