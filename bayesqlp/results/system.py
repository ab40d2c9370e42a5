"""Results of `SQVAR`: coefficient functions, conditional quantiles and ranks."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.projection import Term
from bayesqlp.data.table import as_frame, numbers
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.base import BANDS, tidy
from bayesqlp.results.dynamics import Dynamics
from bayesqlp.results.posterior import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FINE = np.linspace(0.05, 0.95, 37)  # where functions are drawn, and where a simultaneous band holds
_MOST_PANELS = 6


class SystemResult(Dynamics):
    """The interface that `SQVAR`'s estimates and posteriors share."""

    @abstractmethod
    def _uncertainty(self, coefficient: int) -> Uncertainty:
        """Of one function's spline weights."""

    @property
    def _regressors(self) -> list[str]:
        return [str(Term(name, lag + 1)) for lag in range(self._system.lags) for name in self._labels("response")]

    @property
    def _pairs(self) -> pd.DataFrame:
        names = self._labels("response")
        rows = [(names[i], str(Term(names[j], lag)) if lag else "intercept") for i, j, lag in self._system.terms]
        return pd.DataFrame(rows, columns=["response", "term"])

    def _functions(self, pairs: pd.DataFrame, taus: Array, level: float, band: str) -> pd.DataFrame:
        level, band = _options.probability("level", level), _options.choice("band", band, BANDS)
        basis = self._system.splines(taus if band == "pointwise" else np.append(taus, _FINE))
        found = np.empty((4, len(pairs), len(taus)))
        for k, coefficient in enumerate(pairs.index):
            values = self._uncertainty(coefficient).linear(lambda weights: weights @ basis.T)
            found[:, k] = np.array([values.center, values.deviation, *values.band(level, band)])[:, : len(taus)]
        columns = dict(zip(("estimate", "std_error", "lower", "upper"), found.reshape(4, -1), strict=True))
        repeated = pairs.iloc[np.repeat(np.arange(len(pairs)), len(taus))].reset_index(drop=True)
        return repeated.assign(tau=np.tile(taus, len(pairs)), **columns)

    @_options.spell_checked
    def coefficients(
        self, level: float = 0.9, band: str = "pointwise", *, quantiles: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """The coefficient functions at any ``quantiles``, in the data's units; screened-out lags have no rows.

        A ``"simultaneous"`` band holds a whole function between tau = 0.05 and 0.95, and at the ``quantiles``.
        """
        taus = np.array(_options.quantiles(self._labels("tau") if quantiles is None else quantiles))
        return self._functions(self._pairs, taus, level, band)

    def _by_lag(self, flags: Any) -> pd.DataFrame:
        table = self._pairs.assign(flag=flags).pivot(index="response", columns="term", values="flag")
        return table.reindex(index=self._labels("response"), columns=self._regressors).eq(True)

    @_options.spell_checked
    def conditional_quantiles(self, taus: Sequence[float] | None = None, *, at: Any = None) -> pd.DataFrame:
        """Each series' one-step quantiles at every ``date``, or for each ``row`` of lagged values in ``at``.

        ``at`` is a table with a column such as ``y(t-1)`` for each lag. With ``region="data"``, quantiles that cross
        outside that region are sorted.
        """
        wanted = np.array(_options.quantiles(self._labels("tau") if taus is None else taus))
        x, rows = self._lagged[0], {"date": self._data.index[self._lagged[2]]}
        if at is not None:
            given = as_frame(at)
            if missing := [name for name in self._regressors if name not in given]:
                raise DataError(f"at lacks the columns {', '.join(missing)}.")
            x, rows = np.column_stack([numbers(name, given[name]) for name in self._regressors]), {"row": given.index}
            if np.isnan(x).any():
                raise DataError("at has missing values.")
        values = self._system.curves(x) @ self._system.splines(wanted).T
        if self._record.specification["region"] != "simplex":
            values.sort(axis=-1)
        return tidy({"response": self._labels("response"), **rows, "tau": wanted}, estimate=values)

    def ranks(self) -> pd.DataFrame:
        """The quantile at which each observation fell; 0 or 1 if it lies beyond the fitted ones."""
        return pd.DataFrame(self._arrays["ranks"].to_numpy(), self._data.index, self._data.columns).dropna().clip(0, 1)

    def copula(self) -> dict[str, Any]:
        """The ranks' copula: its ``family``, its ``correlation``, and its ``degrees`` of freedom."""
        names, fitted = self._labels("response"), self._copula
        correlation = pd.DataFrame(fitted.correlation, names, names, copy=True)
        return {"family": fitted.family, "correlation": correlation, "degrees": fitted.degrees}

    def innovation_covariance(self) -> pd.DataFrame:
        """Remark 3.1's, with the lags at their means rather than at zero, so that it is free of the data's origin."""
        system, names = self._system, self._labels("response")
        usual = system.curves(self._lagged[0].mean(axis=0, keepdims=True))[:, 0]
        innovations = np.sum(system.splines(self.ranks().to_numpy()) * usual, axis=2)
        return pd.DataFrame(np.atleast_2d(np.cov(innovations.T, ddof=0)), names, names)

    def stationarity(self) -> pd.Series:
        """The mean is stable if ``mean_root`` is below one, and the variance if ``mean_square_root`` is.

        ``lemma_bound`` below one is the paper's sufficient condition (Lemma 2.2), which is far stricter.
        """
        return pd.Series({name: float(self._arrays[name]) for name in ("mean_root", "mean_square_root", "lemma_bound")})

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        pairs = self._pairs[self._pairs["term"].isin(["intercept", *self._regressors[: self._system.series]])]
        shown = self._functions(pairs.iloc[:42], np.array(self._labels("tau")), level, "pointwise")
        caption = "Intercepts and first lags" + f" (42 of {len(pairs)})" * (len(pairs) > 42)
        return {f"{caption} with their {self._legend(level, 'pointwise')}": shown.drop(columns="std_error")}

    def _curves(self, responses: object, terms: object, level: float, band: str) -> pd.DataFrame:
        """The functions that a figure shows."""
        chosen = self._pairs
        defaults = {"response": self._labels("response"), "term": self._regressors[: max(self._system.series, 3)]}
        for (column, default), given in zip(defaults.items(), (responses, terms), strict=True):
            valid = default if column == "response" else ["intercept", *self._regressors]
            names = default[:_MOST_PANELS] if given is None else _options.names(f"{column}s", given)
            chosen = chosen[chosen[column].isin([_options.choice(column, name, valid) for name in names])]
        if chosen.empty:
            raise SpecificationError("Screening removed all of these lags; pass other terms.")
        return self._functions(chosen, _FINE, level, band)

    @_options.spell_checked
    def plot(
        self,
        *,
        responses: Sequence[str] | None = None,
        terms: Sequence[str] | None = None,
        level: float = 0.9,
        band: str = "pointwise",
        ax: Any = None,
    ) -> "Figure":
        """Draw coefficient functions: by default the first lags, of up to six series."""
        from bayesqlp.plots.quantile_var import plot_functions
        from bayesqlp.plots.responses import Series

        series = Series(self._curves(responses, terms, level, band), self._line(), self._legend(level, band))
        return plot_functions([series], self._record.labels, ax)


class SystemEstimate(SystemResult):
    """The penalised estimate of a quantile VAR."""

    _kind, _method, _paths = "system_estimate", "frequentist", 16384

    def _weight_draws(self, count: int) -> Array:
        return np.empty(0)

    def _uncertainty(self, coefficient: int) -> Uncertainty:
        root = symmetric_root(self._arrays["covariance"].to_numpy()[coefficient])
        return Uncertainty(self._system.weights[coefficient], root, normal=True)

    @property
    def active(self) -> pd.DataFrame:
        """Which lags (columns) each equation (rows) keeps."""
        return self._by_lag(self._system.weights.any(axis=1))

    @property
    def penalty(self) -> dict[str, float]:
        """Each equation's lambda."""
        return self._arrays["penalty"].to_series().to_dict()

    def criterion(self) -> pd.DataFrame:
        """BIC's ``value`` for each ``penalty`` that was tried, and which one was ``selected``."""
        tried = self._arrays["tried"].to_numpy()
        columns = {"penalty": tried, "value": self._arrays["criterion"].to_numpy()}
        axes = {"response": self._labels("response"), "candidate": range(tried.shape[1])}
        return tidy(axes, **columns, selected=tried == self._arrays["penalty"].to_numpy()[:, None]).drop(
            columns="candidate"
        )


class SystemPosterior(Sampled, SystemResult):
    """The quasi-posterior of a quantile VAR. No draw's quantiles cross, and so neither do those of their mean."""

    _kind, _paths = "system_posterior", 2048

    def _weight_draws(self, count: int) -> Array:
        return self._thinned("spline_weights", count)

    def _uncertainty(self, coefficient: int) -> Uncertainty:
        draws = self._groups["posterior"]["spline_weights"].to_numpy()[:, :, coefficient]
        return Uncertainty(self._system.weights[coefficient], draws.reshape(-1, draws.shape[2]))

    @property
    def active(self) -> pd.DataFrame:
        """The lags whose 90% simultaneous band leaves zero somewhere; no draw is exactly zero."""
        rows = self._functions(self._pairs, _FINE, 0.9, "simultaneous")
        return self._by_lag(((rows["lower"] > 0) | (rows["upper"] < 0)).to_numpy().reshape(-1, len(_FINE)).any(axis=1))
