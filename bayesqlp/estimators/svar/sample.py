"""A `QuantileSVAR`'s posterior."""

from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._parallel import generator
from bayesqlp._types import Array
from bayesqlp.bayes.moments import PRIOR_STANDARD_ERRORS
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.sampling import sample_check_loss, sample_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.draft import Draft, posterior_mean
from bayesqlp.estimators.common.laplace import DEFAULT_PRIORS
from bayesqlp.estimators.common.smooth import prior_sentence
from bayesqlp.estimators.svar.draft import add_mean_response, reported_coefficients, reported_paths, start_draft
from bayesqlp.estimators.svar.posteriors import laplace_posteriors
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import Kinds, calibrated_draws, drawn_kinds, raw_draws
from bayesqlp.estimators.svar.results import QuantileSVARPosterior
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS


@dataclass(frozen=True)
class _Chains:
    coefficients: Array  # (chain, draw, horizon, equation, regressor)
    statistics: list[Statistics]
    likelihood: str  # in words


def _laplace_chains(problem: SVARProblem, solution: SVARSolution, settings: Settings) -> _Chains:
    """With identity weights the equations are independent, so each variable is sampled alone."""
    keeping_all = replace(settings, keep_coefficients=True)
    pairs = zip(laplace_posteriors(problem, solution, settings.whitened), problem.impulse.ordering, strict=True)
    runs = [sample_check_loss(posteriors, keeping_all, name) for posteriors, name in pairs]
    coefficients = np.concatenate([run.coefficients for run in runs if run.coefficients is not None], axis=2)
    likelihood = f"asymmetric Laplace. {prior_sentence(problem.inputs.priors, None, DEFAULT_PRIORS)}"
    return _Chains(coefficients.swapaxes(2, 3), [run.statistics for run in runs], likelihood)


def _gmm_chains(solution: SVARSolution, settings: Settings) -> _Chains:
    """Each horizon's system on its own."""
    criteria = [system.criterion for system in solution.systems if system.criterion is not None]
    runs = sample_moments(criteria, [f"horizon {h}" for h in range(1, len(criteria) + 1)], settings)
    likelihood = (
        "exp(-L / 2) of the efficient GMM criterion. Priors: normal around the first step, "
        f"{PRIOR_STANDARD_ERRORS:g} standard errors wide."
    )
    return _Chains(np.stack([run.draws for run in runs], axis=2), [run.statistics for run in runs], likelihood)


def _add_kinds(draft: Draft, problem: SVARProblem, kinds: Kinds) -> None:
    first = draft.units.first_sampled
    for kind, paths in kinds.items():
        draws = draft.units.responses(reported_paths(problem, paths))
        draft.arrays[f"irf_{kind}"] = RESPONSE_DIMS, posterior_mean(draws)
        if kind == "mean":
            draft.draws["mean_irf"] = ("response", "horizon"), draws[..., 0, first:]
            add_mean_response(draft, posterior_mean(draws), draws.std(axis=(0, 1), ddof=1))
        else:
            draft.draws[kind] = RESPONSE_DIMS, draws[..., first:]


def sample(problem: SVARProblem, solution: SVARSolution, settings: Settings) -> QuantileSVARPosterior:
    settings = settings.able_for(problem.inputs.priors)
    efficient = problem.options.density is not None
    chains = _gmm_chains(solution, settings) if efficient else _laplace_chains(problem, solution, settings)
    means = chains.coefficients.mean(axis=(0, 1))

    mean = problem.mean
    noise = generator(settings.seed, "mean").standard_normal((settings.chains, settings.draws, *mean.parameters.shape))
    parameters = raw_draws(mean, chains.coefficients, noise)
    raw = drawn_kinds(mean, parameters, means)
    reported = raw
    if settings.calibrated:
        reported = drawn_kinds(mean, calibrated_draws(problem, solution, parameters, noise), means)

    draft = start_draft(problem, solution, means)
    draft.lines.append(f"Quasi-likelihood: {chains.likelihood}")
    draft.lines.append("The mean SVAR enters through normal draws with its heteroskedasticity-robust covariance.")
    _add_kinds(draft, problem, reported)
    if settings.keep_coefficients:
        kept = reported_coefficients(problem, chains.coefficients)
        draws = problem.coefficient_units.coefficient_draws(kept, first=draft.units.first_sampled)
        draft.draws["coefficients_raw"] = TERM_DIMS, draws
    kind = problem.options.kind
    other_kind = "qirf1" if kind == "qirf2" else "qirf2"
    stored = draft.posterior(
        reported_paths(problem, reported[kind]),
        reported_paths(problem, raw[kind]),
        chains.statistics,
        settings,
        also_check=reported_paths(problem, raw[other_kind]),
    )
    return QuantileSVARPosterior(*stored)
