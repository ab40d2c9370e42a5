"""Principal components of a group of series, some of whose values may be missing.

A gap is filled with its expectation given the other series at the same date, under Tipping and Bishop's (1999)
probabilistic model. So a date's components use no other date, and those of a complete one are the ordinary ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.errors import DataError, warn

FEWEST_VALUES = 8  # of a series, for its mean and its deviation
LEAST_OBSERVED = 1 / 3  # of the series. With fewer, a date's components would mostly be the average, and it has none
_LEAST_NOISE = 1e-6
_TOLERANCE = 1e-5  # on the correlations
_MOST_STEPS = 2000


@dataclass(frozen=True)
class Components:
    """A panel's units share the directions, and each has its own centres and scales."""

    columns: Sequence[str]
    centers: Array  # (unit, column); NaN where a unit lacks the series
    scales: Array  # (unit, column)
    directions: Array  # (column, component), orthonormal
    variances: Array  # (component): of the standardised series along them
    noise: float  # the mean variance along the other directions

    @property
    def loadings(self) -> Array:
        """(column, component): each series' correlation with each component."""
        return self.directions * np.sqrt(self.variances)

    def scores(self, values: Array) -> Array:
        """(date, unit, component), with unit variance, from ``values`` (date, unit, column)."""
        standardised = ((values - self.centers) / self.scales).reshape(-1, len(self.columns))
        filled, _ = _filled(standardised, self)
        scores = filled @ self.directions / np.sqrt(self.variances)
        scores[~_has_enough(standardised, len(self.variances))] = np.nan
        return scores.reshape(*values.shape[:2], -1)


def _has_enough(rows: Array, count: int) -> Array:
    return np.isfinite(rows).sum(axis=1) >= max(count, LEAST_OBSERVED * rows.shape[1])


def _filled(rows: Array, model: Components) -> tuple[Array, Array]:
    """Standardised ``rows`` (row, column) with expectations in their gaps, and the sum of the gaps' covariances."""
    loadings = model.directions * np.sqrt(np.maximum(model.variances - model.noise, 0))
    missing = np.isnan(rows)
    filled = np.where(missing, 0.0, rows)
    ragged = missing.any(axis=1)
    of_observed = ~missing[ragged, :, None] * loadings  # (row, column, component)
    of_missing = loadings - of_observed
    inverse = np.linalg.inv(of_observed.swapaxes(1, 2) @ loadings + model.noise * np.eye(loadings.shape[1]))
    gains = of_missing @ inverse
    filled[ragged] += np.einsum("rck,rk->rc", gains, filled[ragged] @ loadings)
    shared = np.tensordot(gains, of_missing, axes=([0, 2], [0, 2]))
    return filled, model.noise * (shared + np.diag(missing.sum(axis=0)))


def _leading(model: Components, covariance: Array) -> Components:
    """With the largest components of this ``covariance``."""
    count = len(model.variances)
    values, vectors = np.linalg.eigh(covariance)
    noise = max(values[:-count].sum() / max(len(values) - count, 1), _LEAST_NOISE)
    return replace(model, directions=vectors[:, ::-1][:, :count], variances=values[::-1][:count], noise=float(noise))


def _most_likely(name: str, rows: Array, model: Components) -> Components:
    """By expectation and maximisation, which end after one step if nothing is missing."""
    previous = np.zeros((rows.shape[1], rows.shape[1]))
    for _ in range(_MOST_STEPS):
        filled, of_gaps = _filled(rows, model)
        covariance = (filled.T @ filled + of_gaps) / len(rows)
        if np.abs(covariance - previous).max() < _TOLERANCE:
            return model
        model = _leading(model, covariance)
        previous = covariance
    warn(f"The factors {name!r} have not settled, since their columns overlap so little. Drop the shortest ones.")
    return model


def varies(values: Array) -> Array:
    """(unit, column): whether a series (date, unit, column) can be standardised."""
    observed = np.ma.masked_invalid(values)
    return (observed.count(axis=0) >= FEWEST_VALUES) & np.ma.filled(observed.ptp(axis=0) > 0, False)


def _moments(name: str, columns: Sequence[str], values: Array) -> tuple[Array, Array]:
    usable = varies(values)
    unusable = np.flatnonzero(~usable.any(axis=0))
    if len(unusable):
        raise DataError(
            f"Column {columns[unusable[0]]!r} is constant or has fewer than {FEWEST_VALUES} values. Remove it from the "
            f"factors {name!r}."
        )
    observed = np.ma.masked_invalid(values)
    return np.where(usable, observed.mean(axis=0), np.nan), np.where(usable, observed.std(axis=0), np.nan)


def principal_components(name: str, columns: Sequence[str], values: Array, count: int, rises_with: Array) -> Components:
    """Of ``values`` (date, unit, column).

    The first rises with the combination ``rises_with`` (column), and the others with their largest loading.
    """
    centers, scales = _moments(name, columns, values)
    rows = ((values - centers) / scales).reshape(-1, len(columns))
    rows = rows[_has_enough(rows, count)]
    if len(rows) < FEWEST_VALUES:
        raise DataError(f"The factors {name!r} have enough of their columns at only {len(rows)} dates.")
    uninformed = Components(columns, centers, scales, np.zeros((len(columns), count)), np.ones(count), 1.0)
    model = _most_likely(name, rows, uninformed)
    if model.variances[-1] < 100 * _LEAST_NOISE:
        raise DataError(f"The columns of {name!r} are collinear, and hold fewer than {count} factors.")

    anchors = model.directions[np.abs(model.directions).argmax(axis=0), np.arange(count)]
    anchors[0] = rises_with @ model.directions[:, 0]
    return replace(model, directions=model.directions * np.where(anchors < 0, -1.0, 1.0))
