"""A `QLP`'s PyMC model. With states, ``irf`` and ``coefficients`` are the first's, and ``irf_by_state`` has all."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.monotone_graph import add_monotone
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.graph import stacked_responses, suffixes
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.qlp.noncrossing.posteriors import monotone_posterior
from bayesqlp.estimators.qlp.posteriors import response_posteriors
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS

if TYPE_CHECKING:
    import pymc as pm


def _natural_coefficients(solution: QLPSolution, fitted: Sequence[Any]) -> Any:
    """(response, tau, sampled horizon, term) of the first combination."""
    math = compat.pymc().math
    combination = solution.design.combinations[0]
    units = solution.units(combination)
    natural = []
    for response, (projection, coefficients) in enumerate(zip(solution.design.projections, fitted, strict=True)):
        if projection.impact is not None and units.first_sampled == 0:
            known = np.tile(projection.impact, (len(units.quantiles), 1, 1))
            coefficients = math.concatenate([known, coefficients], axis=1)
        offset = combination.projections[response].natural_map().offset[units.first_sampled :]
        natural.append((coefficients[..., None, :] * combination.to_natural(response)).sum(axis=3) + offset)
    return math.stack(natural)


def _add_separate_quantiles(problem: QLPProblem, solution: QLPSolution) -> list[Any]:
    """Each response's standardised coefficients (tau, horizon, regressor)."""
    posteriors = response_posteriors(problem, solution)
    fitted = [add_check_loss(own, suffix) for own, suffix in zip(posteriors, suffixes(len(posteriors)), strict=True)]
    compat.pymc().Deterministic("coefficients", _natural_coefficients(solution, fitted), dims=TERM_DIMS)
    return fitted


def _add_noncrossing(problem: QLPProblem, solution: QLPSolution) -> list[Any]:
    """The same from spline weights."""
    undersmooth = undersmoothing(problem.options.smooth)
    fitted = []
    for response, (spline_fit, regression) in enumerate(zip(solution.spline_fits, solution.regressions, strict=True)):
        weights = add_monotone(monotone_posterior(spline_fit, regression, True, undersmooth), f"_{response}")
        basis = spline_fit.splines(problem.inputs.taus)
        fitted.append((weights[None] * basis[:, None, None, :]).sum(axis=3))
    return fitted


def _responses(solution: QLPSolution, combination: Combination, fitted: Sequence[Any]) -> Any:
    paths = [(coefficients * combination.matrix[-1]).sum(axis=2) for coefficients in fitted]
    return stacked_responses(solution.units(combination), paths)


def graph(problem: QLPProblem, solution: QLPSolution) -> "pm.Model":
    pymc = compat.pymc()
    combinations = solution.design.combinations
    units = solution.units(combinations[0])
    with pymc.Model(coords=units.sampled_axes) as model:
        if problem.options.noncrossing is None:
            model.add_coords(units.terms)
            fitted = _add_separate_quantiles(problem, solution)
        else:
            fitted = _add_noncrossing(problem, solution)
        responses = [_responses(solution, combination, fitted) for combination in combinations]
        pymc.Deterministic("irf", responses[0], dims=RESPONSE_DIMS)
        if len(combinations) > 1:
            model.add_coord("state", [combination.name for combination in combinations])
            pymc.Deterministic("irf_by_state", pymc.math.stack(responses), dims=("state", *RESPONSE_DIMS))
    return model
