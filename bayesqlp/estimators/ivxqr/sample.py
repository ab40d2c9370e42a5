"""An `IVXQR`'s posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesqlp._parallel import Workers
from bayesqlp._types import Array
from bayesqlp.bayes.calibration import calibrate, reshuffle, widen
from bayesqlp.bayes.moments import PRIOR_STANDARD_ERRORS
from bayesqlp.bayes.run import Run, Statistics
from bayesqlp.bayes.sampling import sample_check_loss, sample_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.ivxqr.draft import SLOPES, description, regression_arrays, slope_axes, unsolved
from bayesqlp.estimators.ivxqr.posteriors import laplace_posterior, moment_posterior, to_slopes
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.regression import Regressions, joint_covariance
from bayesqlp.estimators.ivxqr.results import IVXQRPosterior
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution
from bayesqlp.results.chains import posterior_groups


def _laplace_run(regressions: Regressions, flat: bool, settings: Settings, name: str) -> Run:
    quietly = replace(settings, keep_coefficients=True, workers=Workers(settings.workers.n_jobs))
    draws = sample_check_loss([laplace_posterior(regressions, flat, settings.whitened)], quietly, name)
    assert draws.coefficients is not None
    return Run(draws.coefficients[:, :, :, 0, 1:] @ to_slopes(regressions).T, draws.statistics)


def _runs(
    problem: IVXQRProblem, predictors: Sequence[str], group: Sequence[Regressions], settings: Settings
) -> list[Run]:
    """For each quantile, slopes (chain, draw, 1, predictor)."""
    names = [f"{', '.join(predictors)} at {each.tau:g}" for each in group]
    if problem.options.criterion == "gmm":
        runs = sample_moments([moment_posterior(each) for each in group], names, settings)
        return [Run(run.draws[..., 1:], run.statistics) for run in runs]
    flat = bool(problem.inputs.priors)
    return [_laplace_run(each, flat, settings, name) for each, name in zip(group, names, strict=True)]


def _calibrated(draws: Array, group: Sequence[Regressions], criterion: str) -> Array:
    covariance = joint_covariance([each.estimate for each in group])
    if criterion == "gmm":  # near a unit root, its skew is what makes it cover
        return reshuffle(widen(draws, covariance), covariance)
    return calibrate(draws, covariance)


def _likelihood(problem: IVXQRProblem) -> str:
    if problem.options.criterion == "gmm":
        return (
            f"exp(-criterion / 2) of the IVX moments. Priors: {PRIOR_STANDARD_ERRORS:g} standard errors around the fit."
        )
    return f"asymmetric Laplace on the instruments. Priors: {'flat' if problem.inputs.priors else 'wide, normal'}."


def sample(problem: IVXQRProblem, solution: IVXQRSolution, settings: Settings) -> IVXQRPosterior:
    raw = []
    reported = []
    statistics: list[Statistics] = []
    for predictors, group in zip(problem.options.groups, solution, strict=True):
        runs = _runs(problem, predictors, group, settings)
        draws = np.concatenate([run.draws for run in runs], axis=2)
        raw.append(draws)
        reported.append(_calibrated(draws, group, problem.options.criterion) if settings.calibrated else draws)
        statistics += [run.statistics for run in runs]
    slope = np.concatenate(reported, axis=3) * problem.slope_units
    slope_raw = np.concatenate(raw, axis=3) * problem.slope_units

    axes = slope_axes(problem)
    groups = posterior_groups({"slope": (SLOPES, slope), "slope_raw": (SLOPES, slope_raw)}, axes, statistics)
    convergence = check_convergence([slope_raw], axes, "slope", groups, settings)
    warnings = convergence.warnings + give_warnings(unsolved(problem, solution))
    lines = [*description(problem, solution), f"Quasi-likelihood: {_likelihood(problem)}", *convergence.lines]
    record = record_of(problem.inputs, lines, settings.band, settings.recorded(), warnings)
    arrays = regression_arrays(problem, solution).merge(convergence.arrays)
    return IVXQRPosterior(record, arrays, problem.inputs.frame, groups)
