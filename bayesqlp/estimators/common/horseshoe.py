"""The posterior under the horseshoe prior, and its result, for one series and for a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import PanelRows
from bayesqlp.bayes.horseshoe import SWEEPS, HorseshoeDraws, HorseshoePosterior
from bayesqlp.bayes.sampling import sample_horseshoe
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.draft import Draft, coefficient_arrays
from bayesqlp.estimators.common.forecasting import FORECAST_DRAWS
from bayesqlp.estimators.common.laplace import PRIOR_WIDTH, data_units, outcome_deviations, suffixes
from bayesqlp.estimators.common.many_controls import ManyControls
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.inference import corrected, factored
from bayesqlp.inference.longrun import long_run_variance
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.basics import check_loss

UNCALIBRATED = (
    "Under the horseshoe no interval is calibrated: not those of responses, coefficients, forecasts or drivers. "
    "Shrinking a control that moves with the shock biases the response, and quantiles and horizons are sampled apart, "
    "so contrasts and simultaneous bands are wrong too. Judge forecasts by backtest(), and take responses from a model "
    "with few controls or with bq.Factors."
)


@dataclass(frozen=True)
class HorseshoeSettings(Settings):
    """``calibration`` only chooses the likelihood's scale here."""

    @property
    def calibrated(self) -> bool:
        return False

    @property
    def sampler_name(self) -> str:
        return "compiled Metropolis within Gibbs" if self.compiled else super().sampler_name

    def calibration_sentence(self) -> str:
        if self.calibration == "none":
            return super().calibration_sentence()
        return "Credible bands are uncalibrated, though the likelihood has the data's precision on average."


def horseshoe_settings(settings: Settings) -> HorseshoeSettings:
    own = HorseshoeSettings(**{field.name: getattr(settings, field.name) for field in fields(settings)})
    return replace(own, thin=own.sweeps(SWEEPS)) if own.compiled else own


class Pilot(NamedTuple):
    """One response's quantile regressions on the selected controls."""

    projection: Projection
    residuals: Array  # (tau, horizon, row), over their units' scales
    panel: PanelRows | None = None


def _design_effects(many: ManyControls, residuals: Array, taus: Array, used: Array, horizon: int) -> Array:
    """(tau): the variance of the regressors' scores over what it would be with independent rows, on their average."""
    groups = many.groups.at(used)
    x = many.within[used, 1:] / many.within[:, 1:].std(axis=0)
    by_date = sparse.csr_array((np.ones(len(x)), (groups.dates, np.arange(len(x)))))
    effects = []
    for signs in factored.sharp_signs(residuals, taus):
        scores = x * signs[:, None]
        effects.append(long_run_variance(by_date @ scores, 2 * horizon).sum() / np.sum(scores**2))
    return np.maximum(effects, 1.0)


def _likelihood_scales(many: ManyControls, pilot: Pilot, taus: Array, matched: bool) -> tuple[Array, Array]:
    """Sigma and the residuals' density (tau, horizon).

    The mean check loss makes the likelihood several times too sharp in the tails and where outcomes overlap, and the
    prior then takes noise for signal. A ``matched`` sigma gives the likelihood the variance of its own scores.
    """
    projection = pilot.projection
    sigmas = np.empty(pilot.residuals.shape[:2])
    densities = np.empty(sigmas.shape)
    for h, used in enumerate(projection.used):
        residuals = factored.snapped(pilot.residuals[:, h, used])
        effects = many.groups.shape[0] - 1
        by_row = corrected.pooled_densities(residuals, taus, projection.x[used], effects, np.ones(len(taus)))
        densities[:, h] = by_row.mean(axis=1)
        if matched:
            dependence = _design_effects(many, residuals, taus, used, int(projection.horizons[h]))
            sigmas[:, h] = dependence * taus * (1 - taus) / densities[:, h]
        else:
            sigmas[:, h] = check_loss(residuals, taus[:, None]).mean(axis=1)
    return sigmas, densities


def unit_offsets(many: ManyControls) -> Array:
    """(unit, regressor): how far each unit's mean regressors lie from those of the average unit."""
    x = many.design.projections[0].x
    means = many.groups.dummies.T @ x / many.groups.unit_counts[:, None]
    return means - means.mean(axis=0)


def horseshoe_posteriors(
    many: ManyControls, pilots: Sequence[Pilot], taus: Array, calibration: str | None
) -> list[HorseshoePosterior]:
    """For each response. The regressors lose their `unit_offsets`, so that a slope can move without the effects."""
    x = many.design.projections[0].x - unit_offsets(many)[many.groups.units]
    posteriors = []
    for projection, pilot in zip(many.design.projections, pilots, strict=True):
        sigmas, densities = _likelihood_scales(many, pilot, taus, matched=calibration != "none")
        counts = projection.used.sum(axis=1)
        posteriors.append(
            HorseshoePosterior(
                x=x,
                y=projection.y,
                used=projection.used,
                taus=taus,
                sigmas=sigmas,
                spreads=np.append(1.0, many.within[:, 1:].std(axis=0)),
                standard_errors=np.sqrt(sigmas / densities / counts),
                nonzero=many.nonzero,
                slabs=many.slab * outcome_deviations(projection),
                means=projection.y.sum(axis=1) / counts,
                deviations=PRIOR_WIDTH * outcome_deviations(projection),
                units=data_units(projection),
                panel=pilot.panel,
            )
        )
    return posteriors


def sampled(many: ManyControls, posteriors: Sequence[HorseshoePosterior], settings: Settings) -> list[HorseshoeDraws]:
    pairs = zip(posteriors, many.impulse.responses, strict=True)
    return [sample_horseshoe(posterior, settings, name) for posterior, name in pairs]


def drawn_by_user(
    cells: UnknownResponses, posteriors: Sequence[HorseshoePosterior], draws: UserDraws
) -> list[HorseshoeDraws]:
    draws.check_shock_size(cells.shock_size)
    leading = draws.settings.chains, draws.settings.draws
    found = []
    for posterior, pooled, suffix in zip(
        posteriors, cells.read_coefficients(draws), suffixes(len(posteriors)), strict=True
    ):
        size = posterior.units.outcome_scale
        global_scales = draws.in_its_own_order(f"global_scale{suffix}") / size
        effects = np.zeros((*global_scales.shape, 1))
        if posterior.unit_count > 1:
            effects = draws.in_its_own_order(f"unit_effect{suffix}") / size
        found.append(
            HorseshoeDraws(pooled.reshape(*leading, *pooled.shape[1:]), effects, global_scales, draws.statistics)
        )
    return found


def _add_coefficients(draft: Draft, projections: Sequence[Projection], pooled: Sequence[Array]) -> None:
    """``pooled`` are each response's standardised (draw, tau, horizon, regressor)."""
    means = [own.mean(axis=0) for own in pooled]
    errors = []
    kept = []
    for projection, own in zip(projections, pooled, strict=True):
        errors.append((own @ projection.natural_map().matrix.T).std(axis=0))
        # Exactly so many, repeated if need be, since a panel pairs them with draws of its effects.
        kept.append(projection.natural(own[np.linspace(0, len(own) - 1, FORECAST_DRAWS).astype(int)]))
    draft.arrays |= coefficient_arrays(projections, means, means, errors)
    draft.arrays["forecast_draws"] = ("kept", *TERM_DIMS), np.stack(kept, axis=1)


def _predictive_fits(
    posteriors: Sequence[HorseshoePosterior], many: ManyControls, runs: Sequence[HorseshoeDraws]
) -> list[Fitted]:
    fits = []
    for posterior, projection, run in zip(posteriors, many.design.projections, runs, strict=True):
        effects = run.effects.mean(axis=(0, 1))[..., many.groups.units]
        scales = 1.0 if posterior.panel is None else posterior.panel.scales[many.groups.units]
        means = run.coefficients.mean(axis=(0, 1))
        fits.append(Fitted(replace(projection, x=posterior.x), means, run.coefficients.swapaxes(3, 4), effects, scales))
    return fits


def horseshoe_result(
    draft: Draft,
    many: ManyControls,
    posteriors: Sequence[HorseshoePosterior],
    runs: Sequence[HorseshoeDraws],
    settings: Settings,
) -> Stored:
    """Completes a ``draft`` whose regressors are all the controls."""
    projections = many.design.projections
    draft.lines.append(
        "Quasi-likelihood: asymmetric Laplace. Priors: a horseshoe on the controls, of which "
        f"{many.nonzero:g} are expected to matter; wide and normal on the rest."
    )
    draft.warn([UNCALIBRATED])
    _add_coefficients(draft, projections, [np.concatenate(run.coefficients) for run in runs])
    global_scales = [
        projection.with_impact(run.global_scales * projection.response_scale, 0.0)[..., draft.units.first_sampled :]
        for projection, run in zip(projections, runs, strict=True)
    ]
    draft.draws["global_scale"] = RESPONSE_DIMS, np.stack(global_scales, axis=2)
    if settings.keep_coefficients:
        draft.draws["coefficients_raw"] = TERM_DIMS, draft.units.coefficient_draws([run.coefficients for run in runs])
    draft.groups |= predictive_groups(_predictive_fits(posteriors, many, runs), draft.inputs.taus, settings)
    # Forecasts rest on all coefficients, so the quantile at the last row must have converged too.
    at_last_row = [run.coefficients @ projections[0].x[-1] for run in runs]
    paths = [run.coefficients[..., -1] for run in runs]
    return draft.posterior(paths, None, [run.statistics for run in runs], settings, also_check=at_last_row)
