"""Several results side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.results.base import BANDS, Result
from bayesqlp.results.predictive import Predictive
from bayesqlp.results.responses import Responses, landmarks
from bayesqlp.results.states import ByState
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.results.system import SystemResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _names(results: Sequence[Any]) -> list[str]:
    """The shortest descriptions that tell the results apart."""
    several = len({result._record.estimator for result in results}) > 1
    names = [f"{r._record.estimator} {r._method}" if several else r._method for r in results]
    names = [f"{n} ({r._record.band})" if names.count(n) > 1 else n for n, r in zip(names, results, strict=True)]
    return [f"{name} {i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]


class Comparison:
    """What `compare` returns."""

    _keys: ClassVar[list[str]] = ["response", "shock", "tau", "horizon"]

    def __init__(self, results: Mapping[str, Any], level: float, band: str, named: Sequence[str]) -> None:
        self._results, self._level, self._band, self._named = dict(results), level, band, named
        self._frames = {name: self._rows(result) for name, result in results.items()}
        if self.table().empty:
            raise SpecificationError("The results have no response, shock, quantile and horizon in common.")

    def _rows(self, result: Any) -> pd.DataFrame:
        return result.irf(self._level, self._band)

    def _short_table(self) -> pd.DataFrame:
        table = self.table().drop(columns="shock")
        return table[table["horizon"].isin(landmarks(sorted(set(table["horizon"]))))]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def irf(self) -> pd.DataFrame:
        """All results' `irf` frames below one another, told apart by ``method``."""
        stacked = pd.concat(self._frames, names=["method"])
        return stacked.reset_index("method").reset_index(drop=True)

    def table(self) -> pd.DataFrame:
        """Estimates and bounds in columns, where all results have them, with the first band's relative width.

        ``width_ratio`` divides the first result's width by the second's; with more results there is a
        ``width_ratio_NAME`` for each of the others. Two bands of zero width have a ratio of one.
        """
        frames = {name: frame.set_index(self._keys).add_suffix(f"_{name}") for name, frame in self._frames.items()}
        table = pd.concat(frames.values(), axis=1, join="inner")
        first, *others = frames
        widths = {name: table[f"upper_{name}"] - table[f"lower_{name}"] for name in frames}
        for name in others:
            ratio = np.where(widths[first] == widths[name], 1.0, widths[first] / widths[name])
            table["width_ratio" if len(others) == 1 else f"width_ratio_{name}"] = ratio
        return table.reset_index()

    def summary(self) -> Summary:
        """The bands' kinds and the table at a few horizons."""
        lines = [f"{name}: {r._line()}, {r._legend(self._level, self._band)}." for name, r in self._results.items()]
        warnings = dict.fromkeys(warning for result in self._results.values() for warning in result.warnings)
        return summarise("Comparison", lines, {"Estimates": self._short_table()}, list(warnings))

    def _series(self) -> list[Any]:
        from bayesqlp.plots.responses import Series

        series = [
            Series(self._frames[name], name if name in self._named else r._line(), r._legend(self._level, self._band))
            for name, r in self._results.items()
        ]
        # A legend shows each label once, and the first band is drawn unlike the others.
        if any(one.band == series[0].band for one in series[1:]):
            series[0] = replace(series[0], band=f"{series[0].band}: {series[0].line}")
        return series

    @_options.spell_checked
    def plot(
        self,
        *,
        by: str = "horizon",
        mean: bool = False,
        quantiles: Sequence[float] | None = None,
        horizons: Sequence[int] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """All bands on the same axes; the options are those of a single result's ``plot``."""
        from bayesqlp.plots.responses import plot_responses

        series = self._series()
        first = next(iter(self._results.values()))
        return plot_responses(series, first._wording(), by, first._mean_line(mean), quantiles, horizons, ax)


class StateComparison(Comparison):
    """A comparison of state-dependent results, whose figures have a row for each state."""

    _keys: ClassVar[list[str]] = ["state", *Comparison._keys]

    def _series(self) -> list[Any]:
        first = next(iter(self._results.values()))
        return [replace(one, frame=first._rows_by_state(one.frame)) for one in super()._series()]


class SlopeComparison(Comparison):
    """A comparison of `IVXQR` results, whose rows are slopes."""

    _keys: ClassVar[list[str]] = ["response", "term", "tau"]

    def _rows(self, result: Any) -> pd.DataFrame:
        return result.coefficients(self._level).drop(columns="std_error")

    def _short_table(self) -> pd.DataFrame:
        return self.table()

    def plot(self, *, ax: Any = None) -> "Figure":  # type: ignore[override]
        """All intervals across quantiles, with a panel per predictor."""
        from bayesqlp.plots.slopes import plot_slopes

        record = next(iter(self._results.values()))._record
        return plot_slopes(self._series(), record.labels, record.units, ax)


class FunctionComparison(SlopeComparison):
    """A comparison of `SQVAR` results, whose rows are coefficient functions."""

    def _rows(self, result: Any) -> pd.DataFrame:
        return result.coefficients(self._level, self._band).drop(columns="std_error")

    def _short_table(self) -> pd.DataFrame:
        table = self.table()
        return table[table["term"].str.endswith(("intercept", "(t-1)"))].iloc[:150]

    def plot(  # type: ignore[override]
        self, *, responses: Sequence[str] | None = None, terms: Sequence[str] | None = None, ax: Any = None
    ) -> "Figure":
        """All bands on the same axes; the options are those of a single result's ``plot``."""
        from bayesqlp.plots.quantile_var import plot_functions

        results = self._results.values()
        frames = [result._curves(responses, terms, self._level, self._band) for result in results]
        series = [replace(one, frame=frame) for one, frame in zip(self._series(), frames, strict=True)]
        return plot_functions(series, next(iter(results))._record.labels, ax)


def compare(*results: Any, level: float = 0.9, band: str = "pointwise", **named: Any) -> Comparison:
    """Set two or more results side by side; keywords give them names.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", horizon=4)
    >>> list(bq.compare(hac=model.fit(), iid=model.fit(covariance="iid")).table())[4:]
    ['estimate_hac', 'lower_hac', 'upper_hac', 'estimate_iid', 'lower_iid', 'upper_iid', 'width_ratio']
    """
    _options.known_keys("option", {k: v for k, v in named.items() if not isinstance(v, Result)}, ("level", "band"))
    every = [*results, *named.values()]
    families = [
        kind for kind in (Responses, ByState, Predictive, SystemResult) if all(isinstance(r, kind) for r in every)
    ]
    if len(every) < 2 or not families:
        raise SpecificationError(
            "compare needs at least two results of fit() or sample(), which hold the same kind of estimates."
        )
    names = [f"{name} {i + 1}" if name in named else name for i, name in enumerate(_names(results))]
    labelled = dict(zip([*names, *named], every, strict=True))
    if families[0] is SystemResult:
        return FunctionComparison(labelled, level, _options.choice("band", band, BANDS), list(named))
    if families[0] is Predictive:
        return SlopeComparison(labelled, level, _options.choice("band", band, BANDS[:1]), list(named))
    kind = StateComparison if families[0] is ByState else Comparison
    every = [result.select("difference") if isinstance(result, ByState) else result for result in every]
    sizes = [float(result._arrays["shock_size"]) for result in every]
    if not np.allclose(sizes, sizes[0], rtol=0.05, atol=0):
        raise SpecificationError(
            f"The results are for shocks of different sizes: {', '.join(f'{s:g}' for s in sizes)}."
        )
    for response in set.intersection(*(set(result._labels("response")) for result in every)):
        if len({result._outcome(response) == "level" for result in every}) > 1:
            raise SpecificationError("A response in levels cannot be compared with an accumulated one.")
    return kind(labelled, level, _options.choice("band", band, BANDS), list(named))
