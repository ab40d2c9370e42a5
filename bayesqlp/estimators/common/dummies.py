"""The form that ``dummies=`` takes, and the columns that it stands for."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.ranges import during, periods
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.inputs import Inputs, with_columns
from bayesqlp.results.stored import Stored

Dummies: TypeAlias = Mapping[str, object] | None
KeptDummies: TypeAlias = Mapping[str, Sequence[str]]  # the periods in which each is one


def checked_dummies(given: Dummies) -> dict[str, list[str]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise SpecificationError("dummies maps names to periods, such as {'crisis': '2008Q3 to 2009Q2'}.")
    return {str(name): periods("dummies", dates) for name, dates in given.items()}


def dummy_columns(dummies: KeptDummies, index: pd.Index) -> dict[str, Array]:
    return {name: during(index, ranges) * 1.0 for name, ranges in dummies.items()}


def with_dummy_columns(inputs: Inputs, columns: Mapping[str, Array]) -> Inputs:
    for name in columns:
        if name in inputs.frame:
            raise SpecificationError(f"The dummy {name!r} has the name of a column in use.")
    return with_columns(inputs, columns)


def dummies_during(dummies: KeptDummies, dates: pd.Index) -> dict[str, list[str]]:
    """Those of them, and of their periods, that lie among the ``dates``. One that covers all is the intercept there."""
    kept = {}
    for name, ranges in dummies.items():
        seen = [each for each in ranges if during(dates, [each], strict=False).any()]
        if seen and not during(dates, seen).all():
            kept[name] = seen
    return kept


def dummy_periods(stored: Stored) -> KeptDummies:
    given = stored.record.specification.get("dummies")
    return {name: _options.names(name, ranges) for name, ranges in given.items()} if isinstance(given, Mapping) else {}
