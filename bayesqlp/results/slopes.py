"""What the results of estimators without horizons share: their main estimates are coefficients."""

from typing import TYPE_CHECKING, Protocol, Unpack, cast

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Names, Numbers, Panels
from bayesqlp.results import hits
from bayesqlp.results.base import Result
from bayesqlp.results.captions import Captions
from bayesqlp.results.comparison import Comparison
from bayesqlp.results.frames import only_terms
from bayesqlp.results.stored import Stored
from bayesqlp.results.table_words import about_slopes
from bayesqlp.results.tabulation import About, TableOptions, relabelled, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Slopes(Protocol):
    stored: Stored

    @property
    def captions(self) -> Captions: ...

    def coefficients(self, level: float, *, band: str, quantiles: Numbers | None = None) -> pd.DataFrame: ...

    def hit_rates(self, level: float) -> pd.DataFrame: ...


def table(
    self: Slopes,
    uncertainty: str | None = None,
    *,
    level: float = 0.9,
    band: str = "pointwise",
    terms: Names | None = None,
    **options: Unpack[TableOptions],
) -> Table:
    """The `coefficients` of some or all ``terms`` as a `Table` for a paper; the options are `Estimate.table`'s."""
    frame = self.coefficients(level, band=band, quantiles=options.pop("quantiles", None))
    about = about_slopes(relabelled(self.stored, options), self.captions, level, band)
    shown = only_terms(frame, terms)
    if len(shown) < len(frame):
        about = about._replace(entries=f"{about.entries} Other regressors are not shown.")
    return tabulated(shown, about, uncertainty, options)


@_options.spell_checked
def plot_hit_rates(self: Slopes, level: float = 0.9, *, ax: Panels = None) -> "Figure":
    """Draw `hit_rates` as distances from tau in standard errors."""
    return hits.figure(self.hit_rates(level).drop(columns="horizon"), level, self.stored.record, ax)


class SlopeComparison(Comparison):
    def _check_alike(self) -> None:
        """Any coefficients can be compared."""

    def _rows(self, result: Result, *, std_error: bool = False) -> pd.DataFrame:
        frame = cast(Slopes, result).coefficients(self._level, band=self._band)
        return frame if std_error else frame.drop(columns="std_error")

    def _about(self, result: Result, options: TableOptions) -> About:
        return about_slopes(relabelled(result.stored, options), result.captions, self._level, self._band)

    def coefficients(self) -> pd.DataFrame:
        """All results' ``coefficients()`` below one another, told apart by ``method``. `irf` gives the same."""
        return self.irf()

    def plot_coefficients(self, **options: object) -> "Figure":
        """Another name for `plot`."""
        return _options.call(self.plot, options)
