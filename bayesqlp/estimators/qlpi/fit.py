"""A `QLPI`'s estimate, (22) or (23)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from bayesqlp._types import Array
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.criterion_table import CriterionTable, best_paths, best_positions, refined_paths
from bayesqlp.estimators.common.dependence import response_correlations
from bayesqlp.estimators.common.draft import Bands, bootstrap_bands, normal_bands
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.qlpi.draft import start_draft
from bayesqlp.estimators.qlpi.inversion import weighted_gammas
from bayesqlp.estimators.qlpi.normal import NormalApproximation, approximate
from bayesqlp.estimators.qlpi.problem import QLPIProblem
from bayesqlp.estimators.qlpi.results import QLPIEstimate
from bayesqlp.estimators.qlpi.solve import QLPISolution, WaldTable
from bayesqlp.inference.bootstrap import Bootstrap, Resampling, replicate
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.frames import places


def _grid_trouble(table: CriterionTable, positions: Array, confined: bool) -> Iterator[str]:
    """``confined`` says whether the estimate or its bootstrap can take the grid's values alone."""
    cells = table.projection.response, table.taus, table.projection.horizons
    on_edge = (positions == 0) | (positions == len(table.grid) - 1)
    if on_edge.any():
        yield f"The estimate lies on the edge of the grid for {places(*cells, on_edge)}. Pass a wider grid."
    # A step over which the standardised moments change by more than a 90% set is wide holds a whole set.
    changes = np.linalg.norm(np.gradient(table.moments, axis=2), axis=-1)
    set_width = 2 * np.sqrt(chdtri(table.moments.shape[-1], 0.1))
    coarse = np.take_along_axis(changes, positions[..., None], axis=2)[..., 0] > set_width
    if confined and coarse.any():
        yield (
            f"The grid's step is wider than the confidence set for {places(*cells, coarse)}, so rounding decides the "
            "estimate. Pass more grid points, or use sample(), which is not confined to them."
        )


def _replicate(wald_table: WaldTable, undersmooth: float, weights: Array) -> Array:
    """A bootstrap estimate (tau, horizon), with the full sample's variances and penalty."""
    table = wald_table.table
    horizons = range(len(table.projection.horizons))
    gammas = np.stack([weighted_gammas(wald_table.inversion, h, table.grid, weights) for h in horizons], axis=1)
    moments = (wald_table.whiteners @ gammas[..., None])[..., 0]
    if wald_table.inversion.instruments > 1:  # over-identified: resample from a world in which the moments hold
        moments -= np.take_along_axis(table.moments, table.criterion.argmin(axis=2)[..., None, None], axis=2)
    return best_paths(replace(table, moments=moments).undersmoothed(undersmooth))


def _bootstrapped(
    solution: QLPISolution, normals: Sequence[NormalApproximation], bootstrap: Bootstrap, undersmooth: float
) -> Bands:
    resamplings = []
    for wald_table, normal in zip(solution, normals, strict=True):
        projection = wald_table.table.projection
        statistic = partial(_replicate, wald_table, undersmooth)
        influence = projection.on_calendar(normal.influence)
        resamplings.append(Resampling(statistic, projection.times, influence, projection.response))
    return bootstrap_bands(bootstrap, replicate(bootstrap, resamplings), lambda draws: draws)


def _inverted(
    solution: QLPISolution, normals: Sequence[NormalApproximation], smoothed: bool, covariance: str | None
) -> Bands:
    """The result inverts the test for its bands; the normal roots serve its contrasts, ratios, peaks and tests."""
    roots = []
    for wald_table, normal in zip(solution, normals, strict=True):
        deviations = normal.errors[..., -1] / wald_table.table.projection.unit
        roots.append(symmetric_root(normal.correlation).reshape(-1, *deviations.shape) * deviations)
    projections = [wald_table.table.projection for wald_table in solution]
    influences = [each.on_calendar(normal.influence) for each, normal in zip(projections, normals, strict=True)]
    correlations = response_correlations(projections, influences)
    if smoothed:
        method = "Definition 6, which is too narrow in simulations; publish the credible bands or confidence_set()"
        return normal_bands(roots, method, "smoothed test inversion", correlations=correlations)
    method = "the range of responses that the Wald test accepts, valid with weak instruments"
    bands = normal_bands(roots, method, "test inversion", correlations=correlations, covariance=covariance)
    return replace(bands, smoothing="The bands are those of the unsmoothed test.")


def fit(
    problem: QLPIProblem, solution: QLPISolution, bootstrap: Bootstrap | None, covariance: str | None
) -> QLPIEstimate:
    """``covariance`` is the one that ``fit()`` was given; "factored" leaves the smoothing out of the bands."""
    smoothed = covariance != "factored" and any(wald_table.table.penalty > 0 for wald_table in solution)
    when_weak = "contrasts, peaks, tests and any difference between states are unreliable"
    draft = start_draft(problem, solution, "its bands are unreliable" if bootstrap or smoothed else when_weak)
    if bootstrap is None:
        draft.warn(limits.paper_formula([], problem.projections, smoothed=smoothed))
    paths = []
    normals = []
    for wald_table in solution:
        table = wald_table.table
        positions = best_positions(table)
        between_points = wald_table.automatic and table.penalty == 0
        draft.warn(_grid_trouble(table, positions, confined=bootstrap is not None or not between_points))
        paths.append(refined_paths(table) if between_points else table.grid[positions])
        normals.append(approximate(table.projection, table.taus, paths[-1]))
    coefficients = [normal.coefficients for normal in normals]
    draft.add_coefficients(coefficients, coefficients, [normal.errors for normal in normals])
    if bootstrap is None:
        bands = _inverted(solution, normals, smoothed, covariance)
    else:
        bands = _bootstrapped(solution, normals, bootstrap, undersmoothing(problem.options.smooth))
    return QLPIEstimate(*draft.estimate(paths, bands))
