"""Opening saved results."""

from typing import TypeVar, overload

from bayesqlp._files import PathLike
from bayesqlp.errors import FileError, SpecificationError
from bayesqlp.estimators.registry import result_classes
from bayesqlp.results import storage
from bayesqlp.results.base import Result

ResultT = TypeVar("ResultT", bound=Result)


@overload
def load(path: PathLike) -> Result: ...
@overload
def load(path: PathLike, expect: type[ResultT]) -> ResultT: ...
def load(path: PathLike, expect: type[Result] = Result) -> Result:
    """The result that ``save`` wrote to ``path``.

    Parameters
    ----------
    expect
        The result's class, such as `QLPPosterior`. Editors then know its methods, and any other file is refused.

    Examples
    --------
    >>> import bayesqlp as bq, tempfile
    >>> estimate = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="bill_rate", horizon=4).fit()
    >>> path = tempfile.mkdtemp() + "/estimate.nc"
    >>> estimate.save(path)
    >>> bq.load(path, bq.QLPEstimate).irf().equals(estimate.irf())
    True
    """
    if not (isinstance(expect, type) and issubclass(expect, Result)):
        raise SpecificationError(f"expect must be the class of a result, such as bq.QLPPosterior, not {expect!r}.")
    by_kind = result_classes()
    kind, stored = storage.read(path)
    if kind not in by_kind:
        raise FileError(f"{path} holds a result of kind {kind!r}, which is not registered. Try a newer bayesqlp.")
    if not issubclass(by_kind[kind], expect):
        raise FileError(f"{path} holds a result of class {by_kind[kind].__name__}, not {expect.__name__}.")
    return by_kind[kind](*stored)
