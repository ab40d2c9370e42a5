"""A `GQLP`'s solution: each response's cells over all quantiles and horizons, and their criterion on a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.criterion_table import CriterionTable, default_points, smoothed
from bayesqlp.estimators.gqlp.cell import Cell, Criterion, HorizonData, estimate_cell
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.solvers.basics import whitener

_POINTS = 301  # without smoothing, the grid serves only the posterior and costs next to nothing
_WIDTH = 25.0  # the criterion at which the grid may end: five standard errors
_MOST_ERRORS = 10.0  # standard errors from the estimate, at which it ends in any case
_WALL = 30.0  # added to the standardised moments beyond a cell's range


def by_cell(cells: Sequence[Sequence[Cell]], value: Callable[[Cell], Array]) -> Array:
    """(tau, horizon, ...)."""
    return np.array([[value(cell) for cell in by_horizon] for by_horizon in cells])


@dataclass(frozen=True)
class ResponseCells:
    projection: Projection
    cells: Sequence[Sequence[Cell]]  # (tau, horizon)
    table: CriterionTable  # along each cell's ridge
    slopes: Array  # (tau, horizon, term)
    ridges: Array  # the same shape: how the slopes move with the shock's
    covariances: Array  # (tau, horizon, coefficient, coefficient)


GQLPSolution: TypeAlias = Sequence[ResponseCells]  # one for each response


def _rows(projection: Projection, shock: Array, h: int, novelty: float) -> HorizonData:
    used = projection.used[h]
    controls = projection.x[used, :-1]
    instruments = projection.z[used] if projection.z.size else projection.x[used, -1:]
    if shock.shape[1] == 2:
        # The square of the innovation, not of the shock: the latter's mean is quadratic in the controls, which a
        # linear probability model would leave in the moment.
        innovations = unexplained(instruments, controls)
        instruments = np.hstack([innovations**2, instruments])
    for name, columns in (("shock", shock[used]), ("instrument", instruments)):
        with_controls = np.hstack([controls, columns])
        if np.linalg.matrix_rank(with_controls, rtol=1e-9) < with_controls.shape[1]:
            raise DataError(
                f"degree=2 needs the {name} to take more than two values, and its square not to be a control."
            )
    return HorizonData(
        y=projection.y[h, used],
        shock=shock[used],
        instruments=instruments,
        controls=controls @ whitener(controls),
        weights=projection.row_weights[used],
        times=projection.times[used],
        horizon=int(projection.horizons[h]),
        novelty=novelty,
    )


def moments_on_grid(criterion: Criterion, slopes: Array, ridge: Array, grid: Array) -> Array:
    """(point, moment), as the shock's slope moves over the ``grid`` and the others follow along the ``ridge``."""
    edges, moments = criterion.along(slopes, ridge)
    steps = np.searchsorted(edges, grid - slopes[-1]) - 1
    return moments[np.clip(steps, 0, len(moments) - 1)]


def along_ridge(cell: Cell) -> tuple[Array, Array]:
    """The edges of the criterion's steps, as changes in the shock's slope, and its value on each."""
    edges, moments = cell.criterion().along(cell.slopes, cell.directions[0])
    return edges, np.sum(moments**2, axis=1)


def _plausible_range(cell: Cell) -> Array:
    """Around the estimate, to where the criterion first rules slopes out; a weak one may never do so."""
    edges, values = along_ridge(cell)
    starts = edges[:-1]
    ends = edges[1:]
    ruled_out = values > values.min() + _WIDTH
    limit = min(_MOST_ERRORS * np.sqrt(cell.covariance[-1, -1]), edges[-1])
    lower = np.max(ends[ruled_out & (ends <= 0)], initial=-limit)
    upper = np.min(starts[ruled_out & (starts >= 0)], initial=limit)
    return cell.slopes[-1] + np.array([lower, upper])


def _walled(moments: Array, grid: Array, ranges: Array) -> Array:
    """Moments (tau, horizon, point, moment) that rise steeply beyond each cell's own range.

    The grid spans all cells, and the criterion's plateau across it would tie each posterior to the others.
    """
    points = np.arange(len(grid))
    positions = (ranges - grid[0]) / (grid[1] - grid[0])
    first = np.clip(np.floor(positions[..., :1]), 0, points[-1]).astype(int)
    last = np.clip(np.ceil(positions[..., 1:]), 0, points[-1]).astype(int)
    nearest_inside = np.clip(points, first, last)
    inside = np.take_along_axis(moments, nearest_inside[..., None], axis=2)
    wall = np.where(inside < 0, -_WALL, _WALL)
    return np.where((nearest_inside == points)[..., None], inside, inside + wall)


def _response_cells(problem: GQLPProblem, projection: Projection, structural: Projection) -> ResponseCells:
    options = problem.options
    novelty = float(projection.innovation().std() / projection.x[:, -1].std())
    by_horizon = [_rows(projection, structural.x[:, 1:], h, novelty) for h in range(len(projection.horizons))]
    cells = [
        [estimate_cell(rows, tau, options.probability_model) for rows in by_horizon] for tau in problem.inputs.quantiles
    ]

    ranges = by_cell(cells, _plausible_range)
    points = options.grid_points or (_POINTS if options.smooth is None else default_points(options.smooth))
    grid = np.linspace(ranges.min(), ranges.max(), points)
    moments = by_cell(cells, lambda cell: moments_on_grid(cell.criterion(), cell.slopes, cell.directions[0], grid))
    table = CriterionTable(projection, problem.inputs.taus, grid, _walled(moments, grid, ranges), limits=ranges)
    return ResponseCells(
        projection=projection,
        cells=cells,
        table=smoothed(table, options.smooth),
        slopes=by_cell(cells, lambda cell: cell.slopes),
        ridges=by_cell(cells, lambda cell: cell.directions[0]),
        covariances=by_cell(cells, lambda cell: cell.covariance),
    )


def solve(problem: GQLPProblem) -> GQLPSolution:
    return [_response_cells(problem, *pair) for pair in zip(problem.projections, problem.structural, strict=True)]
