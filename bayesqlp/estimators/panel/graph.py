"""A `PanelQLP`'s PyMC model."""

from typing import TYPE_CHECKING

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.variables_graph import dimension
from bayesqlp.estimators.common.graph import calibrated_graph, uncalibrated_graph
from bayesqlp.estimators.panel.departures import hierarchies
from bayesqlp.estimators.panel.draft import split_samples
from bayesqlp.estimators.panel.posteriors import calibrated_panel, raw_posteriors, unknown_responses, working_posteriors
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.solve import PanelSolution
from bayesqlp.estimators.panel.unit_responses import UNIT_DIMS, departure_size
from bayesqlp.results.frames import RESPONSE_DIMS

if TYPE_CHECKING:
    import pymc as pm

_UNKNOWN = 1e6  # the standard error, in typical ones, of a unit that says nothing


def _add_hierarchy(problem: PanelProblem, solution: PanelSolution) -> None:
    """The model of `bayes.hierarchy`, in the data's units and in its non-centred form."""
    pymc = compat.pymc()
    first = solution.units(solution.design.combinations[0]).first_sampled
    parts = []
    for response, (own, projection) in enumerate(zip(hierarchies(solution), solution.design.projections, strict=True)):
        size = departure_size(solution, response)
        scale = np.broadcast_to(own.prior_scale[..., None], own.estimates.shape)
        errors = np.maximum(own.precisions, (_UNKNOWN * scale) ** -2.0) ** -0.5
        # An impact that is known for this response alone keeps its place, and its departures are masked.
        known = {"estimates": 0.0, "errors": 1.0, "scales": 1.0, "mask": 0.0}
        values = (own.estimates * size, errors * abs(size), scale * abs(size), np.ones(scale.shape))
        parts.append(
            [
                projection.with_impact(each, fill, axis=1)[:, first:]
                for each, fill in zip(values, known.values(), strict=True)
            ]
        )
    estimates, errors, scales, mask = np.stack(parts, axis=1)

    dimension("unit", problem.units.tolist())
    spread = pymc.HalfCauchy("unit_spread", scales[..., 0], dims=RESPONSE_DIMS)
    score = pymc.Normal("unit_score", dims=UNIT_DIMS)
    departure = pymc.Deterministic("unit_departure", spread[..., None] * score * mask, dims=UNIT_DIMS)
    pymc.Normal("own_departure", departure, errors, observed=estimates, dims=UNIT_DIMS)
    if not problem.panel.interactions:
        pymc.Deterministic("unit_irf", pymc.modelcontext(None)["irf"][..., None] + departure, dims=UNIT_DIMS)


def graph(problem: PanelProblem, solution: PanelSolution, jackknife: bool, calibration: str | None) -> "pm.Model":
    cells = unknown_responses(problem, solution)
    working = working_posteriors(problem, solution)
    if calibration == "sandwich":
        calibrated = calibrated_panel(problem, solution, working, split_samples(solution, jackknife))
        model = calibrated_graph(cells, calibrated.posterior)
    else:
        model = uncalibrated_graph(cells, raw_posteriors(problem, solution, working))
    if problem.panel.partial_pooling:
        with model:
            _add_hierarchy(problem, solution)
    return model
