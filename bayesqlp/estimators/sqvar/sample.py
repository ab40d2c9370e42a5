"""An `SQVAR`'s posterior."""

import numpy as np

from bayesqlp.bayes.monotone import MonotonePosterior, Shrinkage
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.inputs import record_of, warned
from bayesqlp.estimators.common.spline_fit import SplineFit
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES, stacked_weights, start_draft
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.results import SQVARPosterior
from bayesqlp.estimators.sqvar.solve import SQVARSolution
from bayesqlp.results.chains import posterior_groups

# The prior's rates, for standardised series: on a coefficient function's L2 norm, and on its variation over tau.
_SIZE_RATE = 1.0
_VARIATION_RATE = 10.0
_LEANS = (
    "With region='data' the posterior leans towards slopes that are alike at all quantiles, and its bands can "
    "miss a strong asymmetry. Compare them with those of fit()."
)


def _group_laplace(fit: SplineFit, shrinkage: float) -> Shrinkage:
    """Priors on each slope's function, and on its departure from its own mean."""
    splines = fit.splines
    regressors = fit.projection.regressors
    slopes = np.eye(regressors)[1:] if shrinkage else np.zeros((0, regressors))
    less_mean = np.eye(splines.size)
    less_mean[0] -= splines.means  # the first spline is the constant
    roots = (splines.root, splines.root @ less_mean)
    rows = np.concatenate([np.kron(slopes, root).reshape(-1, splines.size, fit.optimum.size) for root in roots])
    rates = shrinkage * np.repeat([_SIZE_RATE, _VARIATION_RATE], len(slopes))
    return Shrinkage(rows, np.zeros(rows.shape[:2]), rates)


def equation_posterior(fit: SplineFit, shrinkage: float, calibrated: bool) -> MonotonePosterior:
    covariances = fit.covariances if calibrated else None
    return MonotonePosterior(fit.loss, fit.optimum, fit.hessians, covariances, _group_laplace(fit, shrinkage))


def sample(problem: SQVARProblem, solution: SQVARSolution, settings: Settings) -> SQVARPosterior:
    options = problem.options
    settings = settings.for_rounds()
    posteriors = [equation_posterior(fit, options.shrinkage, settings.calibrated) for fit in solution]
    runs = sample_monotone(posteriors, options.variables, settings)
    weights = stacked_weights(problem, [run.draws for run in runs])
    theta = weights @ options.basis.splines(problem.inputs.taus).T
    variables = {"theta": (AT_QUANTILES, theta), "spline_weights": (AS_WEIGHTS, weights)}
    groups = posterior_groups(variables, problem.axes, [run.statistics for run in runs])
    checked_axes = {name: problem.axes[name] for name in AT_QUANTILES}
    convergence = check_convergence([theta], checked_axes, "theta", groups, settings)

    arrays, lines, warnings = start_draft(problem, solution, weights.mean(axis=(0, 1)))
    if options.basis.region == "data":
        warnings += warned([_LEANS])
    prior = f"group Laplace with shrinkage {options.shrinkage:g}" if options.shrinkage else "flat"
    lines.append(f"Quasi-likelihood: composite asymmetric Laplace. Priors: {prior}, within the constraints.")
    record = record_of(
        problem.inputs, lines + convergence.lines, settings.band, settings.recorded(), warnings + convergence.warnings
    )
    return SQVARPosterior(record, arrays.merge(convergence.arrays), problem.inputs.frame, groups)
