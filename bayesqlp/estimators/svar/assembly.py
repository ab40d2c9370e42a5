"""`QuantileSVAR`'s estimate, posterior and PyMC model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.moments import PRIOR_WIDTH
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.reporting import BY_TERM, Report
from bayesqlp.estimators.svar.chains import sample_laplace, sample_systems
from bayesqlp.results.responses import GRID
from bayesqlp.results.svar import SVAREstimate, SVARPosterior

if TYPE_CHECKING:
    from bayesqlp.estimators.svar.model import QuantileSVAR


def _report(model: "QuantileSVAR") -> Report:
    """For the responses' paths, which unlike the equations' coefficients may have an unknown impact."""
    order, every = model._ordering, np.arange(model.horizon + 1)
    later = order[order.index(model.shock) + 1 :]
    return Report(
        model, [replace(p, impact=None, horizons=every) if p.response in later else p for p in model._projections]
    )


def _paths(report: Report, values: Array) -> list[Array]:
    """(..., variable, tau, horizon from 0) as the report takes them."""
    order = report.model._ordering
    return [values[..., order.index(p.response), :, p.horizons[0] :] for p in report.projections]


def _by_response(model: "QuantileSVAR", values: Array) -> list[Array]:
    """(..., horizon, equation, regressor) as each response's (..., tau, horizon, regressor)."""
    split = values.reshape(*values.shape[:-2], len(model._ordering), len(model.quantiles), -1)
    return [split[..., model._ordering.index(name), :, :].swapaxes(-2, -3) for name in model._responses]


def _add_common(model: "QuantileSVAR", report: Report, coefficients: Array, mean: Array, mean_error: Array) -> None:
    mappings = np.repeat([p.natural_map()[0] for p in model._equations], len(model.quantiles), axis=0)
    own, estimates = Report(model, model._projections), _by_response(model, coefficients)
    own.add_coefficients(estimates, estimates, _by_response(model, model._joint.errors(mappings)))
    deviations = [
        model._mean.deviations[model._ordering.index(p.response)] * p.response_scale for p in model._projections
    ]
    first, shocks = model._equations[0], np.full(len(model._frame), np.nan)
    shocks[first.rows[first.used[0]]] = model._mean.shocks
    if isinstance(model.lags, str):
        tried: dict[str, Any] = {"lags": range(1, model.max_lags + 1), "difference": [0], "penalty": [0.0]}
        report.add_criterion(model.lags, tried, np.tile(model._information[:, None, None], (len(deviations), 1, 1, 1)))
    report.arrays |= own.arrays | {
        "innovation": ("date", np.append(np.nan, shocks[:-1])),
        "mean_irf": (("response", "horizon"), mean[:, 0]),
        "mean_error": (("response", "horizon"), mean_error[:, 0]),
        "error_deviation": ("response", deviations),
    }


def estimate(model: "QuantileSVAR") -> SVAREstimate:
    report, point, roots = _report(model), model._joint.point(), model._joint.roots()
    for kind in point:
        report.arrays[f"irf_{kind}"] = (GRID, report.responses(_paths(report, point[kind][0])))
        report.arrays[f"root_{kind}"] = (
            ("component", *GRID),
            report.responses(_paths(report, roots[kind]), deviations=True),
        )
    error = np.sqrt(np.sum(report.arrays["root_mean"][1] ** 2, axis=0))
    _add_common(model, report, model._joint.estimate, report.arrays["irf_mean"][1], error)
    paths = _paths(report, point[model.kind][0])
    method = (
        f"closed form, Proposition {1 + (model.criterion == 'gmm')}, with the mean SVAR's error by the delta method"
    )
    return SVAREstimate(*report.estimate(paths, paths, _paths(report, roots[model.kind]), None, method))


def posterior(model: "QuantileSVAR", settings: Settings) -> SVARPosterior:
    report, joint, settings = _report(model), model._joint, settings.able_for(model.priors)
    if model.criterion == "gmm":
        chains = sample_systems([system.posterior for system in joint.systems], settings)
        report.lines.append(
            f"Quasi-likelihood: exp(-L / 2) of the efficient GMM criterion. Priors: normal around the first step, "
            f"{PRIOR_WIDTH:g} standard errors wide."
        )
    else:
        chains = sample_laplace(model._posteriors(settings.sampler != "lte-literal"), model._ordering, settings)
        report.lines.append(f"Quasi-likelihood: asymmetric Laplace. {model._prior_sentence()}")
    report.lines.append("The mean SVAR enters through normal draws with its heteroskedasticity-robust covariance.")
    coefficients, first = chains.coefficients, report.first_sampled
    means = coefficients.mean(axis=(0, 1))
    noise = generator(settings.seed, "mean").standard_normal((*coefficients.shape[:2], *joint.mean.parameters.shape))
    parts = coefficients[:, :, 0], joint.direct(coefficients), means, noise
    raw = joint.draws(*parts, calibrated=False)
    reported = joint.draws(*parts, calibrated=True) if settings.calibrated else raw
    natural = {kind: report.responses(_paths(report, draws)) for kind, draws in reported.items()}
    for kind, draws in natural.items():
        report.arrays[f"irf_{kind}"] = (
            GRID,
            np.where(np.ptp(draws, axis=(0, 1)) == 0, draws[0, 0], draws.mean(axis=(0, 1))),
        )
    report.draws |= {kind: (GRID, natural[kind][..., first:]) for kind in ("qirf1", "qirf2")}
    report.draws["mean_irf"] = (("response", "horizon"), natural["mean"][..., 0, first:])
    if settings.keep_coefficients:
        kept = [
            p.natural(draws) for p, draws in zip(model._projections, _by_response(model, coefficients), strict=True)
        ]
        report.draws["coefficients_raw"] = (BY_TERM, np.stack(kept, axis=2)[..., first:, :])
    _add_common(model, report, means, report.arrays["irf_mean"][1], natural["mean"].std(axis=(0, 1), ddof=1))
    own, other = _paths(report, raw[model.kind]), _paths(report, raw["qirf1" if model.kind == "qirf2" else "qirf2"])
    return SVARPosterior(
        *report.posterior(_paths(report, reported[model.kind]), [own, own], chains.statistics, settings, other)
    )


def pymc_model(model: "QuantileSVAR") -> Any:
    pm, report, joint = compat.pymc(), _report(model), model._joint
    mean, count = joint.mean, len(model._ordering)
    with pm.Model(coords=report.axes(report.first_sampled)) as graph:
        if model.criterion == "gmm":
            systems = [add_moments(system.posterior, f"_{h}") for h, system in enumerate(joint.systems, 1)]
            coefficients = pm.math.stack(systems, axis=1).reshape((count, len(model.quantiles), model.horizon, -1))
        else:
            coefficients = pm.math.stack([add_check_loss(each, f"_{i}") for i, each in enumerate(model._posteriors())])
        root = joint.mean_root()
        parameters = mean.parameters + (pm.Normal("z_mean", shape=len(root))[:, None, None] * root).sum(axis=0)
        paths = mean.responses(parameters[None], coefficients[None, :, :, 0], model.horizon, pm.math.concatenate)[1][0]
        if model.kind == "qirf1":
            direct = (coefficients[..., mean.state[:count]] * parameters[-1, :count]).sum(axis=3)
            paths = pm.math.concatenate([paths[:, :, :1], direct], axis=2)
        responses = [paths[model._ordering.index(p.response)] * p.unit * model._size for p in model._projections]
        pm.Deterministic("irf", pm.math.stack(responses)[:, :, report.first_sampled :], dims=GRID)
    return graph
