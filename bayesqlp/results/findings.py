"""What a posterior's responses say, in two or three plain sentences that claim no more than its bands do.

Among many horizons, some pointwise band excludes zero by chance. So an effect is called clear only where the
simultaneous band excludes zero, and the quantiles that are described are fixed in advance: the outermost.
"""

from dataclasses import dataclass, replace

import pandas as pd

from bayesqlp._words import between, capitalised, counted, number, p_value, percent
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.results.captions import Shock, selected_title, shock_phrase, state_titles
from bayesqlp.results.notes import restricting_priors
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.predictions import interval_name
from bayesqlp.results.record import Record
from bayesqlp.results.states import BY_SIGN, DIFFERENCE, SIGNS
from bayesqlp.tables.layout import excludes_zero, is_fixed


def interval_words(record: Record, level: float, row: pd.Series) -> str:
    """Such as "90% credible interval 0.4 to 1.2"."""
    return f"{interval_name(record, level)} {between(row['lower'], row['upper'])}"


def _largest(rows: pd.DataFrame) -> pd.Series:
    return rows.loc[rows["estimate"].abs().idxmax()]


def _negated(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(estimate=-rows["estimate"], lower=-rows["upper"], upper=-rows["lower"])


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

    def _value(self, row: pd.Series, sign: str = "+") -> str:
        """Such as "-1.7 percentage points after 1 quarter (90% credible interval -2.7 to -0.8)"."""
        unit = self.record.units.get(self.response, "")
        size = f"{number(row['estimate'], sign)} {unit}".strip()
        when = f"after {counted(row['horizon'], self.record.period)}" if row["horizon"] else "on impact"
        return f"{size} {when} ({interval_words(self.record, self.level, row)})"

    def _movement(self, evidence: pd.DataFrame, quantile: str) -> tuple[str, str]:
        """A verb for the responses in ``evidence``, and the words that follow it."""
        if evidence["estimate"].min() < 0 < evidence["estimate"].max():
            largest = self._value(_largest(evidence))
            return "move", f"{quantile} down at some horizons and up at others, by as much as {largest}"
        rises = _largest(evidence)["estimate"] > 0
        sizes = evidence if rises else _negated(evidence)  # the verb has the sign
        return "raise" if rises else "lower", f"{quantile} by {self._value(_largest(sizes), '-')}"

    def _effect(self, path: pd.DataFrame, quantile: str) -> str:
        """What the shock does to the ``quantile``: a sentence without its subject."""
        apart = path[excludes_zero(path)]
        if apart.empty:
            horizons = "every horizon" if 0 in path["horizon"].tolist() else "every horizon after impact"
            return f"has no clear effect on {quantile}, whose {percent(self.level)} band holds zero at {horizons}."
        clear = apart[apart["clear"]]
        if not clear.empty:
            verb, rest = self._movement(clear, quantile)
            return f"{verb}s {rest}."
        verb, rest = self._movement(apart, quantile)
        if "irf" in restricting_priors(self.record):
            return f"may {verb} {rest}, but that could be chance, or the priors' doing."
        return f"may {verb} {rest}, but over so many horizons that could be chance."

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
        return None if clear.empty else self._value(_largest(clear))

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
