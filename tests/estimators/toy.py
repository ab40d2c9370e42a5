"""A seventh estimator, written as docs/architecture.md says: quantile projections on the shock alone."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._options import integer
from bayesqlp._parallel import generator, resolve_seed
from bayesqlp.bayes.calibration import calibrate
from bayesqlp.bayes.compat import pymc
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.sampling import sample_check_loss
from bayesqlp.bayes.sampling_errors import Timing, sampling_errors
from bayesqlp.estimators.common.draft import normal_bands, projection_draft
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.graph import stacked_responses
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.laplace import quasi_posteriors
from bayesqlp.estimators.common.projections import build_projections, projection_terms
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.posterior import Posterior
from bayesqlp.solvers.simplex import quantile_regressions

LAGS = 0
SHOCK_SIZE = 1.0
RESAMPLES = 100


@dataclass(frozen=True)
class BareProblem:
    inputs: object
    impulse: Impulse
    projection: object


@dataclass(eq=False, repr=False, kw_only=True)
class BareLP(Estimator):
    """Regresses the response's future quantiles on a constant and the shock."""

    response: str
    shock: str
    horizon: int = 4

    def _checked(self):
        return super()._checked() | {"horizon": integer("horizon", self.horizon, 0)}

    def _pose(self):
        # With nothing ordered before the shock, there are no contemporaneous controls.
        impulse = Impulse((self.response,), self.shock, (self.shock,), self.horizon)
        inputs = self._inputs(impulse.columns)
        (projection,) = build_projections(inputs.frame, impulse, projection_terms(impulse, LAGS))
        return BareProblem(inputs, impulse, projection)

    def _solve(self, workers):
        return solve(self.problem)

    def fit(self, *, seed=None, n_jobs=-1, progress=None):
        return fit(self.problem, self._solution(), resolve_seed(seed))

    def _sample(self, settings):
        return sample(self.problem, self._solution(), settings)

    def _to_pymc(self):
        return graph(self.problem, self._solution())


def solve(problem, counts=1):
    """The coefficients, with each row taken `counts` times."""
    projection = problem.projection
    return quantile_regressions(projection.x, projection.y, problem.inputs.taus, projection.used * counts)


def pairs_bootstrap(problem, seed):
    """Coefficients from resampled rows, which ignores any serial correlation."""
    rows = len(problem.projection.x)
    resamples = generator(seed, "pairs").multinomial(rows, np.full(rows, 1 / rows), size=RESAMPLES)
    return np.array([solve(problem, counts) for counts in resamples])


def fit(problem, coefficients, seed):
    draws = pairs_bootstrap(problem, seed)
    root = (draws - draws.mean(axis=0)) / np.sqrt(RESAMPLES - 1)
    to_data_units = problem.projection.natural_map().matrix
    errors = np.linalg.norm(root @ to_data_units.T, axis=0)

    draft = projection_draft(problem, [problem.projection], LAGS, SHOCK_SIZE)
    draft.lines.append("The shock is the only regressor.")
    draft.add_coefficients([coefficients], [coefficients], [errors])
    bands = normal_bands([root[..., -1]], "a pairs bootstrap", name="bootstrap", bands="bootstrap", seed=seed)
    return Estimate(*draft.estimate([coefficients[..., -1]], bands))


def sample(problem, coefficients, settings):
    projection = problem.projection
    posteriors = quasi_posteriors(projection, problem.inputs.taus, coefficients, (), whitened=settings.whitened)
    chains = sample_check_loss(posteriors, settings, projection.response)

    timing = Timing(projection.times, projection.horizons, projection.innovation(), projection.impact)
    errors = sampling_errors(posteriors, chains.means, timing, projection.natural_map().matrix)
    raw = chains.shock[..., 0, :]
    reported = calibrate(raw, errors.shock) if settings.calibrated else raw

    draft = projection_draft(problem, [projection], LAGS, SHOCK_SIZE)
    draft.add_coefficients([chains.means], [chains.means], [errors.mapped])
    return Posterior(*draft.posterior([reported], [raw], [chains.statistics], settings))


def graph(problem, coefficients):
    pm = pymc()
    taus = problem.inputs.taus
    units = ResponseUnits([problem.projection], taus, SHOCK_SIZE)
    posteriors = quasi_posteriors(problem.projection, taus, coefficients, (), whitened=True)
    with pm.Model(coords=units.sampled_axes) as model:
        path = add_check_loss(posteriors, "")[..., -1]
        pm.Deterministic("irf", stacked_responses(units, [path]), dims=("response", "tau", "horizon"))
    return model
