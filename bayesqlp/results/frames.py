"""The tidy frames that results return, and picking from their labels."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Labels, Names, Numbers, WholeNumbers
from bayesqlp.errors import SpecificationError

Axes = Labels
NameT = TypeVar("NameT")
BANDS = ("pointwise", "simultaneous")
RESPONSE_DIMS = ("response", "tau", "horizon")
TERM_DIMS = (*RESPONSE_DIMS, "term")


def tidy(axes: Mapping[str, Collection[object]], **columns: Array) -> pd.DataFrame:
    """One row for each combination of the ``axes``' labels, the last varying fastest."""
    labels = [np.asarray(values) for values in axes.values()]
    positions = np.indices([len(values) for values in labels]).reshape(len(labels), -1)
    keys = {name: values[position] for name, values, position in zip(axes, labels, positions, strict=True)}
    return pd.DataFrame(keys | {name: np.ravel(values) for name, values in columns.items()})


def stacked(frames: Mapping[NameT, pd.DataFrame], column: str) -> pd.DataFrame:
    """The frames below one another, with their names in a first ``column``."""
    return pd.concat(frames, names=[column]).reset_index(column).reset_index(drop=True)


def position(name: str, value: object, labels: Sequence[float]) -> int:
    """Where a quantile or a horizon that the user asks for lies among ``labels``."""
    matches = np.flatnonzero(np.isclose(labels, _options.number(f"A {name}", value)))
    if not len(matches):
        raise SpecificationError(_options.unknown(name, value, labels))
    return int(matches[0])


def landmarks(horizons: Sequence[int], most: int = 6) -> list[int]:
    """A few horizons that stand for all of them."""
    if len(horizons) <= most:
        return list(horizons)
    last = max(horizons)
    usual = (0, 1, 2, 4, 8, 12) if last <= 20 else (0, 1, 3, 6, 12, 24, 36)
    chosen = [h for h in usual if h in horizons and h < last]
    while len(chosen) >= most:
        del chosen[2]  # the first two stay, and the later ones lie furthest apart
    return [*chosen, last]


def at_landmarks(frame: pd.DataFrame, most: int = 6) -> pd.DataFrame:
    """The rows at the `landmarks` among the frame's horizons."""
    return frame[frame["horizon"].isin(landmarks(sorted(set(frame["horizon"])), most))]


def places(response: str, taus: Sequence[float] | Array, horizons: Sequence[int] | Array, where: Array) -> str:
    """In words, the cells that a warning is about; ``where`` is a mask (tau, horizon)."""
    q, h = np.argwhere(where)[0]
    more = f" and {where.sum() - 1} more of its {where.size} cells" if where.sum() > 1 else ""
    return f"{response!r} at tau = {taus[q]:g}, horizon {horizons[h]}{more}"


def _rows_at(frame: pd.DataFrame, column: str, name: str, wanted: Sequence[object]) -> pd.DataFrame:
    """``name`` is what an error calls a value of the ``column``."""
    present = frame[column].unique().tolist()
    chosen = [present[position(name, value, present)] for value in wanted]
    return frame[frame[column].isin(chosen)].reset_index(drop=True)


def at_quantiles(frame: pd.DataFrame, quantiles: Numbers | None) -> pd.DataFrame:
    """Its rows at these ``quantiles``, which it must have; all its rows for None."""
    if quantiles is None:
        return frame
    return _rows_at(frame, "tau", "quantile", _options.quantiles(quantiles))


def at_horizons(frame: pd.DataFrame, horizons: WholeNumbers | None) -> pd.DataFrame:
    """Its rows at these ``horizons``, which it must have; all its rows for None."""
    if horizons is None:
        return frame
    if "horizon" not in frame:
        raise SpecificationError("These estimates have no horizons to pick from.")
    return _rows_at(frame, "horizon", "horizon", _options.listed(horizons))


def only_terms(frame: pd.DataFrame, terms: Names | None) -> pd.DataFrame:
    """Its rows of these ``terms``; all its rows for None."""
    if terms is None:
        return frame
    names = [_options.choice("term", name, frame["term"].unique()) for name in _options.names("terms", terms)]
    return frame[frame["term"].isin(names)].reset_index(drop=True)


def only_responses(frame: pd.DataFrame, responses: Names | None) -> pd.DataFrame:
    """Its rows of these ``responses``, in their order; all its rows for None."""
    if responses is None:
        return frame
    names = [
        _options.choice("response", name, frame["response"].unique()) for name in _options.names("responses", responses)
    ]
    if not names:
        raise SpecificationError("responses is empty.")
    return pd.concat([frame[frame["response"] == name] for name in names], ignore_index=True)
