"""A study's [monitor] table: the one figure that its report opens on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from bayesqlp import _options
from bayesqlp.data.outcomes import PERIODS_IN_A_YEAR
from bayesqlp.data.table import period_name
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.estimators.common.inputs import quantile_list
from bayesqlp.estimators.common.outlook import RAGGED
from bayesqlp.results.drivers import PREVIOUS, Groups, chosen_tau
from bayesqlp.results.frames import position


@dataclass(frozen=True)
class MonitorRequest:
    """Entries that are left out take the defaults of ``forecast()`` and ``drivers()``."""

    tau: float | None = None
    horizon: int | None = None
    response: str | None = None
    groups: Groups = None
    since: object = PREVIOUS
    scenario: Mapping[str, object] | None = None
    ragged: str = "complete"
    recalibrate: bool = False
    units: object = None

    def chosen_horizon(self, period: str, longest: int) -> int:
        """By default a year ahead, or else as far as the model goes."""
        return min(PERIODS_IN_A_YEAR.get(period, longest), longest) if self.horizon is None else self.horizon


def monitor_request(table: Mapping[str, object]) -> MonitorRequest:
    _options.known_keys("entry in [monitor]", table, [field.name for field in fields(MonitorRequest)])
    return _options.call(MonitorRequest, table)


def check_monitor(problem: ResponseProblem, table: Mapping[str, object], has_every_quantile: bool) -> MonitorRequest:
    """Finds the mistakes that show without a fit."""
    request = monitor_request(table)
    impulse = problem.impulse
    quantiles = problem.inputs.quantiles
    if not has_every_quantile and len(quantiles) < 3:
        raise SpecificationError("[monitor] draws a fan chart, which needs three quantiles or more in [model].")
    if not has_every_quantile and chosen_tau(quantiles, request.tau) not in quantiles:
        raise SpecificationError(f"tau in [monitor] must be one of the model's quantiles, {quantile_list(quantiles)}.")
    horizon = request.chosen_horizon(period_name(problem.inputs.frame.index), impulse.horizon)
    position("horizon", horizon, range(1, impulse.horizon + 1))
    if request.response is not None:
        _options.choice("response", request.response, impulse.responses)
    _options.choice("ragged", request.ragged, RAGGED)
    _options.flag("recalibrate", request.recalibrate)
    return request
