"""A seventh estimator, written as docs/reference/architecture.md says: quantile projections on the shock alone."""

from dataclasses import dataclass

import numpy as np

from bayesqlp._options import integer
from bayesqlp._parallel import generator, resolve_seed
from bayesqlp.bayes.calibrated import WorkingModel
from bayesqlp.bayes.priors import Prior
from bayesqlp.bayes.sampling_errors import Timing, joint_covariance, sampling_errors
from bayesqlp.data.design import plain_design
from bayesqlp.estimators.common.draft import normal_bands, projection_draft
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.graph import calibrated_graph, uncalibrated_graph
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.laplace import linear_priors, quasi_posteriors
from bayesqlp.estimators.common.laplace_responses import ResponseDraws, calibrated_responses, sample_responses
from bayesqlp.estimators.common.projections import build_projections, projection_terms
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.posterior import Posterior
from bayesqlp.solvers.regressions import quantile_regressions

LAGS = 0
SHOCK_SIZE = 1.0
RESAMPLES = 100
FLAT = {"intercept": Prior("Flat"), "irf": Prior("Flat")}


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
        model = describe(self.problem, self._solution())
        calibrated = model.calibrated if settings.calibrated else None
        return posterior(self.problem, model, sample_responses(model.cells, model.raw, calibrated, settings), settings)

    def _to_pymc(self, calibration):
        model = describe(self.problem, self._solution())
        if calibration == "sandwich":
            return calibrated_graph(model.cells, model.calibrated)
        return uncalibrated_graph(model.cells, model.raw)

    def _from_pymc(self, own):
        model = describe(self.problem, self._solution())
        draws = ResponseDraws(model.cells.shocks(model.cells.read(own)), [own.statistics])
        return posterior(self.problem, model, draws, own.settings)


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


@dataclass(frozen=True)
class BareModel:
    cells: UnknownResponses
    raw: list
    calibrated: object
    errors: object


def describe(problem, coefficients):
    """The posterior before and after calibration, from which both the chains and the graphs are made."""
    projection = problem.projection
    design = plain_design(problem.inputs.frame, [projection])
    cells = UnknownResponses(design, problem.inputs.quantiles, SHOCK_SIZE)
    priors = linear_priors(projection, FLAT, design.prior_groups(), design.prior_units(0, SHOCK_SIZE))
    working = WorkingModel(projection.response, quasi_posteriors(projection, problem.inputs.taus, coefficients, priors))

    timing = Timing(projection.times, projection.horizons, projection.innovation(), projection.impact)
    errors = sampling_errors(working.posteriors, working.means, timing, projection.natural_map().matrix)
    calibrated = calibrated_responses(cells, [working], joint_covariance([errors], timing), FLAT)
    return BareModel(cells, [working.posteriors], calibrated, errors.mapped)


def posterior(problem, model, draws, settings):
    (only,) = model.cells.states
    means = model.calibrated.models[0].means
    draft = projection_draft(problem, [problem.projection], LAGS, SHOCK_SIZE)
    draft.add_coefficients([means], [means], [model.errors])
    reported = [only.path(shock) for shock in draws.reported]
    return Posterior(*draft.posterior(reported, draws.raw_paths(only.path), draws.statistics, settings))
