"""The posteriors of an `SQVAR`'s equations, from which both the kernel's input and the PyMC graph are made."""

import numpy as np

from bayesqlp.bayes.composite_likelihood import CompositeLikelihood
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.laplace import data_units
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.solve import SQVARSolution

_ROWS_TO_WIDEN = 6  # for each regressor
_MOST_WIDENING = 5


def in_posterior_region(problem: SQVARProblem, solution: SQVARSolution) -> SQVARSolution:
    return [model.in_region(problem.options.posterior_region) for model in solution]


def equation_posterior(model: SplineModel, shrinkage: float, calibrated: bool) -> MonotonePosterior:
    center, sandwich, _, prior = model.linearisation
    likelihood = CompositeLikelihood(
        model.loss, center, sandwich.hessians, sandwich.covariances if calibrated else None
    )
    return MonotonePosterior(likelihood, [data_units(model.projection)], prior.tightened(shrinkage))


def rows_per_regressor(equation: Projection) -> float:
    return float(equation.used.sum()) / max(equation.regressors - 1, 1)


def equation_shrinkage(problem: SQVARProblem, model: SplineModel) -> float:
    """A recursive model is asked about asymmetry above all, so its prior is as wide as its rows allow.

    With few rows for each regressor a wide prior makes most draws cross, and mending that widens the tails.
    """
    if not problem.options.structure.recursive:
        return problem.options.shrinkage
    widening = np.clip(rows_per_regressor(model.projection) / _ROWS_TO_WIDEN, 1, _MOST_WIDENING)
    return problem.options.shrinkage / float(widening)


def equation_posteriors(problem: SQVARProblem, solution: SQVARSolution, calibrated: bool) -> list[MonotonePosterior]:
    models = in_posterior_region(problem, solution)
    return [equation_posterior(model, equation_shrinkage(problem, model), calibrated) for model in models]
