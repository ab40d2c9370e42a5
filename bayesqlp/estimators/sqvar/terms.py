"""Which regressors each equation of an `SQVAR` has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesqlp import _options
from bayesqlp._types import Names
from bayesqlp.data.projection import Term
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.controls import Controls, checked_controls, control_lags, factors_among
from bayesqlp.estimators.common.dummies import Dummies, KeptDummies, checked_dummies


@dataclass(frozen=True)
class Structure:
    variables: Sequence[str]
    lags: int
    recursive: bool
    controls: Mapping[str, Sequence[int]]  # exogenous columns, with their lags
    dummies: KeptDummies
    zeros: Mapping[str, Sequence[str]]  # by equation, as users wrote them

    @property
    def lagged(self) -> list[Term]:
        """The terms that screening and SCAD may drop."""
        return [Term(name, lag) for lag in range(1, self.lags + 1) for name in self.variables]

    @property
    def exogenous(self) -> list[Term]:
        controls = [Term(name, lag) for name, lags in self.controls.items() for lag in lags]
        return controls + [Term(name) for name in self.dummies]

    @property
    def depth(self) -> int:
        return max(term.lag for term in [*self.lagged, *self.exogenous])

    def _unrestricted(self, response: str) -> list[Term]:
        earlier = self.variables[: self.variables.index(response)] if self.recursive else []
        return [*map(Term, earlier), *self.lagged, *self.exogenous]

    def terms(self, response: str) -> list[Term]:
        """An equation's regressors after its intercept, before any screening."""
        terms = self._unrestricted(response)
        meanings: dict[str, list[Term]] = {}
        for term in terms:
            meanings.setdefault(term.column, []).append(term)
        meanings |= {str(term) if term.lag else f"{term.column}(t)": [term] for term in terms}
        named = [
            _options.choice(f"term in the zeros of {response}:", each, meanings)
            for each in self.zeros.get(response, ())
        ]
        left_out = {term for name in named for term in meanings[name]}
        return [term for term in terms if term not in left_out]

    def zeros_with(self, dummies: KeptDummies) -> dict[str, list[str]]:
        """The ``zeros`` of a model that has only these of the dummies."""
        gone = self.dummies.keys() - dummies.keys()
        return {
            response: [term for term in terms if term.removesuffix("(t)") not in gone]
            for response, terms in self.zeros.items()
        }

    def sentences(self) -> list[str]:
        lines = []
        if self.recursive:
            lines.append("Recursive in that order: each equation holds the current values of the series before it.")
        if self.exogenous:
            lines.append(f"Exogenous: {', '.join(map(str, self.exogenous))}.")
        if self.zeros:
            left_out = [f"{', '.join(terms)} in {response}" for response, terms in self.zeros.items()]
            lines.append(f"Restricted to zero: {'; '.join(left_out)}.")
        return lines


def _controls(given: Controls, variables: Sequence[str]) -> dict[str, tuple[int, ...]]:
    controls = checked_controls(given)
    if factors_among(controls):
        raise SpecificationError("SQVAR takes no bq.Factors among its controls. Add them to the data as columns.")
    for name in controls:
        if name in variables:
            raise SpecificationError(f"{name!r} is among the variables, so it cannot be an exogenous control too.")
    return control_lags(controls, variables)


def _zeros(given: Mapping[str, Names] | None, variables: Sequence[str]) -> dict[str, tuple[str, ...]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise SpecificationError("zeros maps equations to the terms that they lack, such as {'y': ['x', 'z(t-2)']}.")
    _options.known_keys("equation in zeros", given, variables)
    zeros = {name: _options.names(f"zeros of {name}", terms) for name, terms in given.items()}
    return {name: terms for name, terms in zeros.items() if terms}


def checked_structure(
    variables: Names,
    lags: int,
    recursive: bool,
    controls: Controls,
    dummies: Dummies,
    zeros: Mapping[str, Names] | None,
) -> Structure:
    names = _options.names("variables", variables)
    return Structure(
        variables=names,
        lags=_options.integer("lags", lags, 1),
        recursive=_options.flag("recursive", recursive),
        controls=_controls(controls, names),
        dummies=checked_dummies(dummies),
        zeros=_zeros(zeros, names),
    )
