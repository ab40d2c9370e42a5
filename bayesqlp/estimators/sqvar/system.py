"""The dynamic system that an `SQVAR`'s result stores, and its coefficient functions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Numbers
from bayesqlp.data.projection import Term
from bayesqlp.data.series import LaggedTable, regression_table
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.copula import INDEPENDENT, Copula
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.inference.quantile_var import System
from bayesqlp.inference.splines import ISplines
from bayesqlp.inference.tails import TailedSplines
from bayesqlp.results.chains import pooled_draws
from bayesqlp.results.responses import checked_band
from bayesqlp.results.stored import Stored

FINE = np.linspace(0.05, 0.95, 37)  # where functions are drawn, and where a simultaneous band holds
_MOST_PANELS = 6


@dataclass(frozen=True)
class FittedVAR:
    stored: Stored
    system: System  # with the estimate's weights, or the posterior's mean
    copula: Copula
    lagged: LaggedTable

    @property
    def names(self) -> list[str]:
        return self.stored.responses

    @property
    def columns(self) -> list[str]:
        """The series, and then any controls and dummies."""
        return list(self.stored.data.columns)

    @property
    def is_recursive(self) -> bool:
        return self.copula.family == INDEPENDENT

    @property
    def regressor_names(self) -> list[str]:
        columns = self.columns
        return [str(Term(columns[column], lag)) for column, lag in self.system.regressors]

    @property
    def lag_names(self) -> list[str]:
        return self.regressor_names[: self.system.series * self.system.lags]

    def taus(self, given: Numbers | None) -> Array:
        """By default the model's."""
        return np.array(_options.quantiles(self.stored.taus if given is None else given))

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each coefficient's ``response`` and ``term``, indexed by its number."""
        names = self.columns
        rows = [(names[equation], str(Term(names[column], lag))) for equation, column, lag in self.system.terms]
        table = pd.DataFrame(rows, columns=["response", "term"])
        table.loc[self.system.starts[:-1], "term"] = "intercept"
        return table


def fitted_var(stored: Stored) -> FittedVAR:
    record = stored.record
    values = stored.data.to_numpy()
    lags = record.whole_number("lags")
    splines = ISplines(record.whole_number("knots"))
    # Files of format 1 have neither tails nor bounds of their own.
    tails = stored.values("tails") if "tails" in stored.arrays else [None] * values.shape[1]
    extremes = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    bounds = np.array(stored.values("bounds") if "bounds" in stored.arrays else extremes, order="C")
    bases = [TailedSplines(splines, record.whole_number("quantile_grid"), own) for own in tails]
    terms = np.array(stored.values("terms"), np.int64, order="C")
    system = System(stored.values("weights"), terms, bounds, lags, bases)
    lagged = regression_table(values, system.series, system.regressors)
    family = INDEPENDENT if record.specification.get("recursive") else record.text("copula")
    copula = Copula(family, stored.values("correlation"), float(stored.values("degrees")), len(lagged.rows))
    return FittedVAR(stored, system, copula, lagged)


def _weights_uncertainty(var: FittedVAR, coefficient: int) -> Uncertainty:
    center = var.system.weights[coefficient]
    if var.stored.groups:
        return Uncertainty(center, pooled_draws(var.stored, "spline_weights")[:, coefficient])
    return Uncertainty(center, symmetric_root(var.stored.values("covariance")[coefficient]), normal=True)


def _at_quantiles(basis: Array, weights: Array) -> Array:
    return weights @ basis.T


def functions(var: FittedVAR, coefficients: pd.DataFrame, taus: Array, level: float, band: str) -> pd.DataFrame:
    """Some of ``var.coefficients`` at ``taus``, with their bands."""
    level, band = checked_band(level, band)
    bases = var.system.at_quantiles(taus if band == "pointwise" else np.append(taus, FINE))
    columns = np.empty((4, len(coefficients), bases.shape[1]))
    for row, coefficient in enumerate(coefficients.index):
        basis = bases[var.system.terms[coefficient, 0]]
        values = _weights_uncertainty(var, coefficient).linear(partial(_at_quantiles, basis))
        columns[:, row] = values.center, values.deviation, *values.band(level, band)
    estimate, std_error, lower, upper = columns[..., : len(taus)].reshape(4, -1)
    frame = coefficients.loc[coefficients.index.repeat(len(taus))].reset_index(drop=True)
    return frame.assign(
        tau=np.tile(taus, len(coefficients)), estimate=estimate, std_error=std_error, lower=lower, upper=upper
    )


def _chosen(kind: str, given: object, default: list[str], valid: list[str]) -> list[str]:
    names = default[:_MOST_PANELS] if given is None else _options.names(f"{kind}s", given)
    return [_options.choice(kind, name, valid) for name in names]


def drawn_functions(var: FittedVAR, responses: object, terms: object, level: float, band: str) -> pd.DataFrame:
    """Those that a figure shows: by default the first lags, of the first few series."""
    first_lags = var.lag_names[: max(len(var.names), 3)]
    rows = _chosen("response", responses, var.names, var.names)
    columns = _chosen("term", terms, first_lags, ["intercept", *var.regressor_names])
    every = var.coefficients
    chosen = every[every["response"].isin(rows) & every["term"].isin(columns)]
    if chosen.empty:
        raise SpecificationError("Screening or zeros removed all of these terms; pass others.")
    return functions(var, chosen, FINE, level, band)


def flags_by_lag(var: FittedVAR, flags: Array) -> pd.DataFrame:
    """One flag for each coefficient, as a table of equations by lags; a lag that was screened out is false."""
    table = var.coefficients.assign(flag=flags).pivot(index="response", columns="term", values="flag")
    return table.reindex(index=var.names, columns=var.lag_names).eq(True)
