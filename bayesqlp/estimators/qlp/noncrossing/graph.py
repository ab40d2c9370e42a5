"""A non-crossing `QLP`'s PyMC model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_graph import (
    add_free_weights,
    add_joint_densities,
    add_likelihood,
    add_uncrossed,
    add_whitened_view,
    at_quantiles,
    in_data_units,
    standardised,
)
from bayesqlp.estimators.common.graph import add_responses, response_model
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.estimators.qlp.noncrossing.posteriors import noncrossing_posterior
from bayesqlp.estimators.qlp.posteriors import unknown_responses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import Axes

if TYPE_CHECKING:
    import pymc as pm


def weight_variable(model: SplineModel, response: int) -> tuple[str, Axes]:
    """The name and the axes of the variable with a response's weights, in the data's units."""
    projection = model.projection
    axes: Axes = {f"estimated_{response}": projection.horizons, "regressor": projection.names}
    return f"spline_weights_{response}", {**axes, "spline": np.arange(model.splines.size)}


def _add_reported(model: SplineModel, posterior: MonotonePosterior, response: int, free: Any) -> Any:
    """A response's standardised weights (horizon, regressor, spline), which cannot cross."""
    pymc = compat.pymc()
    name, axes = weight_variable(model, response)
    pymc.modelcontext(None).add_coords(axes)
    weights = add_uncrossed(posterior, response, free, f"_{response}")
    natural = pymc.Deterministic(name, in_data_units(posterior, response, weights), dims=tuple(axes))
    return standardised(posterior, response, natural)


def noncrossing_graph(problem: QLPProblem, solution: QLPSolution, calibration: str | None) -> "pm.Model":
    """The likelihood itself is calibrated, so the bare model is the reported one too."""
    cells = unknown_responses(problem, solution)
    columns = len(cells.states)
    posterior = noncrossing_posterior(problem, solution, calibrated=calibration != "none")
    models = solution.spline_models
    basis = models[0].splines(problem.inputs.taus)
    suffixes = [f"_{response}" for response in range(len(models))]
    with response_model(cells) as graph:
        free = [add_free_weights(posterior, response, suffix) for response, suffix in enumerate(suffixes)]
        add_joint_densities(posterior, free, suffixes)
        shocks = []
        for response, (model, own) in enumerate(zip(models, free, strict=True)):
            if calibration is None:
                add_whitened_view(posterior, response, own, suffixes[response])
            reported = _add_reported(model, posterior, response, own)
            add_likelihood(posterior, response, own, reported, suffixes[response])
            shocks.append(reported[:, -columns:])
        add_responses(cells, [at_quantiles(shock, basis).dimshuffle(0, 2, 1) for shock in shocks])
    return graph
