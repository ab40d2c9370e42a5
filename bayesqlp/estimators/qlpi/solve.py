"""A `QLPI`'s solution: each response's Wald statistics on a grid and beyond it, and the selected smoothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import chdtri

from bayesqlp._parallel import Workers, run_tasks
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.criterion_table import CriterionTable, add_table_smoothing, default_points, smoothed
from bayesqlp.estimators.common.draft import Draft, projection_draft
from bayesqlp.estimators.common.instruments import add_first_stage
from bayesqlp.estimators.qlpi.grid import automatic_range
from bayesqlp.estimators.qlpi.inversion import Inversion, natural_scale, outer_points, tabulate
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.results.frames import GRID, places


@dataclass(frozen=True)
class Tabulation:
    inversion: Inversion
    table: CriterionTable
    automatic: bool  # whether the grid's range is
    whiteners: Array  # (tau, horizon, point, instrument, instrument)
    outer_nodes: Array  # (horizon, node)
    outer_moments: Array  # (tau, horizon, node, instrument)


QLPISolution: TypeAlias = Sequence[Tabulation]  # one for each response


def _tabulation(problem: QLPIProblem, projection: Projection) -> Tabulation:
    options = problem.options
    inversion = Inversion(projection, problem.inputs.taus, options.covariance, options.bandwidth)
    outer_nodes = outer_points(projection)
    outer_moments = tabulate(inversion, outer_nodes).moments
    given = options.grids[projection.response]
    if isinstance(given, tuple):
        grid = np.array(given) / projection.unit
    else:
        lower, upper = automatic_range(outer_nodes, outer_moments, natural_scale(projection), projection.known)
        grid = np.linspace(lower, upper, given or default_points(options.smooth))
    moments, whiteners = tabulate(inversion, np.tile(grid, (len(projection.horizons), 1)))
    table = smoothed(CriterionTable(projection, problem.inputs.taus, grid, moments), options.smooth)
    return Tabulation(inversion, table, not isinstance(given, tuple), whiteners, outer_nodes, outer_moments)


def solve(problem: QLPIProblem, workers: Workers) -> QLPISolution:
    if len(problem.projections) == 1:
        workers = Workers(1, workers.progress)
    return run_tasks(_tabulation, [(problem, projection) for projection in problem.projections], workers, "Inverting")


def _test_arrays(solution: QLPISolution) -> dict[str, object]:
    """The test at every trial response to a unit shock, the grid's first. NaN pads shorter grids and a known impact."""
    first = solution[0].table
    longest = max(len(each.table.grid) + each.outer_nodes.shape[1] for each in solution)
    horizons = first.projection.horizon + 1
    nodes = np.full((len(solution), horizons, longest), np.nan)
    moments = np.full((len(solution), len(first.taus), horizons, longest, first.moments.shape[-1]), np.nan)
    for response, each in enumerate(solution):
        projection = each.table.projection
        trials = np.hstack([np.tile(each.table.grid, (len(projection.horizons), 1)), each.outer_nodes])
        estimated = slice(projection.horizons[0], None)
        tried = slice(trials.shape[1])
        nodes[response, estimated, tried] = trials * projection.unit
        moments[response, :, estimated, tried] = np.concatenate([each.table.moments, each.outer_moments], axis=2)
    return {
        "node_value": (("response", "horizon", "node"), nodes),
        "node_moment": ((*GRID, "node", "moment"), moments),
        "grid_points": ("response", [len(each.table.grid) for each in solution]),
        "penalty_unit": ("response", [each.table.projection.unit for each in solution]),
    }


def _rejected_instruments(tabulation: Tabulation) -> Iterator[str]:
    table = tabulation.table
    instruments = tabulation.inversion.instruments
    beyond_the_grid = np.sum(tabulation.outer_moments**2, axis=-1)
    lowest = np.minimum(table.criterion.min(axis=2), beyond_the_grid.min(axis=2))
    rejected = lowest > chdtri(instruments, 0.01)
    if instruments > 1 and rejected.any():
        where = places(table.projection.response, table.taus, table.projection.horizons, rejected)
        yield (
            f"No response fits all instruments for {where}: the Wald test rejects every one at 1%. An instrument "
            "is invalid, or the model is not linear."
        )


def start_draft(problem: QLPIProblem, solution: QLPISolution, when_weak: str) -> Draft:
    """The draft of a result, with all that the solution says; ``when_weak`` is what a weak instrument does to it."""
    options = problem.options
    draft = projection_draft(problem, problem.projections, options.lags, problem.shock_size, smooth=options.smooth)
    draft.arrays |= _test_arrays(solution)
    add_first_stage(draft, problem.projections[0], f"{when_weak}; the sets of confidence_set() stay valid")
    covariance = "factored" if options.covariance == "factored" else "Powell-Newey-West"
    for tabulation in solution:
        table = tabulation.table
        first, last = table.grid[[0, -1]] * table.projection.unit
        draft.lines.append(
            f"Wald statistics for {table.projection.response}: {covariance} covariance, at {len(table.grid)} responses "
            f"to a unit shock from {first:.3g} to {last:.3g}."
        )
        draft.warn(_rejected_instruments(tabulation))
    add_table_smoothing(draft, [tabulation.table for tabulation in solution])
    return draft
