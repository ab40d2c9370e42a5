"""A `QLP`'s estimate, with closed-form (Proposition 4) or bootstrap bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.design import Combination
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.dependence import response_correlations
from bayesqlp.estimators.common.draft import Bands, bootstrap_bands, normal_bands
from bayesqlp.estimators.common.smooth import undersmoothing
from bayesqlp.estimators.qlp.draft import start_draft
from bayesqlp.estimators.qlp.noncrossing.fit import noncrossing_estimates
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import Regression, minimiser
from bayesqlp.estimators.qlp.results import QLPEstimate
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.inference.bootstrap import Bootstrap, Replicates, Resampling, replicate
from bayesqlp.inference.longrun import bartlett_root, long_run_variance, with_deviations
from bayesqlp.inference.sandwich import powell_rows, scores
from bayesqlp.results.states import joined_states
from bayesqlp.results.stored import Stored


@dataclass(frozen=True)
class BandOptions:
    covariance: str
    bandwidth: int | None  # None for h at horizon h
    bootstrap: Bootstrap | None


def checked_band_options(
    problem: QLPProblem, covariance: str, bandwidth: int | None, bootstrap: Bootstrap | None
) -> BandOptions:
    _options.choice("covariance", covariance, ("hac", "iid"))
    bandwidth = _options.optional_integer("bandwidth", bandwidth)
    newey_west = covariance == "hac" and bootstrap is None
    if bandwidth is not None and not newey_west:
        raise SpecificationError("bandwidth belongs to the closed form with covariance='hac'.")
    if problem.options.noncrossing is not None and (bandwidth is not None or covariance != "hac"):
        raise SpecificationError("The closed form of noncrossing takes no other covariance or bandwidth.")
    return BandOptions(covariance, bandwidth, bootstrap)


@dataclass(frozen=True)
class _Sandwich:
    """For every combination of one response's fit, in the data's units."""

    errors: Array  # (combination, tau, horizon, regressor)
    influence: Array  # (combination, time, tau, horizon): on the response to a unit shock


def _sandwich(regression: Regression, coefficients: Array, to_natural: Array, options: BandOptions) -> _Sandwich:
    """Powell's (1991) Hessian around Newey and West's (1987) scores.

    ``to_natural`` (combination, regressor, regressor) maps the coefficients to those that are reported.
    """
    projection = regression.projection
    taus = regression.taus
    residuals = projection.residuals(coefficients)
    errors = np.empty((len(to_natural), *coefficients.shape))
    influence = np.empty((len(to_natural), projection.times[-1] + 1, *coefficients.shape[:2]))
    for h, used in enumerate(projection.used):
        bandwidth = int(projection.horizons[h]) if options.bandwidth is None else options.bandwidth
        fitted_rows = powell_rows(projection.x[used], residuals[:, h, used], taus)
        psi = scores(residuals[:, h, used], taus)
        for number, matrix in enumerate(to_natural):
            rows = fitted_rows @ matrix.T  # (tau, row, regressor)
            terms = projection.on_calendar((rows * psi[..., None]).swapaxes(0, 1), used)
            if options.covariance == "iid":
                variances = (taus * (1 - taus))[:, None] * np.sum(rows**2, axis=1)
            else:
                variances = long_run_variance(terms, bandwidth)
            errors[number, :, h] = np.sqrt(variances)
            influence[number, :, :, h] = terms[..., -1]
    return _Sandwich(errors, influence)


@dataclass(frozen=True)
class _ResponseFit:
    center: Array  # (tau, horizon, regressor): the undersmoothed fit, which the bands surround
    sandwich: _Sandwich
    resampling: Resampling


def _fit_response(problem: QLPProblem, solution: QLPSolution, response: int, options: BandOptions) -> _ResponseFit:
    regression = solution.regressions[response]
    lighter = regression.undersmoothed(undersmoothing(problem.options.smooth))
    center = solution.coefficients[response] if lighter.penalty == regression.penalty else minimiser(lighter)
    to_natural = np.array([combination.to_natural(response) for combination in solution.design.combinations])
    sandwich = _sandwich(lighter, center, to_natural, options)
    projection = regression.projection
    states = projection.shock_columns  # their combinations come before their difference
    influence = sandwich.influence[:states].sum(axis=0)
    resampling = Resampling(partial(minimiser, lighter), len(projection.x), influence, projection.response)
    return _ResponseFit(center, sandwich, resampling)


def _closed_form(
    fits: Sequence[_ResponseFit], number: int, combination: Combination, options: BandOptions
) -> tuple[Bands, list[Array]]:
    """The bands of a combination, and its coefficients' standard errors."""
    errors = [fit.sandwich.errors[number] for fit in fits]
    roots = []
    for fit, own_errors, projection in zip(fits, errors, combination.projections, strict=True):
        # Variances keep each horizon's own bandwidth; correlations need a common one to be positive definite.
        common_bandwidth = projection.horizon if options.bandwidth is None else options.bandwidth
        root = bartlett_root(fit.sandwich.influence[number], 0 if options.covariance == "iid" else common_bandwidth)
        roots.append(with_deviations(root, own_errors[..., -1] / projection.unit))
    assumed = "independent scores"
    if options.covariance == "hac":
        assumed = f"Newey-West scores with bandwidth {'h' if options.bandwidth is None else options.bandwidth}"
    method = f"closed form, from Powell's density and {assumed}; too narrow in the lower tail of short samples"
    influences = [fit.sandwich.influence[number] for fit in fits]
    bandwidth = 0 if options.covariance == "iid" else options.bandwidth
    correlations = response_correlations(combination.projections, influences, bandwidth)
    bands = normal_bands(
        roots, method, correlations=correlations, covariance=options.covariance, bandwidth=options.bandwidth
    )
    return bands, errors


def _bootstrapped(
    replicates: Sequence[Replicates], combination: Combination, bootstrap: Bootstrap
) -> tuple[Bands, list[Array]]:
    """The bands of a combination, and its coefficients' standard errors."""
    bands = bootstrap_bands(bootstrap, replicates, lambda draws: draws @ combination.matrix[-1])
    natural = [each.draws @ combination.to_natural(response).T for response, each in enumerate(replicates)]
    return bands, [draws.std(axis=0, ddof=1) for draws in natural]


def _estimates(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> dict[str, Stored]:
    """One for each combination."""
    fits = [_fit_response(problem, solution, response, options) for response in range(len(solution.regressions))]
    replicates = [] if options.bootstrap is None else replicate(options.bootstrap, [fit.resampling for fit in fits])
    estimates = {}
    for number, combination in enumerate(solution.design.combinations):
        if options.bootstrap is None:
            bands, errors = _closed_form(fits, number, combination, options)
        else:
            bands, errors = _bootstrapped(replicates, combination, options.bootstrap)
        coefficients = [combination.coefficients(fitted) for fitted in solution.coefficients]
        centers = [combination.coefficients(fit.center) for fit in fits]
        draft = start_draft(problem, solution, combination)
        draft.add_coefficients(coefficients, centers, errors)
        paths = [each[..., -1] for each in coefficients]
        estimates[combination.name] = draft.estimate(paths, bands, [center[..., -1] for center in centers])
    return estimates


def fit(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> QLPEstimate:
    if problem.options.noncrossing is None:
        return QLPEstimate(*joined_states(_estimates(problem, solution, options)))
    return QLPEstimate(*joined_states(noncrossing_estimates(problem, solution, options.bootstrap)))
