"""What a study of an `SQVAR` may ask for, and what it writes."""

import re
from collections.abc import Mapping

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.sqvar.model import SQVAR
from bayesqlp.estimators.sqvar.results import SQVAREstimate, SQVARPosterior
from bayesqlp.results.exhibits import RISK_ENTRIES, Exhibit, Exhibits, StudyResults, forecast_exhibits


def _check_girf(model: SQVAR, table: Mapping[str, object]) -> None:
    if table:  # an empty one asks for the default
        _options.check_table("girf", table, SQVARPosterior.girf)
        _options.choice("shock", table["shock"], model.variables)


def _scenarios(table: Mapping[str, object]) -> dict[str, Mapping[str, object]]:
    scenarios = {}
    for name, options in table.items():
        if not re.fullmatch(r"[\w-]+", name):
            raise SpecificationError(f"The scenario {name!r} names a file, so use only letters, digits, _ and -.")
        scenarios[name] = _options.check_table(f"scenarios.{name}", options, SQVARPosterior.scenario)
    return scenarios


def _check_scenarios(model: SQVAR, table: Mapping[str, object]) -> None:
    _scenarios(table)


def _check_forecast(model: SQVAR, table: Mapping[str, object]) -> None:
    _options.check_table("forecast", table, SQVARPosterior.forecast, *RISK_ENTRIES)


def _check_backtest(model: SQVAR, table: Mapping[str, object]) -> None:
    _options.check_table("backtest", table, SQVAR.backtest)


REQUESTS = {
    "girf": _check_girf,
    "scenarios": _check_scenarios,
    "forecast": _check_forecast,
    "backtest": _check_backtest,
}


def exhibits(results: StudyResults[SQVAREstimate, SQVARPosterior]) -> Exhibits:
    posterior = results.posterior
    bands = {"level": results.level, "band": results.band}
    tables = {"coefficients": results.comparison.irf()}
    figures = [Exhibit("coefficients", "The first lags' coefficients across quantiles.", results.comparison.plot())]

    options = {"shock": posterior.stored.responses[0], **results.requests.get("girf", {}), **bands}
    tables["girf"] = _options.call(posterior.girf, options)
    figures.append(
        Exhibit("girf", "Generalized responses, from the posterior.", _options.call(posterior.plot_girf, options))
    )

    for name, scenario in _scenarios(results.requests.get("scenarios", {})).items():
        options = {**scenario, **bands}
        tables[f"scenario_{name}"] = _options.call(posterior.scenario, options)
        figures.append(
            Exhibit(f"scenario_{name}", f"The scenario {name}.", _options.call(posterior.plot_scenario, options))
        )

    tables["connectedness"] = posterior.connectedness(level=results.level)
    figures.append(Exhibit("connectedness", "The generalized variance decomposition.", posterior.plot_connectedness()))
    shown = {f"Connectedness (%), with {100 * results.level:g}% credible intervals": tables["connectedness"]}
    return Exhibits(tables, figures, shown) + forecast_exhibits(posterior.forecast, results)
