"""A `QLPI`'s posterior."""

from functools import partial

from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.path_draws import PathDraws, finish_posterior, user_paths
from bayesqlp.estimators.common.table_posterior import sample_tables, warn_of_bounds
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.qlpi.draft import start_draft
from bayesqlp.estimators.qlpi.normal import approximate
from bayesqlp.estimators.qlpi.posteriors import moment_covariance, qlpi_laplace_form, tables_of
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.results import QLPIPosterior
from bayesqlp.estimators.qlpi.solve import QLPISolution

_WHEN_WEAK = {
    "gmm": "credible bands depend on the grid and may not cover",
    "laplace": "the bands of criterion='laplace', which linearises around the estimate, are unreliable",
}


def _posterior(problem: QLPIProblem, solution: QLPISolution, draws: PathDraws) -> QLPIPosterior:
    criterion = problem.options.criterion
    draft = start_draft(problem, solution, _WHEN_WEAK[criterion])
    if criterion == "gmm":
        warn_of_bounds(draft, tables_of(problem, solution), draws)
    coefficients = []
    errors = []
    for projection, paths in zip(problem.projections, draws.reported, strict=True):
        # The controls' coefficients are those of the normal approximation, and the shock's is the posterior's.
        normal = approximate(projection, problem.inputs.taus, paths.mean(axis=(0, 1)))
        coefficients.append(normal.coefficients)
        own_errors = normal.errors.copy()
        own_errors[..., -1] = paths.std(axis=(0, 1)) * projection.unit
        errors.append(own_errors)
    draft.add_coefficients(coefficients, coefficients, errors)
    smoothed = any(wald_table.table.penalty > 0 for wald_table in solution)
    return QLPIPosterior(*finish_posterior(draft, draws, coefficients, criterion, smoothed))


def sample(problem: QLPIProblem, solution: QLPISolution, settings: Settings) -> QLPIPosterior:
    if problem.options.criterion == "laplace":
        settings = settings.able_for(problem.inputs.priors)
        draws = qlpi_laplace_form(problem, solution, settings.whitened).sample(settings)
    else:
        draws = sample_tables(tables_of(problem, solution), partial(moment_covariance, problem), settings)
    return _posterior(problem, solution, draws)


def from_pymc(problem: QLPIProblem, solution: QLPISolution, draws: UserDraws) -> QLPIPosterior:
    return _posterior(problem, solution, user_paths(tables_of(problem, solution).cells, draws))
