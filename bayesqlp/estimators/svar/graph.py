"""A `QuantileSVAR`'s PyMC model.

Calibrated, it has the equations beyond one step only if they make the reported kind of response.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibrated_graph import add_controls, add_likelihoods, add_reported
from bayesqlp.bayes.graph import add_check_loss, observations_of
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.outcome_graph import add_outcome
from bayesqlp.bayes.variables_graph import add_prior_potential, dimension
from bayesqlp.estimators.common.graph import response_model, stacked_responses
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.svar.draft import reported_paths
from bayesqlp.estimators.svar.mean import MeanVAR, propagate
from bayesqlp.estimators.svar.posteriors import CalibratedSVAR, calibrated_svar, laplace_posteriors, moment_posteriors
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import impact_weights, mean_root
from bayesqlp.estimators.svar.signs import restrictions, unknown_responses
from bayesqlp.estimators.svar.slopes import SlopeVector
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.results.frames import RESPONSE_DIMS, Axes

if TYPE_CHECKING:
    import pymc as pm

DIRECT_EFFECTS = "direct_effects"  # QIRF1 of every variable at the estimated impact


def direct_axes(problem: SVARProblem) -> Axes:
    steps = np.arange(1, problem.impulse.horizon + 1)
    return {"step": steps, "variable": list(problem.impulse.ordering), "tau": list(problem.inputs.quantiles)}


def direct_units(problem: SVARProblem) -> Array:
    """(variable, 1)."""
    return np.array([[equation.unit * problem.shock_size] for equation in problem.equations])


def _named(name: str, values: Any, axes: Axes) -> None:
    dims = [dimension(axis, labels) for axis, labels in axes.items()]
    compat.pymc().Deterministic(name, values.reshape([len(labels) for labels in axes.values()]), dims=dims)


def _name_vector(problem: SVARProblem, vector: Any) -> None:
    start = 0
    for name, axes in SlopeVector(problem).axes.items():
        size = int(np.prod([len(labels) for labels in axes.values()]))
        _named(name, vector[start : start + size], axes)
        start += size


def _name_direct_effects(problem: SVARProblem, effects: Any) -> None:
    """``effects`` are standardised (horizon, equation)."""
    units = np.repeat(direct_units(problem), len(problem.inputs.quantiles))
    _named(DIRECT_EFFECTS, effects * units, direct_axes(problem))


def _add_responses(problem: SVARProblem, parameters: Any, one_step: Any, after_impact: Any) -> None:
    """From the mean's ``parameters`` and the quantile equations; ``after_impact`` is QIRF1 (horizon, equation)."""
    pymc = compat.pymc()
    mean = problem.mean
    horizon = problem.impulse.horizon
    shape = mean.variables, len(problem.inputs.quantiles)
    by_variable = one_step.reshape((1, *shape, -1))
    paths = propagate(mean, parameters[None], by_variable, horizon, pymc.math.concatenate)[1][0]
    if problem.options.kind == "qirf1":
        direct = after_impact.T.reshape((*shape, horizon))
        paths = pymc.math.concatenate([paths[:, :, :2], direct[:, :, 1:]], axis=2)  # one step ahead, both kinds are one
        paths = problem.cumulation.from_averages(paths)
    else:
        paths = problem.cumulation.summed(paths)
    responses = stacked_responses(problem.response_units, reported_paths(problem, paths))
    irf = pymc.Deterministic("irf", responses, dims=RESPONSE_DIMS)
    add_prior_potential("irf_prior", restrictions(problem), irf.ravel()[unknown_responses(problem).reported_places])


def _add_moment_equations(solution: SVARSolution, horizons: int) -> Any:
    """Their coefficients (horizon, equation, regressor)."""
    criteria = enumerate(moment_posteriors(solution)[:horizons], 1)
    return compat.pymc().math.stack([add_moments(criterion, f"_{horizon}") for horizon, criterion in criteria])


def _by_horizon(coefficients: list[Any]) -> Any:
    """(horizon, equation, regressor), from each variable's (tau, horizon, regressor)."""
    return compat.pymc().math.concatenate(coefficients).dimshuffle(1, 0, 2)


def _add_normals(count: int) -> Any:
    return compat.pymc().Normal("z_mean", shape=count, dims=dimension("mean_coordinate", range(count)))


def _add_mean(mean: MeanVAR) -> Any:
    """Its parameters, normal around their estimates."""
    root = mean_root(mean)
    return mean.parameters + (_add_normals(len(root))[:, None, None] * root).sum(axis=0)


def _add_uncalibrated(problem: SVARProblem, solution: SVARSolution) -> None:
    mean = problem.mean
    if moment_posteriors(solution):
        coefficients = _add_moment_equations(solution, problem.impulse.horizon)
    else:
        posteriors = enumerate(laplace_posteriors(problem, solution))
        coefficients = _by_horizon([add_check_loss(own, f"_{variable}") for variable, own in posteriors])
    parameters = _add_mean(mean)
    system = compat.pymc().math.concatenate([coefficients[0], parameters])
    _name_vector(problem, SlopeVector(problem).of(system.ravel()))
    _name_direct_effects(problem, (coefficients * impact_weights(mean)).sum(axis=2))
    after_impact = (coefficients[..., mean.current] * parameters[-1, : mean.variables]).sum(axis=2)
    _add_responses(problem, parameters, coefficients[0], after_impact)


def _add_working_model(problem: SVARProblem, solution: SVARSolution, model: CalibratedSVAR, horizons: int) -> Any:
    """The reported `SlopeVector`, and any coefficients (horizon, equation, regressor) from horizon 2."""
    if model.posterior is None:
        coefficients = _add_moment_equations(solution, horizons)
        slopes = solution.estimate[0, :, 1:].size
        normals = _add_normals(len(model.one_step.center) - slopes)
        vector = model.one_step.reported(compat.pymc().math.concatenate([coefficients[0, :, 1:].ravel(), normals]))
        _name_vector(problem, vector)
        return vector, coefficients[1:] if horizons > 1 else None
    vector = add_reported(model.posterior)
    add_likelihoods(model.posterior, vector, [f"_{variable}" for variable in range(problem.mean.variables)])
    later = []
    for variable, equations in enumerate(model.later if horizons > 1 else ()):
        later.append(add_controls(equations, f"_later_{variable}").coefficients())
        add_outcome(observations_of(equations.posteriors), later[-1], f"_later_{variable}")
    return vector, _by_horizon(later) if later else None


def _add_calibrated(problem: SVARProblem, solution: SVARSolution) -> None:
    mean = problem.mean
    model = calibrated_svar(problem, solution)
    give_warnings(model.warnings)
    is_direct = problem.options.kind == "qirf1"
    vector, later = _add_working_model(problem, solution, model, problem.impulse.horizon if is_direct else 1)
    one_step, parameters = SlopeVector(problem).system(vector)
    after_impact = None
    if is_direct:
        coefficients = one_step[None] if later is None else compat.pymc().math.concatenate([one_step[None], later])
        working = (coefficients * impact_weights(mean)).sum(axis=2)
        effects = model.direct.reported(working.ravel()).reshape(model.means.shape[:2])
        _name_direct_effects(problem, effects)
        impact_errors = parameters[-1, : mean.variables] - mean.impact
        after_impact = effects + (model.means[..., mean.current] * impact_errors).sum(axis=2)
    _add_responses(problem, parameters, one_step, after_impact)


def graph(problem: SVARProblem, solution: SVARSolution, calibrated: bool) -> "pm.Model":
    with response_model(unknown_responses(problem)) as model:
        (_add_calibrated if calibrated else _add_uncalibrated)(problem, solution)
    return model
