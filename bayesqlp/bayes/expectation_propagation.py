"""Normal approximations of posteriors by expectation propagation (Minka 2001).

Each factor that is not normal, such as one row's asymmetric Laplace, is replaced by the normal "site" that gives the
whole the same mean and variance. Unlike a pilot run, that has no Monte Carlo error, so a calibrated model depends on
the data alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import erfcx

from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import PriorTerms
from bayesqlp.bayes.check_loss import CheckLossPosterior, PanelRows
from bayesqlp.errors import SolverError
from bayesqlp.solvers.effects import Absorber

_DAMPING = 0.7  # the share of its update that a site takes at first, since all are updated at once
_TOLERANCE = 0.003  # deviations by which a mean may still move
_MOST_ROUNDS = 400
_FARTHEST = 25.0  # deviations from a kink, beyond which a site is as good as linear
_LEAST_SHARE = 1e-9  # of a precision, that a site leaves to the others


class _Sites(NamedTuple):
    """The log factors ``shifts * value - precisions * value^2 / 2``."""

    precisions: Array
    shifts: Array


# From a normal's mean and variance to the slope and the curvature, in that mean, of the log of a factor's expectation.
_Factor = Callable[[Array, Array], tuple[Array, Array]]


def _mills_ratio(point: Array) -> Array:
    """The standard normal's distribution function over its density."""
    return np.sqrt(np.pi / 2) * erfcx(-np.minimum(point, _FARTHEST) / np.sqrt(2))


def _kink(at: Array, left: Array, right: Array) -> _Factor:
    """A log factor that falls at the rates ``left`` and ``right`` on either side."""

    def derivatives(mean: Array, variance: Array) -> tuple[Array, Array]:
        deviation = np.sqrt(variance)
        distance = (at - mean) / deviation
        below = _mills_ratio(distance - left * deviation)
        above = _mills_ratio(-distance - right * deviation)
        total = below + above
        share = below / total
        slope = left * share - right * (1 - share)
        curvature = (left + right) * (1 / (deviation * total) - (left + right) * share * (1 - share))
        return slope, curvature

    return derivatives


def _wall(at: Array, inwards: Array) -> _Factor:
    """A factor that is zero on one side; ``inwards`` is 1 for a lower bound and -1 for an upper one."""

    def derivatives(mean: Array, variance: Array) -> tuple[Array, Array]:
        deviation = np.sqrt(variance)
        inside = inwards * (mean - at) / deviation
        hazard = 1 / _mills_ratio(inside)
        return inwards * hazard / deviation, hazard * (hazard + inside) / variance

    return derivatives


def _updated(sites: _Sites, factor: _Factor, means: Array, variances: Array, step: float) -> _Sites:
    """Given the present approximation's ``means`` and ``variances`` of what the factor depends on."""
    cavity_variance = variances / np.maximum(1 - sites.precisions * variances, _LEAST_SHARE)
    cavity_mean = means + cavity_variance * (sites.precisions * means - sites.shifts)
    slope, curvature = factor(cavity_mean, cavity_variance)
    curvature = np.maximum(curvature, 0.0)
    remaining = np.maximum(1 - curvature * cavity_variance, _LEAST_SHARE)
    matched = _Sites(curvature / remaining, (slope + curvature * cavity_mean) / remaining)
    return _Sites(*(old + step * (new - old) for old, new in zip(sites, matched, strict=True)))


def _step(rounds_done: int) -> float:
    """It shrinks, which ends any oscillation."""
    return _DAMPING / (1 + rounds_done / 25)


@dataclass(frozen=True)
class Approximation:
    """A normal close to a `CheckLossPosterior`. Its path is the shock's coefficients over (column, horizon)."""

    means: Array  # (horizon, regressor)
    covariances: Array  # (horizon, regressor, regressor)
    path_covariance: Array
    on_path: Array  # (horizon, regressor, column): each coefficient's regression on the shock's
    own_precisions: Array  # (horizon, regressor, regressor): what all but the roughness prior gives each horizon
    # In a panel, the mean and the deviation (horizon, row) of each row's quantile, with its effects.
    fitted: Array = field(default_factory=lambda: np.zeros(0))
    fitted_deviations: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def path_mean(self) -> Array:
        return self.means[:, -self.on_path.shape[2] :].T.ravel()

    def given(self, path: Array) -> Array:
        """The coefficients' means (horizon, regressor) where the shock's are ``path`` (column, horizon)."""
        moved = path.T - self.means[:, -len(path) :]
        return self.means + (self.on_path @ moved[..., None])[..., 0]


def over_horizons(blocks: Array) -> Array:
    """From independent ``blocks`` (..., horizon, column, column) to matrices over (column, horizon)."""
    *leading, horizons, columns, _ = blocks.shape
    joined = np.einsum("...hab,hk->...ahbk", blocks, np.eye(horizons))
    return joined.reshape(*leading, columns * horizons, -1)


def _joined(precisions: Array, shifts: Array, columns: int, rough_rows: Array, rough: _Sites) -> Approximation:
    """The normal with each horizon's natural parameters, and the sites of the roughness prior on its path."""
    horizons = len(shifts)
    covariances = np.linalg.inv(precisions)
    means = (covariances @ shifts[..., None])[..., 0]
    of_shock = covariances[:, -columns:, -columns:]
    shock_precisions = np.linalg.inv(of_shock)
    on_path = covariances[:, :, -columns:] @ shock_precisions
    apart = Approximation(means, covariances, over_horizons(of_shock), on_path, precisions)
    if not len(rough_rows):
        return apart

    own_precision = over_horizons(shock_precisions)
    path_covariance = np.linalg.inv(own_precision + (rough_rows.T * rough.precisions) @ rough_rows)
    path = path_covariance @ (own_precision @ apart.path_mean + rough.shifts @ rough_rows)
    narrowing = np.einsum("ahbh->hab", path_covariance.reshape(columns, horizons, columns, horizons)) - of_shock
    covariances = covariances + on_path @ narrowing @ on_path.transpose(0, 2, 1)
    return Approximation(apart.given(path.reshape(columns, -1)), covariances, path_covariance, on_path, precisions)


class _KinkedRows(NamedTuple):
    """Factors with a kink at ``rows @ coefficients[h] == at[h]``: the likelihood's, then any Laplace priors'."""

    rows: Array  # (row, regressor)
    at: Array  # (horizon, row), and so are the rest
    left: Array
    right: Array


def _kinked_rows(posterior: CheckLossPosterior) -> _KinkedRows:
    rates = posterior.used / posterior.scale[:, None] / posterior.row_scales
    parts = [_KinkedRows(posterior.x, posterior.y, posterior.tau * rates, (1 - posterior.tau) * rates)]
    for prior in posterior.priors:
        if prior.cells.family == "Laplace":
            rates = 1 / prior.cells.scale
            parts.append(_KinkedRows(prior.rows, prior.cells.location - prior.offset, rates, rates))
    rows, *others = zip(*parts, strict=True)
    return _KinkedRows(np.vstack(rows), *map(np.hstack, others))


def _normal_priors(posterior: CheckLossPosterior) -> tuple[Array, Array]:
    """Their precisions (horizon, regressor, regressor) and shifts; a family other than Laplace's counts as normal."""
    horizons, regressors = posterior.mode.shape
    precisions = np.zeros((horizons, regressors, regressors))
    shifts = np.zeros((horizons, regressors))
    for prior in posterior.priors:
        terms = prior.cells.terms()
        precisions += (prior.rows.T * terms.precisions[:, None, :]) @ prior.rows
        shifts += (terms.precisions * (terms.centers - prior.offset)) @ prior.rows
    return precisions, shifts


def _rough_rows(posterior: CheckLossPosterior) -> tuple[Array, Array, Array]:
    """The rows (gap, path), targets and rates of a roughness prior on all the shock's columns, or on none."""
    horizons, regressors = posterior.mode.shape
    smoothing = posterior.smoothing
    if smoothing is None:
        return np.zeros((0, posterior.shock_columns * horizons)), np.zeros(0), np.zeros(0)
    paths = [smoothing.paths[regressor] for regressor in range(regressors - posterior.shock_columns, regressors)]
    return (
        linalg.block_diag(*(path.rows for path in paths)),
        np.concatenate([path.targets for path in paths]),
        smoothing.rate * np.concatenate([path.weights for path in paths]),
    )


def _first_sites(posterior: CheckLossPosterior, kinked: _KinkedRows) -> _Sites:
    """Those of the large-sample normal around the frequentist fit, and of normal priors like the Laplace ones."""
    rows = len(posterior.x)
    precisions = kinked.left**2 / 2
    precisions[:, :rows] = posterior.used * (posterior.density / posterior.scale)[:, None] / posterior.density_scales**2
    centers = kinked.at.copy()
    centers[:, :rows] = posterior.mode @ posterior.x.T + posterior.effects_at_mode()
    return _Sites(precisions, precisions * centers)


class _Effects:
    """A panel's effects under the present sites, which integrates them out of each horizon's normal."""

    def __init__(self, x: Array, panel: PanelRows, sites: _Sites) -> None:
        self.x = x
        self.groups = panel.groups
        rows = len(x)
        weights = sites.precisions[:, :rows]
        self.absorbers = [Absorber(self.groups, *pair) for pair in zip(weights, panel.deviations**-2.0, strict=True)]
        # The normal equations' right-hand sides (horizon, effect, column): of the regressors, and last of the shifts.
        self.totals = np.array(
            [
                self.groups.dummies.T @ np.column_stack([x * own[:, None], shifts[:rows]])
                for own, shifts in zip(weights, sites.shifts, strict=True)
            ]
        )
        self.solved = np.array([each.solve(own) for each, own in zip(self.absorbers, self.totals, strict=True)])

    def integrated_out(self, precisions: Array, shifts: Array) -> tuple[Array, Array]:
        """The coefficients' natural parameters, from those given effects of zero."""
        taken = self.totals[..., :-1].swapaxes(1, 2) @ self.solved
        return precisions - taken[..., :-1], shifts - taken[..., -1]

    def fitted(self, normal: Approximation) -> tuple[Array, Array]:
        """Each row's mean and variance (horizon, row)."""
        means = []
        variances = []
        for h, absorber in enumerate(self.absorbers):
            on_rows = self.groups.dummies @ self.solved[h]
            within = self.x - on_rows[:, :-1]
            means.append(within @ normal.means[h] + on_rows[:, -1])
            variances.append(np.einsum("rk,rk->r", within @ normal.covariances[h], within) + absorber.variances())
        return np.array(means), np.array(variances)


def approximate(posterior: CheckLossPosterior) -> Approximation:
    """It ignores bounds, and takes a learnt penalty at its first guess."""
    kinked = _kinked_rows(posterior)
    rows = kinked.rows
    row_factor = _kink(kinked.at, kinked.left, kinked.right)
    rough_rows, targets, rates = _rough_rows(posterior)
    prior_precisions, prior_shifts = _normal_priors(posterior)
    products = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)

    sites = _first_sites(posterior, kinked)
    rough = _Sites(rates**2 / 2, targets * rates**2 / 2)
    previous = np.full(kinked.at.shape, np.inf)
    for rounds_done in range(_MOST_ROUNDS):
        precisions = (sites.precisions @ products).reshape(prior_precisions.shape) + prior_precisions
        shifts = sites.shifts @ rows + prior_shifts
        effects = None if posterior.panel is None else _Effects(posterior.x, posterior.panel, sites)
        if effects is not None:
            precisions, shifts = effects.integrated_out(precisions, shifts)
        normal = _joined(precisions, shifts, posterior.shock_columns, rough_rows, rough)
        means = normal.means @ rows.T
        variances = normal.covariances.reshape(len(means), -1) @ products.T
        if effects is not None:
            of_data = slice(len(posterior.x))
            means[:, of_data], variances[:, of_data] = effects.fitted(normal)
            normal = replace(normal, fitted=means[:, of_data], fitted_deviations=np.sqrt(variances[:, of_data]))
        # A mean alone stands still where the factors are symmetric, so the deviation is watched too.
        reach = means + np.sqrt(variances)
        if np.all((reach - previous) ** 2 < _TOLERANCE**2 * variances):
            return normal
        previous = reach
        sites = _updated(sites, row_factor, means, variances, _step(rounds_done))
        gap_variances = np.sum(rough_rows @ normal.path_covariance * rough_rows, axis=1)
        gap_means = rough_rows @ normal.path_mean
        rough = _updated(rough, _kink(targets, rates, rates), gap_means, gap_variances, _step(rounds_done))
    raise SolverError(
        f"The normal approximation at tau = {posterior.tau:g}, which calibration needs, did not settle. The outcome "
        "may be nearly constant there; use a less extreme quantile or fewer regressors."
    )


def under_prior(center: Array, root: Array, prior: PriorTerms) -> tuple[Array, Array]:
    """The mean and covariance of standard normal coordinates, given a ``prior`` on ``center + root @ coordinates``.

    They only shape a sampler's moves, so the last round is good enough even if they have not settled.
    """
    kinked = np.flatnonzero(prior.rates)
    above = np.flatnonzero(np.isfinite(prior.lower))
    below = np.flatnonzero(np.isfinite(prior.upper))
    factors = [
        (kinked, _kink(prior.centers[kinked], prior.rates[kinked], prior.rates[kinked])),
        (above, _wall(prior.lower[above], np.ones(len(above)))),
        (below, _wall(prior.upper[below], -np.ones(len(below)))),
    ]
    sites = [_Sites(np.zeros(len(cells)), np.zeros(len(cells))) for cells, _ in factors]
    previous = np.full((2, len(center)), np.inf)
    for rounds_done in range(_MOST_ROUNDS):
        precisions = prior.precisions.copy()
        shifts = prior.precisions * prior.centers
        for (cells, _), own in zip(factors, sites, strict=True):
            precisions[cells] += own.precisions
            shifts[cells] += own.shifts
        covariance = np.linalg.inv(np.eye(root.shape[1]) + (root.T * precisions) @ root)
        mean = covariance @ ((shifts - precisions * center) @ root)
        values = center + root @ mean
        variances = np.sum(root @ covariance * root, axis=1)
        reach = np.array([values, np.sqrt(variances)])
        if np.all((reach - previous) ** 2 <= _TOLERANCE**2 * variances):
            break
        previous = reach
        step = _step(rounds_done) / 2
        pairs = zip(factors, sites, strict=True)
        sites = [_updated(own, factor, values[cells], variances[cells], step) for (cells, factor), own in pairs]
    return mean, (covariance + covariance.T) / 2
