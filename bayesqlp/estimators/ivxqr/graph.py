"""An `IVXQR`'s PyMC model."""

from typing import TYPE_CHECKING, Any

from bayesqlp.bayes import compat
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.estimators.ivxqr.draft import SLOPES, slope_axes
from bayesqlp.estimators.ivxqr.posteriors import laplace_posterior, moment_posterior, to_slopes
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.regression import Regressions
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution

if TYPE_CHECKING:
    import pymc as pm


def _add_slopes(problem: IVXQRProblem, regressions: Regressions, suffix: str) -> Any:
    if problem.options.criterion == "gmm":
        return add_moments(moment_posterior(regressions), suffix)[0, 1:]
    posterior = laplace_posterior(regressions, flat=bool(problem.inputs.priors))
    on_instruments = add_check_loss([posterior], suffix)[0, 0, 1:]
    return compat.pymc().math.dot(to_slopes(regressions), on_instruments)


def graph(problem: IVXQRProblem, solution: IVXQRSolution) -> "pm.Model":
    pymc = compat.pymc()
    with pymc.Model(coords=slope_axes(problem)) as model:
        groups = []
        for number, group in enumerate(solution):
            groups.append(
                pymc.math.stack([_add_slopes(problem, each, f"_{number}_{q}") for q, each in enumerate(group)])
            )
        pymc.Deterministic("slope", pymc.math.concatenate(groups, axis=1) * problem.slope_units, dims=SLOPES)
    return model
