"""The two quasi-posteriors of a `GQLP`, from which both the kernels' input and the PyMC graph are made."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.design import plain_design
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.criterion_table import best_paths
from bayesqlp.estimators.common.laplace_form import LaplaceForm, Linearised, laplace_form, linearised
from bayesqlp.estimators.common.table_posterior import Tables
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.gqlp.coefficients import coefficients_at, slope_root
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.solve import GQLPSolution, ResponseCells


def tables_of(problem: GQLPProblem, solution: GQLPSolution) -> Tables:
    inputs = problem.inputs
    cells = UnknownResponses(plain_design(inputs.frame, problem.structural), inputs.quantiles, problem.shock_size)
    return Tables(cells, [response.table for response in solution], inputs.priors, problem.options.smooth)


def slope_covariance(solution: GQLPSolution, paths: Sequence[Array]) -> Array:
    """Over all responses' (tau, horizon), at the estimates rather than at the ``paths``."""
    roots = [slope_root(response) for response in solution]
    root = np.hstack([own.reshape(len(own), -1) for own in roots])
    return root.T @ root


def _linearised(structural: Projection, response: ResponseCells) -> Linearised:
    """Any curvature of the quantile function stays at its estimate, and the constant is the only other regressor."""
    table = response.table
    estimate = best_paths(table) if table.penalty > 0 else response.slopes[..., -1]
    curvature = coefficients_at(response, estimate, response.slopes)[..., 1:-1]
    ends = [0, -1]
    linear = replace(
        structural,
        terms=structural.terms[-1:],
        x=structural.x[:, ends],
        impact=None if structural.impact is None else structural.impact[ends],
        centers=structural.centers[ends],
        scales=structural.scales[ends],
    )
    held = curvature @ structural.x[:, 1:-1].T
    return linearised(linear, response.projection, response.projection.instrumented(), estimate, held)


def gqlp_laplace_form(problem: GQLPProblem, solution: GQLPSolution, whitened: bool = True) -> LaplaceForm:
    """The shock's exogenous part is what the controls do not predict, or what instruments predict of that."""
    regressions = list(map(_linearised, problem.structural, solution))
    return laplace_form(tables_of(problem, solution), regressions, whitened)
