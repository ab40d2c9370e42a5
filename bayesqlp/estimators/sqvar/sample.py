"""An `SQVAR`'s posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.prior_checks import ImproperPriorError
from bayesqlp.estimators.common.spline_fit import standardised_weights
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES, stacked_weights, start_draft
from bayesqlp.estimators.sqvar.posteriors import equation_posterior
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.results import SQVARPosterior
from bayesqlp.estimators.sqvar.solve import SQVARSolution
from bayesqlp.results.chains import posterior_groups

_BLIND = 1e7  # times the sampling covariance
_LEANS = (
    "With region='data' the posterior leans towards slopes that are alike at all quantiles, and its bands can "
    "miss a strong asymmetry. Compare them with those of fit()."
)


def _fits(problem: SQVARProblem, weights: Array) -> list[Fitted]:
    """Each equation at the reported quantiles, from all ``weights`` (chain, draw, coefficient, spline)."""
    basis = problem.options.basis.splines(problem.inputs.taus)
    ends = np.cumsum([equation.regressors for equation in problem.equations])
    fits = []
    for equation, own in zip(problem.equations, np.split(weights, ends[:-1], axis=2), strict=True):
        drawn = np.einsum("cshkb,qb->csqkh", standardised_weights(equation, own[:, :, None]), basis)
        fits.append(Fitted(equation, drawn.mean(axis=(0, 1)).swapaxes(1, 2), drawn[..., 1:, :]))
    return fits


def _posterior(
    problem: SQVARProblem, solution: SQVARSolution, weights: Array, statistics: Sequence[Statistics], settings: Settings
) -> SQVARPosterior:
    """``weights`` (chain, draw, coefficient, spline) are in the data's units."""
    options = problem.options
    theta = weights @ options.basis.splines(problem.inputs.taus).T
    variables = {"theta": (AT_QUANTILES, theta), "spline_weights": (AS_WEIGHTS, weights)}
    groups = posterior_groups(variables, problem.axes, statistics)
    if settings.predictive:
        groups |= predictive_groups(_fits(problem, weights), problem.inputs.taus, settings)
    checked_axes = {name: problem.axes[name] for name in AT_QUANTILES}
    convergence = check_convergence([theta], checked_axes, "theta", groups, settings)

    arrays, lines, warnings = start_draft(problem, solution, weights.mean(axis=(0, 1)))
    if options.basis.region == "data":
        warnings += give_warnings([_LEANS])
    prior = f"group Laplace with shrinkage {options.shrinkage:g}" if options.shrinkage else "flat"
    lines.append(f"Quasi-likelihood: composite asymmetric Laplace. Priors: {prior}, within the constraints.")
    record = record_of(
        problem.inputs, lines + convergence.lines, settings.band, settings.recorded(), warnings + convergence.warnings
    )
    return SQVARPosterior(record, arrays.merge(convergence.arrays), problem.inputs.frame, groups)


def sample(problem: SQVARProblem, solution: SQVARSolution, settings: Settings) -> SQVARPosterior:
    settings = settings.for_rounds()
    posteriors = [equation_posterior(fit, problem.options.shrinkage, settings.calibrated) for fit in solution]
    runs = sample_monotone(posteriors, problem.options.variables, settings)
    weights = stacked_weights(problem, [run.draws for run in runs])
    return _posterior(problem, solution, weights, [run.statistics for run in runs], settings)


def from_pymc(problem: SQVARProblem, solution: SQVARSolution, draws: UserDraws) -> SQVARPosterior:
    weights = draws.values("spline_weights", {name: problem.axes[name] for name in AS_WEIGHTS})
    return _posterior(problem, solution, weights, [draws.statistics], draws.settings)


def prior_draws(problem: SQVARProblem, solution: SQVARSolution, settings: Settings) -> Array:
    """``theta`` (chain, draw, coefficient, tau) under a likelihood so wide that only the flat intercepts feel it."""
    if not problem.options.shrinkage:
        raise ImproperPriorError
    posteriors = [equation_posterior(fit, problem.options.shrinkage, calibrated=True) for fit in solution]
    blind = [
        replace(each, covariances=_BLIND * fit.covariances) for each, fit in zip(posteriors, solution, strict=True)
    ]
    runs = sample_monotone(blind, problem.options.variables, settings)
    return stacked_weights(problem, [run.draws for run in runs]) @ problem.options.basis.splines(problem.inputs.taus).T
