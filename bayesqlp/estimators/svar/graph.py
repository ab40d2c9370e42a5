"""A `QuantileSVAR`'s PyMC model."""

from typing import TYPE_CHECKING, Any

from bayesqlp.bayes import compat
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.estimators.common.graph import stacked_responses
from bayesqlp.estimators.svar.draft import reported_paths
from bayesqlp.estimators.svar.mean import MeanVAR, propagate
from bayesqlp.estimators.svar.posteriors import laplace_posteriors
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import mean_root
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.results.frames import RESPONSE_DIMS

if TYPE_CHECKING:
    import pymc as pm


def _add_equations(problem: SVARProblem, solution: SVARSolution) -> Any:
    """Their coefficients (variable, tau, horizon, regressor)."""
    math = compat.pymc().math
    criteria = [system.criterion for system in solution.systems if system.criterion is not None]
    if criteria:
        by_horizon = [add_moments(criterion, f"_{horizon}") for horizon, criterion in enumerate(criteria, 1)]
        return math.stack(by_horizon, axis=1).reshape(solution.first_step.shape)
    posteriors = laplace_posteriors(problem, solution)
    return math.stack([add_check_loss(own, f"_{variable}") for variable, own in enumerate(posteriors)])


def _add_mean(mean: MeanVAR) -> Any:
    """Its parameters, normal around their estimates."""
    root = mean_root(mean)
    z = compat.pymc().Normal("z_mean", shape=len(root))
    return mean.parameters + (z[:, None, None] * root).sum(axis=0)


def graph(problem: SVARProblem, solution: SVARSolution) -> "pm.Model":
    pymc = compat.pymc()
    mean = problem.mean
    with pymc.Model(coords=problem.response_units.sampled_axes) as model:
        coefficients = _add_equations(problem, solution)
        parameters = _add_mean(mean)
        one_step = coefficients[None, :, :, 0]
        _, qirf2 = propagate(mean, parameters[None], one_step, problem.impulse.horizon, pymc.math.concatenate)
        paths = qirf2[0]
        if problem.options.kind == "qirf1":
            direct = (coefficients[..., mean.current] * parameters[-1, : mean.variables]).sum(axis=3)
            paths = pymc.math.concatenate([paths[:, :, :1], direct], axis=2)
        pymc.Deterministic(
            "irf", stacked_responses(problem.response_units, reported_paths(problem, paths)), dims=RESPONSE_DIMS
        )
    return model
