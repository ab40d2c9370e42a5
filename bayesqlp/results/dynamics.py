"""What a fitted quantile VAR implies over time: responses, scenarios, forecasts and connectedness."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import generator, run_tasks
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.projection import lagged_table, outcomes
from bayesqlp.data.ranges import position
from bayesqlp.errors import CoverageWarning, DataError, warn
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.copula import Copula
from bayesqlp.inference.quantile_var import System, uniforms
from bayesqlp.inference.skewed_t import tabulated
from bayesqlp.inference.splines import ISplines, midpoints
from bayesqlp.results.base import BANDS, Result, tidy
from bayesqlp.results.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = np.concatenate([[0.0002, 0.002], midpoints(100), [0.998, 0.9998]])


def _quantiles(values: Array, taus: Array) -> Array:
    """Over the last axis; sorting once is far quicker than ``np.quantile`` with many taus."""
    return tabulated(midpoints(values.shape[-1]), np.sort(values, axis=-1), taus)


class Dynamics(Result, ABC):
    """A posterior's frames have credible bands. The paper has no frequentist ones, so an estimate's have none."""

    _paths: ClassVar[int]

    @abstractmethod
    def _weight_draws(self, count: int) -> Array:
        """At most ``count`` (draw, coefficient, spline); an estimate has none."""

    @cached_property
    def _system(self) -> System:
        values, given = self._data.to_numpy(), self._record.specification
        bounds = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
        terms = np.array(self._arrays["terms"], np.int64, order="C")
        return System(self._arrays["weights"].to_numpy(), terms, bounds, given["lags"], ISplines(given["knots"]))

    @cached_property
    def _copula(self) -> Copula:
        correlation, degrees = self._arrays["correlation"].to_numpy(), float(self._arrays["degrees"])
        return Copula(self._record.specification["copula"], correlation, degrees, len(self._lagged[0]))

    @cached_property
    def _lagged(self) -> tuple[Array, Array, Array]:
        return lagged_table(self._data.to_numpy(), self._system.lags)

    def _over_draws(self, function: Callable[[System, Any], Array], draws: int, seed: int) -> Array:
        """``function(system, rng)`` for the estimate, or for each posterior draw, stacked."""
        weights, seed = self._weight_draws(_options.integer("draws", draws, 20)), _options.integer("seed", seed)
        if not len(weights):
            return function(self._system, None)[None]
        tasks = [(replace(self._system, weights=each), generator(seed, "draw", k)) for k, each in enumerate(weights)]
        return np.array(
            list(run_tasks(function, tasks, total=len(tasks), label="Simulating", n_jobs=-1, progress=False))
        )

    def _summarised(self, axes: Mapping[str, Any], values: Array, level: float, band: str) -> pd.DataFrame:
        level, band = _options.probability("level", level), _options.choice("band", band, BANDS)
        if len(values) == 1:
            return tidy(axes, estimate=values[0])
        if len(values) * (1 - level) < 1.99:
            warn(f"{len(values)} draws are too few for a {100 * level:g}% band. Raise draws.", CoverageWarning)
        lower, upper = Uncertainty(values.mean(axis=0), values).band(level, band)
        return tidy(axes, estimate=values.mean(axis=0), lower=lower, upper=upper)

    def _past(self, origin: object) -> tuple[int, Array]:
        """The origin's row, by default the last with all its lags, and the values up to it."""
        values, lags = self._data.to_numpy(), self._system.lags
        whole = self._data.notna().all(axis=1).rolling(lags).sum().to_numpy() == lags
        row = int(np.flatnonzero(whole)[-1]) if origin is None else position(self._data.index, origin)
        if not whole[row]:
            raise DataError(f"The {lags} periods up to {label(self._data.index[row])} are not all in the data.")
        return row, values[row + 1 - lags : row + 1]

    def _noise(self, paths: int | None, periods: int, seed: int) -> Array:
        count = self._paths if paths is None else _options.integer("paths", paths, 16)
        _options.within_memory("These paths", 24 * count * periods * self._system.series * self._system.splines.size)
        return uniforms(count, periods, self._system.series, generator(_options.integer("seed", seed), "paths"))

    @_options.spell_checked
    def girf(
        self,
        shock: str,
        rank: float = 0.05,
        *,
        horizon: int = 20,
        quantiles: Sequence[float] | None = None,
        origin: object = None,
        level: float = 0.9,
        band: str = "pointwise",
        paths: int | None = None,
        draws: int = 400,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Generalized responses (section 5.1): outcomes given that ``shock`` takes ``rank``, less those without that.

        Parameters
        ----------
        quantiles
            The responses of these quantiles of the outcome, in a column ``tau``; by default that of its mean.
        origin
            The last date that is known, by default the data's last. The shock comes a period later, at horizon 0.
        paths, draws, seed
            Simulated paths, which both arms and all draws share; and the posterior draws behind the band.
        """
        names, (_, past) = self._labels("response"), self._past(origin)
        given = names.index(_options.choice("shock", shock, names)), _options.probability("rank", rank)
        taus = None if quantiles is None else np.array(_options.quantiles(quantiles))
        noise = self._noise(paths, _options.integer("horizon", horizon) + 1, seed)
        later = self._system.basis(self._copula.ranks(noise))

        def response(system: System, rng: Any) -> Array:
            copula, basis, arms = self._copula if rng is None else self._copula.perturbed(rng), later.copy(), []
            for condition in (given, None):
                basis[:1] = system.basis(copula.ranks(noise[:1], condition))
                values = system.simulate(past, basis)
                arms.append(values.mean(axis=2, keepdims=True) if taus is None else _quantiles(values, taus))
            return (arms[0] - arms[1]).transpose(1, 2, 0)

        axes = {"response": names, "shock": [shock], "rank": [given[1]]} | ({} if taus is None else {"tau": taus})
        return self._summarised(
            axes | {"horizon": range(horizon + 1)}, self._over_draws(response, draws, seed), level, band
        )

    def _rank_path(self, given: object, periods: int) -> tuple[Array, int | None]:
        """Ranks (period, series), and the row at which they start if they are history's."""
        names = self._labels("response")
        if isinstance(given, Mapping | pd.DataFrame):
            _options.known_keys("series", dict(given), names)
            path = np.full((periods, len(names)), 0.5)
            for name in given:
                own = [_options.probability("A rank", rank) for rank in _options.listed(given[name])][:periods]
                path[: len(own), names.index(name)] = own
            return path, None
        first = position(self._data.index, given)
        path = self._arrays["ranks"].to_numpy()[first : first + periods]
        if len(path) < periods or np.isnan(path).any():
            raise DataError(f"The ranks of the {periods} periods from {given} are not all known. Shorten the horizon.")
        if beyond := int(np.sum((path < 0) | (path > 1))):
            warn(
                f"{beyond} of the {path.size} observations from {given} lie beyond the model's most extreme quantiles. "
                "They count as ranks 0 and 1, so the scenario is milder than history; more knots reach further."
            )
        return np.clip(path, 0, 1), first

    @_options.spell_checked
    def scenario(
        self,
        ranks: object,
        baseline: object = None,
        *,
        horizon: int = 20,
        origin: object = None,
        weights: Mapping[str, float] | None = None,
        level: float = 0.9,
        band: str = "pointwise",
    ) -> pd.DataFrame:
        """The path under a ``scenario`` of ranks, that under a ``baseline``, and as ``estimate`` their difference.

        Parameters
        ----------
        ranks, baseline
            A date, for the recovered ranks from then on, or rank paths such as ``{"y": [0.01, 0.05]}``. Ranks that are
            not given are 0.5, as the default baseline's are.
        origin
            The last date that is known, from which both paths start: by default the one before a historical
            scenario, or else the data's last.
        weights
            Report this combination of the series, named ``portfolio``, instead.
        """
        periods, names = _options.integer("horizon", horizon) + 1, self._labels("response")
        path, first = self._rank_path(ranks, periods)
        both = np.stack([path, self._rank_path({} if baseline is None else baseline, periods)[0]], axis=1)
        past = self._past(self._data.index[first - 1] if origin is None and first is not None else origin)[1]
        mixing, basis = np.eye(len(names)), self._system.basis(both)
        if weights is not None:
            _options.known_keys("series", weights, names)
            mixing, names = np.array([[_options.number("A weight", weights.get(n, 0)) for n in names]]), ["portfolio"]
        values = self._over_draws(lambda system, _: (mixing @ system.simulate(past, basis)).swapaxes(0, 1), 1000, 0)
        frame = self._summarised({"response": names, "horizon": range(periods)}, values @ [1, -1], level, band)
        return frame.assign(**dict(zip(("scenario", "baseline"), values.mean(axis=0).reshape(-1, 2).T, strict=True)))

    @_options.spell_checked
    def forecast(
        self, origin: object = None, *, horizon: int = 12, paths: int | None = None, draws: int = 200, seed: int = 0
    ) -> Forecast:
        """The distribution of each series 1 to ``horizon`` periods after ``origin``, by simulation."""
        (row, past), horizon = self._past(origin), _options.integer("horizon", horizon, 1)
        basis = self._system.basis(self._copula.ranks(self._noise(paths, horizon, seed)))
        table = self._over_draws(lambda system, _: _quantiles(system.simulate(past, basis), _GRID), draws, seed)
        table = np.concatenate([table.mean(axis=0, keepdims=True), table]) if len(table) > 1 else table
        seen = [outcomes(values, "level", horizon)[1:, row] for values in self._data.to_numpy().T]
        return Forecast(
            lambda _, taus: tabulated(_GRID, table, taus).swapaxes(1, 2),
            self._data.index[row : row + 1],
            self._labels("response"),
            range(1, horizon + 1),
            self._labels("tau"),
            np.array([seen]),
            self._data,
            self._record,
            [f"Simulated from {basis.shape[3]} paths."],
        )

    def _shares(self, horizon: int, draws: int, seed: int) -> Array:
        """In percent. A draw's error covariance comes from the Bayesian bootstrap of the one-step errors."""
        errors, horizon = self._system.errors(*self._lagged[:2]), _options.integer("horizon", horizon, 1)

        def shares(system: System, rng: Any) -> Array:
            masses = None if rng is None else rng.standard_exponential(len(errors))
            return 100 * system.variance_shares(np.atleast_2d(np.cov(errors.T, aweights=masses)), horizon)

        return self._over_draws(shares, draws, seed)

    @_options.spell_checked
    def variance_decomposition(
        self, horizon: int = 10, *, level: float = 0.9, draws: int = 400, seed: int = 0
    ) -> pd.DataFrame:
        """The percentage of each ``response``'s ``horizon``-step error variance that goes with each ``shock``."""
        axes = dict.fromkeys(("response", "shock"), self._labels("response"))
        return self._summarised(axes, self._shares(horizon, draws, seed), level, "pointwise")

    @_options.spell_checked
    def connectedness(self, horizon: int = 10, *, level: float = 0.9, draws: int = 400, seed: int = 0) -> pd.DataFrame:
        """Diebold and Yilmaz's ``measure``: percentages ``from`` and ``to`` the others, ``net``, and the ``total``."""
        names = self._labels("response")
        across = self._shares(horizon, draws, seed) * (1 - np.eye(len(names)))
        received, given = across.sum(axis=2), across.sum(axis=1)
        axes = {"measure": ["from", "to", "net"], "series": names}
        each = self._summarised(axes, np.stack([received, given, given - received], axis=1), level, "pointwise")
        total = self._summarised(
            {"measure": ["total"], "series": ["all"]}, received.mean(axis=1)[:, None], level, "pointwise"
        )
        return pd.concat([each, total], ignore_index=True)

    def _plot_paths(self, frame: pd.DataFrame, line: str, title: str, options: dict[str, Any], ax: Any) -> "Figure":
        from bayesqlp.plots.quantile_var import plot_paths
        from bayesqlp.plots.responses import Series

        series = Series(frame, line, self._legend(options.get("level", 0.9), options.get("band", "pointwise")))
        units = {self._record.units.get(name, "") for name in self._labels("response")}
        labels = {name: self._record.axis_label(name) for name in frame["response"].unique()}
        if options.get("weights") is not None:
            labels = {"portfolio": "Portfolio" + (f"\n({min(units)})" if len(units) == 1 and min(units) else "")}
        return plot_paths(series, labels, title, self._record.period, ax)

    def plot_girf(self, shock: str, rank: float = 0.05, *, ax: Any = None, **options: Any) -> "Figure":
        """Draw `girf`, which takes the ``options``."""
        frame = self.girf(shock, rank, **options)
        return self._plot_paths(
            frame, "Mean response", f"Shock: {self._record.label(shock)} at rank {rank:g}", options, ax
        )

    def plot_scenario(self, ranks: object, baseline: object = None, *, ax: Any = None, **options: Any) -> "Figure":
        """Draw `scenario`, which takes the ``options``."""
        frame = self.scenario(ranks, baseline, **options)
        names = [
            "given ranks" if isinstance(each, Mapping | pd.DataFrame) else f"ranks from {each}"
            for each in (ranks, baseline)
        ]
        title = f"Scenario: {names[0]}, against {'median ranks' if baseline is None else names[1]}"
        return self._plot_paths(frame, "Scenario less baseline", title, options, ax)

    def plot_connectedness(self, horizon: int = 10, *, ax: Any = None) -> "Figure":
        """Draw `variance_decomposition` as a table of shares."""
        from bayesqlp.plots.quantile_var import plot_shares

        names = [self._record.label(name) for name in self._labels("response")]
        table = pd.DataFrame(self._shares(horizon, 400, 0).mean(axis=0), names, names)
        return plot_shares(table, f"Forecast error variance, {horizon} {self._record.period}s ahead", ax)
