"""An `SQVAR`'s posterior."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.prior_checks import ImproperPriorError
from bayesqlp.estimators.common.spline_checks import (
    constraint_warnings,
    flattening_warnings,
    lean_warnings,
    misfit_warnings,
)
from bayesqlp.estimators.common.spline_model import PROJECTED, standardised_weights
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, AT_QUANTILES, stacked_weights, start_draft
from bayesqlp.estimators.sqvar.posteriors import (
    equation_posteriors,
    equation_shrinkage,
    in_posterior_region,
    rows_per_regressor,
)
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.results import SQVARPosterior
from bayesqlp.estimators.sqvar.solve import SQVARSolution
from bayesqlp.inference.quantile_var import System
from bayesqlp.results.chains import posterior_groups

_INTERCEPT_WIDTH = 10.0  # in standardised units: how a flat prior shows among the prior's draws
_RECURSIVE_SWEEPS = 8  # for each draw: chains mix more slowly under the wider prior
_ROWS_FOR_ASYMMETRY = 25  # for each regressor; see benchmarks/stress_coverage.py


def _by_equation(problem: SQVARProblem, weights: Array) -> list[Array]:
    """The inverse of `stacked_weights`."""
    ends = np.cumsum([equation.regressors for equation in problem.equations])
    pairs = zip(problem.equations, np.split(weights, ends[:-1], axis=-2), strict=True)
    return [standardised_weights(equation, own[..., None, :, :]) for equation, own in pairs]


def _fits(problem: SQVARProblem, system: System, weights: Array) -> list[Fitted]:
    """Each equation at the reported quantiles, from all ``weights`` (chain, draw, coefficient, spline)."""
    bases = system.at_quantiles(problem.inputs.taus)
    fits = []
    for equation, basis, own in zip(problem.equations, bases, _by_equation(problem, weights), strict=True):
        drawn = np.einsum("cshkb,qb->csqkh", own, basis)
        fits.append(Fitted(equation, drawn.mean(axis=(0, 1)).swapaxes(1, 2), drawn[..., 1:, :]))
    return fits


def _few_rows(problem: SQVARProblem) -> Iterator[str]:
    rows = min(map(rows_per_regressor, problem.equations))
    if problem.options.structure.recursive and rows < _ROWS_FOR_ASYMMETRY:
        yield (
            f"With {rows:.0f} rows for each regressor, the posterior keeps only part of any asymmetry. A tail's first "
            "responses then lie too near the median's, and their bands may miss. Fewer lags, or zeros, help."
        )


def _prior_words(problem: SQVARProblem, models: SQVARSolution) -> str:
    if not problem.options.shrinkage:
        return "flat"
    words = f"Cauchy on the slopes' shapes, with shrinkage {problem.options.shrinkage:g}"
    widenings = [problem.options.shrinkage / equation_shrinkage(problem, model) for model in models]
    if max(widenings) > 1:
        words += f", and up to {max(widenings):.2g} times as wide since the model is recursive"
    return words


def _posterior(
    problem: SQVARProblem, solution: SQVARSolution, weights: Array, statistics: Sequence[Statistics], settings: Settings
) -> SQVARPosterior:
    """``weights`` (chain, draw, coefficient, spline) are in the data's units."""
    options = problem.options
    models = in_posterior_region(problem, solution)
    mean = weights.mean(axis=(0, 1))
    system, arrays, lines, warnings = start_draft(problem, models, mean)
    bases = system.at_quantiles(problem.inputs.taus)[system.terms[:, 0]]
    theta = np.einsum("cskb,kqb->cskq", weights, bases)
    variables = {"theta": (AT_QUANTILES, theta), "spline_weights": (AS_WEIGHTS, weights)}
    groups = posterior_groups(variables, problem.axes, statistics)
    if settings.predictive:
        groups |= predictive_groups(_fits(problem, system, weights), problem.inputs.taus, settings)
    checked_axes = {name: problem.axes[name] for name in AT_QUANTILES}
    convergence = check_convergence([theta], checked_axes, "theta", groups, settings)

    warnings += give_warnings(constraint_warnings(models, "posterior_region"))
    warnings += give_warnings(lean_warnings(models, not options.shrinkage, "posterior_region"))
    warnings += give_warnings(flattening_warnings(models, _by_equation(problem, mean), slice(1, None)))
    warnings += give_warnings(misfit_warnings(models, _by_equation(problem, mean)))
    warnings += give_warnings(_few_rows(problem))
    lines.append(
        f"Quasi-likelihood: composite asymmetric Laplace. Priors: {_prior_words(problem, models)}. {PROJECTED}"
    )
    record = record_of(
        problem.inputs, lines + convergence.lines, settings.band, settings.recorded(), warnings + convergence.warnings
    )
    return SQVARPosterior(record, arrays.merge(convergence.arrays), problem.inputs.frame, groups)


def sample(problem: SQVARProblem, solution: SQVARSolution, settings: Settings) -> SQVARPosterior:
    settings = settings.for_rounds(_RECURSIVE_SWEEPS) if problem.options.structure.recursive else settings.for_rounds()
    posteriors = equation_posteriors(problem, solution, settings.calibrated)
    runs = sample_monotone(posteriors, problem.options.variables, settings)
    weights = stacked_weights(problem, [run.draws for run in runs])
    return _posterior(problem, solution, weights, [run.statistics for run in runs], settings)


def from_pymc(problem: SQVARProblem, solution: SQVARSolution, draws: UserDraws) -> SQVARPosterior:
    weights = draws.values("spline_weights", {name: problem.axes[name] for name in AS_WEIGHTS})
    return _posterior(problem, solution, weights, [draws.statistics], draws.settings)


def _equation_prior_draws(posterior: MonotonePosterior, draws: int, rng: np.random.Generator) -> Array:
    """Standardised weights (draw, 1, regressor, spline), whose intercepts are wide, and rise as the slopes need."""
    slopes = posterior.shape_prior.draws(0, draws, rng)
    intercepts = _INTERCEPT_WIDTH * rng.standard_normal((draws, slopes.shape[2]))
    least = np.array([np.max(-posterior.likelihood.loss.vertices[:, 1:] @ own[:, 1:], axis=0) for own in slopes])
    intercepts[:, 1:] = least + np.abs(intercepts[:, 1:])
    return np.concatenate([intercepts[:, None], slopes], axis=1)[:, None]


def prior_draws(problem: SQVARProblem, solution: SQVARSolution, draws: int, seed: int) -> Array:
    """``theta`` (draw, coefficient, tau)."""
    if not problem.options.shrinkage:
        raise ImproperPriorError
    rng = generator(seed, "prior")
    weights = [_equation_prior_draws(each, draws, rng) for each in equation_posteriors(problem, solution, True)]
    return stacked_weights(problem, weights) @ problem.options.basis.splines(problem.inputs.taus).T
