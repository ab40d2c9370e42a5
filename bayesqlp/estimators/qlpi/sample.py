"""A `QLPI`'s posterior."""

from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.table_posterior import (
    finish_posterior,
    reported_draws,
    sample_table,
    settings_for_tables,
)
from bayesqlp.estimators.qlpi.draft import start_draft
from bayesqlp.estimators.qlpi.normal import approximate
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.results import QLPIPosterior
from bayesqlp.estimators.qlpi.solve import QLPISolution


def sample(problem: QLPIProblem, solution: QLPISolution, settings: Settings) -> QLPIPosterior:
    settings = settings_for_tables(settings, problem.inputs.priors)
    draft = start_draft(problem, solution, "credible bands depend on the grid and may not cover")
    runs = [sample_table(wald_table.table, draft, settings) for wald_table in solution]
    reported = []
    coefficients = []
    errors = []
    for projection, run in zip(problem.projections, runs, strict=True):
        normal = approximate(projection, problem.inputs.taus, run.banded.mean(axis=(0, 1)))
        paths = reported_draws(draft, run, normal.correlation, settings)
        reported.append(paths)
        # The controls' coefficients are those of the normal approximation, and the shock's is the posterior's.
        own_coefficients = normal.coefficients.copy()
        own_coefficients[..., -1] = paths.mean(axis=(0, 1))
        coefficients.append(own_coefficients)
        own_errors = normal.errors.copy()
        own_errors[..., -1] = paths.std(axis=(0, 1)) * projection.unit
        errors.append(own_errors)
    draft.add_coefficients(coefficients, coefficients, errors)
    return QLPIPosterior(*finish_posterior(draft, runs, reported, settings))
