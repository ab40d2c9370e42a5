"""The quantile equations and the mean SVAR together: responses, and their joint uncertainty.

Coefficients are (..., horizon, equation, regressor), from horizon 1.
"""

from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.svar.mean import MeanVAR, propagate
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.estimators.svar.system import covariance_root
from bayesqlp.inference.longrun import compact_root, long_run_variance, with_deviations

KINDS = ("qirf1", "qirf2", "mean")
Kinds = dict[str, Array]  # each (..., variable, tau, horizon from 0)
_STEP = 1e-3  # of the central differences behind the delta method


class Parameters(NamedTuple):
    """What the responses are made of, each with a leading axis of draws or of a covariance's components."""

    mean: Array  # (..., variable + 1, regressor): the mean SVAR's parameters
    one_step: Array  # (..., equation, regressor): the quantile equations at horizon 1
    direct: Array  # (..., equation, horizon): QIRF1 at the estimated impact


def impact_weights(mean: MeanVAR) -> Array:
    """(regressor): how far the shock moves each on impact, as estimated."""
    weights = np.zeros(mean.parameters.shape[1])
    weights[mean.current] = mean.impact
    return weights


def direct_effects(mean: MeanVAR, coefficients: Array) -> Array:
    """QIRF1 (11) at the estimated impact: (..., equation, horizon)."""
    return (coefficients @ impact_weights(mean)).swapaxes(-1, -2)


def kinds_of(problem: SVARProblem, draws: Parameters, coefficients: Array) -> Kinds:
    """``coefficients`` carry the impact's error into QIRF1, which needs no draws of theirs to first order."""
    mean = problem.mean
    count, _, regressors = draws.one_step.shape
    horizon = len(coefficients)
    by_variable = draws.one_step.reshape(count, mean.variables, -1, regressors)
    of_mean, qirf2 = propagate(mean, draws.mean, by_variable, horizon)
    impact_errors = draws.mean[:, -1, : mean.variables] - mean.impact
    after_impact = draws.direct + np.einsum("hek,sk->seh", coefficients[..., mean.current], impact_errors)
    qirf1 = np.concatenate([qirf2[..., :1], after_impact.reshape(*qirf2.shape[:3], horizon)], axis=-1)
    cumulation = problem.cumulation
    return {
        "qirf1": cumulation.from_averages(qirf1),
        "qirf2": cumulation.summed(qirf2),
        "mean": np.broadcast_to(cumulation.summed(of_mean), qirf2.shape),
    }


def one_step_root(mean: MeanVAR, solution: SVARSolution) -> Array:
    """(row, the equations and then the mean's parameters, regressor)."""
    return np.concatenate([covariance_root(solution.systems[0]), mean.influence], axis=1)


def direct_root(problem: SVARProblem, solution: SVARSolution) -> Array:
    """(component, equation, horizon). The shock is an innovation, so these scores are serially uncorrelated."""
    equation = problem.equations[0]
    impact = impact_weights(problem.mean)
    pairs = zip(solution.systems, equation.used, strict=True)
    influence = np.stack([equation.on_calendar(system.influence @ impact, used) for system, used in pairs], axis=-1)
    deviations = np.sqrt([system.covariances @ impact @ impact for system in solution.systems])
    return with_deviations(influence, deviations.T)


def mean_root(mean: MeanVAR) -> Array:
    """(component, variable + 1, regressor) of the mean's parameters alone."""
    return compact_root(mean.influence)


def _estimates(mean: MeanVAR, solution: SVARSolution) -> Parameters:
    """As a single draw."""
    return Parameters(mean.parameters[None], solution.estimate[None, 0], direct_effects(mean, solution.estimate)[None])


def estimated_kinds(problem: SVARProblem, solution: SVARSolution) -> Kinds:
    kinds = kinds_of(problem, _estimates(problem.mean, solution), solution.estimate)
    return {kind: paths[0] for kind, paths in kinds.items()}


def _joint_root(problem: SVARProblem, solution: SVARSolution) -> Parameters:
    one_step = one_step_root(problem.mean, solution)
    if len(one_step) > one_step[0].size:
        one_step = compact_root(one_step)
    direct = direct_root(problem, solution)
    # QIRF1's errors come after the impact's and are independent of them, so each has components of its own.
    padded_one_step = np.pad(one_step, [(0, len(direct)), (0, 0), (0, 0)])
    padded_direct = np.pad(direct, [(len(one_step), 0), (0, 0), (0, 0)])
    of_equations, of_mean = np.split(padded_one_step, [direct.shape[1]], axis=1)
    return Parameters(of_mean, of_equations, padded_direct)


def kind_roots(problem: SVARProblem, solution: SVARSolution) -> Kinds:
    """The delta method: each component of the parameters' covariance, passed through the responses."""
    estimates = _estimates(problem.mean, solution)
    root = _joint_root(problem, solution)

    def moved(step: float) -> Kinds:
        parts = (estimate + step * direction for estimate, direction in zip(estimates, root, strict=True))
        return kinds_of(problem, Parameters(*parts), solution.estimate)

    above = moved(_STEP)
    below = moved(-_STEP)
    return {kind: (above[kind] - below[kind]) / (2 * _STEP) for kind in above}


def raw_draws(mean: MeanVAR, coefficients: Array, noise: Array) -> Parameters:
    """From chains of ``coefficients``, and standard normal ``noise`` (chain, draw, ...) for the mean's parameters."""
    errors = np.tensordot(noise.reshape(*noise.shape[:2], -1), mean_root(mean), 1)
    return Parameters(mean.parameters + errors, coefficients[:, :, 0], direct_effects(mean, coefficients))


def drawn_kinds(problem: SVARProblem, draws: Parameters, coefficients: Array) -> Kinds:
    """(chain, draw, ...), around the posterior mean of the ``coefficients``."""
    mean = problem.mean
    estimated = np.any(mean.influence, axis=0)  # the ordering fixes the other parameters
    parameters = np.where(estimated, draws.mean, mean.parameters)
    pooled = Parameters(np.concatenate(parameters), np.concatenate(draws.one_step), np.concatenate(draws.direct))
    kinds = kinds_of(problem, pooled, coefficients)
    return {kind: paths.reshape(*parameters.shape[:2], *paths.shape[1:]) for kind, paths in kinds.items()}


def coefficient_errors(problem: SVARProblem, solution: SVARSolution) -> Array:
    """Standard errors (horizon, equation, regressor) in the data's units."""
    first = problem.equations[0]
    to_natural = np.repeat([each.natural_map().matrix for each in problem.equations], len(problem.inputs.taus), axis=0)
    errors = []
    for horizon, (system, used) in enumerate(zip(solution.systems, first.used, strict=True), 1):
        variances = np.einsum("eik,ekl,eil->ei", to_natural, system.covariances, to_natural)
        if horizon > 1:  # overlapping errors are serially correlated
            influence = first.on_calendar(np.einsum("eik,tek->tei", to_natural, system.influence), used)
            variances = np.maximum(variances, long_run_variance(influence, horizon))
        errors.append(np.sqrt(variances))
    return np.array(errors)
