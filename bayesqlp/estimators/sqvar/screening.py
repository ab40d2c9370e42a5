"""Pre-screening of lags by their marginal quantile regressions (section 7)."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.inference.density import powell_weights
from bayesqlp.solvers.regressions import quantile_regressions

_TAUS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def screening_scores(x: Array, y: Array) -> Array:
    """(response, regressor), for complete rows of ``x`` (row, regressor) and ``y`` (response, row).

    A score is the largest over tau of the paper's mean squared gap between the marginal and the unconditional quantile,
    in units of the gap's variance under independence, so that one threshold serves all quantiles and series.
    """
    rows = len(x)
    unconditional = np.quantile(y, _TAUS, axis=1, method="inverted_cdf")  # (tau, response)
    residuals = y[:, None, :] - unconditional.T[:, :, None]
    densities = np.array([powell_weights(own, _TAUS).mean(axis=1) for own in residuals])  # (response, tau)
    scores = np.empty((len(y), x.shape[1]))
    for regressor, column in enumerate(x.T):
        marginal = quantile_regressions(np.column_stack([np.ones(rows), column - column.mean()]), y, _TAUS)
        squared_gaps = (marginal[..., 0] - unconditional) ** 2 + marginal[..., 1] ** 2 * column.var()
        scores[:, regressor] = np.max(rows * squared_gaps.T * densities**2 / (_TAUS * (1 - _TAUS)), axis=1)
    return scores


def kept(scores: Array, screen: bool | int, rows: int) -> Array:
    """A mask of those above log(rows) if ``screen`` is true, or else of that many in each equation."""
    if screen is True:
        return scores > np.log(rows)
    ranks = (-scores).argsort(axis=1, kind="stable").argsort(axis=1)
    return ranks < screen
