"""An `SQVAR`'s PyMC model."""

from typing import TYPE_CHECKING

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.monotone_graph import (
    add_free_weights,
    add_likelihood,
    add_log_prior_view,
    add_uncrossed,
    add_whitened_view,
    in_data_units,
    standardised,
)
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES
from bayesqlp.estimators.sqvar.posteriors import equation_posteriors
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.solve import SQVARSolution

if TYPE_CHECKING:
    import pymc as pm


def graph(problem: SQVARProblem, solution: SQVARSolution, calibration: str | None) -> "pm.Model":
    pymc = compat.pymc()
    posteriors = equation_posteriors(problem, solution, calibrated=calibration != "none")
    suffixes = [f"_{number}" for number in range(len(posteriors))]
    with pymc.Model(coords=problem.axes) as model:
        free = [add_free_weights(posterior, 0, suffix) for posterior, suffix in zip(posteriors, suffixes, strict=True)]
        equations = list(zip(posteriors, free, suffixes, strict=True))
        natural = [in_data_units(each, 0, add_uncrossed(each, 0, own, suffix))[0] for each, own, suffix in equations]
        weights = pymc.Deterministic("spline_weights", pymc.math.concatenate(natural), dims=AS_WEIGHTS)
        basis = problem.options.basis.splines(problem.inputs.taus)
        pymc.Deterministic("theta", pymc.math.dot(weights, basis.T), dims=AT_QUANTILES)

        starts = np.cumsum([0, *(equation.regressors for equation in problem.equations)])
        for number, (posterior, own, suffix) in enumerate(equations):
            reported = standardised(posterior, 0, weights[None, starts[number] : starts[number + 1]])
            add_likelihood(posterior, 0, own, reported, suffix)
            if calibration is None:
                add_whitened_view(posterior, 0, own, suffix)
                add_log_prior_view(posterior, own, suffix)
    return model
