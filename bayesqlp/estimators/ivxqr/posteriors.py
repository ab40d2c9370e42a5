"""The quasi-posteriors of an `IVXQR`, from which both the kernels' input and the PyMC graph are made.

Regressions run over the groups of predictors, then over quantiles, and reported slopes are (tau, predictor).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import CalibratedPosterior, ReportedVariable, WorkingModel, working_moments
from bayesqlp.bayes.calibration import open_faced_sandwich
from bayesqlp.bayes.cell_prior import CellPrior, cell_prior, unbounded, wide_normal
from bayesqlp.bayes.check_loss import CheckLossPosterior, DataUnits, LinearPrior
from bayesqlp.bayes.marginals import JoinedMarginals, pilot_quantiles, stretched, with_tails
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.bayes.pilot import pilot_run
from bayesqlp.bayes.sampling import sample_moments
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.laplace import PRIOR_WIDTH
from bayesqlp.estimators.ivxqr.draft import slope_axes
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.regression import Regressions, joint_covariance, with_constant
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.longrun import correlations, covariance_of, symmetric_root
from bayesqlp.solvers.basics import check_loss, whitener

_PILOT_DRAWS = 8000


class SlopeRegression(NamedTuple):
    """One group's regressions at one quantile."""

    regressions: Regressions
    predictors: Sequence[str]
    places: Array  # of its slopes among the flattened reported ones
    units: Array  # (predictor): the slope that a standardised one of one stands for
    suffix: str  # of its variables in a graph

    @property
    def name(self) -> str:
        return f"{', '.join(self.predictors)} at {self.regressions.tau:g}"


def slope_regressions(problem: IVXQRProblem, solution: IVXQRSolution) -> list[SlopeRegression]:
    predictors = list(problem.options.predictors)
    found = []
    for number, (names, group) in enumerate(zip(problem.options.groups, solution, strict=True)):
        columns = np.array([predictors.index(name) for name in names])
        for q, each in enumerate(group):
            found.append(
                SlopeRegression(
                    each, names, q * len(predictors) + columns, problem.slope_units[columns], f"_{number}_{q}"
                )
            )
    return found


def reported_order(regressions: Sequence[SlopeRegression]) -> Array:
    """The index that puts all ``regressions``' slopes, one after another, into the reported order."""
    return np.argsort(np.concatenate([each.places for each in regressions]))


def moment_posterior(regressions: Regressions) -> MomentPosterior:
    """exp(-m' inverse(variance) m / 2) for the moments of (3.6) and the intercept's."""
    tau = regressions.tau
    sample = regressions.sample
    fit = regressions.estimate
    x = with_constant(sample.x)
    instruments = with_constant(regressions.instruments)
    variance = tau * (1 - tau) * instruments.T @ instruments
    if fit.excess is not None:
        centred = regressions.instruments - regressions.instruments.mean(axis=0)
        variance[1:, 1:] += covariance_of(fit.excess @ (sample.x.T @ centred))
    jacobian = instruments.T @ x * np.append(np.mean(fit.density), np.broadcast_to(fit.density, fit.slopes.shape))
    return MomentPosterior(
        x=x,
        y=sample.y[None],
        taus=np.array([tau]),
        weights=np.ones((len(x), 1, 1)),
        whitener=symmetric_root(variance, -0.5),
        center=np.append(fit.intercept, fit.slopes)[None],
        roots=np.linalg.solve(jacobian, np.linalg.cholesky(variance))[None],
        instruments=instruments,
    )


def to_slopes(each: SlopeRegression) -> Array:
    """The first-order map from coefficients on the instruments to the predictors' slopes, in the data's units."""
    instruments = each.regressions.instruments
    centred = instruments - instruments.mean(axis=0)
    return each.units[:, None] * np.linalg.solve(centred.T @ each.regressions.sample.x, centred.T @ centred)


def _data_units(problem: IVXQRProblem, each: SlopeRegression) -> DataUnits:
    response = problem.columns[problem.options.response]
    return DataUnits(
        terms=["intercept", *(f"{name} (IVX)" for name in each.predictors)],
        centers=np.zeros(1 + len(each.predictors)),
        scales=np.array([1.0, *(problem.columns[name].scale for name in each.predictors)]),
        periods=each.regressions.sample.rows,
        horizons=np.ones(1, int),
        outcome_centers=np.array([response.center]),
        outcome_scale=response.scale,
    )


def _wide_prior(name: str, regressors: Sequence[int], x: Array, y: Array, units: DataUnits, flat: bool) -> LinearPrior:
    """On the coefficients of the orthonormalised instruments, in the response's units."""
    offset = units.outcome_centers[:, None] * np.equal(regressors, 0)
    scale = np.full(offset.shape, np.inf if flat else PRIOR_WIDTH * y.std() * units.outcome_scale)
    rows = np.linalg.inv(whitener(x))[regressors] * units.outcome_scale
    return LinearPrior(
        name, regressors, rows, unbounded("Flat", offset, scale) if flat else wide_normal(scale, offset), offset
    )


def _working_posterior(problem: IVXQRProblem, each: SlopeRegression, whitened: bool) -> CheckLossPosterior:
    """Of the regression on the instruments, without the user's prior on the slopes."""
    regressions = each.regressions
    tau = regressions.tau
    x = with_constant(regressions.instruments)
    y = regressions.sample.y[None]
    mode = np.append(regressions.quick.intercept, regressions.quick.slopes)[None]
    residuals = y - mode @ x.T
    units = _data_units(problem, each)
    chosen = problem.inputs.priors
    return CheckLossPosterior(
        x=x,
        y=y,
        used=np.ones(y.shape, bool),
        tau=tau,
        scale=check_loss(residuals, tau).mean(axis=1),
        density=powell_weights(residuals, np.array([tau])).mean(axis=1),
        mode=mode,
        units=units,
        priors=(
            _wide_prior("intercept", [0], x, y, units, flat="intercept" in chosen),
            _wide_prior("default", range(1, x.shape[1]), x, y, units, flat="slopes" in chosen),
        ),
        whitened=whitened,
        shock_columns=len(each.predictors),
    )


def slope_prior(problem: IVXQRProblem, default: CellPrior | None = None) -> CellPrior:
    """Over (tau, predictor)."""
    return cell_prior(problem.inputs.priors.get("slopes"), slope_axes(problem), default, along="predictor")


def _laplace_prior(problem: IVXQRProblem, regressions: Sequence[SlopeRegression]) -> CellPrior:
    deviations = []
    for each in regressions:
        orthonormal = whitener(with_constant(each.regressions.instruments))[1:, 1:]
        outcome_deviation = each.regressions.sample.y.std()
        deviations.append(PRIOR_WIDTH * outcome_deviation * np.linalg.norm(to_slopes(each) @ orthonormal, axis=1))
    in_order = np.concatenate(deviations)[reported_order(regressions)]
    return slope_prior(problem, wide_normal(in_order.reshape(len(problem.inputs.quantiles), -1)))


def laplace_posteriors(
    problem: IVXQRProblem, regressions: Sequence[SlopeRegression], whitened: bool = True
) -> list[CheckLossPosterior]:
    """Before calibration; `to_slopes` maps their coefficients to the predictors'."""
    prior = _laplace_prior(problem, regressions).rearranged(np.ravel)
    posteriors = []
    for each in regressions:
        posterior = replace(_working_posterior(problem, each, whitened), shock_columns=1)
        if prior.informative:
            rows = np.column_stack([np.zeros(len(each.places)), to_slopes(each)])
            chosen = LinearPrior("slopes", range(1, rows.shape[1]), rows, prior.at(each.places[None]))
            posterior = replace(posterior, priors=(posterior.priors[0], chosen))
        posteriors.append(posterior)
    return posteriors


def _slope_covariance(problem: IVXQRProblem, solution: IVXQRSolution) -> Array:
    """In the data's units, and in the regressions' order. Separate regressions count as independent."""
    units = np.concatenate([each.units for each in slope_regressions(problem, solution)])
    by_group = [joint_covariance([each.estimate for each in group]) for group in solution]
    return linalg.block_diag(*by_group) * np.outer(units, units)


def calibrated_laplace(problem: IVXQRProblem, solution: IVXQRSolution, whitened: bool = True) -> CalibratedPosterior:
    regressions = slope_regressions(problem, solution)
    models = [WorkingModel(each.name, [_working_posterior(problem, each, whitened)]) for each in regressions]
    to_reported = linalg.block_diag(*map(to_slopes, regressions))
    to_working = np.linalg.inv(to_reported)
    covariance = to_working @ _slope_covariance(problem, solution) @ to_working.T
    calibration = open_faced_sandwich(*working_moments(models), covariance)
    slope = ReportedVariable(slope_axes(problem), _laplace_prior(problem, regressions))
    return CalibratedPosterior(models, calibration.in_units(to_reported[reported_order(regressions)]), {"slope": slope})


def _pilot(each: SlopeRegression) -> tuple[Array, list[str]]:
    """Slopes (draw, predictor) in the data's units."""

    def run(settings: Settings) -> Array:
        return (
            sample_moments([moment_posterior(each.regressions)], [each.name], settings)[0].draws[..., 1:] * each.units
        )

    return pilot_run(run, each.name, _PILOT_DRAWS, thin=5)


def calibrated_moments(problem: IVXQRProblem, solution: IVXQRSolution) -> tuple[JoinedMarginals, list[str]]:
    """Near a unit root the criterion's skew is what makes it cover, so its marginals keep their shape."""
    regressions = slope_regressions(problem, solution)
    order = reported_order(regressions)
    pilots, warnings = zip(*map(_pilot, regressions), strict=True)
    covariance = _slope_covariance(problem, solution)[np.ix_(order, order)]
    # The factored variance has the length of the score test's interval; a kernel's is too noisy to narrow a band by.
    least = 0 if problem.options.covariance == "factored" else 1
    quantiles = with_tails(stretched(pilot_quantiles(np.hstack(pilots)[:, order]), np.diag(covariance), least))
    slope = ReportedVariable(slope_axes(problem), slope_prior(problem))
    posterior = JoinedMarginals(quantiles, correlations(covariance), "slope", slope)
    return posterior, [each for own in warnings for each in own] + posterior.warnings
