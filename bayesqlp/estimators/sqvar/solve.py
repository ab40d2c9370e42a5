"""An `SQVAR`'s solution: each equation's spline model, before any penalty or prior."""

from collections.abc import Sequence
from typing import TypeAlias

from bayesqlp._parallel import Workers, run_tasks
from bayesqlp.estimators.common.spline_model import SplineModel, spline_model
from bayesqlp.estimators.sqvar.problem import SQVARProblem

SQVARSolution: TypeAlias = Sequence[SplineModel]  # one for each equation


def solve(problem: SQVARProblem, workers: Workers) -> SQVARSolution:
    options = problem.options
    tasks = [(problem.inputs.frame, equation, options.basis, 0, options.bounds) for equation in problem.equations]
    return run_tasks(spline_model, tasks, workers, "Preparing")
