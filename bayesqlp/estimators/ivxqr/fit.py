"""An `IVXQR`'s estimate."""

from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.ivxqr.draft import description, regression_arrays, unsolved
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.results import IVXQREstimate
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution


def fit(problem: IVXQRProblem, solution: IVXQRSolution) -> IVXQREstimate:
    lines = [*description(problem, solution), "Confidence intervals: closed form, Proposition 3.1."]
    record = record_of(problem.inputs, lines, "closed form", {}, give_warnings(unsolved(problem, solution)))
    return IVXQREstimate(record, regression_arrays(problem, solution), problem.inputs.frame)
