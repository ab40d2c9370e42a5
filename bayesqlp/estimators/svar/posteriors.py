"""The asymmetric-Laplace posteriors of a `QuantileSVAR`'s equations."""

from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.estimators.common.laplace import linear_priors, quasi_posteriors
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.solve import SVARSolution


def laplace_posteriors(
    problem: SVARProblem, solution: SVARSolution, whitened: bool = True
) -> list[list[CheckLossPosterior]]:
    """By variable, then by quantile."""
    groups = {"intercept": [0], "slopes": list(range(1, problem.equations[0].regressors))}
    posteriors = []
    for equation, mode in zip(problem.equations, solution.first_step, strict=True):
        priors = linear_priors(equation, problem.inputs.priors, groups, equation.natural_map())
        posteriors.append(quasi_posteriors(equation, problem.inputs.taus, mode, priors, whitened=whitened))
    return posteriors
