"""An `IVXQR`'s PyMC model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bayesqlp.bayes import compat
from bayesqlp.bayes.calibrated_graph import add_likelihoods, add_reported
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.marginals_graph import add_joined_marginals
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.variables_graph import add_prior_potential
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.ivxqr.draft import SLOPES, slope_axes
from bayesqlp.estimators.ivxqr.posteriors import (
    SlopeRegression,
    calibrated_laplace,
    calibrated_moments,
    laplace_posteriors,
    moment_posterior,
    reported_order,
    slope_prior,
    slope_regressions,
    to_slopes,
)
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution

if TYPE_CHECKING:
    import pymc as pm


def _add_slopes(problem: IVXQRProblem, regressions: Sequence[SlopeRegression]) -> list[Any]:
    """Each regression's, in the data's units."""
    if problem.options.criterion == "gmm":
        return [
            add_moments(moment_posterior(each.regressions), each.suffix)[0, 1:] * each.units for each in regressions
        ]
    pairs = zip(laplace_posteriors(problem, regressions), regressions, strict=True)
    dot = compat.pymc().math.dot
    return [dot(to_slopes(each), add_check_loss([posterior], each.suffix)[0, 0, 1:]) for posterior, each in pairs]


def _add_uncalibrated(problem: IVXQRProblem, regressions: Sequence[SlopeRegression]) -> None:
    pymc = compat.pymc()
    in_order = pymc.math.concatenate(_add_slopes(problem, regressions))[reported_order(regressions)]
    slope = pymc.Deterministic("slope", in_order.reshape((len(problem.inputs.quantiles), -1)), dims=SLOPES)
    if problem.options.criterion == "gmm":
        add_prior_potential("slopes_prior", slope_prior(problem), slope)


def graph(problem: IVXQRProblem, solution: IVXQRSolution, calibrated: bool) -> "pm.Model":
    regressions = slope_regressions(problem, solution)
    with compat.pymc().Model(coords=slope_axes(problem)) as model:
        if not calibrated:
            _add_uncalibrated(problem, regressions)
        elif problem.options.criterion == "gmm":
            marginals, warnings = calibrated_moments(problem, solution)
            give_warnings(warnings)
            add_joined_marginals(marginals)
        else:
            posterior = calibrated_laplace(problem, solution)
            add_likelihoods(posterior, add_reported(posterior), [each.suffix for each in regressions])
    return model
