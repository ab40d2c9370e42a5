"""The asymmetric-Laplace form of a moment estimator.

With ``a`` the frequentist estimate, ``d`` the shock and ``e`` its exogenous part, the quantile regression of
``y - a (d - e)`` on ``e`` has the estimator's moment as its first-order condition, and so the slope ``a``. That
regression is the working likelihood, and the estimator's own sandwich calibrates it. It is a linearisation around
``a``, which needs a strong instrument.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel
from bayesqlp.bayes.check_loss import CheckLossPosterior, Smoothing
from bayesqlp.bayes.sampling_errors import after_smoothing
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.design import plain_design
from bayesqlp.data.projection import Projection, Term
from bayesqlp.estimators.common.criterion_table import CriterionTable
from bayesqlp.estimators.common.graph import calibrated_graph, uncalibrated_graph
from bayesqlp.estimators.common.instruments import Factors, joint_covariance
from bayesqlp.estimators.common.laplace import linear_priors, quasi_posteriors
from bayesqlp.estimators.common.laplace_responses import (
    calibrated_responses,
    sample_responses,
    with_response_prior,
    working_model,
    working_priors,
)
from bayesqlp.estimators.common.path_draws import PathDraws
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.common.table_posterior import SCALE, Tables
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.inference import corrected, factored, weighting
from bayesqlp.inference.instruments import instrumented_rows
from bayesqlp.inference.longrun import rescaled
from bayesqlp.solvers.regressions import quantile_regressions
from bayesqlp.solvers.roughness import band_roughness

if TYPE_CHECKING:
    import pymc as pm


class Linearised(NamedTuple):
    """One response's working regressions."""

    projection: Projection  # whose last regressor is the shock's exogenous part
    outcomes: Array  # (tau, horizon, row)
    with_controls: Projection  # all of them, the shock itself and any instruments


def linearised(
    structural: Projection, with_controls: Projection, exogenous: Array, estimate: Array, held: Array | float = 0.0
) -> Linearised:
    """Around the ``estimate`` (tau, horizon); ``held`` is any part of the outcomes that stays at its own estimate."""
    outcomes = structural.y - estimate[..., None] * (structural.x[:, -1] - exogenous) - held
    terms = (*structural.terms[:-1], Term(f"exogenous {structural.terms[-1]}"))
    working = replace(structural, terms=terms, x=np.column_stack([structural.x[:, :-1], exogenous]))
    return Linearised(working, outcomes * structural.used, with_controls)


def _signs(residuals: Array, taus: Array, blur: Array, left_out: Array) -> Array:
    """Scores (row, tau), less what the controls that the regression has ``left_out`` predict of them.

    Sharp signs give their variance, and blurred ones, as in `factored.unit_signs`, their correlations.
    """
    rows, controls = left_out.shape
    sharp = unexplained(factored.sharp_signs(residuals, taus).T, left_out)
    blurred = unexplained(factored.unit_signs(residuals, taus, blur).T, left_out)
    return rescaled(blurred, np.linalg.norm(sharp, axis=0) * np.sqrt(rows / (rows - controls + 1)))


def _sandwich_factors(regressions: Linearised, model: WorkingModel) -> Factors:
    """The estimator's own influence, with the corrected densities and factored scores of `bayes.sampling_errors`."""
    projection, outcomes, with_controls = regressions
    taus = np.array([posterior.tau for posterior in model.posteriors])
    covariances = np.array([normal.covariances for normal in model.approximations])
    structural = np.column_stack([projection.x[:, :-1], with_controls.x[:, -1]])
    has_controls = projection.regressors == with_controls.regressors
    left_out = with_controls.x[:, :1] if has_controls else with_controls.x[:, :-1]
    rows = np.zeros((len(structural), *outcomes.shape[:2]))
    signs = np.zeros(rows.shape)
    for h, used in enumerate(projection.used):
        x = projection.x[used]
        residuals = corrected.recentred(outcomes[:, h, used] - model.means[:, h] @ x.T, taus)
        densities = weighting.curvatures(residuals, taus, x, projection.weights_at(h), at_fit=False)
        on_response = instrumented_rows(structural[used], x[:, -1], densities)[..., -1]
        rows[used, :, h] = (on_response * projection.row_weights[used]).T
        blur = np.sqrt(np.sum(covariances[:, h] * (x.T @ x), axis=(1, 2)) / len(x))
        signs[used, :, h] = _signs(residuals, taus, blur, left_out[used])
    return Factors(rows, signs)


def _unsmoothed(
    tables: Tables, cells: UnknownResponses, response: int, outcomes: Array, whitened: bool
) -> WorkingModel:
    design = cells.design
    projection = design.projections[response]
    units = design.prior_units(response, cells.shock_size)
    priors = linear_priors(projection, working_priors(tables.priors, "irf"), design.prior_groups(), units)
    posteriors = []
    for tau, y in zip(np.array(cells.quantiles)[:, None], outcomes, strict=True):
        mode = quantile_regressions(projection.x, y, tau, projection.loss_weights)
        posteriors += quasi_posteriors(replace(projection, y=y), tau, mode, priors, whitened=whitened)
    return WorkingModel(projection.response, posteriors)


def _smoothed(model: WorkingModel, table: CriterionTable, variances: Array) -> list[CheckLossPosterior]:
    """The penalty is made as much heavier as the working likelihood is sharper than these sampling ``variances``."""
    if table.penalty == 0:
        return list(model.posteriors)
    smoothed = []
    for posterior, normal, own in zip(model.posteriors, model.approximations, variances, strict=True):
        sharpness = np.median(own / np.diag(normal.path_covariance))
        paths = {posterior.x.shape[1] - 1: table.roughness}
        smoothed.append(replace(posterior, smoothing=Smoothing(paths, table.penalty, SCALE / sharpness)))
    return smoothed


def _for_bands(posteriors: Sequence[CheckLossPosterior], table: CriterionTable, undersmooth: float) -> WorkingModel:
    path = band_roughness(table.projection.horizon, table.difference, table.projection.known)
    paths = {posteriors[0].x.shape[1] - 1: path} if len(path.rows) else {}
    penalties = np.full(len(posteriors), table.penalty / undersmooth)
    return working_model(table.projection.response, posteriors, paths, penalties)


@dataclass(frozen=True)
class LaplaceForm:
    cells: UnknownResponses
    raw: Sequence[Sequence[CheckLossPosterior]]  # before calibration: by response, then by quantile
    calibrated: CalibratedPosterior

    def sample(self, settings: Settings) -> PathDraws:
        draws = sample_responses(self.cells, self.raw, self.calibrated if settings.calibrated else None, settings)
        reported = [shock[..., 0, :] for shock in draws.reported]
        raw = draws.raw_paths(lambda shock: shock[..., 0, :])
        return PathDraws(reported, raw, draws.statistics, settings, draws.warnings)

    def graph(self, calibrated: bool) -> "pm.Model":
        if calibrated:
            return calibrated_graph(self.cells, self.calibrated)
        return uncalibrated_graph(self.cells, self.raw)


def laplace_form(tables: Tables, regressions: Sequence[Linearised], whitened: bool = True) -> LaplaceForm:
    design = plain_design(tables.cells.design.frame, [each.projection for each in regressions])
    cells = replace(tables.cells, design=design)
    unsmoothed = [
        _unsmoothed(tables, cells, number, each.outcomes, whitened) for number, each in enumerate(regressions)
    ]
    covariance = joint_covariance(regressions[0].with_controls, list(map(_sandwich_factors, regressions, unsmoothed)))

    raw = []
    models = []
    for response, (model, table) in enumerate(zip(unsmoothed, tables.tables, strict=True)):
        posteriors = _smoothed(model, table, np.diag(covariance)[cells.places(response)[:, 0]])
        raw.append(with_response_prior(posteriors, cells, response, tables.priors))
        models.append(_for_bands(posteriors, table, undersmoothing(tables.smooth)) if table.penalty else model)
    curvatures = [np.linalg.inv(normal.path_covariance) for model in unsmoothed for normal in model.approximations]
    covariance = after_smoothing(covariance, [each for model in models for each in model.posteriors], curvatures)
    return LaplaceForm(cells, raw, calibrated_responses(cells, models, covariance, tables.priors))
