"""The sampling errors of a panel's quantile regressions, by the default sandwich or a textbook one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.calibration import through_prior
from bayesqlp.bayes.check_loss import Smoothing
from bayesqlp.bayes.expectation_propagation import over_horizons
from bayesqlp.estimators.panel.influence import influence, sample_at
from bayesqlp.estimators.panel.jackknife import JackknifeFit
from bayesqlp.estimators.panel.sandwich import CellErrors, PanelErrors, Sandwich, collected
from bayesqlp.estimators.panel.scores import row_densities, sharp_scores, snapped
from bayesqlp.estimators.panel.solve import ResponseSolution
from bayesqlp.inference import sandwich
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.longrun import covariance_of

_LEAST_DENSITY = 1e-12  # of the largest, so that every effect has a row with weight


def robust_errors(solution: ResponseSolution, fit: JackknifeFit, persistence: Array) -> PanelErrors:
    """Of the unsmoothed ``fit``."""
    panel = solution.panel
    cells: list[list[CellErrors]] = []
    for h, used in enumerate(panel.projection.used):
        sample = sample_at(panel, h, fit.halves, 1 / solution.scales[h])
        residuals = fit.residuals[:, :, h, used]  # (whole or halves, tau, row)
        densities = row_densities(sample, residuals[0], panel.taus, solution.scales[h])
        formula = Sandwich(sample, persistence, panel.projection.shock_columns)
        cells.append([])
        for q, tau in enumerate(panel.taus):
            scores = np.array([sharp_scores(sample.groups, part, tau) for part in residuals[:, q]])
            cells[-1].append(formula.robust(influence(sample, scores, densities[q])))
    return collected(cells)


def textbook_errors(
    solution: ResponseSolution, fit: JackknifeFit, covariance: str, bandwidth: int | None
) -> PanelErrors:
    """Powell's Hessian around Driscoll and Kraay's scores or, if the ``covariance`` is "iid", independent ones."""
    panel = solution.panel
    common_bandwidth = panel.projection.horizon if bandwidth is None else bandwidth
    cells: list[list[CellErrors]] = []
    for h, used in enumerate(panel.projection.used):
        sample = sample_at(panel, h, fit.halves, np.ones(panel.groups.shape[0]))
        residuals = snapped(fit.residuals[:, :, h, used])
        scores = np.array([sandwich.scores(part, panel.taus) for part in residuals])
        own_bandwidth = sample.horizon if bandwidth is None else bandwidth
        cells.append([])
        for q, densities in enumerate(powell_weights(residuals[0], panel.taus)):
            precisions = sample.precisions * (densities + _LEAST_DENSITY * densities.max())
            weighted = replace(sample, precisions=precisions)
            formula = Sandwich(weighted, np.ones(1), panel.projection.shock_columns)
            own = influence(weighted, scores[:, q], densities)
            chosen = None if covariance == "iid" else own_bandwidth
            cells[-1].append(formula.textbook(own, chosen, common_bandwidth, panel.taus[q]))
    return collected(cells)


def joint_covariance(
    errors: Sequence[PanelErrors],
    sigmas: Sequence[Array],
    smoothings: Sequence[Sequence[Smoothing | None]],
    of_priors: Array | float = 0.0,
) -> Array:
    """Over each response's (tau, shock column, horizon), once every path has gone through any roughness prior.

    ``sigmas`` (tau, horizon) are the working likelihood's scales, and the ``smoothings`` run over the quantiles.
    """
    covariance = covariance_of(np.hstack([each.root.reshape(len(each.root), -1) for each in errors])) + of_priors
    if all(smoothing is None for own in smoothings for smoothing in own):
        return covariance
    curvatures = []
    precisions = []
    for each, sigma, own in zip(errors, sigmas, smoothings, strict=True):
        hessians = np.linalg.inv(each.inverse_hessians + each.inverse_hessians.swapaxes(-1, -2)) * 2
        curvatures += list(over_horizons(hessians / sigma[..., None, None]))
        for smoothing in own:
            flat = np.zeros(curvatures[-1].shape)
            precisions.append(
                flat if smoothing is None else linalg.block_diag(*map(smoothing.precision, smoothing.paths))
            )
    return through_prior(covariance, curvatures, precisions)
