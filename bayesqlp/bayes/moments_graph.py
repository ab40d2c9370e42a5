"""The PyMC definition of the GMM quasi-posterior."""

from typing import Any

from bayesqlp.bayes import compat
from bayesqlp.bayes.moments import PRIOR_STANDARD_ERRORS, MomentPosterior
from bayesqlp.bayes.variables_graph import dimension


def add_moments(posterior: MomentPosterior, suffix: str = "") -> Any:
    """Add a system to the current PyMC model, and return its coefficients (equation, regressor)."""
    pm = compat.pymc()
    equations, regressors = posterior.center.shape
    dims = dimension("equation", range(equations), suffix), dimension("coordinate", range(regressors), suffix)
    z = pm.Normal(f"z{suffix}", 0.0, PRIOR_STANDARD_ERRORS, shape=(equations, regressors), dims=dims)
    coefficients = posterior.center + (posterior.roots * z[:, None, :]).sum(axis=2)

    residuals = posterior.y - pm.math.dot(coefficients, posterior.x.T)  # (equation, row)
    scores = posterior.taus[:, None] - pm.math.lt(residuals, 0)
    weighted_scores = (posterior.weights * scores.T[:, None, :]).sum(axis=2).T
    moment = pm.math.dot(weighted_scores, posterior.instruments).ravel()
    standardised = pm.math.dot(posterior.whitener, moment)
    pm.Potential(f"criterion{suffix}", -0.5 * (standardised**2).sum())
    return coefficients
