"""The PyMC definition of the calibrated posterior of a moment criterion."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.marginals import JoinedMarginals
from bayesqlp.bayes.scores_graph import log_slopes, to_scores
from bayesqlp.bayes.variables_graph import add_variable, dimension


def add_joined_marginals(posterior: JoinedMarginals) -> Any:
    """Add the reported parameters under their prior and their ``criterion``, and return them as one vector."""
    from bayesqlp.bayes.transforms_graph import ThroughScores, Whitening

    pm = compat.pymc()
    axes, prior = posterior.variable
    shape = prior.scale.shape
    quantiles = posterior.quantiles.reshape(*shape, -1)
    if prior.is_flat:  # the likelihood ends where its quantiles do
        lower = np.maximum(prior.lower, quantiles[..., 0])
        prior = replace(prior, lower=lower, upper=np.minimum(prior.upper, quantiles[..., -1]))
    lowest, highest = (bound.reshape(shape) for bound in posterior.score_bounds)
    transform = ThroughScores(Whitening(*posterior.score_normal, lowest, highest), quantiles)
    variable = add_variable(
        posterior.name, prior, transform, [dimension(axis, labels) for axis, labels in axes.items()]
    )

    scores = to_scores(quantiles, variable)
    normals = pm.math.dot(np.linalg.inv(posterior.root), scores.ravel())
    pm.Potential("criterion", -0.5 * (normals**2).sum() - log_slopes(quantiles, scores).sum())
    return variable.ravel()
