"""A `QLP`'s estimate, with closed-form or bootstrap bands."""

from collections.abc import Sequence
from functools import partial

from bayesqlp._types import Array
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import bootstrap_bands
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.qlp.band_options import BandOptions
from bayesqlp.estimators.qlp.closed_forms import (
    FittedBands,
    factored_bands,
    paper_bands,
    paper_shortfall,
    undersmoothed_fits,
)
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.fit import noncrossing_estimates
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import minimiser
from bayesqlp.estimators.qlp.results import QLPEstimate
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.inference.bootstrap import Bootstrap, Replicates, Resampling, replicate
from bayesqlp.results.states import joined_states
from bayesqlp.results.stored import Stored


def _from_replicates(
    replicates: Sequence[Replicates], centers: Sequence[Array], combination: Combination, bootstrap: Bootstrap
) -> FittedBands:
    bands = bootstrap_bands(bootstrap, replicates, lambda draws: draws @ combination.matrix[-1])
    natural = [each.draws @ combination.to_natural(response).T for response, each in enumerate(replicates)]
    return FittedBands(bands, centers, [draws.std(axis=0, ddof=1) for draws in natural])


def _bootstrapped(problem: QLPProblem, solution: QLPSolution, bootstrap: Bootstrap) -> list[FittedBands]:
    """For each combination."""
    fits = undersmoothed_fits(problem, solution, BandOptions())
    resamplings = []
    for each in fits:
        projection = each.regression.projection
        states = projection.shock_columns  # their combinations come before their difference
        influence = each.influence[:states].sum(axis=0)
        statistic = partial(minimiser, each.regression)
        resamplings.append(Resampling(statistic, projection.times, influence, projection.response))
    replicates = replicate(bootstrap, resamplings)
    centers = [each.center for each in fits]
    return [_from_replicates(replicates, centers, each, bootstrap) for each in solution.design.combinations]


def _bands(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> list[FittedBands]:
    """For each combination."""
    if options.bootstrap is not None:
        return _bootstrapped(problem, solution, options.bootstrap)
    if options.covariance == "factored":
        return factored_bands(problem, solution)
    return paper_bands(problem, solution, options)


def _estimates(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> dict[str, Stored]:
    """One for each combination."""
    shortfall = give_warnings(paper_shortfall(problem, solution, options))
    estimates = {}
    for combination, fitted in zip(solution.design.combinations, _bands(problem, solution, options), strict=True):
        coefficients = [combination.coefficients(own) for own in solution.coefficients]
        centers = [combination.coefficients(own) for own in fitted.centers]
        draft = start_draft(problem, solution, combination)
        draft.add_coefficients(coefficients, centers, fitted.errors)
        draft.warnings += shortfall
        draft.warn(fitted.warnings)
        paths = [each[..., -1] for each in coefficients]
        estimates[combination.name] = draft.estimate(paths, fitted.bands, [center[..., -1] for center in centers])
    return estimates


def fit(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> QLPEstimate:
    if problem.noncrossing is None:
        return QLPEstimate(*joined_states(_estimates(problem, solution, options)))
    return QLPEstimate(*joined_states(noncrossing_estimates(problem, solution, options.bootstrap)))
