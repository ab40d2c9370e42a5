"""A `PanelQLP`'s PyMC model."""

from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.hierarchy import Hierarchy
from bayesqlp.bayes.variables_graph import dimension
from bayesqlp.estimators.common.graph import calibrated_graph, uncalibrated_graph
from bayesqlp.estimators.panel import horseshoe
from bayesqlp.estimators.panel.departures import hierarchies
from bayesqlp.estimators.panel.posteriors import calibrated_panel, raw_posteriors, working_posteriors
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.shared import split_samples
from bayesqlp.estimators.panel.solve import PanelSolution, unknown_responses
from bayesqlp.estimators.panel.unit_responses import UNIT_DIMS, departure_size
from bayesqlp.results.frames import RESPONSE_DIMS

if TYPE_CHECKING:
    import pymc as pm

_UNKNOWN = 1e6  # the standard error, in typical ones, of a unit that says nothing


def _add_hierarchy(problem: PanelProblem, solution: PanelSolution, by_response: Sequence[Hierarchy]) -> None:
    """The model of `bayes.hierarchy`, in the data's units and in its non-centred form."""
    pymc = compat.pymc()
    first = solution.units(solution.design.combinations[0]).first_sampled

    def joined(arrays: Sequence[Array], at_known_impact: float) -> Array:
        """An impact that is known for one response alone keeps its place, and its departures are masked."""
        pairs = zip(solution.design.projections, arrays, strict=True)
        return np.array([projection.with_impact(own, at_known_impact, axis=1)[:, first:] for projection, own in pairs])

    sizes = np.array([departure_size(solution, response) for response in range(len(by_response))])
    sizes = sizes[:, None, None, None]
    least_precisions = [(_UNKNOWN * own.prior_scale[..., None]) ** -2.0 for own in by_response]
    precisions = [np.maximum(own.precisions, least) for own, least in zip(by_response, least_precisions, strict=True)]
    estimates = joined([own.estimates for own in by_response], 0.0) * sizes
    errors = joined(precisions, 1.0) ** -0.5 * np.abs(sizes)
    scales = joined([own.prior_scale[..., None] for own in by_response], 1.0) * np.abs(sizes)
    mask = joined([np.ones(own.estimates.shape) for own in by_response], 0.0)

    dimension("unit", problem.units.tolist())
    ratio = pymc.Uniform("unit_spread_ratio", dims=RESPONSE_DIMS)
    spread = pymc.Deterministic("unit_spread", scales[..., 0] * (ratio / (1 - ratio)) ** 0.5, dims=RESPONSE_DIMS)
    score = pymc.Normal("unit_score", dims=UNIT_DIMS)
    departure = pymc.Deterministic("unit_departure", spread[..., None] * score * mask, dims=UNIT_DIMS)
    pymc.Normal("own_departure", departure, errors, observed=estimates, dims=UNIT_DIMS)


def graph(problem: PanelProblem, solution: PanelSolution, jackknife: bool, calibration: str | None) -> "pm.Model":
    if problem.many_controls is not None:
        return horseshoe.graph(problem, problem.many_controls, solution, calibration)
    cells = unknown_responses(problem, solution)
    working = working_posteriors(problem, solution)
    is_calibrated = calibration == "sandwich"
    halves = split_samples(solution, jackknife and is_calibrated)
    calibrated = cache(partial(calibrated_panel, problem, solution, working, halves))
    if is_calibrated:
        model = calibrated_graph(cells, calibrated().posterior)
    else:
        model = uncalibrated_graph(cells, raw_posteriors(problem, solution, working))
    if problem.panel.partial_pooling:
        with model:
            _add_hierarchy(problem, solution, hierarchies(solution, calibrated().residuals))
    return model
