"""A test of the hypothesis that true quantile curves cross at no vertex.

It is the largest t-statistic among the vertices' spreads, with a simulated critical value in which spreads that are
clearly positive count for less (Andrews and Soares 2010). Its size is the level where spreads are near zero, and less
where the constraints are slack. Single spline weights are too noisy, and too far from normal, to be tested themselves.
"""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.inference.splines import ISplines

_SPREADS = np.array([[0.1, 0.5], [0.5, 0.9], [0.1, 0.9]])  # between these quantiles
_SIMULATIONS = 2000
_DOUBT = 2.0  # the factor by which a positive spread is taken to be smaller than it appears
_IRRELEVANT = 4.0  # standard errors after that, from which a spread is never the smallest


def crossing_p_value(weights: Array, covariance: Array, vertices: Array, splines: ISplines) -> float:
    """From unconstrained ``weights`` (regressor, spline) that are about normal with this ``covariance``."""
    differences = splines(_SPREADS[:, 1]) - splines(_SPREADS[:, 0])
    rows = np.kron(vertices, differences) @ np.linalg.cholesky(covariance)
    errors = np.linalg.norm(rows, axis=1)
    statistics = (vertices @ weights @ differences.T).ravel() / errors
    if statistics.min() >= 0:
        return 1.0
    means = np.maximum(statistics, 0) / _DOUBT
    kept = means < _IRRELEVANT
    noise = np.random.default_rng(0).standard_normal((len(covariance), _SIMULATIONS))
    simulated = means[kept, None] + (rows[kept] / errors[kept, None]) @ noise
    return float(np.mean(simulated.min(axis=0) <= statistics.min()))
