"""Variables in the data's units that samplers see whitened."""

from collections.abc import Sequence
from typing import Any

from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import CellPrior
from bayesqlp.bayes.variables_graph import add_variable


def add_whitened(name: str, prior: CellPrior, mean: Array, covariance: Array, dims: Sequence[str]) -> Any:
    """A variable whose posterior has about this ``mean`` (..., cell) and ``covariance`` (..., cell, cell)."""
    from bayesqlp.bayes.transforms_graph import Whitening

    return add_variable(name, prior, Whitening(mean, covariance, prior.lower, prior.upper), dims)
