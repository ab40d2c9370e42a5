"""The words that figures take. Results build them without importing Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from bayesqlp._types import Colours


@dataclass(frozen=True)
class Series:
    """One result's ``irf`` frame, with the legend's words for its line and its band."""

    frame: pd.DataFrame
    line: str
    band: str
    inner: Sequence[str] = ()  # narrower bands, the widest first, whose ends are in the columns `inner_bounds`
    beside: str = ""  # single points, which are in a column of that name

    def of(self, frame: pd.DataFrame) -> "Series":
        """The same words for another frame."""
        return replace(self, frame=frame)


def inner_bounds(number: int) -> tuple[str, str]:
    return f"inner_lower_{number}", f"inner_upper_{number}"


@dataclass(frozen=True)
class Wording:
    """The title and axes of a figure of responses."""

    title: str
    responses: Mapping[str, str]  # the vertical axis of each response's row
    period: str
    horizons: Sequence[int]  # those that stand for all, when each needs a panel


@dataclass(frozen=True)
class Choices:
    """How the user has asked for responses to be drawn; the options of ``plot()``."""

    by: str = "horizon"
    overlay: bool = False
    mean: pd.DataFrame | None = None  # with ``response``, ``horizon`` and ``estimate``
    quantiles: object = None
    horizons: object = None
    colors: Colours = None


@dataclass(frozen=True)
class Timeline:
    """The title and axes of a figure of rolling windows."""

    title: str
    rows: Mapping[str, str]  # the vertical axis of each
    dates: pd.Index  # on which windows end, whether or not they have a result
    axis: str
    from_zero: bool  # whether no value can be negative


@dataclass(frozen=True)
class Bars:
    """One quantile's drivers. The frames are those of ``drivers()``, for one response and one horizon."""

    drivers: pd.DataFrame
    baseline: pd.DataFrame  # empty for a change
    names: Mapping[str, str]  # each driver's words
    adjustments: Sequence[str]  # the drivers that are no variables
    total: str  # what they sum to
    axis: str
