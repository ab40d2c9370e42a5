"""A `QLPI`'s PyMC model."""

from typing import TYPE_CHECKING

from bayesqlp.estimators.common.graph import table_graph
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.solve import QLPISolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: QLPIProblem, solution: QLPISolution) -> "pm.Model":
    units = ResponseUnits(problem.projections, problem.inputs.quantiles, problem.shock_size)
    return table_graph(units, [wald_table.table for wald_table in solution], problem.inputs.priors)
