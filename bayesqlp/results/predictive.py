"""Results of predictive quantile regressions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.base import Result, tidy
from bayesqlp.results.posterior import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORRECTIONS = {"holm": "holm", "bonferroni": "bonferroni", "fdr": "fdr_by"}


def _corrected(p_values: Array, correction: str | None) -> Array:
    """All three hold under any dependence between the tests, which neighbouring quantiles have."""
    if correction is None:
        return p_values
    from statsmodels.stats.multitest import multipletests

    return multipletests(p_values, method=_CORRECTIONS[_options.choice("correction", correction, _CORRECTIONS)])[1]


class Predictive(Result, ABC):
    """The interface that `IVXQR`'s estimate and posterior share."""

    _default_test: ClassVar[str]

    @abstractmethod
    def _uncertainty(self) -> Uncertainty:
        """Of the slopes (tau, predictor); only its marginals are used."""

    def _moments(self, kind: str) -> tuple[Array, Array]:
        """Slopes (tau, predictor) and their covariance at each quantile."""
        chosen = self._arrays.sel(kind=_options.choice("kind", kind, self._labels("kind")))
        return chosen["slopes"].to_numpy(), chosen["covariance"].to_numpy()

    def _normal(self, kind: str) -> Uncertainty:
        slopes, covariance = self._moments(kind)
        return Uncertainty(slopes, np.sqrt(np.einsum("qkk->qk", covariance))[None], normal=True)

    def _frame(self, known: Uncertainty, level: float) -> pd.DataFrame:
        lower, upper = known.pointwise(_options.probability("level", level))
        axes = {
            "response": [self._record.specification["response"]],
            "term": self._labels("predictor"),
            "tau": self._labels("tau"),
        }
        return tidy(axes, estimate=known.center.T, std_error=known.deviation.T, lower=lower.T, upper=upper.T)

    @_options.spell_checked
    def coefficients(self, level: float = 0.9, *, ordinary: bool = False) -> pd.DataFrame:
        """Each predictor's slope by quantile. ``ordinary`` gives plain quantile regression's instead."""
        return self._frame(self._normal("ordinary") if ordinary else self._uncertainty(), level)

    def _default_kind(self, general: bool, tested: int) -> str:
        """The quick test needs all of a regression's slopes to be near zero, not only the tested ones."""
        whole = self._record.specification["separately"] or tested == self._arrays.sizes["predictor"]
        return "wald" if self._default_test == "quick" and (general or not whole) else self._default_test

    def _restrictions(self, predictors: Any, restrictions: Any, values: Any) -> list[tuple[str, Array, Array]]:
        names, separate = self._labels("predictor"), self._record.specification["separately"]
        if restrictions is None:
            chosen = _options.names("predictors", names if predictors is None else predictors)
            matrix = np.eye(len(names))[[names.index(_options.choice("predictor", name, names)) for name in chosen]]
        elif predictors is not None or separate:
            raise SpecificationError("restrictions go with a joint regression, and replace predictors.")
        else:
            try:
                matrix, chosen = np.atleast_2d(np.asarray(restrictions, float)), ("restrictions",)
            except (TypeError, ValueError) as error:
                raise SpecificationError("restrictions must be rows of numbers, all of one length.") from error
        if not matrix.size or matrix.shape[1] != len(names) or np.linalg.matrix_rank(matrix) < len(matrix):
            raise SpecificationError(f"A hypothesis needs independent rows, with a column for each of {names}.")
        targets = (
            np.zeros(len(matrix))
            if values is None
            else np.array([_options.number("A value", v) for v in _options.listed(values)])
        )
        if len(targets) != len(matrix):
            raise SpecificationError(f"values needs one number for each of the {len(matrix)} restrictions.")
        if separate:
            return [(name, matrix[[i]], targets[[i]]) for i, name in enumerate(chosen)]
        return [(", ".join(chosen), matrix, targets)]

    @_options.spell_checked
    def test(
        self,
        predictors: str | Sequence[str] | None = None,
        *,
        kind: str | None = None,
        restrictions: Any = None,
        values: Sequence[float] | None = None,
        correction: str | None = None,
    ) -> pd.DataFrame:
        """Chi-squared tests, at each quantile, that the slopes of ``predictors`` (by default all) are zero.

        Parameters
        ----------
        kind
            ``"quick"`` (Proposition 3.2), an estimate's default; ``"wald"`` (Proposition 3.1); ``"ordinary"`` quantile
            regression; ``"dequantiled"``, the quick test after (3.1) as printed; or a posterior's default,
            ``"posterior"``.
        restrictions, values
            The general hypothesis ``restrictions @ slopes == values``. For it, and for some of a joint regression's
            predictors, an estimate's default kind is ``"wald"``.
        correction
            For multiple tests over all rows: ``"holm"``, ``"bonferroni"`` or ``"fdr"`` (Benjamini and Yekutieli).
        """
        general = restrictions is not None or values is not None
        hypotheses = self._restrictions(predictors, restrictions, values)
        kind = kind or self._default_kind(general, len(hypotheses[0][1]))
        if general and kind in ("quick", "dequantiled"):
            raise SpecificationError("The quick test holds only for slopes of zero. Use kind='wald'.")
        slopes, covariance = self._moments(kind)
        tables = []
        for name, matrix, targets in hypotheses:
            gaps = slopes @ matrix.T - targets
            statistic = np.sum(gaps * np.linalg.solve(matrix @ covariance @ matrix.T, gaps[..., None])[..., 0], axis=1)
            table = tidy({"predictors": [name], "tau": self._labels("tau")}, statistic=statistic)
            tables.append(table.assign(degrees=len(matrix), p_value=chdtrc(len(matrix), statistic)))
        table = pd.concat(tables, ignore_index=True)
        return table.assign(p_value=_corrected(table["p_value"].to_numpy(), correction))

    @_options.spell_checked
    def p_values(self, *, kind: str | None = None, correction: str | None = None) -> pd.DataFrame:
        """Each predictor's own `test`, with a row per predictor and a column per quantile."""
        names = self._labels("predictor")
        found = np.concatenate([self.test(name, kind=kind)["p_value"] for name in names])
        rows, columns = pd.Index(names, name="predictor"), pd.Index(self._labels("tau"), name="tau")
        return pd.DataFrame(_corrected(found, correction).reshape(len(names), -1), rows, columns)

    def persistence(self) -> pd.DataFrame:
        """Each predictor's AR(1) ``root``, ``c`` = n (root - 1), ``endogeneity`` lambda(tau), and the ``delta`` in use.

        Ordinary quantile regression misleads where ``c`` is above about -20 and the endogeneity beyond about 0.3.
        """
        found = {name: self._arrays[name].to_numpy().T for name in ("root", "observations", "endogeneity", "delta")}
        local = found.pop("observations") * (found["root"] - 1)
        return tidy(
            {"predictor": self._labels("predictor"), "tau": self._labels("tau")},
            root=found.pop("root"),
            c=local,
            **found,
        )

    def _legend(self, level: float, band: str = "pointwise") -> str:
        return f"{100 * level:g}% {self._interval} interval ({self._record.band})"

    def _line(self) -> str:
        return f"IVX-QR {'posterior mean' if self._method == 'posterior' else 'estimate'}"

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        return {
            f"No predictability: p-values of the {self._default_test} test": self.test(),
            f"Slopes with their {self._legend(level)}": self.coefficients(level).drop(
                columns=["response", "std_error"]
            ),
        }

    @_options.spell_checked
    def plot(self, *, level: float = 0.9, ordinary: bool = False, ax: Any = None) -> "Figure":
        """The slopes across quantiles, with a panel per predictor; ``ordinary`` adds plain quantile regression."""
        from bayesqlp.plots.responses import Series
        from bayesqlp.plots.slopes import plot_slopes

        series = [Series(self.coefficients(level), self._line(), self._legend(level))]
        if ordinary:
            series.append(
                Series(self.coefficients(level, ordinary=True), "Ordinary QR", f"Its {100 * level:g}% interval")
            )
        return plot_slopes(series, self._record.labels, self._record.units, ax)

    @_options.spell_checked
    def plot_p_values(self, *, kind: str | None = None, correction: str | None = None, ax: Any = None) -> "Figure":
        """`p_values` as a heat map."""
        from bayesqlp.plots.slopes import plot_p_values

        title = f"p-values (%) of the {kind or self._default_kind(False, 1)} test" + (
            f", {correction.capitalize().replace('Fdr', 'FDR')} correction" if correction else ""
        )
        return plot_p_values(
            self.p_values(kind=kind, correction=correction).rename(index=self._record.label), title, ax
        )


class PredictiveEstimate(Predictive):
    """The estimate of an `IVXQR`."""

    _kind, _method, _default_test = "predictive_estimate", "frequentist", "quick"

    def _uncertainty(self) -> Uncertainty:
        return self._normal("wald")


class PredictivePosterior(Sampled, Predictive):
    """The posterior of an `IVXQR`; ``idata`` holds ``slope`` and ``slope_raw``."""

    _kind, _default_test = "predictive_posterior", "posterior"

    def _uncertainty(self) -> Uncertainty:
        draws = np.concatenate(self._groups["posterior"]["slope"].to_numpy())
        return Uncertainty(draws.mean(axis=0), draws)

    def _moments(self, kind: str) -> tuple[Array, Array]:
        if kind != "posterior":
            return super()._moments(kind)
        known = self._uncertainty()
        centred = known.spread - known.center
        return known.center, np.einsum("sqk,sql->qkl", centred, centred) / (len(centred) - 1)
