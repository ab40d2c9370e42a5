"""The `GQLP` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from bayesqlp import _options
from bayesqlp._parallel import Workers, resolve_seed, single_blas
from bayesqlp._types import Names
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.controls import Controls
from bayesqlp.estimators.common.dummies import Dummies
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.impulse import Impulse, impulse_arguments, projection_impulse
from bayesqlp.estimators.common.instruments import instrument_arguments, with_instruments
from bayesqlp.estimators.common.lags import Lags
from bayesqlp.estimators.common.path_draws import QUASI_LIKELIHOODS
from bayesqlp.estimators.common.smooth import SmoothOption
from bayesqlp.estimators.common.state import StateOption, state_columns
from bayesqlp.estimators.common.table_options import (
    has_two_states,
    in_each_state,
    projection_options,
    refuse_two_states,
    sample_each_state,
    table_arguments,
    threshold_state,
)
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.gqlp.fit import fit
from bayesqlp.estimators.gqlp.graph import graph
from bayesqlp.estimators.gqlp.probability import MODELS
from bayesqlp.estimators.gqlp.problem import GQLPOptions, GQLPProblem, pose
from bayesqlp.estimators.gqlp.results import GQLPEstimate, GQLPPosterior
from bayesqlp.estimators.gqlp.sample import from_pymc, sample
from bayesqlp.estimators.gqlp.solve import GQLPSolution, solve
from bayesqlp.inference.bootstrap import requested_bootstrap

if TYPE_CHECKING:
    import pymc as pm


class _Unstated(str):
    """A default that can be told from the same word given by the user."""


_UNSTATED_BOOTSTRAP = _Unstated("block_bootstrap")


@dataclass(eq=False, repr=False, kw_only=True)
class GQLP(Estimator[GQLPProblem, GQLPSolution, GQLPPosterior]):
    """Generalized quantile local projections: responses of *unconditional* quantiles (Wojciechowski 2026).

    Controls identify the shock without changing which quantile is meant. Arguments that `QLP` has too mean the same;
    ``priors`` takes ``"irf"`` alone.

    Parameters
    ----------
    degree
        1 for a structural quantile function that is linear in the shock, 2 for a quadratic one. The response is then
        its slope at the shock's mean.
    probability_model
        ``"linear"``, ``"logit"`` or ``"probit"``: how the controls predict lying below the quantile function.
    grid
        The number of slopes on which smoothing and the posterior work.
    instrument, instrument_lags
        As for `QLPI`. With an instrument, the order of ``variables`` plays no part.
    lags, max_lags
        As in `QLP`, but ``"bic"`` and ``"aic"`` select for the VAR in ``variables``.
    state
        A `State` with a threshold, or its column. Each state has its own coefficients, grid and penalty.
    criterion
        The quasi-posterior: ``"gmm"``, of the moments, which holds with weak identification too; or ``"laplace"``, an
        asymmetric-Laplace regression that is continuous and open to NUTS. ``fit()`` is the same under both.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> data = bq.simulate.endogenous_volatility_svar().sample(500, seed=1)
    >>> model = bq.GQLP(data, response="y", shock="x", variables=["y", "x"], lags=1, horizon=2)
    >>> list(model.fit(replications=50, seed=1).quantile_function([0.0, 1.0]))
    ['response', 'shock', 'tau', 'horizon', 'value', 'estimate', 'lower', 'upper']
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
    instrument: Names | None = None
    instrument_lags: int | None = None
    degree: int = 1
    probability_model: str = "linear"
    grid: int | None = None
    criterion: str = "gmm"
    max_lags: int = 8
    state: StateOption = None

    _prior_keys: ClassVar[tuple[str, ...]] = ("irf",)

    def _impulse(self) -> Impulse:
        impulse = replace(projection_impulse(self, self.response), estimand="unconditional")
        return with_instruments(impulse, self.instrument, self.instrument_lags)

    def _checked(self) -> dict[str, object]:
        if self.degree not in (1, 2):
            raise SpecificationError(f"degree must be 1 or 2, not {self.degree!r}.")
        if self.criterion == "laplace" and self.probability_model != "linear":
            raise SpecificationError("criterion='laplace' has the moment of probability_model='linear' alone.")
        if self.weights is not None and self.probability_model != "linear":
            raise SpecificationError("weights need probability_model='linear'.")
        impulse = self._impulse()
        return {
            **super()._checked(),
            **table_arguments(self),
            **impulse_arguments(self, impulse),
            **instrument_arguments(self.instrument, impulse),
            "outcome": impulse.outcome,
            "criterion": _options.choice("criterion", self.criterion, QUASI_LIKELIHOODS),
            "degree": int(self.degree),
            "probability_model": _options.choice("probability_model", self.probability_model, MODELS),
            "grid": None if self.grid is None else _options.count("grid", self.grid, 5, most=10**6),
        }

    def _pose(self) -> GQLPProblem:
        impulse = self._impulse()
        options = GQLPOptions(
            projection_options(self, impulse), self.degree, self.probability_model, self.grid, self.criterion
        )
        inputs = self._inputs([*impulse.columns, *state_columns(threshold_state(self))], impulse.categories)
        return pose(inputs, impulse, options)

    def _solve(self, workers: Workers) -> GQLPSolution:
        return solve(self.problem)

    def _sample(self, settings: Settings) -> GQLPPosterior:
        if has_two_states(self):
            return sample_each_state(self, GQLP.sample, settings)
        return sample(self.problem, self._solution(), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        refuse_two_states(self, "a PyMC model")
        return graph(self.problem, self._solution(), calibrated=calibration == "sandwich")

    def _from_pymc(self, draws: UserDraws) -> GQLPPosterior:
        refuse_two_states(self, "from_pymc")
        return from_pymc(self.problem, self._solution(), draws)

    def _penalty(self) -> float:
        if self.smooth is None:
            return 0.0
        refuse_two_states(self, "prior_sensitivity() without penalties=")
        return self._solution()[0].table.penalty

    @_options.spell_checked
    def fit(
        self,
        *,
        bands: str = _UNSTATED_BOOTSTRAP,
        covariance: str | None = None,
        replications: int = 1000,
        block_length: int | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> GQLPEstimate:
        """The three-step estimator, with confidence bands.

        Parameters
        ----------
        bands
            ``"block_bootstrap"``, the author's block-of-blocks; ``"weighted_bootstrap"``; or ``"closed_form"``, a quick
            GMM sandwich.
        covariance
            Of the closed form, which it selects unless ``bands`` is given: ``"factored"``, which holds in the tails, or
            by default the usual ``"hac"``.
        replications, block_length, seed, n_jobs, progress
            Of the bootstraps, as for `QLP`.
        """
        if covariance is not None:
            _options.choice("covariance", covariance, ("factored", "hac"))
            bands = "closed_form" if bands is _UNSTATED_BOOTSTRAP else bands
        workers = Workers(n_jobs, progress)
        bootstrap = requested_bootstrap(str(bands), replications, block_length, seed, workers)
        if has_two_states(self):
            options = {"bands": str(bands), "covariance": covariance}
            of_bootstrap = {"replications": replications, "block_length": block_length}
            return in_each_state(self, GQLP.fit, {**options, **of_bootstrap}, resolve_seed(seed), workers)
        self._warn_of_other_bands(bootstrap, replications, block_length, covariance=covariance)
        with single_blas():
            return fit(self.problem, self._solution(), bootstrap, covariance or "hac")
