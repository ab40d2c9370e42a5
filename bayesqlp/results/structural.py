"""Results that hold a structural quantile function."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp.results.base import tidy
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.first_stage import FirstStage
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.questions import position

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Structural(FirstStage):
    @_options.spell_checked
    def quantile_function(self, values: Sequence[float] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The outcome's unconditional quantiles if the shock variable were set to each ``value``, with their band.

        By default the values run from its 5th to its 95th percentile.
        """
        shock, level = self._data[self._record.specification["shock"]], _options.probability("level", level)
        if values is None:
            points = np.linspace(shock.quantile(0.05), shock.quantile(0.95), 25)
        else:
            points = np.array([_options.number("A value", value) for value in _options.listed(values)])
        terms = [np.ones(len(points)), (points - shock.mean()) ** 2, points]
        design = np.array(terms if self._arrays.sizes["term"] == 3 else terms[::2])
        draws = self._arrays["coefficient_draws"].to_numpy()
        tails = [0.5 - level / 2, 0.5 + level / 2]
        lower, upper = np.stack([np.quantile(draws @ column, tails, axis=0) for column in design.T], axis=-1)
        estimate = self._arrays["coefficient"].to_numpy() @ design
        return tidy(self._axes("tau", "horizon") | {"value": points}, estimate=estimate, lower=lower, upper=upper)

    @_options.spell_checked
    def plot_quantile_function(self, horizon: int = 1, *, level: float = 0.9, ax: Any = None) -> "Figure":
        """Draw `quantile_function` at one horizon."""
        from bayesqlp.plots.quantile_function import plot_quantile_function

        position("horizon", horizon, self._labels("horizon"))
        table, shock = self.quantile_function(level=level), self._record.specification["shock"]
        across = self._record.label(shock) + (f" ({self._record.units[shock]})" if shock in self._record.units else "")
        band = self._legend(level, "pointwise")
        return plot_quantile_function(table[table["horizon"] == horizon], self._wording(), across, band, ax)


class StructuralEstimate(Structural, Estimate):
    """An `Estimate` that also has `quantile_function`."""

    _kind = "structural_estimate"


class StructuralPosterior(Structural, Posterior):
    """A `Posterior` that also has `quantile_function`."""

    _kind = "structural_posterior"
