"""The tables and figures that a study writes. Each estimator's folder chooses its own from these and others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar, cast

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.dates import label
from bayesqlp.errors import SpecificationError
from bayesqlp.results.backtest import Backtest, has_distributions
from bayesqlp.results.base import Result
from bayesqlp.results.comparison import Comparison
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.findings import response_finding
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.frames import at_landmarks, stacked
from bayesqlp.results.panel_backtest import PanelBacktest
from bayesqlp.results.panel_forecast import PanelForecast
from bayesqlp.results.placebo import Placebo
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.predictions import interval_name
from bayesqlp.results.rolling import ResponseRolling, Rolling
from bayesqlp.results.smoothing import why_no_smooth_path
from bayesqlp.results.stress import StressTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EstimateT_co = TypeVar("EstimateT_co", bound=Result, covariant=True)
PosteriorT_co = TypeVar("PosteriorT_co", bound=Result, covariant=True)
RISK_ENTRIES = ("tau", "threshold")  # those of [forecast] that are no arguments of forecast()


@dataclass(frozen=True)
class StudyResults(Generic[EstimateT_co, PosteriorT_co]):
    """What a study has computed, and how its file asks for that to be shown."""

    estimate: EstimateT_co
    posterior: PosteriorT_co
    comparison: Comparison
    level: float
    band: str
    mean: bool  # whether figures show the mean's response
    levels: Sequence[float]  # those of the main figure, of which ``level`` is the widest
    overlay: bool  # whether that has all quantiles in one panel
    requests: Mapping[str, Mapping[str, object]]  # the optional tables that the file has, such as [forecast]


class Exhibit(NamedTuple):
    name: str  # of its files
    caption: str
    figure: "Figure"


@dataclass(frozen=True)
class Exhibits:
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # files, by name
    figures: Sequence[Exhibit] = ()
    shown: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # further tables of the report, by caption
    finding: Sequence[str] = ()  # the sentences that a report opens on, above the first figure

    def __add__(self, other: "Exhibits") -> "Exhibits":
        return Exhibits(
            {**self.tables, **other.tables},
            [*self.figures, *other.figures],
            {**self.shown, **other.shown},
            self.finding or other.finding,
        )


def _main_figure(results: StudyResults[Estimate, Posterior]) -> Exhibit:
    posterior = results.posterior
    figure = posterior.plot(level=results.levels, band=results.band, overlay=results.overlay, mean=results.mean)
    caption = "The posterior's responses."
    if why_no_smooth_path(posterior.stored) is None:
        caption += (
            " Lines are smooth paths, under the full penalty. The bands, the finding and the table use a lighter "
            "one, which keeps smoothing's bias out."
        )
    return Exhibit("irf_posterior", caption, figure)


def response_exhibits(results: StudyResults[Estimate, Posterior], *own: Exhibit) -> Exhibits:
    """Those of any estimator of responses, with its ``own`` figures among them."""
    comparison = results.comparison
    tables = {"irf": comparison.irf()}
    finding = response_finding(results.posterior, results.level)
    caption = "The posterior beside the frequentist estimate, with credible and confidence bands."
    figures = [_main_figure(results), Exhibit("irf", caption, comparison.plot(mean=results.mean))]
    stored = results.estimate.stored
    if stored.states:
        return Exhibits(tables, figures, finding=finding) + _ratio_exhibits(results)
    if len(stored.taus) > 1:
        caption = "Responses by quantile, at selected horizons."
        figures.append(Exhibit("irf_by_quantile", caption, comparison.plot(by="quantile", mean=results.mean)))
        caption = "The highest quantile's response less the lowest's. Above zero, the shock widens the distribution."
        figures.append(
            Exhibit("spread", caption, results.posterior.plot_contrast(level=results.level, band=results.band))
        )
    figures += own
    if "criterion" in stored.arrays:
        caption = "The criterion by which the specification was selected."
        figures.append(Exhibit("criterion", caption, results.estimate.plot_criterion()))
    return Exhibits(tables, figures, finding=finding) + _ratio_exhibits(results)


def _ratio_exhibits(results: StudyResults[Estimate, Posterior]) -> Exhibits:
    """None unless the study asks for them."""
    if "ratio" not in results.requests:
        return Exhibits()
    options = {**results.requests["ratio"], "level": results.level}
    both = (results.posterior, results.estimate)
    table = stacked({result.captions.method: _options.call(result.ratio, options) for result in both}, "method")
    caption = "One response over another, with its pointwise band. Where no estimate is drawn, the band is unbounded."
    figure = _options.call(results.posterior.plot_ratio, options)
    return Exhibits({"ratio": table}, [Exhibit("ratio", caption, figure)])


def check_forecast_table(table: Mapping[str, object], forecast: Callable[..., object]) -> None:
    for name in ("data", "recalibrate"):
        if name in table:
            raise SpecificationError(
                f"[forecast] takes no {name}. A study with [monitor] recalibrates, and can be updated."
            )
    _options.check_table("forecast", table, forecast, *RISK_ENTRIES)


def forecast_options(request: Mapping[str, object]) -> dict[str, object]:
    """Those entries of [forecast] that are arguments of ``forecast()``."""
    return {key: value for key, value in request.items() if key not in RISK_ENTRIES}


def risk_measures(request: Mapping[str, object]) -> dict[str, float]:
    """The tau or the threshold of each."""
    tau = _options.probability("tau", request.get("tau", 0.05))
    threshold = _options.number("threshold", request.get("threshold", 0.0))
    return {"growth_at_risk": tau, "expected_shortfall": tau, "probability_below": threshold}


def risk_table(
    forecast: Forecast | PanelForecast | StressTest, measures: Mapping[str, float], level: float
) -> pd.DataFrame:
    frames = {name: getattr(forecast, name)(at, level=level) for name, at in measures.items()}
    return stacked(
        {name: frame.rename(columns=dict.fromkeys(RISK_ENTRIES, "at")) for name, frame in frames.items()}, "measure"
    )


def forecast_exhibits(make_forecast: Callable[..., Forecast], results: StudyResults[Result, Result]) -> Exhibits:
    """Those of a posterior's ``forecast`` method; none unless the study asks for them."""
    if "forecast" not in results.requests:
        return Exhibits()
    request = results.requests["forecast"]
    forecast = _options.call(make_forecast, forecast_options(request))
    measures = risk_measures(request)
    risks = risk_table(forecast, measures, results.level)

    figures = [
        Exhibit("forecast", "The posterior's forecast.", forecast.plot()),
        Exhibit("forecast_density", "The forecast's density.", forecast.plot_density()),
    ]
    if risks["origin"].nunique() > 1:
        for name, at in measures.items():
            caption = f"{name.replace('_', ' ').capitalize()} through the sample, with coefficients from all of it."
            figures.append(Exhibit(f"forecast_{name}", caption, forecast.plot_history(name, at, level=results.level)))

    last_origin = risks["origin"].iloc[-1]
    latest = at_landmarks(risks[risks["origin"] == last_origin], 4).drop(columns="origin")
    shown = {
        f"Risk from {label(last_origin)}, with {interval_name(results.posterior.stored.record, results.level)}s": latest
    }
    return Exhibits({"forecast": forecast.quantiles(level=results.level), "forecast_risk": risks}, figures, shown)


def backtest_verdicts(backtest: Backtest) -> pd.DataFrame:
    """Its three tests side by side; the ``ratio`` of the losses is against the benchmark."""
    coverage = backtest.test_coverage()
    cell = ["response", "horizon", "tau"]
    of_hits = coverage[[*cell, "forecasts", "hit_rate"]].assign(
        p_coverage=coverage["p_value"], p_independence=backtest.test_independence()["p_value"]
    )
    return of_hits.merge(backtest.compare()[[*cell, "ratio", "p_value"]]).rename(columns={"p_value": "p_equal_loss"})


def _verdict_exhibits(backtest: Backtest) -> Exhibits:
    """None from a single origin."""
    if backtest.table()["origin"].nunique() < 2:
        return Exhibits()
    verdicts = backtest_verdicts(backtest)
    return Exhibits({"backtest_tests": verdicts}, shown={"The backtest's p-values": at_landmarks(verdicts, 4)})


def backtest_exhibits(backtest: Backtest, horizon: int = 1) -> Exhibits:
    """With figures of that ``horizon``."""
    tables = {"backtest": backtest.table(), "backtest_scores": backtest.scores()}
    figures = [Exhibit("backtest", "Quantiles forecast from the data up to each origin.", backtest.plot(horizon))]
    if isinstance(backtest, PanelBacktest):
        tables["backtest_unit_scores"] = backtest.unit_scores()
    if has_distributions(backtest.stored):
        tables["backtest_crps"] = backtest.crps()
        caption = "How often outcomes fell below each forecast quantile."
        figures.append(Exhibit("backtest_pit", caption, backtest.plot_pit(horizon)))
    caption = f"Backtest: {backtest.stored.record.description[0]}"
    return Exhibits(tables, figures, {caption: backtest.summary().tables["Pinball loss"]}) + _verdict_exhibits(backtest)


def rolling_response_exhibits(rolling: Rolling, results: StudyResults[Result, Result]) -> Exhibits:
    responses = cast(ResponseRolling, rolling)
    horizon = _options.optional_integer("horizon", results.requests["rolling"].get("horizon"), 0)
    figure = responses.plot_irf(horizon=horizon, level=results.level)
    caption = "The responses at one horizon, estimated anew in each window."
    return Exhibits({"rolling": responses.irf(results.level)}, [Exhibit("rolling", caption, figure)])


def rolling_slope_exhibits(rolling: Rolling, results: StudyResults[Result, Result]) -> Exhibits:
    figure = Exhibit("rolling", "The slopes, estimated anew in each window.", rolling.plot(level=results.level))
    return Exhibits({"rolling": rolling.coefficients(results.level)}, [figure])


def placebo_exhibits(placebo: Placebo) -> Exhibits:
    about = " ".join(placebo.description[1:])
    figure = Exhibit("placebo", f"How often the bands miss a true effect of zero. {about}", placebo.plot())
    return Exhibits(
        {"placebo": placebo.table(), "placebo_rates": placebo.rates()}, [figure], {"Placebos": placebo.rates()}
    )
