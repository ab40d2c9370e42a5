"""The figures of a fitted quantile VAR's simulations and spillovers. Each passes its ``options`` to a frame."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, cast

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Colours, Names, Numbers, Panels
from bayesqlp.data.dates import label
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.sqvar.responses import girf, irf, shift_size
from bayesqlp.estimators.sqvar.scenarios import scenario, scenario_words
from bayesqlp.estimators.sqvar.simulation import with_outcome
from bayesqlp.estimators.sqvar.spillovers import connectedness, net_spillovers, variance_decomposition
from bayesqlp.estimators.sqvar.system import fitted_var
from bayesqlp.plots.wording import Choices, Series, Wording
from bayesqlp.results.base import Result
from bayesqlp.results.captions import shock_title
from bayesqlp.results.frames import landmarks, only_responses
from bayesqlp.results.levels import at_levels
from bayesqlp.results.predictions import interval_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACROSS_QUANTILES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def _series(result: Result, frame_of: Callable[..., pd.DataFrame], line: str, options: Mapping[str, object]) -> Series:
    """``frame_of`` takes the ``options``, at each of their levels in turn."""
    band = str(options.get("band", "pointwise"))
    return at_levels(
        lambda level: _options.call(frame_of, {**options, "level": level}),
        line,
        lambda level: result.captions.band(level, band),
        options.get("level", 0.9),
    )


def irf_wording(result: Result, shock: str, frame: pd.DataFrame, options: Mapping[str, object]) -> Wording:
    """Of the ``frame`` that `irf` gave under these ``options``."""
    var = fitted_var(result.stored)
    record = with_outcome(var, cast(str, options.get("outcome", "level")))
    title = shock_title(record, shock, shift_size(var, shock, cast(float, options.get("shock_size", 1.0))))
    if options.get("origin") is not None:
        title += f", after {label(options['origin'])}"
    if options.get("initial") is not None:
        title += ", from chosen initial values"
    axes = {name: record.axis_label(name, outcome=True) for name in var.names}
    horizons = landmarks(sorted(set(frame["horizon"])), 5)
    return Wording(title, axes, record.period, horizons[1:] or horizons)


def plot_irf(
    self: Result,
    shock: str,
    *,
    responses: Names | None = None,
    by: str = "horizon",
    overlay: bool = False,
    colors: Colours = None,
    ax: Panels = None,
    **options: object,
) -> "Figure":
    """Draw `irf`, which takes the ``options``. The others are those of `Estimate.plot`."""
    from bayesqlp.plots.responses import plot_responses

    if _options.choice("by", by, ("horizon", "quantile")) == "quantile":
        options.setdefault("quantiles", _ACROSS_QUANTILES)
    series = _series(self, partial(irf, self, shock), self.captions.line, options)
    series = series.of(only_responses(series.frame, responses))
    wording = irf_wording(self, shock, series.frame, options)
    return plot_responses([series], wording, Choices(by, overlay, colors=colors), ax)


def _portfolio_label(result: Result) -> str:
    """With a unit if all series have the same."""
    unit, *others = {result.stored.record.units.get(name, "") for name in result.stored.responses}
    return f"Portfolio\n({unit})" if unit and not others else "Portfolio"


def _plot_paths(result: Result, series: Series, title: str, options: Mapping[str, object], ax: Panels) -> "Figure":
    from bayesqlp.plots.quantile_var import plot_paths

    record = result.stored.record
    labels = {name: record.axis_label(name) for name in series.frame["response"].unique()}
    if options.get("weights") is not None:
        labels = {"portfolio": _portfolio_label(result)}
    return plot_paths([series], labels, title, record.period, ax)


def plot_girf(self: Result, shock: str, rank: float = 0.05, *, ax: Panels = None, **options: object) -> "Figure":
    """Draw `girf`, which takes the ``options``."""
    series = _series(self, partial(girf, self, shock, rank), "Mean response", options)
    title = f"Shock: {self.stored.record.label(shock)} at rank {rank:g}"
    if options.get("kind") == "shift":
        title += ", as a shift"
    return _plot_paths(self, series, title, options, ax)


def plot_scenario(
    self: Result, ranks: object, baseline: object = None, *, ax: Panels = None, **options: object
) -> "Figure":
    """Draw `scenario`, which takes the ``options``."""
    series = _series(self, partial(scenario, self, ranks, baseline), "Scenario less baseline", options)
    title = f"Scenario: {scenario_words(ranks)}, against {scenario_words(baseline)}"
    return _plot_paths(self, series, title, options, ax)


def spillover_line(result: Result) -> str:
    """In a legend."""
    return "SQVAR, at the posterior mean of the coefficients" if result.stored.groups else result.captions.line


def spillover_words(result: Result, horizon: object, options: Mapping[str, object]) -> str:
    """The end of a title."""
    words = result.stored.record.ahead(_options.integer("horizon", horizon))
    if options.get("kind") == "cholesky":
        words += ", Cholesky"
    if str(options.get("residuals")).startswith("un"):
        words += ", uncentred residuals"
    return words


def _by_tau(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Its parts, by the title of their panel."""
    if "tau" not in frame:
        return {"": frame}
    return {f"τ = {tau:g}": rows for tau, rows in frame.groupby("tau")}


def plot_connectedness(
    self: Result,
    horizon: int = 10,
    *,
    tau: Numbers | None = None,
    by: str = "series",
    ax: Panels = None,
    **options: object,
) -> "Figure":
    """Draw `variance_decomposition` as a table for each ``tau``; or ``by="quantile"`` the total across them."""
    from bayesqlp.plots.spillovers import plot_shares, plot_total

    words = spillover_words(self, horizon, options)
    if _options.choice("by", by, ("series", "quantile")) == "quantile":
        options["tau"] = _ACROSS_QUANTILES if tau is None else tau
        every = _series(self, partial(connectedness, self, horizon), spillover_line(self), options)
        total = every.of(every.frame[every.frame["measure"] == "total"])
        return plot_total(total, f"Total connectedness, {words}", ax)
    names = [self.stored.record.label(name) for name in self.stored.responses]
    shares = _options.call(variance_decomposition, {**options, "tau": tau}, self, horizon)
    tables = {
        title: pd.DataFrame(rows["estimate"].to_numpy().reshape(len(names), -1), names, names)
        for title, rows in _by_tau(shares).items()
    }
    return plot_shares(tables, f"Forecast error variance, {words}", ax)


def plot_network(
    self: Result, horizon: int = 10, *, tau: Numbers | None = None, ax: Panels = None, **options: object
) -> "Figure":
    """Draw `net_spillovers` as a network for each ``tau``. An arrow is grey if its credible interval holds zero."""
    from bayesqlp.plots.spillovers import plot_networks

    if len(self.stored.responses) < 2:
        raise SpecificationError("A network needs at least two series.")
    net = _options.call(net_spillovers, {**options, "tau": tau}, self, horizon)
    labels = {name: self.stored.record.label(name) for name in self.stored.responses}
    level = _options.probability("level", options.get("level", 0.9))
    title = f"Net pairwise spillovers (percentage points), {spillover_words(self, horizon, options)}"
    return plot_networks(_by_tau(net), labels, title, interval_name(self.stored.record, level), ax)
