"""An `SQVAR`'s solution: each equation's spline fit, before any penalty or prior."""

from collections.abc import Sequence
from typing import TypeAlias

from bayesqlp._parallel import Workers, run_tasks
from bayesqlp.estimators.common.spline_fit import SplineFit, fit_splines
from bayesqlp.estimators.sqvar.problem import SQVARProblem

SQVARSolution: TypeAlias = Sequence[SplineFit]  # one for each equation


def solve(problem: SQVARProblem, workers: Workers) -> SQVARSolution:
    tasks = [(problem.inputs.frame, equation, problem.options.basis) for equation in problem.equations]
    return run_tasks(fit_splines, tasks, workers, "Preparing")
