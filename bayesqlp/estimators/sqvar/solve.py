"""An `SQVAR`'s solution: each equation's spline model, before any penalty or prior."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

from bayesqlp._parallel import Workers, run_tasks
from bayesqlp.estimators.common.spline_model import SplineModel, spline_model
from bayesqlp.estimators.sqvar.problem import SQVARProblem

SQVARSolution: TypeAlias = Sequence[SplineModel]  # one for each equation


def solve(problem: SQVARProblem, workers: Workers) -> SQVARSolution:
    options = problem.options
    prepare = partial(spline_model, problem.inputs.frame, basis=options.basis, given_bounds=options.bounds)
    return run_tasks(prepare, [(equation,) for equation in problem.equations], workers, "Preparing")
