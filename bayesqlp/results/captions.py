"""What tables, legends and figures call a result."""

from dataclasses import dataclass, replace

from bayesqlp.plots.wording import Wording
from bayesqlp.results.frames import landmarks
from bayesqlp.results.record import Record
from bayesqlp.results.states import row_name, selected_state, state_names
from bayesqlp.results.stored import Stored


@dataclass(frozen=True)
class Captions:
    title: str  # of its summary
    line: str  # its point estimate, in a legend
    method: str  # "posterior" or "frequentist"
    origin: str  # how its bands were made, in a few words
    noun: str = "band"
    formula: str = ""  # whose closed form it is, where the origin does not say

    def band(self, level: float, kind: str = "pointwise") -> str:
        """Such as "90% credible band (calibrated)"."""
        simultaneous = " simultaneous" if kind == "simultaneous" else ""
        meaning = "credible" if self.method == "posterior" else "confidence"
        origin = f"{self.formula} {self.origin}".strip()
        return f"{100 * level:g}%{simultaneous} {meaning} {self.noun} ({origin})"


def shock_title(record: Record, shock: str, size: float) -> str:
    unit = record.units.get(shock, "units")
    if abs(size) == 1:
        unit = unit.removesuffix("s")
    return f"Shock: {record.label(shock)}, {size:+.3g} {unit}"


def _state_titles(stored: Stored, decided_by: str | None = None) -> dict[str, str]:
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
    state = selected_state(stored)
    return None if state is None else _state_titles(stored)[state]


def response_wording(stored: Stored, *others: Stored) -> Wording:
    """The title and axes of a figure of responses, which has a row for each response in each state.

    Of a state, it says only what holds for the ``others`` in the figure too.
    """
    axes = {name: stored.record.axis_label(name, outcome=True) for name in stored.responses}
    same_split = all(_decided_by(other) == _decided_by(stored) for other in others)
    titles = _state_titles(stored, None if same_split else "state")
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
    axes = {row_name(numerator, state): f"{title}:\n{axis}" for state, title in _state_titles(stored).items()}
    selected = selected_title(stored)
    axes[numerator] = axis if selected is None else f"{selected}:\n{axis}"
    return replace(response_wording(stored), responses=axes)
