"""An `IVXQR`'s solution: its regressions at every quantile."""

from collections.abc import Sequence
from typing import TypeAlias

from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.regression import Regressions, run_regressions

IVXQRSolution: TypeAlias = Sequence[Sequence[Regressions]]  # by group of predictors, then by quantile


def solve(problem: IVXQRProblem) -> IVXQRSolution:
    options = problem.options
    return [
        [run_regressions(sample, tau, options.delta, options.covariance) for tau in problem.inputs.quantiles]
        for sample in problem.samples
    ]
