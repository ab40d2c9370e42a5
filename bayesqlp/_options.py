"""Checks of arguments, shared so that an option means and says the same everywhere."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from numbers import Integral, Real
from typing import ParamSpec, TypeVar, overload

import numpy as np

from bayesqlp.errors import SpecificationError, warn

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
MOST_MEMORY = 16e9
_MOST_LISTED = 40


def unknown(kind: str, given: object, valid: Iterable[object], *, numbered: bool = False) -> str:
    """The message for a name that does not exist, with the nearest ones that do."""
    spelled = [str(name) for name in valid]
    folded = {name.casefold(): name for name in spelled}
    is_number = isinstance(given, int | float)  # which is not misspelt
    close = [] if is_number else difflib.get_close_matches(str(given).casefold(), folded, n=3, cutoff=0.6)
    hint = f" Did you mean {' or '.join(repr(folded[name]) for name in close)}?" if close else ""
    if numbered:
        spelled = [f"{number}: {name}" for number, name in enumerate(spelled, 1)]
    return f"Unknown {kind} {given!r}.{hint} Valid: {abridged(spelled, _MOST_LISTED)}."


def abridged(items: list[str], most: int, separator: str = ", ") -> str:
    """The first few items, and dots if there are more."""
    if len(items) > most:
        items = [*items[:most], "..."]
    return separator.join(items)


def choice(name: str, value: object, valid: Iterable[str], otherwise: str = "") -> str:
    """One of the ``valid`` words; ``otherwise`` says what else the option takes."""
    words = list(valid)
    if isinstance(value, str) and value in words:
        return value
    if otherwise:
        words.append(f"or {otherwise}")
    raise SpecificationError(unknown(name, value, words))


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise SpecificationError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def integer(name: str, value: object, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecificationError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def optional_integer(name: str, value: object, minimum: int = 0) -> int | None:
    return None if value is None else integer(name, value, minimum)


def integer_or_choice(name: str, value: object, words: Iterable[str], minimum: int = 0) -> int | str:
    if isinstance(value, str):
        return choice(name, value, words, "a number")
    return integer(name, value, minimum)


def number(name: str, value: object, minimum: float = -math.inf, *, strict: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SpecificationError(f"{name} must be a finite number, not {value!r}.")
    if float(value) < minimum or (strict and value == minimum):
        raise SpecificationError(f"{name} must be {'above' if strict else 'at least'} {minimum:g}, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    """A number strictly between 0 and 1; a percentage gets a hint."""
    message = f"{name} must lie strictly between 0 and 1, not {value}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise SpecificationError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    given = float(value)
    if not 0 < given < 1:
        raise SpecificationError(message + (f" Did you mean {given / 100:g}?" if 1 < given < 100 else ""))
    return given


def count(name: str, value: object, minimum: int, most: int) -> int:
    """An `integer` that is `within_reason`."""
    checked = integer(name, value, minimum)
    within_reason(name, checked, most)
    return checked


def within_reason(what: str, count: int, most: int) -> None:
    """Refuse at once a request that would take weeks."""
    if count > most:
        raise SpecificationError(f"{what} is {count:,}, which is more than the limit of {most:,}.")


def within_memory(what: str, size: float) -> None:
    """Refuse at once a request whose arrays would take more bytes than `MOST_MEMORY`.

    Callers estimate ``size`` as eight bytes a number, times the copies that their work holds at once.
    """
    if size > MOST_MEMORY:
        raise SpecificationError(
            f"{what} would need about {size / 1e9:,.0f} GB of memory, and the limit is {MOST_MEMORY / 1e9:.0f} GB."
        )


@overload
def listed(value: Iterable[T]) -> list[T]: ...  # type: ignore[overload-overlap]
@overload
def listed(value: T | Iterable[T]) -> list[T]: ...
def listed(value: object) -> list:
    """One item or several, as a list."""
    if getattr(value, "ndim", None) == 0:
        return [np.asarray(value).item()]
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def quantiles(values: object) -> tuple[float, ...]:
    """Sorted, without repeats, and rid of the rounding noise that ``arange`` leaves."""
    if isinstance(values, str):
        raise SpecificationError(f"quantiles must be numbers, such as [0.1, 0.5, 0.9], not the text {values!r}.")
    taus = {float(f"{probability('A quantile', value):.12g}") for value in listed(values)}
    if not taus:
        raise SpecificationError("quantiles is empty; give at least one number strictly between 0 and 1.")
    return tuple(sorted(taus))


def names(option: str, values: object) -> tuple[str, ...]:
    found = tuple(str(value) for value in listed(values))
    for name in found:
        if found.count(name) > 1:
            raise SpecificationError(f"{option} lists {name!r} twice.")
    return found


def any_listed(value: object) -> list[object]:
    """As `listed`, but None is no item."""
    return [] if value is None else listed(value)


def known_keys(kind: str, given: Mapping[str, object], valid: Iterable[str]) -> None:
    valid = list(valid)
    for key in given:
        if key not in valid:
            raise SpecificationError(unknown(kind, key, valid))


def without_effect(function: Callable[..., object], why: str, **options: object) -> None:
    """Warn of those ``options`` that are not at their defaults in ``function``. ``why`` ends the sentence."""
    parameters = inspect.signature(function).parameters
    given = [f"{name}={value!r}" for name, value in options.items() if value != parameters[name].default]
    if given:
        warn(f"{' and '.join(given)} {'has' if len(given) == 1 else 'have'} no effect {why}.")


def check_table(name: str, table: object, method: Callable[..., object], *others: str) -> Mapping[str, object]:
    """A study's table whose entries are the arguments of ``method``, or among ``others``.

    The level and the kind of band are no entries, since [report] sets them for all results.
    """
    if not isinstance(table, Mapping):
        raise SpecificationError(f"{name} must be a table, written [{name}].")
    _, *parameters = inspect.signature(method).parameters.values()
    valid = [each.name for each in parameters if each.name not in ("level", "band")]
    known_keys(f"entry in [{name}]", table, [*valid, *others])
    missing = [each.name for each in parameters if each.default is each.empty and each.name not in table]
    if missing:
        raise SpecificationError(f"[{name}] lacks {' and '.join(missing)}.")
    return table


def call(function: Callable[..., R], options: Mapping[str, object], *arguments: object) -> R:
    """Pass on options that users wrote, whose types only ``function`` itself can check."""
    return function(*arguments, **options)


def spell_checked(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the nearest valid ones instead of a bare ``TypeError``."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        known_keys("option", kwargs, valid)
        return function(*args, **kwargs)

    return checked
