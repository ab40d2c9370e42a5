"""Selection of the penalty, the difference order and the lag length (Ruzicka 2024, section 3.4)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.identification import SPARE_ROWS
from bayesqlp.data.projection import Projection
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.regression import PenaltyForm, Regression, roughness_terms
from bayesqlp.estimators.common.regression_options import RegressionProblem
from bayesqlp.estimators.common.smooth import Smooth, candidate_differences, candidate_penalties
from bayesqlp.inference.bootstrap import ABSENT
from bayesqlp.inference.criteria import blocked_folds, first_minimum, parameter_price
from bayesqlp.solvers.basics import check_loss

PENALTIES = tuple(2.0**power for power in range(-5, 11))


@dataclass(frozen=True)
class Selection:
    lags: int
    regressions: Sequence[Regression]  # one for each response
    tried: Mapping[str, Sequence[float]]  # the candidate lags, differences and penalties
    values: Array | None  # (response, lags, difference, penalty); None if nothing was selected


class Fold(NamedTuple):
    """Test and training rows, a horizon apart so that no outcome overlaps."""

    test: Array
    train: Array
    share: float  # of the training rows. It scales penalties, which then weigh as much as in the full sample

    @property
    def weights(self) -> Array:
        return np.where(self.train, 1.0, ABSENT)


class Fit(NamedTuple):
    """Under one size of the penalty."""

    coefficients: Array  # (tau, horizon, regressor)
    residuals: Array  # (tau, horizon, row), in rows without weight too


class Solver(Protocol):
    """How an estimator fits its candidates."""

    def fits(self, regression: Regression, sizes: Array, weights: Array | None) -> Iterator[Fit]:
        """One for each of the ``sizes``, perhaps with ``weights`` on the rows."""

    def dates(self, projection: Projection) -> Array:
        """Each row's position on the calendar."""


def training_folds(projection: Projection, dates: Array, folds: int) -> Iterator[Fold]:
    needed = projection.regressors + SPARE_ROWS
    for test, train in blocked_folds(dates, folds, projection.horizon):
        counts = (projection.used & train).sum(axis=1)
        if counts.min() < needed:
            raise DataError(
                f"Cross-validation leaves {counts.min()} rows to train on, after removing a test block and "
                f"{projection.horizon} rows on each side of it, but needs {needed}. Use 'bic' or a shorter horizon."
            )
        yield Fold(test, train, counts.sum() / projection.used.sum())


def _loss(regression: Regression, fit: Fit, rows: Array | slice = slice(None)) -> Array:
    """The check loss (tau), summed over horizons and ``rows``."""
    residuals = fit.residuals[..., rows] * regression.projection.loss_weights[:, rows]
    return check_loss(residuals, regression.taus[:, None, None]).sum(axis=(1, 2))


def _cross_validated_losses(solver: Solver, regression: Regression, sizes: Array, folds: int) -> Array:
    total = np.zeros((len(sizes), len(regression.taus)))
    for fold in training_folds(regression.projection, solver.dates(regression.projection), folds):
        total += [
            _loss(regression, fit, fold.test) for fit in solver.fits(regression, sizes * fold.share, fold.weights)
        ]
    return total


def _free_parameters(regression: Regression, fit: Fit) -> Array:
    """p_lambda (tau): all coefficients, less the differences that the penalty closed."""
    counts = np.full(len(regression.taus), fit.coefficients[0].size)
    for regressor, path in roughness_terms(regression).items():
        counts -= [path.differences - path.kinks(own[:, regressor]) for own in fit.coefficients]
    return counts


def _criterion(solver: Solver, regression: Regression, sizes: Array, name: str, folds: int) -> Array:
    """Its value for each size of the penalty, averaged over the quantiles."""
    rows = regression.projection.used.sum()
    to_mean_loss = regression.projection.response_scale / rows
    if name == "cv":
        return np.log(to_mean_loss * _cross_validated_losses(solver, regression, sizes, folds)).mean(axis=1)
    effective_rows = rows * regression.projection.effective_share
    price = parameter_price(name, effective_rows) / effective_rows
    values = [
        np.log(to_mean_loss * _loss(regression, fit)) + price * _free_parameters(regression, fit)
        for fit in solver.fits(regression, sizes, None)
    ]
    return np.mean(values, axis=1)


def select(problem: RegressionProblem, solver: Solver) -> Selection:
    """Search all candidates jointly. Responses share the lag length, and each has its own penalty."""
    smooth = problem.options.smooth
    lags = problem.options.lags
    taus = problem.inputs.taus
    differences = (0,) if smooth is None else candidate_differences(smooth, problem.impulse.horizon)
    sizes = np.array((0.0,) if smooth is None else candidate_penalties(smooth, PENALTIES))
    forms = [None if smooth is None else PenaltyForm(each, smooth.long_run, smooth.scheme) for each in differences]
    tried: dict[str, Sequence[float]] = {"lags": lags, "difference": differences, "penalty": sizes.tolist()}
    longest = problem.designs[lags[-1]].projections
    if not problem.options.criteria:
        return Selection(lags[0], [Regression(each, taus, forms[0], sizes[0]) for each in longest], tried, None)

    (criterion,) = problem.options.criteria
    folds = (smooth or Smooth()).folds
    values = np.empty((len(longest), len(lags), len(differences), len(sizes)))
    for response, length, difference in np.ndindex(values.shape[:3]):
        # Lag lengths compete on the rows that all of them have.
        projection = problem.designs[lags[length]].projections[response].restricted(longest[response].rows)
        candidate = Regression(projection, taus, forms[difference])
        values[response, length, difference] = _criterion(solver, candidate, sizes, criterion, folds)

    (length,) = first_minimum(values.min(axis=(2, 3)).sum(axis=0))
    regressions = []
    for projection, own_values in zip(problem.designs[lags[length]].projections, values[:, length], strict=True):
        difference, size = first_minimum(own_values)
        regressions.append(Regression(projection, taus, forms[difference], sizes[size]))
    return Selection(lags[length], regressions, tried, values)
