"""The `GQLP` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from bayesqlp import _options
from bayesqlp._parallel import Workers, single_blas
from bayesqlp._types import Names
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.impulse import Controls, Dummies, Impulse, checked_impulse, impulse_arguments
from bayesqlp.estimators.common.instruments import instrument_arguments, with_instruments
from bayesqlp.estimators.common.path_draws import QUASI_LIKELIHOODS
from bayesqlp.estimators.common.smooth import SmoothOption, as_smooth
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


@dataclass(eq=False, repr=False, kw_only=True)
class GQLP(Estimator[GQLPProblem, GQLPSolution, GQLPPosterior]):
    """Generalized quantile local projections: responses of *unconditional* quantiles (Wojciechowski 2026).

    Controls identify the shock without changing which quantile is meant. Arguments that `QLP` has too mean the same;
    ``lags`` is a number, and ``priors`` takes ``"irf"`` alone.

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
    lags: int = 4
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

    _prior_keys: ClassVar[tuple[str, ...]] = ("irf",)

    def _impulse(self) -> Impulse:
        impulse = replace(checked_impulse(self, self.response, self.outcome), estimand="unconditional")
        return with_instruments(impulse, self.instrument, self.instrument_lags)

    def _checked(self) -> dict[str, object]:
        if self.degree not in (1, 2):
            raise SpecificationError(f"degree must be 1 or 2, not {self.degree!r}.")
        if self.criterion == "laplace" and self.probability_model != "linear":
            raise SpecificationError("criterion='laplace' has the moment of probability_model='linear' alone.")
        impulse = self._impulse()
        return {
            **super()._checked(),
            **impulse_arguments(self, impulse),
            **instrument_arguments(self.instrument, impulse),
            "outcome": impulse.outcome,
            "lags": _options.integer("lags", self.lags),
            "smooth": as_smooth(self.smooth),
            "criterion": _options.choice("criterion", self.criterion, QUASI_LIKELIHOODS),
            "degree": int(self.degree),
            "probability_model": _options.choice("probability_model", self.probability_model, MODELS),
            "grid": _options.optional_integer("grid", self.grid, 5),
        }

    def _pose(self) -> GQLPProblem:
        impulse = self._impulse()
        options = GQLPOptions(
            self.lags, as_smooth(self.smooth), self.degree, self.probability_model, self.grid, self.criterion
        )
        return pose(self._inputs(impulse.columns), impulse, options)

    def _solve(self, workers: Workers) -> GQLPSolution:
        return solve(self.problem)

    def _sample(self, settings: Settings) -> GQLPPosterior:
        return sample(self.problem, self._solution(), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        return graph(self.problem, self._solution(), calibrated=calibration == "sandwich")

    def _from_pymc(self, draws: UserDraws) -> GQLPPosterior:
        return from_pymc(self.problem, self._solution(), draws)

    def _penalty(self) -> float:
        return self._solution()[0].table.penalty

    @_options.spell_checked
    def fit(
        self,
        *,
        bands: str = "block_bootstrap",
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
        replications, block_length, seed, n_jobs, progress
            Of the bootstraps, as for `QLP`.
        """
        bootstrap = requested_bootstrap(bands, replications, block_length, seed, Workers(n_jobs, progress))
        with single_blas():
            return fit(self.problem, self._solution(), bootstrap)
