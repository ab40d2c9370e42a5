"""A `QLP`'s PyMC model."""

from typing import TYPE_CHECKING

from bayesqlp.estimators.common.graph import calibrated_graph, uncalibrated_graph
from bayesqlp.estimators.qlp import horseshoe
from bayesqlp.estimators.qlp.noncrossing.graph import noncrossing_graph
from bayesqlp.estimators.qlp.posteriors import calibrated_qlp, response_posteriors, unknown_responses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: QLPProblem, solution: QLPSolution, calibration: str | None) -> "pm.Model":
    if problem.many_controls is not None:
        return horseshoe.graph(problem.many_controls, solution, calibration)
    if problem.noncrossing is not None:
        return noncrossing_graph(problem, solution, calibration)
    cells = unknown_responses(problem, solution)
    if calibration == "sandwich":
        return calibrated_graph(cells, calibrated_qlp(problem, solution).posterior)
    return uncalibrated_graph(cells, response_posteriors(problem, solution))
