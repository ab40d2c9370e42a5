"""The results of one specification in rolling windows."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, cast

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Names, Numbers, Panels
from bayesqlp._words import counted
from bayesqlp.data.dates import label
from bayesqlp.errors import CoverageWarning, SpecificationError, collected_warnings, warn
from bayesqlp.plots.wording import Series, Timeline
from bayesqlp.results.base import Result
from bayesqlp.results.captions import response_wording
from bayesqlp.results.frames import at_quantiles, only_responses, position, stacked
from bayesqlp.results.responses import Responses
from bayesqlp.results.states import figure_rows
from bayesqlp.results.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_KINDS = 4  # of warning that are spelt out


def _opening_words(message: str) -> str:
    """Without names and numbers. Warnings of one kind open alike."""
    return " ".join(re.sub(r"'[^']*'|[^A-Za-z ]", "", message).split()[:4])


def window_warnings(messages: Mapping[object, Sequence[str]]) -> Iterator[str]:
    """One for each kind among the ``messages`` by date, the most frequent first."""
    kinds: dict[str, dict[object, str]] = {}
    for date, own in messages.items():
        for message in own:
            kinds.setdefault(_opening_words(message), {})[date] = message
    by_frequency = sorted(kinds.values(), key=len, reverse=True)
    for kind in by_frequency[:_MOST_KINDS]:
        date, message = list(kind.items())[-1]
        yield f"In {len(kind)} of {counted(len(messages), 'window')}, last in {label(date)}: {message}"
    if len(by_frequency) > _MOST_KINDS:
        yield f"The windows gave {counted(len(by_frequency) - _MOST_KINDS, 'rarer kind')} of warning too."


class Rolling:
    """What a model's ``rolling()`` returns. Frames begin with the ``date`` on which each window ends.

    ``rolling[date]`` is one window's result. Bands hold for each window alone, and neighbours share most of their data.
    """

    def __init__(
        self,
        results: Mapping[object, Result],
        planned: pd.Index,
        window: int,
        description: Sequence[str],
        warnings: Sequence[str],
    ) -> None:
        self._results = dict(results)
        self._planned = planned  # with the dates of windows that failed
        self._window = window
        self._description = list(description)
        self._last = list(results.values())[-1]
        self.warnings = list(warnings)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[object]:
        return iter(self._results)

    def __getitem__(self, date: object) -> Result:
        by_label = {label(each): result for each, result in self._results.items()}
        if label(date) not in by_label:
            raise SpecificationError(
                f"No window ends in {label(date)}. They do in {_options.abridged(list(by_label), 6)}."
            )
        return by_label[label(date)]

    @property
    def dates(self) -> pd.Index:
        """Those on which the windows end."""
        return self._planned[self._planned.isin(list(self._results))]

    def summary(self) -> Summary:
        """The model, the windows, and any warnings."""
        return summarise(f"Rolling {self._last.captions.title}", self._description, {}, self.warnings)

    def apply(self, function: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        """The frames that ``function`` makes of each window's result, such as ``lambda result: result.contrast()``."""
        frames = {}
        messages = {}
        for date, result in self._results.items():
            with collected_warnings() as warned:
                frame = function(result)
            messages[date] = warned
            if not isinstance(frame, pd.DataFrame):
                raise SpecificationError(
                    f"apply needs a function that returns a DataFrame, not {type(frame).__name__}."
                )
            frames[date] = frame.rename(columns={"date": "own_date"})
        for message in window_warnings(messages):
            warn(message, CoverageWarning)
        return stacked(frames, "date")

    def _asked(self, method: str, *arguments: object, **options: object) -> pd.DataFrame:
        return self.apply(lambda result: getattr(result, method)(*arguments, **options))

    def coefficients(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Each window's ``coefficients()``."""
        return self._asked("coefficients", *arguments, **options)

    def _series(self, frame: pd.DataFrame, options: Mapping[str, object]) -> Series:
        captions = self._last.captions
        level = _options.probability("level", options.get("level", 0.9))
        return Series(frame, captions.line, captions.band(level, str(options.get("band", "pointwise"))))

    def _timeline(self, title: str, rows: Mapping[str, str], *, from_zero: bool = False) -> Timeline:
        axis = f"End of a window of {counted(self._window, self._last.stored.record.period)}"
        return Timeline(title, rows, self._planned, axis, from_zero)

    @_options.spell_checked
    def plot_coefficients(
        self,
        terms: Names | None = None,
        *,
        quantiles: Numbers | None = None,
        level: float = 0.9,
        ax: Panels = None,
    ) -> "Figure":
        """Draw the slopes of some or all ``terms`` through time, for an estimator without horizons."""
        from bayesqlp.plots.rolling import plot_timelines

        frame = at_quantiles(self.coefficients(level), quantiles)
        if "horizon" in frame:
            raise SpecificationError("These coefficients have horizons. Draw plot_irf(), or take coefficients().")
        slopes = [term for term in frame["term"].unique() if term != "intercept"]
        chosen = slopes if terms is None else _options.names("terms", terms)
        frame = frame[frame["term"].isin([_options.choice("term", term, frame["term"].unique()) for term in chosen])]
        record = self._last.stored.record
        rows = frame["response"].map(record.label) + " on\n" + frame["term"].map(record.label)
        timeline = self._timeline("Slopes", dict(zip(rows, rows, strict=True)))
        return plot_timelines(self._series(frame.assign(row=rows), {"level": level}), timeline, ax)

    def plot(self, *arguments: object, **options: object) -> "Figure":
        """Draw `plot_irf`; for `SQVAR`, `plot_connectedness`, and for `IVXQR`, `plot_coefficients`."""
        return _options.call(self.plot_coefficients, options, *arguments)


class ResponseRolling(Rolling):
    """The `Rolling` of an estimator of responses."""

    def irf(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Each window's ``irf()``."""
        return self._asked("irf", *arguments, **options)

    def _plot_responses(
        self, series: Series, title: str, axes: Mapping[str, str], horizon: int, ax: Panels
    ) -> "Figure":
        from bayesqlp.plots.rolling import plot_timelines

        horizons = sorted(set(series.frame["horizon"]))
        frame = figure_rows(series.frame[series.frame["horizon"] == horizons[position("horizon", horizon, horizons)]])
        timeline = self._timeline(f"{title}, {self._last.stored.record.ahead(horizon)}", axes)
        return plot_timelines(Series(frame.assign(row=frame["response"]), series.line, series.band), timeline, ax)

    def _deviation_title(self, shock: str) -> str:
        return f"Shock: {self._last.stored.record.label(shock)}, each window's standard deviation"

    def plot_irf(
        self,
        *,
        horizon: int | None = None,
        responses: Names | None = None,
        quantiles: Numbers | None = None,
        ax: Panels = None,
        **options: object,
    ) -> "Figure":
        """Draw the responses at one ``horizon``, by default 1, through time. `irf` takes the ``options``."""
        stored = cast(Responses, self._last).stored
        if horizon is None:
            horizon = min(1, stored.horizons[-1])
        frame = at_quantiles(only_responses(self.irf(**options), responses), quantiles)
        wording = response_wording(stored)
        is_own_size = stored.record.specification["shock_size"] == "std"
        title = self._deviation_title(stored.shock) if is_own_size else wording.title
        return self._plot_responses(self._series(frame, options), title, wording.responses, horizon, ax)

    def plot(self, *arguments: object, **options: object) -> "Figure":
        """Draw `plot_irf`."""
        return _options.call(self.plot_irf, options, *arguments)
