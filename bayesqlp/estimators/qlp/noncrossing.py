"""`QLP` with coefficients that are I-spline functions of tau, so that a horizon's quantiles cannot cross."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibration import calibrate
from bayesqlp.bayes.monotone import MonotonePosterior, Shrinkage
from bayesqlp.bayes.monotone_graph import add_monotone
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import CoverageWarning
from bayesqlp.estimators.curves import Curves
from bayesqlp.estimators.qlp.regression import Regression
from bayesqlp.estimators.reporting import BY_TERM, Report
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.projected import FORECAST_DRAWS, ProjectionEstimate, ProjectionPosterior
from bayesqlp.results.responses import GRID
from bayesqlp.solvers.monotone import monotone_fit
from bayesqlp.solvers.roughness import Roughness, band_roughness

if TYPE_CHECKING:
    from bayesqlp.estimators.qlp.model import QLP

_SPLINED = ("response", "spline", "horizon")


@dataclass(frozen=True)
class Response:
    curves: Curves
    regression: Regression  # holds the penalty that ordinary SQLP selected

    def rough(self, for_bands: bool = False) -> dict[int, Roughness]:
        """The penalised paths; ``for_bands``, the lighter penalty that all calibrated bands use."""
        penalty, projection = self.regression.penalty, self.curves.projection
        if penalty is None or not self.regression.size:
            return {}
        if not for_bands:
            return penalty.paths(projection)
        path = band_roughness(projection.horizon, penalty.difference, projection.known)
        return {projection.x.shape[1] - 1: path} if len(path.rows) else {}

    def fit(self, undersmooth: float | None = None) -> Array:
        """With ``undersmooth``, the fit that bands surround."""
        if not (rough := self.rough(undersmooth is not None)):
            return self.curves.constrained
        return monotone_fit(self.curves.problem, rough=rough, size=self.regression.size / (undersmooth or 1))

    @cached_property
    def joint(self) -> Array:
        """The covariance over (horizon, spline) of the shock's weights.

        Each horizon has its own sandwich. Between horizons, all shapes get the correlation of the mean over tau,
        since a few hundred rows cannot tell them apart; it is shrunk a little, to be safely positive definite.
        """
        curves, problem, size = self.curves, self.curves.problem, self.curves.splines.size
        signs = np.zeros(problem.y.shape)
        for row, used, residuals in zip(signs, problem.used, curves.residuals, strict=True):
            row[used] = np.mean(problem.taus - (residuals < 0), axis=1)
        correlation = 0.98 * np.atleast_2d(np.corrcoef(signs)) + 0.02 * np.eye(len(signs))
        frame, roots = curves.splines.root, []
        for own in curves.robust_covariances[:, -size:, -size:]:
            values, vectors = np.linalg.eigh(frame @ own @ frame.T)
            roots.append(np.linalg.solve(frame, (vectors * np.sqrt(values)) @ vectors.T))
        return linalg.block_diag(*roots) @ np.kron(correlation, np.eye(size)) @ linalg.block_diag(*roots).T

    def errors(self, taus: Array) -> Array:
        """Standard errors (tau, horizon, regressor) in the data's units."""
        curves, basis = self.curves, self.curves.splines(taus)
        blocks = curves.natural_covariances(curves.robust_covariances)[curves.projection.horizons]
        return np.sqrt(np.einsum("qa,hkab,qb->qhk", basis, blocks, basis))

    def posterior(self, calibrated: bool, undersmooth: float) -> MonotonePosterior:
        """Calibrated, it has the lighter roughness prior of all calibrated bands."""
        curves, problem, rough = self.curves, self.curves.problem, self.rough(calibrated)
        p, taus = problem.shape[1], len(problem.taus)
        rate = self.regression.size / (
            taus * problem.losses(curves.optimum).mean() * (undersmooth if calibrated else 1)
        )
        rows, targets, rates = np.zeros((0, curves.optimum.size)), np.zeros(0), np.zeros(0)
        for k, path in rough.items():
            rows = np.vstack([rows, np.kron(path.rows, np.kron(np.eye(p)[k], problem.basis))])
            targets, rates = (
                np.append(targets, path.targets.repeat(taus)),
                np.append(rates, rate * path.weights.repeat(taus)),
            )
        covariances, joint = (curves.robust_covariances, self.joint) if calibrated else (None, None)
        prior = Shrinkage(rows[:, None], targets[:, None], rates)
        return MonotonePosterior(problem, curves.optimum, curves.hessians, covariances, prior, joint)


def _at_taus(model: "QLP", weights: Array) -> Array:
    """From (..., horizon, regressor, spline) to (..., tau, horizon, regressor)."""
    return np.moveaxis(weights @ model._curves[0].curves.splines(model._taus).T, -1, -3)


def _add_weights(
    report: Report, model: "QLP", points: list[Array], centers: list[Array], spreads: list[Array], normal: bool
) -> None:
    """The shock's weights, from which results read the response at any tau; and the constraints' verdict."""
    for name, values in (("weights", points), ("center", centers), ("spread", spreads)):
        natural = []
        for projection, own in zip(report.projections, values, strict=True):
            paths = own.swapaxes(-1, -2)
            natural.append(report.response(projection, paths, deviations=True))
            natural[-1][..., 0, :] = report.response(
                projection, paths[..., 0, :], deviations=normal and name == "spread"
            )
        report.arrays[f"irf_{name}"] = ("irf_part",) * (name == "spread") + _SPLINED, np.stack(natural, axis=-3)
    for each in model._curves:
        if (rejected := each.curves.rejected).any():
            remedy = "; region='data' restricts them less" * (model.region == "simplex")
            report.caution(
                f"The data reject the non-crossing constraints for {each.curves.projection.response!r} at "
                f"{rejected.sum()} horizons. They flatten how responses vary over tau, and bands do not allow for "
                f"that{remedy}.",
                CoverageWarning,
            )


def estimate(model: "QLP", report: Report) -> ProjectionEstimate:
    responses = model._curves
    fits = [each.fit() for each in responses]
    centers = [each.fit(model._undersmooth) for each in responses]
    basis, errors = responses[0].curves.splines(model._taus), [each.errors(model._taus) for each in responses]
    most = max(len(each.joint) for each in responses)
    roots = [
        np.pad(symmetric_root(r.joint), [(0, most - len(r.joint)), (0, 0)]).reshape(most, -1, basis.shape[1])
        for r in responses
    ]
    fitted, lighter = ([_at_taus(model, weights) for weights in each] for each in (fits, centers))
    report.add_coefficients(fitted, lighter, errors)
    _add_weights(report, model, [w[:, -1] for w in fits], [w[:, -1] for w in centers], roots, normal=True)
    natural = [each.curves.natural(weights) for each, weights in zip(responses, fits, strict=True)]
    report.arrays["weights"] = ("kept", "response", "horizon", "term", "spline"), np.array([natural])
    paths = [[each[..., -1] for each in values] for values in (fitted, lighter)]
    method = "closed form, from the composite loss's sandwich with serially dependent scores"
    spreads = [basis @ root.swapaxes(1, 2) for root in roots]
    return ProjectionEstimate(*report.estimate(paths[0], paths[1], spreads, None, method))


def _recentred(draws: Array, center: Array, response: Response) -> Array:
    """The shock's weights (chain, draw, horizon, spline)."""
    mapped = calibrate(draws.reshape(*draws.shape[:2], 1, -1), response.joint).reshape(draws.shape)
    return center[:, -1] + mapped - mapped.mean(axis=(0, 1))


def posterior(model: "QLP", report: Report, settings: Settings) -> ProjectionPosterior:
    settings, responses = settings.for_rounds(), model._curves
    posteriors = [each.posterior(settings.calibrated, model._undersmooth) for each in responses]
    runs = sample_monotone(posteriors, model._responses, settings)
    flat = [draws.reshape(-1, *draws.shape[2:]) for draws, _ in runs]
    means, kept, errors = [draws.mean(axis=0) for draws in flat], [], []
    for each, draws, mean in zip(responses, flat, means, strict=True):
        some = draws[:: -(-len(draws) // FORECAST_DRAWS)]
        kept.append(each.curves.natural(np.concatenate([mean[None], some])))
        errors.append((_at_taus(model, some) @ each.curves.projection.natural_map()[0].T).std(axis=0))
    report.arrays["weights"] = ("kept", "response", "horizon", "term", "spline"), np.stack(kept, axis=1)
    raw = shocks = [draws[..., -1, :] for draws, _ in runs]
    if settings.calibrated:
        means = [each.fit(model._undersmooth) for each in responses]
        shocks = [_recentred(*parts) for parts in zip(raw, means, responses, strict=True)]
        report.lines.append(
            "Most of the volume inside the constraints is where quantiles respond alike, which flattens irf_raw. The "
            "reported draws are moved to the best non-crossing fit, and given its sampling covariance."
        )
    centers, points = [_at_taus(model, mean) for mean in means], [mean[:, -1] for mean in means]
    report.add_coefficients(
        centers, centers, [each.errors(model._taus) for each in responses] if settings.calibrated else errors
    )
    _add_weights(report, model, points, points, [np.concatenate(draws) for draws in shocks], normal=False)
    smooth = ""
    if model.smooth is not None:
        lighter = f", with the penalty divided by {model._undersmooth:g}, from horizon 2 on" * settings.calibrated
        smooth = f", and Laplace on the penalised differences{lighter}"
    report.lines.append(f"Quasi-likelihood: composite asymmetric Laplace. Priors: flat within the constraints{smooth}.")
    if settings.keep_coefficients:
        natural = [each.curves.natural(draws) for each, (draws, _) in zip(responses, runs, strict=True)]
        report.draws["coefficients_raw"] = (
            BY_TERM,
            _at_taus(model, np.stack(natural, axis=2))[..., report.first_sampled :, :],
        )
    basis = responses[0].curves.splines(model._taus)
    reported, sampled = ([basis @ draws.swapaxes(2, 3) for draws in each] for each in (shocks, raw))
    return ProjectionPosterior(*report.posterior(reported, [sampled, sampled], [found for _, found in runs], settings))


def pymc_model(model: "QLP", report: Report) -> Any:
    pm, paths = compat.pymc(), []
    with pm.Model(coords=report.axes(report.first_sampled)) as graph:
        for index, each in enumerate(model._curves):
            projection, basis = each.curves.projection, each.curves.splines(model._taus)
            path = pm.math.dot(basis, add_monotone(each.posterior(True, model._undersmooth), f"_{index}")[:, -1].T)
            if projection.known is not None and report.first_sampled == 0:
                path = pm.math.concatenate([np.full((len(basis), 1), projection.known), path], axis=1)
            paths.append(path * projection.unit * model._size)
        pm.Deterministic("irf", pm.math.stack(paths), dims=GRID)
    return graph
