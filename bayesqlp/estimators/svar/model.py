"""The `QuantileSVAR` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from bayesqlp import _options
from bayesqlp._parallel import Workers, single_blas
from bayesqlp._types import Names
from bayesqlp.bayes.priors import family_of, parts_of, resolve
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.controls import Controls
from bayesqlp.estimators.common.dummies import Dummies
from bayesqlp.estimators.common.estimator import LAGS_ARE_GIVEN, Estimator
from bayesqlp.estimators.common.impulse import Impulse, checked_impulse, impulse_arguments
from bayesqlp.estimators.common.instruments import instrument_arguments, with_instruments
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.svar.fit import fit
from bayesqlp.estimators.svar.graph import graph
from bayesqlp.estimators.svar.problem import SVAROptions, SVARProblem, pose
from bayesqlp.estimators.svar.results import QuantileSVAREstimate, QuantileSVARPosterior
from bayesqlp.estimators.svar.sample import from_pymc, sample
from bayesqlp.estimators.svar.solve import SVARSolution, solve
from bayesqlp.estimators.svar.system import DENSITIES
from bayesqlp.inference.bootstrap import requested_bootstrap

if TYPE_CHECKING:
    import pymc as pm


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileSVAR(Estimator[SVARProblem, SVARSolution, QuantileSVARPosterior]):
    """Quantile impulse responses to a shock that a mean SVAR identifies (Lee, Kim and Mizen 2021).

    Parameters
    ----------
    variables, shock
        The VAR's columns in recursive order, and the one that is shocked.
    instrument
        One or more columns that identify the shock in place of the order, which then does not matter. They may be
        missing in part of the sample.
    outcome
        ``"cumulative"`` for the responses of sums, or a mapping of responses to that. Only ``kind="qirf1"`` is then
        the response of the sum's quantiles.
    response
        Which variables to report; by default all.
    lags, max_lags
        p, or ``"bic"`` or ``"aic"`` to select it for the mean VAR from 1 to ``max_lags``.
    controls
        Exogenous regressors, dated like the most recent lag; or a mapping from columns to further lags.
    trend, seasonal
        As in `QLP`, in the mean VAR and in every quantile equation.
    shock_size
        Any sign, in the shock variable's units; or ``"std"`` for one standard deviation of the structural shock.
    kind
        What results report by default: ``"qirf2"`` (12), the response of one-step-ahead quantiles, or ``"qirf1"`` (11),
        that of h-step-ahead quantiles. Both are always computed.
    criterion
        ``"laplace"``: equation by equation. ``"gmm"``: the efficient system estimator (18).
    density
        The efficient weights' conditional densities: ``"residual"``, or the paper's product ``"kernel"`` (17).
    priors
        For ``criterion="laplace"``: ``"flat"``, or priors under ``"slopes"`` and ``"intercept"``.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> data = bq.simulate.heteroskedastic_svar().sample(500, seed=1)
    >>> estimate = bq.QuantileSVAR(data, variables=["y", "x"], shock="x", lags=1, horizon=4).fit()
    >>> estimate.irf(kind="qirf1").shape
    (30, 7)
    """

    response: Names | None = None
    shock: str
    variables: Sequence[str] | None = None
    controls: Controls = None
    dummies: Dummies = None
    trend: str | int | None = None
    seasonal: bool | int = False
    lags: int | str = 4
    horizon: int = 20
    shock_size: float | str = 1.0
    max_lags: int = 12
    kind: str = "qirf2"
    criterion: str = "laplace"
    density: str = "residual"
    outcome: str | Mapping[str, str] = "level"
    instrument: Names | None = None

    # No argument here. Scripts read it from any estimator of responses, as part of the released interface.
    smooth: ClassVar[None] = None

    _prior_keys: ClassVar[tuple[str, ...]] = ("slopes", "intercept", "irf")
    _keeps_coefficients: ClassVar[bool] = True

    def _impulse(self) -> Impulse:
        if self.variables is None:
            raise SpecificationError("QuantileSVAR needs variables, in their recursive order.")
        _options.integer("horizon", self.horizon, 1)
        impulse = checked_impulse(self, self.variables if self.response is None else self.response, self.outcome)
        for outcome in impulse.outcome.values() if isinstance(impulse.outcome, Mapping) else [impulse.outcome]:
            _options.choice("outcome of QuantileSVAR", outcome, ("level", "cumulative"))
        impulse = with_instruments(impulse, self.instrument, None)
        return replace(impulse, estimand="conditional" if self.kind == "qirf1" else None)

    def _checked(self) -> dict[str, object]:
        _options.choice("kind", self.kind, ("qirf1", "qirf2"))
        efficient = _options.choice("criterion", self.criterion, ("laplace", "gmm")) == "gmm"
        if _options.choice("density", self.density, DENSITIES) != "residual" and not efficient:
            raise SpecificationError("density belongs to criterion='gmm'.")
        if efficient and self.priors:
            raise SpecificationError("priors belong to criterion='laplace'; the GMM criterion needs its own.")
        distribution, signs = parts_of(resolve(self.priors, self._prior_keys).get("irf"))
        if distribution is not None and family_of(distribution) != "Flat":
            raise SpecificationError(
                "QuantileSVAR's prior for 'irf' can only be bq.Sign; distributions go on 'slopes'."
            )
        if signs and self.kind != "qirf2":
            raise SpecificationError("Sign restrictions are for kind='qirf2'. For direct responses, use QLP.")
        impulse = self._impulse()
        return {
            **super()._checked(),
            **impulse_arguments(self, impulse),
            "outcome": impulse.outcome,
            "instrument": instrument_arguments(self.instrument, impulse)["instrument"],
            "lags": _options.integer_or_choice("lags", self.lags, ("bic", "aic"), 1),
            "max_lags": _options.integer("max_lags", self.max_lags, 1),
        }

    def _pose(self) -> SVARProblem:
        if not isinstance(self.lags, str):
            self._warn_if_given(LAGS_ARE_GIVEN, "max_lags")
        impulse = self._impulse()
        options = SVAROptions(
            lags=self.max_lags if isinstance(self.lags, str) else self.lags,
            lag_criterion=self.lags if isinstance(self.lags, str) else None,
            kind=self.kind,
            density=self.density if self.criterion == "gmm" else None,
        )
        inputs = self._inputs(impulse.columns, impulse.categories)
        return pose(inputs, impulse.on_calendar_of(inputs), options)

    def _solve(self, workers: Workers) -> SVARSolution:
        return solve(self.problem)

    def _sample(self, settings: Settings) -> QuantileSVARPosterior:
        return sample(self.problem, self._solution(), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        return graph(self.problem, self._solution(), calibrated=calibration == "sandwich")

    def _from_pymc(self, draws: UserDraws) -> QuantileSVARPosterior:
        return from_pymc(self.problem, self._solution(), draws)

    def _other_priors(self) -> Mapping[str, "QuantileSVAR"]:
        if self.criterion == "gmm":  # whose prior is part of its definition
            return {"Asymmetric Laplace, wide priors": self.replace(criterion="laplace", density="residual")}
        return super()._other_priors()

    @_options.spell_checked
    def fit(
        self,
        *,
        bands: str = "closed_form",
        covariance: str = "factored",
        replications: int = 1000,
        block_length: int | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> QuantileSVAREstimate:
        """The estimator of ``criterion``, with bands that include the mean SVAR's error.

        Parameters
        ----------
        bands
            ``"closed_form"``, which is factored; or for ``criterion="laplace"``, ``"block_bootstrap"`` or
            ``"weighted_bootstrap"``, which identify the shock anew in each replication.
        replications, block_length, seed, n_jobs, progress
            Of the bootstraps. The block length is by default estimated from the data.
        """
        bootstrap = requested_bootstrap(bands, replications, block_length, seed, Workers(n_jobs, progress))
        _options.choice("covariance", covariance, ["factored"])
        if bootstrap is not None and self.criterion == "gmm":
            raise SpecificationError("The bootstraps are for criterion='laplace'. 'gmm' has closed-form bands.")
        self._warn_of_other_bands(bootstrap, replications, block_length)
        with single_blas():
            return fit(self.problem, self._solution(), bootstrap)
