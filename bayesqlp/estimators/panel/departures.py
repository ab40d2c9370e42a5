"""What each unit's own rows say of its departure from the common response.

A unit's residuals are regressed on its part of the shock's innovation. That is uncorrelated with the controls, so the
slope is the unit's own response less the common one, however its other coefficients differ.
"""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.hierarchy import Hierarchy
from bayesqlp.data.identification import SPARE_ROWS
from bayesqlp.estimators.panel.influence import sample_at
from bayesqlp.estimators.panel.scores import row_densities, sharp_scores
from bayesqlp.estimators.panel.solve import PanelSolution, ResponseSolution
from bayesqlp.inference.panel import Pairing, with_persistence
from bayesqlp.solvers.effects import Groups
from bayesqlp.solvers.simplex import quantile_regressions


def _shock_varies(solution: ResponseSolution) -> Array:
    """(horizon, unit). Where it does not, the innovation is only the controls' forecast of it.

    A few rows do not count, since a line through them has far fatter tails than a normal.
    """
    panel = solution.panel
    columns = panel.projection.shock_columns
    shock = panel.x[:, -columns:] @ panel.projection.scales[-columns:]
    on_grid = panel.groups.on_grid(np.where(panel.projection.used, shock, np.nan))
    present = panel.groups.on_grid(panel.projection.used) > 0
    highest = np.max(on_grid, axis=2, where=present, initial=-np.inf)
    lowest = np.min(on_grid, axis=2, where=present, initial=np.inf)
    varies = highest - lowest > 1e-9 * np.abs(shock).max()
    return varies & (present.sum(axis=2) >= SPARE_ROWS)


def _own_slopes(solution: ResponseSolution, residuals: Array, innovation: Array, varies: Array) -> Array:
    """(tau, horizon, unit); zero where the shock does not vary."""
    panel = solution.panel
    slopes = np.zeros((len(panel.taus), *varies.shape))
    ends = np.cumsum(panel.groups.unit_counts)
    for unit in np.flatnonzero(varies.any(axis=0)):
        rows = slice(ends[unit - 1] if unit else 0, ends[unit])
        horizons = varies[:, unit]
        x = np.column_stack([np.ones(len(innovation[rows])), innovation[rows]])
        used = panel.projection.used[horizons, rows]
        for q, tau in enumerate(panel.taus):
            own = residuals[q, horizons, rows] * used
            slopes[q, horizons, unit] = quantile_regressions(x, own, np.array([tau]), used * 1.0)[0, :, 1]
    return slopes


def _variances(groups: Groups, innovation: Array, scores: Array, densities: Array, persistence: Array) -> Array:
    """(unit): of those slopes, without the noise that all units share, which the common response has taken up."""
    pairing = Pairing(groups.on_grid(np.ones(len(scores))))
    filtered = with_persistence(groups.on_grid(scores), persistence) * pairing.present
    score_variance = np.sum(filtered * filtered) / len(scores)
    squares = np.maximum(groups.by_unit(innovation**2), 1e-300)
    mean_densities = groups.by_unit(densities) / groups.unit_counts
    errors = np.sqrt(score_variance / squares) / mean_densities

    # The sum of all units' errors, each of variance one, shows their mean correlation.
    standardised = innovation / np.sqrt(squares * score_variance)[groups.units]
    units = groups.shape[0]
    of_sum = np.sum(pairing.root(groups.on_grid(standardised)[None, None], filtered[None]) ** 2)
    shared = np.clip((of_sum / units - 1) / (units - 1), 0.0, 0.95)
    return (1 - shared) * errors**2 + shared * (errors - np.median(errors)) ** 2


def _hierarchy(solution: ResponseSolution, innovation: Array, persistence: Array) -> Hierarchy:
    panel = solution.panel
    residuals = panel.residuals(solution.plain)
    varies = _shock_varies(solution)
    precisions = np.zeros((len(panel.taus), *varies.shape))
    for h, used in enumerate(panel.projection.used):
        sample = sample_at(panel, h, [], 1 / solution.scales[h])
        densities = row_densities(sample, residuals[:, h, used], panel.taus, solution.scales[h])
        centred = sample.absorber.within(innovation[used])
        for q, tau in enumerate(panel.taus):
            scores = sharp_scores(sample.groups, residuals[q, h, used], tau)
            precisions[q, h] = varies[h] / _variances(sample.groups, centred, scores, densities[q], persistence)
    return Hierarchy(_own_slopes(solution, residuals, innovation, varies), precisions)


def hierarchies(solution: PanelSolution) -> list[Hierarchy]:
    """For each response, over (tau, horizon, unit), per unit of the solution's innovation."""
    return [_hierarchy(each, solution.innovation, solution.persistence) for each in solution.responses]
