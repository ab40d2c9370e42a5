"""What a study of a `QLP` may ask for, and what it writes."""

from collections.abc import Mapping

from bayesqlp import _options
from bayesqlp.estimators.qlp.model import QLP
from bayesqlp.estimators.qlp.results import QLPEstimate, QLPPosterior
from bayesqlp.results.exhibits import RISK_ENTRIES, Exhibits, StudyResults, forecast_exhibits, response_exhibits


def _check_forecast(model: QLP, table: Mapping[str, object]) -> None:
    _options.check_table("forecast", table, QLPPosterior.forecast, *RISK_ENTRIES)


def _check_backtest(model: QLP, table: Mapping[str, object]) -> None:
    _options.check_table("backtest", table, QLP.backtest)


REQUESTS = {"forecast": _check_forecast, "backtest": _check_backtest}


def exhibits(results: StudyResults[QLPEstimate, QLPPosterior]) -> Exhibits:
    return response_exhibits(results) + forecast_exhibits(results.posterior.forecast, results)
