"""What tables, legends and figures call a result."""

from dataclasses import dataclass, replace

from bayesqlp.plots.wording import Wording
from bayesqlp.results.frames import landmarks
from bayesqlp.results.states import row_name
from bayesqlp.results.stored import Stored


@dataclass(frozen=True)
class Captions:
    title: str  # of its summary
    line: str  # its point estimate, in a legend
    method: str  # "posterior" or "frequentist"
    origin: str  # how its bands were made, in a few words
    noun: str = "band"

    def band(self, level: float, kind: str = "pointwise") -> str:
        """Such as "90% credible band (calibrated)"."""
        simultaneous = " simultaneous" if kind == "simultaneous" else ""
        meaning = "credible" if self.method == "posterior" else "confidence"
        return f"{100 * level:g}%{simultaneous} {meaning} {self.noun} ({self.origin})"


def _shock_title(stored: Stored) -> str:
    unit = stored.record.units.get(stored.shock, "units")
    if abs(stored.shock_size) == 1:
        unit = unit.removesuffix("s")
    return f"Shock: {stored.record.label(stored.shock)}, {stored.shock_size:+.3g} {unit}"


def _state_titles(stored: Stored) -> dict[str, str]:
    first, second, difference = stored.states
    decided_by = stored.record.part("state", "column") or "shock"
    return {
        first: f"{first.capitalize()} {decided_by}",
        second: f"{second.capitalize()} {decided_by}",
        difference: f"{second.capitalize()} less {first}",
    }


def response_wording(stored: Stored) -> Wording:
    """The title and axes of a figure of responses, which has a row for each response in each state."""
    axes = {name: stored.record.axis_label(name, outcome=True) for name in stored.responses}
    horizons = landmarks(stored.horizons, 5)
    wording = Wording(_shock_title(stored), axes, stored.record.period, horizons[1:] or horizons)
    if not stored.states:
        return wording
    titles = _state_titles(stored)
    rows = {
        row_name(name, state): f"{title}:\n{axis}" for name, axis in axes.items() for state, title in titles.items()
    }
    return replace(wording, responses=rows)
