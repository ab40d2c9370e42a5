"""A `QLPI`'s PyMC model."""

from functools import partial
from typing import TYPE_CHECKING

from bayesqlp.estimators.common.table_posterior import table_graph
from bayesqlp.estimators.qlpi.posteriors import moment_covariance, qlpi_laplace_form, tables_of
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.solve import QLPISolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: QLPIProblem, solution: QLPISolution, calibrated: bool) -> "pm.Model":
    if problem.options.criterion == "laplace":
        return qlpi_laplace_form(problem, solution).graph(calibrated)
    return table_graph(tables_of(problem, solution), partial(moment_covariance, problem), calibrated)
