"""The group SCAD penalty (Fan and Li 2001), minimised by local linear approximation (Zou and Li 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.errors import SolverError
from bayesqlp.solvers.monotone import Composite, monotone_fit

_A = 3.7  # the penalty is flat beyond this multiple of its parameter
_MOST_ITERATIONS = 100


def scad_slope(sizes: Array, penalty: float) -> Array:
    """The penalty's derivative at these ``sizes``."""
    return np.clip((_A * penalty - sizes) / (_A - 1), 0, penalty)


def scad_path(problem: Composite, start: Array, root: Array, spans: Array, penalties: Sequence[float]) -> list[Array]:
    """For each penalty, the local minimum reached from the unpenalised fit ``start``, near which theory places it.

    The loss is a mean, and regressor k's size is ``spans[k] * norm(root @ weights[k])``; a span of zero exempts it.
    """
    fits = [_LassoFit(rates=np.zeros(len(spans)), weights=start)]
    return [_local_minimum(problem, root, spans, penalty, fits) for penalty in penalties]


@dataclass(frozen=True)
class _LassoFit:
    rates: Array  # (regressor,)
    weights: Array  # (1, regressor, spline)

    def solves(self, rates: Array) -> bool:
        """Whether it is the fit at these rates too. A closed group stays closed under any higher rate."""
        same_rate = np.abs(self.rates - rates) <= 1e-5 * rates
        closed = ~self.weights[0].any(axis=1)
        stays_closed = closed & (rates >= self.rates)
        return bool(np.all(same_rate | stays_closed))


def _local_minimum(problem: Composite, root: Array, spans: Array, penalty: float, fits: list[_LassoFit]) -> Array:
    """Refit the group lasso at the penalty's slopes until the fit stays.

    ``fits`` begins with the unpenalised one, and gathers every new one for other penalties to reuse.
    """
    terms = problem.used.sum() * len(problem.taus)  # the solver's loss is their sum
    current = fits[0]
    for _ in range(_MOST_ITERATIONS):
        sizes = spans * np.linalg.norm(current.weights[0] @ root.T, axis=1)
        rates = terms * spans * scad_slope(sizes, penalty)
        if current.solves(rates):
            return current.weights
        known = [fit for fit in fits if fit.solves(rates)]
        if known:
            current = known[0]
        else:
            current = _LassoFit(rates, monotone_fit(problem, rates=rates, root=root))
            fits.append(current)
    raise SolverError(f"The SCAD iterations did not settle at the penalty {penalty:g}. Try another.")
