"""A `QuantileSVAR`'s bootstrap: the mean SVAR, its shock and the quantile equations, all on the same weighted rows."""

from functools import partial

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.svar.mean import reweighted
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import KINDS, Kinds, Parameters, direct_effects, kinds_of
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.inference.bootstrap import Bootstrap, Resampling, replicate
from bayesqlp.solvers.regressions import quantile_regressions


def _kinds_under(problem: SVARProblem, solution: SVARSolution, weights: Array) -> Array:
    """(kind, variable, tau, horizon). The quantile equations of variables that are not reported stay as they are."""
    by_variable = solution.first_step.copy()
    for variable in problem.reported:
        equation = problem.equations[variable]
        by_variable[variable] = quantile_regressions(
            equation.x, equation.y, problem.inputs.taus, equation.used * weights
        )
    coefficients = np.concatenate(by_variable).swapaxes(0, 1)  # (horizon, equation, regressor)
    mean = reweighted(problem.mean, problem.equations, weights[problem.equations[0].used[0]])
    parameters = Parameters(mean[None], coefficients[None, 0], direct_effects(problem.mean, coefficients)[None])
    kinds = kinds_of(problem, parameters, coefficients)
    return np.array([kinds[kind][0] for kind in KINDS])


def bootstrapped_kinds(problem: SVARProblem, solution: SVARSolution, bootstrap: Bootstrap) -> tuple[Kinds, int]:
    """Each kind's replications, and the length of their blocks."""
    first = problem.equations[0]
    influence = first.on_calendar(solution.systems[0].influence, first.used[0])
    resampling = Resampling(partial(_kinds_under, problem, solution), first.times, influence, "the SVAR")
    (replicates,) = replicate(bootstrap, [resampling])
    return dict(zip(KINDS, replicates.draws.swapaxes(0, 1), strict=True)), replicates.block_length
