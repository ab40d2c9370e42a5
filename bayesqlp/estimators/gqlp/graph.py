"""A `GQLP`'s PyMC model."""

from typing import TYPE_CHECKING

from bayesqlp.estimators.common.graph import table_graph
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.solve import GQLPSolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: GQLPProblem, solution: GQLPSolution) -> "pm.Model":
    units = ResponseUnits(problem.structural, problem.inputs.quantiles, problem.shock_size)
    return table_graph(units, [response.table for response in solution], problem.inputs.priors)
