"""The `IVXQR` estimator."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, single_blas
from bayesqlp._types import Names, Panels
from bayesqlp.bayes.priors import family_of, resolve
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.placebo import PlaceboDesign, chosen_columns
from bayesqlp.estimators.common.prior_checks import prior_and_estimate
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.ivxqr.fit import fit
from bayesqlp.estimators.ivxqr.graph import graph
from bayesqlp.estimators.ivxqr.problem import IVXQROptions, IVXQRProblem, pose
from bayesqlp.estimators.ivxqr.results import (
    IVXQRComparison,
    IVXQREstimate,
    IVXQRPosterior,
    placebo_slopes,
    placebo_tests,
)
from bayesqlp.estimators.ivxqr.sample import from_pymc, sample
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution, solve
from bayesqlp.results.comparison import Comparison
from bayesqlp.results.rolling import Rolling

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class IVXQR(Estimator[IVXQRProblem, IVXQRSolution, IVXQRPosterior]):
    """Predictive quantile regression that stays valid however persistent the predictors are (Lee 2016).

    Parameters
    ----------
    response, predictors
        Columns dated alike: the predictors are lagged by one period here.
    separately
        One regression for each predictor, as in the paper's Table 5, instead of one on all.
    delta
        The instrument's persistence, between 0 and 1. By default it is chosen for each quantile from the estimated
        endogeneity: a smaller one controls the size better, and a larger one has more power.
    criterion
        The quasi-posterior: ``"gmm"``, of the IVX moments, or ``"laplace"``, the asymmetric-Laplace regression on the
        instruments, which is valid only while the slopes are small.
    covariance
        Of the tests, intervals and posteriors. ``"factored"`` allows for tail hits that cluster, as they do wherever
        volatility does. ``"iid"`` is the paper's, and warns if they do.
    priors
        ``"flat"``; or under ``"slopes"`` a `Prior`, whose parameters may hold a value for each predictor, and `Sign`s.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> model = bq.IVXQR(bq.datasets.load("us_returns"), response="excess_return", predictors="default_spread")
    >>> list(model.fit().test())
    ['predictors', 'tau', 'statistic', 'degrees', 'p_value']
    """

    response: str
    predictors: Names
    separately: bool = False
    delta: float | None = None
    criterion: str = "gmm"
    covariance: str = "factored"

    _prior_keys: ClassVar[tuple[str, ...]] = ("slopes", "intercept")
    _reported: ClassVar[str] = "slope"
    _comparison: ClassVar[type[Comparison]] = IVXQRComparison
    _rolling: ClassVar[type[Rolling]] = Rolling

    def _checked(self) -> dict[str, object]:
        predictors = _options.names("predictors", self.predictors)
        if not predictors or not isinstance(self.response, str):
            raise SpecificationError("response must name exactly one column, and predictors at least one.")
        _options.choice("criterion", self.criterion, ("gmm", "laplace"))
        _options.choice("covariance", self.covariance, ("factored", "iid"))
        priors = resolve(self.priors, self._prior_keys)
        if self.criterion == "gmm" and any(family_of(prior) == "Flat" for prior in priors.values()):
            raise SpecificationError("The GMM criterion is bounded, so flat priors need criterion='laplace'.")
        intercept = priors.get("intercept")
        if intercept is not None and family_of(intercept) != "Flat":
            raise SpecificationError(
                "IVXQR's intercept is profiled out of the moments, so its prior can only be flat. Put one on 'slopes'."
            )
        return {
            **super()._checked(),
            "predictors": predictors,
            "separately": _options.flag("separately", self.separately),
            "delta": None if self.delta is None else _options.probability("delta", self.delta),
        }

    def _pose(self) -> IVXQRProblem:
        options = IVXQROptions(
            self.response, self.predictors, self.separately, self.delta, self.criterion, self.covariance
        )
        return pose(self._inputs([self.response, *self.predictors]), options)

    def _solve(self, workers: Workers) -> IVXQRSolution:
        return solve(self.problem)

    def _sample(self, settings: Settings) -> IVXQRPosterior:
        return sample(self.problem, self._solution(), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        return graph(self.problem, self._solution(), calibrated=calibration == "sandwich")

    def _from_pymc(self, draws: UserDraws) -> IVXQRPosterior:
        return from_pymc(self.problem, self._solution(), draws)

    def _plot_prior(self, draws: xr.DataArray, level: float, ax: Panels) -> "Figure":
        from bayesqlp.plots.slopes import plot_slopes

        series = prior_and_estimate(draws.transpose("draw", "predictor", "tau"), self.fit().coefficients(level), level)
        return plot_slopes(series, self.problem.inputs.labels, self.problem.inputs.units, None, ax)

    def _placebo_design(self, columns: Names | None) -> PlaceboDesign:
        """A predictor that is the response's own past stays real."""
        others = [name for name in self.predictors if name != self.response]
        replaced = chosen_columns(columns, others, default=others)
        return PlaceboDesign(replaced, partial(placebo_slopes, replaced), partial(placebo_tests, replaced))

    @_options.spell_checked
    def fit(
        self,
        *,
        bands: str = "closed_form",
        covariance: str | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> IVXQREstimate:
        """Slopes whose intervals hold however persistent the predictors are (Lee 2016, section 3).

        The result has tests of predictability and the ordinary quantile regression too. ``covariance`` replaces the
        model's. It is neither random nor slow; the other options exist so that one call serves every estimator.
        """
        _options.choice("bands", bands, ["closed_form"])
        if covariance not in (None, self.covariance):
            return self.replace(covariance=covariance).fit()
        with single_blas():
            return fit(self.problem, self._solution())
