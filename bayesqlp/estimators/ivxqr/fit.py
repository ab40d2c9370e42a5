"""An `IVXQR`'s estimate."""

from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.ivxqr.draft import clustered_hits, description, regression_arrays, unsolved
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.results import IVXQREstimate
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution


def fit(problem: IVXQRProblem, solution: IVXQRSolution) -> IVXQREstimate:
    formula = "factored" if problem.options.covariance == "factored" else "paper's"
    lines = [*description(problem, solution), f"Confidence intervals: the {formula} closed form of Proposition 3.1."]
    warnings = give_warnings([*unsolved(problem, solution), *clustered_hits(problem, solution)])
    record = record_of(problem.inputs, lines, "closed form", {"formula": formula}, warnings)
    return IVXQREstimate(record, regression_arrays(problem, solution), problem.inputs.frame)
