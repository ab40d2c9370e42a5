"""What-ifs: values that regressors are assumed to take at the origin of a forecast."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.panel import is_panel, unit_position, units_of
from bayesqlp.data.projection import Term
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.regressor_rules import RegressorRules
from bayesqlp.estimators.common.regressors import Regressors


class Scenario(NamedTuple):
    values: Mapping[Term, Array]  # (unit); NaN for one that stays as it is
    notes: list[str]


def _term(name: str, observed: Regressors) -> Term:
    """The one that ``name`` stands for, among the columns and factors on which the regressors depend."""
    settable = observed.sources.keys() | observed.rules.preparation.factor_groups.keys()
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


def _number(rules: RegressorRules, term: Term, value: object) -> float:
    levels = rules.preparation.categories.get(term.column)
    if levels is None:
        return _options.number(f"The scenario's {term}", value)
    level = f"{value:.15g}" if isinstance(value, float) else str(value)
    return levels[_options.choice(f"level of {term.column!r}", level, levels)]


def _by_unit(rules: RegressorRules, term: Term, given: object) -> Array:
    units = units_of(rules.stored.data).tolist()
    if not (isinstance(given, Mapping) and is_panel(rules.stored.data)):
        return np.full(len(units), _number(rules, term, given))
    values = np.full(len(units), np.nan)
    for unit, value in given.items():
        values[unit_position(units, unit)] = _number(rules, term, value)
    return values


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return " and ".join(f"{_in_words(own)} in {unit}" for unit, own in value.items())
    return value if isinstance(value, str) else f"{value:g}"


def _check_factors(rules: RegressorRules, given: Collection[Term]) -> None:
    for factor, group in rules.preparation.factor_groups.items():
        for column, lag in given:
            if (
                column in rules.only_in_factors
                and column in rules.preparation.factors[group].columns
                and Term(factor, lag) in given
            ):
                raise SpecificationError(
                    f"The scenario sets both {factor!r} and its column {column!r}. Set one of them."
                )


def checked_scenario(observed: Regressors, scenario: object, shock: float | None) -> Scenario:
    """From the arguments of ``forecast()``."""
    rules = observed.rules
    if not isinstance(scenario, Mapping | None):
        raise SpecificationError(f"scenario maps regressors to values, such as {{{rules.stored.shock!r}: 1.0}}.")
    given = {_term(str(name), observed): value for name, value in (scenario or {}).items()}
    _check_factors(rules, given)
    values = {term: rules.as_fitted(term.column, _by_unit(rules, term, value)) for term, value in given.items()}
    assumptions = [f"{term} is {_in_words(value)}" for term, value in given.items()]
    if shock is not None:
        term = Term(rules.stored.shock)
        if term in given:
            raise SpecificationError(f"shock and scenario both set {term.column!r}. Use one of them.")
        values[term] = _by_unit(rules, term, _options.number("shock", shock))
        scale = " standard deviations from each unit's mean" if term.column in rules.standardised else ""
        assumptions.append(f"{term} is {shock:g}{scale}")
    return Scenario(values, [f"What if: {', '.join(assumptions)} at the origin."] if assumptions else [])
