"""What a study of a `QLP` may ask for, and what it writes."""

from collections.abc import Mapping

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.monitor_request import check_monitor
from bayesqlp.estimators.qlp.model import QLP
from bayesqlp.estimators.qlp.results import QLPEstimate, QLPPosterior
from bayesqlp.results.exhibits import Exhibits, StudyResults, check_forecast_table, forecast_exhibits, response_exhibits


def _check_forecast(model: QLP, table: Mapping[str, object]) -> None:
    check_forecast_table(table, QLPPosterior.forecast)


def _check_backtest(model: QLP, table: Mapping[str, object]) -> None:
    _options.check_table("backtest", table, QLP.backtest)


def _check_monitor(model: QLP, table: Mapping[str, object]) -> None:
    if check_monitor(model.problem, table, model.noncrossing).units is not None:
        raise SpecificationError("units in [monitor] belongs to a panel.")


REQUESTS = {"forecast": _check_forecast, "backtest": _check_backtest, "monitor": _check_monitor}


def exhibits(results: StudyResults[QLPEstimate, QLPPosterior]) -> Exhibits:
    return response_exhibits(results) + forecast_exhibits(results.posterior.forecast, results)
