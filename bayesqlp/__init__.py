"""Quantile impulse responses: what a shock does to the tails of growth, inflation or returns.

>>> import bayesqlp as bq
>>> model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", horizon=8)
>>> list(model.fit().irf())
['response', 'shock', 'tau', 'horizon', 'estimate', 'lower', 'upper']
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesqlp._version import __version__ as __version__
from bayesqlp.errors import (
    BayesQLPError,
    BayesQLPWarning,
    ConvergenceWarning,
    CoverageWarning,
    DataError,
    FileError,
    SolverError,
    SpecificationError,
)

if TYPE_CHECKING:
    from bayesqlp import datasets, simulate
    from bayesqlp.bayes.priors import Prior
    from bayesqlp.bayes.step import LTE
    from bayesqlp.data.reading import read
    from bayesqlp.estimators.gqlp.model import GQLP
    from bayesqlp.estimators.ivx.model import IVXQR
    from bayesqlp.estimators.qlp.model import QLP
    from bayesqlp.estimators.qlpi.model import QLPI
    from bayesqlp.estimators.robustness import robustness
    from bayesqlp.estimators.smooth import Smooth
    from bayesqlp.estimators.sqvar.model import SQVAR
    from bayesqlp.estimators.state import State
    from bayesqlp.estimators.svar.model import QuantileSVAR
    from bayesqlp.results.comparison import Comparison, compare
    from bayesqlp.results.estimate import Estimate
    from bayesqlp.results.exporting import export
    from bayesqlp.results.loading import load
    from bayesqlp.results.posterior import Posterior

__all__ = [
    "GQLP",
    "IVXQR",
    "LTE",
    "QLP",
    "QLPI",
    "SQVAR",
    "BayesQLPError",
    "BayesQLPWarning",
    "Comparison",
    "ConvergenceWarning",
    "CoverageWarning",
    "DataError",
    "Estimate",
    "FileError",
    "Posterior",
    "Prior",
    "QuantileSVAR",
    "Smooth",
    "SolverError",
    "SpecificationError",
    "State",
    "compare",
    "datasets",
    "export",
    "load",
    "read",
    "robustness",
    "simulate",
]

# Loaded on first use, so that importing the package does not import pandas, Numba or PyMC.
_HOMES = {
    "GQLP": "estimators.gqlp.model",
    "IVXQR": "estimators.ivx.model",
    "LTE": "bayes.step",
    "QLP": "estimators.qlp.model",
    "QLPI": "estimators.qlpi.model",
    "SQVAR": "estimators.sqvar.model",
    "Comparison": "results.comparison",
    "Estimate": "results.estimate",
    "Posterior": "results.posterior",
    "Prior": "bayes.priors",
    "QuantileSVAR": "estimators.svar.model",
    "Smooth": "estimators.smooth",
    "State": "estimators.state",
    "compare": "results.comparison",
    "export": "results.exporting",
    "load": "results.loading",
    "read": "data.reading",
    "robustness": "estimators.robustness",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayesqlp.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"bayesqlp.{name}")
    raise AttributeError(f"module 'bayesqlp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
