"""What each unit's own rows say of its departure from the common response.

A unit's residuals are regressed on its part of the shock's innovation. That is uncorrelated with the controls, so the
slope is the unit's own response less the common one, however its other coefficients differ. The shock's predicted part
is a regressor too. Otherwise it would be noise that grows with the departure, and the units that depart most would
count least.
"""

from collections.abc import Sequence

import numpy as np

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.bayes.hierarchy import Hierarchy
from bayesqlp.data.identification import SPARE_ROWS
from bayesqlp.errors import DataError
from bayesqlp.estimators.panel.identification import FEWEST_UNITS
from bayesqlp.estimators.panel.influence import sample_at
from bayesqlp.estimators.panel.regression import PanelRegression
from bayesqlp.estimators.panel.scores import row_densities, sharp_scores
from bayesqlp.estimators.panel.solve import PanelSolution, ResponseSolution
from bayesqlp.inference.panel import Pairing, with_persistence
from bayesqlp.solvers.effects import Groups
from bayesqlp.solvers.regressions import quantile_regressions

_CONSTANT = 1e-3  # of the innovation's standard deviation: a predicted part with less does not vary
_LEAST_NOISE = 0.01  # so that an exact fit does not count infinitely
_MOST_CORRELATION = 0.95  # of the units' errors, so that each keeps some noise of its own


def _shock(panel: PanelRegression) -> Array:
    """(row), in units of the last regressor."""
    columns = panel.projection.shock_columns
    return panel.x[:, -columns:] @ panel.projection.scales[-columns:] / panel.projection.scales[-1]


def _shock_varies(panel: PanelRegression) -> Array:
    """(horizon, unit). Where it does not, the innovation is only the controls' forecast of it.

    A few rows do not count, since a line through them has far fatter tails than a normal.
    """
    shock = _shock(panel)
    on_grid = panel.groups.on_grid(np.where(panel.projection.used, shock, np.nan))
    present = panel.groups.on_grid(panel.projection.used) > 0
    highest = np.max(on_grid, axis=2, where=present, initial=-np.inf)
    lowest = np.min(on_grid, axis=2, where=present, initial=np.inf)
    varies = highest - lowest > 1e-9 * np.abs(shock).max()
    return varies & (present.sum(axis=2) >= SPARE_ROWS)


def _own_regressors(innovation: Array, predicted: Array, used: Array) -> Array:
    """A unit's: the constant, the ``predicted`` part of its shock if that varies, and the ``innovation``."""
    x = np.column_stack([np.ones(len(innovation)), predicted, innovation])
    rows = x[used.all(axis=0)]
    without = [0, 2]
    if len(rows) < SPARE_ROWS or unexplained(rows[:, 1], rows[:, without]).std() <= _CONSTANT * rows[:, 2].std():
        return x[:, without]
    return x


def _noise_left(x: Array, residuals: Array) -> float:
    """The share of the ``residuals``' standard deviation that least squares on ``x`` leaves."""
    left = unexplained(residuals, x).std(ddof=x.shape[1])
    return max(left / residuals.std(ddof=1), _LEAST_NOISE) if residuals.std() > 0 else 1.0


def _own_slopes(panel: PanelRegression, residuals: Array, innovation: Array, varies: Array) -> tuple[Array, Array]:
    """The slopes (tau, horizon, unit), zero where the shock does not vary, and `_noise_left` (horizon, unit)."""
    slopes = np.zeros((len(panel.taus), *varies.shape))
    noise = np.ones(varies.shape)
    predicted = _shock(panel) - innovation
    ends = np.cumsum(panel.groups.unit_counts)
    for unit in np.flatnonzero(varies.any(axis=0)):
        rows = slice(ends[unit - 1] if unit else 0, ends[unit])
        horizons = varies[:, unit]
        used = panel.projection.used[horizons, rows]
        own = residuals[:, horizons, rows] * used
        x = _own_regressors(innovation[rows], predicted[rows], used)
        for q, tau in enumerate(panel.taus):
            slopes[q, horizons, unit] = quantile_regressions(x, own[q], np.array([tau]), used * 1.0)[0, :, -1]
        by_horizon = zip(own.mean(axis=0), used, strict=True)
        noise[horizons, unit] = [_noise_left(x[kept], values[kept]) for values, kept in by_horizon]
    return slopes, noise


def _without_shared_noise(errors: Array, correlation: float) -> Array:
    """The variances of the units' errors less that of a typical unit, which the common response has taken up.

    Each is its own noise plus its size times a shared one. Of the shared one, only the difference in size is left.
    """
    return (1 - correlation) * errors**2 + correlation * (errors - np.median(errors)) ** 2


def _precisions(
    groups: Groups, innovation: Array, scores: Array, densities: Array, persistence: Array, varies: Array
) -> Array:
    """(unit): of those slopes; zero where the shock does not vary."""
    pairing = Pairing(groups.on_grid(np.ones(len(scores))))
    filtered = with_persistence(groups.on_grid(scores), persistence) * pairing.present
    score_variance = np.sum(filtered * filtered) / len(scores)
    squares = np.where(varies, groups.by_unit(innovation**2), np.inf)
    mean_densities = groups.by_unit(densities) / groups.unit_counts
    errors = np.sqrt(score_variance / squares) / mean_densities

    # The sum of all units' errors, each of variance one, shows their mean correlation.
    standardised = innovation / np.sqrt(squares * score_variance)[groups.units]
    units = np.count_nonzero(varies)
    of_sum = np.sum(pairing.root(groups.on_grid(standardised)[None, None], filtered[None]) ** 2)
    correlation = np.clip((of_sum / units - 1) / (units - 1), 0.0, _MOST_CORRELATION)
    precisions = np.zeros(len(varies))
    precisions[varies] = 1 / _without_shared_noise(errors[varies], correlation)
    return precisions


def _check_enough_units(varies: Array, horizons: Array) -> None:
    too_few = varies.sum(axis=1) < FEWEST_UNITS
    if too_few.any():
        raise DataError(
            f"pooling='partial' needs {FEWEST_UNITS} units whose shock varies over {SPARE_ROWS} rows or more, and at "
            f"horizon {horizons[too_few][0]} there are {varies[too_few][0].sum()}. Use pooling='full'."
        )


def _hierarchy(own: ResponseSolution, residuals: Array, innovation: Array, persistence: Array) -> Hierarchy:
    panel = own.panel
    at_fit = panel.residuals(own.plain)
    varies = _shock_varies(panel)
    _check_enough_units(varies, panel.projection.horizons)
    precisions = np.zeros((len(panel.taus), *varies.shape))
    for h, used in enumerate(panel.projection.used):
        sample = sample_at(panel, h, [], 1 / own.scales[h])
        densities = row_densities(sample, at_fit[:, h, used], panel.taus, own.scales[h])
        centred = sample.absorber.within(innovation[used])
        for q, tau in enumerate(panel.taus):
            scores = sharp_scores(sample.groups, at_fit[q, h, used], tau)
            precisions[q, h] = _precisions(sample.groups, centred, scores, densities[q], persistence, varies[h])
    slopes, noise = _own_slopes(panel, residuals, innovation, varies)
    return Hierarchy(slopes, precisions / noise**2)


def hierarchies(solution: PanelSolution, residuals: Sequence[Array] | None) -> list[Hierarchy]:
    """For each response, over (tau, horizon, unit), per unit of the solution's innovation.

    Units depart from the exact regressions, or from the fit that has these ``residuals`` (tau, horizon, row): a
    posterior weighs the units otherwise, and so has another common response.
    """
    if residuals is None:
        residuals = [own.panel.residuals(own.plain) for own in solution.responses]
    pairs = zip(solution.responses, residuals, strict=True)
    return [_hierarchy(own, left, solution.innovation, solution.persistence) for own, left in pairs]
