"""The optional tables that a study of any estimator of responses may have."""

from collections.abc import Mapping
from typing import cast

from bayesqlp import _options
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.results.ratios import response_pair
from bayesqlp.results.responses import Responses


def _check_ratio(model: Estimator, table: Mapping[str, object]) -> None:
    _options.check_table("ratio", table, Responses.ratio)
    responses = cast(ResponseProblem, model.problem).impulse.responses
    response_pair(responses, table["numerator"], table["denominator"])


RESPONSE_REQUESTS = {"ratio": _check_ratio}
