"""The results of `IVXQR`, which hold slopes and their tests."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Colours, Names, Numbers, Panels
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.ivxqr.hypotheses import corrected, hypotheses, wald_test
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.corrected import recentred
from bayesqlp.plots.wording import Series
from bayesqlp.results import chains, hits
from bayesqlp.results.base import Result
from bayesqlp.results.captions import Captions
from bayesqlp.results.frames import at_quantiles, only_terms, stacked, tidy
from bayesqlp.results.levels import at_levels, checked_levels
from bayesqlp.results.slopes import SlopeComparison, plot_hit_rates
from bayesqlp.results.slopes import table as slope_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_ZERO_SLOPES = ("score", "quick", "dequantiled")


class IVXQRResult(Result, ABC):
    """The questions that `IVXQR`'s estimate and posterior both answer."""

    @property
    @abstractmethod
    def _default_test(self) -> str: ...

    @abstractmethod
    def _uncertainty(self) -> Uncertainty:
        """Of the slopes (tau, predictor); only its marginals are used."""

    @property
    def captions(self) -> Captions:
        line = "IVX-QR posterior mean" if self.stored.groups else "IVX-QR estimate"
        return replace(super().captions, line=line, noun="interval")

    @property
    def _predictors(self) -> list[str]:
        return self.stored.names("predictor")

    @property
    def _separately(self) -> bool:
        return bool(self.stored.record.specification["separately"])

    def _slopes(self, kind: str) -> tuple[Array, Array]:
        """Those of a ``kind`` of regression (tau, predictor), and their covariance at each quantile."""
        chosen = self.stored.arrays.sel(kind=_options.choice("kind", kind, self.stored.names("kind")))
        return chosen["slopes"].to_numpy(), chosen["covariance"].to_numpy()

    def _normal(self, kind: str) -> Uncertainty:
        slopes, covariances = self._slopes(kind)
        deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        return Uncertainty(slopes, deviations[None], normal=True)

    @_options.spell_checked
    def coefficients(
        self, level: float = 0.9, *, band: str = "pointwise", quantiles: Numbers | None = None, ordinary: bool = False
    ) -> pd.DataFrame:
        """Each predictor's slope by quantile. ``ordinary`` gives plain quantile regression's instead."""
        _options.choice("band of IVXQR", band, IVXQRComparison.bands)
        slopes = self._normal("ordinary") if ordinary else self._uncertainty()
        lower, upper = slopes.pointwise(_options.probability("level", level))
        axes = {"response": [self.stored.record.text("response")], "term": self._predictors, **self.stored.axes("tau")}
        frame = tidy(axes, estimate=slopes.center.T, std_error=slopes.deviation.T, lower=lower.T, upper=upper.T)
        return at_quantiles(frame, quantiles)

    table = slope_table

    @_options.spell_checked
    def hit_rates(self, level: float = 0.9) -> pd.DataFrame:
        """How often the response fell below its fitted quantile, and the range expected of a correct model.

        The ``group`` "all" is tau by construction, and a miss in either half of the sample points to a break. Separate
        regressions have a column ``term``.
        """
        if not self._separately:
            return self._hit_rates(self._predictors, level)
        return stacked({name: self._hit_rates([name], level) for name in self._predictors}, "term")

    def _hit_rates(self, predictors: list[str], level: float) -> pd.DataFrame:
        stored = self.stored
        response = stored.record.text("response")
        taus = stored.values("tau")
        slopes = self._uncertainty().center[:, [self._predictors.index(name) for name in predictors]]
        rest = stored.data[response].to_numpy() - slopes @ stored.data[predictors].shift().to_numpy().T  # (tau, date)
        times = np.flatnonzero(np.isfinite(rest[0]))
        residuals = recentred(rest[:, times], taus)
        return hits.one_step_rates(response, residuals, times, taus, level).reset_index(drop=True)

    def _default_kind(self, restrictions: int, *, general: bool = False) -> str:
        """The score and quick tests need all of a regression's slopes to be near zero, not only the tested ones."""
        all_slopes = self._separately or restrictions == len(self._predictors)
        if self._default_test in _OF_ZERO_SLOPES and (general or not all_slopes):
            return "wald"
        return self._default_test

    @_options.spell_checked
    def test(
        self,
        predictors: Names | None = None,
        *,
        kind: str | None = None,
        restrictions: Numbers | Sequence[Numbers] | None = None,
        values: Numbers | None = None,
        correction: str | None = None,
    ) -> pd.DataFrame:
        """Chi-squared tests, at each quantile, that the slopes of ``predictors`` (by default all) are zero.

        Parameters
        ----------
        kind
            ``"score"``, which needs no density and is an estimate's default; ``"quick"`` (Proposition 3.2), the default
            under ``covariance="iid"``; ``"wald"`` (Proposition 3.1); or a posterior's default, ``"posterior"``.
            ``"ordinary"`` quantile regression and ``"dequantiled"``, the quick test after (3.1) as printed, always
            take hits to be independent.
        restrictions, values
            The general hypothesis ``restrictions @ slopes == values``. For it, and for some of a joint regression's
            predictors, an estimate's default kind is ``"wald"``.
        correction
            For multiple tests over all rows: ``"holm"``, ``"bonferroni"`` or ``"fdr"`` (Benjamini and Yekutieli).
        """
        general = restrictions is not None or values is not None
        tested = hypotheses(self._predictors, self._separately, predictors, restrictions, values)
        kind = kind or self._default_kind(len(tested[0].matrix), general=general)
        if general and kind in _OF_ZERO_SLOPES:
            raise SpecificationError(f"The {kind} test holds only for slopes of zero. Use kind='wald'.")
        slopes, covariances = self._slopes(kind)
        table = pd.concat(
            [wald_test(each, self.stored.taus, slopes, covariances) for each in tested], ignore_index=True
        )
        return table.assign(p_value=corrected(table["p_value"].to_numpy(), correction))

    @_options.spell_checked
    def p_values(self, *, kind: str | None = None, correction: str | None = None) -> pd.DataFrame:
        """Each predictor's own `test`, with a row per predictor and a column per quantile."""
        p_values = np.concatenate([self.test(name, kind=kind)["p_value"] for name in self._predictors])
        return pd.DataFrame(
            corrected(p_values, correction).reshape(len(self._predictors), -1),
            index=pd.Index(self._predictors, name="predictor"),
            columns=pd.Index(self.stored.taus, name="tau"),
        )

    def persistence(self) -> pd.DataFrame:
        """Each predictor's AR(1) ``root``, ``c`` = n (root - 1), ``endogeneity`` lambda(tau), and the ``delta`` in use.

        Ordinary quantile regression misleads where ``c`` is above about -20 and the endogeneity beyond about 0.3.
        """
        stored = self.stored
        root = stored.values("root").T
        return tidy(
            stored.axes("predictor", "tau"),
            root=root,
            c=stored.values("observations").T * (root - 1),
            endogeneity=stored.values("endogeneity").T,
            delta=stored.values("delta").T,
        ).assign(term=lambda frame: frame["predictor"])

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        slopes = self.coefficients(level).drop(columns=["response", "std_error"])
        return {
            f"No predictability: p-values of the {self._default_test} test": self.test(),
            f"Slopes with their {self.captions.band(level)}": slopes,
        }

    @_options.spell_checked
    def plot(
        self,
        *,
        terms: Names | None = None,
        level: Numbers = 0.9,
        ordinary: bool = False,
        colors: Colours = None,
        ax: Panels = None,
    ) -> "Figure":
        """The slopes across quantiles, with a panel for each of the ``terms``, and perhaps the ``ordinary`` ones."""
        from bayesqlp.plots.slopes import plot_slopes

        series = [_series(self, terms, level)]
        if ordinary:
            widest = max(checked_levels(level))
            frame = self.coefficients(widest, ordinary=True)
            series.append(Series(frame, "Ordinary QR", f"Its {100 * widest:g}% interval"))
        return plot_slopes(series, self.stored.record.labels, self.stored.record.units, colors, ax)

    plot_coefficients = plot

    plot_hit_rates = plot_hit_rates

    @_options.spell_checked
    def plot_p_values(self, *, kind: str | None = None, correction: str | None = None, ax: Panels = None) -> "Figure":
        """`p_values` as a heat map."""
        from bayesqlp.plots.slopes import plot_p_values

        table = self.p_values(kind=kind, correction=correction).rename(index=self.stored.record.label)
        title = f"p-values (%) of the {kind or self._default_kind(1)} test"
        if correction:
            title += f", {'FDR' if correction == 'fdr' else correction.capitalize()} correction"
        return plot_p_values(table, title, ax)


class IVXQREstimate(IVXQRResult):
    """What `IVXQR.fit` returns."""

    saved_as = "predictive_estimate"

    @property
    def _default_test(self) -> str:
        """Files that name no covariance have the paper's."""
        return "score" if self.stored.record.specification.get("covariance") == "factored" else "quick"

    def _uncertainty(self) -> Uncertainty:
        return self._normal("wald")


class IVXQRPosterior(IVXQRResult):
    """What `IVXQR.sample` returns; ``idata`` holds ``slope`` and ``slope_raw``."""

    saved_as = "predictive_posterior"

    idata = cached_property(chains.inference_data)
    diagnostics = chains.diagnostics
    plot_chains = chains.plot_chains

    @property
    def _default_test(self) -> str:
        return "posterior"

    def _uncertainty(self) -> Uncertainty:
        draws = chains.pooled_draws(self.stored, "slope")
        return Uncertainty(draws.mean(axis=0), draws)

    def _slopes(self, kind: str) -> tuple[Array, Array]:
        if kind != "posterior":
            return super()._slopes(kind)
        posterior = self._uncertainty()
        centred = posterior.spread - posterior.center
        return posterior.center, np.einsum("sqk,sql->qkl", centred, centred) / (len(centred) - 1)


class IVXQRComparison(SlopeComparison):
    """What `compare` returns for results of `IVXQR`: its rows are slopes."""

    bands = ("pointwise",)

    def _short_table(self) -> pd.DataFrame:
        return self.table()

    @_options.spell_checked
    def plot(  # type: ignore[override]
        self, *, terms: Names | None = None, level: Numbers | None = None, colors: Colours = None, ax: Panels = None
    ) -> "Figure":
        """All intervals across quantiles; the options are those of a single result's ``plot``."""
        from bayesqlp.plots.slopes import plot_slopes

        record = self._first.stored.record
        levels = self._level if level is None else level
        series = self._series(lambda result: _series(cast(IVXQRResult, result), terms, levels))
        return plot_slopes(series, record.labels, record.units, colors, ax)


def _series(result: IVXQRResult, terms: Names | None, level: Numbers) -> Series:
    captions = result.captions
    return at_levels(lambda each: only_terms(result.coefficients(each), terms), captions.line, captions.band, level)


def placebo_slopes(replaced: Sequence[str], result: Result, level: float) -> pd.DataFrame:
    """The intervals of the ``replaced`` predictors."""
    slopes = cast(IVXQRResult, result).coefficients(level)
    return slopes[slopes["term"].isin(replaced)]


def placebo_tests(replaced: Sequence[str], result: Result) -> pd.DataFrame:
    """The default test that none of them predicts."""
    tests = cast(IVXQRResult, result).test(replaced).rename(columns={"predictors": "term"})
    return tests.assign(response=result.stored.record.text("response"))
