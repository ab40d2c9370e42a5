"""A non-crossing `QLP`'s estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.linearisation import Sandwich
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.dependence import response_correlations
from bayesqlp.estimators.common.draft import Bands, bootstrap_bands, normal_bands, padded_roots
from bayesqlp.estimators.common.regression import Regression, band_roughness_terms, roughness_terms
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.common.spline_checks import constraint_warnings
from bayesqlp.estimators.common.spline_fit import own_covariances, sandwich_at_optimum
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.dependence import covariance_over_responses
from bayesqlp.estimators.qlp.noncrossing.weights import (
    add_forecast_weights,
    add_response_weights,
    at_quantiles,
)
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.inference.bootstrap import Bootstrap, Replicates, Resampling, replicate
from bayesqlp.inference.composite import row_scores
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.monotone import monotone_fit

_METHOD = "factored closed form, from the composite loss's sandwich with serially dependent scores"


def _band_center(model: SplineModel, lighter: Regression, row_weights: Array | None = None) -> Array:
    """The fit that bands surround, under the ``lighter`` penalty."""
    loss = replace(model.loss, row_weights=row_weights)
    return monotone_fit(loss, rough=band_roughness_terms(lighter), size=lighter.penalty)


@dataclass(frozen=True)
class _ResponseFit:
    model: SplineModel
    lighter: Regression
    best: Array
    center: Array
    sandwich: Sandwich

    def influence(self, combination: Combination, basis: Array) -> Array:
        """(time, tau, horizon), on the unconstrained response, for the splines' values ``basis`` (tau, spline)."""
        loss = self.model.loss
        of_weights = np.kron(combination.matrix[-1], basis)  # (tau, weight)
        by_horizon = []
        for used, residuals, hessian in zip(loss.used, self.sandwich.residuals, self.sandwich.hessians, strict=True):
            scores = row_scores(loss.x[used], residuals, loss.taus, loss.basis)
            by_horizon.append(self.model.projection.on_calendar(scores @ np.linalg.solve(hessian, of_weights.T), used))
        return np.stack(by_horizon, axis=-1)


def _fit_response(model: SplineModel, regression: Regression, undersmooth: float) -> _ResponseFit:
    """The penalty is the one that ordinary SQLP selected."""
    lighter = regression.undersmoothed(undersmooth)
    center = _band_center(model, lighter)
    best = center
    if regression.penalty:
        best = monotone_fit(model.loss, rough=roughness_terms(regression), size=regression.penalty)
    return _ResponseFit(model, lighter, best, center, sandwich_at_optimum(model))


@dataclass(frozen=True)
class _Uncertainty:
    """Of one combination. Lists run over the responses."""

    bands: Bands
    spreads: Sequence[Array]  # of the response's weights (component, horizon, spline), as the bands' are
    errors: Sequence[Array]  # of the coefficients (tau, horizon, regressor), in the data's units


def _closed_form(fits: Sequence[_ResponseFit], combination: Combination, basis: Array) -> _Uncertainty:
    roots = []
    errors = []
    for response, fit in enumerate(fits):
        root = symmetric_root(covariance_over_responses([fit.model], [fit.sandwich], combination.matrix[-1:]))
        roots.append(root.reshape(len(root), -1, basis.shape[1]))
        covariances = own_covariances(fit.sandwich.covariances, combination.to_natural(response))
        errors.append(np.sqrt(np.einsum("qa,hkab,qb->qhk", basis, covariances, basis)))
    roots = padded_roots(roots)
    correlations = response_correlations(combination.projections, [fit.influence(combination, basis) for fit in fits])
    bands = normal_bands(
        [basis @ root.swapaxes(1, 2) for root in roots], _METHOD, correlations=correlations, formula="factored"
    )
    return _Uncertainty(bands, roots, errors)


def _resampling(fit: _ResponseFit, states: Sequence[Combination], basis: Array) -> Resampling:
    projection = fit.model.projection
    influence = np.sum([fit.influence(state, basis) for state in states], axis=0)
    return Resampling(partial(_band_center, fit.model, fit.lighter), projection.times, influence, projection.response)


def _bootstrapped(
    replicates: Sequence[Replicates], combination: Combination, basis: Array, bootstrap: Bootstrap
) -> _Uncertainty:
    response = combination.matrix[-1]
    bands = bootstrap_bands(bootstrap, replicates, lambda draws: at_quantiles(draws, basis) @ response)
    errors = [
        (at_quantiles(each.draws, basis) @ combination.to_natural(number).T).std(axis=0, ddof=1)
        for number, each in enumerate(replicates)
    ]
    return _Uncertainty(bands, [response @ each.draws for each in replicates], errors)


def _combination_estimate(
    problem: QLPProblem,
    solution: QLPSolution,
    combination: Combination,
    fits: Sequence[_ResponseFit],
    uncertainty: _Uncertainty,
) -> Stored:
    basis = fits[0].model.splines(problem.inputs.taus)
    points = [combination.matrix @ fit.best for fit in fits]
    centers = [combination.matrix @ fit.center for fit in fits]
    coefficients = [at_quantiles(weights, basis) for weights in points]
    band_centers = [at_quantiles(weights, basis) for weights in centers]
    bands = uncertainty.bands

    draft = start_draft(problem, solution, combination)
    draft.add_coefficients(coefficients, band_centers, uncertainty.errors)
    add_response_weights(
        draft, [own[:, -1] for own in points], [own[:, -1] for own in centers], uncertainty.spreads, normal=bands.normal
    )
    add_forecast_weights(draft, solution.spline_models, combination, [fit.best[None] for fit in fits])
    draft.warn(constraint_warnings(solution.spline_models, "region"))
    return draft.estimate([each[..., -1] for each in coefficients], bands, [each[..., -1] for each in band_centers])


def noncrossing_estimates(problem: QLPProblem, solution: QLPSolution, bootstrap: Bootstrap | None) -> dict[str, Stored]:
    """One for each combination."""
    undersmooth = undersmoothing(problem.options.smooth)
    pairs = zip(solution.spline_models, solution.regressions, strict=True)
    fits = [_fit_response(model, regression, undersmooth) for model, regression in pairs]
    basis = fits[0].model.splines(problem.inputs.taus)
    combinations = solution.design.combinations
    if bootstrap is None:
        uncertainties = [_closed_form(fits, each, basis) for each in combinations]
    else:
        states = combinations[: solution.design.projections[0].shock_columns]
        replicates = replicate(bootstrap, [_resampling(fit, states, basis) for fit in fits])
        uncertainties = [_bootstrapped(replicates, each, basis, bootstrap) for each in combinations]
    return {
        combination.name: _combination_estimate(problem, solution, combination, fits, uncertainty)
        for combination, uncertainty in zip(combinations, uncertainties, strict=True)
    }
