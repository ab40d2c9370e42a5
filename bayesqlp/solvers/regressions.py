"""Exact quantile regressions of several outcomes on the same regressors: on all rows, or after preprocessing."""

import numpy as np

from bayesqlp._jit import kernel
from bayesqlp._types import Array
from bayesqlp.solvers import preprocessing
from bayesqlp.solvers.basics import dense, dot, whitener
from bayesqlp.solvers.simplex import PINNED, fill_row_costs, minimise
from bayesqlp.solvers.status import SOLVED, raise_unless_solved


def quantile_regressions(
    x: Array, y: Array, taus: Array, weights: Array | None = None, *, chained: bool = False
) -> Array:
    """Coefficients (tau, outcome, regressor) of ``y`` (outcome, row) on ``x`` (row, regressor).

    Each quantile starts from the last one's solution or, if outcomes are ``chained`` by being alike, each outcome does.
    """
    if weights is None:
        weights = np.ones(y.shape)
    transform = whitener(x)
    if not preprocessing.pays(*x.shape):
        return _on_all_rows(x, transform, y, weights, taus, chained)
    design = preprocessing.tall_design(x, transform)
    coefficients = np.empty((len(taus), len(y), x.shape[1]))
    for q, outcome in np.ndindex(coefficients.shape[:2]):
        found = preprocessing.preprocessed(design, y[outcome], weights[outcome], taus[q], _from_zero)
        if found is None:
            found = _on_all_rows(x, transform, y[[outcome]], weights[[outcome]], taus[[q]], chained)[0, 0]
        coefficients[q, outcome] = found
    return coefficients


def _on_all_rows(x: Array, transform: Array, y: Array, weights: Array, taus: Array, chained: bool) -> Array:
    xt = dense((x @ transform).T)
    coefficients = np.empty((len(taus), len(y), x.shape[1]))
    status = _regress_all(xt, dense(y), dense(weights), dense(taus), chained, False, coefficients)
    raise_unless_solved(status)
    return coefficients @ transform.T


def _from_zero(x: Array, y: Array, weights: Array, tau: float) -> Array | None:
    coefficients = np.empty((1, 1, x.shape[1]))
    status = _regress_all(dense(x.T), dense(y[None]), dense(weights[None]), dense([tau]), False, True, coefficients)
    return coefficients[0, 0] if status == SOLVED else None


@kernel
def _regress_all(
    xt: Array, y: Array, weights: Array, taus: Array, chained: bool, from_zero: bool, coefficients: Array
) -> int:
    """Fill ``coefficients`` (tau, outcome, p), in chains of regressions that each start from the one before."""
    p, n = xt.shape
    outcomes = y.shape[0]
    chains = taus.size if chained else outcomes
    links = outcomes if chained else taus.size
    basis = np.empty(p, np.int64)
    current = np.empty(p)
    residuals = np.empty(n)
    dual = np.empty(n)
    above = np.empty(n)
    below = np.empty(n)
    weighted = np.empty(n)
    for chain in range(chains):
        first = 0 if chained else chain
        for i in range(n):
            weighted[i] = weights[first, i] * y[first, i]
        for k in range(p):
            basis[k] = PINNED
            # Least squares, as the columns are about orthogonal.
            current[k] = 0.0 if from_zero else dot(xt[k], weighted) / dot(xt[k], xt[k])
        for link in range(links):
            quantile = chain if chained else link
            outcome = link if chained else chain
            fill_row_costs(weights[outcome], taus[quantile], above, below)
            status = minimise(xt, y[outcome], above, below, basis, current, residuals, dual)
            if status != SOLVED:
                return status
            for k in range(p):
                coefficients[quantile, outcome, k] = current[k]
    return SOLVED
