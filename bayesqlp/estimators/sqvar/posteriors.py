"""The posteriors of an `SQVAR`'s equations, from which both the kernel's input and the PyMC graph are made."""

from bayesqlp.bayes.composite_likelihood import CompositeLikelihood
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.estimators.common.laplace import data_units
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.solve import SQVARSolution


def in_posterior_region(problem: SQVARProblem, solution: SQVARSolution) -> SQVARSolution:
    return [model.in_region(problem.options.posterior_region) for model in solution]


def equation_posterior(model: SplineModel, shrinkage: float, calibrated: bool) -> MonotonePosterior:
    center, sandwich, _, prior = model.linearisation
    likelihood = CompositeLikelihood(
        model.loss, center, sandwich.hessians, sandwich.covariances if calibrated else None
    )
    return MonotonePosterior(likelihood, [data_units(model.projection)], prior.tightened(shrinkage))


def equation_posteriors(problem: SQVARProblem, solution: SQVARSolution, calibrated: bool) -> list[MonotonePosterior]:
    models = in_posterior_region(problem, solution)
    return [equation_posterior(model, problem.options.shrinkage, calibrated) for model in models]
