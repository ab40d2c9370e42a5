"""The two quasi-posteriors of one regression, from which both the kernels' input and the PyMC graph are made."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.check_loss import CheckLossPosterior, LinearPrior
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.estimators.common.laplace import PRIOR_WIDTH
from bayesqlp.estimators.ivxqr.regression import Regressions, residual_density, with_constant
from bayesqlp.inference.density import powell_weights
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.solvers.basics import check_loss, whitener


def moment_posterior(regressions: Regressions) -> MomentPosterior:
    """exp(-m' inverse(variance) m / 2) for the moments of (3.6) and the intercept's."""
    tau = regressions.tau
    sample = regressions.sample
    fit = regressions.estimate
    x = with_constant(sample.x)
    instruments = with_constant(regressions.instruments)
    variance = tau * (1 - tau) * instruments.T @ instruments
    density = residual_density(sample.y - fit.intercept - sample.x @ fit.slopes, tau, 1)
    jacobian = density * instruments.T @ x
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


def laplace_posterior(regressions: Regressions, flat: bool, whitened: bool = True) -> CheckLossPosterior:
    """Of the regression on the instruments; `to_slopes` maps its coefficients to the predictors'."""
    tau = regressions.tau
    x = with_constant(regressions.instruments)
    y = regressions.sample.y[None]
    mode = np.append(regressions.quick.intercept, regressions.quick.slopes)[None]
    residuals = y - mode @ x.T
    prior_scale = np.full(mode.shape, PRIOR_WIDTH * y.std())
    wide = LinearPrior("default", "Normal", np.linalg.inv(whitener(x)), np.zeros(mode.shape), prior_scale)
    return CheckLossPosterior(
        x=x,
        y=y,
        used=np.ones(y.shape, bool),
        tau=tau,
        scale=check_loss(residuals, tau).mean(axis=1),
        density=powell_weights(residuals, np.array([tau])).mean(axis=1),
        mode=mode,
        priors=() if flat else (wide,),
        whitened=whitened,
    )


def to_slopes(regressions: Regressions) -> Array:
    """The first-order map from coefficients on the instruments to those on the predictors."""
    centred = regressions.instruments - regressions.instruments.mean(axis=0)
    return np.linalg.solve(centred.T @ regressions.sample.x, centred.T @ centred)
