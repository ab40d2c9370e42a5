"""The two quasi-posteriors of a `QLPI`, from which both the kernels' input and the PyMC graph are made."""

from collections.abc import Sequence

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.design import plain_design
from bayesqlp.estimators.common.criterion_table import best_paths, refined_paths
from bayesqlp.estimators.common.instruments import joint_covariance
from bayesqlp.estimators.common.laplace_form import LaplaceForm, laplace_form, linearised
from bayesqlp.estimators.common.table_posterior import Tables
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.qlpi.normal import approximate
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.solve import QLPISolution


def tables_of(problem: QLPIProblem, solution: QLPISolution) -> Tables:
    inputs = problem.inputs
    cells = UnknownResponses(plain_design(inputs.frame, problem.projections), inputs.quantiles, problem.shock_size)
    return Tables(cells, [wald_table.table for wald_table in solution], inputs.priors, problem.options.smooth)


def moment_covariance(problem: QLPIProblem, paths: Sequence[Array]) -> Array:
    """That of the moments at these responses. It needs no density, so a weak instrument does it no harm."""
    normals = [
        approximate(each, problem.inputs.taus, own) for each, own in zip(problem.projections, paths, strict=True)
    ]
    return joint_covariance(problem.projections[0], [normal.moments for normal in normals])


def qlpi_laplace_form(problem: QLPIProblem, solution: QLPISolution, whitened: bool = True) -> LaplaceForm:
    """The shock's exogenous part is its projection on the controls and the instruments."""
    tables = tables_of(problem, solution)
    regressions = []
    for projection, table in zip(problem.projections, tables.tables, strict=True):
        shock = projection.x[:, -1]
        exogenous = shock - unexplained(shock, projection.x[:, :-1]) + projection.instrumented()
        estimate = best_paths(table) if table.penalty > 0 else refined_paths(table)
        regressions.append(linearised(projection, projection, exogenous, estimate))
    return laplace_form(tables, regressions, whitened)
