"""A `GQLP`'s estimate, with bootstrap or closed-form bands."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.criterion_table import best_paths
from bayesqlp.estimators.common.dependence import response_correlations
from bayesqlp.estimators.common.draft import Bands, bootstrap_bands, normal_bands
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.gqlp.cell import ResampledCriteria
from bayesqlp.estimators.gqlp.coefficients import (
    add_quantile_function,
    coefficients_at,
    completed_draws,
    slope_influence,
    slope_root,
)
from bayesqlp.estimators.gqlp.draft import start_draft
from bayesqlp.estimators.gqlp.factored import factored_roots
from bayesqlp.estimators.gqlp.problem import GQLPProblem
from bayesqlp.estimators.gqlp.results import GQLPEstimate
from bayesqlp.estimators.gqlp.solve import GQLPSolution, ResponseCells, moments_on_grid
from bayesqlp.inference.bootstrap import Bootstrap, Resampling, replicate
from bayesqlp.inference.longrun import with_deviations
from bayesqlp.results.frames import places

_NORMAL_DRAWS = 2000  # behind the closed-form band of the quantile function


def _coefficients(response: ResponseCells, undersmooth: float = 1.0) -> Array:
    """(tau, horizon, term). Without smoothing, the slopes are exact and not confined to the grid."""
    table = response.table
    path = response.slopes[..., -1] if table.penalty == 0 else best_paths(table.undersmoothed(undersmooth))
    return coefficients_at(response, path, response.slopes)


def _coarse_grid(response: ResponseCells) -> Iterator[str]:
    """Where rounding to the grid, as smoothing does, can move the slope by over half a standard error."""
    table = response.table
    coarse = table.step > np.sqrt(response.covariances[..., -1, -1])
    if table.penalty > 0 and coarse.any():
        where = places(table.projection.response, table.taus, table.projection.horizons, coarse)
        yield (
            f"The grid's step is wider than a standard error for {where}, so rounding matters. Raise grid "
            f"from {len(table.grid)} points, or use sample(), which is not confined to them."
        )


def _resampled_criteria(response: ResponseCells, h: int, weights: Array, linear: bool) -> Iterator[ResampledCriteria]:
    """Each quantile's at one horizon. A ``linear`` probability model residualises alike at all of them."""
    instruments = None
    for by_horizon in response.cells:
        cell = by_horizon[h]
        if instruments is None or not linear:
            instruments = cell.probability.residualised(cell.rows.controls, cell.rows.instruments, weights)
        yield cell.resampled_criteria(weights, instruments)


def _replicate(response: ResponseCells, linear: bool, undersmooth: float, weights: Array) -> Array:
    """Bootstrap coefficients (replication, tau, horizon, term), with the full sample's variances and penalty."""
    table = response.table
    smoothed = table.penalty > 0
    row_weights = weights * response.projection.row_weights
    slopes = np.repeat(response.slopes[None], len(weights), axis=0)
    moments = np.empty((len(weights), *table.moments.shape))
    for h, used in enumerate(response.projection.used):
        for q, criteria in enumerate(_resampled_criteria(response, h, row_weights[:, used], linear)):
            cell = response.cells[q][h]
            if not smoothed or len(cell.slopes) > 1:
                slopes[:, q, h] = criteria.descend(cell.slopes, cell.directions)
            if smoothed:
                pairs = zip(criteria.each(), slopes[:, q, h], strict=True)
                moments[:, q, h] = [moments_on_grid(*pair, response.ridges[q, h], table.grid) for pair in pairs]
    path = slopes[..., -1]
    if smoothed:
        path = np.array([best_paths(replace(table, moments=own).undersmoothed(undersmooth)) for own in moments])
    return coefficients_at(response, path, slopes, weights)


def _bootstrapped(problem: GQLPProblem, solution: GQLPSolution, bootstrap: Bootstrap) -> tuple[Bands, list[Array]]:
    """The bands, and each response's draws of all coefficients."""
    linear = problem.options.probability_model == "linear"
    resamplings = []
    for response in solution:
        projection = response.projection
        statistic = partial(_replicate, response, linear, undersmoothing(problem.options.smooth))
        influence = slope_influence(response)
        resamplings.append(Resampling(statistic, projection.times, influence, projection.response, batched=True))
    replicates = replicate(bootstrap, resamplings)
    return bootstrap_bands(bootstrap, replicates, lambda draws: draws[..., -1]), [each.draws for each in replicates]


def _normal_draws(response: ResponseCells, center: Array, root: Array) -> Array:
    """Of all coefficients, for slopes whose covariance has this ``root``."""
    deviations = np.linalg.norm(root, axis=0)
    rng = generator(0, "normal")
    noise = rng.standard_normal((_NORMAL_DRAWS, *deviations.shape))
    standard = (noise - noise.mean(axis=0)) / noise.std(axis=0, ddof=1)
    return completed_draws(response, center[..., -1] + deviations * standard, rng)


def _newey_west_bands(solution: GQLPSolution) -> Bands:
    roots = [with_deviations(slope_root(each), np.sqrt(each.covariances[..., -1, -1])) for each in solution]
    projections = [response.projection for response in solution]
    correlations = response_correlations(projections, [slope_influence(response) for response in solution])
    method = "closed form, the usual GMM sandwich with Powell's density and Newey-West moments"
    return normal_bands(roots, method, correlations=correlations, covariance="hac", formula="Newey-West")


def _factored_bands(solution: GQLPSolution) -> Bands:
    method = "factored closed form, as wide as the score test's interval"
    bands = normal_bands(factored_roots(solution), method, "factored closed form", joint=True, covariance="factored")
    return replace(bands, smoothing="The bands surround the unsmoothed estimate.")


def _centers(problem: GQLPProblem, solution: GQLPSolution, factored: bool) -> list[Array]:
    """The coefficients that the bands surround. Factored ones allow for no smoothing bias, and so have none."""
    if factored:
        return [coefficients_at(response, response.slopes[..., -1], response.slopes) for response in solution]
    return [_coefficients(response, undersmoothing(problem.options.smooth)) for response in solution]


def fit(problem: GQLPProblem, solution: GQLPSolution, bootstrap: Bootstrap | None, covariance: str) -> GQLPEstimate:
    """``covariance`` is that of the closed form."""
    draft = start_draft(problem, solution)
    for response in solution:
        draft.warn(_coarse_grid(response))
    estimates = [_coefficients(response) for response in solution]
    factored = bootstrap is None and covariance == "factored"
    centers = _centers(problem, solution, factored)
    if bootstrap is None:
        bands = _factored_bands(solution) if factored else _newey_west_bands(solution)
        if not factored:
            smoothed = any(response.table.penalty > 0 for response in solution)
            draft.warn(limits.paper_formula(problem.inputs.quantiles, problem.projections, smoothed=smoothed))
        draws = list(map(_normal_draws, solution, centers, bands.spreads))
    else:
        bands, draws = _bootstrapped(problem, solution, bootstrap)
    add_quantile_function(draft, estimates, centers, draws)
    paths = [each[..., -1] for each in estimates]
    return GQLPEstimate(*draft.estimate(paths, bands, [center[..., -1] for center in centers]))
