"""A `QLPI`'s solution: each response's Wald statistics on a grid and beyond it, and the selected smoothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayesqlp._parallel import Workers, run_tasks
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.criterion_table import CriterionTable, default_points, smoothed
from bayesqlp.estimators.qlpi.grid import automatic_range
from bayesqlp.estimators.qlpi.inversion import Inversion, natural_scale, outer_points, tabulate
from bayesqlp.estimators.qlpi.problem import QLPIProblem


@dataclass(frozen=True)
class WaldTable:
    inversion: Inversion
    table: CriterionTable
    automatic: bool  # whether the grid's range is
    whiteners: Array  # (tau, horizon, point, instrument, instrument)
    outer_nodes: Array  # (horizon, node)
    outer_moments: Array  # (tau, horizon, node, instrument)


QLPISolution: TypeAlias = Sequence[WaldTable]  # one for each response


def _wald_table(problem: QLPIProblem, projection: Projection) -> WaldTable:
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
    return WaldTable(inversion, table, not isinstance(given, tuple), whiteners, outer_nodes, outer_moments)


def solve(problem: QLPIProblem, workers: Workers) -> QLPISolution:
    if len(problem.projections) == 1:
        workers = Workers(1, workers.progress)
    return run_tasks(_wald_table, [(problem, projection) for projection in problem.projections], workers, "Inverting")
