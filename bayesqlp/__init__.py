"""Quantile impulse responses: what a shock does to the tails of growth, inflation or returns.

>>> import bayesqlp as bq
>>> model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", horizon=8)
>>> list(model.fit().irf())
['response', 'shock', 'tau', 'horizon', 'estimate', 'lower', 'upper']
"""

from importlib import import_module
from typing import TYPE_CHECKING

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
    from bayesqlp.bayes.signs import Sign
    from bayesqlp.bayes.step import LTE
    from bayesqlp.data.reading import read
    from bayesqlp.estimators.common.factors import Factors
    from bayesqlp.estimators.common.smooth import Smooth
    from bayesqlp.estimators.common.state import State
    from bayesqlp.estimators.gqlp.model import GQLP
    from bayesqlp.estimators.gqlp.results import GQLPEstimate, GQLPPosterior
    from bayesqlp.estimators.ivxqr.model import IVXQR
    from bayesqlp.estimators.ivxqr.results import IVXQRComparison, IVXQREstimate, IVXQRPosterior
    from bayesqlp.estimators.panel.model import PanelQLP
    from bayesqlp.estimators.panel.results import PanelQLPEstimate, PanelQLPPosterior
    from bayesqlp.estimators.qlp.model import QLP
    from bayesqlp.estimators.qlp.results import QLPEstimate, QLPPosterior
    from bayesqlp.estimators.qlpi.model import QLPI
    from bayesqlp.estimators.qlpi.results import QLPIEstimate, QLPIPosterior
    from bayesqlp.estimators.sqvar.model import SQVAR
    from bayesqlp.estimators.sqvar.results import SQVARComparison, SQVAREstimate, SQVARPosterior
    from bayesqlp.estimators.sqvar.rolling import SQVARRolling
    from bayesqlp.estimators.svar.model import QuantileSVAR
    from bayesqlp.estimators.svar.results import QuantileSVAREstimate, QuantileSVARPosterior
    from bayesqlp.results.backtest import Backtest
    from bayesqlp.results.base import Result
    from bayesqlp.results.comparison import Comparison
    from bayesqlp.results.estimate import Estimate
    from bayesqlp.results.exporting import export
    from bayesqlp.results.forecast import Forecast
    from bayesqlp.results.panel_backtest import PanelBacktest
    from bayesqlp.results.panel_forecast import PanelForecast
    from bayesqlp.results.placebo import Placebo
    from bayesqlp.results.posterior import Posterior
    from bayesqlp.results.rolling import ResponseRolling, Rolling
    from bayesqlp.results.stress import StressTest
    from bayesqlp.results.summary import Summary
    from bayesqlp.tables.table import Table
    from bayesqlp.tools.comparing import compare
    from bayesqlp.tools.loading import load
    from bayesqlp.tools.robustness import Robustness, robustness

__all__ = [
    "GQLP",
    "IVXQR",
    "LTE",
    "QLP",
    "QLPI",
    "SQVAR",
    "Backtest",
    "BayesQLPError",
    "BayesQLPWarning",
    "Comparison",
    "ConvergenceWarning",
    "CoverageWarning",
    "DataError",
    "Estimate",
    "Factors",
    "FileError",
    "Forecast",
    "GQLPEstimate",
    "GQLPPosterior",
    "IVXQRComparison",
    "IVXQREstimate",
    "IVXQRPosterior",
    "PanelBacktest",
    "PanelForecast",
    "PanelQLP",
    "PanelQLPEstimate",
    "PanelQLPPosterior",
    "Placebo",
    "Posterior",
    "Prior",
    "QLPEstimate",
    "QLPIEstimate",
    "QLPIPosterior",
    "QLPPosterior",
    "QuantileSVAR",
    "QuantileSVAREstimate",
    "QuantileSVARPosterior",
    "ResponseRolling",
    "Result",
    "Robustness",
    "Rolling",
    "SQVARComparison",
    "SQVAREstimate",
    "SQVARPosterior",
    "SQVARRolling",
    "Sign",
    "Smooth",
    "SolverError",
    "SpecificationError",
    "State",
    "StressTest",
    "Summary",
    "Table",
    "compare",
    "datasets",
    "export",
    "load",
    "read",
    "robustness",
    "simulate",
]

# Loaded on first use, so that importing the package does not import pandas, Numba or PyMC.
_EXPORTS = {
    "bayes.priors": ["Prior"],
    "bayes.signs": ["Sign"],
    "bayes.step": ["LTE"],
    "data.reading": ["read"],
    "estimators.common.factors": ["Factors"],
    "estimators.common.smooth": ["Smooth"],
    "estimators.common.state": ["State"],
    "estimators.gqlp.model": ["GQLP"],
    "estimators.gqlp.results": ["GQLPEstimate", "GQLPPosterior"],
    "estimators.ivxqr.model": ["IVXQR"],
    "estimators.ivxqr.results": ["IVXQRComparison", "IVXQREstimate", "IVXQRPosterior"],
    "estimators.panel.model": ["PanelQLP"],
    "estimators.panel.results": ["PanelQLPEstimate", "PanelQLPPosterior"],
    "estimators.qlp.model": ["QLP"],
    "estimators.qlp.results": ["QLPEstimate", "QLPPosterior"],
    "estimators.qlpi.model": ["QLPI"],
    "estimators.qlpi.results": ["QLPIEstimate", "QLPIPosterior"],
    "estimators.sqvar.model": ["SQVAR"],
    "estimators.sqvar.results": ["SQVARComparison", "SQVAREstimate", "SQVARPosterior"],
    "estimators.svar.model": ["QuantileSVAR"],
    "estimators.svar.results": ["QuantileSVAREstimate", "QuantileSVARPosterior"],
    "results.backtest": ["Backtest"],
    "results.base": ["Result"],
    "results.comparison": ["Comparison"],
    "results.estimate": ["Estimate"],
    "results.exporting": ["export"],
    "results.forecast": ["Forecast"],
    "results.panel_backtest": ["PanelBacktest"],
    "results.panel_forecast": ["PanelForecast"],
    "results.placebo": ["Placebo"],
    "results.posterior": ["Posterior"],
    "results.rolling": ["ResponseRolling", "Rolling"],
    "estimators.sqvar.rolling": ["SQVARRolling"],
    "results.stress": ["StressTest"],
    "results.summary": ["Summary"],
    "tables.table": ["Table"],
    "tools.comparing": ["compare"],
    "tools.loading": ["load"],
    "tools.robustness": ["Robustness", "robustness"],
}

if not TYPE_CHECKING:  # so that type checkers report a misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(import_module(f"bayesqlp.{module}"), name)
        if name in __all__:
            return import_module(f"bayesqlp.{name}")
        raise AttributeError(f"module 'bayesqlp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
