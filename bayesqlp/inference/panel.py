"""Covariances of sums over a panel's rows, where common shocks tie the units of a date together.

An estimate's error is the sum of ``rows * scores``, perhaps over several parts. Both are tables (..., unit, date), with
zeros where a unit has no row. docs/explanation/panel.md gives the reasons for these formulas.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

from bayesqlp._jit import vector_kernel
from bayesqlp._types import Array
from bayesqlp.inference.longrun import rescaled

_REACH = 12  # periods on either side of a date, with whose scores its rows are paired
_PARTNERS = 2 * _REACH + 1
_LEAST_EIGENVALUE = 1e-12  # of a correlation matrix


@dataclass(frozen=True)
class Pairing:
    """Clustering by date pairs each date's rows with its own scores, so in a tail it rests on two or three crises.

    If the shock is independent of the hits, any other date's scores would have served as well. Pairing with the nearby
    ones too keeps every dependence between the units, and any slow change in volatility.
    """

    present: Array  # (unit, date): ones and zeros

    @cached_property
    def _weights(self) -> Array:
        """(unit, date): one over the root of how many dates each row is paired with."""
        partners = scipy.ndimage.uniform_filter1d(self.present, _PARTNERS, axis=1, mode="constant") * _PARTNERS
        return self.present / np.sqrt(np.maximum(partners, 1))

    @cached_property
    def _shares(self) -> Array:
        """(1, partner, date): each date's part of the pairs at that distance."""
        pairs = self._sums(self.present[None, None], self.present[None])
        return pairs / np.maximum(pairs.sum(axis=2, keepdims=True), 1e-300)

    def _sums(self, rows: Array, scores: Array) -> Array:
        """(estimate, partner, date)."""
        padded = np.zeros((*scores.shape[:2], scores.shape[2] + 2 * _REACH))
        padded[..., _REACH:-_REACH] = scores
        sums = np.zeros((rows.shape[1], _PARTNERS, rows.shape[3]))
        _add_pairs(np.ascontiguousarray(rows), self._weights, padded, sums)
        return sums

    def root(self, rows: Array, scores: Array) -> Array:
        """Of the covariance (estimate, component), for ``rows`` (part, estimate, unit, date).

        The sums are centred, since an earlier date's outcome may hold this date's shock.
        """
        sums = self._sums(rows, scores)
        sums -= self._shares * sums.sum(axis=2, keepdims=True)
        return sums.reshape(len(sums), -1)


@vector_kernel
def _add_pairs(rows: Array, weights: Array, padded_scores: Array, sums: Array) -> None:
    parts, estimates, units, dates = rows.shape
    weighted = np.empty(dates)
    for estimate in range(estimates):
        for part in range(parts):
            for unit in range(units):
                for date in range(dates):
                    weighted[date] = rows[part, estimate, unit, date] * weights[unit, date]
                for partner in range(_PARTNERS):
                    scores = padded_scores[part, unit, partner:]
                    total = sums[estimate, partner]
                    for date in range(dates):
                        total[date] += weighted[date] * scores[date]


def with_persistence(scores: Array, correlations: Array) -> Array:
    """The ``scores``, filtered over the dates so that a `Pairing` allows for rows with these autocorrelations."""
    if len(correlations) == 1:
        return scores
    dates = scores.shape[-1]
    size = fft.next_fast_len(dates + 2 * len(correlations), real=True)
    spectrum = 2 * fft.rfft(correlations, size).real - correlations[0]
    return fft.irfft(np.sqrt(np.maximum(spectrum, 0.0)) * fft.rfft(scores, size), size)[..., :dates]


def with_clear_excess(paired: Array, clustered: Array) -> Array:
    """The ``paired`` variances, raised towards the ``clustered`` ones as far as those are clearly larger.

    They are where the largest shocks come with the crises, so that shocks and hits are not independent. A small excess
    is the clustered variance's own noise.
    """
    excess = np.maximum(clustered - paired, 0.0)
    return paired + excess**2 / np.maximum(clustered, 1e-300)


def design_effects(values: Array) -> Array:
    """For each table (series, unit, date), the variance of its sum over what that would be with independent units."""
    return np.sum(values.sum(axis=1) ** 2, axis=1) / np.maximum(np.einsum("sut,sut->s", values, values), 1e-300)


class UnitSums(NamedTuple):
    """Each unit's sum of the terms of an estimate's error. Squares beyond ``if_equal`` show that the slopes differ."""

    sums: Array  # (estimate, unit)
    if_equal: Array  # (estimate, estimate): what their cross-products would be if all slopes were equal

    def mapped(self, matrix: Array) -> "UnitSums":
        """Those of ``matrix @ estimates``."""
        return UnitSums(matrix @ self.sums, matrix @ self.if_equal @ matrix.T)

    def excess_root(self) -> Array:
        """A root (estimate, unit) of what the differences add to the variance of the units' mean."""
        units = self.sums.shape[1]
        excess = np.maximum(np.sum(self.sums**2, axis=1) - np.diag(self.if_equal), 0.0)
        # It rests on units - 1 degrees of freedom, so it gets the variance of Student's t with as many.
        return rescaled(self.sums.T, np.sqrt(excess * units / max(units - 3, 1))).T


def between_units(terms: Array, shares: Array) -> UnitSums:
    """Of the ``terms`` (estimate, unit, date).

    ``shares`` (unit, estimate, estimate) are the units' parts of the Hessian, by which a fit takes their common noise
    out of every sum.
    """
    by_date = terms.sum(axis=1)
    by_estimate = shares.swapaxes(0, 1)
    sums = terms.sum(axis=2) - by_estimate @ by_date.sum(axis=1)

    def products(left: Array, right: Array) -> Array:
        return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T

    # The cross-products of ``terms - shares @ by_date``, expanded so that no second table is needed.
    mixed = products(by_estimate, terms @ by_date.T)
    of_common = products(by_estimate, by_estimate @ (by_date @ by_date.T))
    return UnitSums(sums, products(terms, terms) - mixed - mixed.T + of_common)


def whitening(covariance: Array) -> tuple[Array, Array]:
    """The map to uncorrelated combinations that lie as near the estimates themselves as any do, and the map back."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    roots = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    return (vectors / roots) @ vectors.T / deviations, deviations[:, None] * (vectors * roots) @ vectors.T
