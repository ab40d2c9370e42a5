"""The figures of a fitted quantile VAR's simulations and spillovers. Each passes its ``options`` to a frame."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Names, Numbers, Panels
from bayesqlp.data.dates import label
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.sqvar.responses import girf, irf, shift_size
from bayesqlp.estimators.sqvar.scenarios import scenario, scenario_words
from bayesqlp.estimators.sqvar.simulation import with_outcome
from bayesqlp.estimators.sqvar.spillovers import connectedness, net_spillovers, variance_decomposition
from bayesqlp.estimators.sqvar.system import fitted_var
from bayesqlp.plots.wording import Series, Wording
from bayesqlp.results.base import Result
from bayesqlp.results.captions import shock_title
from bayesqlp.results.frames import landmarks, only_responses
from bayesqlp.results.predictions import interval_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACROSS_QUANTILES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def _series(result: Result, frame: pd.DataFrame, line: str, options: Mapping[str, object]) -> Series:
    level = _options.probability("level", options.get("level", 0.9))
    return Series(frame, line, result.captions.band(level, str(options.get("band", "pointwise"))))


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


def irf_figure(
    result: Result,
    shock: str,
    frame: pd.DataFrame,
    options: Mapping[str, object],
    by: str = "horizon",
    ax: Panels = None,
) -> "Figure":
    from bayesqlp.plots.responses import plot_responses

    series = _series(result, frame, result.captions.line, options)
    return plot_responses([series], irf_wording(result, shock, frame, options), by, None, None, None, ax)


def plot_irf(
    self: Result,
    shock: str,
    *,
    responses: Names | None = None,
    by: str = "horizon",
    ax: Panels = None,
    **options: object,
) -> "Figure":
    """Draw `irf`, which takes the ``options``, for some or all ``responses``, ``by`` horizon or quantile."""
    if _options.choice("by", by, ("horizon", "quantile")) == "quantile":
        options.setdefault("quantiles", _ACROSS_QUANTILES)
    frame = only_responses(_options.call(irf, options, self, shock), responses)
    return irf_figure(self, shock, frame, options, by, ax)


def _portfolio_label(result: Result) -> str:
    """With a unit if all series have the same."""
    unit, *others = {result.stored.record.units.get(name, "") for name in result.stored.responses}
    return f"Portfolio\n({unit})" if unit and not others else "Portfolio"


def _plot_paths(
    result: Result, frame: pd.DataFrame, line: str, title: str, options: Mapping[str, object], ax: Panels
) -> "Figure":
    from bayesqlp.plots.quantile_var import plot_paths

    record = result.stored.record
    labels = {name: record.axis_label(name) for name in frame["response"].unique()}
    if options.get("weights") is not None:
        labels = {"portfolio": _portfolio_label(result)}
    return plot_paths([_series(result, frame, line, options)], labels, title, record.period, ax)


def plot_girf(self: Result, shock: str, rank: float = 0.05, *, ax: Panels = None, **options: object) -> "Figure":
    """Draw `girf`, which takes the ``options``."""
    frame = _options.call(girf, options, self, shock, rank)
    title = f"Shock: {self.stored.record.label(shock)} at rank {rank:g}"
    if options.get("kind") == "shift":
        title += ", as a shift"
    return _plot_paths(self, frame, "Mean response", title, options, ax)


def plot_scenario(
    self: Result, ranks: object, baseline: object = None, *, ax: Panels = None, **options: object
) -> "Figure":
    """Draw `scenario`, which takes the ``options``."""
    frame = _options.call(scenario, options, self, ranks, baseline)
    title = f"Scenario: {scenario_words(ranks)}, against {scenario_words(baseline)}"
    return _plot_paths(self, frame, "Scenario less baseline", title, options, ax)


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
        table = _options.call(connectedness, options, self, horizon)
        total = _series(self, table[table["measure"] == "total"], spillover_line(self), options)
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
