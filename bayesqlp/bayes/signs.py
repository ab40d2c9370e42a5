"""Sign restrictions."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array, Json, Labels, Names, Numbers
from bayesqlp.errors import SpecificationError

# The dimension that each of a restriction's options selects along.
_DIMENSIONS = {
    "response": "response",
    "horizons": "horizon",
    "quantiles": "tau",
    "state": "state",
    "predictor": "predictor",
}


class Sign:
    """A restriction that some responses or slopes are ``"positive"`` or ``"negative"``; by default all of them.

    It goes into ``priors``, alone or in a list with other restrictions and at most one `Prior`. Responses are those
    reported, so a negative ``shock_size`` reverses them.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> bq.Sign("negative", response="inflation", horizons=range(1, 4))
    Sign('negative', response=('inflation',), horizons=(1, 2, 3))
    """

    @_options.spell_checked
    def __init__(
        self,
        sign: str,
        *,
        response: Names | None = None,
        horizons: int | Iterable[int] | None = None,
        quantiles: Numbers | None = None,
        state: Names | None = None,
        predictor: Names | None = None,
    ) -> None:
        self._sign = _options.choice("sign", sign, ("positive", "negative"))
        named = {"response": response, "state": state, "predictor": predictor}
        where: dict[str, tuple[str | float, ...]] = {
            option: _options.names(option, names) for option, names in named.items() if names is not None
        }
        if horizons is not None:
            where["horizons"] = tuple(_options.integer("A horizon", each) for each in _options.listed(horizons))
        if quantiles is not None:
            where["quantiles"] = _options.quantiles(quantiles)
        for option, chosen in where.items():
            if not chosen:
                raise SpecificationError(f"{option} is empty, so this Sign would restrict nothing.")
        self._where = where

    @property
    def sign(self) -> str:
        return self._sign

    @property
    def where(self) -> Mapping[str, tuple[str | float, ...]]:
        """The options that were given."""
        return MappingProxyType(self._where)

    def __repr__(self) -> str:
        return f"Sign({self.sign!r}{''.join(f', {option}={chosen}' for option, chosen in self.where.items())})"


def plain_sign(restriction: Sign) -> dict[str, Json]:
    """In the form that study files use."""
    return {"sign": restriction.sign, **restriction.where}


def restricted_cells(restriction: Sign, axes: Labels) -> Array:
    """Which cells of an array with these ``axes`` the restriction is about."""
    restricted = np.ones([len(labels) for labels in axes.values()], bool)
    for option, chosen in restriction.where.items():
        dimension = _DIMENSIONS[option]
        if dimension not in axes:
            raise SpecificationError(f"{restriction!r} names {option}, which this model does not have.")
        labels = list(axes[dimension])
        for label in chosen:
            if label not in labels:
                listed = _options.abridged([str(each) for each in labels], 25)
                raise SpecificationError(
                    f"{restriction!r} names the {dimension} {label!r}, but the model has {listed}."
                )
        is_chosen = np.array([label in chosen for label in labels])
        restricted &= is_chosen.reshape([-1 if name == dimension else 1 for name in axes])
    return restricted
