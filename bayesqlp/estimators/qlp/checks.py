"""Checks of a model as a whole: what its prior implies, and how well it predicts blocks that it has not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, resolve_seed
from bayesqlp._types import Array
from bayesqlp.bayes.sampling import sample_check_loss
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.prior_checks import ImproperPriorError, labelled_draws, prior_settings
from bayesqlp.estimators.common.selection import Fold, training_folds
from bayesqlp.estimators.qlp.posteriors import posteriors_around, response_posteriors
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import minimiser
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.solvers.basics import check_loss

_BLIND = 1e12  # times sigma, which makes the likelihood too wide to matter


def _short_chains(problem: QLPProblem, draws: int, seed: int | None, n_jobs: int) -> Settings:
    settings = replace(prior_settings(draws, resolve_seed(seed)), workers=Workers(n_jobs))
    return settings.able_for(problem.inputs.priors)


def prior_draws(problem: QLPProblem, solution: QLPSolution, draws: int, seed: int) -> xr.DataArray:
    """Responses under the prior alone, with its whole roughness penalty."""
    settings = _short_chains(problem, draws, seed, -1)
    shocks = []
    for name, posteriors in zip(problem.impulse.responses, response_posteriors(problem, solution), strict=True):
        if any(np.isinf(prior.cells.scale).any() for prior in posteriors[0].priors):
            raise ImproperPriorError
        blind = [replace(posterior, scale=posterior.scale * _BLIND) for posterior in posteriors]
        shocks.append(np.concatenate(sample_check_loss(blind, settings, f"{name} (prior)").shock)[:draws])
    combinations = solution.design.combinations
    responses = [solution.units(each).responses(list(map(each.path, shocks))) for each in combinations]
    axes = solution.units(combinations[0]).axes
    if len(combinations) == 1:
        return labelled_draws("irf", responses[0], axes)
    return labelled_draws("irf", np.stack(responses, axis=1), {"state": [each.name for each in combinations], **axes})


def _trained(
    problem: QLPProblem, solution: QLPSolution, response: int, fold: Fold, settings: Settings | None, number: int
) -> Array:
    """Coefficients from a fold's training rows: the posterior's mean, or without ``settings`` the estimate."""
    regression = solution.regressions[response]
    regression = replace(regression, penalty=regression.penalty * fold.share)
    estimate = minimiser(regression, fold.weights)
    if settings is None:
        return estimate
    projection = regression.projection
    seen = replace(projection, used=projection.used & fold.train, y=projection.y * fold.train)
    posteriors = posteriors_around(problem, solution, response, replace(regression, projection=seen), estimate)
    return sample_check_loss(posteriors, settings, f"{projection.response} (fold {number})").means


def _held_out_losses(
    problem: QLPProblem, solution: QLPSolution, response: int, folds: int, settings: Settings | None
) -> pd.DataFrame:
    projection = solution.design.projections[response]
    taus = problem.inputs.taus
    losses = []
    counts = []
    for number, fold in enumerate(training_folds(projection, projection.rows, folds), 1):
        count = int(projection.used[:, fold.test].sum())
        if count == 0:
            continue
        residuals = projection.residuals(_trained(problem, solution, response, fold, settings, number))[..., fold.test]
        weighted = check_loss(residuals, taus[:, None, None]) * projection.row_weights[fold.test]
        losses.append(weighted.sum(axis=(1, 2)) * projection.response_scale / count)
        counts.append(count)
    axes: Axes = {"response": [projection.response], "tau": taus, "fold": np.arange(len(counts)) + 1}
    return tidy(axes, loss=np.transpose(losses), observations=np.tile(counts, (len(taus), 1)))


def cross_validated_losses(
    problem: QLPProblem, solution: QLPSolution, method: str, folds: int, seed: int | None, n_jobs: int
) -> pd.DataFrame:
    """The mean check loss in the data's units, by response, quantile and fold."""
    if problem.noncrossing is not None or problem.options.state is not None or problem.many_controls is not None:
        raise SpecificationError(
            "cross_validate is for models without noncrossing, a state or the horseshoe. backtest() compares those."
        )
    sampled = _options.choice("method", method, ("posterior", "frequentist")) == "posterior"
    folds = _options.integer("folds", folds, 2)
    settings = _short_chains(problem, 400, seed, n_jobs) if sampled else None
    responses = range(len(problem.impulse.responses))
    return pd.concat(
        [_held_out_losses(problem, solution, each, folds, settings) for each in responses], ignore_index=True
    )
