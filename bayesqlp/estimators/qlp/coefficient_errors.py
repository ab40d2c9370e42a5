"""The covariance of all of an estimate's coefficients, from what its result stores."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.sampling_errors import sampling_errors
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.laplace import quasi_posteriors
from bayesqlp.estimators.qlp.posteriors import timing_of
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.results.hits import fitted_projections
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.regressions import quantile_regressions


def _root(projection: Projection, tau: float) -> Array:
    """(horizon from 0, component, term), in the data's units."""
    taus = np.array([tau])
    fit = quantile_regressions(projection.x, projection.y, taus, projection.loss_weights)
    to_natural = projection.natural_map().matrix
    likelihoods = quasi_posteriors(projection, taus, fit, ())
    (covariances,) = sampling_errors(likelihoods, fit, timing_of(projection), to_natural, at_fit=True).unsmoothed
    roots = np.array([symmetric_root(covariance) @ to_natural.T for covariance in covariances])
    return projection.with_impact(roots, 0.0, axis=0)


def factored_root(stored: Stored, tau: float) -> Array:
    """(component, response, horizon from 0, term): of the unsmoothed regressions' factored sandwich.

    It is the one that holds in the tails, so drivers take it whatever bands the responses have.
    """
    return np.moveaxis(np.array([_root(projection, tau) for projection in fitted_projections(stored)]), 2, 0)
