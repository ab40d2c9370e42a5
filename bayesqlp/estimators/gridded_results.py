"""From tabulated criteria to a result's parts and a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.bayes.tabulated_graph import add_tabulated
from bayesqlp.errors import CoverageWarning
from bayesqlp.estimators.gridded import Sampled, Table, sample_table
from bayesqlp.estimators.reporting import Parts, Report
from bayesqlp.results.responses import GRID, places


def add_smoothing(report: Report, tables: Sequence[Table]) -> None:
    smooth = report.model.smooth
    if smooth is None:
        return
    report.lines += [smooth._sentence(table.projection.response, table.penalty, table.difference) for table in tables]
    report.add_smoothing([table.penalty for table in tables], [table.difference for table in tables])
    if smooth._criterion:
        tried = {"lags": [report.model._lag_length], **tables[0].tried}
        report.add_criterion(smooth._criterion, tried, np.array([table.values for table in tables])[:, None])


def _posteriors(report: Report, table: Table, whitened: bool = True) -> list[TabulatedPosterior]:
    return table.posteriors((report.model.priors or {}).get("irf"), report.model._size, whitened)


def pymc_model(report: Report, tables: Sequence[Table]) -> Any:
    pm = compat.pymc()
    with pm.Model(coords=report.axes(report.first_sampled)) as graph:
        responses = []
        for index, table in enumerate(tables):
            values = add_tabulated(_posteriors(report, table), f"_{index}" if len(tables) > 1 else "")
            if table.projection.known is not None and report.first_sampled == 0:
                values = pm.math.concatenate([np.full((len(table.taus), 1), table.projection.known), values], axis=1)
            responses.append(values * table.projection.unit * report.model._size)
        pm.Deterministic("irf", pm.math.stack(responses), dims=GRID)
    return graph


def sample(report: Report, table: Table, settings: Settings) -> Sampled:
    posteriors = _posteriors(report, table, settings.sampler != "lte-literal")
    return sample_table(table, posteriors, settings, report.model._undersmooth)


def reported(report: Report, table: Table, run: Sampled, covariance: Array, settings: Settings) -> Array:
    """The draws behind the bands; of ``covariance`` over (tau, horizon), only the correlations are used."""
    deviations = np.sqrt(np.diag(covariance))
    draws = run.calibrated(covariance / np.outer(deviations, deviations)) if settings.calibrated else run.raw
    if (bounded := table.at_bounds(draws)).any():
        where = places(table.projection.response, table.taus, table.projection.horizons, bounded)
        report.caution(
            f"The prior's bounds, not the data, decide the band for {where}: the posterior has not died out at the "
            "ends of the grid, so the true uncertainty is larger than shown.",
            CoverageWarning,
        )
    return draws


def posterior(report: Report, runs: Sequence[Sampled], draws: Sequence[Array], settings: Settings) -> Parts:
    priors = report.model._prior_sentence("uniform over a wide grid of responses")
    report.lines.append(f"Quasi-likelihood: exp(-criterion / 2), with the moments' long-run variance. {priors}")
    chains = [[run.raw for run in runs], [run.banded for run in runs]]
    return report.posterior(draws, chains, [run.statistics for run in runs], settings)
