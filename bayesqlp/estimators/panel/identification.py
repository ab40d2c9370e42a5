"""Whether a panel's rows can identify its effects and slopes, and if not, an error that names the cause."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.bayes.priors import has_horseshoe
from bayesqlp.data.design import Design
from bayesqlp.data.identification import SPARE_ROWS, check_rank
from bayesqlp.data.panel import by_unit, dates_of, units_of
from bayesqlp.data.projection import Projection, Term
from bayesqlp.data.series import checked_weights, shifted
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs, with_warnings
from bayesqlp.estimators.common.many_controls import FEWEST_REGRESSORS
from bayesqlp.estimators.common.projections import projection_terms
from bayesqlp.estimators.common.regression_options import RegressionOptions
from bayesqlp.estimators.common.state import State
from bayesqlp.estimators.panel.layout import ABSORBED, Layout
from bayesqlp.solvers.effects import Absorber

_FEWEST_ROWS = 2  # of a unit, whose effect takes one
FEWEST_UNITS = 3  # for date effects, and for a distribution of the units' responses
_BYTES_PER_CELL = 64  # of the arrays over responses, quantiles, horizons and rows


def _row_counts(frame: pd.DataFrame, impulse: Impulse, options: RegressionOptions) -> Array:
    """(horizon from 0, unit): the complete rows of the response that has fewest."""
    terms = [*projection_terms(impulse, options.lags[-1]), *map(Term, impulse.instruments)]
    if isinstance(options.state, State):
        terms.append(Term(options.state.column, options.state.lag))
    known = np.all([np.isfinite(shifted(by_unit(frame[term.column]).T, term.lag)) for term in terms], axis=0)
    if impulse.weights is not None:
        known &= checked_weights(frame[impulse.weights]).reshape(known.T.shape).T > 0
    last = min(impulse.horizon, len(known))
    counts = []
    for name in impulse.responses:
        observed = np.isfinite(impulse.outcome_of(name).of(by_unit(frame[name]).T, last))
        counts.append(np.sum(observed & known, axis=1))
    return np.min(counts, axis=0)


def _too_few_rows(frame: pd.DataFrame, counts: Array, enough: Array, horizon: int) -> DataError:
    remedy = "No horizon works: use fewer lags or variables, or more data."
    if enough[0]:
        remedy = f"The largest horizon that works is {np.argmin(enough) - 1}."
    return DataError(
        f"Too few observations for horizon {horizon}: of {len(dates_of(frame))} periods, no unit has more than "
        f"{counts.min(axis=0).max()} left after lags, leads and missing values. {remedy}"
    )


def _with_empty_columns(frame: pd.DataFrame, unit: object) -> str:
    """Such as "GBR (no fci)"."""
    empty = [str(name) for name, values in frame.xs(unit).items() if values.isna().all()]
    return f"{unit} (no {' or '.join(empty)})" if empty else str(unit)


def without_short_units(inputs: Inputs, impulse: Impulse, options: RegressionOptions) -> Inputs:
    """Units that have too few rows at some horizon go, with a warning."""
    frame = inputs.frame
    periods = len(dates_of(frame))
    if options.lags[-1] >= periods:
        raise DataError(f"{options.lags[-1]} lags leave none of the {periods} periods. No horizon works: use fewer.")
    cells = len(inputs.quantiles) * (min(impulse.horizon, periods) + 1)
    _options.within_memory("This model", _BYTES_PER_CELL * len(impulse.responses) * cells * (len(frame) + cells))

    counts = _row_counts(frame, impulse, options)
    fewest = np.minimum.accumulate(counts)  # up to each horizon
    kept = fewest >= _FEWEST_ROWS
    slopes = len(projection_terms(impulse, options.lags[-1]))
    if has_horseshoe(inputs.priors):
        slopes = min(slopes, FEWEST_REGRESSORS)
    enough = np.sum((fewest - 1) * kept, axis=1) >= slopes + SPARE_ROWS
    if not enough[-1]:
        raise _too_few_rows(frame, counts, enough, impulse.horizon)
    short = units_of(frame)[~kept[-1]]
    if short.empty:
        return inputs
    warning = (
        f"These units have fewer than {_FEWEST_ROWS} rows after lags, leads and missing values, and are left out: "
        f"{_options.abridged([_with_empty_columns(frame, unit) for unit in short], 12)}."
    )
    frame = frame[np.repeat(kept[-1], periods)]
    return with_warnings(replace(inputs, frame=frame.set_axis(frame.index.remove_unused_levels())), [warning])


def is_common(column: pd.Series) -> bool:
    """Whether all units that have a value at a date have the same."""
    return bool(column.groupby(level=1).nunique().max() == 1)


def check_size(inputs: Inputs, impulse: Impulse, two_way: bool, partial_pooling: bool) -> None:
    units = len(units_of(inputs.frame))
    for option, chosen in {"effects='two_way'": two_way, "pooling='partial'": partial_pooling}.items():
        if chosen and units < FEWEST_UNITS:
            raise DataError(f"{option} needs at least {FEWEST_UNITS} units, and the panel has {units}.")
    if not two_way:
        return
    for name in (impulse.shock, *impulse.instruments):
        if is_common(inputs.frame[name]):
            raise DataError(
                f"{name!r} is the same for all units at each date, so the date effects of effects='two_way' absorb it. "
                "Use effects='unit', whose bands allow for common shocks. For how the response differs with a "
                "characteristic alone, make its product with the shock a column, and that the shock."
            )


def _check_not_absorbed(names: list[str], x: Array, within: Array, two_way: bool) -> None:
    absorbed = np.linalg.norm(within, axis=0) < ABSORBED * np.linalg.norm(x, axis=0)
    if not absorbed.any():
        return
    listed = _options.abridged([repr(name) for name, gone in zip(names, absorbed, strict=True) if gone], 6)
    if two_way:
        raise DataError(
            f"The effects absorb {listed}, which varies only by unit or only by date. Remove it, or if it varies by "
            "date use effects='unit'."
        )
    raise DataError(
        f"The unit effects absorb {listed}, which does not change within any unit. Remove it; a response that depends "
        "on it is interactions=."
    )


def _check_projection(projection: Projection, layout: Layout, instruments: list[str]) -> None:
    groups = layout.groups(projection)
    names = [*projection.names[1:], *instruments]
    for h, used in enumerate(projection.used):
        columns = np.column_stack([projection.x[used, 1:], projection.z[used], projection.y[h, used]])
        within = Absorber(groups.at(used), np.ones(len(columns))).within(columns)
        _check_not_absorbed([*names, projection.response], columns, within, layout.two_way)
        x = np.column_stack([np.ones(len(within)), within[:, : projection.regressors - 1]])
        every_row = np.ones((1, len(x)), bool)
        check_rank(x, projection.names, within[None, :, -1], every_row, projection.horizons[[h]], projection.response)


def check_variation(design: Design, layout: Layout, instruments: list[str]) -> None:
    """At no horizon may the effects absorb a regressor, or make several collinear."""
    for projection in design.combinations[0].projections:
        _check_projection(projection, layout, instruments)
