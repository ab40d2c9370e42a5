"""The sampling covariance of a check-loss posterior's mean, to which its draws are calibrated, or of its mode.

It is a sandwich with four corrections, which docs/explanation/posterior.md explains: factored scores, corrected
densities, absorbed variance and attenuation. Their formulas are in `inference.factored` and `inference.corrected`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesqlp._arrays import effective_share, spread_over_time
from bayesqlp._types import Array
from bayesqlp.bayes.calibration import through_prior
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.expectation_propagation import over_horizons
from bayesqlp.inference import corrected, factored, weighting
from bayesqlp.inference.longrun import factored_long_run, long_run_variance
from bayesqlp.inference.sandwich import scores


@dataclass(frozen=True)
class Timing:
    """What the posteriors do not know of their regressions: how the rows lie in time."""

    times: Array  # (row): positions on the calendar, from zero
    horizons: Array  # those that are estimated
    innovation: Array  # (row): the part of the shock that the controls do not predict
    impact: Array | None  # (regressor): the coefficients at horizon 0, if they are known

    def on_calendar(self, series: Array, used: Array | slice = slice(None)) -> Array:
        """``series`` (used row, ...) with zeros at the other dates."""
        return spread_over_time(series, self.times, used)


@dataclass(frozen=True)
class SamplingErrors:
    """One response's. Its cells are the shock's coefficients over (tau, shock column, horizon), before smoothing."""

    influence: Array  # (time, cell), per unit of the score
    signs: Array  # (time, cell)
    bias: Array  # (cell)
    prior_share: Array  # (cell, cell)
    curvatures: Array  # (tau, cell, cell) over (shock column, horizon), of the working likelihood
    mapped: Array  # (tau, horizon, combination): standard errors of the combinations that were asked for
    unsmoothed: Array  # (tau, horizon, regressor, regressor): the covariances that there would be without smoothing


@dataclass(frozen=True)
class _Expansion:
    """At one horizon, the error of the posterior means is ``sum(influence * scores)`` over time, plus the prior's."""

    influence: Array  # (time, tau, regressor)
    scores: Array  # (time, tau)
    signs: Array  # (time, tau): the scores, blurred and scaled as `factored.unit_signs` does
    posterior_covariance: Array  # (tau, regressor, regressor): C
    prior_share: Array  # the same shape: C P C, for the prior's precision P


def _expansion(
    posteriors: Sequence[CheckLossPosterior],
    h: int,
    means: Array,
    priors: Array,
    leverage: Array,
    timing: Timing,
    at_fit: bool,
) -> _Expansion:
    """Around the ``means`` (tau, regressor) of horizon number ``h``, under the ``priors``' precisions there."""
    used = posteriors[0].used[h]
    x = posteriors[0].x[used]
    rows = len(x)
    taus = np.array([posterior.tau for posterior in posteriors])
    scales = np.array([posterior.scale[h] for posterior in posteriors])
    outcomes = np.array([posterior.y[h, used] for posterior in posteriors])
    residuals = outcomes - means @ x.T  # (tau, row)
    weights = None if posteriors[0].weights is None else posteriors[0].weights[used]
    residuals = factored.snapped(residuals) if at_fit else corrected.recentred(residuals, taus)
    densities = weighting.curvatures(residuals, taus, x, weights, at_fit=at_fit)
    covariance = np.linalg.inv((x.T * (densities / scales[:, None])[:, None, :]) @ x + priors)

    centred = timing.on_calendar((residuals - residuals.mean(axis=1, keepdims=True)).T, used)
    absorbed = factored.absorbed_share(leverage / rows, centred, int(timing.horizons[h]))
    weighted_x = x if weights is None else x * weights[:, None]
    influence = weighted_x @ covariance / (scales * (1 - absorbed))[:, None, None]

    fitted_deviation = np.sqrt(np.sum(covariance * (x.T @ weighted_x), axis=(1, 2)) / rows)
    signs = factored.sharp_signs(residuals, taus) if at_fit else factored.unit_signs(residuals, taus, fitted_deviation)
    return _Expansion(
        influence=timing.on_calendar(influence.swapaxes(0, 1), used),
        scores=timing.on_calendar(scores(residuals, taus).T, used),
        signs=timing.on_calendar(signs.T, used),
        posterior_covariance=covariance,
        prior_share=covariance @ priors @ covariance,
    )


def _mapped_errors(expansion: _Expansion, mapping: Array, taus: Array, horizon: int) -> Array:
    """Standard errors (tau, combination) of ``mapping @ coefficients``.

    Controls are no innovations, so their scores are serially correlated and need Newey and West's (1987) term too.
    """
    influence = expansion.influence @ mapping.T
    independent = (taus * (1 - taus))[:, None] * np.sum(influence**2, axis=0)
    serial = long_run_variance(influence * expansion.scores[..., None], horizon)
    of_prior = np.einsum("ik,qkl,il->qi", mapping, expansion.prior_share, mapping)
    return np.sqrt(np.maximum(independent, serial) + of_prior)


def _coefficient_covariances(expansion: _Expansion, taus: Array, horizon: int) -> Array:
    """(tau, regressor, regressor), with factored scores."""
    of_data = [
        tau * (1 - tau) * factored_long_run(expansion.influence[:, q], expansion.signs[:, q], 2 * horizon)
        for q, tau in enumerate(taus)
    ]
    return np.array(of_data) + expansion.prior_share


def _attenuation(paths: Array, leverage: Array, rows: Array, timing: Timing) -> Array:
    """The small-sample bias of ``paths`` (tau, shock column, horizon), whose horizons have these ``rows``."""
    quantiles, columns, horizons = paths.shape
    if timing.impact is not None:
        known = np.broadcast_to(timing.impact[-columns:, None], (quantiles, columns, 1))
        paths = np.concatenate([known, paths], axis=2)
    bias = factored.attenuation(leverage, paths.reshape(quantiles * columns, -1))
    return bias[:, -horizons:].reshape(quantiles, columns, horizons) / rows


def sampling_errors(
    posteriors: Sequence[CheckLossPosterior], means: Array, timing: Timing, mapping: Array, *, at_fit: bool = False
) -> SamplingErrors:
    """Of one response's posterior ``means`` (tau, horizon, regressor), and of ``mapping @ means``.

    With ``at_fit`` they are quantile regressions instead, which interpolate some rows.
    """
    first = posteriors[0]
    taus = np.array([posterior.tau for posterior in posteriors])
    priors = np.array([posterior.prior_precisions() for posterior in posteriors])
    orthonormal = timing.on_calendar(np.linalg.qr(first.x * np.sqrt(first.row_weights)[:, None])[0])
    leverage = factored.autocovariances(orthonormal, int(timing.horizons[-1])).sum(axis=1)
    leverage /= effective_share(first.row_weights)  # it is divided by the rows, and fewer of them count

    quantiles, horizons, regressors = means.shape
    shock = slice(regressors - first.shock_columns, None)
    influence = np.empty((len(orthonormal), quantiles, first.shock_columns, horizons))
    signs = np.empty((len(orthonormal), quantiles, horizons))
    posterior_covariance = np.empty((quantiles, horizons, first.shock_columns, first.shock_columns))
    prior_share = np.empty(posterior_covariance.shape)
    mapped = np.empty((quantiles, horizons, len(mapping)))
    unsmoothed = np.empty((quantiles, horizons, regressors, regressors))
    for h, horizon in enumerate(timing.horizons.tolist()):
        expansion = _expansion(posteriors, h, means[:, h], priors[:, h], leverage, timing, at_fit)
        influence[..., h] = expansion.influence[..., shock]
        signs[..., h] = expansion.signs
        posterior_covariance[:, h] = expansion.posterior_covariance[:, shock, shock]
        prior_share[:, h] = expansion.prior_share[:, shock, shock]
        mapped[:, h] = _mapped_errors(expansion, mapping, taus, horizon)
        unsmoothed[:, h] = _coefficient_covariances(expansion, taus, horizon)

    # What a prior decides is not attenuated.
    data_share = 1 - np.einsum("qhkk->qkh", prior_share) / np.einsum("qhkk->qkh", posterior_covariance)
    bias = data_share * _attenuation(means[..., shock].swapaxes(1, 2), leverage, first.used.sum(axis=1), timing)
    return SamplingErrors(
        influence=influence.reshape(len(signs), -1),
        signs=np.broadcast_to(signs[:, :, None, :], influence.shape).reshape(len(signs), -1),
        bias=bias.ravel(),
        prior_share=linalg.block_diag(*over_horizons(prior_share)),
        curvatures=over_horizons(np.linalg.inv(posterior_covariance)),
        mapped=mapped,
        unsmoothed=unsmoothed,
    )


def joint_covariance(errors: Sequence[SamplingErrors], timing: Timing) -> Array:
    """Over the cells of all responses, which share their rows and their shock's ``timing``."""
    persistence = factored.persistence(timing.on_calendar(timing.innovation), int(timing.horizons[-1]))
    influence = np.hstack([each.influence for each in errors])
    signs = np.hstack([each.signs for each in errors])
    bias = np.concatenate([each.bias for each in errors])
    of_priors = linalg.block_diag(*(each.prior_share for each in errors))
    return factored.factored_covariance(influence, signs, persistence) + np.outer(bias, bias) + of_priors


def after_smoothing(covariance: Array, posteriors: Sequence[CheckLossPosterior], curvatures: Sequence[Array]) -> Array:
    """The ``covariance`` over the paths of all ``posteriors``, once each has gone through any roughness prior."""
    if all(posterior.smoothing is None for posterior in posteriors):
        return covariance
    precisions = []
    for posterior, curvature in zip(posteriors, curvatures, strict=True):
        regressors = posterior.x.shape[1]
        columns = range(regressors - posterior.shock_columns, regressors)
        if posterior.smoothing is None:
            precisions.append(np.zeros(curvature.shape))
        else:
            precisions.append(linalg.block_diag(*map(posterior.smoothing.precision, columns)))
    return through_prior(covariance, curvatures, precisions)
