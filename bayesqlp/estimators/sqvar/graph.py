"""An `SQVAR`'s PyMC model."""

from typing import TYPE_CHECKING

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.monotone_graph import add_monotone
from bayesqlp.estimators.common.spline_fit import natural_weights
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES
from bayesqlp.estimators.sqvar.posteriors import equation_posterior
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.solve import SQVARSolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: SQVARProblem, solution: SQVARSolution) -> "pm.Model":
    pymc = compat.pymc()
    with pymc.Model(coords=problem.axes) as model:
        natural = []
        for number, fit in enumerate(solution):
            posterior = equation_posterior(fit, problem.options.shrinkage, calibrated=True)
            standardised = add_monotone(posterior, f"_{number}")[0]
            (offset,) = natural_weights(fit.projection, np.zeros(fit.optimum.shape))
            natural.append(pymc.math.dot(fit.projection.natural_map().matrix, standardised) + offset)
        weights = pymc.Deterministic("spline_weights", pymc.math.concatenate(natural), dims=AS_WEIGHTS)
        basis = problem.options.basis.splines(problem.inputs.taus)
        pymc.Deterministic("theta", pymc.math.dot(weights, basis.T), dims=AT_QUANTILES)
    return model
