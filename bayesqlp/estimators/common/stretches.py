"""A specification on a stretch of its data, as backtests and rolling windows need it."""

from typing import Protocol

import pandas as pd

from bayesqlp.data.panel import by_unit, dates_of
from bayesqlp.estimators.common.controls import Controls, controls_during
from bayesqlp.estimators.common.dummies import Dummies, checked_dummies, dummies_during


class ResponseArguments(Protocol):
    """An estimator with these arguments."""

    controls: Controls
    dummies: Dummies
    lags: int | str
    max_lags: int
    horizon: int


def usable_dates(stretch: pd.DataFrame, lags: int, horizon: int) -> pd.Index:
    """Those at which some unit has all its columns, from the longest lag to the last horizon."""
    complete = pd.DataFrame(by_unit(stretch.notna().all(axis=1)).T)
    span_is_complete = complete.rolling(lags + horizon + 1).min().shift(-horizon) == 1
    return dates_of(stretch)[span_is_complete.any(axis=1)]


def response_arguments_during(model: ResponseArguments, stretch: pd.DataFrame) -> dict[str, object]:
    """Those that change with the stretch. A dummy counts once it has outcomes at every horizon."""
    longest_lag = model.max_lags if isinstance(model.lags, str) else model.lags
    usable = usable_dates(stretch, longest_lag, model.horizon)
    return {
        "dummies": dummies_during(checked_dummies(model.dummies), usable),
        "controls": controls_during(model.controls, stretch),
    }
