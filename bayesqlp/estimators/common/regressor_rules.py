"""How a result's regressors are made from the user's columns, so that newer data and what-ifs can take their place.

Thresholds, means and loadings are always those of the fit. Arrays are (date, unit), and one series is a single unit.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._arrays import linear_in, unit_means
from bayesqlp._types import Array
from bayesqlp.data.categories import indicators
from bayesqlp.data.components import Components
from bayesqlp.data.design import product_name
from bayesqlp.data.deterministic import Deterministic, checked_seasonal, checked_trend
from bayesqlp.data.panel import by_unit, dates_of
from bayesqlp.data.preparation import Preparation, factor_names, preparation_from
from bayesqlp.data.projection import Term
from bayesqlp.data.ranges import during
from bayesqlp.data.series import shifted
from bayesqlp.errors import DataError
from bayesqlp.estimators.common.dummies import dummy_periods
from bayesqlp.estimators.common.state import State, as_state, weight_at
from bayesqlp.estimators.common.state_design import PRODUCT, SPLIT_SHOCK, WEIGHT, weight_column
from bayesqlp.results.states import REGIMES, SIGNS, selected_state
from bayesqlp.results.stored import Stored

Lookup: TypeAlias = Callable[[Term], Array]


class Rule(NamedTuple):
    """How a column is made."""

    make: Callable[[Lookup], Array]
    driver: str  # the variable or the group of factors that it counts towards


class Piece(NamedTuple):
    """A regressor, or the part of one that is due to a single driver."""

    driver: str
    regressor: int  # counting the constant
    values: Array


def _factor(components: Components, number: int, value: Lookup) -> Array:
    return components.scores(np.dstack([value(Term(name)) for name in components.columns]))[..., number]


def _indicator(column: str, level: float, value: Lookup) -> Array:
    values = value(Term(column))
    return np.where(np.isnan(values), np.nan, values == level)


def _interaction(series: str, characteristic: Array, value: Lookup) -> Array:
    return characteristic * value(Term(series))


def _less(term: Term, level: Array | float, value: Lookup) -> Array:
    return value(term) - level


def _weighted(weight: str, term: Term, level: Array | float, value: Lookup) -> Array:
    return value(Term(weight)) * (value(term) - level)


def _linear(terms: Sequence[Term], slopes: Array, constants: Array, value: Lookup) -> Array:
    return np.dstack([value(term) for term in terms]) @ slopes + constants


@dataclass(frozen=True)
class RegressorRules:
    stored: Stored

    @cached_property
    def fitted(self) -> dict[str, Array]:
        """The result's own columns."""
        return {str(name): by_unit(values).T for name, values in self.stored.data.items()}

    @cached_property
    def preparation(self) -> Preparation:
        return preparation_from(self.stored.record.preparation)

    @cached_property
    def terms(self) -> list[Term]:
        return self.stored.terms

    @property
    def characteristics(self) -> list[str]:
        return self.stored.names("characteristic") if "characteristic" in self.stored.arrays else []

    @property
    def standardised(self) -> tuple[str, ...]:
        """The columns that a panel has standardised."""
        return _options.names("standardise", self.stored.record.specification.get("standardise") or [])

    def as_fitted(self, column: str, values: Array) -> Array:
        """``values`` (..., unit) in the data's own units, standardised if the column was."""
        if column not in self.standardised:
            return values
        if column not in self.preparation.moments:
            raise DataError(f"This file does not say how {column!r} was standardised. Fit the model again.")
        centers, scales = self.preparation.moments[column]
        return (values - centers) / scales

    @cached_property
    def regime(self) -> State | None:
        state = as_state(self.stored.record.specification["state"])
        return state if isinstance(state, State) else None

    def _factor_rules(self) -> dict[str, Rule]:
        return {
            name: Rule(partial(_factor, components, number), group)
            for group, components in self.preparation.factors.items()
            for number, name in enumerate(factor_names(group, len(components.variances)))
        }

    def _indicator_rules(self) -> dict[str, Rule]:
        return {
            dummy: Rule(partial(_indicator, name, level), name)
            for name, levels in self.preparation.categories.items()
            for dummy, level in indicators(name, levels).items()
        }

    def _interaction_rules(self, earlier: Mapping[str, Rule]) -> dict[str, Rule]:
        rules = {}
        for name in self.characteristics:
            values = np.nanmax(self.fitted[name], axis=0)
            for series in self.fitted:
                if product_name(series, name) in self.fitted:
                    make = partial(_interaction, series, values - values.mean())
                    rules[product_name(series, name)] = Rule(make, _driver(earlier, series))
        return rules

    def _level(self, column: str) -> Array:
        """(unit): the part of a variable that no state splits."""
        return unit_means(self.fitted[column]) - np.nanmean(self.fitted[column])

    @cached_property
    def _split_terms(self) -> dict[str, Term]:
        """By the name of its product with the state, each regressor that has one."""
        products = {product_name(str(term), WEIGHT): term for term in self.terms} | {PRODUCT: Term(self.stored.shock)}
        return {name: term for name, term in products.items() if name in self.fitted}

    def _regime_rules(self, state: State, earlier: Mapping[str, Rule]) -> dict[str, Rule]:
        def other_weight(value: Lookup) -> Array:
            high = weight_at(state, self.stored.data[state.column], value(Term(state.column, state.lag)))
            return 1 - high if selected_state(self.stored) == REGIMES[1] else high

        weight = weight_column(self.fitted)
        shock = self.stored.shock
        rules = {
            weight: Rule(other_weight, _driver(earlier, state.column)),
            SPLIT_SHOCK: Rule(partial(_less, Term(shock), self._level(shock)), _driver(earlier, shock)),
        }
        for name, term in self._split_terms.items():
            make = partial(_weighted, weight, term, self._level(term.column))
            rules[name] = Rule(make, _driver(earlier, term.column))
        return rules

    @cached_property
    def _innovation(self) -> tuple[list[Term], Array, Array]:
        """Under state="sign", the terms that the shock's innovation is linear in, their slopes, and the constants."""
        plain = [term for term in self.terms if term != Term(PRODUCT)]
        x = np.dstack([shifted(self.fitted[column], lag) for column, lag in plain])
        return plain, *linear_in(x, self.fitted[SPLIT_SHOCK])

    def _sign_rules(self, earlier: Mapping[str, Rule]) -> dict[str, Rule]:
        def other_weight(value: Lookup) -> Array:
            positive = np.heaviside(value(Term(SPLIT_SHOCK)), 0)
            return 1 - positive if selected_state(self.stored) == SIGNS[1] else positive

        split_shock = partial(_less, Term(self.stored.shock), 0.0)
        if self.stored.record.specification["state"] == "sign":
            split_shock = partial(_linear, *self._innovation)
        weight = weight_column(self.fitted)
        driver = _driver(earlier, self.stored.shock)
        return {
            SPLIT_SHOCK: Rule(split_shock, driver),
            weight: Rule(other_weight, driver),
            PRODUCT: Rule(partial(_weighted, weight, Term(SPLIT_SHOCK), 0.0), driver),
        }

    @cached_property
    def by_column(self) -> dict[str, Rule]:
        """For the columns that are made from others."""
        rules = self._factor_rules() | self._indicator_rules()
        rules |= self._interaction_rules(rules)
        if self.regime is not None:
            return rules | self._regime_rules(self.regime, rules)
        return rules if self.stored.record.specification["state"] is None else rules | self._sign_rules(rules)

    @cached_property
    def _deterministic(self) -> Deterministic:
        specification = self.stored.record.specification
        return Deterministic(checked_trend(specification.get("trend")), checked_seasonal(specification.get("seasonal")))

    @cached_property
    def _calendar_groups(self) -> dict[str, str]:
        return self._deterministic.groups(self.stored.record.period)

    @property
    def from_the_calendar(self) -> list[str]:
        """The sources that dates alone decide."""
        return [*dummy_periods(self.stored), *self._calendar_groups]

    def calendar_sources(self, dates: pd.Index) -> dict[str, Array]:
        """(date): their values."""
        dummies = {name: during(dates, ranges, strict=False) for name, ranges in dummy_periods(self.stored).items()}
        return dummies | self._deterministic.columns(dates, dates_of(self.stored.data)[0])

    def _only_weighs(self, column: str) -> bool:
        """Whether it holds the rows' weights, of which a forecast needs none, and nothing else."""
        in_use = {*self.stored.responses, *self._read_directly, *self._in_factors}
        return column == self.stored.record.specification.get("weights") and column not in in_use

    @property
    def sources(self) -> dict[str, Array]:
        """The fitted columns that have no rule."""
        made = [*self.by_column, *self.characteristics]
        return {name: own for name, own in self.fitted.items() if name not in made and not self._only_weighs(name)}

    @cached_property
    def _read_directly(self) -> set[str]:
        """The columns of the regressors and of the state."""
        of_state = [] if self.regime is None else [self.regime.column]
        return {*of_state, *(term.column for term in self.terms)}

    @cached_property
    def _in_factors(self) -> set[str]:
        return {name for own in self.preparation.factors.values() for name in own.columns}

    @cached_property
    def only_in_factors(self) -> set[str]:
        """The sources that reach the regressors through a factor alone."""
        return self._in_factors - self._read_directly

    def driver_of(self, column: str) -> str:
        return self._calendar_groups.get(column) or _driver(self.by_column, column)

    def _of_others(self, product: str, value: Lookup) -> list[tuple[str, Array]]:
        """The parts of a product with the state that belong to other drivers than its own variable."""
        weight = weight_column(self.fitted)
        if self.regime is not None:
            # The variable's mean is the regime's part, or the split would depend on where the variable has its zero.
            mean = np.nanmean(self.fitted[self._split_terms[product].column])
            return [(self.driver_of(weight), value(Term(weight)) * mean)]
        if self.stored.record.specification["state"] != "sign":
            return []
        # An innovation is the shock less its controls, whose slopes therefore depend on its sign too.
        parts = []
        in_use = np.isfinite(self.fitted[SPLIT_SHOCK])
        terms, slopes, _ = self._innovation
        for term, slope in zip(terms[:-1], slopes[:-1], strict=True):
            mean = unit_means(np.where(in_use, shifted(self.fitted[term.column], term.lag), np.nan))
            parts.append((self.driver_of(term.column), value(Term(weight)) * slope * (value(term) - mean)))
        return parts

    def pieces(self, value: Lookup) -> list[Piece]:
        """They sum to the regressors after the constant."""
        pieces = []
        for number, term in enumerate(self.terms, 1):
            own = value(term)
            for driver, part in self._of_others(term.column, value) if term.column in self._split_terms else []:
                pieces.append(Piece(driver, number, part))
                own = own - part
            pieces.append(Piece(self.driver_of(term.column), number, own))
        return pieces


def _driver(rules: Mapping[str, Rule], column: str) -> str:
    return rules[column].driver if column in rules else column
