"""The posterior of a non-crossing `QLP`, from which both its kernel's input and its PyMC graph are made.

It is one posterior, whose outcomes are the estimated horizons of one response after another.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import CellPrior, concatenated_priors
from bayesqlp.bayes.composite_likelihood import CompositeLikelihood
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_priors import CellsOfWeights, LaplaceTerms
from bayesqlp.bayes.priors import all_flat
from bayesqlp.bayes.shape_prior import ShapePrior, reduced_form
from bayesqlp.estimators.common.laplace import data_units, linear_priors
from bayesqlp.estimators.common.regression import Regression, band_roughness_terms, roughness_terms
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.estimators.qlp.noncrossing.dependence import covariance_over_responses
from bayesqlp.estimators.qlp.posteriors import unknown_responses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.solvers.roughness import Roughness

_BYTES_PER_PAIR = 64  # of weights: the normal approximation holds some eight dense matrices


def _apart_from_the_shock(model: SplineModel) -> Array:
    """The covariances (horizon, weight, weight), less any between the shock's weights and the others' reduced form.

    What is left of that covariance is small. But through it, the prior on the controls would pull on the response
    once for each horizon, against errors that overlapping horizons share.
    """
    projection = model.projection
    to_reduced_form = np.kron(reduced_form(projection.x, projection.shock_columns), np.eye(model.splines.size))
    covariances = to_reduced_form @ model.linearisation.sandwich.covariances @ to_reduced_form.T
    is_shock = np.arange(len(to_reduced_form)) >= projection.shock_regressors.start * model.splines.size
    back = np.linalg.inv(to_reduced_form)
    return back @ (covariances * (is_shock[:, None] == is_shock)) @ back.T


def _likelihood(models: Sequence[SplineModel], calibrated: bool) -> CompositeLikelihood:
    losses = [model.loss for model in models]
    loss = replace(losses[0], y=np.vstack([own.y for own in losses]), used=np.vstack([own.used for own in losses]))
    center = np.concatenate([model.linearisation.center for model in models])
    sandwiches = [model.linearisation.sandwich for model in models]
    hessians = np.concatenate([each.hessians for each in sandwiches])
    projection = models[0].projection
    if not calibrated:
        return CompositeLikelihood(loss, center, hessians, None, None, projection.shock_columns)
    covariances = np.concatenate([_apart_from_the_shock(model) for model in models])
    joint = covariance_over_responses(models, sandwiches, np.eye(projection.regressors)[projection.shock_regressors])
    return CompositeLikelihood(loss, center, hessians, covariances, joint, projection.shock_columns)


def has_flat_shapes(problem: QLPProblem) -> bool:
    """As under ``priors="flat"``."""
    priors = problem.inputs.priors
    return "controls" in priors and all_flat({"controls": priors["controls"]})


def _shape_prior(problem: QLPProblem, models: Sequence[SplineModel]) -> ShapePrior:
    priors = [model.linearisation.prior for model in models]
    shapes = np.concatenate([each.shapes for each in priors])
    prior = replace(priors[0], shapes=shapes, stretches=np.concatenate([each.stretches for each in priors]))
    return prior.tightened(0.0) if has_flat_shapes(problem) else prior


def smooths_all(problem: QLPProblem) -> bool:
    return problem.options.smooth is not None and problem.options.smooth.scheme == "all"


def penalised_paths(problem: QLPProblem, regression: Regression, calibrated: bool) -> dict[int, Roughness]:
    """Calibrated bands leave out the differences at impact, unless every coefficient is to be smoothed."""
    if not regression.penalty:
        return {}
    return band_roughness_terms(regression) if calibrated and not smooths_all(problem) else roughness_terms(regression)


def _roughness_prior(
    likelihood: CompositeLikelihood, outcomes: slice, paths: Mapping[int, Roughness], penalty: float
) -> LaplaceTerms:
    """Laplace priors on the differences of one response's ``paths``, at every quantile of the grid.

    The penalty is divided by the loss's own scale, so it weighs against the loss as it does in the estimate.
    """
    count, regressors, _ = likelihood.center.shape
    basis = likelihood.loss.basis
    rate = penalty / likelihood.scales[outcomes].mean()
    rows = np.zeros((0, likelihood.center.size))
    targets = np.zeros(0)
    rates = np.zeros(0)
    for regressor, path in paths.items():
        at_each_quantile = np.kron(np.eye(regressors)[regressor], basis)
        rows = np.vstack([rows, np.kron(path.rows @ np.eye(count)[outcomes], at_each_quantile)])
        targets = np.append(targets, path.targets.repeat(len(basis)))
        rates = np.append(rates, rate * path.weights.repeat(len(basis)))
    return LaplaceTerms(rows, targets, rates)


def _at_each_quantile(rows: Array, basis: Array, horizons: int) -> Array:
    """(horizon, tau * row, weight), for ``rows`` (row, regressor) that combine the coefficients."""
    of_weights = np.einsum("ck,qb->qckb", rows, basis).reshape(len(basis) * len(rows), -1)
    return np.tile(of_weights, (horizons, 1, 1))


def response_cells(problem: QLPProblem, solution: QLPSolution) -> CellsOfWeights:
    """The responses at the model's quantiles, over (tau, state), with the user's prior or a flat one."""
    cells = unknown_responses(problem, solution)
    basis = solution.spline_models[0].splines(problem.inputs.taus)
    rows = []
    places = []
    for response, projection in enumerate(solution.design.projections):
        of_coefficients = cells.to_responses(response) @ np.eye(projection.regressors)[projection.shock_regressors]
        rows.append(_at_each_quantile(of_coefficients, basis, len(projection.horizons)))
        places.append(cells.places(response).reshape(-1, len(projection.horizons)).T)
    prior = cells.prior(problem.inputs.priors.get("irf")).at(np.vstack(places))
    return CellsOfWeights("irf", np.concatenate(rows), np.zeros(prior.scale.shape), prior)


def _coefficient_cells(problem: QLPProblem, solution: QLPSolution, name: str) -> Iterator[CellsOfWeights]:
    """The intercepts or the controls' slopes at the model's quantiles, if there are any."""
    design = solution.design
    basis = solution.spline_models[0].splines(problem.inputs.taus)
    group = {name: design.prior_groups()[name]}
    rows = []
    offsets = []
    priors: list[CellPrior] = []
    for response, projection in enumerate(design.projections):
        units = design.prior_units(response, solution.shock_size)
        for linear in linear_priors(projection, problem.inputs.priors, group, units):
            rows.append(_at_each_quantile(linear.rows, basis, len(projection.horizons)))
            offsets.append(np.tile(linear.offset, len(basis)))
            priors.append(linear.cells.rearranged(lambda values: np.tile(values, len(basis))))
    if priors:
        yield CellsOfWeights(name, np.concatenate(rows), np.vstack(offsets), concatenated_priors(priors))


def _user_priors(problem: QLPProblem, solution: QLPSolution) -> list[CellsOfWeights]:
    given = [response_cells(problem, solution)]
    for name in ("intercept", "controls"):
        if name in problem.inputs.priors:
            given.extend(_coefficient_cells(problem, solution, name))
    return [cells for cells in given if cells.prior.informative]


def noncrossing_posterior(problem: QLPProblem, solution: QLPSolution, calibrated: bool) -> MonotonePosterior:
    models = solution.spline_models
    weight_count = sum(model.linearisation.center.size for model in models)
    _options.within_memory("This non-crossing posterior", _BYTES_PER_PAIR * weight_count**2)
    posterior = MonotonePosterior(
        likelihood=_likelihood(models, calibrated),
        units=[data_units(model.projection) for model in models],
        shape_prior=_shape_prior(problem, models),
        cells=_user_priors(problem, solution),
        smooths_all=smooths_all(problem),
    )
    undersmooth = undersmoothing(problem.options.smooth) if calibrated else 1.0
    roughness = []
    for outcomes, regression in zip(posterior.responses, solution.regressions, strict=True):
        paths = penalised_paths(problem, regression, calibrated)
        roughness.append(_roughness_prior(posterior.likelihood, outcomes, paths, regression.penalty / undersmooth))
    return replace(posterior, roughness=roughness)
