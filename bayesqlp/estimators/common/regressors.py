"""A result's regressors at every date, from its own data or from others. Arrays are (date, unit)."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Term
from bayesqlp.data.series import shifted
from bayesqlp.estimators.common.regressor_rules import Piece, RegressorRules


class Regressors:
    """What some rules make of their ``sources``, with some terms ``assumed`` at every origin; NaN assumes nothing."""

    def __init__(
        self, rules: RegressorRules, sources: Mapping[str, Array], assumed: Mapping[Term, Array] | None = None
    ) -> None:
        self.rules = rules
        self.sources = sources
        self._assumed = assumed or {}
        self._made: dict[Term, Array] = {}
        terms = [self.value(term) for term in rules.terms]
        self.x = np.dstack([np.ones(terms[0].shape), *terms])  # (date, unit, regressor)
        self.complete = np.isfinite(self.x).all(axis=2)
        self.consulted = list(self._made)  # all that the regressors depend on

    def value(self, term: Term) -> Array:
        if term not in self._made:
            values = self._as_observed(term)
            if term in self._assumed:
                values = np.where(np.isnan(self._assumed[term]), values, self._assumed[term])
            self._made[term] = values
        return self._made[term]

    def _as_observed(self, term: Term) -> Array:
        if term.column in self.sources:
            return shifted(self.sources[term.column], term.lag)
        return self.rules.by_column[term.column].make(lambda part: self.value(Term(part.column, part.lag + term.lag)))

    @cached_property
    def pieces(self) -> list[Piece]:
        return self.rules.pieces(self.value)

    def lacking(self, date: int, unit: int) -> list[str]:
        """The columns and factors, at their lags, whose gaps leave a regressor unknown there."""
        named = (self.sources.keys() - self.rules.only_in_factors) | self.rules.preparation.factor_groups.keys()
        missing = [term for term in self.consulted if term.column in named and np.isnan(self.value(term)[date, unit])]
        return list(dict.fromkeys(str(Term(self.rules.driver_of(column), lag)) for column, lag in missing))
