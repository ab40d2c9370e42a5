"""An `SQVAR`'s posterior."""

from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES, stacked_weights, start_draft
from bayesqlp.estimators.sqvar.posteriors import equation_posterior
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.results import SQVARPosterior
from bayesqlp.estimators.sqvar.solve import SQVARSolution
from bayesqlp.results.chains import posterior_groups

_LEANS = (
    "With region='data' the posterior leans towards slopes that are alike at all quantiles, and its bands can "
    "miss a strong asymmetry. Compare them with those of fit()."
)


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
        warnings += give_warnings([_LEANS])
    prior = f"group Laplace with shrinkage {options.shrinkage:g}" if options.shrinkage else "flat"
    lines.append(f"Quasi-likelihood: composite asymmetric Laplace. Priors: {prior}, within the constraints.")
    record = record_of(
        problem.inputs, lines + convergence.lines, settings.band, settings.recorded(), warnings + convergence.warnings
    )
    return SQVARPosterior(record, arrays.merge(convergence.arrays), problem.inputs.frame, groups)
