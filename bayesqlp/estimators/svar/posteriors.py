"""The posteriors of a `QuantileSVAR`, from which both its kernels' input and its PyMC graph are made.

Calibration has two parts. The one-step equations and the mean, which make QIRF2, are mapped together, since they share
their errors. Of the later equations only the direct effects are, which make QIRF1, given the first of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel, working_moments
from bayesqlp.bayes.calibration import Calibration, open_faced_sandwich
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.bayes.pilot import pilot_covariance, pilot_run
from bayesqlp.bayes.priors import all_flat
from bayesqlp.bayes.sampling import sample_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.laplace import linear_priors, quasi_posteriors
from bayesqlp.estimators.common.laplace_responses import working_priors
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import direct_root, impact_weights, one_step_root
from bayesqlp.estimators.svar.slopes import SlopeVector
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.inference.longrun import covariance_of, symmetric_root

_FACTORED_SHARE = 0.1  # of the one-step covariance; enough to give it full rank with more slopes than rows
_PILOT_DRAWS = 1000
_PILOT_DRAWS_PER_SLOPE = 10


def _posteriors(
    problem: SVARProblem, solution: SVARSolution, priors: Mapping[str, object], horizons: slice, whitened: bool
) -> list[list[CheckLossPosterior]]:
    groups = {"intercept": [0], "slopes": list(range(1, problem.equations[0].regressors))}
    posteriors = []
    for equation, mode in zip(problem.equations, solution.first_step, strict=True):
        linear = tuple(prior.at(horizons) for prior in linear_priors(equation, priors, groups, equation.natural_map()))
        part = equation.at(horizons)
        posteriors.append(quasi_posteriors(part, problem.inputs.taus, mode[:, horizons], linear, whitened=whitened))
    return posteriors


def laplace_posteriors(
    problem: SVARProblem, solution: SVARSolution, whitened: bool = True
) -> list[list[CheckLossPosterior]]:
    """Before calibration: by variable, then by quantile."""
    return _posteriors(problem, solution, problem.inputs.priors, slice(None), whitened)


def moment_posteriors(solution: SVARSolution) -> list[MomentPosterior]:
    """By horizon; none unless the criterion is the efficient one."""
    return [system.criterion for system in solution.systems if system.criterion is not None]


def has_coefficient_priors(problem: SVARProblem) -> bool:
    return not all_flat({key: prior for key, prior in problem.inputs.priors.items() if key != "irf"})


def _of_full_rank(covariance: Array, equations: int, slopes: int) -> Array:
    """Mixed with the covariance that has the same blocks for each equation, and one correlation for each pair."""
    size = equations * slopes
    blocks = np.einsum("eiek->eik", covariance[:size, :size].reshape(equations, slopes, equations, slopes))
    whitening = linalg.block_diag(*(symmetric_root(block, -0.5) for block in blocks))
    white = whitening @ covariance[:size, :size] @ whitening.T
    correlations = np.einsum("eifi->ef", white.reshape(equations, slopes, equations, slopes)) / slopes
    root = linalg.block_diag(*map(symmetric_root, blocks))
    factored = linalg.block_diag(root.T @ np.kron(correlations, np.eye(slopes)) @ root, covariance[size:, size:])
    return (1 - _FACTORED_SHARE) * covariance + _FACTORED_SHARE * factored


def _one_step_calibration(
    problem: SVARProblem, solution: SVARSolution, mean: Array, blocks: list[Array]
) -> Calibration:
    """From the quantile equations' slopes, which have this ``mean`` and these covariances, and standard normals."""
    vector = SlopeVector(problem)
    order = np.argsort(vector.places)  # that of the system, in which the quantile equations come first
    covariance = covariance_of(one_step_root(problem.mean, solution))[np.ix_(*[vector.places[order]] * 2)]
    slopes = problem.equations[0].regressors - 1
    covariance = _of_full_rank(covariance, len(mean) // slopes + problem.mean.variables, slopes)
    normals = len(order) - len(mean)
    calibration = open_faced_sandwich(np.append(mean, np.zeros(normals)), [*blocks, np.eye(normals)], covariance)
    return calibration.in_units(np.eye(len(order))[:, order] * vector.units[:, None], vector.at_the_mean)


def _direct_calibration(mean: Array, blocks: Sequence[Array], covariance: Array) -> Calibration:
    """Of direct effects over (horizon, equation). The first of the ``blocks`` is calibrated already, and stays."""
    count = len(blocks[0])
    if len(blocks) == 1:
        return Calibration(mean, np.eye(count), mean, blocks[0])
    first = covariance[:count, :count]
    on_first = covariance[count:, :count] @ symmetric_root(first, -0.5).T  # per standardised first effect
    rest = open_faced_sandwich(mean[count:], blocks[1:], covariance[count:, count:] - on_first @ on_first.T)
    matrix = linalg.block_diag(np.eye(count), rest.matrix)
    matrix[count:, :count] = on_first @ symmetric_root(blocks[0], -0.5)
    return Calibration(mean, matrix, mean, linalg.block_diag(*blocks))


@dataclass(frozen=True)
class CalibratedSVAR:
    one_step: Calibration  # to the `SlopeVector`
    direct: Calibration  # of the direct effects over (horizon, equation)
    means: Array  # (horizon, equation, regressor), standardised
    # Under the asymmetric Laplace: the one-step equations' posterior, and each variable's later equations.
    posterior: CalibratedPosterior | None = None
    later: Sequence[WorkingModel] = ()
    narrowing: Array | float = 1.0  # (horizon, equation, regressor): what priors leave of the standard errors
    warnings: Sequence[str] = ()


def _direct_covariance(problem: SVARProblem, solution: SVARSolution) -> Array:
    """Over (horizon, equation)."""
    return covariance_of(direct_root(problem, solution).swapaxes(1, 2))


def _first_direct(problem: SVARProblem, center: Array, covariance: Array) -> tuple[Array, Array]:
    """The mean and covariance of the direct effects at horizon 1, from those of the `SlopeVector`."""
    of_entries, _ = SlopeVector(problem).system(np.eye(len(center)))
    weights = of_entries @ impact_weights(problem.mean)  # (entry, equation)
    return center @ weights, weights.T @ covariance @ weights


def _moments(models: Sequence[WorkingModel]) -> tuple[Array, Array]:
    """The coefficients' means (horizon, equation, regressor) and covariances."""
    normals = [each for model in models for each in model.approximations]
    return np.stack([each.means for each in normals], axis=1), np.stack([each.covariances for each in normals], axis=1)


def _models(posteriors: Sequence[Sequence[CheckLossPosterior]], problem: SVARProblem, part: str) -> list[WorkingModel]:
    pairs = zip(problem.impulse.ordering, posteriors, strict=True)
    return [WorkingModel(f"{name} ({part})", own) for name, own in pairs]


def _tempered(posteriors: Sequence[Sequence[CheckLossPosterior]], sharpness: Array) -> list[list[CheckLossPosterior]]:
    """With each sigma times that equation's ``sharpness`` (horizon, equation), so that priors get their due weight."""
    by_variable = sharpness.T.reshape(len(posteriors), -1, len(sharpness))
    return [
        [replace(each, scale=each.scale * own) for each, own in zip(by_quantile, factors, strict=True)]
        for by_quantile, factors in zip(posteriors, by_variable, strict=True)
    ]


def _one_step_posterior(problem: SVARProblem, solution: SVARSolution, whitened: bool) -> CalibratedPosterior:
    slopes = problem.equations[0].regressors - 1
    posteriors = _posteriors(problem, solution, working_priors(problem.inputs.priors, "slopes"), slice(1), whitened)
    models = _models([[replace(each, shock_columns=slopes) for each in own] for own in posteriors], problem, "one step")
    calibration = _one_step_calibration(problem, solution, *working_moments(models))
    return CalibratedPosterior(models, calibration, SlopeVector(problem).variables())


def _later_models(
    problem: SVARProblem, solution: SVARSolution, variances: Array, whitened: bool
) -> tuple[list[WorkingModel], Array | float]:
    """The equations from horizon 2, whose direct effects have these sampling ``variances``, and their narrowing."""
    posteriors = _posteriors(problem, solution, problem.inputs.priors, slice(1, None), whitened)
    if not has_coefficient_priors(problem):
        return _models(posteriors, problem, "later"), 1.0
    weights = impact_weights(problem.mean)
    without_priors = _posteriors(problem, solution, {}, slice(1, None), whitened)
    _, covariances = _moments(_models(without_priors, problem, "later"))
    sharpness = variances / (covariances @ weights @ weights)
    models = _models(_tempered(posteriors, sharpness), problem, "later")
    narrowing = np.einsum("heii->hei", _moments(models)[1]) / np.einsum("heii,he->hei", covariances, sharpness)
    return models, np.sqrt(np.minimum(narrowing, 1.0))


def _calibrated_laplace(problem: SVARProblem, solution: SVARSolution, whitened: bool) -> CalibratedSVAR:
    posterior = _one_step_posterior(problem, solution, whitened)
    mean, block = _first_direct(problem, *posterior.reported_normal)
    covariance = _direct_covariance(problem, solution)
    means, _ = _moments(posterior.models)
    if problem.impulse.horizon == 1:
        return CalibratedSVAR(posterior.calibration, _direct_calibration(mean, [block], covariance), means, posterior)

    variances = np.diag(covariance).reshape(problem.impulse.horizon, -1)
    later, narrowing = _later_models(problem, solution, variances[1:], whitened)
    later_means, later_covariances = _moments(later)
    weights = impact_weights(problem.mean)
    later_variances = later_covariances @ weights @ weights
    if has_coefficient_priors(problem):  # the data's share of each effect is correlated with others, the prior's is not
        share = np.minimum(np.append(np.diag(block), later_variances) / variances.ravel(), 1.0)
        covariance = covariance * np.outer(share, share) + np.diag(share * (1 - share) * variances.ravel())
    blocks = [block, *map(np.diag, later_variances)]
    direct = _direct_calibration(np.append(mean, later_means @ weights), blocks, covariance)
    all_means = np.concatenate([means, later_means])
    if isinstance(narrowing, np.ndarray):
        narrowing = np.concatenate([np.ones(means.shape), narrowing])
    return CalibratedSVAR(posterior.calibration, direct, all_means, posterior, later, narrowing)


def _pilot(criterion: MomentPosterior, horizon: int) -> tuple[Array, list[str]]:
    """Coefficients (draw, equation, regressor)."""
    name = f"horizon {horizon}"

    def run(settings: Settings) -> Array:
        return sample_moments([criterion], [name], settings)[0].draws

    cells = criterion.center.size if horizon == 1 else len(criterion.center)
    draws, warnings = pilot_run(run, name, draws=max(_PILOT_DRAWS, _PILOT_DRAWS_PER_SLOPE * cells), thin=10)
    return draws.reshape(-1, *criterion.center.shape), warnings


def _calibrated_gmm(problem: SVARProblem, solution: SVARSolution) -> CalibratedSVAR:
    pilots, warnings = zip(*map(_pilot, moment_posteriors(solution), range(1, len(solution.systems) + 1)), strict=True)
    slopes = pilots[0][..., 1:].reshape(len(pilots[0]), -1)
    one_step = _one_step_calibration(problem, solution, slopes.mean(axis=0), [pilot_covariance(slopes)])
    mean, block = _first_direct(problem, one_step.center, one_step.covariance)
    later = [draws @ impact_weights(problem.mean) for draws in pilots[1:]]
    center = np.concatenate([mean, *(draws.mean(axis=0) for draws in later)])
    direct = _direct_calibration(center, [block, *map(pilot_covariance, later)], _direct_covariance(problem, solution))
    means = np.array([draws.mean(axis=0) for draws in pilots])
    return CalibratedSVAR(one_step, direct, means, warnings=[warning for own in warnings for warning in own])


def calibrated_svar(problem: SVARProblem, solution: SVARSolution, whitened: bool = True) -> CalibratedSVAR:
    if moment_posteriors(solution):
        return _calibrated_gmm(problem, solution)
    return _calibrated_laplace(problem, solution, whitened)
