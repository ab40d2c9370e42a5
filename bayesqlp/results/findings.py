"""What a posterior's responses say, in two or three plain sentences that claim no more than its bands do.

Among many horizons, some pointwise band excludes zero by chance. So an effect is called clear only where the
simultaneous band excludes zero, and the quantiles that are described are fixed in advance: the outermost.
"""

from dataclasses import dataclass, replace

import pandas as pd

from bayesqlp._words import between, counted, number, p_value, percent
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.results.captions import Shock, selected_title, shock_phrase, state_titles
from bayesqlp.results.notes import restricting_priors
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.predictions import interval_name
from bayesqlp.results.record import Record
from bayesqlp.results.states import BY_SIGN, DIFFERENCE, SIGNS
from bayesqlp.tables.layout import is_fixed


def excludes_zero(rows: pd.DataFrame) -> pd.Series:
    return (rows["lower"] > 0) | (rows["upper"] < 0)


def _negated(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(estimate=-rows["estimate"], lower=-rows["upper"], upper=-rows["lower"])


def capitalised(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]


def under_priors(record: Record, sentence: str) -> str:
    return f"Under the study's priors, {sentence}" if restricting_priors(record) else capitalised(sentence)


def subject_of(record: Record, response: str) -> str:
    """Such as "GDP growth (cumulative)"."""
    outcome = record.outcome(response).words.on_axes.removeprefix(", ")
    return f"{record.label(response)} ({outcome})" if outcome else record.label(response)


@dataclass(frozen=True)
class ResponseFinding:
    """The frames are those of ``irf``."""

    record: Record
    shock: Shock
    level: float
    pointwise: pd.DataFrame
    simultaneous: pd.DataFrame
    adds_steps: bool = False  # as in `Captions`

    @property
    def response(self) -> str:
        """The first that is not the shock itself, if there is one."""
        names = self.pointwise["response"].unique()
        return next((name for name in names if name != self.shock.name), names[0])

    @property
    def taus(self) -> list[float]:
        return sorted(set(self.pointwise["tau"]))

    def _path(self, tau: float, state: str | None = None) -> pd.DataFrame:
        """Its estimated horizons, and whether the simultaneous band makes each one ``clear``."""
        rows = self.pointwise.assign(clear=excludes_zero(self.simultaneous).to_numpy())
        rows = rows[(rows["response"] == self.response) & (rows["tau"] == tau) & ~is_fixed(rows)]
        return rows if state is None else rows[rows["state"] == state]

    def _value(self, row: pd.Series, *, signed: bool = True) -> str:
        """Such as "-1.7 percentage points after 1 quarter (90% credible interval -2.7 to -0.8)"."""
        direction = 1 if signed or row["estimate"] > 0 else -1
        lower, upper = sorted([direction * row["lower"], direction * row["upper"]])
        unit = self.record.units.get(self.response, "")
        when = f"after {counted(row['horizon'], self.record.period)}" if row["horizon"] else "on impact"
        size = f"{number(direction * row['estimate'], '+' if signed else '-')} {unit}".strip()
        return f"{size} {when} ({interval_name(self.record, self.level)} {between(lower, upper)})"

    def _effect(self, path: pd.DataFrame, quantile: str) -> str:
        """What the shock does to the ``quantile``: a sentence without its subject."""
        apart = path[excludes_zero(path)]
        if apart.empty:
            horizons = "every horizon" if 0 in path["horizon"].tolist() else "every horizon after impact"
            return f"has no clear effect on {quantile}, whose {percent(self.level)} band holds zero at {horizons}."
        clear = apart[apart["clear"]]
        evidence = apart if clear.empty else clear
        largest = evidence.loc[evidence["estimate"].abs().idxmax()]
        verb = "raise" if largest["estimate"] > 0 else "lower"
        size = self._value(largest, signed=False)  # the verb has the sign
        effect = f"{verb}{'' if clear.empty else 's'} {quantile} by {size}"
        if evidence["estimate"].min() < 0 < evidence["estimate"].max():
            verb = "move" if clear.empty else "moves"
            effect = f"{verb} {quantile} down at some horizons and up at others, by as much as {self._value(largest)}"
        if not clear.empty:
            return f"{effect}."
        if "irf" in restricting_priors(self.record):
            return f"may {effect}, but that could be chance, or the priors' doing."
        return f"may {effect}, but over so many horizons that could be chance."

    def _quantile(self, tau: float) -> str:
        if self.adds_steps and self.record.outcome(self.response) != LEVEL:
            return f"the running sum of the one-step {percent(tau)} quantiles"
        return f"the {percent(tau)} quantile"

    def to_a_shock_of(self, size: float) -> "ResponseFinding":
        """Responses that are slopes turn around with the shock, which has the same absolute ``size``."""
        if size == self.shock.size:
            return self
        shock = self.shock._replace(size=size)
        return replace(self, shock=shock, pointwise=_negated(self.pointwise), simultaneous=_negated(self.simultaneous))

    def opening(self, state: str | None = None) -> str:
        """What the shock does to the lowest quantile."""
        quantile = f"{self._quantile(self.taus[0])} of {subject_of(self.record, self.response)}"
        return f"{shock_phrase(self.record, *self.shock)} {self._effect(self._path(self.taus[0], state), quantile)}"

    def of_the_tails(self, state_title: str | None = None) -> list[str]:
        """``state_title`` is for a model of one state alone."""
        where = "" if state_title is None else f"in the state “{state_title}”, "
        lowest = under_priors(self.record, where + self.opening())
        if len(self.taus) > 1:
            return [lowest, f"It {self._effect(self._path(self.taus[-1]), self._quantile(self.taus[-1]))}"]
        last = self._path(self.taus[0]).tail(1)
        return [lowest, *(f"The last response is {self._value(row)}." for _, row in last.iterrows())]

    def _largest_clear_gap(self) -> str | None:
        """Between the two states, at the lowest quantile."""
        gaps = self._path(self.taus[0], DIFFERENCE)
        clear = gaps[gaps["clear"]]
        return None if clear.empty else self._value(clear.loc[clear["estimate"].abs().idxmax()])

    def of_the_states(self, titles: dict[str, str]) -> list[str]:
        """At the lowest quantile. The ``titles`` are those of the two states and of their difference."""
        first, second, _ = titles
        lines = [
            under_priors(self.record, f"in the state “{titles[first]}”, {self.opening(first)}"),
            f"In the state “{titles[second]}”, it {self._effect(self._path(self.taus[0], second), 'that quantile')}",
        ]
        gap = self._largest_clear_gap()
        if gap is None:
            return [*lines, "The data do not show that the two states differ there."]
        return [*lines, f"The states differ: {second} less {first} is {gap}."]

    def of_the_signs(self) -> list[str]:
        """At the lowest quantile, of a fall and of a rise."""
        negative, positive = SIGNS
        size = abs(self.shock.size)
        lines = [
            under_priors(self.record, self.to_a_shock_of(-size).opening(negative)),
            capitalised(self.to_a_shock_of(size).opening(positive)),
        ]
        if self._largest_clear_gap() is None:
            return [*lines, "The data do not show that a fall is other than the mirror image of a rise."]
        return [*lines, "A fall is clearly not the mirror image of a rise."]


def response_finding(posterior: Posterior, level: float) -> list[str]:
    stored = posterior.stored
    shock = Shock(stored.shock, stored.shock_size)
    frames = posterior.irf(level), posterior.irf(level, "simultaneous")
    finding = ResponseFinding(stored.record, shock, level, *frames, posterior.captions.adds_steps)
    if stored.states:
        is_by_sign = stored.record.specification.get("state") in BY_SIGN
        return finding.of_the_signs() if is_by_sign else finding.of_the_states(state_titles(stored))
    lines = finding.of_the_tails(selected_title(stored))
    if len(stored.taus) == 1 or stored.record.band == "uncalibrated":  # such draws are not joint over the quantiles
        return lines
    chance = posterior.test_equality().set_index("response").loc[finding.response, "p_value"]
    if chance < 1 - level:
        return [*lines, f"The quantiles respond differently ({p_value(chance)})."]
    return [*lines, f"The data do not show that the quantiles respond differently ({p_value(chance)})."]
