"""What an `IVXQR` has to solve: a sample for each group of predictors that is regressed on together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.data.projection import Projection, Term, build_projection
from bayesqlp.data.series import Standardised, standardise
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.inputs import Inputs, with_warnings
from bayesqlp.estimators.ivxqr.instrument import smallest_delta


@dataclass(frozen=True)
class PredictiveSample:
    """``y`` at t + 1 and ``x`` at t, standardised, on the dates ``rows`` of the predictors' whole history."""

    y: Array  # (row)
    x: Array  # (row, predictor)
    rows: Array
    changes: Array  # (date, predictor); zero where the predictor is missing
    roots: Array  # (predictor): of an AR(1)
    innovations: Array  # (row, predictor): its errors at t + 1, zero where unknown


@dataclass(frozen=True)
class IVXQROptions:
    response: str
    predictors: Sequence[str]
    separately: bool
    delta: float | None  # None to choose it
    criterion: str
    covariance: str  # "factored" or "iid"

    @property
    def groups(self) -> list[Sequence[str]]:
        return [[name] for name in self.predictors] if self.separately else [self.predictors]


@dataclass(frozen=True)
class IVXQRProblem:
    inputs: Inputs
    options: IVXQROptions
    columns: Mapping[str, Standardised]
    samples: Sequence[PredictiveSample]  # one for each group
    projections: Sequence[Projection]  # the same regressions

    @property
    def slope_units(self) -> Array:
        """(predictor): the slope that a standardised one of one stands for."""
        scales = np.array([self.columns[name].scale for name in self.options.predictors])
        return self.columns[self.options.response].scale / scales


def _changes(series: Array) -> Array:
    """Since the last value that is not missing."""
    seen = np.flatnonzero(~np.isnan(series))
    changes = np.zeros(len(series))
    changes[seen[1:]] = np.diff(series[seen])
    return changes


def _autoregression(series: Array, rows: Array) -> tuple[float, Array]:
    """The root of an AR(1), and its error in the period after each of the ``rows``."""
    known = ~np.isnan(series[rows + 1])
    now = series[rows[known]] - series[rows[known]].mean()
    following = series[rows[known] + 1] - series[rows[known] + 1].mean()
    root = now @ following / (now @ now)
    errors = np.zeros(len(rows))
    errors[known] = following - root * now
    return root, errors


def predictive_sample(response: Array, predictors: Array) -> PredictiveSample:
    """From ``response`` (date) and ``predictors`` (date, predictor) on the calendar, with NaN for what is missing."""
    rows = np.flatnonzero(~np.isnan(response[1:]) & ~np.isnan(predictors[:-1]).any(axis=1))
    changes = np.column_stack([_changes(series) for series in predictors.T])
    changes[: rows[0] + 1] = 0  # the filter starts with the sample
    roots, innovations = zip(*(_autoregression(series, rows) for series in predictors.T), strict=True)
    return PredictiveSample(
        response[rows + 1], predictors[rows], rows, changes, np.array(roots), np.column_stack(innovations)
    )


def _limits(inputs: Inputs, options: IVXQROptions, rows: int) -> Iterator[str]:
    yield from limits.thin_tails(inputs.quantiles, rows)
    yield from limits.ties(inputs.quantiles, options.response, inputs.frame[options.response].dropna().to_numpy())
    for name in options.predictors:
        yield from limits.rare_events(inputs.quantiles, repr(name), inputs.frame[name].dropna().to_numpy())


def pose(inputs: Inputs, options: IVXQROptions) -> IVXQRProblem:
    frame = inputs.frame
    # The same regressions as projections, whose checks name short samples and collinear columns.
    terms = [[Term(name, 1) for name in group] for group in options.groups]
    projections = [build_projection(frame, options.response, own, LEVEL, 0) for own in terms]
    rows = min(len(projection.x) for projection in projections)
    inputs = with_warnings(inputs, _limits(inputs, options, rows))
    if options.delta is not None and options.delta <= smallest_delta(rows):
        raise SpecificationError(f"With {rows} rows, delta must be above {smallest_delta(rows):.2f}.")
    columns = {name: standardise(name, frame[name].to_numpy()) for name in frame}
    samples = [
        predictive_sample(columns[options.response].values, np.column_stack([columns[name].values for name in group]))
        for group in options.groups
    ]
    return IVXQRProblem(inputs, options, columns, samples, projections)
