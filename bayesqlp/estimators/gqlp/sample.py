"""A `GQLP`'s posterior."""

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.table_posterior import (
    finish_posterior,
    reported_draws,
    sample_table,
    settings_for_tables,
)
from bayesqlp.estimators.gqlp.coefficients import add_quantile_function, completed_draws, slope_root
from bayesqlp.estimators.gqlp.draft import start_draft
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.results import GQLPPosterior
from bayesqlp.estimators.gqlp.solve import GQLPSolution
from bayesqlp.inference.longrun import covariance_of


def sample(problem: GQLPProblem, solution: GQLPSolution, settings: Settings) -> GQLPPosterior:
    settings = settings_for_tables(settings, problem.inputs.priors)
    draft = start_draft(problem, solution)
    runs = [sample_table(response.table, draft, settings) for response in solution]
    reported = []
    coefficients = []
    for response, run in zip(solution, runs, strict=True):
        covariance = covariance_of(slope_root(response))
        reported.append(reported_draws(draft, run, covariance, settings))
        rng = generator(settings.seed, response.projection.response, "other coefficients")
        coefficients.append(completed_draws(response, np.concatenate(reported[-1]), rng))
    means = [draws.mean(axis=0) for draws in coefficients]
    add_quantile_function(draft, means, means, coefficients)
    return GQLPPosterior(*finish_posterior(draft, runs, reported, settings))
