"""An `IVXQR`'s posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesqlp._parallel import Workers
from bayesqlp._types import Array
from bayesqlp.bayes.marginals import INDEPENDENT_DRAWS
from bayesqlp.bayes.moments import PRIOR_STANDARD_ERRORS
from bayesqlp.bayes.run import Run, combined_statistics
from bayesqlp.bayes.sampling import sample_calibrated, sample_check_loss, sample_marginals, sample_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.smooth import prior_sentence
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.ivxqr.draft import SLOPES, clustered_hits, description, regression_arrays, slope_axes, unsolved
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
from bayesqlp.estimators.ivxqr.results import IVXQRPosterior
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution
from bayesqlp.results.chains import posterior_groups


def _raw_runs(problem: IVXQRProblem, regressions: Sequence[SlopeRegression], settings: Settings) -> list[Run]:
    """Each regression's standardised coefficients (chain, draw, predictor): on the instruments, or its slopes."""
    if problem.options.criterion == "gmm":
        criteria = [moment_posterior(each.regressions) for each in regressions]
        runs = sample_moments(criteria, [each.name for each in regressions], settings)
        return [Run(run.draws[:, :, 0, 1:], run.statistics) for run in runs]
    quietly = replace(settings, keep_coefficients=True, workers=Workers(settings.workers.n_jobs))
    pairs = zip(laplace_posteriors(problem, regressions, settings.whitened), regressions, strict=True)
    chains = [sample_check_loss([posterior], quietly, each.name) for posterior, each in pairs]
    return [Run(np.asarray(own.coefficients)[:, :, 0, 0, 1:], own.statistics) for own in chains]


def _raw_slopes(problem: IVXQRProblem, regressions: Sequence[SlopeRegression], runs: Sequence[Run]) -> Run:
    """(chain, draw, flattened reported slopes)."""
    slopes = []
    for each, run in zip(regressions, runs, strict=True):
        slopes.append(run.draws * each.units if problem.options.criterion == "gmm" else run.draws @ to_slopes(each).T)
    statistics = combined_statistics([run.statistics for run in runs])
    return Run(np.concatenate(slopes, axis=2)[..., reported_order(regressions)], statistics)


def _calibrated(
    problem: IVXQRProblem, solution: IVXQRSolution, runs: Sequence[Run], settings: Settings
) -> tuple[Run, list[str]]:
    """The reported slopes' chains, and any warnings."""
    if problem.options.criterion == "gmm":
        marginals, warnings = calibrated_moments(problem, solution)
        return sample_marginals(marginals, settings), warnings
    posterior = calibrated_laplace(problem, solution, settings.whitened)
    if posterior.informative:
        return sample_calibrated(posterior, settings), posterior.warnings
    slopes = posterior.calibration.reported(np.concatenate([run.draws for run in runs], axis=2))
    return Run(slopes, combined_statistics([run.statistics for run in runs])), []


def _likelihood(problem: IVXQRProblem) -> str:
    if problem.options.criterion == "laplace":
        return f"asymmetric Laplace on the instruments. {prior_sentence(problem.inputs.priors, None, 'wide, normal')}"
    own = f"exp(-criterion / 2) of the IVX moments. Priors: {PRIOR_STANDARD_ERRORS:g} standard errors around the fit"
    if slope_prior(problem).informative:
        return f"{own}, and {problem.inputs.priors['slopes']!r}, which slope_raw leaves out."
    return f"{own}."


def _fits(problem: IVXQRProblem, solution: IVXQRSolution, slopes: Array) -> list[Fitted]:
    """Each group's regression on the predictors themselves, for ``slopes`` (chain, draw, tau, predictor)."""
    fits = []
    by_group = np.split(slopes / problem.slope_units, len(solution), axis=3)
    for projection, group, drawn in zip(problem.projections, solution, by_group, strict=True):
        estimates = np.array([np.append(each.estimate.intercept, each.estimate.slopes) for each in group])
        fits.append(Fitted(projection, estimates[:, None], drawn[..., None]))
    return fits


def _posterior(
    problem: IVXQRProblem,
    solution: IVXQRSolution,
    reported: Run,
    raw: Array | None,
    settings: Settings,
    warnings: Sequence[str] = (),
) -> IVXQRPosterior:
    axes = slope_axes(problem)
    shape = settings.chains, settings.draws, len(problem.inputs.quantiles), -1
    slope = reported.draws.reshape(shape)
    variables = {"slope": (SLOPES, slope)}
    if raw is not None:
        variables["slope_raw"] = SLOPES, raw.reshape(shape)
    groups = posterior_groups(variables, axes, [reported.statistics])
    groups |= predictive_groups(_fits(problem, solution, slope), problem.inputs.taus, settings)
    convergence = check_convergence([slope], axes, "slope", groups, settings)
    of_solution = [*unsolved(problem, solution), *clustered_hits(problem, solution)]
    given = convergence.warnings + give_warnings([*warnings, *of_solution])
    lines = [*description(problem, solution), f"Quasi-likelihood: {_likelihood(problem)}", *convergence.lines]
    is_exact = problem.options.criterion == "gmm" and not slope_prior(problem).informative
    if is_exact and settings.calibrated and raw is not None:
        lines.append(INDEPENDENT_DRAWS)
    record = record_of(problem.inputs, lines, settings.band, settings.recorded(), given)
    arrays = regression_arrays(problem, solution).merge(convergence.arrays)
    return IVXQRPosterior(record, arrays, problem.inputs.frame, groups)


def sample(problem: IVXQRProblem, solution: IVXQRSolution, settings: Settings) -> IVXQRPosterior:
    settings = settings.able_for(problem.inputs.priors)
    if problem.options.criterion == "gmm" and slope_prior(problem).informative and not settings.calibrated:
        raise SpecificationError(
            "Under criterion='gmm', a prior on the slopes needs the default calibration='sandwich'."
        )
    regressions = slope_regressions(problem, solution)
    runs = _raw_runs(problem, regressions, settings)
    raw = _raw_slopes(problem, regressions, runs)
    reported, warnings = _calibrated(problem, solution, runs, settings) if settings.calibrated else (raw, [])
    return _posterior(problem, solution, reported, raw.draws, settings, warnings)


def from_pymc(problem: IVXQRProblem, solution: IVXQRSolution, draws: UserDraws) -> IVXQRPosterior:
    reported = Run(draws.values("slope", slope_axes(problem)), draws.statistics)
    return _posterior(problem, solution, reported, None, draws.settings)
