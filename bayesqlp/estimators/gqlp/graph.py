"""A `GQLP`'s PyMC model."""

from functools import partial
from typing import TYPE_CHECKING

from bayesqlp.estimators.common.table_posterior import table_graph
from bayesqlp.estimators.gqlp.posteriors import gqlp_laplace_form, slope_covariance, tables_of
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.solve import GQLPSolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: GQLPProblem, solution: GQLPSolution, calibrated: bool) -> "pm.Model":
    if problem.options.criterion == "laplace":
        return gqlp_laplace_form(problem, solution).graph(calibrated)
    return table_graph(tables_of(problem, solution), partial(slope_covariance, solution), calibrated)
