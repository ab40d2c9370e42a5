"""A `QLP`'s posterior: each response is sampled and calibrated once, and every combination read from those draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibration import calibrate
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.sampling import CheckLossDraws, sample_check_loss
from bayesqlp.bayes.sampling_errors import Timing, sampling_errors
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.laplace import DEFAULT_PRIORS
from bayesqlp.estimators.common.smooth import learns_penalty, lighter_prior_sentence, prior_sentence, undersmoothing
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.sample import noncrossing_posteriors
from bayesqlp.estimators.qlp.posteriors import response_posteriors
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import Regression, band_roughness_terms, minimiser
from bayesqlp.estimators.qlp.results import QLPPosterior
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.frames import TERM_DIMS
from bayesqlp.results.states import joined_states
from bayesqlp.results.stored import Stored

_MOST_MISFIT = 3.0  # standard errors by which smoothing may move a response


@dataclass(frozen=True)
class _ResponseDraws:
    raw: CheckLossDraws  # from the model that to_pymc() defines
    banded: CheckLossDraws  # what the reported draws are made from: the same, unless smoothed and calibrated
    reported: Array  # (chain, draw, tau, shock column, horizon)
    errors: Array  # (combination, tau, horizon, regressor), in the data's units
    covariances: Array  # (tau, horizon, regressor, regressor), standardised
    smoothing_shift: Array | None  # (tau, horizon, regressor): the unsmoothed fit less the mean, after a second run


def _for_bands(
    regression: Regression, posteriors: Sequence[CheckLossPosterior], raw: CheckLossDraws, undersmooth: float
) -> list[CheckLossPosterior]:
    """The same posteriors under the lighter roughness prior that calibrated bands use."""
    paths = band_roughness_terms(regression)
    lighter = []
    for q, posterior in enumerate(posteriors):
        smoothing = None
        if paths and posterior.smoothing is not None:
            penalty = posterior.smoothing.penalty if raw.penalties is None else np.median(raw.penalties[..., q])
            smoothing = replace(posterior.smoothing, paths=paths, penalty=penalty / undersmooth, hyperprior=None)
        lighter.append(replace(posterior, smoothing=smoothing))
    return lighter


def _sample_response(
    regression: Regression,
    posteriors: Sequence[CheckLossPosterior],
    to_natural: Array,
    settings: Settings,
    undersmooth: float,
) -> _ResponseDraws:
    """``to_natural`` (combination, regressor, regressor) maps the coefficients to those that are reported."""
    projection = regression.projection
    raw = sample_check_loss(posteriors, settings, projection.response)
    if not settings.calibrated:
        variances = np.einsum("cik,qhkl,cil->cqhi", to_natural, raw.covariances, to_natural)
        return _ResponseDraws(raw, raw, raw.shock, np.sqrt(variances), raw.covariances, None)

    banded = raw
    smoothing_shift = None
    if posteriors[0].smoothing is not None:
        posteriors = _for_bands(regression, posteriors, raw, undersmooth)
        banded = sample_check_loss(
            posteriors, replace(settings, keep_coefficients=False), f"{projection.response} (bands)"
        )
        smoothing_shift = minimiser(replace(regression, penalty=0.0)) - banded.means

    timing = Timing(projection.times, projection.horizons, projection.innovation(), projection.impact)
    errors = sampling_errors(posteriors, banded.means, timing, np.concatenate(to_natural))
    by_quantile = banded.shock.reshape(*banded.shock.shape[:3], -1)
    reported = calibrate(by_quantile, errors.shock).reshape(banded.shock.shape)
    by_combination = np.array(np.split(errors.mapped, len(to_natural), axis=-1))
    return _ResponseDraws(raw, banded, reported, by_combination, errors.unsmoothed, smoothing_shift)


def _jumps(draws: Sequence[_ResponseDraws], number: int, combination: Combination) -> Iterator[str]:
    """Warn where smoothing moves the response of a combination far from its unsmoothed estimate."""
    for own, projection in zip(draws, combination.projections, strict=True):
        if own.smoothing_shift is None:
            continue
        shift = combination.coefficients(own.smoothing_shift)[..., -1] * projection.unit
        misfit = np.abs(np.mean(shift / own.errors[number, ..., -1], axis=0))
        if misfit.max() > _MOST_MISFIT:
            yield (
                f"Smoothing moves the response of {projection.response!r} at horizon "
                f"{projection.horizons[misfit.argmax()]} by {misfit.max():.1f} standard errors. It seems to "
                "jump there, and the bands will miss that; lower the penalty or drop smooth."
            )


def _add_learnt_penalties(draft: Draft, draws: Sequence[_ResponseDraws]) -> None:
    penalties = [own.raw.penalties for own in draws if own.raw.penalties is not None]
    if not penalties:
        return
    medians = [np.median(each) for each in penalties]
    draft.draws["penalty"] = ("response", "tau"), np.stack(penalties, axis=2)
    draft.arrays["penalty"] = "response", medians
    listed = ", ".join(f"{median:.3g}" for median in medians)
    draft.lines.append(f"The penalty is learnt under a Gamma hyperprior, from BIC's value; median {listed}.")


def _add_forecast_coefficients(draft: Draft, draws: Sequence[_ResponseDraws], combination: Combination) -> None:
    """Forecasts take the mean under the full penalty, and the spread of the unsmoothed coefficients around it."""
    centers = []
    roots = []
    for response, (own, projection) in enumerate(zip(draws, combination.projections, strict=True)):
        centers.append(projection.natural(combination.coefficients(own.raw.means)))
        root = np.array([[symmetric_root(covariance).T for covariance in by_horizon] for by_horizon in own.covariances])
        roots.append(projection.with_impact(combination.to_natural(response) @ root, 0.0, axis=1))
    draft.arrays["forecast_center"] = TERM_DIMS, centers
    draft.arrays["forecast_root"] = (*TERM_DIMS, "direction"), roots


def _combination_posterior(
    problem: QLPProblem, solution: QLPSolution, number: int, draws: Sequence[_ResponseDraws], settings: Settings
) -> Stored:
    combination = solution.design.combinations[number]
    smooth = problem.options.smooth
    draft = start_draft(problem, solution, combination, with_criterion=not learns_penalty(smooth))
    priors = prior_sentence(problem.inputs.priors, smooth, DEFAULT_PRIORS)
    draft.lines.append(f"Quasi-likelihood: asymmetric Laplace. {priors}")
    _add_learnt_penalties(draft, draws)
    kept = [combination.coefficients(own.raw.coefficients) for own in draws if own.raw.coefficients is not None]
    if kept:
        draft.draws["coefficients_raw"] = TERM_DIMS, draft.units.coefficient_draws(kept)
    draft.warn(_jumps(draws, number, combination))

    reported = [combination.path(own.reported) for own in draws]
    means = [combination.coefficients(own.banded.means) for own in draws]
    errors = [own.errors[number].copy() for own in draws]
    for own_errors, paths, projection in zip(errors, reported, combination.projections, strict=True):
        own_errors[..., -1] = paths.std(axis=(0, 1)) * projection.unit
    draft.add_coefficients(means, means, errors)
    _add_forecast_coefficients(draft, draws, combination)

    second_run = None
    if any(own.banded is not own.raw for own in draws):
        draft.lines.append(lighter_prior_sentence(undersmoothing(smooth)))
        second_run = [combination.path(own.banded.shock) for own in draws]
    raw = [combination.path(own.raw.shock) for own in draws]
    return draft.posterior(reported, raw, [own.raw.statistics for own in draws], settings, second_run)


def _posteriors(problem: QLPProblem, solution: QLPSolution, settings: Settings) -> dict[str, Stored]:
    """One for each combination."""
    settings = settings.able_for(problem.inputs.priors)
    combinations = solution.design.combinations
    undersmooth = undersmoothing(problem.options.smooth)
    draws = []
    for response, posteriors in enumerate(response_posteriors(problem, solution, settings.whitened)):
        to_natural = np.array([combination.to_natural(response) for combination in combinations])
        draws.append(_sample_response(solution.regressions[response], posteriors, to_natural, settings, undersmooth))
    return {
        combination.name: _combination_posterior(problem, solution, number, draws, settings)
        for number, combination in enumerate(combinations)
    }


def sample(problem: QLPProblem, solution: QLPSolution, settings: Settings) -> QLPPosterior:
    if problem.options.noncrossing is None:
        return QLPPosterior(*joined_states(_posteriors(problem, solution, settings)))
    return QLPPosterior(*joined_states(noncrossing_posteriors(problem, solution, settings)))
