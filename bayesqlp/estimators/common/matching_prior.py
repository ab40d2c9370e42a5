"""The prior under which a single moment's credible band is close to the interval that its test accepts.

A moment of signs moves fastest near the estimate, and levels off beyond the tail's few observations. A prior that is
flat in the slope heaps mass where the moment is slow, which widens its band or drags it off the estimate. This one is
flat in the moment's mean.
"""

from dataclasses import replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.common.criterion_table import CriterionTable
from bayesqlp.inference.bands import normal_critical_value

# In the moment's standard deviations, either way; chosen on the development outcomes of benchmarks/placebo.py.
_WINDOW = 0.5
_CRITICAL = normal_critical_value(0.9)


def _is_strong(moment: Array) -> bool:
    """Whether its test rejects both ends, on opposite sides. If not, only a flat prior shows how little is known."""
    low, high = np.sort(moment[[0, -1]])
    return bool(low < -_CRITICAL and high > _CRITICAL)


def _speeds(slopes: Array, moment: Array) -> Array:
    """How fast the standardised ``moment`` moves at each of the ``slopes``, once sorting has made it monotone."""
    rising = np.sort(moment * np.sign(moment[-1]))
    last = len(slopes) - 1
    before = np.clip(np.searchsorted(rising, rising - _WINDOW, side="right") - 1, 0, last)
    after = np.clip(np.searchsorted(rising, rising + _WINDOW), 0, last)
    return (rising[after] - rising[before]) / (slopes[after] - slopes[before])


def _prior_term(grid: Array, moment: Array, limits: Array) -> Array:
    """(point): the root of minus twice the log prior. It is constant beyond the cell's ``limits``."""
    step = grid[1] - grid[0]
    inside = (grid > limits[0] - step) & (grid < limits[1] + step)
    if not _is_strong(moment[inside]):
        return np.zeros(len(grid))
    speeds = _speeds(grid[inside], moment[inside])
    return np.interp(grid, grid[inside], np.sqrt(2 * np.log(speeds.max() / speeds)))


def under_matching_prior(table: CriterionTable) -> CriterionTable:
    """The table with the prior as one more term of its sum of squares. Several moments keep the flat prior."""
    if table.moments.shape[-1] > 1:
        return table
    cells = table.moments.shape[:2]
    limits = np.broadcast_to(table.grid[[0, -1]], (*cells, 2)) if table.limits is None else table.limits
    terms = np.empty(table.moments.shape)
    for cell in np.ndindex(cells):
        terms[cell][:, 0] = _prior_term(table.grid, table.moments[cell][:, 0], limits[cell])
    return replace(table, moments=np.concatenate([table.moments, terms], axis=-1))
