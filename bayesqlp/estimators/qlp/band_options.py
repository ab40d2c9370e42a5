"""The options of `QLP.fit` that choose its bands."""

from dataclasses import dataclass

from bayesqlp import _options
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.inference.bootstrap import Bootstrap


@dataclass(frozen=True)
class BandOptions:
    covariance: str = "hac"
    bandwidth: int | None = None  # None for h at horizon h
    bootstrap: Bootstrap | None = None


def checked_band_options(
    problem: QLPProblem, covariance: str, bandwidth: int | None, bootstrap: Bootstrap | None
) -> BandOptions:
    _options.choice("covariance", covariance, ("factored", "hac", "iid"))
    bandwidth = _options.optional_integer("bandwidth", bandwidth)
    newey_west = covariance == "hac" and bootstrap is None
    if bandwidth is not None and not newey_west:
        raise SpecificationError("bandwidth belongs to the closed form with covariance='hac'.")
    if problem.noncrossing is not None and (bandwidth is not None or covariance == "iid"):
        raise SpecificationError("noncrossing has one closed form, the factored one, and takes no bandwidth.")
    limits.check_bandwidth(bandwidth, problem.designs[problem.options.lags[-1]].projections)
    return BandOptions(covariance, bandwidth, bootstrap)
