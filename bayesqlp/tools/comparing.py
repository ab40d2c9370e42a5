"""Setting results side by side."""

from typing import overload

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.ivxqr.results import IVXQRComparison, IVXQRResult
from bayesqlp.estimators.registry import REGISTRY
from bayesqlp.estimators.sqvar.results import SQVARComparison, SQVARResult
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.base import Result
from bayesqlp.results.comparison import UNLIKE, Comparison, by_name, check_count


def _comparison_for(result: object) -> type[Comparison]:
    for registration in REGISTRY:
        if isinstance(result, tuple(registration.results)):
            return registration.comparison
    if isinstance(result, Backtest):
        raise SpecificationError("Backtests are compared by their losses: write first.compare(second).")
    raise SpecificationError(UNLIKE)


@overload
def compare(*results: IVXQRResult, level: float = ..., band: str = ..., **named: IVXQRResult) -> IVXQRComparison: ...
@overload
def compare(*results: SQVARResult, level: float = ..., band: str = ..., **named: SQVARResult) -> SQVARComparison: ...
@overload
def compare(*results: Result, level: float = ..., band: str = ..., **named: Result) -> Comparison: ...
def compare(*results: Result, level: float = 0.9, band: str = "pointwise", **named: Result) -> Comparison:
    """Set two or more results side by side; keywords give them names.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", horizon=4)
    >>> list(bq.compare(hac=model.fit(), iid=model.fit(covariance="iid")).table())[4:]
    ['estimate_hac', 'lower_hac', 'upper_hac', 'estimate_iid', 'lower_iid', 'upper_iid', 'width_ratio']
    """
    misspelt = {name: value for name, value in named.items() if not isinstance(value, Result)}
    _options.known_keys("option", misspelt, ("level", "band"))
    check_count(len(results) + len(named))
    comparison, *others = {_comparison_for(result) for result in (*results, *named.values())}
    if others:
        raise SpecificationError(UNLIKE)
    return comparison(by_name(results, named), level, band, list(named))
