"""Linear hypotheses on an `IVXQR`'s slopes, and their chi-squared tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError
from bayesqlp.results.frames import tidy

_CORRECTIONS = {"holm": "holm", "bonferroni": "bonferroni", "fdr": "fdr_by"}  # with statsmodels' names


class Hypothesis(NamedTuple):
    """``matrix @ slopes == values``."""

    name: str
    matrix: Array  # (restriction, predictor)
    values: Array  # (restriction)


def _given_matrix(restrictions: object) -> Array:
    try:
        return np.atleast_2d(np.asarray(restrictions, float))
    except (TypeError, ValueError) as error:
        raise SpecificationError("restrictions must be rows of numbers, all of one length.") from error


def _given_values(values: object, count: int) -> Array:
    if values is None:
        return np.zeros(count)
    numbers = np.array([_options.number("A value", value) for value in _options.listed(values)])
    if len(numbers) != count:
        raise SpecificationError(f"values needs one number for each of the {count} restrictions.")
    return numbers


def hypotheses(
    names: list[str], separately: bool, predictors: object, restrictions: object, values: object
) -> list[Hypothesis]:
    """From the arguments of ``test()``. Predictors that were regressed on ``separately`` are tested so too."""
    if restrictions is None:
        tested = _options.names("predictors", names if predictors is None else predictors)
        matrix = np.eye(len(names))[[names.index(_options.choice("predictor", name, names)) for name in tested]]
    elif predictors is not None or separately:
        raise SpecificationError("restrictions go with a joint regression, and replace predictors.")
    else:
        tested = ("restrictions",)
        matrix = _given_matrix(restrictions)
    if not matrix.size or matrix.shape[1] != len(names) or np.linalg.matrix_rank(matrix) < len(matrix):
        raise SpecificationError(f"A hypothesis needs independent rows, with a column for each of {names}.")
    targets = _given_values(values, len(matrix))
    if separately:
        return [Hypothesis(name, matrix[[row]], targets[[row]]) for row, name in enumerate(tested)]
    return [Hypothesis(", ".join(tested), matrix, targets)]


def wald_test(hypothesis: Hypothesis, taus: Sequence[float], slopes: Array, covariances: Array) -> pd.DataFrame:
    """At each quantile, from ``slopes`` (tau, predictor) and their ``covariances``."""
    matrix = hypothesis.matrix
    gaps = slopes @ matrix.T - hypothesis.values
    statistic = np.sum(gaps * np.linalg.solve(matrix @ covariances @ matrix.T, gaps[..., None])[..., 0], axis=1)
    table = tidy({"predictors": [hypothesis.name], "tau": taus}, statistic=statistic)
    return table.assign(degrees=len(matrix), p_value=chdtrc(len(matrix), statistic))


def corrected(p_values: Array, correction: str | None) -> Array:
    """All three corrections hold under any dependence between the tests, which neighbouring quantiles have."""
    if correction is None:
        return p_values
    from statsmodels.stats.multitest import multipletests

    return multipletests(p_values, method=_CORRECTIONS[_options.choice("correction", correction, _CORRECTIONS)])[1]
