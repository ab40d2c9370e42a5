"""The quasi-posterior exp(-(criterion + penalty) / 2) of a `CriterionTable`, before and after calibration."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr

from bayesqlp._types import Array
from bayesqlp.bayes.calibration import through_prior
from bayesqlp.bayes.check_loss import LinearPrior, Smoothing
from bayesqlp.bayes.marginals import BODY, INDEPENDENT_DRAWS, JoinedMarginals, pilot_quantiles, stretched, with_tails
from bayesqlp.bayes.marginals_graph import add_joined_marginals
from bayesqlp.bayes.pilot import pilot_run
from bayesqlp.bayes.sampling import sample_marginals, sample_tabulated
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior, own_quantiles
from bayesqlp.bayes.tabulated_graph import add_tabulated
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.criterion_table import CriterionTable, best_paths
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.graph import add_responses, response_model
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.laplace import suffixes
from bayesqlp.estimators.common.matching_prior import under_matching_prior
from bayesqlp.estimators.common.path_draws import PathDraws
from bayesqlp.estimators.common.smooth import Smooth, undersmoothing
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.inference.longrun import correlations
from bayesqlp.results.frames import places
from bayesqlp.solvers.roughness import band_roughness

if TYPE_CHECKING:
    import pymc as pm

_SWEEPS = 25  # per draw; a sweep only looks values up
_PRIOR_SWEEPS = 8  # per draw of the calibrated model, each of whose moves may change every cell
_PILOT_DRAWS = 4000
SCALE = 2.0  # the log density is minus the criterion over this
_OUTER_SHARE = 0.2  # of the way from a prior's bound to the posterior's median
_MOST_OUTER_MASS = 0.03


@dataclass(frozen=True)
class Tables:
    """All that the posterior needs of an estimator whose criterion is tabulated. Lists run over the responses."""

    cells: UnknownResponses
    tables: Sequence[CriterionTable]
    priors: Mapping[str, object]
    smooth: Smooth | None


def table_posteriors(tables: Tables, response: int, whitened: bool = True) -> list[TabulatedPosterior]:
    """One for each quantile. Under flat priors, its mode on the grid is the frequentist estimate."""
    table = tables.tables[response]
    chosen = tables.cells.prior(tables.priors.get("irf"))
    smoothing = Smoothing({0: table.roughness}, table.penalty, SCALE) if table.penalty > 0 else None
    posteriors = []
    for q, (own_places, mode) in enumerate(zip(tables.cells.places(response), best_paths(table), strict=True)):
        prior = None
        if chosen.informative:
            prior = LinearPrior("irf", [0], tables.cells.to_responses(response), chosen.at(own_places.T))
        tau = float(table.taus[q])
        posteriors.append(TabulatedPosterior.of(tau, table.grid, table.moments[q], mode, prior, smoothing, whitened))
    return posteriors


class _Marginals(NamedTuple):
    """One response's, without the user's prior and under the lighter roughness prior of calibrated bands."""

    quantiles: Array  # (tau, horizon, knot), at the normal scores `BODY`
    variances: Array  # (tau, horizon), without smoothing
    precision: Array  # (horizon, horizon), of the roughness prior; zero if there is none
    warnings: list[str]


def _marginals(table: CriterionTable, undersmooth: float) -> _Marginals:
    path = band_roughness(table.projection.horizon, table.difference, table.projection.known)
    smoothing = None
    if table.penalty > 0 and len(path.rows):
        smoothing = Smoothing({0: path}, table.penalty / undersmooth, SCALE)
    posteriors = [
        TabulatedPosterior.of(float(tau), table.grid, moments, mode, None, smoothing)
        for tau, moments, mode in zip(table.taus, table.moments, best_paths(table), strict=True)
    ]
    variances = np.array([posterior.variances for posterior in posteriors])
    if smoothing is None:
        quantiles = np.array([own_quantiles(table.grid, moments, None, ndtr(BODY)) for moments in table.moments])
        return _Marginals(quantiles, variances, np.zeros((variances.shape[1],) * 2), [])

    name = table.projection.response
    draws, warnings = pilot_run(
        lambda settings: sample_tabulated(posteriors, settings, name).draws, name, _PILOT_DRAWS, _SWEEPS
    )
    return _Marginals(pilot_quantiles(draws).reshape(*variances.shape, -1), variances, smoothing.precision(0), warnings)


# From each response's standardised path (tau, horizon) to the estimates' covariance over all their cells.
Covariance = Callable[[Sequence[Array]], Array]


def _calibrated(tables: Tables, covariance_at: Covariance) -> tuple[JoinedMarginals, list[str]]:
    """Each horizon's criterion is scaled by its long-run variance already; only their dependence is missing."""
    marginals = [_marginals(under_matching_prior(table), undersmoothing(tables.smooth)) for table in tables.tables]
    correlation = correlations(covariance_at([own.quantiles[..., len(BODY) // 2] for own in marginals]))
    deviations = np.sqrt(np.concatenate([own.variances.ravel() for own in marginals]))
    curvatures = [np.diag(1 / variances) for own in marginals for variances in own.variances]
    precisions = [own.precision for own in marginals for _ in own.variances]
    # No bias term: these variances already count the criterion's raggedness, which smoothing averages away.
    covariance = through_prior(correlation * np.outer(deviations, deviations), curvatures, precisions, bias=False)

    natural = []
    for response, (table, own) in enumerate(zip(tables.tables, marginals, strict=True)):
        quantiles = own.quantiles.reshape(-1, len(BODY))
        if own.precision.any():
            quantiles = stretched(quantiles, np.diag(covariance)[tables.cells.places(response).ravel()], least=1)
        whole = with_tails(quantiles, table.grid[0], table.grid[-1])
        natural.append(np.sort(whole * tables.cells.to_responses(response).item(), axis=1))
    name, variable = tables.cells.variable(tables.cells.prior(tables.priors.get("irf")))
    posterior = JoinedMarginals(np.concatenate(natural), correlations(covariance), name, variable)
    return posterior, [warning for own in marginals for warning in own.warnings] + posterior.warnings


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


def warn_of_bounds(draft: Draft, tables: Tables, draws: PathDraws) -> None:
    for table, paths in zip(tables.tables, draws.reported, strict=True):
        draft.warn(_bounded_by_prior(table, paths))


def sample_tables(tables: Tables, covariance_at: Covariance, settings: Settings) -> PathDraws:
    if settings.sampler == "nuts":
        raise SpecificationError(
            "NUTS cannot sample a bounded criterion with several modes. Use sampler='lte', or criterion='laplace'."
        )
    chosen = settings.able_for(tables.priors)
    settings = replace(chosen, thin=chosen.sweeps(_SWEEPS))
    runs = [
        sample_tabulated(table_posteriors(tables, response, settings.whitened), settings, table.projection.response)
        for response, table in enumerate(tables.tables)
    ]
    raw = [run.draws for run in runs]
    if not settings.calibrated:
        return PathDraws(raw, raw, [run.statistics for run in runs], settings)
    posterior, warnings = _calibrated(tables, covariance_at)
    run = sample_marginals(posterior, replace(chosen, thin=chosen.sweeps(_PRIOR_SWEEPS)))
    reported = [shock[..., 0, :] for shock in tables.cells.shocks(run.draws)]
    lines = [] if posterior.prior.informative else [INDEPENDENT_DRAWS]
    return PathDraws(reported, raw, [run.statistics], settings, warnings, lines)


def table_graph(tables: Tables, covariance_at: Covariance, calibrated: bool) -> "pm.Model":
    cells = tables.cells
    with response_model(cells) as model:
        if calibrated:
            posterior, warnings = _calibrated(tables, covariance_at)
            give_warnings(warnings)
            shocks = cells.shocks(add_joined_marginals(posterior))
        else:
            named = enumerate(suffixes(len(tables.tables)))
            shocks = [add_tabulated(table_posteriors(tables, response), suffix)[:, None] for response, suffix in named]
        add_responses(cells, shocks)
    return model
