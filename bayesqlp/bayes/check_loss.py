"""The asymmetric-Laplace quasi-posterior of regressions that share regressors.

One description serves both the PyMC graph and the compiled kernel.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.solvers.roughness import Roughness


@dataclass(frozen=True)
class LinearPrior:
    """Independent priors on ``rows @ coefficients[h] + offset[h]`` at every horizon.

    ``family`` is "Normal" or "Laplace", which the kernel knows, or a PyMC distribution, which ``location`` and
    ``scale`` (horizon, row) then only approximate.
    """

    name: str
    family: object
    rows: Array  # (row, regressor)
    location: Array
    scale: Array
    offset: Array | float = 0.0

    @property
    def compiled(self) -> bool:
        return isinstance(self.family, str)

    @property
    def variance(self) -> Array:
        return self.scale**2 * (2 if self.family == "Laplace" else 1)

    def gaps(self, coefficients: Array) -> Array:
        """From the prior's centre, (horizon, row)."""
        return coefficients @ self.rows.T + self.offset - self.location


@dataclass(frozen=True)
class Smoothing:
    """Laplace priors with rates ``rate * weights`` on the differences of some coefficients' paths.

    ``rate`` is ``penalty / scale``. With a Gamma ``hyperprior`` (shape, rate) the penalty is unknown, and the given
    one only a first guess.
    """

    paths: Mapping[int, Roughness]  # by regressor
    penalty: float
    scale: float
    hyperprior: tuple[float, float] | None = None

    @property
    def rate(self) -> float:
        return self.penalty / self.scale

    @property
    def rank(self) -> int:
        return sum(int(np.linalg.matrix_rank(path.rows)) for path in self.paths.values())

    def precision(self, regressor: int) -> Array:
        """(horizon, horizon): that of the normal prior with the same variances."""
        path = self.paths[regressor]
        rows = path.rows * (self.rate * path.weights)[:, None]
        return rows.T @ rows / 2


@dataclass(frozen=True)
class CheckLossPosterior:
    """``exp(-sum(rho(y[h] - x @ b[h]) / scale[h]))`` times the priors, at one quantile."""

    x: Array  # (row, regressor)
    y: Array  # (horizon, row)
    used: Array  # (horizon, row)
    tau: float
    scale: Array  # sigma, per horizon
    density: Array  # a rough density of the residuals at zero, per horizon; it only shapes the coordinates
    mode: Array  # (horizon, regressor): the frequentist fit
    priors: tuple[LinearPrior, ...] = ()
    smoothing: Smoothing | None = None
    whitened: bool = True
    shock_columns: int = 1  # the last regressors, whose coefficients the responses are made of

    def prior_precisions(self) -> Array:
        """(horizon, regressor, regressor), of the priors' normal approximation, the roughness prior apart."""
        horizons, regressors = self.mode.shape
        total = np.zeros((horizons, regressors, regressors))
        for prior in self.priors:
            total += (prior.rows.T / prior.variance[:, None, :]) @ prior.rows
        return total
