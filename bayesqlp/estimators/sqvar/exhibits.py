"""What a study of an `SQVAR` writes."""

from typing import TypeAlias, cast

from bayesqlp import _options
from bayesqlp._types import Names
from bayesqlp.estimators.sqvar import findings
from bayesqlp.estimators.sqvar.requests import STRESS_ENTRIES, Table, scenario_tables, stress_tables
from bayesqlp.estimators.sqvar.responses import shift_size
from bayesqlp.estimators.sqvar.results import SQVAREstimate, SQVARPosterior
from bayesqlp.estimators.sqvar.rolling import SQVARRolling
from bayesqlp.estimators.sqvar.simulation import with_outcome
from bayesqlp.estimators.sqvar.system import fitted_var
from bayesqlp.results.captions import Shock
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults, forecast_exhibits, risk_measures, risk_table
from bayesqlp.results.findings import ResponseFinding
from bayesqlp.results.frames import BANDS, only_responses
from bayesqlp.results.record import Record
from bayesqlp.results.rolling import Rolling

_Results: TypeAlias = StudyResults[SQVAREstimate, SQVARPosterior]


def _with_bands(results: _Results, table: Table) -> dict[str, object]:
    return {**table, "level": results.level, "band": results.band}


def _with_outcomes(results: _Results, table: Table) -> Record:
    return with_outcome(fitted_var(results.posterior.stored), cast(str, table.get("outcome", "level")))


def _irf_exhibits(results: _Results) -> Exhibits:
    if "irf" not in results.requests:
        return Exhibits()
    options = _with_bands(results, results.requests["irf"])
    shock = str(options.pop("shock"))
    responses = cast(Names | None, options.pop("responses", None))
    posterior = results.posterior
    frames = {band: _options.call(posterior.irf, {**options, "band": band}, shock) for band in BANDS}
    drawn = {**options, "responses": responses, "level": results.levels, "overlay": results.overlay}
    caption = "Each quantile after the shock, less that without it."
    figure = Exhibit("irf", caption, _options.call(posterior.plot_irf, drawn, shock))
    var = fitted_var(posterior.stored)
    size = shift_size(var, shock, cast(float, options.get("shock_size", 1.0)))
    pointwise, simultaneous = (only_responses(frames[band], responses) for band in ("pointwise", "simultaneous"))
    record = _with_outcomes(results, options)
    finding = ResponseFinding(record, Shock(shock, size), results.level, pointwise, simultaneous)
    return Exhibits({"irf": frames[results.band]}, [figure], finding=finding.of_the_tails())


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


def _unstressed(results: _Results, table: Table) -> list[str] | None:
    """The series that a stress test does not fix; None if it fixes all."""
    fixed = [name for entry in ("values", "ranks") for name in cast(Table, table.get(entry, {}))]
    return [name for name in results.posterior.stored.responses if name not in fixed] or None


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
    shown = {f"Stress test {name}. {caption}": each for caption, each in summaries.items()}
    risks = only_responses(test.growth_at_risk(tau, level=results.level), responses or _unstressed(results, table))
    return Exhibits(
        tables, figures, shown, findings.of_stress(_with_outcomes(results, table), name, risks, results.level)
    )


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
        findings.of_connectedness(posterior.stored.record, table, cast(int, options.get("horizon", 10)), results.level),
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
    """What the study has asked for comes first, and the first of them gives the finding."""
    found = Exhibits()
    for name, table in stress_tables(results.requests.get("stress", {})).items():
        found += _stress_exhibits(results, name, table)
    found += _irf_exhibits(results) + _connectedness_exhibits(results) + _network_exhibits(results)
    found += _girf_exhibits(results)
    for name, table in scenario_tables(results.requests.get("scenarios", {})).items():
        found += _scenario_exhibits(results, name, table)
    coefficients = Exhibit("coefficients", "The first lags' coefficients across quantiles.", results.comparison.plot())
    found += Exhibits({"coefficients": results.comparison.irf()}, [coefficients])
    return found + forecast_exhibits(results.posterior.forecast, results)


def rolling_exhibits(rolling: Rolling, results: StudyResults) -> Exhibits:
    windows = cast(SQVARRolling, rolling)
    options = _spillover_options(results)
    figure = _options.call(windows.plot_connectedness, options)
    caption = "Total connectedness, estimated anew in each window."
    return Exhibits({"rolling": _options.call(windows.connectedness, options)}, [Exhibit("rolling", caption, figure)])
