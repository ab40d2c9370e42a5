"""Covariances of sums over a panel's rows, where common shocks tie the units of a date together.

An estimate's error is the sum of ``rows * scores``. Both are tables (date, unit, ...), with zeros where a unit has no
row. docs/panel.md gives the reasons for these formulas, and what they achieve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from bayesqlp._types import Array

_REACH = 12  # periods on either side of a date, with whose scores its rows are paired


@dataclass(frozen=True)
class Pairing:
    """Clustering by date pairs each date's rows with its own scores, so in a tail it rests on two or three crises.

    If the shock is independent of the hits, any other date's scores would have served as well. Pairing with the nearby
    ones too keeps every dependence between the units, and any slow change in volatility.
    """

    present: Array  # (date, unit)

    @cached_property
    def _weights(self) -> Array:
        """(date, unit, 1): one over the root of how many dates each row is paired with."""
        partners = ndimage.convolve1d(self.present * 1.0, np.ones(2 * _REACH + 1), axis=0, mode="constant")
        return (self.present / np.sqrt(np.maximum(partners, 1)))[..., None]

    @cached_property
    def _shares(self) -> Array:
        """(date, partner, 1): each date's part of the pairs at that distance."""
        pairs = _nearby(self.present * 1.0) @ self._weights
        return pairs / np.maximum(pairs.sum(axis=0), 1e-300)

    def root(self, rows: Sequence[Array], scores: Sequence[Array]) -> Array:
        """Of the covariance (component, estimate), for an error of several parts with ``rows`` (date, unit, estimate).

        The sums are centred, since an earlier date's outcome may hold this date's shock.
        """
        parts = [_nearby(own) @ (part * self._weights) for part, own in zip(rows, scores, strict=True)]
        sums = np.sum(parts, axis=0)  # (date, partner, estimate)
        return (sums - self._shares * sums.sum(axis=0)).reshape(-1, sums.shape[2])


def _nearby(table: Array) -> Array:
    """(date, partner, unit): a ``table`` (date, unit) at the dates around each."""
    padded = np.zeros((len(table) + 2 * _REACH, table.shape[1]))
    padded[_REACH:-_REACH] = table
    return sliding_window_view(padded, 2 * _REACH + 1, axis=0).swapaxes(1, 2)


def with_persistence(scores: Array, correlations: Array) -> Array:
    """The ``scores``, filtered over the dates so that a `Pairing` allows for rows with these autocorrelations."""
    if len(correlations) == 1:
        return scores
    size = fft.next_fast_len(len(scores) + 2 * len(correlations), real=True)
    spectrum = 2 * fft.rfft(correlations, size).real - correlations[0]
    gain = np.sqrt(np.maximum(spectrum, 0.0))
    return fft.irfft(gain[:, None] * fft.rfft(scores, size, axis=0), size, axis=0)[: len(scores)]


def with_clear_excess(paired: Array, clustered: Array) -> Array:
    """The ``paired`` variances, raised towards the ``clustered`` ones as far as those are clearly larger.

    They are where the largest shocks come with the crises, so that shocks and hits are not independent. A small excess
    is the clustered variance's own noise.
    """
    excess = np.maximum(clustered - paired, 0.0)
    return paired + excess**2 / np.maximum(clustered, 1e-300)


def design_effect(sums_by_date: Array, values: Array) -> Array:
    """By series, the variance of a sum of ``values`` (series, row) over what it would be if they were independent."""
    return np.sum(sums_by_date**2, axis=1) / np.maximum(np.sum(values**2, axis=1), 1e-300)


def between_units(terms: Array, shares: Array) -> tuple[Array, Array]:
    """Each unit's sum of ``terms`` (date, unit, estimate), and the sums' squares if all slopes were equal.

    Any excess shows that they differ. ``shares`` (unit, estimate, estimate) are the units' parts of the Hessian, by
    which a fit takes their common noise out of every sum.
    """
    own = terms.swapaxes(0, 1) - terms.sum(axis=1) @ shares  # (unit, date, estimate)
    return own.sum(axis=1), np.einsum("utk,utk->k", own, own)
