"""The generalized quantile regression (Powell 2020) at one quantile and horizon, in standardised units."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._arrays import effective_share, spread_over_time
from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.estimators.gqlp.probability import Probability, fit_probability
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.longrun import bartlett_root
from bayesqlp.solvers.level_walk import lower_quantile, lowest_points, lowest_step, moment_steps
from bayesqlp.solvers.regressions import quantile_regressions

# A line search ends where the shock's innovations would explain this multiple of the outcome's standard deviation.
_REACH = 3.0

_FAN = np.sinh(np.linspace(-3, 3, 41))  # offsets of the parallel lines: dense at the centre, out to 10 standard errors
_LEADERS = 3  # lines from whose best point the search goes on
_RIVALS = 6  # steps at which a nonlinear probability model is refitted


@dataclass(frozen=True)
class HorizonData:
    """One horizon's data."""

    y: Array  # (row)
    shock: Array  # (row, term): the square if there is one, then the shock
    instruments: Array  # (row, moment)
    controls: Array  # (row, control), orthonormal up to a factor
    weights: Array  # (row)
    times: Array  # positions on the calendar, from zero
    horizon: int
    novelty: float  # the share of the shock's standard deviation that the controls do not predict

    @property
    def count(self) -> float:
        """The effective number of rows, as far as that leaves some for the residuals."""
        rows, controls = self.controls.shape
        return max(rows * effective_share(self.weights), min(rows, 2 * controls))

    def long_run_covariance(self, series: Array) -> Array:
        """Newey and West's (1987), of the sum of ``series`` (row, any)."""
        root = bartlett_root(spread_over_time(series, self.times), self.horizon)
        return root.T @ root

    def reach(self, change: Array) -> float:
        """Of a line search, a unit of which makes this ``change`` (row) in the quantile function."""
        return float(_REACH * np.sqrt(self.y.var() / change.var()) / self.novelty)


def _turns(directions: Array) -> list[Array]:
    """Of several directions two rounds, and the last word to the shock's slope."""
    return [*directions, *directions, directions[0]] if len(directions) > 1 else list(directions)


def _moved(slopes: Array, points: Array, direction: Array) -> Array:
    """Tied outcomes leave steps only as wide as the solver's jitter, whose sign must not count."""
    return np.round(slopes + points[:, None] * direction, 7)


@dataclass(frozen=True)
class Criterion:
    """The squared length of ``terms.T @ (weights * below) - offset``, as the slopes vary."""

    rows: HorizonData
    tau: float
    weights: Array  # (row)
    terms: Array  # (row, moment)
    offset: Array  # (moment)

    def along(self, slopes: Array, direction: Array) -> tuple[Array, Array]:
        """Edges of the steps on the line ``slopes + t * direction``, and the standardised moments on each."""
        residuals = self.rows.y - self.rows.shock @ slopes
        change = self.rows.shock @ direction
        edges, sums = moment_steps(residuals, change, self.weights, self.terms, self.tau, self.rows.reach(change))
        return edges, sums - self.offset

    def best(self, slopes: Array, direction: Array, count: int = 1) -> tuple[Array, float]:
        """The midpoints of the ``count`` lowest steps on that line, and the lowest value. Ties go to the nearest."""
        points, value, _ = lowest_step(*self.along(slopes, direction), count)
        return _moved(slopes, points, direction), value

    def descend(self, slopes: Array, directions: Array) -> tuple[Array, float]:
        """Exact line searches in turn; with one direction that is the global minimum."""
        value = np.inf
        for direction in _turns(directions):
            (slopes,), value = self.best(slopes, direction)
        return slopes, value


@dataclass(frozen=True)
class ResampledCriteria:
    """A `Criterion` for each of a bootstrap's replications, which are the first axis."""

    rows: HorizonData
    tau: float
    weights: Array
    terms: Array
    offsets: Array

    def each(self) -> list[Criterion]:
        return [
            Criterion(self.rows, self.tau, *own) for own in zip(self.weights, self.terms, self.offsets, strict=True)
        ]

    def descend(self, start: Array, directions: Array) -> Array:
        """The slopes (replication, term) that `Criterion.descend` finds."""
        rows = self.rows
        slopes = np.tile(start, (len(self.weights), 1))
        for direction in _turns(directions):
            residuals = rows.y - slopes @ rows.shock.T
            change = rows.shock @ direction
            reach = rows.reach(change)
            points = lowest_points(residuals, change, self.weights, self.terms, self.offsets, self.tau, reach)
            slopes = _moved(slopes, points, direction)
        return slopes


@dataclass(frozen=True)
class Cell:
    """Everything that depends on trial slopes: the three steps, and the moments' variance."""

    rows: HorizonData
    tau: float
    slopes: Array  # (term)
    intercept: float
    probability: Probability
    instruments: Array  # (row, moment), residualised
    surprises: Array  # (row): whether it lies below the quantile function, less the probability of that
    moment: Array  # summed over the rows, before standardising
    whitener: Array  # (moment, moment)
    to_slopes: Array  # (term, moment): how far the slopes move with the moments
    influence: Array  # (row, coefficient), on the intercept and the slopes
    covariance: Array  # (coefficient, coefficient)

    @property
    def directions(self) -> Array:
        """First the ridge along which the curvature follows the slope, then the curvature alone; they are conjugate."""
        ridge = self.covariance[-1, 1:] / self.covariance[-1, -1]
        return np.vstack([ridge, np.eye(len(ridge))[:-1]])

    def criterion(self) -> Criterion:
        """With the probability model and the variance as they are at these slopes."""
        return self.criterion_of(self.instruments @ self.whitener.T)

    def criterion_of(self, terms: Array) -> Criterion:
        """For moments with these ``terms`` (row, moment) in place of the standardised instruments."""
        weights = self.rows.weights
        return Criterion(self.rows, self.tau, weights, terms, (weights * self.probability.fitted) @ terms)

    def resampled_criteria(self, weights: Array, instruments: Array) -> ResampledCriteria:
        """The same under ``weights`` (replication, row), with the ``instruments`` residualised under them."""
        terms = instruments @ self.whitener.T
        offsets = np.einsum("sr,srm->sm", weights * self.probability.fitted, terms)
        if len(self.moment) > len(self.slopes):  # over-identified: resample from a world in which the moments hold
            offsets += self.whitener @ self.moment
        return ResampledCriteria(self.rows, self.tau, weights, terms, offsets)


def _gmm_influence(
    rows: HorizonData, terms: Array, instruments: Array, below: Array, density: Array
) -> tuple[Array, Array, Array]:
    """The moments' whitener, their effect on the slopes, and each row's influence (row, coefficient)."""
    centred_below = rows.weights * (below - np.average(below, weights=rows.weights))
    # The intercept is a sample quantile, whose error moves the moments too.
    through_intercept = density @ instruments / density.sum()
    net_terms = terms - np.outer(centred_below, through_intercept)
    variance = rows.long_run_covariance(net_terms) * rows.count / (rows.count - rows.controls.shape[1])
    whitener = np.linalg.inv(np.linalg.cholesky(variance))
    jacobian = ((instruments - through_intercept).T * density) @ rows.shock
    to_slopes = -np.linalg.pinv(whitener @ jacobian) @ whitener
    on_slopes = net_terms @ to_slopes.T
    on_intercept = -(centred_below + on_slopes @ (density @ rows.shock)) / density.sum()
    return whitener, to_slopes, np.column_stack([on_intercept, on_slopes])


def cell_at(rows: HorizonData, tau: float, slopes: Array, model: str) -> Cell:
    """The intercept (step 1), the probability ``model`` (step 2) and the moments (step 3) at these slopes."""
    residuals = rows.y - rows.shock @ slopes
    intercept = lower_quantile(residuals, rows.weights, tau)
    below = (residuals <= intercept).astype(float)
    if below.all():
        raise DataError(f"At horizon {rows.horizon}, no outcome lies above the {tau:g} quantile.")
    probability = fit_probability(model, rows.controls, below, rows.weights)
    instruments = probability.residualised(rows.controls, rows.instruments, rows.weights)
    surprises = below - probability.fitted
    terms = instruments * (rows.weights * surprises)[:, None]
    (density,) = powell_weights((residuals - intercept)[None], np.array([tau]))
    whitener, to_slopes, influence = _gmm_influence(rows, terms, instruments, below, rows.weights * density)
    return Cell(
        rows=rows,
        tau=tau,
        slopes=slopes,
        intercept=intercept,
        probability=probability,
        instruments=instruments,
        surprises=surprises,
        moment=terms.sum(axis=0),
        whitener=whitener,
        to_slopes=to_slopes,
        influence=influence,
        covariance=rows.long_run_covariance(influence),
    )


def _value(found: tuple[Array, float]) -> float:
    return found[1]


def _searched(cell: Cell, start: Array) -> Array:
    """The slopes that minimise the cell's criterion."""
    criterion = cell.criterion()
    directions = cell.directions
    if len(start) == 1:
        return criterion.descend(start, directions)[0]
    # Exact searches along a fan of parallel lines, then between the best of them.
    ridge, curvature = directions
    offsets = np.sqrt(cell.covariance[1, 1]) * _FAN
    on_lines = [criterion.best(cell.slopes + offset * curvature, ridge) for offset in offsets]
    leaders = sorted(on_lines, key=_value)[:_LEADERS]
    return min((criterion.descend(slopes, directions) for (slopes,), _ in leaders), key=_value)[0]


def estimate_cell(rows: HorizonData, tau: float, model: str) -> Cell:
    """Start from the quantile regression without controls, then search and update the weights in turn."""
    design = np.column_stack([np.ones(len(rows.y)), rows.shock])
    start = quantile_regressions(design, rows.y[None], np.array([tau]), rows.weights[None])[0, 0, 1:]
    # At a quantile regression's solution several residuals are tied at the quantile; a nudge separates them.
    cell = cell_at(rows, tau, start + 1e-6 * rows.y.std(), model)
    weights_matter = model != "linear" or rows.instruments.shape[1] > 1
    for _ in range(2 if weights_matter else 1):
        cell = cell_at(rows, tau, _searched(cell, start), model)
    if model == "linear":
        return cell
    # The search held the model's curvature fixed, so refit it at the best steps and let the true criterion decide.
    best_steps, _ = cell.criterion().best(cell.slopes, cell.directions[0], _RIVALS)
    rivals = [cell, *(cell_at(rows, tau, slopes, model) for slopes in best_steps)]
    return min(rivals, key=lambda rival: float(np.sum((cell.whitener @ rival.moment) ** 2)))
