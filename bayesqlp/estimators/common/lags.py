"""The forms that ``lags=`` takes in a projection: a number, a number for each variable, or a criterion's name."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from bayesqlp import _options
from bayesqlp.data.projection import DEFAULT_LAGS

Lags: TypeAlias = int | str | Mapping[str, int]


def _counts(given: Mapping[str, int]) -> dict[str, int]:
    return {str(name): _options.integer(f"lags of {name!r}", count) for name, count in given.items()}


def kept_lags(given: Lags, criteria: Sequence[str]) -> int | str | dict[str, int]:
    if isinstance(given, Mapping):
        return _counts(given)
    return _options.integer_or_choice("lags", given, criteria)


def lags_by_variable(given: Lags, variables: Sequence[str]) -> dict[str, int]:
    """Empty unless they are ``given`` by variable."""
    if not isinstance(given, Mapping):
        return {}
    counts = _counts(given)
    for name in counts:
        _options.choice("variable in lags", name, variables, "for another column's, controls={name: [1, 2]}")
    return dict.fromkeys(variables, DEFAULT_LAGS) | counts


def longest_lag(given: Lags, most_selected: int, by_variable: Mapping[str, int]) -> int:
    if isinstance(given, Mapping):
        return max(by_variable.values())
    return most_selected if isinstance(given, str) else given
