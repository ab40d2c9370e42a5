"""A panel's unit and date effects, whose dummies are never built as dense columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayesqlp._jit import kernel, vector_kernel
from bayesqlp._types import Array
from bayesqlp.solvers.basics import dense, dot

_RIDGE = 1e-13  # of a diagonal; it settles effects that no row ties to the others


@dataclass(frozen=True)
class Groups:
    """Where each row lies in the table of units by dates. Rows are sorted by unit, and then by date.

    A vector of effects has one for each unit and then, if they are ``two_way``, one for each date.
    """

    units: Array  # (row)
    dates: Array  # (row)
    shape: tuple[int, int]  # how many units and dates there are
    two_way: bool = False

    @property
    def count(self) -> int:
        """Of the effects."""
        return sum(self.shape) if self.two_way else self.shape[0]

    @property
    def rank(self) -> int:
        """How many of the effects the rows can tell apart."""
        return int(np.count_nonzero(self.totals(np.ones(len(self.units))))) - self.two_way

    @cached_property
    def unit_counts(self) -> Array:
        return np.bincount(self.units, minlength=self.shape[0])

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """(row, effect)."""
        effects = np.column_stack([self.units, self.shape[0] + self.dates] if self.two_way else [self.units])
        starts = np.arange(0, effects.size + 1, effects.shape[1])
        return sparse.csr_array((np.ones(effects.size), effects.ravel(), starts), (len(effects), self.count))

    def at(self, rows: Array) -> "Groups":
        return replace(self, units=self.units[rows], dates=self.dates[rows])

    def on_rows(self, effects: Array) -> Array:
        """From effects (..., effect) to their sum in each row (..., row)."""
        of_units = np.take(effects, self.units, axis=-1)
        return of_units + np.take(effects, self.shape[0] + self.dates, axis=-1) if self.two_way else of_units

    @cached_property
    def _cells(self) -> Array:
        return self.units * self.shape[1] + self.dates

    def on_cells(self, values: Array) -> Array:
        """From (..., row) to the flattened table (..., unit * date), with zeros where there is no row."""
        cells = np.zeros((*values.shape[:-1], self.shape[0] * self.shape[1]))
        _scatter(dense(values.reshape(-1, len(self.units))), self._cells, cells.reshape(-1, cells.shape[-1]))
        return cells

    def from_cells(self, cells: Array) -> Array:
        return np.take(cells, self._cells, axis=-1)

    def on_grid(self, values: Array) -> Array:
        """From (..., row) to (..., unit, date), likewise."""
        return self.on_cells(values).reshape(*values.shape[:-1], *self.shape)

    def totals(self, values: Array) -> Array:
        """Each effect's sum of ``values`` (row)."""
        return np.append(self.by_unit(values), self.by_date(values)) if self.two_way else self.by_unit(values)

    def by_unit(self, values: Array) -> Array:
        """Each unit's sum of ``values`` (row)."""
        return _sums_of_runs(dense(values), self.unit_counts)

    def by_date(self, values: Array) -> Array:
        """Each date's sum of ``values`` (row)."""
        return np.bincount(self.dates, values, self.shape[1])

    def halves(self, used: Array) -> tuple[Array, Array]:
        """Masks of the earlier and the later half of each unit's ``used`` rows. An odd row goes to the earlier."""
        counts = self.by_unit(used)
        before_unit = np.cumsum(counts) - counts
        place_in_unit = np.cumsum(used) - before_unit[self.units]
        earlier = used & (place_in_unit <= np.ceil(counts / 2)[self.units])
        return earlier, used & ~earlier


class Absorber:
    """Weighted least squares on the effects alone, each of which may have a normal prior of this ``precision``.

    The effects of the longer side of the table have a diagonal block in the normal equations, and are eliminated. What
    is left is no larger than the shorter side.
    """

    def __init__(self, groups: Groups, weights: Array, precision: float = 0.0) -> None:
        self.groups = groups
        self.weights = weights
        totals = groups.totals(weights) + precision
        totals[totals == 0] = 1.0  # an effect without rows stays at zero
        units, dates = groups.shape
        sides = [slice(0, units), slice(units, groups.count)]
        self._by_date = groups.two_way and dates > units
        self._long, self._short = sides[::-1] if self._by_date else sides
        self._long_totals = totals[self._long]
        if groups.two_way:
            grid = groups.on_grid(weights)
            self._shares = (grid.T if self._by_date else grid) / self._long_totals[:, None]  # (long, short)
            self._root = self._factor(totals[self._short], precision)

    def _factor(self, short_totals: Array, precision: float) -> tuple[Array, bool]:
        coupling = (self._shares.T * self._long_totals) @ self._shares
        reduced = np.diag(short_totals * (1 + _RIDGE)) - coupling
        if precision == 0:  # a constant could move from units to dates; this makes the short side's sum zero
            reduced += short_totals.min() / len(reduced)
        return linalg.cho_factor(reduced, check_finite=False)

    def solve(self, totals: Array) -> Array:
        """The effects (effect, column) for these right-hand sides of the normal equations."""
        effects = np.empty(totals.shape)
        effects[self._long] = totals[self._long] / self._long_totals[:, None]
        if self.groups.two_way:
            reduced = totals[self._short] - self._shares.T @ totals[self._long]
            effects[self._short] = linalg.cho_solve(self._root, reduced, check_finite=False)
            effects[self._long] -= self._shares @ effects[self._short]
        return effects

    def effects(self, values: Array) -> Array:
        """Those (effect, column) that fit ``values`` (row, column) best."""
        return self.solve(np.column_stack([self.groups.totals(column * self.weights) for column in values.T]))

    def within(self, values: Array) -> Array:
        """What the effects leave of ``values`` (row) or (row, column)."""
        columns = values.reshape(len(values), -1)
        if not self.groups.two_way:
            demeaned = np.array(columns.T, float, order="C")
            _demean(demeaned, dense(self.weights), self.groups.unit_counts, self._long_totals)
            return demeaned.T.reshape(values.shape)
        return values - np.reshape(self.groups.on_rows(self.effects(columns).T).T, values.shape)

    def variances(self) -> Array:
        """Of each row's sum of effects, if the weights are precisions."""
        groups = self.groups
        long, short = (groups.dates, groups.units) if self._by_date else (groups.units, groups.dates)
        variances = 1 / self._long_totals[long]
        if not groups.two_way:
            return variances
        covariance = linalg.cho_solve(self._root, np.eye(self._shares.shape[1]), check_finite=False)
        with_mean = self._shares @ covariance  # (long, short)
        of_mean = np.sum(with_mean * self._shares, axis=1)
        return variances + np.diag(covariance)[short] - 2 * with_mean[long, short] + of_mean[long]


@kernel
def _scatter(values: Array, places: Array, cells: Array) -> None:
    for series in range(len(values)):
        for row in range(places.size):
            cells[series, places[row]] = values[series, row]


@vector_kernel
def _sums_of_runs(values: Array, lengths: Array) -> Array:
    sums = np.zeros(lengths.size)
    end = 0
    for run in range(lengths.size):
        end += lengths[run]
        total = 0.0
        for value in values[end - lengths[run] : end]:
            total += value
        sums[run] = total
    return sums


@kernel
def _demean(series: Array, weights: Array, lengths: Array, totals: Array) -> None:
    """Take from each run of every one of the ``series`` its weighted mean."""
    for values in series:
        end = 0
        for run in range(lengths.size):
            end += lengths[run]
            own = values[end - lengths[run] : end]
            mean = dot(own, weights[end - lengths[run] : end]) / totals[run]
            for i in range(own.size):
                own[i] -= mean
