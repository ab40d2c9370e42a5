"""What-ifs: values that regressors are assumed to take at the origin of a forecast."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.panel import is_panel, unit_position, units_of
from bayesqlp.data.projection import Term
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.recipe import Recipe, Regressors


class Scenario(NamedTuple):
    values: Mapping[Term, Array]  # (unit); NaN for one that stays as it is
    notes: list[str]


def _term(name: str, observed: Regressors) -> Term:
    """The one that ``name`` stands for, among the columns and factors on which the regressors depend."""
    settable = observed.sources.keys() | observed.recipe.preparation.factor_groups.keys()
    terms = {str(term): term for term in observed.consulted if term.column in settable}
    if name in terms:
        return terms[name]
    lags = [repr(text) for text, term in terms.items() if term.column == name]
    if lags:
        raise SpecificationError(
            f"The value of {name!r} at the origin is no regressor, so a scenario on it would change nothing. The model "
            f"has {_options.abridged(lags, 4)}; for its current value, order it before the shock or make it a control."
        )
    raise SpecificationError(_options.unknown("regressor in scenario", name, terms))


def _number(recipe: Recipe, term: Term, value: object) -> float:
    levels = recipe.preparation.categories.get(term.column)
    if levels is None:
        return _options.number(f"The scenario's {term}", value)
    level = f"{value:.15g}" if isinstance(value, float) else str(value)
    return levels[_options.choice(f"level of {term.column!r}", level, levels)]


def _by_unit(recipe: Recipe, term: Term, given: object) -> Array:
    units = units_of(recipe.stored.data).tolist()
    if not (isinstance(given, Mapping) and is_panel(recipe.stored.data)):
        return np.full(len(units), _number(recipe, term, given))
    values = np.full(len(units), np.nan)
    for unit, value in given.items():
        values[unit_position(units, unit)] = _number(recipe, term, value)
    return values


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return " and ".join(f"{_in_words(own)} in {unit}" for unit, own in value.items())
    return value if isinstance(value, str) else f"{value:g}"


def _notes(recipe: Recipe, given: Mapping[Term, object]) -> Iterator[str]:
    if given:
        assumptions = ", ".join(f"{term} is {_in_words(value)}" for term, value in given.items())
        yield f"What if: {assumptions} at the origin."
    standardised = _options.listed(recipe.stored.record.specification.get("standardise") or [])
    for term in given:
        if term.column in standardised:
            yield f"The value of {term} is standardised, as that column is in each unit."


def checked_scenario(observed: Regressors, scenario: object, shock: float | None) -> Scenario:
    """From the arguments of ``forecast()``."""
    recipe = observed.recipe
    if not isinstance(scenario, Mapping | None):
        raise SpecificationError(f"scenario maps regressors to values, such as {{{recipe.stored.shock!r}: 1.0}}.")
    given = {_term(str(name), observed): value for name, value in (scenario or {}).items()}
    if shock is not None:
        if Term(recipe.stored.shock) in given:
            raise SpecificationError(f"shock and scenario both set {recipe.stored.shock!r}. Use one of them.")
        given[Term(recipe.stored.shock)] = _options.number("shock", shock)
    values = {term: _by_unit(recipe, term, value) for term, value in given.items()}
    return Scenario(values, list(_notes(recipe, given)))
