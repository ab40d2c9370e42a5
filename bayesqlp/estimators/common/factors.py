"""Factors: a few principal components that stand for many columns."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Names, WholeNumbers
from bayesqlp._words import counted
from bayesqlp.data.components import principal_components, varies
from bayesqlp.data.panel import by_unit
from bayesqlp.data.preparation import factor_names
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.inputs import Inputs, with_columns, with_warnings
from bayesqlp.estimators.common.specification import Specification

_WEAK_ANCHOR = 0.2  # the correlation below which a column cannot be relied on to fix its factor's sign


def checked_lags(name: str, lags: WholeNumbers) -> tuple[int, ...]:
    return tuple(sorted({_options.integer(f"A lag of {name!r}", lag) for lag in _options.listed(lags)}))


@dataclass(eq=False)
class Factors(Specification):
    """Principal components of many columns, to put among a model's ``controls``.

    A group's factor has its name, and several are ``name_1``, ``name_2`` and so on. ``shock`` and ``variables`` may
    name one, which then is no further control. Missing values are filled from the other columns at the same date.

    Parameters
    ----------
    columns
        Names; or a mapping from groups to theirs, each with its own factors. One group is called ``"factor"``, or
        by its key if ``controls`` is a mapping.
    count
        How many factors each group has.
    sign
        The column that the first factor rises with, or after a ``-`` falls with; one for each group. By default it is
        the group's first. Later factors rise with the column that they load on most.
    lags
        Those at which the factors are controls.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> demand = bq.Factors({"demand": ["consumption_growth", "investment_growth"]})
    >>> model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", controls=demand)
    >>> list(model.fit().loadings()["column"])
    ['consumption_growth', 'investment_growth']
    """

    columns: Sequence[str] | Mapping[str, Sequence[str]]
    count: int = 1
    _: KW_ONLY
    sign: Names | None = None
    lags: WholeNumbers = 0

    def _checked(self) -> dict[str, object]:
        count = _options.integer("count", self.count, 1)
        groups = {name: _options.names("columns", own) for name, own in self._columns_by_group("factor").items()}
        for name, own in (groups or {"factor": ()}).items():
            if len(own) < count:
                raise SpecificationError(f"{name!r} has {counted(len(own), 'column')}, too few for count={count}.")
        signs = () if self.sign is None else _options.names("sign", self.sign)
        every_column = [column for own in groups.values() for column in own]
        for sign in signs:
            _options.choice("column in sign", _anchor(sign, every_column), every_column)
        for name, own in groups.items():
            if sum(_anchor(sign, every_column) in own for sign in signs) > 1:
                raise SpecificationError(f"sign names several columns of {name!r}. One decides.")
        return {
            "columns": groups if isinstance(self.columns, Mapping) else groups["factor"],
            "count": count,
            "sign": signs[0] if len(signs) == 1 else signs or None,
            "lags": checked_lags("the factors", self.lags),
        }

    def _columns_by_group(self, name: str) -> Mapping[str, Sequence[str]]:
        if isinstance(self.columns, Mapping):
            return {str(group): own for group, own in self.columns.items()}
        return {name: self.columns}

    def by_group(self, name: str = "factor") -> dict[str, "Factors"]:
        """Each group's own; a single one has this ``name``."""
        return {group: self.among(own) for group, own in self._columns_by_group(name).items()}

    def among(self, columns: Sequence[str]) -> "Factors":
        """Those of these ``columns`` alone."""
        signs = [sign for sign in _options.listed(self.sign or []) if _anchor(sign, columns) in columns]
        return self.replace(columns=columns, sign=signs or None)


def _anchor(sign: str, columns: Sequence[str]) -> str:
    return sign if sign in columns else sign.removeprefix("-")


def _rises_with(factors: Factors) -> Array:
    """(column): 1 or -1 at the one that decides a group's sign."""
    columns = list(factors.columns)
    sign = columns[0] if factors.sign is None else str(factors.sign)
    return np.equal(columns, _anchor(sign, columns)) * (1.0 if sign in columns else -1.0)


def _members(frame: pd.DataFrame, factors: Factors) -> Array:
    """(date, unit, column)."""
    return np.stack([by_unit(frame[name]).T for name in factors.columns], axis=2)


def with_factors(inputs: Inputs, groups: Mapping[str, Factors]) -> Inputs:
    """With a column for each factor, and with the components that make them."""
    if not groups:
        return inputs
    fitted = {}
    columns: dict[str, Array] = {}
    for group, factors in groups.items():
        values = _members(inputs.frame, factors)
        fitted[group] = principal_components(group, list(factors.columns), values, factors.count, _rises_with(factors))
        scores = fitted[group].scores(values).T.reshape(factors.count, -1)
        columns |= dict(zip(factor_names(group, factors.count), scores, strict=True))
    units = {**inputs.units, **dict.fromkeys(columns, "standard deviations")}
    return replace(with_columns(inputs, columns), units=units, preparation=replace(inputs.preparation, factors=fitted))


def with_sign_warnings(inputs: Inputs, groups: Mapping[str, Factors], ordered: Sequence[str]) -> Inputs:
    """Where a factor's sign matters, because it is ``ordered`` or was chosen, but its column hardly decides it."""
    messages = []
    for group, factors in groups.items():
        correlation = _rises_with(factors) @ inputs.preparation.factors[group].loadings[:, 0]
        matters = factors.sign is not None or factor_names(group, factors.count)[0] in ordered
        if matters and correlation < _WEAK_ANCHOR:
            messages.append(
                f"The column that sets the sign of {group!r} has a correlation of only {correlation:.2f} with it, so "
                "other data may flip that factor. Give sign= a column with a larger loading; see loadings()."
            )
    return with_warnings(inputs, messages)


def seen_in(group: str, factors: Factors, stretch: pd.DataFrame) -> Factors:
    """Without the columns that had not begun to move by the end of a ``stretch``. Forecasts need no sign."""
    has_begun = varies(_members(stretch, factors)).any(axis=0)
    if has_begun.sum() < factors.count:
        raise DataError(
            f"Only {has_begun.sum()} columns of the factors {group!r} have begun. Start the backtest later."
        )
    return factors.among(np.array(factors.columns)[has_begun].tolist())
