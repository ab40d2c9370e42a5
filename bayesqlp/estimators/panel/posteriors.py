"""The asymmetric-Laplace posteriors of a `PanelQLP`, from which both its kernel's input and its PyMC graph are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel
from bayesqlp.bayes.cell_prior import unbounded
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior, PanelRows
from bayesqlp.bayes.expectation_propagation import approximate, over_horizons
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of
from bayesqlp.estimators.common.laplace import PRIOR_WIDTH, linear_priors, outcome_deviations, quasi_posteriors
from bayesqlp.estimators.common.laplace_responses import (
    calibrated_responses,
    with_response_prior,
    working_model,
    working_priors,
)
from bayesqlp.estimators.common.regression import roughness_terms
from bayesqlp.estimators.common.roughness_prior import lighter_model, roughness_prior
from bayesqlp.estimators.panel.influence import influence, sample_at
from bayesqlp.estimators.panel.jackknife import Half, JackknifeFit, SlopesAndResiduals, corrected
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.quantile_errors import joint_covariance
from bayesqlp.estimators.panel.regression import is_smoothed, minimiser, with_intercept
from bayesqlp.estimators.panel.sandwich import CellErrors, PanelErrors, Sandwich, collected
from bayesqlp.estimators.panel.scores import blurred_scores, row_densities
from bayesqlp.estimators.panel.solve import PanelSolution, ResponseSolution, unknown_responses
from bayesqlp.solvers.effects import Absorber
from bayesqlp.solvers.panel import PanelFit

_PINNED = 1e-4  # the prior deviation of a slope that a half does not identify


def _working(problem: PanelProblem, solution: PanelSolution, response: int, whitened: bool) -> list[CheckLossPosterior]:
    """A response's, for each quantile, without any prior of the user's on ``irf``.

    The regressors are centred within the effects, so that a slope can move without them. The units' scales are the
    first horizon's: later outcomes hold later shocks, and would give less weight to the units that respond more.
    """
    own = solution.responses[response]
    panel = own.panel
    scales = own.likelihood_scales[panel.groups.units]
    effect_means = Absorber(panel.groups, panel.projection.row_weights * scales**-2).effects(panel.x)  # (effect, slope)
    centred = np.column_stack([np.ones(len(scales)), panel.x - panel.groups.dummies @ effect_means])
    projection = replace(panel.projection, x=centred)
    fit = minimiser(panel) if is_smoothed(panel.regression) else own.plain
    mode, effects = with_intercept(panel, PanelFit(fit.slopes, fit.effects + fit.slopes @ effect_means.T))

    chosen = working_priors(problem.inputs.priors, "irf")
    prior_units = solution.design.prior_units(response, solution.shock_size)
    posteriors = quasi_posteriors(
        projection,
        panel.taus,
        mode,
        linear_priors(projection, chosen, solution.design.prior_groups(), prior_units),
        whitened=whitened,
        common_scale=problem.options.common_scale,
        roughness=roughness_prior(problem, panel.regression),
        residuals=panel.residuals(fit) * projection.used / scales,
    )
    labels = problem.units.tolist(), [label(date) for date in dates_of(problem.inputs.frame)]
    deviations = PRIOR_WIDTH * outcome_deviations(projection)
    return [
        replace(
            posterior,
            y=panel.y[q],
            panel=PanelRows(panel.groups, own.likelihood_scales, effects[q], deviations, *labels),
        )
        for q, posterior in enumerate(posteriors)
    ]


def working_posteriors(
    problem: PanelProblem, solution: PanelSolution, whitened: bool = True
) -> list[list[CheckLossPosterior]]:
    """By response, then by quantile."""
    return [_working(problem, solution, response, whitened) for response in range(len(solution.responses))]


def raw_posteriors(
    problem: PanelProblem, solution: PanelSolution, working: Sequence[Sequence[CheckLossPosterior]]
) -> list[list[CheckLossPosterior]]:
    """The ``working`` ones under all the user's priors: the model before calibration."""
    cells = unknown_responses(problem, solution)
    return [with_response_prior(own, cells, response, problem.inputs.priors) for response, own in enumerate(working)]


def _in_half(posterior: CheckLossPosterior, means: Array, half: Half) -> SlopesAndResiduals:
    """A half's posterior mean. Half the rows at half the sigma weigh as much against the priors as all do."""
    held = 1 + np.flatnonzero(~half.free)
    pinned = unbounded("Normal", means[:, held], np.full((len(means), len(held)), _PINNED))
    priors = (*posterior.priors, LinearPrior("held", held.tolist(), np.eye(means.shape[1])[held], pinned))
    rows = np.count_nonzero(half.used, axis=0) > 0
    own = replace(posterior, used=half.used, scale=posterior.scale / 2, priors=priors).at_rows(rows)
    normal = approximate(own)
    residuals = np.zeros(posterior.y.shape)
    residuals[:, rows] = own.y - normal.fitted
    return SlopesAndResiduals(normal.means[:, 1:], residuals)


def _jackknifed(model: WorkingModel, halves: Sequence[Half]) -> JackknifeFit:
    """Of the posterior means. Being smooth in the data, they lose far less precision to it than minimisers do."""

    def regress(half: Half) -> SlopesAndResiduals:
        fits = [_in_half(each, means, half) for each, means in zip(model.posteriors, model.means, strict=True)]
        return SlopesAndResiduals(np.array([each.slopes for each in fits]), np.array([each.residuals for each in fits]))

    pairs = zip(model.posteriors, model.approximations, strict=True)
    residuals = np.array([posterior.y - normal.fitted for posterior, normal in pairs])
    return corrected(SlopesAndResiduals(model.means[..., 1:], residuals), halves, regress)


def full_penalty_bias(own: ResponseSolution, posteriors: Sequence[CheckLossPosterior], halves: Sequence[Half]) -> Array:
    """(tau, shock column, horizon): what the jackknife takes off the smooth path. Unlike the bands', it is smooth."""
    regression = own.panel.regression
    projection = regression.projection
    paths = roughness_terms(regression)
    of_shock = {regressor: paths[regressor] for regressor in projection.shock_regressors}
    penalties = np.full(len(posteriors), regression.penalty or 1.0)
    fit = _jackknifed(working_model(projection.response, posteriors, of_shock, penalties), halves)
    return (fit.whole.slopes - fit.slopes)[..., -projection.shock_columns :].swapaxes(1, 2)


def _errors(
    own: ResponseSolution, model: WorkingModel, fit: JackknifeFit, persistence: Array
) -> tuple[PanelErrors, Array]:
    """Of the unsmoothed posterior means, and the share (tau, horizon, slope, slope) of any priors on the controls."""
    panel = own.panel
    at_fit = panel.residuals(own.plain)
    priors = np.array([posterior.prior_precisions()[:, 1:, 1:] for posterior in model.posteriors])
    shares = np.empty(priors.shape)
    cells: list[list[CellErrors]] = []
    for h, used in enumerate(panel.projection.used):
        sample = sample_at(panel, h, fit.halves, 1 / (own.scales[h] * own.likelihood_scales))
        densities = row_densities(sample, at_fit[:, h, used], panel.taus, own.scales[h])
        formula = Sandwich(sample, persistence, panel.projection.shock_columns)
        cells.append([])
        for q, (posterior, normal) in enumerate(zip(model.posteriors, model.approximations, strict=True)):
            blur = normal.fitted_deviations[h, used]
            scores = np.array(
                [blurred_scores(sample.groups, part, posterior.tau, blur) for part in fit.residuals[:, q, h, used]]
            )
            sigma = posterior.scale[h]
            unit_weights = 1 / own.likelihood_scales[sample.groups.units]
            cell = influence(sample, scores, densities[q], unit_weights, sigma * priors[q, h])
            shares[q, h] = sigma**2 * cell.inverse_hessian @ priors[q, h] @ cell.inverse_hessian.T
            cells[-1].append(formula.robust(cell))
    errors = collected(cells)
    errors.covariances[..., 1:, 1:] += shares
    return errors, shares


@dataclass(frozen=True)
class CalibratedPanel:
    """Lists run over the responses."""

    posterior: CalibratedPosterior
    biases: Sequence[Array]  # (tau, horizon, slope): what the jackknife takes off the working models' means
    errors: Sequence[PanelErrors]
    residuals: Sequence[Array]  # (tau, horizon, row): at those means


def calibrated_panel(
    problem: PanelProblem,
    solution: PanelSolution,
    working: Sequence[Sequence[CheckLossPosterior]],
    halves: Sequence[Sequence[Half]],
) -> CalibratedPanel:
    """The map gives the responses the sandwich's covariance, and centres them on the jackknifed posterior means."""
    columns = solution.design.projections[0].shock_columns
    models = []
    biases = []
    errors = []
    residuals = []
    of_priors = []
    for own, posteriors, own_halves in zip(solution.responses, working, halves, strict=True):
        model = lighter_model(problem, own.panel.regression, posteriors)
        fit = _jackknifed(model, own_halves)
        own_errors, shares = _errors(own, model, fit, solution.persistence)
        models.append(model)
        biases.append(fit.whole.slopes - fit.slopes)
        errors.append(own_errors)
        residuals.append(fit.whole.residuals)
        of_priors += list(over_horizons(shares[..., -columns:, -columns:]))

    sigmas = [np.array([each.scale for each in model.posteriors]) for model in models]
    smoothings = [[each.smoothing for each in model.posteriors] for model in models]
    covariance = joint_covariance(errors, sigmas, smoothings, linalg.block_diag(*of_priors))
    bias = np.concatenate([own[..., -columns:].swapaxes(1, 2).ravel() for own in biases])
    posterior = calibrated_responses(
        unknown_responses(problem, solution), models, covariance, problem.inputs.priors, bias
    )
    return CalibratedPanel(posterior, biases, errors, residuals)
