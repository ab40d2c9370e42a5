"""`SQVAR`'s estimate, posterior and PyMC model, put together from those of its equations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import run_tasks
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.diagnostics import diagnose
from bayesqlp.bayes.monotone_graph import add_monotone
from bayesqlp.bayes.sampling import sample_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.projection import lagged_table
from bayesqlp.errors import ConvergenceWarning, CoverageWarning, warn
from bayesqlp.estimators.curves import Curves
from bayesqlp.estimators.sqvar.equation import fit_equation, quasi_posterior
from bayesqlp.inference.copula import Copula
from bayesqlp.inference.quantile_var import System, uniforms
from bayesqlp.results.posterior import posterior_groups
from bayesqlp.results.system import SystemEstimate, SystemPosterior

if TYPE_CHECKING:
    from bayesqlp.estimators.sqvar.model import SQVAR

_AT_TAUS, _AS_WEIGHTS = ("coefficient", "tau"), ("coefficient", "spline")


def _axes(model: "SQVAR") -> dict[str, Any]:
    pairs = [(each.projection.response, term) for each in model._equations for term in each.projection.names]
    names = [f"{response} ~ {term}" for response, term in pairs]
    return {"coefficient": names, "tau": list(model.quantiles), "spline": range(model._equations[0].splines.size)}


def _stacked(model: "SQVAR", weights: Sequence[Array]) -> Array:
    """(..., coefficient, spline) in the data's units, from each equation's standardised weights."""
    pairs = zip(model._equations, weights, strict=True)
    return np.concatenate([curves.natural(each)[..., 0, :, :] for curves, each in pairs], axis=-2)


def _each(model: "SQVAR", function: Any, label: str, n_jobs: int, progress: bool | None, *more: Any) -> list[Any]:
    tasks = [(curves, *more) for curves in model._equations]
    return list(run_tasks(function, tasks, total=len(tasks), label=label, n_jobs=n_jobs, progress=progress))


def _common(model: "SQVAR", weights: Array, rejected: Sequence[bool]) -> tuple[xr.Dataset, list[str], list[str]]:
    """What follows from a system's weights: arrays, sentences and warnings."""
    names, values = list(model.variables), model._frame.to_numpy()
    rows = [
        (i, names.index(column) if lag else 0, lag)
        for i, curves in enumerate(model._equations)
        for column, lag in [("", 0), *curves.projection.terms]
    ]
    bounds = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    system = System(weights, np.array(rows), bounds, model.lags, model._equations[0].splines)
    x, y, dates = lagged_table(values, model.lags)
    ranks = np.full(values.shape, np.nan)
    ranks[dates] = np.transpose([system.splines.ranks(*pair) for pair in zip(system.curves(x), y.T, strict=True)])
    copula = Copula.fit(model.copula, ranks[dates])
    drawn = copula.ranks(uniforms(4096, 1, len(names), np.random.default_rng(0))[0])
    stability = system.stability(drawn, np.nanstd(values, axis=0))
    arrays = {
        "weights": (_AS_WEIGHTS, weights),
        "terms": (("coefficient", "part"), system.terms),
        "ranks": (("date", "response"), ranks),
        "correlation": (("response", "other"), copula.correlation),
        "degrees": copula.degrees,
    }
    degrees = f" with {copula.degrees:.1f} degrees of freedom" if np.isfinite(copula.degrees) else ""
    root = stability["mean_square_root"]
    lines = [f"Copula: {model.copula}{degrees}. Largest root in mean square: {root:.3f}."]
    warnings = []
    if root >= 1:
        warnings.append(
            f"The fitted VAR is not stationary: its root in mean square is {root:.3f}. Difference the data."
        )
    if any(rejected):
        which = ", ".join(name for name, is_rejected in zip(names, rejected, strict=True) if is_rejected)
        remedy = "region='data' restricts them less" if model.region == "simplex" else "The quantiles are not linear"
        warnings.append(
            f"The data reject the non-crossing constraints for {which}. They flatten how the slopes vary over tau, and "
            f"bands do not allow for that. {remedy}."
        )
    for warning in warnings:
        warn(warning, CoverageWarning)
    return xr.Dataset(arrays | stability, _axes(model) | {"response": names}), lines, warnings


def estimate(model: "SQVAR", n_jobs: int, progress: bool | None) -> SystemEstimate:
    penalties = None if model.penalty == "bic" else _options.listed(model.penalty)
    fits = _each(model, fit_equation, "Fitting", n_jobs, progress, penalties)
    weights = _stacked(model, [fit.weights for fit in fits])
    arrays, lines, warnings = _common(model, weights, [fit.rejected for fit in fits])
    blocks = [fit.covariances(curves) for fit, curves in zip(fits, model._equations, strict=True)]
    active = weights.any(axis=1)
    arrays["covariance"] = (*_AS_WEIGHTS, "other_spline"), np.concatenate(blocks)
    arrays["tried"] = ("response", "candidate"), [fit.penalties for fit in fits]
    arrays["criterion"] = ("response", "candidate"), [fit.criteria for fit in fits]
    arrays["penalty"] = "response", [fit.penalties[fit.chosen] for fit in fits]
    ends = dict.fromkeys(f"{float(end):.3g}" for end in (arrays["penalty"].min(), arrays["penalty"].max()))
    slopes = len(weights) - len(fits)
    if any(0 < fit.chosen == len(fit.penalties) - 1 and fit.weights[0, 1:].any() for fit in fits):
        lines.append("BIC chose the largest penalty that was tried; a larger one may drop more lags.")
    lines += [
        f"Group SCAD: penalty {' to '.join(ends)}{' (by BIC)' * (len(fits[0].penalties) > 1)}, which keeps "
        f"{active.sum() - len(fits)} of {slopes} lags.",
        "Confidence bands: closed form, Theorem 4.3. They ignore the selection: a dropped lag has none, and if it "
        "belonged, the others miss too. Publish the credible bands.",
    ]
    return SystemEstimate(
        model._record([*model._description(), *lines], "closed form", {}, warnings), arrays, model._frame
    )


def _prepared(curves: Curves) -> bool:
    return bool(curves.rejected[0])


def posterior(model: "SQVAR", settings: Settings) -> SystemPosterior:
    settings = settings.for_rounds()
    rejected = _each(model, _prepared, "Preparing", settings.n_jobs, settings.progress)
    posteriors = [quasi_posterior(curves, model._shrinkage, settings.calibrated) for curves in model._equations]
    runs = sample_monotone(posteriors, model.variables, settings)
    weights, axes = _stacked(model, [draws for draws, _ in runs]), _axes(model)
    values = weights @ model._equations[0].splines(np.array(model.quantiles)).T
    variables = {"theta": (_AT_TAUS, values), "spline_weights": (_AS_WEIGHTS, weights)}
    groups = posterior_groups(variables, axes, [statistics for _, statistics in runs])
    checked = {name: axes[name] for name in _AT_TAUS}
    checks, verdict, failures = diagnose([values], checked, "theta", groups["sample_stats"], settings)
    for warning in failures:
        warn(warning, ConvergenceWarning)
    arrays, lines, warnings = _common(model, weights.mean(axis=(0, 1)), rejected)
    if model.region == "data":
        warnings.append(
            "With region='data' the posterior leans towards slopes that are alike at all quantiles, and its bands can "
            "miss a strong asymmetry. Compare them with those of fit()."
        )
        warn(warnings[-1], CoverageWarning)
    prior = f"group Laplace with shrinkage {model._shrinkage:g}" if model._shrinkage else "flat"
    lines += [
        f"Quasi-likelihood: composite asymmetric Laplace. Priors: {prior}, within the constraints.",
        settings.calibration_sentence(),
        settings.sentence(),
        verdict,
    ]
    band = "calibrated" if settings.calibrated else "uncalibrated"
    record = model._record([*model._description(), *lines], band, settings.recorded(), [*warnings, *failures])
    return SystemPosterior(record, arrays.merge(checks), model._frame, groups)


def pymc_model(model: "SQVAR") -> Any:
    pm, natural = compat.pymc(), []
    with pm.Model(coords=_axes(model)) as graph:
        for index, curves in enumerate(model._equations):
            weights = add_monotone(quasi_posterior(curves, model._shrinkage, calibrated=True), f"_{index}")[0]
            offset = curves.natural(np.zeros(curves.problem.shape))[0]
            natural.append(pm.math.dot(curves.projection.natural_map()[0], weights) + offset)
        stacked = pm.Deterministic("spline_weights", pm.math.concatenate(natural), dims=_AS_WEIGHTS)
        pm.Deterministic("theta", pm.math.dot(stacked, curves.splines(np.array(model.quantiles)).T), dims=_AT_TAUS)
    return graph
