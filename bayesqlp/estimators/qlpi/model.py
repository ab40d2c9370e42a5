"""The `QLPI` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from bayesqlp.estimators.qlpi.fit import fit
from bayesqlp.estimators.qlpi.graph import graph
from bayesqlp.estimators.qlpi.grid import GridOption, checked_grid, grids_by_response
from bayesqlp.estimators.qlpi.problem import QLPIOptions, QLPIProblem, pose
from bayesqlp.estimators.qlpi.results import QLPIEstimate, QLPIPosterior
from bayesqlp.estimators.qlpi.sample import from_pymc, sample
from bayesqlp.estimators.qlpi.solve import QLPISolution, solve
from bayesqlp.inference.bootstrap import requested_bootstrap

if TYPE_CHECKING:
    import pymc as pm


@dataclass(eq=False, repr=False, kw_only=True)
class QLPI(Estimator[QLPIProblem, QLPISolution, QLPIPosterior]):
    """Quantile local projections identified by an external instrument, plain or smooth (Ruzicka 2024, section 4).

    Arguments that `QLP` has too mean the same, but the order of ``variables`` plays no part: only their lags are
    controls. ``priors`` takes ``"irf"`` alone, and is uniform over the grid by default.

    Parameters
    ----------
    instrument
        One column or several. Rows where one is missing are dropped.
    instrument_lags
        Lags of the instruments among the controls; by default ``lags``.
    grid
        The trial responses to a unit shock: equally spaced values, a number of points for the automatic range, or a
        dictionary of either by response.
    covariance, bandwidth
        Of the Wald statistic (21): ``"factored"``, which keeps its level in the tails, or the paper's ``"hac"``, with
        Newey-West bandwidth h at horizon h unless ``bandwidth`` is given.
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
    >>> data = bq.simulate.simultaneous_svar().sample(400, seed=1)
    >>> model = bq.QLPI(data, response="y", shock="x", instrument="z", lags=1, horizon=2, quantiles=0.5)
    >>> model.fit().confidence_set()["shape"].tolist()
    ['interval', 'interval', 'interval']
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
    grid: GridOption = None
    covariance: str = "factored"
    bandwidth: int | None = None
    criterion: str = "gmm"
    max_lags: int = 8
    state: StateOption = None

    _prior_keys: ClassVar[tuple[str, ...]] = ("irf",)

    def _impulse(self) -> Impulse:
        if self.instrument is None or not _options.listed(self.instrument):
            raise SpecificationError("QLPI needs an instrument: name at least one column.")
        return with_instruments(projection_impulse(self, self.response), self.instrument, self.instrument_lags)

    def _checked(self) -> dict[str, object]:
        impulse = self._impulse()
        if _options.choice("covariance", self.covariance, ("factored", "hac")) != "hac" and self.bandwidth is not None:
            raise SpecificationError("bandwidth belongs to covariance='hac'.")
        return {
            **super()._checked(),
            **table_arguments(self),
            **impulse_arguments(self, impulse),
            **instrument_arguments(self.instrument, impulse),
            "outcome": impulse.outcome,
            "criterion": _options.choice("criterion", self.criterion, QUASI_LIKELIHOODS),
            "grid": checked_grid(self.grid, impulse.responses),
            "bandwidth": _options.optional_integer("bandwidth", self.bandwidth),
        }

    def _pose(self) -> QLPIProblem:
        impulse = self._impulse()
        grids = grids_by_response(self.grid, impulse.responses)
        options = QLPIOptions(projection_options(self, impulse), grids, self.covariance, self.bandwidth, self.criterion)
        inputs = self._inputs([*impulse.columns, *state_columns(threshold_state(self))], impulse.categories)
        return pose(inputs, impulse, options)

    def _solve(self, workers: Workers) -> QLPISolution:
        return solve(self.problem, workers)

    def _sample(self, settings: Settings) -> QLPIPosterior:
        if has_two_states(self):
            return sample_each_state(self, QLPI.sample, settings)
        return sample(self.problem, self._solution(settings.workers), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        refuse_two_states(self, "a PyMC model")
        return graph(self.problem, self._solution(), calibrated=calibration == "sandwich")

    def _from_pymc(self, draws: UserDraws) -> QLPIPosterior:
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
        bands: str = "closed_form",
        covariance: str | None = None,
        replications: int = 200,
        block_length: int | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> QLPIEstimate:
        """The responses that fit the instruments best, with confidence bands (Ruzicka 2024, (22) and (23)).

        Parameters
        ----------
        bands
            ``"closed_form"`` inverts the Wald test, and so stays valid with weak instruments; with smoothing it adds a
            lighter penalty to the test (Definition 6), and needs a strong instrument, as ``"block_bootstrap"`` and
            ``"weighted_bootstrap"`` do.
        covariance
            Replaces the model's, for the Wald statistic that both the estimate and its bands come from. Given as
            ``"factored"``, it also keeps a smoothed model's bands those of the test, since Definition 6 is too narrow.
        replications, block_length, seed, n_jobs, progress
            Of the bootstraps, as for `QLP`. Each replication repeats the whole grid.
        """
        workers = Workers(n_jobs, progress)
        bootstrap = requested_bootstrap(bands, replications, block_length, seed, workers)
        options = {"bands": bands, "covariance": covariance, "replications": replications, "block_length": block_length}
        if covariance not in (None, self.covariance):
            other = self.replace(covariance=covariance, bandwidth=None)
            return _options.call(other.fit, {**options, "seed": seed, "n_jobs": n_jobs, "progress": progress})
        if has_two_states(self):
            return in_each_state(self, QLPI.fit, options, resolve_seed(seed), workers)
        self._warn_of_other_bands(bootstrap, replications, block_length)
        with single_blas():
            return fit(self.problem, self._solution(workers), bootstrap, covariance)
