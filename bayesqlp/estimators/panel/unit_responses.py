"""Each unit's own response: the common one, plus what its characteristics imply and its partially pooled departure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.hierarchy import Hierarchy
from bayesqlp.data.design import Combination, product_name
from bayesqlp.data.projection import Term
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.sandwich import PanelErrors
from bayesqlp.estimators.panel.shared import ReportedCoefficients
from bayesqlp.estimators.panel.solve import PanelSolution
from bayesqlp.results.states import DIFFERENCE

UNIT_DIMS = ("response", "tau", "horizon", "unit")


@dataclass(frozen=True)
class Offsets:
    """How the units' responses lie around the common one. Arrays are (tau, horizon from 0, unit), in the data's units.

    A unit's is the common one plus ``means``, plus ``loadings`` times the common one's error, plus independent noise.
    """

    means: Array
    loadings: Array
    variances: Array  # of that noise


def interaction_rows(problem: PanelProblem, combination: Combination, response: int) -> Array:
    """(interaction, regressor): from the fit's standardised coefficients to those of the products with the shock."""
    terms = combination.projections[response].terms
    rows = np.zeros((len(problem.panel.interactions), len(terms) + 1))
    for number, name in enumerate(problem.panel.interactions):
        product = product_name(problem.impulse.shock, name)
        term = Term(f"{product} * state" if combination.name == DIFFERENCE else product)
        if term in terms:  # the shock's sign splits no product
            rows[number] = combination.to_natural(response)[1 + terms.index(term)]
    return rows


def _implied_offsets(
    problem: PanelProblem,
    solution: PanelSolution,
    combination: Combination,
    response: int,
    coefficients: Array,
    covariances: Array,
) -> Offsets:
    """By the units' characteristics, for the fit's ``coefficients`` (tau, horizon, regressor) and their covariances."""
    projection = combination.projections[response]
    rows = problem.characteristics @ interaction_rows(problem, combination, response) * solution.shock_size
    common = combination.to_natural(response)[-1] * solution.shock_size
    with_common = covariances @ common @ rows.T
    loadings = with_common / (covariances @ common @ common)[..., None]
    variances = np.einsum("uk,qhkl,ul->qhu", rows, covariances, rows) - loadings * with_common
    parts = (coefficients @ rows.T, loadings, np.maximum(variances, 0.0))
    return Offsets(*(projection.with_impact(part, 0.0, axis=1) for part in parts))


def departure_size(solution: PanelSolution, response: int) -> float:
    """What a standardised departure of one adds to a unit's response."""
    return solution.design.projections[response].unit * solution.shock_size


def natural_departures(solution: PanelSolution, response: int, departures: Array) -> Array:
    """From standardised ones (..., estimated horizon, unit) to the data's units, over all horizons."""
    projection = solution.design.projections[response]
    return projection.with_impact(departures, 0.0, axis=-2) * departure_size(solution, response)


def _with_own_estimates(
    offsets: Offsets, combination: Combination, response: int, errors: PanelErrors, hierarchy: Hierarchy
) -> Offsets:
    """Less the uncertainty that a unit's own rows have removed.

    Part of the common response's error is which units happen to be in the sample. Every departure has that error with
    the other sign, so it cancels as far as a unit keeps its own estimate.
    """
    if combination.name == DIFFERENCE:  # no unit has an estimate of that
        return offsets
    of_unequal_slopes, total = (
        np.sum(combination.path(root) ** 2, axis=0) for root in (errors.unequal_root, errors.root)
    )
    cancelled = (of_unequal_slopes / total)[..., None] * (1 - (1 - hierarchy.kept()) ** 2)
    left = combination.projections[response].with_impact(1 - cancelled, 1.0, axis=1)
    return Offsets(offsets.means, (1 + offsets.loadings) * np.sqrt(left) - 1, offsets.variances * left)


def unit_offsets(
    problem: PanelProblem,
    solution: PanelSolution,
    combination: Combination,
    reported: Sequence[ReportedCoefficients],
    hierarchies: Sequence[Hierarchy],
) -> list[Offsets]:
    """For each response. The departures themselves are not among them, and there may be no ``hierarchies``."""
    found = []
    for response, own in enumerate(reported):
        offsets = _implied_offsets(problem, solution, combination, response, own.centers, own.errors.covariances)
        if hierarchies:
            offsets = _with_own_estimates(offsets, combination, response, own.errors, hierarchies[response])
        found.append(offsets)
    return found
