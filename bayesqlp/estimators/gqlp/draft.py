"""What a `GQLP`'s estimate and posterior both say of its solution."""

from collections.abc import Iterator

from scipy.special import chdtri

from bayesqlp._types import Array
from bayesqlp.estimators.common.criterion_table import add_table_smoothing
from bayesqlp.estimators.common.draft import Draft, projection_draft
from bayesqlp.estimators.common.instruments import add_first_stage
from bayesqlp.estimators.gqlp.cell import Cell
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.solve import GQLPSolution, ResponseCells, along_ridge, by_cell
from bayesqlp.results.frames import places


def _criterion_at_extremes(cell: Cell) -> Array:
    _, values = along_ridge(cell)
    return values[[0, -1]]


def _weak_identification(response: ResponseCells) -> Iterator[str]:
    """Where the criterion accepts, at 5%, even the most extreme slope that was searched."""
    table = response.table
    at_extremes = by_cell(response.cells, _criterion_at_extremes)
    weak = at_extremes.min(axis=-1) < chdtri(table.moments.shape[-1], 0.05)
    if weak.any():
        where = places(table.projection.response, table.taus, table.projection.horizons, weak)
        yield (
            f"The response is weakly identified for {where}: the data accept extreme slopes too, which the "
            "bands leave out. If the shock variable is persistent, use its change instead."
        )


def start_draft(problem: GQLPProblem, solution: GQLPSolution) -> Draft:
    """The draft of a result, with all that the solution says."""
    options = problem.options
    draft = projection_draft(
        problem,
        problem.projections,
        problem.lags,
        problem.shock_size,
        smooth=options.smooth,
        reported=problem.structural,
    )
    draft.lines += problem.lines
    shape = "linear in the shock" if options.degree == 1 else "quadratic in the shock; responses are slopes at its mean"
    draft.lines.append(
        f"Quantiles are unconditional: the controls enter only a {options.probability_model} probability model. The "
        f"quantile function is {shape}."
    )
    add_table_smoothing(draft, [response.table for response in solution])
    for response in solution:
        draft.warn(_weak_identification(response))
    if problem.impulse.instruments:
        add_first_stage(draft, problem.projections[0], "the bands may not cover")
    return draft
