"""What estimators and their options share: checked, immutable arguments that can be recorded and replaced."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np

from bayesqlp import _options
from bayesqlp._frozen import CheckedThenFrozen
from bayesqlp._types import Json
from bayesqlp.bayes import priors


@dataclasses.dataclass(eq=False, repr=False)
class Specification(CheckedThenFrozen):
    def __new__(cls, *arguments: object, **options: object) -> Self:
        _options.known_keys("option", options, [field.name for field in dataclasses.fields(cls)])
        return super().__new__(cls)

    def replace(self, **changes: object) -> Self:
        """A copy with some arguments changed."""
        return _options.call(dataclasses.replace, changes, self)


def option_fields(specification: Specification | type[Specification]) -> list[dataclasses.Field]:
    """All its arguments but the data."""
    return [field for field in dataclasses.fields(specification) if field.name != "data"]


def _as_json(value: object) -> Json:
    if isinstance(value, Specification):
        return recorded_arguments(value)
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_as_json(item) for item in value]
    if isinstance(value, np.generic):
        return _as_json(value.item())
    if value is None or isinstance(value, str | int | float):
        return value
    return _as_json(priors.plain(value))


def recorded_arguments(specification: Specification) -> dict[str, Json]:
    """All but the data, as plain JSON."""
    return {field.name: _as_json(getattr(specification, field.name)) for field in option_fields(specification)}
