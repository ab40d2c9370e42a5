"""An `SQVAR`'s PyMC model."""

from typing import TYPE_CHECKING

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.monotone_graph import (
    add_monotone_densities,
    add_weights,
    add_whitened_weights,
    in_data_units,
    standardised,
)
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES
from bayesqlp.estimators.sqvar.posteriors import equation_posterior
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.solve import SQVARSolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: SQVARProblem, solution: SQVARSolution, calibrated: bool, hides_whitening: bool) -> "pm.Model":
    pymc = compat.pymc()
    posteriors = [equation_posterior(fit, problem.options.shrinkage, calibrated) for fit in solution]
    add = add_weights if hides_whitening else add_whitened_weights
    with pymc.Model(coords=problem.axes) as model:
        natural = [in_data_units(each, add(each, f"_{number}"))[0] for number, each in enumerate(posteriors)]
        weights = pymc.Deterministic("spline_weights", pymc.math.concatenate(natural), dims=AS_WEIGHTS)
        basis = problem.options.basis.splines(problem.inputs.taus)
        pymc.Deterministic("theta", pymc.math.dot(weights, basis.T), dims=AT_QUANTILES)
        starts = np.cumsum([0, *(equation.regressors for equation in problem.equations)])
        for number, posterior in enumerate(posteriors):
            own = weights[None, starts[number] : starts[number + 1]]
            add_monotone_densities(posterior, standardised(posterior, own), f"_{number}")
    return model
