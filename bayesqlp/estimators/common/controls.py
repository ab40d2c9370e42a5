"""The forms that ``controls=`` takes."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import WholeNumbers
from bayesqlp.data.preparation import factor_names
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.factors import Factors, checked_lags, seen_in

Controls: TypeAlias = (
    str | Factors | Sequence[str | Factors] | Mapping[str, WholeNumbers | Factors | Mapping[str, object]] | None
)
KeptControls: TypeAlias = dict[str, tuple[int, ...] | Factors]  # a column's lags, or one group of factors


def _entries(
    name: str, given: WholeNumbers | Factors | Mapping[str, object]
) -> Mapping[str, tuple[int, ...] | Factors]:
    if isinstance(given, Mapping):  # as study files write factors
        if "columns" not in given:
            raise SpecificationError(f"The control {name!r} must be its lags, or factors with their columns.")
        given = _options.call(Factors, given)
    return given.by_group(name) if isinstance(given, Factors) else {name: checked_lags(name, given)}


def checked_controls(given: Controls) -> KeptControls:
    """The form in which a model keeps them."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        parts = [_entries(str(name), value) for name, value in given.items()]
    else:
        parts = [
            _entries("factor", each) if isinstance(each, Factors | Mapping) else _entries(str(each), 0)
            for each in _options.listed(given)
        ]
    _options.names("controls", [name for part in parts for name in part])
    return {name: value for part in parts for name, value in part.items()}


def factors_among(controls: KeptControls) -> dict[str, Factors]:
    groups = {name: own for name, own in controls.items() if isinstance(own, Factors)}
    in_use = {*(controls.keys() - groups.keys()), *(column for own in groups.values() for column in own.columns)}
    for name in _options.names("controls", factor_columns(groups)):
        if name in in_use:
            raise SpecificationError(f"The factor {name!r} has the name of a column in use. Rename its group.")
    return groups


def factor_columns(groups: Mapping[str, Factors]) -> list[str]:
    return [name for group, own in groups.items() for name in factor_names(group, own.count)]


def control_lags(controls: KeptControls, ordered: Collection[str]) -> dict[str, tuple[int, ...]]:
    """By column, with the factors written out, but an ``ordered`` one's place at t is the ordering's."""
    lags: dict[str, tuple[int, ...]] = {}
    for name, own in controls.items():
        if isinstance(own, Factors):
            for column in factor_names(name, own.count):
                further = tuple(lag for lag in checked_lags(name, own.lags) if lag or column not in ordered)
                if further:
                    lags[column] = further
        else:
            lags[name] = own
    return lags


def controls_during(given: Controls, stretch: pd.DataFrame) -> KeptControls | None:
    """As they could have been specified at the end of a ``stretch``."""
    controls = checked_controls(given)
    return {
        name: seen_in(name, own, stretch) if isinstance(own, Factors) else own for name, own in controls.items()
    } or None
