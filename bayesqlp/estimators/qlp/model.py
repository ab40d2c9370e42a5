"""The `QLP` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, single_blas
from bayesqlp._types import Names
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.backtest import Forecaster, backtest
from bayesqlp.estimators.common.controls import Controls
from bayesqlp.estimators.common.dummies import Dummies
from bayesqlp.estimators.common.estimator import LAGS_ARE_GIVEN, Estimator
from bayesqlp.estimators.common.impulse import impulse_arguments, projection_impulse
from bayesqlp.estimators.common.lags import Lags
from bayesqlp.estimators.common.prior_checks import ImproperPriorError
from bayesqlp.estimators.common.regression_options import regression_arguments, regression_options
from bayesqlp.estimators.common.smooth import SmoothOption
from bayesqlp.estimators.common.spline_model import checked_basis
from bayesqlp.estimators.common.state import StateOption, state_columns
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.qlp.band_options import checked_band_options
from bayesqlp.estimators.qlp.checks import cross_validated_losses, prior_draws
from bayesqlp.estimators.qlp.fit import fit
from bayesqlp.estimators.qlp.graph import graph
from bayesqlp.estimators.qlp.problem import QLPProblem, pose
from bayesqlp.estimators.qlp.results import QLPEstimate, QLPPosterior
from bayesqlp.estimators.qlp.sample import from_pymc, sample
from bayesqlp.estimators.qlp.solve import QLPSolution, solve
from bayesqlp.inference.bootstrap import requested_bootstrap
from bayesqlp.results.backtest import Backtest

if TYPE_CHECKING:
    import pymc as pm

_FLAT_SPLINES = "Under noncrossing the response's spline weights have a flat prior, which any of yours only reweights"


@dataclass(eq=False, repr=False, kw_only=True)
class QLP(Estimator[QLPProblem, QLPSolution, QLPPosterior]):
    """Quantile local projections identified by a recursive ordering, plain or smooth (Ruzicka 2024, section 3).

    Parameters
    ----------
    data
        A table with one row per period. Dates in the index or in a column order the rows and reveal gaps.
    response
        One column or several.
    shock
        The column that is shocked.
    variables
        The recursive ordering; by default the shock, then the responses. Variables before the shock are controls at
        t, and lags of all are controls.
    controls
        Further columns, at t; or a mapping such as ``{"oil": [0, 1]}`` from columns to their lags. A
        ``pd.Categorical`` enters as dummies, and `Factors` as their principal components.
    lags, max_lags
        A number; one by variable, as in ``{"growth": 4, "spread": 1}``, where those not named have 4; or ``"bic"``,
        ``"aic"`` or ``"cv"`` to select one number from 1 to ``max_lags``.
    trend, seasonal
        A ``"linear"`` or ``"quadratic"`` trend; and dummies for the quarters or months, or for a cycle of so many rows.
    weights
        The column by which the loss of each date t is multiplied. Rows with a weight of zero or none are left out.
    horizon
        H. Horizon 0 is impact.
    quantiles
        tau, strictly between 0 and 1.
    outcome
        ``"level"``: y(t+h). ``"cumulative"``: the sum of y(t) to y(t+h). ``"long_difference"``: y(t+h) - y(t-1).
        ``"average"``: the mean of y(t+1) to y(t+h). Over the year to t+h, ``"year_on_year"`` is the mean of an
        annualised growth rate, and ``"annual_sum"`` the sum of one that is not annualised.
    shock_size
        In the shock's units, or ``"std"`` for one standard deviation of the part that the controls do not predict.
    smooth
        A `Smooth`, for SQLP.
    priors
        ``"flat"``, or `Prior` objects or PyMC distributions under ``"irf"``, ``"controls"``, ``"intercept"`` and
        ``"penalty"``. The first may be bounded, and takes `Sign`s too. The defaults are wide and scaled to the data.
        ``{"controls": "horseshoe"}`` shrinks many controls, even more than there are rows; ``fit()`` selects a few.
    scale
        The asymmetric Laplace's sigma: one per ``"horizon"``, or a ``"common"`` one, with which the posterior mode
        under flat priors is the frequentist estimate.
    exclude, dummies
        Periods to treat as missing, such as ``"2020Q1 to 2020Q4"``; and controls that are one in named periods.
    state
        A `State` or its column; ``"sign"``, that of the shock's innovation; or ``"own_sign"``, that of the shock as it
        is recorded. The response then has a value for each state, and their difference.
    noncrossing, knots, quantile_grid, region
        Fit all quantiles together, as I-splines with that many inner knots, on a grid of that many quantiles. They
        cannot cross in the convex hull of the ``"data"``, or in the far larger ``"simplex"`` of `SQVAR`.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> model = bq.QLP(
    ...     bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread",
    ...     variables=["gdp_growth", "credit_spread"], horizon=8, smooth=bq.Smooth(penalty=8))
    >>> model.fit().penalty
    8.0
    """

    response: Names
    shock: str
    variables: Sequence[str] | None = None
    controls: Controls = None
    dummies: Dummies = None
    trend: str | int | None = None
    seasonal: bool | int = False
    weights: str | None = None
    lags: Lags = 4
    horizon: int = 20
    shock_size: float | str = 1.0
    outcome: str | Mapping[str, str] = "level"
    smooth: SmoothOption = None
    max_lags: int = 8
    scale: str = "horizon"
    state: StateOption = None
    noncrossing: bool = False
    knots: int = 2
    quantile_grid: int = 20
    region: str = "data"

    _prior_keys: ClassVar[tuple[str, ...]] = ("irf", "controls", "intercept", "penalty")
    _keeps_coefficients: ClassVar[bool] = True
    _takes_horseshoe: ClassVar[bool] = True

    def _checked(self) -> dict[str, object]:
        impulse = projection_impulse(self, self.response)
        basis = checked_basis(self.knots, self.quantile_grid, self.region)
        return {
            **super()._checked(),
            **impulse_arguments(self, impulse),
            **regression_arguments(self),
            "outcome": impulse.outcome,
            "noncrossing": _options.flag("noncrossing", self.noncrossing),
            "knots": basis.splines.knots,
            "quantile_grid": basis.grid,
        }

    def _pose(self) -> QLPProblem:
        if self.noncrossing:
            self._warn_if_given("under noncrossing", "scale")
        else:
            self._warn_if_given("without noncrossing=True", "knots", "quantile_grid", "region")
        if not isinstance(self.lags, str):
            self._warn_if_given(LAGS_ARE_GIVEN, "max_lags")
        impulse = projection_impulse(self, self.response)
        options = regression_options(self, impulse)
        basis = checked_basis(self.knots, self.quantile_grid, self.region) if self.noncrossing else None
        inputs = self._inputs([*impulse.columns, *impulse.in_data(state_columns(options.state))], impulse.categories)
        return pose(inputs, impulse, options, basis)

    def _solve(self, workers: Workers) -> QLPSolution:
        return solve(self.problem)

    def _bare_calibration(self) -> str:
        return "sandwich" if self.noncrossing else super()._bare_calibration()

    def _sample(self, settings: Settings) -> QLPPosterior:
        return sample(self.problem, self._solution(), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        return graph(self.problem, self._solution(), calibration)

    def _from_pymc(self, draws: UserDraws) -> QLPPosterior:
        return from_pymc(self.problem, self._solution(), draws)

    @_options.spell_checked
    def fit(
        self,
        *,
        bands: str = "closed_form",
        covariance: str = "hac",
        bandwidth: int | None = None,
        replications: int = 1000,
        block_length: int | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> QLPEstimate:
        """A quantile regression at each horizon, smoothed if asked, with confidence bands (Ruzicka 2024, (8), (9)).

        Parameters
        ----------
        bands
            ``"closed_form"``, ``"block_bootstrap"`` or ``"weighted_bootstrap"``. With smoothing, bands
            surround the undersmoothed estimate.
        covariance, bandwidth
            Of the closed form. ``"factored"`` holds in the tails of real data, and is the one to publish. ``"hac"`` is
            the paper's (Proposition 4), with Newey-West bandwidth h at horizon h unless ``bandwidth`` is given, and
            ``"iid"`` is quantreg's ``se="ker"``; both warn where they are far too narrow.
        replications, block_length, seed, n_jobs, progress
            Of the bootstraps. The block length is by default estimated from the data.
        """
        bootstrap = requested_bootstrap(bands, replications, block_length, seed, Workers(n_jobs, progress))
        options = checked_band_options(self.problem, covariance, bandwidth, bootstrap)
        self._warn_of_other_bands(bootstrap, replications, block_length, covariance=covariance)
        with single_blas():
            return fit(self.problem, self._solution(), options)

    backtest = backtest
    _backtest: ClassVar[type[Backtest]] = Backtest

    def _forecaster(self) -> Forecaster:
        impulse = self.problem.impulse
        return Forecaster(
            inputs=self.problem.inputs,
            outcomes={name: impulse.outcome_of(name) for name in impulse.responses},
            longest_horizon=self.horizon,
            has_every_quantile=self.noncrossing,
            has_dummies=bool(impulse.dummies),
            rebuild=self._for_backtest,
            forecast=lambda result, horizon: result.forecast(horizons=range(1, horizon + 1)),
        )

    def _prior_draws(self, draws: int, seed: int) -> xr.DataArray:
        if self.noncrossing:
            raise ImproperPriorError(_FLAT_SPLINES)
        return super()._prior_draws(draws, seed)

    def _shown_prior(self, draws: int, seed: int) -> xr.DataArray:
        if self.noncrossing:
            raise ImproperPriorError(_FLAT_SPLINES)
        if self.problem.many_controls is not None:
            return self._prior_draws(draws, seed)
        return prior_draws(self.problem, self._solution(), draws, seed)

    def _other_priors(self) -> Mapping[str, Self]:
        many = self.problem.many_controls
        if many is None:
            return super()._other_priors()
        return {name: self.replace(priors=priors) for name, priors in many.other_priors().items()}

    def _penalty(self) -> float:
        return self._solution().regressions[0].penalty

    @_options.spell_checked
    def cross_validate(
        self, *, method: str = "posterior", folds: int = 10, seed: int | None = None, n_jobs: int = -1
    ) -> pd.DataFrame:
        """The blocked alternative to LOO: mean check ``loss`` on each of ``folds`` stretches left out of the fit.

        Rows within a horizon of the stretch are left out too, since their outcomes overlap it. ``method`` is
        ``"posterior"``, for its mean under the full penalty, or ``"frequentist"``. Lags and penalty are not selected
        anew. Compare models of the same response fold by fold; lower is better.
        """
        return cross_validated_losses(self.problem, self._solution(), method, folds, seed, n_jobs)
