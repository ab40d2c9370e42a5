"""A non-crossing `QLP`'s PyMC model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.calibration import Calibration
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_graph import (
    add_monotone_densities,
    add_weights,
    add_whitened_weights,
    at_quantiles,
    in_data_units,
    standardised,
)
from bayesqlp.estimators.common.graph import add_responses, response_model
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.spline_fit import SplineFit
from bayesqlp.estimators.qlp.noncrossing.posteriors import monotone_posteriors, recentring
from bayesqlp.estimators.qlp.posteriors import unknown_responses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import Axes

if TYPE_CHECKING:
    import pymc as pm


def weight_variable(fit: SplineFit, response: int) -> tuple[str, Axes]:
    """The name and the axes of the variable with a response's weights, in the data's units."""
    projection = fit.projection
    axes: Axes = {f"estimated_{response}": projection.horizons, "regressor": projection.names}
    return f"spline_weights_{response}", {**axes, "spline": np.arange(fit.splines.size)}


def _add_response(fit: SplineFit, posterior: MonotonePosterior, response: int, hides_whitening: bool) -> Any:
    """Its standardised weights (horizon, regressor, spline)."""
    pymc = compat.pymc()
    name, axes = weight_variable(fit, response)
    pymc.modelcontext(None).add_coords(axes)
    drawn = (add_weights if hides_whitening else add_whitened_weights)(posterior, f"_{response}")
    weights = standardised(posterior, pymc.Deterministic(name, in_data_units(posterior, drawn), dims=tuple(axes)))
    add_monotone_densities(posterior, weights, f"_{response}")
    return weights


def _recentred(shocks: Sequence[Any], shapes: Sequence[tuple[int, ...]], calibration: Calibration) -> list[Any]:
    reported = calibration.reported(compat.pymc().math.concatenate([shock.ravel() for shock in shocks]))
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    return [reported[end - np.prod(shape) : end].reshape(shape) for end, shape in zip(ends, shapes, strict=True)]


def noncrossing_graph(problem: QLPProblem, solution: QLPSolution, calibration: str | None) -> "pm.Model":
    """The bare model is that of ``irf_raw``: it has the calibrated likelihood, but no map to the reported responses."""
    calibrated = calibration == "sandwich"
    cells = unknown_responses(problem, solution)
    columns = len(cells.states)
    posteriors = monotone_posteriors(problem, solution, calibrated=calibration != "none")
    basis = solution.spline_fits[0].splines(problem.inputs.taus)
    with response_model(cells) as model:
        pairs = enumerate(zip(solution.spline_fits, posteriors, strict=True))
        shocks = [_add_response(*pair, response, calibrated)[:, -columns:] for response, pair in pairs]
        if calibrated:
            moved = recentring(problem, solution, posteriors)
            give_warnings(moved.warnings)
            shocks = _recentred(shocks, [center[:, -columns:].shape for center in moved.centers], moved.calibration)
        add_responses(cells, [at_quantiles(shock, basis).dimshuffle(0, 2, 1) for shock in shocks])
    return model
