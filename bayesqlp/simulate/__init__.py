"""The papers' data-generating processes, true responses of any simulator, and coverage studies."""

from bayesqlp.simulate.designs import (
    endogenous_volatility_svar,
    garch,
    gaussian_var,
    heavy_tailed,
    heteroskedastic_svar,
    persistent_var,
    quantile_autoregression,
    quantile_var,
    quantile_var_coefficients,
    simultaneous_svar,
    stress_var,
)
from bayesqlp.simulate.panel import Panel
from bayesqlp.simulate.process import Process
from bayesqlp.simulate.replications import coverage
from bayesqlp.simulate.tally import CoverageStudy
from bayesqlp.simulate.truth import true_response

__all__ = [
    "CoverageStudy",
    "Panel",
    "Process",
    "coverage",
    "endogenous_volatility_svar",
    "garch",
    "gaussian_var",
    "heavy_tailed",
    "heteroskedastic_svar",
    "persistent_var",
    "quantile_autoregression",
    "quantile_var",
    "quantile_var_coefficients",
    "simultaneous_svar",
    "stress_var",
    "true_response",
]
