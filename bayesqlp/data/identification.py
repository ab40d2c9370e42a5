"""Whether a projection's rows can identify its coefficients, and if not, an error that names the cause."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesqlp._arrays import where_true
from bayesqlp._types import Array
from bayesqlp.errors import DataError

SPARE_ROWS = 10  # rows beyond the number of regressors, below which residuals say nothing about a density
_SINGULAR = 1e-13  # the ratio of a Gram matrix's eigenvalues below which columns count as collinear


def check_rows(
    counts: Array, horizons: Array, regressors: int, periods: int, horizon: int, gaps: Callable[[], str]
) -> None:
    """``counts`` are the rows of those ``horizons`` that fit into the data's ``periods``; ``horizon`` was asked for.

    ``gaps`` gives any sentence on missing values.
    """
    needed = regressors + SPARE_ROWS
    left = counts.min() if horizons[-1] == horizon else 0
    if left >= needed:
        return
    first_short = int(np.argmax(counts < needed))
    remedy = "No horizon works: use fewer lags or variables, or more data."
    if first_short > 0:
        remedy = f"The largest horizon that works is {horizons[first_short - 1]}."
    raise DataError(
        f"Too few observations for horizon {horizon}: of {periods} rows, {left} are left after lags, leads and "
        f"missing values, but {regressors} regressors need at least {needed}.{gaps()} {remedy}"
    )


def _dependent(gram: Array, names: Sequence[str]) -> list[str]:
    """The columns that take part in an exact linear relation."""
    values, vectors = np.linalg.eigh(gram)
    relations = vectors[:, values < _SINGULAR * values[-1]]
    involved = np.abs(relations).sum(axis=1) > 1e-4
    return [name for name, is_involved in zip(names, involved, strict=True) if is_involved]


def _collinearity(gram: Array, names: Sequence[str], response: str, horizon: int, where: str) -> DataError:
    """``gram`` is that of the regressors and, last, the outcome."""
    involved = _dependent(gram[:-1, :-1], names)
    besides_constant = [name for name in involved if name != names[0]]
    if len(besides_constant) == 1:
        return DataError(f"The regressor {besides_constant[0]} is constant{where}. Remove it or shorten the horizon.")
    if involved:
        return DataError(f"These regressors are collinear{where}: {', '.join(involved)}. Remove one of the columns.")
    *explaining, _ = _dependent(gram, [*names, response])
    regressors = ", ".join(explaining) or "the intercept"
    return DataError(f"At horizon {horizon}, {response!r} is collinear with the regressors {regressors}.")


def _joint_gram(x: Array, y: Array) -> Array:
    """Of the regressors and, last, the outcome."""
    gram = np.empty((x.shape[1] + 1, x.shape[1] + 1))
    gram[:-1, :-1] = x.T @ x
    gram[-1, :-1] = gram[:-1, -1] = y @ x
    gram[-1, -1] = y @ y
    return gram


def check_rank(x: Array, names: Sequence[str], y: Array, used: Array, horizons: Array, response: str) -> None:
    """At no horizon may the columns of ``x`` (row, regressor) be collinear, or fit ``y`` (horizon, row) exactly."""
    for horizon, outcome, rows in zip(horizons, y, used, strict=True):
        own = where_true(rows)
        gram = _joint_gram(x[own], outcome[own] / max(np.abs(outcome).max(), 1e-300))
        values = np.linalg.eigvalsh(gram)
        if values[0] < _SINGULAR * values[-1]:
            where = "" if horizon == horizons[0] else f" on the rows left at horizon {horizon}"
            raise _collinearity(gram, [repr(name) for name in names], response, horizon, where)
