"""A criterion that is tabulated on a grid of responses: its minimum, and the smoothing that goes with it.

Equation numbers are Ruzicka's (2024).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.smooth import (
    Smooth,
    candidate_differences,
    candidate_penalties,
    named_criteria,
    smoothing_sentence,
)
from bayesqlp.inference.criteria import first_minimum, parameter_price
from bayesqlp.solvers.roughness import Roughness, roughness
from bayesqlp.solvers.shortest_path import shortest_path

PENALTIES = tuple(2.0**power for power in range(-7, 9))
_MOST_STATES = 20_000_000  # grid points to the power D: about 1 GB over two years of months
_MOST_POINTS = 30_000


@dataclass(frozen=True)
class Selection:
    criterion: str
    tried: Mapping[str, Sequence[float]]  # the candidate differences and penalties
    values: Array  # (difference, penalty)


@dataclass(frozen=True)
class CriterionTable:
    """One response's criterion in standardised units: the squared length of its moments, plus any penalty."""

    projection: Projection
    taus: Array
    grid: Array  # equally spaced
    moments: Array  # (tau, horizon, point, moment)
    limits: Array | None = None  # (tau, horizon, 2), where the prior ends short of the grid
    penalty: float = 0.0
    difference: int = 0
    long_run: float = 0.0
    selection: Selection | None = None

    @property
    def step(self) -> float:
        return float(self.grid[1] - self.grid[0])

    @property
    def criterion(self) -> Array:
        """(tau, horizon, point), without the penalty."""
        return np.sum(self.moments**2, axis=-1)

    @property
    def roughness(self) -> Roughness:
        return roughness(self.projection.horizon, self.difference, self.long_run, self.projection.known)

    def undersmoothed(self, factor: float) -> "CriterionTable":
        return replace(self, penalty=self.penalty / factor)


def default_points(smooth: Smooth | None) -> int:
    return 121 if smooth is None or smooth.difference in (1, 2) else 61


def best_positions(table: CriterionTable) -> Array:
    """Grid positions (tau, horizon) that minimise (23)."""
    known = table.projection.known
    impact = None if known is None else (known - table.grid[0]) / table.step
    per_step = table.penalty * table.step
    return np.array(
        [shortest_path(costs, per_step, table.difference, table.long_run, impact) for costs in table.criterion]
    )


def best_paths(table: CriterionTable) -> Array:
    return table.grid[best_positions(table)]


def refined_paths(table: CriterionTable) -> Array:
    """Unsmoothed minimisers (tau, horizon) of the criterion with its moments interpolated between grid points."""
    starts = table.moments[:, :, :-1]
    changes = np.diff(table.moments, axis=2)
    # How far along each interval its lowest point lies, and the criterion there.
    shares = np.clip(-np.sum(starts * changes, axis=-1) / (np.sum(changes**2, axis=-1) + 1e-300), 0, 1)
    lowest = np.sum((starts + shares[..., None] * changes) ** 2, axis=-1)
    # Of several zeros, the one beside the grid's best point.
    midpoints = np.arange(len(table.grid) - 1) + 0.5
    beside_best = np.abs(midpoints - best_positions(table)[..., None]) <= 1
    interval = np.where(beside_best, lowest, np.inf).argmin(axis=2)
    return table.grid[interval] + np.take_along_axis(shares, interval[..., None], axis=2)[..., 0] * table.step


def _quasi_information(table: CriterionTable, criterion: str) -> float:
    """Equation (24), summed over horizons and averaged over quantiles."""
    projection = table.projection
    positions = best_positions(table)
    penalised = table.roughness
    closed = np.array([penalised.differences - penalised.kinks(table.grid[path]) for path in positions])
    parameters = len(projection.horizons) * projection.regressors - closed
    rows = projection.used.sum()
    price = parameter_price(criterion, rows * projection.effective_share)
    fit = np.take_along_axis(table.criterion, positions[..., None], axis=2).sum(axis=(1, 2))
    return float(np.mean(fit / rows + parameters * price / rows))


def smoothed(table: CriterionTable, smooth: Smooth | None) -> CriterionTable:
    """With the given or selected penalty."""
    if smooth is None:
        return table
    differences = candidate_differences(smooth, table.projection.horizon)
    penalties = candidate_penalties(smooth, PENALTIES)
    if len(table.grid) ** differences[-1] > _MOST_STATES or len(table.grid) > _MOST_POINTS:
        most = min(int(_MOST_STATES ** (1 / differences[-1])), _MOST_POINTS)
        raise SpecificationError(f"Differences of order {differences[-1]} allow at most {most} grid points.")
    candidates = [
        [replace(table, penalty=penalty, difference=difference, long_run=smooth.long_run) for penalty in penalties]
        for difference in differences
    ]
    if not named_criteria(smooth):
        return candidates[0][0]
    (criterion,) = named_criteria(smooth)
    values = np.array([[_quasi_information(candidate, criterion) for candidate in row] for row in candidates])
    row, column = first_minimum(values * table.projection.used.sum())
    selection = Selection(criterion, {"difference": differences, "penalty": penalties}, values)
    return replace(candidates[row][column], selection=selection)


def add_table_smoothing(draft: Draft, tables: Sequence[CriterionTable]) -> None:
    if draft.smooth is None:
        return
    for table in tables:
        draft.lines.append(smoothing_sentence(draft.smooth, table.projection.response, table.penalty, table.difference))
    draft.add_smoothing([table.penalty for table in tables], [table.difference for table in tables])
    selections = [table.selection for table in tables if table.selection is not None]
    if selections:
        values = np.array([selection.values for selection in selections])[:, None]
        draft.add_criterion(selections[0].criterion, {"lags": [draft.lags], **selections[0].tried}, values)
