"""The quasi-posterior exp(-(criterion + penalty) / 2) of a `CriterionTable`: its draws, and their calibration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibration import reshuffle, through_prior, widen
from bayesqlp.bayes.check_loss import LinearPrior, Smoothing
from bayesqlp.bayes.priors import family_of, location_scale
from bayesqlp.bayes.run import Run
from bayesqlp.bayes.sampling import sample_tabulated
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.criterion_table import CriterionTable, best_paths
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.smooth import lighter_prior_sentence, prior_sentence, undersmoothing
from bayesqlp.inference.longrun import correlations
from bayesqlp.results.frames import places
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.roughness import band_roughness

_SWEEPS = 25  # per draw; a sweep only looks values up
_SCALE = 2.0  # the log density is minus the criterion over this
_OUTER_SHARE = 0.2  # of the way from a prior's bound to the posterior's median
_MOST_OUTER_MASS = 0.03


def settings_for_tables(settings: Settings, priors: Mapping[str, object]) -> Settings:
    if settings.sampler == "nuts":
        raise SpecificationError("NUTS cannot sample a bounded criterion with several modes. Use sampler='lte'.")
    settings = settings.able_for(priors)
    return replace(settings, thin=settings.sweeps(_SWEEPS))


def _response_prior(table: CriterionTable, prior: object, shock_size: float) -> LinearPrior | None:
    if prior is None or family_of(prior) == "Flat":
        return None
    family, location, scale = location_scale(prior, table.projection.horizons)
    to_response = np.array([[table.projection.unit * shock_size]])
    return LinearPrior("irf", family, to_response, location[:, None], scale[:, None])


def table_posteriors(
    table: CriterionTable, priors: Mapping[str, object], shock_size: float, whitened: bool = True
) -> list[TabulatedPosterior]:
    """One for each quantile. Under flat priors, its mode on the grid is the frequentist estimate."""
    prior = _response_prior(table, priors.get("irf"), shock_size)
    smoothing = Smoothing({0: table.roughness}, table.penalty, _SCALE) if table.penalty > 0 else None
    return [
        TabulatedPosterior.of(float(tau), table.grid, moments, mode, prior, smoothing, whitened)
        for tau, moments, mode in zip(table.taus, table.moments, best_paths(table), strict=True)
    ]


def _for_bands(posteriors: Sequence[TabulatedPosterior], table: CriterionTable) -> list[TabulatedPosterior]:
    """The same under the lighter roughness prior of calibrated bands; ``table`` has its penalty."""
    path = band_roughness(table.projection.horizon, table.difference, table.projection.known)
    lighter = Smoothing({0: path}, table.penalty, _SCALE) if len(path.rows) else None
    return [
        TabulatedPosterior.of(each.tau, each.grid, each.moments, each.mode, each.prior, lighter, each.whitened)
        for each in posteriors
    ]


@dataclass(frozen=True)
class TableDraws:
    """One response's paths (chain, draw, tau, horizon)."""

    table: CriterionTable
    raw: Run  # of the model that to_pymc() defines
    banded: Array  # what the reported draws are made from: the raw ones, unless smoothed and calibrated
    posteriors: Sequence[TabulatedPosterior]  # those of the banded draws

    @property
    def has_second_run(self) -> bool:
        return self.banded is not self.raw.draws


def sample_table(table: CriterionTable, draft: Draft, settings: Settings) -> TableDraws:
    name = table.projection.response
    posteriors = table_posteriors(table, draft.inputs.priors, draft.units.shock_size, settings.whitened)
    raw = sample_tabulated(posteriors, settings, name)
    if not settings.calibrated or table.penalty == 0:
        return TableDraws(table, raw, raw.draws, posteriors)
    lighter = _for_bands(posteriors, table.undersmoothed(undersmoothing(draft.smooth)))
    return TableDraws(table, raw, sample_tabulated(lighter, settings, f"{name} (bands)").draws, lighter)


def _calibrated(draws: TableDraws, correlation: Array) -> Array:
    """Draws with the estimates' ``correlation`` over (tau, horizon), and after smoothing its variances too.

    Each horizon's criterion is already scaled by its long-run variance; only their dependence is missing.
    """
    smoothing = draws.posteriors[0].smoothing
    if smoothing is None:
        return reshuffle(draws.banded, correlation)
    variances = np.array([posterior.variances for posterior in draws.posteriors])  # (tau, horizon)
    deviations = np.sqrt(variances).ravel()
    curvatures = np.array([np.diag(1 / own) for own in variances])
    precisions = np.broadcast_to(smoothing.precision(0), curvatures.shape)
    # No bias term: these variances already count the criterion's raggedness, which smoothing averages away.
    covariance = through_prior(correlation * np.outer(deviations, deviations), curvatures, precisions, bias=False)
    widened = np.clip(widen(draws.banded, covariance), draws.table.grid[0], draws.table.grid[-1])
    return reshuffle(widened, covariance)


def _bounded_by_prior(table: CriterionTable, draws: Array) -> Iterator[str]:
    """A wider prior would move the band where the posterior has not died out near its ends."""
    lower, upper = table.grid[[0, -1]] if table.limits is None else np.moveaxis(table.limits, -1, 0)
    median = np.median(draws, axis=(0, 1))
    near_lower = draws <= (1 - _OUTER_SHARE) * lower + _OUTER_SHARE * median
    near_upper = draws >= (1 - _OUTER_SHARE) * upper + _OUTER_SHARE * median
    bounded = np.mean(near_lower | near_upper, axis=(0, 1)) > _MOST_OUTER_MASS
    if bounded.any():
        where = places(table.projection.response, table.taus, table.projection.horizons, bounded)
        yield (
            f"The prior's bounds, not the data, decide the band for {where}: the posterior has not died out at the "
            "ends of the grid, so the true uncertainty is larger than shown."
        )


def reported_draws(draft: Draft, draws: TableDraws, covariance: Array, settings: Settings) -> Array:
    """The draws behind the bands; of ``covariance`` over (tau, horizon), only the correlations are used."""
    reported = draws.raw.draws
    if settings.calibrated:
        reported = _calibrated(draws, correlations(covariance))
    draft.warn(_bounded_by_prior(draws.table, reported))
    return reported


def finish_posterior(
    draft: Draft, draws: Sequence[TableDraws], reported: Sequence[Array], settings: Settings
) -> Stored:
    priors = prior_sentence(draft.inputs.priors, draft.smooth, "uniform over a wide grid of responses")
    draft.lines.append(f"Quasi-likelihood: exp(-criterion / 2), with the moments' long-run variance. {priors}")
    second_run = None
    if any(each.has_second_run for each in draws):
        draft.lines.append(lighter_prior_sentence(undersmoothing(draft.smooth)))
        second_run = [each.banded for each in draws]
    raw = [each.raw.draws for each in draws]
    return draft.posterior(reported, raw, [each.raw.statistics for each in draws], settings, second_run)
