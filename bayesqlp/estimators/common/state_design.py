"""The design of a projection whose response depends on a state.

The fit has a column of the shock for each state, and treats the two alike, so that smoothing and priors attach to
each state's response and nothing depends on which state is called high. Results show the same fit as economists
write it: one state's coefficients, and products with the state that say how the other's differ.

With the weight s of the high state, a control w and the shock x, the regressors after the constant are

    fitted:              s, (1 - s) w, s w, (1 - s) x, s x
    shown for low:       w, s, s w, s x, x
    shown for high:      w, 1 - s, (1 - s) w, (1 - s) x, x
    for the difference:  w, s, s w, x, s x
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp._types import Array
from bayesqlp.data.design import Combination, Design, change_of_basis, combination_of, in_other_regressors, product_name
from bayesqlp.data.projection import Projection, Term
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.projections import build_projections, control_terms, projection_terms
from bayesqlp.estimators.common.state import Split, State, high_weight
from bayesqlp.results.states import DIFFERENCE, REGIMES, SIGNS

# Columns that results add to the data: a state's weight, the part of the shock that it splits, and their product.
WEIGHT = "state"
OTHER_WEIGHT = "state weight"  # if the user has a column of the first name
SPLIT_SHOCK = "shock by state"
PRODUCT = "state * shock"
_FEWEST_OF_A_SIGN = 5


class Intercepts:
    """What a state's design needs to know of the regressions' intercepts. One series has a single one."""

    def innovation(self, plain: Projection) -> Array:
        """(row): the part of the shock that is not predicted."""
        return plain.innovation()

    def level(self, series: pd.Series) -> pd.Series | float:
        """How far its mean under each row's intercept lies from that of all rows. No state splits that part."""
        return 0.0

    def rescaled(self, projection: Projection, frame: pd.DataFrame) -> Projection:
        """With each regressor divided by the spread that the intercepts leave it."""
        return projection

    def change_of_basis(self, fitted: Projection, shown: Projection) -> Array:
        """The map between the coefficients of two regressions that differ at most in their intercepts."""
        return change_of_basis(fitted.x, shown.x)


@dataclass(frozen=True)
class _Interactions:
    """What a state multiplies."""

    names: tuple[str, str]  # of the two states
    weight: pd.Series  # of the second
    shock: pd.Series  # the part of the shock whose slope depends on the state
    split: Mapping[Term, pd.Series | float]  # the controls whose slopes do, with their `Intercepts.level`
    shared: Sequence[Term]  # the others, the state itself apart
    is_regime: bool  # if not, it is the shock's sign, and the states share their intercept
    adds_intercept: bool  # a regime does, unless its indicator is among the controls already


def _by_regime(
    state: State, frame: pd.DataFrame, impulse: Impulse, controls: Sequence[Term], intercepts: Intercepts
) -> _Interactions:
    """A regime splits every coefficient, but those of a trend, seasons and dummies, which belong to the calendar."""
    is_indicator = state.transition is None and frame[state.column].nunique() == 2
    itself = [term for term in controls if is_indicator and term == Term(state.column, state.lag)]
    dummies = [term for term in controls if term.column in impulse.from_the_calendar]
    split = {term: intercepts.level(frame[term.column]) for term in controls if term not in itself + dummies}
    return _Interactions(
        names=REGIMES,
        weight=high_weight(state, frame),
        shock=frame[impulse.shock] - intercepts.level(frame[impulse.shock]),
        split=split,
        shared=dummies,
        is_regime=True,
        adds_intercept=not itself,
    )


def _innovation(frame: pd.DataFrame, plain: Projection, intercepts: Intercepts) -> pd.Series:
    innovation = pd.Series(np.nan, frame.index)
    innovation.iloc[plain.rows] = intercepts.innovation(plain) * plain.scales[-1]
    return innovation


def _by_sign(frame: pd.DataFrame, impulse: Impulse, lags: int, own_sign: bool, intercepts: Intercepts) -> _Interactions:
    """The sign splits the shock, or its innovation, and nothing else."""
    plain = build_projections(frame, impulse, projection_terms(impulse, lags))[0]
    shock = frame[impulse.shock] if own_sign else _innovation(frame, plain, intercepts)
    signs = np.sign(shock.iloc[plain.rows])
    for name, count in zip(SIGNS, [(signs < 0).sum(), (signs > 0).sum()], strict=True):
        if count < _FEWEST_OF_A_SIGN:
            raise DataError(
                f"{impulse.shock!r} is {name} in only {count} periods, and needs {_FEWEST_OF_A_SIGN}. For a level, "
                "state='sign' splits its innovation."
            )
    return _Interactions(
        names=SIGNS,
        weight=np.heaviside(shock, 0),
        shock=shock,
        split={},
        shared=plain.terms[:-1],
        is_regime=False,
        adds_intercept=False,
    )


def _lagged(frame: pd.DataFrame, term: Term) -> pd.Series:
    return frame[term.column].shift(term.lag)


def _shown_regressors(
    frame: pd.DataFrame, interactions: _Interactions, other: pd.Series
) -> tuple[pd.DataFrame, list[Term]]:
    """``frame`` with the products with the ``other`` state's weight, and the terms of those with the controls."""
    products = {
        product_name(str(term), WEIGHT): other * (_lagged(frame, term) - level)
        for term, level in interactions.split.items()
    }
    weight = OTHER_WEIGHT if WEIGHT in frame else WEIGHT
    columns = {weight: other, **products, SPLIT_SHOCK: interactions.shock, PRODUCT: other * interactions.shock}
    for name in columns:
        if name in frame:
            raise DataError(f"The column name {name!r} is reserved for states. Rename it.")
    added = [weight, *products] if interactions.adds_intercept else list(products)
    return frame.assign(**columns), [Term(name) for name in added]


def _shown(
    frame: pd.DataFrame, impulse: Impulse, controls: Sequence[Term], interactions: _Interactions
) -> dict[str, tuple[pd.DataFrame, list[Projection]]]:
    """For each state and for their difference, the regressions whose last coefficient is that response."""
    first, second = interactions.names
    shock_last = [Term(PRODUCT), Term(impulse.shock)]
    layouts = {
        first: (interactions.weight, shock_last),
        second: (1 - interactions.weight, shock_last),
        DIFFERENCE: (interactions.weight, shock_last[::-1]),
    }
    shown = {}
    for name, (other, last) in layouts.items():
        own_frame, added = _shown_regressors(frame, interactions, other)
        shown[name] = own_frame, build_projections(own_frame, impulse, [*controls, *added, *last])
    return shown


def _fitted_columns(frame: pd.DataFrame, shock: str, interactions: _Interactions, rows: Array) -> pd.DataFrame:
    """The regressors of the fit after the constant: any second intercept, the controls, and the shock in each state.

    Variables are centred before they are split, so that nothing depends on their origin.
    """
    # The state in which the sample starts comes first, whatever it is called.
    starts_in_second = interactions.weight.iloc[rows[0]] > 0.5
    later = 1 - interactions.weight if starts_in_second else interactions.weight
    columns = [later] if interactions.is_regime else []
    columns += [_lagged(frame, term) for term in interactions.shared]
    # Any part of a variable that is not split goes to both columns in halves, so that they sum to the variable.
    for term, level in interactions.split.items():
        centred = _lagged(frame, term) - frame[term.column].mean() - level
        columns += [(1 - later) * centred + level / 2, later * centred + level / 2]
    split_shock = interactions.shock - frame[shock].mean() if interactions.is_regime else interactions.shock
    unsplit_half = (frame[shock] - frame[shock].mean() - split_shock) / 2
    columns += [(1 - later) * split_shock + unsplit_half, later * split_shock + unsplit_half]
    return pd.concat(columns, axis=1, keys=[f"column {number}" for number in range(1, len(columns) + 1)])


def state_design(
    frame: pd.DataFrame, impulse: Impulse, lags: int, state: Split, intercepts: Intercepts | None = None
) -> Design:
    """Its combinations are the first state's response, the second's, and the second less the first."""
    intercepts = intercepts or Intercepts()
    controls = control_terms(impulse, lags)
    if isinstance(state, State):
        interactions = _by_regime(state, frame, impulse, controls, intercepts)
    else:
        interactions = _by_sign(frame, impulse, lags, state == "own_sign", intercepts)
    shown = _shown(frame, impulse, controls, interactions)
    _, first = shown[interactions.names[0]]
    columns = _fitted_columns(frame, impulse.shock, interactions, first[0].rows)
    terms = [Term(name) for name in columns]
    fitted = [in_other_regressors(projection, columns, terms, shock_columns=2) for projection in first]
    fitted = [intercepts.rescaled(projection, columns) for projection in fitted]

    def combination(name: str, own_frame: pd.DataFrame, own: Sequence[Projection]) -> Combination:
        return combination_of(fitted[0], name, own_frame, own, intercepts.change_of_basis(fitted[0], own[0]))

    combinations = [combination(name, *own) for name, own in shown.items()]
    if not interactions.is_regime:
        return Design(columns, fitted, combinations)
    if not interactions.adds_intercept:
        # Without the indicator among the controls, each regime's table has that regime's own intercept.
        others = [*interactions.split, *interactions.shared]
        shown = _shown(frame, impulse, others, replace(interactions, adds_intercept=True))
    regimes = [combination(name, *shown[name]) for name in interactions.names]
    return Design(columns, fitted, combinations, regimes)


def weight_column(columns: Iterable[str]) -> str:
    """Which of a result's ``columns`` holds the state's weight. Any of the user's with such a name comes first."""
    *_, added = (name for name in columns if name in (WEIGHT, OTHER_WEIGHT))
    return added
