"""A `QLP`'s closed-form bands: the factored ones, and the paper's (Proposition 4). Lists run over the responses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._arrays import weighted_grams, where_true
from bayesqlp._types import Array
from bayesqlp.bayes.sampling_errors import sampling_errors
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.dependence import response_correlations
from bayesqlp.estimators.common.draft import Bands, normal_bands
from bayesqlp.estimators.common.jumps import smoothed_jump
from bayesqlp.estimators.common.laplace import RoughnessPrior, quasi_posteriors
from bayesqlp.estimators.common.regression import Regression, band_roughness_terms
from bayesqlp.estimators.common.smooth import lighter_penalty_sentence, undersmoothing
from bayesqlp.estimators.qlp.band_options import BandOptions
from bayesqlp.estimators.qlp.posteriors import response_covariance, timing_of, unknown_responses
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.regression import minimiser
from bayesqlp.estimators.qlp.solve import QLPSolution
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.longrun import bartlett_root, long_run_grams, symmetric_root, with_deviations
from bayesqlp.inference.sandwich import inverse_hessians, scores


@dataclass(frozen=True)
class FittedBands:
    """One combination's. Arrays are (tau, horizon, regressor)."""

    bands: Bands
    centers: Sequence[Array]  # the fit's own standardised coefficients, which the bands surround
    errors: Sequence[Array]  # of the combination's coefficients, in the data's units
    warnings: Sequence[str] = ()


def factored_bands(problem: QLPProblem, solution: QLPSolution) -> list[FittedBands]:
    """For each combination, with the sandwich and the lighter smoothing that calibrate the posterior."""
    combinations = solution.design.combinations
    undersmooth = undersmoothing(problem.options.smooth)
    centers = []
    shifts = []
    errors = []
    likelihoods = []
    for response, (regression, estimate) in enumerate(zip(solution.regressions, solution.coefficients, strict=True)):
        lighter = regression.lighter(undersmooth)
        paths = band_roughness_terms(regression) if regression.penalty > 0 else {}
        unsmoothed = minimiser(replace(regression, penalty=0.0)) if regression.penalty > 0 else estimate
        centers.append(minimiser(lighter) if paths else unsmoothed)
        shifts.append(unsmoothed - centers[-1])
        roughness = RoughnessPrior(paths, lighter.penalty) if paths else None
        own = quasi_posteriors(regression.projection, regression.taus, unsmoothed, (), roughness=roughness)
        to_natural = np.concatenate([combination.to_natural(response) for combination in combinations])
        errors.append(sampling_errors(own, unsmoothed, timing_of(regression.projection), to_natural, at_fit=True))
        likelihoods += own
    root = symmetric_root(response_covariance(solution, likelihoods, errors))
    cells = unknown_responses(problem, solution)
    shock_roots = [root[:, cells.places(response)] for response in range(len(errors))]

    method = "factored closed form, the sandwich that calibrates the posterior"
    smoothing = lighter_penalty_sentence(undersmooth)
    fitted = []
    for number, combination in enumerate(combinations):
        roots = [combination.path(own) for own in shock_roots]
        own_errors = [np.split(each.mapped, len(combinations), axis=-1)[number] for each in errors]
        jumps: list[str] = []
        for table, path_root, shift, projection in zip(own_errors, roots, shifts, combination.projections, strict=True):
            table[..., -1] = np.linalg.norm(path_root, axis=0) * projection.unit
            jumps += smoothed_jump(projection, combination.coefficients(shift), table)
        bands = normal_bands(roots, method, "factored closed form", joint=True, covariance="factored", bandwidth=None)
        fitted.append(FittedBands(replace(bands, smoothing=smoothing), centers, own_errors, jumps))
    return fitted


@dataclass(frozen=True)
class UndersmoothedFit:
    """One response's, with the paper's sandwich for every combination, in the data's units."""

    regression: Regression
    center: Array  # (tau, horizon, regressor), standardised
    errors: Array  # (combination, tau, horizon, regressor)
    influence: Array  # (combination, time, tau, horizon): on the response to a unit shock


def _with_sandwich(regression: Regression, center: Array, to_natural: Array, options: BandOptions) -> UndersmoothedFit:
    """Powell's (1991) Hessian around Newey and West's (1987) scores.

    ``to_natural`` (combination, regressor, regressor) maps the coefficients to those that are reported.
    """
    projection = regression.projection
    taus = regression.taus
    residuals = projection.residuals(center)
    errors = np.empty((len(to_natural), *center.shape))
    influence = np.empty((len(to_natural), projection.times[-1] + 1, *center.shape[:2]))
    for h, used in enumerate(projection.used):
        bandwidth = int(projection.horizons[h]) if options.bandwidth is None else options.bandwidth
        rows = where_true(used)
        x = projection.x[rows]
        own_residuals = residuals[:, h, rows]
        weights = projection.row_weights[rows]
        psi = scores(own_residuals, taus) * weights
        if options.covariance == "iid":
            meat = (taus * (1 - taus))[:, None, None] * weighted_grams(x, weights[None] ** 2)
        else:
            meat = long_run_grams(x, psi, projection.times[rows], bandwidth)
        inverses = inverse_hessians(x, powell_weights(own_residuals, taus) * weights)
        for number, matrix in enumerate(to_natural):
            bread = matrix @ inverses  # (tau, reported coefficient, regressor)
            variances = np.sum(bread @ meat * bread, axis=2)
            errors[number, :, h] = np.sqrt(np.maximum(variances, 0.0))
            on_response = x @ bread[:, -1].T  # (row, tau), for a score of one
            influence[number, :, :, h] = projection.on_calendar(on_response * psi.T, rows)
    return UndersmoothedFit(regression, center, errors, influence)


def undersmoothed_fits(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> list[UndersmoothedFit]:
    fits = []
    for response, regression in enumerate(solution.regressions):
        lighter = regression.undersmoothed(undersmoothing(problem.options.smooth))
        center = solution.coefficients[response] if lighter.penalty == regression.penalty else minimiser(lighter)
        to_natural = np.array([combination.to_natural(response) for combination in solution.design.combinations])
        fits.append(_with_sandwich(lighter, center, to_natural, options))
    return fits


def _paper_bands_of(
    fits: Sequence[UndersmoothedFit], number: int, combination: Combination, options: BandOptions
) -> FittedBands:
    errors = [fit.errors[number] for fit in fits]
    influences = [fit.influence[number] for fit in fits]
    bandwidth = 0 if options.covariance == "iid" else options.bandwidth
    roots = []
    for influence, own_errors, projection in zip(influences, errors, combination.projections, strict=True):
        # Variances keep each horizon's own bandwidth; correlations need a common one to be positive definite.
        root = bartlett_root(influence, projection.horizon if bandwidth is None else bandwidth)
        roots.append(with_deviations(root, own_errors[..., -1] / projection.unit))
    assumed = f"Newey-West scores with bandwidth {'h' if bandwidth is None else bandwidth}"
    if options.covariance == "iid":
        assumed = "independent scores"
    bands = normal_bands(
        roots,
        f"the paper's closed form (Proposition 4), from Powell's density and {assumed}",
        formula="paper's" if options.covariance == "hac" else "iid",
        correlations=response_correlations(combination.projections, influences, bandwidth),
        covariance=options.covariance,
        bandwidth=options.bandwidth,
    )
    return FittedBands(bands, [fit.center for fit in fits], errors)


def paper_bands(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> list[FittedBands]:
    """For each combination."""
    fits = undersmoothed_fits(problem, solution, options)
    return [_paper_bands_of(fits, number, each, options) for number, each in enumerate(solution.design.combinations)]


def paper_shortfall(problem: QLPProblem, solution: QLPSolution, options: BandOptions) -> Iterator[str]:
    """Warn where the paper's bands, if they are the ones in use, are known to be far too narrow."""
    if options.bootstrap is not None or options.covariance == "factored":
        return
    smoothed = any(regression.penalty > 0 for regression in solution.regressions)
    yield from limits.paper_formula(problem.inputs.quantiles, solution.design.projections, smoothed=smoothed)
