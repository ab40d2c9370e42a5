"""What a study of an `SQVAR` writes."""

from typing import TypeAlias, cast

from bayesqlp import _options
from bayesqlp._types import Names
from bayesqlp.estimators.sqvar.figures import irf_figure
from bayesqlp.estimators.sqvar.requests import STRESS_ENTRIES, Table, scenario_tables, stress_tables
from bayesqlp.estimators.sqvar.results import SQVAREstimate, SQVARPosterior
from bayesqlp.estimators.sqvar.rolling import SQVARRolling
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults, forecast_exhibits, risk_measures, risk_table
from bayesqlp.results.frames import only_responses
from bayesqlp.results.rolling import Rolling

_Results: TypeAlias = StudyResults[SQVAREstimate, SQVARPosterior]


def _with_bands(results: _Results, table: Table) -> dict[str, object]:
    return {**table, "level": results.level, "band": results.band}


def _irf_exhibits(results: _Results) -> Exhibits:
    if "irf" not in results.requests:
        return Exhibits()
    options = _with_bands(results, results.requests["irf"])
    shock = str(options.pop("shock"))
    responses = cast(Names | None, options.pop("responses", None))
    frame = _options.call(results.posterior.irf, options, shock)
    figure = irf_figure(results.posterior, shock, only_responses(frame, responses), options)
    return Exhibits({"irf": frame}, [Exhibit("irf", "Each quantile after the shock, less that without it.", figure)])


def _girf_exhibits(results: _Results) -> Exhibits:
    """By default, unless the study has structural responses."""
    if "irf" in results.requests and "girf" not in results.requests:
        return Exhibits()
    posterior = results.posterior
    options = _with_bands(results, {"shock": posterior.stored.responses[0], **results.requests.get("girf", {})})
    figure = Exhibit("girf", "Generalized responses, from the posterior.", _options.call(posterior.plot_girf, options))
    return Exhibits({"girf": _options.call(posterior.girf, options)}, [figure])


def _scenario_exhibits(results: _Results, name: str, table: Table) -> Exhibits:
    options = _with_bands(results, table)
    figure = _options.call(results.posterior.plot_scenario, options)
    return Exhibits(
        {f"scenario_{name}": _options.call(results.posterior.scenario, options)},
        [Exhibit(f"scenario_{name}", f"The scenario {name}.", figure)],
    )


def _stress_exhibits(results: _Results, name: str, table: Table) -> Exhibits:
    test = _options.call(results.posterior.stress, {key: table[key] for key in table if key not in STRESS_ENTRIES})
    measures = risk_measures(table)
    tau = measures["growth_at_risk"]
    responses = cast(Names | None, table.get("responses"))
    tables = {
        f"stress_{name}": test.quantiles(level=results.level),
        f"stress_{name}_risk": risk_table(test, measures, results.level),
    }
    change = test.plot_risk("growth_at_risk", tau, responses=responses, difference=True, level=results.level)
    figures = [
        Exhibit(f"stress_{name}", " ".join([f"The stress test {name}.", *test.notes]), test.plot(responses=responses)),
        Exhibit(f"stress_{name}_risk", f"What the stress test {name} does to the tail.", change),
    ]
    summaries = test.summary(tau, responses=responses, level=results.level).tables
    return Exhibits(tables, figures, {f"Stress test {name}. {caption}": each for caption, each in summaries.items()})


def _spillover_options(results: StudyResults) -> dict[str, object]:
    return {**results.requests.get("connectedness", {}), "level": results.level}


def _connectedness_exhibits(results: _Results) -> Exhibits:
    posterior = results.posterior
    options = _spillover_options(results)
    table = _options.call(posterior.connectedness, options)
    figure = _options.call(posterior.plot_connectedness, options)
    return Exhibits(
        {"connectedness": table},
        [Exhibit("connectedness", "The variance decomposition.", figure)],
        {f"Connectedness (%), with {100 * results.level:g}% credible intervals": table},
    )


def _network_exhibits(results: _Results) -> Exhibits:
    posterior = results.posterior
    if "connectedness" not in results.requests or len(posterior.stored.responses) < 2:
        return Exhibits()
    options = _spillover_options(results)
    tables = {
        "variance_decomposition": _options.call(posterior.variance_decomposition, options),
        "net_spillovers": _options.call(posterior.net_spillovers, options),
    }
    network = _options.call(posterior.plot_network, options)
    total = _options.call(posterior.plot_connectedness, {**options, "tau": None, "by": "quantile"})
    figures = [
        Exhibit("network", "Which series passes more to which than it takes.", network),
        Exhibit("connectedness_by_quantile", "Total connectedness at each quantile's coefficients.", total),
    ]
    return Exhibits(tables, figures)


def exhibits(results: _Results) -> Exhibits:
    found = Exhibits()
    for name, table in stress_tables(results.requests.get("stress", {})).items():
        found += _stress_exhibits(results, name, table)
    coefficients = Exhibit("coefficients", "The first lags' coefficients across quantiles.", results.comparison.plot())
    found += Exhibits({"coefficients": results.comparison.irf()}, [coefficients])
    found += _irf_exhibits(results) + _girf_exhibits(results)
    for name, table in scenario_tables(results.requests.get("scenarios", {})).items():
        found += _scenario_exhibits(results, name, table)
    found += _connectedness_exhibits(results) + _network_exhibits(results)
    return found + forecast_exhibits(results.posterior.forecast, results)


def rolling_exhibits(rolling: Rolling, results: StudyResults) -> Exhibits:
    windows = cast(SQVARRolling, rolling)
    options = _spillover_options(results)
    figure = _options.call(windows.plot_connectedness, options)
    caption = "Total connectedness, estimated anew in each window."
    return Exhibits({"rolling": _options.call(windows.connectedness, options)}, [Exhibit("rolling", caption, figure)])
