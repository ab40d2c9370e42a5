"""`IVXQR`'s estimate, posterior and PyMC model, in the data's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibration import calibrate, reshuffle, widen
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior
from bayesqlp.bayes.diagnostics import diagnose
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.moments import PRIOR_WIDTH
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.sampling import sample_check_loss, sample_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import ConvergenceWarning, CoverageWarning, warn
from bayesqlp.estimators import laplace
from bayesqlp.estimators.ivx.regression import Fit, Regression, joint_covariance, with_constant
from bayesqlp.inference.density import powell_weights
from bayesqlp.results.posterior import posterior_groups
from bayesqlp.results.predictive import PredictiveEstimate, PredictivePosterior
from bayesqlp.solvers.simplex import check_loss, whitener

if TYPE_CHECKING:
    from bayesqlp.estimators.ivx.model import IVXQR

_SLOPES = ("tau", "predictor")


def _units(model: "IVXQR", names: Sequence[str] | None = None) -> Array:
    return np.array(
        [model._standardised[model.response][2] / model._standardised[name][2] for name in names or model.predictors]
    )


def _origin(model: "IVXQR", group: Sequence[str]) -> Array:
    """Where the predictors are zero, in standardised units."""
    return np.array([-model._standardised[name][1] / model._standardised[name][2] for name in group])


def _arrays(model: "IVXQR", **further: Any) -> xr.Dataset:
    """Every regression's slopes and covariances. Separate regressions fill the covariance's diagonal."""
    units, pairs = _units(model), list(zip(model._groups, model._regressions, strict=True))
    methods: dict[str, Callable[[Regression, Sequence[str]], Fit]] = {
        "wald": lambda regression, _: regression.estimate,
        "quick": lambda regression, _: regression.quick,
        "ordinary": lambda regression, _: regression.ordinary,
        "dequantiled": lambda regression, group: regression.dequantiled(_origin(model, group)),
    }
    fits = [
        [[method(each[q], group) for group, each in pairs] for q in range(len(model.quantiles))]
        for method in methods.values()
    ]
    _, center, scale = model._standardised[model.response]

    def by_predictor(value: Callable[[Regression, Sequence[str]], Any]) -> Array:
        return np.hstack(
            [[np.broadcast_to(value(regression, group), len(group)) for regression in each] for group, each in pairs]
        )

    arrays = {
        "slopes": (
            ("kind", *_SLOPES),
            [[np.concatenate([fit.slopes for fit in row]) * units for row in kind] for kind in fits],
        ),
        "covariance": (
            ("kind", *_SLOPES, "other"),
            [
                [linalg.block_diag(*(fit.covariance for fit in row)) * np.outer(units, units) for row in kind]
                for kind in fits
            ],
        ),
        "intercept": (
            _SLOPES,
            by_predictor(lambda r, g: center + scale * (r.estimate.intercept + _origin(model, g) @ r.estimate.slopes)),
        ),
        "endogeneity": (_SLOPES, by_predictor(lambda regression, _: regression.endogeneity)),
        "delta": (_SLOPES, by_predictor(lambda regression, _: regression.delta)),
        "root": (_SLOPES, by_predictor(lambda regression, _: regression.sample.roots)),
        "observations": (_SLOPES, by_predictor(lambda regression, _: len(regression.sample.y))),
    }
    return xr.Dataset(
        arrays | further, {"kind": list(methods), "tau": list(model.quantiles), "predictor": list(model.predictors)}
    )


def _unsolved(model: "IVXQR") -> list[str]:
    pairs = zip(model._groups, model._regressions, strict=True)
    cases = [f"{', '.join(group)} at tau = {each.tau:g}" for group, row in pairs for each in row if not each.solved]
    if not cases:
        return []
    message = (
        f"The IVX moments have no clear root for {'; '.join(cases[:4])}{'; ...' * (len(cases) > 4)}, so those "
        "slopes and their intervals are unreliable. The quick test does not depend on them."
    )
    warn(message, CoverageWarning)
    return [message]


def estimate(model: "IVXQR") -> PredictiveEstimate:
    lines = [*model._description(), "Confidence intervals: closed form, Proposition 3.1."]
    return PredictiveEstimate(model._record(lines, "closed form", {}, _unsolved(model)), _arrays(model), model._frame)


def _on_instruments(regression: Regression, flat: bool, whitened: bool = True) -> CheckLossPosterior:
    x, y, fit, tau = with_constant(regression.instruments), regression.sample.y, regression.quick, regression.tau
    mode, ones = np.append(fit.intercept, fit.slopes)[None], np.ones((1, x.shape[1]))
    residuals = y - mode @ x.T
    wide = LinearPrior("default", "Normal", np.linalg.inv(whitener(x)), 0 * ones, laplace.PRIOR_WIDTH * y.std() * ones)
    scale, density = check_loss(residuals, tau).mean(axis=1), powell_weights(residuals, np.array([tau])).mean(axis=1)
    return CheckLossPosterior(
        x, y[None], np.ones((1, len(y)), bool), tau, scale, density, mode, () if flat else (wide,), None, whitened
    )


def _chains(
    model: "IVXQR", group: Sequence[str], regressions: Sequence[Regression], settings: Settings
) -> tuple[Array, list[Any]]:
    """Slopes (chain, draw, tau, predictor) and each run's statistics."""
    names = [f"{', '.join(group)} at {regression.tau:g}" for regression in regressions]
    if model.criterion == "gmm":
        runs = sample_moments([regression.moment_posterior() for regression in regressions], names, settings)
        return np.concatenate([draws[..., 1:] for draws, _ in runs], axis=2), [statistics for _, statistics in runs]
    slopes, found, quiet = [], [], replace(settings, keep_coefficients=True, progress=False)
    for regression, name in zip(regressions, names, strict=True):
        run = sample_check_loss(
            [_on_instruments(regression, bool(model.priors), settings.sampler != "lte-literal")], quiet, name
        )
        assert run.coefficients is not None
        slopes.append(run.coefficients[:, :, :, 0, 1:] @ regression.to_slopes.T)
        found.append(run.statistics)
    return np.concatenate(slopes, axis=2), found


def posterior(model: "IVXQR", settings: Settings) -> PredictivePosterior:
    raw, reported, statistics = [], [], []
    for group, regressions in zip(model._groups, model._regressions, strict=True):
        draws, found = _chains(model, group, regressions, settings)
        covariance = joint_covariance([regression.estimate for regression in regressions])
        raw.append(draws)
        if settings.calibrated and model.criterion == "gmm":  # near a unit root, its skew is what makes it cover
            draws = reshuffle(widen(draws, covariance), covariance)
        elif settings.calibrated:
            draws = calibrate(draws, covariance)
        reported.append(draws)
        statistics += found
    slope, slope_raw = (np.concatenate(each, axis=3) * _units(model) for each in (reported, raw))
    axes: dict[str, Any] = {"tau": list(model.quantiles), "predictor": list(model.predictors)}
    groups = posterior_groups({"slope": (_SLOPES, slope), "slope_raw": (_SLOPES, slope_raw)}, axes, statistics)
    checks, verdict, warnings = diagnose([slope_raw], axes, "slope", groups["sample_stats"], settings)
    for warning in warnings:
        warn(warning, ConvergenceWarning)
    warnings += _unsolved(model)
    likelihood = f"exp(-criterion / 2) of the IVX moments. Priors: {PRIOR_WIDTH:g} standard errors around the fit."
    if model.criterion == "laplace":
        likelihood = f"asymmetric Laplace on the instruments. Priors: {'flat' if model.priors else 'wide, normal'}."
    lines = [
        *model._description(),
        f"Quasi-likelihood: {likelihood}",
        settings.calibration_sentence(),
        settings.sentence(),
        verdict,
    ]
    record = model._record(
        lines, "calibrated" if settings.calibrated else "uncalibrated", settings.recorded(), warnings
    )
    return PredictivePosterior(record, _arrays(model, **checks.variables), model._frame, groups)


def pymc_model(model: "IVXQR") -> Any:
    pm = compat.pymc()

    def slopes(regression: Regression, suffix: str) -> Any:
        if model.criterion == "gmm":
            return add_moments(regression.moment_posterior(), suffix)[0, 1:]
        return pm.math.dot(
            regression.to_slopes, add_check_loss([_on_instruments(regression, bool(model.priors))], suffix)[0, 0, 1:]
        )

    with pm.Model(coords={"tau": list(model.quantiles), "predictor": list(model.predictors)}) as graph:
        groups = [
            pm.math.stack([slopes(each, f"_{g}_{q}") for q, each in enumerate(group)])
            for g, group in enumerate(model._regressions)
        ]
        pm.Deterministic("slope", pm.math.concatenate(groups, axis=1) * _units(model), dims=_SLOPES)
    return graph
