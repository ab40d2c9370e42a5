"""A non-crossing `QLP`'s estimate."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.dependence import response_correlations
from bayesqlp.estimators.common.draft import normal_bands, padded_roots
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.common.spline_fit import natural_weights
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.weights import (
    KEPT_WEIGHTS,
    add_response_weights,
    at_quantiles,
    best_weights,
    constraint_warnings,
    joint_covariance,
    response_influence,
    standard_errors,
)
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.stored import Stored

_METHOD = "closed form, from the composite loss's sandwich with serially dependent scores"


def _combination_estimate(
    problem: QLPProblem,
    solution: QLPSolution,
    combination: Combination,
    best: Sequence[Array],
    lighter: Sequence[Array],
) -> Stored:
    """From each response's ``best`` weights, and the ``lighter`` ones that the bands surround."""
    fits = solution.spline_fits
    basis = fits[0].splines(problem.inputs.taus)
    points = [combination.matrix @ weights for weights in best]
    centers = [combination.matrix @ weights for weights in lighter]
    roots = [symmetric_root(joint_covariance(fit, combination.matrix[-1:])) for fit in fits]
    splines = basis.shape[1]
    roots = padded_roots([root.reshape(len(root), -1, splines) for root in roots])  # (component, horizon, spline)

    coefficients = [at_quantiles(weights, basis) for weights in points]
    band_centers = [at_quantiles(weights, basis) for weights in centers]
    errors = [standard_errors(fit, combination.to_natural(response), basis) for response, fit in enumerate(fits)]
    draft = start_draft(problem, solution, combination)
    draft.add_coefficients(coefficients, band_centers, errors)
    add_response_weights(draft, [each[:, -1] for each in points], [each[:, -1] for each in centers], roots, normal=True)
    natural = [natural_weights(*pair) for pair in zip(combination.projections, points, strict=True)]
    draft.arrays["weights"] = KEPT_WEIGHTS, np.array([natural])
    draft.warn(constraint_warnings(fits))

    influences = [response_influence(fit, combination, basis) for fit in fits]
    correlations = response_correlations(combination.projections, influences)
    bands = normal_bands([basis @ root.swapaxes(1, 2) for root in roots], _METHOD, correlations=correlations)
    return draft.estimate([each[..., -1] for each in coefficients], bands, [each[..., -1] for each in band_centers])


def noncrossing_estimates(problem: QLPProblem, solution: QLPSolution) -> dict[str, Stored]:
    """One for each combination."""
    pairs = list(zip(solution.spline_fits, solution.regressions, strict=True))
    best = [best_weights(fit, regression) for fit, regression in pairs]
    lighter = [best_weights(fit, regression, undersmoothing(problem.options.smooth)) for fit, regression in pairs]
    return {
        combination.name: _combination_estimate(problem, solution, combination, best, lighter)
        for combination in solution.design.combinations
    }
