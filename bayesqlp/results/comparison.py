"""Several results side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Unpack, overload

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Colours, Names, Numbers, Panels, WholeNumbers
from bayesqlp.errors import SpecificationError
from bayesqlp.plots.wording import Choices, Series
from bayesqlp.results.base import Result
from bayesqlp.results.captions import response_wording, selected_title
from bayesqlp.results.frames import BANDS, at_landmarks, stacked
from bayesqlp.results.responses import Responses, response_series
from bayesqlp.results.states import figure_rows
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.results.table_words import about_responses, about_several
from bayesqlp.results.tabulation import About, TableOptions, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNLIKE = "compare needs at least two results of fit() or sample(), which hold the same kind of estimates."
_VALUES = ("estimate", "lower", "upper")


def _told_apart(names: list[str], longer: list[str]) -> list[str]:
    """``names``, with the ``longer`` one for any that is not unique."""
    return [other if names.count(name) > 1 else name for name, other in zip(names, longer, strict=True)]


def by_name(unnamed: Sequence[Result], named: Mapping[str, Result]) -> dict[str, Result]:
    """All results, the ``unnamed`` ones under the shortest descriptions that tell them apart."""
    estimators = [result.stored.record.estimator for result in unnamed]
    names = [result.captions.method for result in unnamed]
    if len(set(estimators)) > 1:
        names = [f"{estimator} {name}" for estimator, name in zip(estimators, names, strict=True)]
    names = _told_apart(names, [f"{name} ({each.captions.origin})" for name, each in zip(names, unnamed, strict=True)])
    names = _told_apart(names, [f"{name} {number}" for number, name in enumerate(names, 1)])
    names = [f"{name} {number}" if name in named else name for number, name in enumerate(names, 1)]
    return dict(zip(names, unnamed, strict=True)) | dict(named)


def check_count(results: int) -> None:
    if results < 2:
        raise SpecificationError(UNLIKE)


def _as_responses(result: Result) -> Responses:
    if not isinstance(result, Responses):
        raise SpecificationError(UNLIKE)
    return result


class Comparison:
    """What `compare` returns. ``named`` are the results whose names the user chose, which legends then show."""

    bands: ClassVar[tuple[str, ...]] = BANDS  # the kinds that the results offer

    def __init__(self, results: Mapping[str, Result], level: float, band: str, named: Sequence[str]) -> None:
        self._results = dict(results)
        self._first = next(iter(results.values()))
        self._level = level
        self._named = named
        self._check_alike()
        self._band = _options.choice("band", band, self.bands)
        self._frames = {name: self._rows(result) for name, result in results.items()}
        if self.table().empty:
            raise SpecificationError("The results have no response, shock, quantile and horizon in common.")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def _check_alike(self) -> None:
        stored = [_as_responses(result).stored for result in self._results.values()]
        if len({tuple(each.states) for each in stored}) > 1:
            raise SpecificationError("The results do not have the same states. Take one of each with select().")
        sizes = [each.shock_size for each in stored]
        if not np.allclose(sizes, sizes[0], rtol=0.05, atol=0):
            listed = ", ".join(f"{size:g}" for size in sizes)
            raise SpecificationError(f"The results are for shocks of different sizes: {listed}.")
        for response in set.intersection(*(set(each.responses) for each in stored)):
            kinds = {each.record.outcome(response).kind for each in stored}
            if len(kinds) > 1 and kinds != {"cumulative", "long_difference"}:
                listed = " and ".join(sorted(kinds))
                raise SpecificationError(
                    f"A response in levels cannot be compared with an accumulated one, nor one kind of outcome with "
                    f"another: these are {listed}."
                )

    def _rows(self, result: Result, *, std_error: bool = False) -> pd.DataFrame:
        """The columns that name a row, then ``estimate``, any ``std_error``, ``lower`` and ``upper``."""
        return _as_responses(result).irf(self._level, self._band, std_error=std_error)

    def _about(self, result: Result, options: TableOptions) -> About:
        return about_responses(result.stored, result.captions, self._level, self._band, options)

    def _short_table(self) -> pd.DataFrame:
        return at_landmarks(self.table().drop(columns="shock"))

    def irf(self) -> pd.DataFrame:
        """All results' `irf` frames below one another, told apart by ``method``."""
        return stacked(self._frames, "method")

    @overload
    def table(self) -> pd.DataFrame: ...  # type: ignore[overload-overlap]
    @overload
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> Table: ...
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> pd.DataFrame | Table:
        """With any argument of a result's ``table``, as in ``table("interval")``, a `Table` for a paper.

        Without, a frame of estimates and bounds in columns, where all results have them. Its ``width_ratio`` divides
        the first result's width by the second's; with more results there is a ``width_ratio_NAME`` for each of the
        others. Two bands of zero width have a ratio of one.
        """
        if uncertainty is None and not options:
            return self._side_by_side()
        frames = {name: self._rows(result, std_error=True) for name, result in self._results.items()}
        abouts = {name: self._about(each, options) for name, each in self._results.items()}
        return tabulated(stacked(frames, "method"), about_several(abouts), uncertainty, options)

    def _side_by_side(self) -> pd.DataFrame:
        first, *others = self._frames
        keys = [column for column in self._frames[first] if column not in _VALUES]
        frames = [frame.set_index(keys).add_suffix(f"_{name}") for name, frame in self._frames.items()]
        table = pd.concat(frames, axis=1, join="inner")
        widths = {name: table[f"upper_{name}"] - table[f"lower_{name}"] for name in self._frames}
        for name in others:
            ratio = np.where(widths[first] == widths[name], 1.0, widths[first] / widths[name])
            table["width_ratio" if len(others) == 1 else f"width_ratio_{name}"] = ratio
        return table.reset_index()

    def summary(self) -> Summary:
        """The bands' kinds and the table at a few horizons."""
        lines = [
            f"{name}: {result.captions.line}, {result.captions.band(self._level, self._band)}."
            for name, result in self._results.items()
        ]
        warnings = dict.fromkeys(warning for result in self._results.values() for warning in result.warnings)
        return summarise("Comparison", lines, {"Estimates": self._short_table()}, list(warnings))

    def _series(self, series_of: Callable[[Result], Series]) -> list[Series]:
        """What is drawn of each result, with words in the legend that tell them apart."""
        several_states = len({selected_title(result.stored) for result in self._results.values()}) > 1
        series = []
        for name, result in self._results.items():
            own = series_of(result)
            line = own.line
            if several_states and selected_title(result.stored):
                line = f"{selected_title(result.stored)}: {line}"
            if name in self._named:
                line = name
            series.append(replace(own, line=line, beside=own.beside and f"{own.beside} ({name})"))
        # A legend shows each label once, and the first band is drawn unlike the others.
        if any(other.band == series[0].band for other in series[1:]):
            series[0] = replace(series[0], band=f"{series[0].band}: {series[0].line}")
        return series

    @_options.spell_checked
    def plot(
        self,
        *,
        by: str = "horizon",
        level: Numbers | None = None,
        overlay: bool = False,
        mean: bool = False,
        smooth: bool = True,
        responses: Names | None = None,
        quantiles: Numbers | None = None,
        horizons: WholeNumbers | None = None,
        colors: Colours = None,
        ax: Panels = None,
    ) -> "Figure":
        """All bands on the same axes; the options are those of a single result's ``plot``.

        Of several levels, the results after the first show the widest. With ``overlay``, each result has a panel.
        """
        from bayesqlp.plots.responses import plot_responses

        wording = response_wording(*(result.stored for result in self._results.values()))
        mean_line = figure_rows(_as_responses(self._first).mean_irf()) if mean else None
        levels = self._level if level is None else level
        series = self._series(
            lambda result: response_series(_as_responses(result), levels, self._band, responses, smooth=smooth)
        )
        return plot_responses(series, wording, Choices(by, overlay, mean_line, quantiles, horizons, colors), ax)

    plot_irf = plot
