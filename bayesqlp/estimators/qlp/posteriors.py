"""The asymmetric-Laplace posteriors of a `QLP`, from which both its kernel's input and its PyMC graph are made."""

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.priors import Prior, gamma_parameters
from bayesqlp.estimators.common.laplace import RoughnessPrior, linear_priors, quasi_posteriors
from bayesqlp.estimators.common.smooth import learns_penalty
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import Regression, roughness_terms
from bayesqlp.estimators.qlp.solve import QLPSolution

_HYPERPRIOR = Prior("Gamma", alpha=1.0, beta=1 / 32)


def _roughness_prior(problem: QLPProblem, regression: Regression) -> RoughnessPrior | None:
    if learns_penalty(problem.options.smooth):
        hyperprior = gamma_parameters(problem.inputs.priors.get("penalty", _HYPERPRIOR))
        first_guess = regression.penalty or 1.0
        return RoughnessPrior(roughness_terms(regression), first_guess, hyperprior)
    return RoughnessPrior(roughness_terms(regression), regression.penalty) if regression.penalty > 0 else None


def posteriors_around(
    problem: QLPProblem,
    solution: QLPSolution,
    response: int,
    regression: Regression,
    mode: Array,
    whitened: bool = True,
) -> list[CheckLossPosterior]:
    """A response's, for each quantile, with the rows and the penalty of ``regression``, whose fit is ``mode``."""
    design = solution.design
    units = design.prior_units(response, solution.shock_size)
    priors = linear_priors(design.projections[response], problem.inputs.priors, design.prior_groups(), units)
    return quasi_posteriors(
        regression.projection,
        regression.taus,
        mode,
        priors,
        whitened=whitened,
        common_scale=problem.options.common_scale,
        roughness=_roughness_prior(problem, regression),
    )


def response_posteriors(
    problem: QLPProblem, solution: QLPSolution, whitened: bool = True
) -> list[list[CheckLossPosterior]]:
    """By response, then by quantile."""
    fits = enumerate(zip(solution.regressions, solution.coefficients, strict=True))
    return [posteriors_around(problem, solution, response, *fit, whitened) for response, fit in fits]
