"""What tables, legends and figures call a result."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from bayesqlp.plots.wording import Wording
from bayesqlp.results.frames import landmarks
from bayesqlp.results.record import Record
from bayesqlp.results.states import row_name, selected_state, state_names
from bayesqlp.results.stored import Stored


class Shock(NamedTuple):
    name: str
    size: float


@dataclass(frozen=True)
class Captions:
    title: str  # of its summary
    line: str  # its point estimate, in a legend
    method: str  # "posterior" or "frequentist"
    origin: str  # how its bands were made, in a few words
    noun: str = "band"
    formula: str = ""  # whose closed form it is, where the origin does not say
    error_origin: str = ""  # how its standard errors were made, if not as its bands
    estimand: str = "the conditional τ-quantile"  # of a variable: what responds
    adds_steps: bool = False  # whether a cumulative response only adds up one-step responses

    @property
    def std_errors(self) -> str:
        kind = "posterior standard deviations" if self.method == "posterior" else "standard errors"
        return f"{kind} ({self.error_origin or self._full_origin})"

    @property
    def _full_origin(self) -> str:
        return f"{self.formula} {self.origin}".strip()

    def band(self, level: float, kind: str = "pointwise") -> str:
        """Such as "90% credible band (calibrated)"."""
        simultaneous = " simultaneous" if kind == "simultaneous" else ""
        meaning = "credible" if self.method == "posterior" else "confidence"
        return f"{100 * level:g}%{simultaneous} {meaning} {self.noun} ({self._full_origin})"


def _size_unit(record: Record, shock: str, size: float) -> str:
    unit = record.units.get(shock, "units")
    return unit.removesuffix("s") if abs(size) == 1 else unit


def shock_title(record: Record, shock: str, size: float) -> str:
    return f"Shock: {record.label(shock)}, {size:+.3g} {_size_unit(record, shock, size)}"


def shock_phrase(record: Record, shock: str, size: float) -> str:
    """Such as "a rise of 0.2 percentage points in Credit spread"."""
    direction = "rise" if size > 0 else "fall"
    return f"a {direction} of {abs(size):.3g} {_size_unit(record, shock, size)} in {record.label(shock)}"


def state_titles(stored: Stored, decided_by: str | None = None) -> dict[str, str]:
    """Such as "Low unemployment", by state."""
    first, second, difference = state_names(stored.record)
    decided_by = decided_by or _decided_by(stored)
    return {
        first: f"{first.capitalize()} {decided_by}",
        second: f"{second.capitalize()} {decided_by}",
        difference: f"{second.capitalize()} less {first}",
    }


def _decided_by(stored: Stored) -> str:
    return str(stored.record.part("state", "column") or "shock's slope")


def selected_title(stored: Stored) -> str | None:
    """That of the state which a result shows alone; None for any other result."""
    state = selected_state(stored) or stored.record.part("state", "only")
    return None if state is None or stored.states else state_titles(stored)[str(state)]


def response_wording(stored: Stored, *others: Stored) -> Wording:
    """The title and axes of a figure of responses, which has a row for each response in each state.

    Of a state, it says only what holds for the ``others`` in the figure too.
    """
    axes = {name: stored.record.axis_label(name, outcome=True) for name in stored.responses}
    same_split = all(_decided_by(other) == _decided_by(stored) for other in others)
    titles = state_titles(stored, None if same_split else "state")
    selected = selected_title(stored)
    if stored.states:
        axes = {
            row_name(name, state): f"{title}:\n{axis}" for name, axis in axes.items() for state, title in titles.items()
        }
    elif selected is not None and all(selected_title(other) == selected for other in others):
        axes = {name: f"{selected}:\n{axis}" for name, axis in axes.items()}
    horizons = landmarks(stored.horizons, 5)
    title = shock_title(stored.record, stored.shock, stored.shock_size)
    return Wording(title, axes, stored.record.period, horizons[1:] or horizons)


def ratio_wording(stored: Stored, numerator: str, denominator: str) -> Wording:
    """That of a figure whose rows, named after the ``numerator``, show its ratio to the ``denominator``."""
    axis = f"{stored.record.label(numerator)} /\n{stored.record.label(denominator)}"
    axes = {row_name(numerator, state): f"{title}:\n{axis}" for state, title in state_titles(stored).items()}
    selected = selected_title(stored)
    axes[numerator] = axis if selected is None else f"{selected}:\n{axis}"
    return replace(response_wording(stored), responses=axes)
