"""A `GQLP`'s posterior."""

from functools import partial

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.path_draws import PathDraws, finish_posterior, user_paths
from bayesqlp.estimators.common.table_posterior import sample_tables, warn_of_bounds
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.gqlp.coefficients import add_quantile_function, completed_draws
from bayesqlp.estimators.gqlp.draft import start_draft
from bayesqlp.estimators.gqlp.posteriors import gqlp_laplace_form, slope_covariance, tables_of
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.results import GQLPPosterior
from bayesqlp.estimators.gqlp.solve import GQLPSolution


def _posterior(problem: GQLPProblem, solution: GQLPSolution, draws: PathDraws) -> GQLPPosterior:
    criterion = problem.options.criterion
    draft = start_draft(problem, solution)
    if criterion == "gmm":
        warn_of_bounds(draft, tables_of(problem, solution), draws)
    coefficients = []
    for response, paths in zip(solution, draws.reported, strict=True):
        rng = generator(draws.settings.seed, response.projection.response, "other coefficients")
        coefficients.append(completed_draws(response, np.concatenate(paths), rng))
    means = [drawn.mean(axis=0) for drawn in coefficients]
    add_quantile_function(draft, means, means, coefficients)
    smoothed = any(response.table.penalty > 0 for response in solution)
    return GQLPPosterior(*finish_posterior(draft, draws, means, criterion, smoothed))


def sample(problem: GQLPProblem, solution: GQLPSolution, settings: Settings) -> GQLPPosterior:
    if problem.options.criterion == "laplace":
        settings = settings.able_for(problem.inputs.priors)
        draws = gqlp_laplace_form(problem, solution, settings.whitened).sample(settings)
    else:
        draws = sample_tables(tables_of(problem, solution), partial(slope_covariance, solution), settings)
    return _posterior(problem, solution, draws)


def from_pymc(problem: GQLPProblem, solution: GQLPSolution, draws: UserDraws) -> GQLPPosterior:
    return _posterior(problem, solution, user_paths(tables_of(problem, solution).cells, draws))
