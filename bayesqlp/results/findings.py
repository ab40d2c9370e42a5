"""What a posterior's responses say, in two or three plain sentences that claim no more than its bands do.

Among many horizons, some pointwise band excludes zero by chance. So an effect is called clear only where the
simultaneous band excludes zero, and the quantiles that are described are fixed in advance: the outermost.
"""

from dataclasses import dataclass

import pandas as pd

from bayesqlp._words import between, counted, number, p_value, percent
from bayesqlp.results.captions import Shock, shock_phrase, state_titles
from bayesqlp.results.notes import restricting_priors
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.predictions import interval_name
from bayesqlp.results.record import Record
from bayesqlp.tables.layout import is_fixed


def excludes_zero(rows: pd.DataFrame) -> pd.Series:
    return (rows["lower"] > 0) | (rows["upper"] < 0)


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
            return f"has no clear effect on {quantile}, whose {percent(self.level)} band holds zero at every horizon."
        clear = apart[apart["clear"]]
        evidence = apart if clear.empty else clear
        largest = evidence.loc[evidence["estimate"].abs().idxmax()]
        verb = "raise" if largest["estimate"] > 0 else "lower"
        size = self._value(largest, signed=False)  # the verb has the sign
        effect = f"{verb}{'' if clear.empty else 's'} {quantile} by {size}"
        if evidence["estimate"].min() < 0 < evidence["estimate"].max():
            verb = "move" if clear.empty else "moves"
            effect = f"{verb} {quantile} down at some horizons and up at others, by as much as {self._value(largest)}"
        return f"may {effect}, but over so many horizons that could be chance." if clear.empty else f"{effect}."

    def _opening(self, state: str | None = None) -> str:
        quantile = f"the {percent(self.taus[0])} quantile of {subject_of(self.record, self.response)}"
        return f"{shock_phrase(self.record, *self.shock)} {self._effect(self._path(self.taus[0], state), quantile)}"

    def of_the_tails(self) -> list[str]:
        lowest = under_priors(self.record, self._opening())
        if len(self.taus) > 1:
            return [lowest, f"It {self._effect(self._path(self.taus[-1]), f'the {percent(self.taus[-1])} quantile')}"]
        last = self._path(self.taus[0]).tail(1)
        return [lowest, *(f"The last response is {self._value(row)}." for _, row in last.iterrows())]

    def of_the_states(self, titles: dict[str, str]) -> list[str]:
        """At the lowest quantile. The ``titles`` are those of the two states and of their difference."""
        first, second, difference = titles
        lines = [
            under_priors(self.record, f"in the state “{titles[first]}”, {self._opening(first)}"),
            f"In the state “{titles[second]}”, it {self._effect(self._path(self.taus[0], second), 'that quantile')}",
        ]
        gaps = self._path(self.taus[0], difference)
        clear = gaps[gaps["clear"]]
        if clear.empty:
            return [*lines, "The data do not show that the two states differ there."]
        largest = clear.loc[clear["estimate"].abs().idxmax()]
        return [*lines, f"The states differ: {titles[difference].lower()} is {self._value(largest)}."]


def response_finding(posterior: Posterior, level: float) -> list[str]:
    stored = posterior.stored
    shock = Shock(stored.shock, stored.shock_size)
    finding = ResponseFinding(stored.record, shock, level, posterior.irf(level), posterior.irf(level, "simultaneous"))
    if stored.states:
        return finding.of_the_states(state_titles(stored))
    lines = finding.of_the_tails()
    if len(stored.taus) == 1 or stored.record.band == "uncalibrated":  # such draws are not joint over the quantiles
        return lines
    chance = posterior.test_equality().set_index("response").loc[finding.response, "p_value"]
    if chance < 1 - level:
        return [*lines, f"The quantiles respond differently ({p_value(chance)})."]
    return [*lines, f"The data do not show that the quantiles respond differently ({p_value(chance)})."]
