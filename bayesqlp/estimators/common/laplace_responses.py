"""The asymmetric-Laplace posterior of a projection's responses, before and after calibration, and its chains."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel, working_moments
from bayesqlp.bayes.calibration import open_faced_sandwich
from bayesqlp.bayes.cell_prior import CellPrior, wide_normal
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior, Smoothing
from bayesqlp.bayes.priors import Prior
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.sampling import CheckLossDraws, mapped_draws, sample_calibrated, sample_check_loss
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.laplace import default_deviations
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.solvers.roughness import Roughness

_STIFFEST = 0.003  # the least scale of a penalised difference, in deviations of an unsmoothed response


def working_priors(priors: Mapping[str, object], calibrated_key: str) -> dict[str, object]:
    """The user's priors but for the one that belongs on the reported side of the map."""
    return {key: Prior("Flat") if key == calibrated_key else prior for key, prior in priors.items()}


def _response_rows(cells: UnknownResponses, response: int) -> Array:
    """(state, regressor): from the standardised coefficients to the responses."""
    projection = cells.design.projections[response]
    return cells.to_responses(response) @ np.eye(projection.regressors)[projection.shock_regressors]


def response_prior(cells: UnknownResponses, priors: Mapping[str, object]) -> CellPrior:
    """Over the vector of responses."""
    deviations = []
    for response, projection in enumerate(cells.design.projections):
        by_state = default_deviations(projection, _response_rows(cells, response)).T
        deviations.append(np.tile(by_state.ravel(), len(cells.quantiles)))
    return cells.prior(priors.get("irf"), wide_normal(np.concatenate(deviations)))


def with_response_prior(
    posteriors: Sequence[CheckLossPosterior], cells: UnknownResponses, response: int, priors: Mapping[str, object]
) -> list[CheckLossPosterior]:
    """A response's posteriors under `working_priors`, with the user's prior put on their own coefficients."""
    prior = response_prior(cells, priors)
    if not prior.informative:
        return list(posteriors)
    regressors = cells.design.projections[response].shock_regressors
    changed = []
    for posterior, places in zip(posteriors, cells.places(response), strict=True):
        own = LinearPrior("irf", regressors, _response_rows(cells, response), prior.at(places.T))
        changed.append(replace(posterior, priors=(*posterior.priors[:-1], own)))
    return changed


def _most_penalty(posterior: CheckLossPosterior, smoothing: Smoothing) -> float:
    """Beyond it the path is a polynomial anyway, and its covariance too nearly singular to calibrate."""
    variance = np.linalg.inv(posterior.x.T @ posterior.x)[-1, -1] * np.median(posterior.scale / posterior.density)
    return float(smoothing.scale / (_STIFFEST * np.sqrt(variance)))


def working_model(
    name: str, posteriors: Sequence[CheckLossPosterior], lighter_paths: Mapping[int, Roughness], penalties: Array
) -> WorkingModel:
    """The ``posteriors``, under the lighter roughness prior that calibrated bands use if they are smoothed."""
    if posteriors[0].smoothing is None:
        return WorkingModel(name, posteriors)
    lighter = []
    for posterior, penalty in zip(posteriors, penalties.tolist(), strict=True):
        smoothing = None
        if lighter_paths and posterior.smoothing is not None:
            penalty = min(penalty, _most_penalty(posterior, posterior.smoothing))
            smoothing = replace(posterior.smoothing, paths=lighter_paths, penalty=penalty, hyperprior=None)
        lighter.append(replace(posterior, smoothing=smoothing))
    return WorkingModel(f"{name} (bands)", lighter)


def calibrated_responses(
    cells: UnknownResponses,
    models: Sequence[WorkingModel],
    covariance: Array,
    priors: Mapping[str, object],
    bias: Array | float = 0.0,
) -> CalibratedPosterior:
    """``covariance`` is the sampling covariance of all working parameters, and any ``bias`` is taken off their mean."""
    calibration = open_faced_sandwich(*working_moments(models), covariance)
    calibration = replace(calibration, center=calibration.center - bias)
    to_responses = linalg.block_diag(*(block for response in range(len(models)) for block in cells.blocks(response)))
    name, variable = cells.variable(response_prior(cells, priors))
    return CalibratedPosterior(models, calibration.in_units(to_responses), {name: variable})


@dataclass(frozen=True)
class ResponseDraws:
    """Lists run over the responses."""

    reported: Sequence[Array]  # each one's shock (chain, draw, tau, shock column, horizon)
    statistics: Sequence[Statistics]
    raw: Sequence[CheckLossDraws] = ()  # of the model before calibration; a user's own draws have none
    warnings: Sequence[str] = ()

    def raw_paths(self, path: Callable[[Array], Array]) -> list[Array] | None:
        return [path(own.shock) for own in self.raw] or None


def sample_responses(
    cells: UnknownResponses,
    raw_posteriors: Sequence[Sequence[CheckLossPosterior]],
    calibrated: CalibratedPosterior | None,
    settings: Settings,
) -> ResponseDraws:
    """The chains before calibration, and those of the ``calibrated`` posterior, which may be their image."""
    pairs = zip(raw_posteriors, cells.design.projections, strict=True)
    raw = [sample_check_loss(posteriors, settings, projection.response) for posteriors, projection in pairs]
    if calibrated is None:
        return ResponseDraws([own.shock for own in raw], [own.statistics for own in raw], raw)
    is_smoothed = any(posteriors[0].smoothing is not None for posteriors in raw_posteriors)
    if is_smoothed or calibrated.informative:
        run = sample_calibrated(calibrated, replace(settings, keep_coefficients=False))
    else:
        run = mapped_draws(calibrated, raw, settings)
    return ResponseDraws(cells.shocks(run.draws), [run.statistics], raw, calibrated.warnings)
