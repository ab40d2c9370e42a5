"""What a result remembers besides numbers. All of it is plain JSON, so it outlives the classes that made it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata

from bayesqlp._types import Json
from bayesqlp._version import __version__
from bayesqlp._words import counted
from bayesqlp.data.outcomes import Outcome, outcome_of

SHOWS_SMOOTH_PATH = "smooth_path"  # among the options of a posterior that shows that in place of its mean


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "pandas", "numba", "pymc", "arviz")
    return {"bayesqlp": __version__} | {name: metadata.version(name) for name in libraries}


@dataclass(frozen=True)
class Record:
    estimator: str
    specification: dict[str, Json]  # the estimator's arguments
    description: list[str]  # the same, in sentences
    band: str = ""  # how the bands were made, in a few words
    options: dict[str, Json] = field(default_factory=dict)  # the arguments of fit() or sample()
    warnings: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    period: str = "period"
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))
    preparation: dict = field(default_factory=dict)  # a `data.preparation.Preparation`, in its plain form

    @property
    def is_sampled(self) -> bool:
        """Of a fit's result, whether it is a posterior."""
        return "sampler" in self.options

    def text(self, argument: str) -> str:
        """An argument of the estimator that is a word or a column's name."""
        return str(self.specification[argument])

    def whole_number(self, argument: str) -> int:
        return int(self.text(argument))

    def part(self, argument: str, entry: str) -> Json:
        """An entry of an argument that has arguments of its own, such as ``smooth``; None if it has none."""
        given = self.specification.get(argument)
        return given[entry] if isinstance(given, Mapping) else None

    def outcome(self, response: str) -> Outcome:
        return outcome_of(self.specification.get("outcome", "level"), response, self.period)

    def label(self, column: str) -> str:
        return self.labels.get(column, column)

    def axis_label(self, column: str, *, outcome: bool = False) -> str:
        """With the unit on a second line and, for an ``outcome``, how it accumulates."""
        text = self.label(column)
        if outcome:
            text += self.outcome(column).words.on_axes
        if column in self.units:
            text += f"\n({self.units[column]})"
        return text

    def ahead(self, horizon: int) -> str:
        """Such as "4 quarters ahead"."""
        return f"{counted(horizon, self.period)} ahead"
