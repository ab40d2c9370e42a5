"""Where an `SQVAR`'s simulations start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Numbers
from bayesqlp.data.dates import label
from bayesqlp.data.ranges import row_of
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.dummies import dummy_periods
from bayesqlp.estimators.sqvar.system import FittedVAR


@dataclass(frozen=True)
class Start:
    history: Array  # (date, column), up to the origin; the last dates that the equations need are complete
    row: int | None  # the origin's in the data; None if it is no date

    def past(self, var: FittedVAR) -> Array:
        return self.history[-var.system.depth :]


def origin_row(var: FittedVAR, origin: object) -> int:
    """By default the last with all its lags."""
    data = var.stored.data
    depth = var.system.depth
    has_all_lags = data.notna().all(axis=1).rolling(depth).sum().to_numpy() == depth
    if not has_all_lags.any():
        raise DataError(f"No {depth} periods in a row hold every column, so a simulation has nowhere to start.")
    row = int(np.flatnonzero(has_all_lags)[-1]) if origin is None else row_of(data.index, origin)
    if not has_all_lags[row]:
        raise DataError(f"The {depth} periods up to {label(data.index[row])} are not all in the data.")
    return row


def dated_start(var: FittedVAR, origin: object) -> Start:
    row = origin_row(var, origin)
    return Start(var.stored.data.to_numpy()[: row + 1], row)


def typical_start(var: FittedVAR) -> Start:
    """Every column has been at its median."""
    medians = var.stored.data.median()
    dummies = list(dummy_periods(var.stored))
    medians[dummies] = medians[dummies].round()
    return Start(np.tile(medians.to_numpy(), (var.system.depth, 1)), None)


def with_initial(var: FittedVAR, start: Start, initial: Mapping[str, Numbers] | None) -> Start:
    """One number takes the place of all a column's lags, and several that of its latest ones, the last being last."""
    if initial is None:
        return start
    if not isinstance(initial, Mapping | pd.Series | pd.DataFrame):
        raise SpecificationError("initial maps series to their latest values, such as {'stress': 0.5}.")
    initial = dict(initial)
    _options.known_keys("series in initial", initial, var.columns)
    depth = var.system.depth
    history = start.history.copy()
    for name, given in initial.items():
        if isinstance(given, pd.Series) and not given.index.is_monotonic_increasing:
            raise SpecificationError(f"The initial values of {name!r} must run from the oldest to the latest.")
        values = [_options.number(f"An initial value of {name!r}", value) for value in _options.listed(given)][-depth:]
        if not values:
            raise SpecificationError(f"initial has no value for {name!r}.")
        count = depth if isinstance(given, int | float | np.number) else len(values)
        history[-count:, var.columns.index(name)] = values
    return replace(start, history=history)
