"""What a `QLP` has to solve: a design for each lag length that may be selected."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from bayesqlp.bayes.priors import has_horseshoe
from bayesqlp.data.design import Design, plain_design
from bayesqlp.data.projection import Term
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse, check_feasible, with_made_columns
from bayesqlp.estimators.common.inputs import Inputs, with_warnings
from bayesqlp.estimators.common.many_controls import (
    ManyControls,
    all_controls,
    check_horseshoe_options,
    many_controls,
    one_series,
)
from bayesqlp.estimators.common.projections import build_projections, projection_terms
from bayesqlp.estimators.common.regression_options import RegressionOptions, check_options
from bayesqlp.estimators.common.smooth import learns_penalty
from bayesqlp.estimators.common.spline_model import SplineBasis
from bayesqlp.estimators.common.state import Split, State, high_weight
from bayesqlp.estimators.common.state_design import state_design


@dataclass(frozen=True)
class QLPProblem:
    inputs: Inputs
    impulse: Impulse
    options: RegressionOptions
    noncrossing: SplineBasis | None
    designs: Mapping[int, Design]  # by lag length
    many_controls: ManyControls | None = None  # under the horseshoe prior; the rest is then about the selected ones


def _design(frame: pd.DataFrame, impulse: Impulse, lags: int, state: Split | None) -> Design:
    if state is not None:
        return state_design(frame, impulse, lags, state)
    return plain_design(frame, build_projections(frame, impulse, projection_terms(impulse, lags)))


def _terms_as_specified(problem: QLPProblem) -> list[Term]:
    """Of the columns in use, with any of their lags that selection has dropped."""
    lags = problem.options.lags[-1]
    in_use = {term.column for term in projection_terms(problem.impulse, lags)}
    return [term for term in projection_terms(replace(problem.impulse, selected=None), lags) if term.column in in_use]


def _limits(problem: QLPProblem) -> Iterator[str]:
    inputs = problem.inputs
    state = problem.options.state
    most_lags = problem.options.lags[-1]
    projections = problem.designs[most_lags].combinations[0].projections
    yield from limits.short_sample(inputs.quantiles, projections)
    yield from limits.unit_roots(inputs.frame, _terms_as_specified(problem), len(projections[0].x))
    yield from limits.correlated_shock(problem.impulse.shock, projections[0])
    if state == "sign":
        yield from limits.sparse_sign(problem.impulse.shock, inputs.frame[problem.impulse.shock])
    if isinstance(state, State):
        share = high_weight(state, inputs.frame).mean()
        rows_of_rarer = int(min(share, 1 - share) * projections[0].used[-1].sum())
        yield from limits.thin_tails(inputs.quantiles, rows_of_rarer)


def _with_many_controls(inputs: Inputs, impulse: Impulse, options: RegressionOptions) -> QLPProblem:
    (lags,) = options.lags
    projections = all_controls(inputs.frame, impulse, lags)
    many = many_controls(inputs.frame, impulse, projections, one_series(projections[0]), inputs.priors["controls"])
    narrowed = many.narrowed()
    design = many.on_its_rows(_design(inputs.frame, narrowed, lags, None))
    problem = QLPProblem(inputs, narrowed, options, None, {lags: design}, many)
    return replace(problem, inputs=with_warnings(inputs, _limits(problem)))


def pose(inputs: Inputs, impulse: Impulse, options: RegressionOptions, noncrossing: SplineBasis | None) -> QLPProblem:
    check_options(options, inputs.priors, impulse.horizon)
    if noncrossing is not None and learns_penalty(options.smooth):
        raise SpecificationError("noncrossing cannot learn its penalty. Give a number, or a criterion such as 'bic'.")
    if noncrossing is not None and impulse.weights is not None:
        raise SpecificationError("noncrossing takes no weights. Fit the quantiles separately; forecasts sort them.")
    impulse = impulse.on_calendar_of(inputs)
    inputs = with_made_columns(inputs, impulse)
    check_feasible(inputs, impulse, options.lags[-1])
    if has_horseshoe(inputs.priors):
        check_horseshoe_options(
            options, inputs.priors, {"noncrossing": noncrossing is not None, "weights": impulse.weights is not None}
        )
        return _with_many_controls(inputs, impulse, options)
    # The longest first: if the data are too short, its error says by how much.
    designs = {lags: _design(inputs.frame, impulse, lags, options.state) for lags in reversed(options.lags)}
    problem = QLPProblem(inputs, impulse, options, noncrossing, designs)
    return replace(problem, inputs=with_warnings(inputs, _limits(problem)))
