"""A specification on a stretch of its data, as backtests and rolling windows need it."""

from collections.abc import Callable
from typing import Protocol, TypeVar, runtime_checkable

import pandas as pd

from bayesqlp.data.panel import by_unit, dates_of
from bayesqlp.errors import CoverageWarning, DataError, warn
from bayesqlp.estimators.common.controls import Controls
from bayesqlp.estimators.common.dummies import Dummies, KeptDummies, checked_dummies, dummies_during
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.lags import Lags, longest_lag

M = TypeVar("M")


@runtime_checkable
class ResponseArguments(Protocol):
    """An estimator with these arguments."""

    controls: Controls
    dummies: Dummies
    lags: Lags
    max_lags: int
    horizon: int


def usable_dates(stretch: pd.DataFrame, lags: int, horizon: int) -> pd.Index:
    """Those at which some unit has all its columns, from the longest lag to the last horizon."""
    complete = pd.DataFrame(by_unit(stretch.notna().all(axis=1)).T)
    span_is_complete = complete.rolling(lags + horizon + 1).min().shift(-horizon) == 1
    return dates_of(stretch)[span_is_complete.any(axis=1)]


def _longest_lag(model: ResponseArguments, impulse: Impulse) -> int:
    of_variables = longest_lag(model.lags, model.max_lags, impulse.own_lags)
    return max(of_variables, impulse.instrument_lags or 0, *(term.lag for term in impulse.exogenous))


def dummies_with_outcomes(model: ResponseArguments, impulse: Impulse, stretch: pd.DataFrame) -> KeptDummies:
    """Those with outcomes at every horizon, which are all that a forecast from the stretch should rest on."""
    usable = usable_dates(stretch, _longest_lag(model, impulse), model.horizon)
    return dummies_during(checked_dummies(model.dummies), usable)


def with_estimable_dummies(build: Callable[[KeptDummies], M], dummies: KeptDummies) -> M:
    """The model with all these ``dummies``, or else with those that it can estimate. Only it knows the rows it uses."""
    try:
        return build(dummies)
    except DataError:
        model = build({})
    kept: KeptDummies = {}
    for name, periods in dummies.items():
        try:
            model = build({**kept, name: periods})
        except DataError:
            warn(
                f"The dummy {name!r} lies in the window but cannot be estimated there, as near its edges. It is left "
                "out, so its periods may count as ordinary ones. To keep them out of every window, exclude them.",
                CoverageWarning,
            )
        else:
            kept = {**kept, name: periods}
    return model
