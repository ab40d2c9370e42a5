"""What a `QLPI`'s estimate and posterior both say of its solution."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.criterion_table import add_table_smoothing
from bayesqlp.estimators.common.draft import Draft, projection_draft
from bayesqlp.estimators.common.instruments import add_first_stage
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.solve import QLPISolution, WaldTable
from bayesqlp.results.frames import RESPONSE_DIMS, places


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
        "node_moment": ((*RESPONSE_DIMS, "node", "moment"), moments),
        "grid_points": ("response", [len(each.table.grid) for each in solution]),
        "penalty_unit": ("response", [each.table.projection.unit for each in solution]),
    }


def _rejected_instruments(wald_table: WaldTable) -> Iterator[str]:
    table = wald_table.table
    instruments = wald_table.inversion.instruments
    beyond_the_grid = np.sum(wald_table.outer_moments**2, axis=-1)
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
    draft = projection_draft(problem, problem.projections, problem.lags, problem.shock_size, smooth=options.smooth)
    draft.lines += problem.lines
    draft.arrays |= _test_arrays(solution)
    add_first_stage(draft, problem.projections[0], f"{when_weak}; the sets of confidence_set() stay valid")
    covariance = "factored" if options.covariance == "factored" else "the paper's Powell-Newey-West"
    for wald_table in solution:
        table = wald_table.table
        first, last = table.grid[[0, -1]] * table.projection.unit
        draft.lines.append(
            f"Wald statistics for {table.projection.response}: {covariance} covariance, at {len(table.grid)} responses "
            f"to a unit shock from {first:.3g} to {last:.3g}."
        )
        draft.warn(_rejected_instruments(wald_table))
    if options.covariance == "hac":
        draft.warn(limits.paper_formula(problem.inputs.quantiles, problem.projections, smoothed=False))
    add_table_smoothing(draft, [wald_table.table for wald_table in solution])
    return draft
