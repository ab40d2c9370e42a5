"""How a compiled solver reports failure, since it cannot raise."""

from bayesqlp.errors import SolverError

SOLVED = 0
SINGULAR = 1
STALLED = 2


def raise_unless_solved(status: int) -> None:
    if status == SINGULAR:
        raise SolverError("The regressors are collinear on the rows in use, so the coefficients are not identified.")
    if status != SOLVED:
        raise SolverError("The quantile regression did not reach a certified minimum; check for extreme values.")
