"""The errors and warnings that bayesqlp raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class BayesQLPError(Exception):
    """Base of every error that bayesqlp raises on purpose."""


class DataError(BayesQLPError, ValueError):
    """The data cannot support the model."""


class SpecificationError(BayesQLPError, ValueError):
    """An option is invalid, or contradicts another."""


class SolverError(BayesQLPError, RuntimeError):
    """A numerical routine could not certify its answer."""


class FileError(BayesQLPError, OSError):
    """A file cannot be found, understood or written."""


class BayesQLPWarning(UserWarning):
    """Base of every warning that bayesqlp gives."""


class ConvergenceWarning(BayesQLPWarning):
    """The chains have not converged, so the posterior's numbers are unreliable."""


class CoverageWarning(BayesQLPWarning):
    """The bands may cover the truth less often than their level says."""


def warn(message: str, category: type[BayesQLPWarning] = BayesQLPWarning) -> None:
    """Warn at the user's line, however deep inside the package the cause was found."""
    frame = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("bayesqlp.", "dataclasses")):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, category, stacklevel=depth)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep back our warnings of one of many runs. They are in the list once the block has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesQLPWarning)
        yield messages
    for each in caught:
        if issubclass(each.category, BayesQLPWarning):
            messages.append(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
