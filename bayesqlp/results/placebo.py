"""The outcome of a placebo study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Unpack, overload

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Panels
from bayesqlp.results.frames import position
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.results.tabulation import About, TableOptions, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CELL_COLUMNS = ("state", "response", "term", "tau", "horizon")
_BY_QUANTILE = ["method", "level", "response", "tau"]
_TOLERATED = 1.5  # times the nominal rate: 85% coverage of a 90% band


class Placebo:
    """What a model's ``placebo()`` returns. Responses that are known in advance, as an impact may be, are left out."""

    def __init__(self, verdicts: pd.DataFrame, description: Sequence[str], labels: Mapping[str, str]) -> None:
        self._cell = ["method", "level", *(name for name in CELL_COLUMNS if name in verdicts)]
        verdicts = verdicts.reset_index(drop=True)
        is_point = verdicts.assign(point=verdicts["width"] == 0).groupby(self._cell)["point"].transform("all")
        is_known = is_point & (verdicts.get("horizon") == 0)
        self._verdicts = verdicts[~is_known]
        self.description = list(description)
        dropped = np.mean(self._verdicts["width"] == 0)
        if dropped:
            self.description.append(f"{dropped:.0%} of the bands are the point zero, as a dropped lag's is.")
        self._placebos = verdicts["replication"].nunique()
        self._labels = labels
        self.warnings = list(self._shortfalls())

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    @overload
    def table(self) -> pd.DataFrame: ...  # type: ignore[overload-overlap]
    @overload
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> Table: ...
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> pd.DataFrame | Table:
        """For each method, level and cell, the ``miss_rate`` and the bands' median ``width``, which a test lacks.

        With any argument of `Estimate.table`, as in ``table("std_error")``, the `rates` as a `Table` for a paper.
        """
        if uncertainty is not None or options:
            rates = self.rates().rename(columns={"miss_rate": "estimate"})
            nominal = " or ".join(f"{rate:g}" for rate in rates["nominal"].unique())
            entries = f"Entries are the share of bands that miss a true effect of zero, which should be {nominal}."
            errors = "Monte Carlo standard errors"
            about = About("Placebo study", entries, "", errors, self.description, self._labels)
            options.setdefault("rows", "method")
            return tabulated(rates, about, uncertainty, options)
        cells = self._verdicts.groupby(self._cell, sort=False)
        return cells.agg(miss_rate=("missed", "mean"), width=("width", "median")).reset_index()

    def rates(self) -> pd.DataFrame:
        """The ``miss_rate`` by response and quantile, with its Monte Carlo ``std_error`` and the ``nominal`` one."""
        by_placebo = self._verdicts.groupby([*_BY_QUANTILE, "replication"], sort=False)["missed"].mean()
        rates = by_placebo.groupby(_BY_QUANTILE, sort=False).agg(miss_rate="mean", std_error="sem").reset_index()
        rates["std_error"] = rates["std_error"].replace(0.0, 1 / self._placebos)  # no miss at all is no certainty
        return rates.assign(nominal=np.round(1 - rates["level"], 12))

    def _shortfalls(self) -> Iterator[str]:
        rates = self.rates()
        beyond_chance = rates["miss_rate"] > rates["nominal"] + 2 * rates["std_error"]
        short = rates[beyond_chance & (rates["miss_rate"] > _TOLERATED * rates["nominal"])]
        for (method, response), rows in short.groupby(["method", "response"], sort=False):
            worst = rows.iloc[np.argmax(rows["miss_rate"] / rows["nominal"])]
            taus = _options.abridged([f"{tau:g}" for tau in rows["tau"].unique()], 6)
            yield (
                f"Method {method!r} finds effects on {response!r} in noise at tau = {taus}: in up to "
                f"{worst['miss_rate']:.0%} of placebos, where its level allows {worst['nominal']:.0%}."
            )

    def summary(self) -> Summary:
        """The `rates`, with a warning for those that are over one and a half times the nominal, beyond chance."""
        tables = {"How often zero is missed": self.rates()}
        return summarise("Placebo study", self.description, tables, self.warnings)

    @_options.spell_checked
    def plot(self, *, level: float | None = None, ax: Panels = None) -> "Figure":
        """Draw the `rates` at one of the study's levels, by default the highest, with a panel per response."""
        from bayesqlp.plots.checks import plot_placebo

        rates = self.rates()
        levels = rates["level"].unique().tolist()
        shown = max(levels) if level is None else levels[position("level", level, levels)]
        title = f"{100 * shown:g}% bands in {self._placebos} placebos"
        return plot_placebo(rates[rates["level"] == shown], title, self._labels, ax)
