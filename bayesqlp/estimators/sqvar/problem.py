"""What an `SQVAR` has to solve: an equation for each series, in the terms that screening and restrictions leave."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from bayesqlp._parallel import single_blas
from bayesqlp.data.identification import SPARE_ROWS
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.data.projection import Projection, Term, build_projection
from bayesqlp.data.series import lagged_table, standardise
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.dummies import dummy_columns, with_dummy_columns
from bayesqlp.estimators.common.inputs import Inputs, with_warnings
from bayesqlp.estimators.common.spline_model import SplineBasis, check_memory
from bayesqlp.estimators.sqvar.screening import kept, screening_scores
from bayesqlp.estimators.sqvar.terms import Structure
from bayesqlp.results.frames import Axes

_MOST_REGRESSORS = 100  # beyond which one equation takes many minutes, and its simplex is nearly flat
_WIDEST_BOUNDS = 20
_FEWEST_TO_SCREEN = 3 * SPARE_ROWS


@dataclass(frozen=True)
class SQVAROptions:
    structure: Structure
    basis: SplineBasis  # with the estimate's region
    posterior_region: str
    bounds: Mapping[str, tuple[float, float]]  # of the series for which the user gave them
    penalties: Sequence[float] | None  # the candidates for the group SCAD's; None for the paper's
    shrinkage: float
    screen: bool | int
    copula: str

    @property
    def variables(self) -> Sequence[str]:
        return self.structure.variables

    @property
    def lags(self) -> int:
        return self.structure.lags


@dataclass(frozen=True)
class SQVARProblem:
    inputs: Inputs
    options: SQVAROptions
    equations: Sequence[Projection]  # one for each series, with a single horizon

    @property
    def axes(self) -> Axes:
        coefficients = [f"{equation.response} ~ {term}" for equation in self.equations for term in equation.names]
        splines = range(self.options.basis.splines.size)
        return {"coefficient": coefficients, "tau": list(self.inputs.quantiles), "spline": splines}


def _screened_terms(frame: pd.DataFrame, options: SQVAROptions) -> list[list[Term]]:
    """Each equation's regressors."""
    allowed = [options.structure.terms(name) for name in options.variables]
    if options.screen is False:
        return allowed
    series = np.column_stack([standardise(name, frame[name].to_numpy()).values for name in options.variables])
    x, y, rows = lagged_table(series, options.lags)
    if len(rows) < _FEWEST_TO_SCREEN:
        raise DataError(
            f"Screening needs {_FEWEST_TO_SCREEN} rows with every series and lag, and {len(rows)} are left."
        )
    lagged = options.structure.lagged
    is_allowed = np.array([[term in own for term in lagged] for own in map(set, allowed)])
    with single_blas():
        masks = kept(np.where(is_allowed, screening_scores(x, y.T), -np.inf), options.screen, len(rows))
    dropped = [set(compress(lagged, ~mask)) for mask in masks]
    return [[term for term in own if term not in gone] for own, gone in zip(allowed, dropped, strict=True)]


def _limits(inputs: Inputs, equations: Sequence[Projection]) -> Iterator[str]:
    yield from limits.thin_tails(inputs.quantiles, min(len(equation.x) for equation in equations))
    for name in (equation.response for equation in equations):
        yield from limits.ties(inputs.quantiles, name, inputs.frame[name].dropna().to_numpy())


def _check_bounds(frame: pd.DataFrame, bounds: Mapping[str, tuple[float, float]]) -> None:
    for name, (lower, upper) in bounds.items():
        values = frame[name]
        if values.min() < lower or values.max() > upper:
            raise DataError(
                f"The bounds of {name!r}, {lower:g} to {upper:g}, do not hold its values, which run from "
                f"{values.min():g} to {values.max():g}."
            )
        reach = max(abs(bound - values.mean()) for bound in (lower, upper, values.mean()) if math.isfinite(bound))
        if reach > _WIDEST_BOUNDS * (values.max() - values.min()):
            raise DataError(
                f"A bound of {name!r} lies over {_WIDEST_BOUNDS} times its range away, which would make its slopes the "
                "same at all quantiles. An infinite bound leaves that side at the data's extreme."
            )


def pose(inputs: Inputs, options: SQVAROptions) -> SQVARProblem:
    structure = options.structure
    inputs = with_dummy_columns(inputs, dummy_columns(structure.dummies, inputs.frame.index))
    frame = inputs.frame
    _check_bounds(frame, options.bounds)
    if structure.depth >= len(frame):
        raise DataError(f"{structure.depth} lags leave none of the {len(frame)} rows. Use fewer lags.")
    terms = _screened_terms(frame, options)
    most = max(map(len, terms))
    if most > _MOST_REGRESSORS:
        raise SpecificationError(
            f"An equation has {most} regressors, and the limit is {_MOST_REGRESSORS}. Use fewer lags, or screen "
            "with true or the number to keep."
        )
    equations = [
        build_projection(frame, name, own, LEVEL, 0) for name, own in zip(options.variables, terms, strict=True)
    ]
    for equation in equations:
        check_memory(equation, options.basis)
    return SQVARProblem(with_warnings(inputs, _limits(inputs, equations)), options, equations)
