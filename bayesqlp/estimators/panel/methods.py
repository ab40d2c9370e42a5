"""The two ways in which `PanelQLP.fit` estimates a response's quantiles. All is in standardised units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import Smoothing
from bayesqlp.estimators.common.regression import Regression, penalised_paths
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.panel.jackknife import Half, SlopesAndResiduals
from bayesqlp.estimators.panel.location_scale import location_scale, negative_scales
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.quantile_errors import robust_errors, textbook_errors
from bayesqlp.estimators.panel.regression import (
    PanelRegression,
    is_smoothed,
    jackknifed,
    panel_regression,
    regressed,
    with_intercept,
)
from bayesqlp.estimators.panel.sandwich import collected
from bayesqlp.estimators.panel.shared import ReportedCoefficients, Shared, fit_with
from bayesqlp.estimators.panel.solve import PanelSolution
from bayesqlp.solvers.basics import check_loss
from bayesqlp.solvers.panel import PanelFit

METHODS = ("quantile", "location_scale")


@dataclass(frozen=True)
class ResponseEstimate:
    """One response's estimate."""

    reported: ReportedCoefficients
    statistic: Callable[[Array], Array]  # the slopes that the bands surround, under weights on the rows
    losses: Array  # (tau, horizon): the sums of the check loss, before the jackknife
    smoothings: Sequence[Smoothing | None]  # by quantile: the penalty under the bands, as a prior
    unsmoothed: Array  # (tau, horizon, slope)
    moments: Array | None = None  # (location or scale, horizon, slope)
    warnings: Sequence[str] = field(default_factory=list)


def _losses(panel: PanelRegression, residuals: Array) -> Array:
    return np.sum(check_loss(residuals, panel.taus[:, None, None]) * panel.projection.loss_weights, axis=2)


def _departures(shared: Shared, response: int) -> tuple[Array, Array] | None:
    return shared.hierarchies[response].moments() if shared.hierarchies else None


def _resampled(problem: PanelProblem, regression: Regression, halves: Sequence[Half], weights: Array) -> Array:
    panel = panel_regression(problem, regression, weights)
    return jackknifed(panel, regressed(panel, weights), halves, weights).slopes


def _smoothings(lighter: Regression, losses: Array) -> list[Smoothing | None]:
    sigmas = losses / lighter.projection.used.sum(axis=1)
    if not is_smoothed(lighter):
        return [None] * len(sigmas)
    return [Smoothing(penalised_paths(lighter), lighter.penalty, own.mean()) for own in sigmas]


def by_quantile_regression(
    problem: PanelProblem,
    solution: PanelSolution,
    shared: Shared,
    response: int,
    covariance: str,
    bandwidth: int | None,
) -> ResponseEstimate:
    own = solution.responses[response]
    panel = own.panel
    halves = shared.halves[response]
    plain = jackknifed(own.unsmoothed, SlopesAndResiduals(own.plain.slopes, panel.residuals(own.plain)), halves)
    lighter = panel.under(panel.regression.lighter(undersmoothing(problem.options.smooth)))
    estimate, center = (
        jackknifed(each, regressed(each), halves) if is_smoothed(each.regression) else plain
        for each in (panel, lighter)
    )
    if covariance == "factored":
        errors = robust_errors(own, plain, solution.persistence)
    else:
        errors = textbook_errors(own, plain, covariance, bandwidth)

    departures = _departures(shared, response)
    fit = fit_with(solution, response, estimate.slopes, None if departures is None else departures[0])
    centers = with_intercept(panel, fit)[0]
    centers[..., 1:] = center.slopes
    return ResponseEstimate(
        reported=ReportedCoefficients(fit, centers, errors, departures),
        statistic=partial(_resampled, problem, lighter.regression, halves),
        losses=_losses(panel, estimate.whole.residuals),
        smoothings=_smoothings(lighter.regression, _losses(panel, plain.whole.residuals)),
        unsmoothed=plain.slopes,
    )


def _slopes_by_moments(panel: PanelRegression, halves: Sequence[Half], weights: Array) -> Array:
    return np.stack([each.quantile_slopes for each in location_scale(panel, halves, weights)], axis=1)


def by_location_and_scale(solution: PanelSolution, shared: Shared, response: int) -> ResponseEstimate:
    panel = solution.responses[response].panel
    projection = panel.projection
    halves = shared.halves[response]
    by_horizon = location_scale(panel, halves)
    slopes = np.stack([each.quantile_slopes for each in by_horizon], axis=1)
    losses = [check_loss(each.plain_residuals, panel.taus[:, None]).sum(axis=1) for each in by_horizon]
    effects = [each.effects(y[used]) for each, y, used in zip(by_horizon, projection.y, projection.used, strict=True)]
    fit = PanelFit(slopes, np.stack(effects, axis=1))
    errors = collected([each.errors(solution.persistence, projection.shock_columns) for each in by_horizon])
    return ResponseEstimate(
        reported=ReportedCoefficients(fit, with_intercept(panel, fit)[0], errors),
        statistic=partial(_slopes_by_moments, panel, halves),
        losses=np.stack(losses, axis=1),
        smoothings=[None] * len(panel.taus),
        unsmoothed=fit.slopes,
        moments=np.stack([each.moment_slopes for each in by_horizon], axis=1),
        warnings=list(negative_scales(projection.response, by_horizon)),
    )
